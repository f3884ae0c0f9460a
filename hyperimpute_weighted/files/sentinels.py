"""Numbers such as -999, which stand for a hole without saying so."""

import re
import warnings

import numpy as np
import pandas as pd

from ..table.frames import listing

_CODE = re.compile(r"-?9+[789](\.9+)?|-?(7{2,}|8{2,})|-9|-32768|65535")
_SAMPLE = 20_000


def warn_of_sentinels(frame: pd.DataFrame) -> None:
    found: dict[str, list[str]] = {}
    for label, series in frame.items():
        if series.dtype.kind in "iuf":
            values = series.to_numpy(float, na_value=np.nan)
            for code in _codes(values[np.isfinite(values)]):
                found.setdefault(code, []).append(label)
    for code, labels in found.items():
        warnings.warn(
            f"{code} lies far from the other values of {listing(labels)}, and was used as a number. "
            f"If it stands for a hole, pass --na {code}",
            stacklevel=2,
        )


def _codes(values: np.ndarray) -> list[str]:
    """The ends that stand apart, and are all nines or the like, or else negative and round or repeated."""
    if len(values) < 4:
        return []
    codes, sample = [], values[:: 1 + len(values) // _SAMPLE]
    for side in (-1, 1):
        last = float((side * values).max()) * side
        text = f"{last:.7g}"
        if not (_CODE.fullmatch(text) or (side < 0 and last < 0 and last.is_integer())):
            continue
        alike = np.abs(sample - last) <= (2 if _CODE.fullmatch(text) else 0)  # 97, 98 and 99
        if len(np.unique(rest := sample[~alike])) < 2:
            continue
        low, high = np.quantile(rest, [0.01, 0.99], method="nearest")
        gap = np.abs(rest - last).min()
        if _CODE.fullmatch(text):
            apart = gap > high - low or (last < 0 <= rest.min())
        else:
            below = rest.min() >= 0 and gap > max((high - low) / 10, 5)
            apart = (gap > 2 * (high - low) and (alike.sum() > 1 or not last % 100)) or (below and alike.sum() > 1)
        codes += [text] * bool(apart)
    return codes
