"""Punch holes into series and panels: scattered cells, gaps and dropout.

Each of the three gives a copy of the frame with more holes. `columns` lists those that get any: by default, all that
vary within a series. The time and the groups never do. `rate` is the expected share of a column's cells that go. The
holes do not depend on the values, and neither gaps nor dropout reach a row that has no time.
"""

from typing import Any

import numpy as np
import pandas as pd

from ..table.frames import Labels
from .holes import check_rate, punch
from .timeline import Timeline

SHORTEST, LONGEST = 5, 50  # steps in a gap


def scattered(
    frame: pd.DataFrame, *, time: Any = None, groups: Any = None, columns: Any = None, rate: float = 0.2, seed: int = 0
) -> pd.DataFrame:
    """Each cell goes on its own."""
    line, places, rng = _prepared(frame, time, groups, columns, rate, seed)
    ranks = np.lexsort((line.steps, line.series)).argsort()  # so that the order of the rows does not matter
    return punch(frame, {place: rng.random(len(frame))[ranks] < rate for place in places})


def gaps(
    frame: pd.DataFrame, *, time: Any, groups: Any = None, columns: Any = None, rate: float = 0.2, seed: int = 0
) -> pd.DataFrame:
    """Runs of 5 to 50 steps go, in each column and series on its own. None is longer than `rate` of its series."""
    line, places, rng = _prepared(frame, time, groups, columns, rate, seed)
    return punch(frame, {place: gap_rows(line, rate, rng) for place in places})


def dropout(
    frame: pd.DataFrame, *, time: Any, groups: Any, columns: Any = None, rate: float = 0.2, seed: int = 0
) -> pd.DataFrame:
    """Some series lose all their columns from a step on, which is any but the first.

    One that drops out loses half of its steps on average, so twice `rate` of those with two steps or more do.
    """
    line, places, rng = _prepared(frame, time, groups, columns, rate, seed)
    return punch(frame, dict.fromkeys(places, dropout_rows(line, rate, rng)))


def gap_rows(line: Timeline, rate: float, rng: np.random.Generator) -> np.ndarray:
    return line.rows(np.concatenate([_runs(steps, rate, rng) for steps in _ordered(line)]))


def dropout_rows(line: Timeline, rate: float, rng: np.random.Generator) -> np.ndarray:
    if rate > 0.5:
        raise ValueError(f"rate={rate!r} is more than dropout can take. Set rate to 0.5 or less.")
    lengths = _ordered(line)
    able = np.flatnonzero(lengths > 1)
    leaving = rng.choice(able, _rounded(2 * rate * len(able), rng), replace=False)
    kept = lengths.copy()
    kept[leaving] = rng.integers(1, lengths[leaving])
    return line.rows(np.arange(lengths.sum()) >= np.repeat(lengths.cumsum() - lengths + kept, lengths))


def measured(frame: pd.DataFrame, line: Timeline) -> list[int]:
    """The positions of the columns that vary within a series. The others describe it, as a subject's sex does."""
    others = [place for place in range(frame.shape[1]) if place not in line.keys]
    return [place for place in others if frame.iloc[:, place].groupby(line.series).nunique().max() > 1]


def _prepared(
    frame: pd.DataFrame, time: Any, groups: Any, columns: Any, rate: float, seed: int
) -> tuple[Timeline, list[int], np.random.Generator]:
    check_rate(rate)
    line = Timeline.of(frame, time, groups)
    places = measured(frame, line) if columns is None else Labels(frame.columns).many(columns, "columns")
    if set(places) & set(line.keys):
        raise ValueError("columns names the time or a group, and those get no holes. Leave it out.")
    if not places:
        raise ValueError("No column of X varies within a series, so none can get holes. Check time and groups.")
    return line, places, np.random.default_rng(seed)


def _ordered(line: Timeline) -> np.ndarray:
    lengths = line.lengths
    if lengths.max(initial=0) < 2:
        raise ValueError("No series of X has two different times, so none can have a gap. Check time and groups.")
    return lengths


def _rounded(value: float, rng: np.random.Generator) -> int:
    """Up or down, so that the mean is the value."""
    return int(value + rng.random())


def _runs(steps: int, rate: float, rng: np.random.Generator) -> np.ndarray:
    """Which steps of one series are in a gap. Gaps never touch, and some step stays."""
    wanted = min(_rounded(rate * steps, rng), steps - 1)
    if not wanted:
        return np.zeros(steps, dtype=bool)
    shortest = min(SHORTEST, wanted)
    lengths = rng.integers(shortest, min(LONGEST, wanted) + 1, wanted // shortest)
    lengths = np.diff(np.minimum(lengths.cumsum(), wanted), prepend=0)  # the last gap takes what is left
    lengths = rng.permutation(lengths[lengths >= shortest][: steps - wanted + 1])
    # Each gap takes a different one of the places before, between and after the steps that stay.
    slots = np.sort(rng.choice(steps - lengths.sum() + 1, len(lengths), replace=False))
    return np.insert(np.zeros(steps - lengths.sum(), dtype=bool), np.repeat(slots, lengths), True)
