"""The baselines that an imputer of series has to beat: linear interpolation, and last observation carried forward.

Both fill each column from itself alone, and leave the time and the groups as they are. Numbers at a tied time count
as their mean, and categories as their most frequent one.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .timeline import SeriesSteps


def interpolate(frame: pd.DataFrame, *, time: Any = None, groups: Any = None) -> pd.DataFrame:
    """Interpolate linearly between the nearest observed values of a row's series. Beyond its ends, take the nearest.

    A category takes the nearest value, the earlier of two. A row with no time takes its series' mean or mode, and a
    series with no value the column's.

    >>> interpolate(pd.DataFrame({"day": [4, 0, 1, 9], "y": [8, 0, None, None]}), time="day")["y"].round(9).tolist()
    [8.0, 0.0, 2.0, 8.0]
    """
    return _filled(frame, SeriesSteps.of(frame, time, groups), ahead=True)


def carry_forward(frame: pd.DataFrame, *, time: Any, groups: Any = None) -> pd.DataFrame:
    """Fill with the last observed value of the row's series, or where there is none the column's mean or mode."""
    return _filled(frame, SeriesSteps.of(frame, time, groups), ahead=False)


@dataclass
class Interpolation:
    """An imputer that applies `interpolate`, so that a comparison can run it like the others."""

    time: Any
    groups: Any
    reads_categories = True

    def fit_transform(self, holed: pd.DataFrame) -> pd.DataFrame:
        return interpolate(holed, time=self.time, groups=self.groups)


def _filled(frame: pd.DataFrame, timeline: SeriesSteps, *, ahead: bool) -> pd.DataFrame:
    """Return a copy of the frame with each column filled, but for the time, the groups and empty columns."""
    filled = frame.copy()
    for place in range(frame.shape[1]):
        column = frame.iloc[:, place]
        if place in timeline.keys or column.count() in (0, len(column)):
            continue
        if pd.api.types.is_any_real_numeric_dtype(column):
            values = column.to_numpy(dtype=float, na_value=np.nan)
            filled.isetitem(place, _fills(values, timeline, nominal=False, ahead=ahead))
        else:
            codes, levels = pd.factorize(column, sort=True)
            codes = _fills(np.where(codes < 0, np.nan, codes), timeline, nominal=True, ahead=ahead).astype(int)
            filled.isetitem(place, pd.Series(levels.take(codes), frame.index, column.dtype))
    return filled


def _fills(values: np.ndarray, timeline: SeriesSteps, *, nominal: bool, ahead: bool) -> np.ndarray:
    """Return one column with its holes filled. With `ahead`, later values count too, and not only earlier ones."""
    at_steps = _values_at_steps(values, timeline, nominal=nominal, ahead=ahead)
    at_rows = np.append(at_steps, np.nan)[timeline.steps]  # a row with no time has the step -1
    fills = pd.Series(values).fillna(pd.Series(at_rows))
    if ahead:
        of_series = _mean_or_mode(values, timeline.series, nominal)
        fills = fills.fillna(pd.Series(timeline.series).map(of_series))
    of_column = _mean_or_mode(values, np.zeros(len(values), dtype=int), nominal).item()
    return fills.fillna(of_column).to_numpy()


def _values_at_steps(values: np.ndarray, timeline: SeriesSteps, *, nominal: bool, ahead: bool) -> pd.Series:
    """Return a value for each step of the timeline, or NaN where its series offers none.

    Between the observations (t0, y0) and (t1, y1), it is y0 + (t - t0) / (t1 - t0) * (y1 - y0), or y0 unless `ahead`.
    """
    observed = _mean_or_mode(values, timeline.steps, nominal).reindex(range(len(timeline.owners)))
    points = pd.DataFrame({"value": observed, "moment": np.where(observed.isna(), np.nan, timeline.moments)})
    before = points.groupby(timeline.owners).ffill()
    if not ahead:
        return before["value"]
    after = points.groupby(timeline.owners).bfill()
    share = ((timeline.moments - before["moment"]) / (after["moment"] - before["moment"])).fillna(0)
    if nominal:
        share = (share > 0.5 + 1e-9).astype(float)  # the earlier value wins at the midpoint, despite rounding
    between = before["value"] + share * (after["value"] - before["value"])
    return between.fillna(before["value"]).fillna(after["value"])


def _mean_or_mode(values: np.ndarray, keys: np.ndarray, nominal: bool) -> pd.Series:
    """Return for each key the mean of its values or, if `nominal`, the lowest of their most frequent codes."""
    cells = pd.DataFrame({"key": keys, "value": values}).dropna()
    if not nominal:
        return cells.groupby("key")["value"].mean()
    counts = cells.groupby(["key", "value"], as_index=False).size().sort_values("size", ascending=False, kind="stable")
    return counts.drop_duplicates("key").set_index("key")["value"]
