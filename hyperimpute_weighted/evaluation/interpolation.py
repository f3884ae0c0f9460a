"""The plain fills of a series, which an imputer has to beat: a line in time, and the last value.

Both fill each column from itself alone, and leave the time and the groups as they are. Numbers at a tied time count
as their mean, and categories as their most frequent one.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .timeline import Timeline


def interpolate(frame: pd.DataFrame, *, time: Any = None, groups: Any = None) -> pd.DataFrame:
    """The line between the nearest observed values of the row's series, and the nearest value beyond its ends.

    A category takes the nearest value, the earlier of two. A row with no time takes its series' mean or mode, and a
    series with no value the column's.

    >>> interpolate(pd.DataFrame({"day": [4, 0, 1, 9], "y": [8, 0, None, None]}), time="day")["y"].round(9).tolist()
    [8.0, 0.0, 2.0, 8.0]
    """
    return _filled(frame, Timeline.of(frame, time, groups), ahead=True)


def carry_forward(frame: pd.DataFrame, *, time: Any, groups: Any = None) -> pd.DataFrame:
    """The last observed value of the row's series, or where there is none the column's mean or mode."""
    return _filled(frame, Timeline.of(frame, time, groups), ahead=False)


@dataclass
class Interpolation:
    """`interpolate` as an imputer."""

    time: Any
    groups: Any
    reads_categories = True

    def fit_transform(self, holed: pd.DataFrame) -> pd.DataFrame:
        return interpolate(holed, time=self.time, groups=self.groups)


def _filled(frame: pd.DataFrame, line: Timeline, *, ahead: bool) -> pd.DataFrame:
    filled = frame.copy()
    for place in range(frame.shape[1]):
        column = frame.iloc[:, place]
        if place in line.keys or column.count() in (0, len(column)):
            continue
        if pd.api.types.is_any_real_numeric_dtype(column):
            values = column.to_numpy(dtype=float, na_value=np.nan)
            filled.isetitem(place, _fills(values, line, nominal=False, ahead=ahead))
        else:
            codes, levels = pd.factorize(column, sort=True)
            codes = _fills(np.where(codes < 0, np.nan, codes), line, nominal=True, ahead=ahead).astype(int)
            filled.isetitem(place, pd.Series(levels.take(codes), frame.index, column.dtype))
    return filled


def _fills(values: np.ndarray, line: Timeline, *, nominal: bool, ahead: bool) -> np.ndarray:
    known = _typical(values, line.steps, nominal).reindex(range(len(line.owners)))
    points = pd.DataFrame({"value": known, "moment": np.where(known.isna(), np.nan, line.moments)})
    before, after = points.groupby(line.owners).ffill(), points.groupby(line.owners).bfill()
    steps = before["value"]
    if ahead:
        share = ((line.moments - before["moment"]) / (after["moment"] - before["moment"])).fillna(0)
        share = (share > 0.5 + 1e-9).astype(float) if nominal else share
        steps = (steps + share * (after["value"] - steps)).fillna(steps).fillna(after["value"])
    fills = pd.Series(values).fillna(pd.Series(np.append(steps, np.nan)[line.steps]))
    if ahead:
        fills = fills.fillna(pd.Series(line.series).map(_typical(values, line.series, nominal)))
    return fills.fillna(_typical(values, np.zeros(len(values), dtype=int), nominal).item()).to_numpy()


def _typical(values: np.ndarray, keys: np.ndarray, nominal: bool) -> pd.Series:
    """For each key, the mean of its values, or the lowest of their most frequent codes."""
    cells = pd.DataFrame({"key": keys, "value": values}).dropna()
    if not nominal:
        return cells.groupby("key")["value"].mean()
    counts = cells.groupby(["key", "value"], as_index=False).size().sort_values("size", ascending=False, kind="stable")
    return counts.drop_duplicates("key").set_index("key")["value"]
