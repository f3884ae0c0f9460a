"""The warning of numbers such as -999 in a file."""

import warnings

import pandas as pd

from ..table.frames import listing
from ..table.sentinels import sentinels_in, spelled_code


def warn_of_sentinels(frame: pd.DataFrame) -> None:
    """Give one warning for each code, which names the columns that have it."""
    labels_by_code: dict[tuple[str, bool], list[str]] = {}
    for label, series in frame.items():
        for code in sentinels_in(series):
            is_day = series.dtype.kind == "M"
            labels_by_code.setdefault((spelled_code(code), is_day), []).append(label)
    for (text, is_day), labels in labels_by_code.items():
        warnings.warn(
            f"{text} lies far from the other values of {listing(labels)}, and was used as a value. "
            f"If it stands for a hole, pass --na {text}{', as the file spells it' * is_day}"
            + " (for every column, so check that it is a value of none)",
            stacklevel=2,
        )
