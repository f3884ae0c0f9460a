"""The columns that `add_indicator` appends, as scikit-learn's `MissingIndicator` does: 1 in a hole, and 0 elsewhere."""

from typing import Any

import numpy as np
import pandas as pd

from . import dtypes

INDICATOR = "missingindicator_{}"  # scikit-learn's name for the indicator of a column


def indicator_labels(frame: pd.DataFrame, indicated: list[int]) -> list[Any]:
    """Return the labels for the indicators of the frame's columns at these positions.

    Numbered columns are numbered on, since scikit-learn refuses labels that mix numbers and strings.
    """
    labels = frame.columns.tolist()
    if indicated and all(isinstance(label, int) for label in labels):
        first = max(labels) + 1
        return list(range(first, first + len(indicated)))
    names = [INDICATOR.format(labels[place]) for place in indicated]
    for name in names:
        if name in labels:
            raise ValueError(f"add_indicator would add {name!r}, which is a column already. Rename that column.")
    return names


def with_indicators(filled: pd.DataFrame, holed: pd.DataFrame, indicated: list[int]) -> pd.DataFrame:
    """Return `filled` followed by the indicators of the columns of `holed` at these positions."""
    flags = np.array([dtypes.holes(holed.iloc[:, place]) for place in indicated], dtype=float).T
    indicators = pd.DataFrame(flags, index=filled.index, columns=indicator_labels(holed, indicated))
    result = pd.concat([filled, indicators], axis=1)
    result.attrs = filled.attrs
    return result
