"""Numbers such as -999, which stand for a hole without saying so."""

import re
from typing import Any

import numpy as np
import pandas as pd

_CODE = re.compile(r"-?9+[789](\.9+)?|-?(7{2,}|8{2,})|-9|-32768|65535|.*e\+[2-9]\d|.*e\+\d{3}")
_DAYS = re.compile(r"[3-9]\d{3}-.*|2999-.*|0001-.*|1900-01-01|1899-12-3[01]")
_SAMPLE = 20_000
_MOST_CODES = 3  # at one end


def sentinels_in(series: pd.Series) -> list[Any]:
    """Return the values of a column of numbers or times that look like codes for a missing value."""
    if series.dtype.kind in "iuf":
        values = series.to_numpy(float, na_value=np.nan)
        return _numbers(values[np.isfinite(values)])
    return _days(series.dropna()) if series.dtype.kind == "M" else []


def spelled_code(code: Any) -> str:
    """Return a number, a word or a day as the command's `--na` takes it."""
    if isinstance(code, float):
        return f"{code:.15g}"
    return str(code) if isinstance(code, str | int) else str(code)[:10]


def may_be_sentinel(least: float, greatest: float) -> bool:
    """Return whether a column of numbers with these ends can have a code at all."""
    ends = [float(end) for end in (least, greatest)]
    has_code = any(not np.isfinite(end) or _CODE.fullmatch(f"{end:.15g}") for end in ends)
    return has_code or (ends[0] < 0 and ends[0].is_integer())


def _numbers(values: np.ndarray) -> list[float]:
    """Return the extreme values that stand apart, and are all nines or the like, or negative and round or repeated."""
    if len(values) < 4:
        return []
    distinct, counts = np.unique(
        np.append(values[:: 1 + len(values) // _SAMPLE], [values.min(), values.max()]), return_counts=True
    )
    counts[[0, -1]] -= 1
    texts, suspect = {}, np.zeros(len(distinct), dtype=bool)
    for places in (range(len(distinct)), range(len(distinct) - 1, -1, -1)):
        for place in places[:_MOST_CODES]:
            texts[place] = f"{distinct[place]:.15g}"
            first = place == 0 and distinct[0] < 0 and distinct[0].is_integer()
            if not (_CODE.fullmatch(texts[place]) or first):
                break
            suspect[place] = True
    if len(rest := distinct[~suspect]) < 2:
        return []
    low, high = np.quantile(np.repeat(rest, counts[~suspect]), [0.01, 0.99], method="nearest")

    def apart(place: int) -> bool:
        value, gap, repeated = distinct[place], np.abs(rest - distinct[place]).min(), counts[place] > 1
        if _CODE.fullmatch(texts[place]):
            return gap > high - low or value < 0 <= rest[0]
        below = rest[0] >= 0 and gap > max((high - low) / 10, 5)
        return (gap > 2 * (high - low) and (repeated or not value % 100)) or (below and repeated)

    return [float(distinct[place]) for place in np.flatnonzero(suspect).tolist() if apart(place)]


def _days(times: pd.Series) -> list[Any]:
    """Return the extreme days that systems write for "never" or "not yet", if they lie over 20 years from the rest."""
    ends = {end for end in (times.min(), times.max()) if _DAYS.fullmatch(str(end)[:10])} if len(times) else set()
    rest = times[~times.isin(ends)] if ends else times[:0]
    near = range(rest.min().year - 20, rest.max().year + 21) if len(rest) else None
    return sorted(end for end in ends if near and end.year not in near)
