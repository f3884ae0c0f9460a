"""Where each row of a table stands: in which series, and at which step of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..table.columns import learn_numeric
from ..table.dtypes import dense
from ..table.frames import Labels


@dataclass(frozen=True)
class SeriesSteps:
    """A step is one time of one series, so rows with tied times share it. Steps are numbered by series, then time."""

    series: np.ndarray  # of each row; a row with no group is a series of its own
    steps: np.ndarray  # of each row; -1 for a row with no time
    owners: np.ndarray  # the series of each step
    moments: np.ndarray  # the time of each step, in any unit
    keys: list[int]  # the positions of the columns that give the time and the groups

    @classmethod
    def of(cls, frame: pd.DataFrame, time: Any = None, groups: Any = None) -> "SeriesSteps":
        times, names, keys = key_columns(frame, time, groups)
        series = np.zeros(len(frame), dtype=int)
        if names:
            series = pd.DataFrame({"row": series}).groupby(names, observed=True).ngroup().fillna(-1).to_numpy(int, True)
            nameless = series < 0
            series[nameless] = series.max(initial=-1) + 1 + np.arange(nameless.sum())
        moments = np.full(len(frame), np.nan) if times is None else _moments(times, time)
        timed, steps = ~np.isnan(moments), np.full(len(frame), -1)
        distinct, inverse = np.unique(np.column_stack([series, moments])[timed], axis=0, return_inverse=True)
        steps[timed] = inverse.ravel()
        return cls(series, steps, distinct[:, 0].astype(int), distinct[:, 1], keys)

    @property
    def lengths(self) -> np.ndarray:
        """The number of steps in each series that has any."""
        return np.unique(self.owners, return_counts=True)[1]

    def rows(self, chosen: np.ndarray) -> np.ndarray:
        """A mask of steps as a mask of rows."""
        return np.append(chosen, False)[self.steps]


def key_columns(frame: pd.DataFrame, time: Any, groups: Any) -> tuple[pd.Series | None, list[pd.Series], list[int]]:
    """The values of `time` and of each of `groups`, and the positions of those that are columns."""
    column_labels = Labels(frame.columns)
    width = frame.shape[1]
    levels = [level for level, name in enumerate(frame.index.names) if name is not None and name not in column_labels]
    labels = Labels([*frame.columns, *(frame.index.names[level] for level in levels)])
    timed, grouped = [] if time is None else [labels.one(time, "time")], labels.many(groups, "groups")
    if set(timed) & set(grouped):
        raise ValueError(f"time and groups both name {time!r}. Leave it out of one of them.")

    def values(place: int) -> pd.Series:
        cells = frame.iloc[:, place] if place < width else frame.index.get_level_values(levels[place - width])
        return dense(pd.Series(cells).reset_index(drop=True))

    keys = [place for place in (*timed, *grouped) if place < width]
    return values(timed[0]) if timed else None, [values(place) for place in grouped], keys


def _moments(times: pd.Series, label: Any) -> np.ndarray:
    column = learn_numeric(times, label)
    if column is None:
        raise ValueError(
            f"time names {label!r}, which holds no numbers or dates. Convert it with pd.to_datetime or pd.to_numeric."
        )
    moments = np.empty(len(times))
    column.encode(times, label, moments)
    return moments
