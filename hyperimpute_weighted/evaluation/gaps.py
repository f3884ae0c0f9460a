"""Ampute series and panels completely at random (MCAR): in scattered cells, in gaps, or by dropout.

Each of the three returns a copy of the frame with more holes. `columns` lists those that get any: by default, all that
vary within a series. The time and the groups never do. `rate` is the expected share of a column's cells that go. The
holes do not depend on the values, and neither gaps nor dropout touch a row that has no time.
"""

from typing import Any

import numpy as np
import pandas as pd

from ..table.frames import Labels
from .holes import check_rate, punch
from .timeline import SeriesSteps

SHORTEST, LONGEST = 5, 50  # steps in a gap


def scattered(
    frame: pd.DataFrame, *, time: Any = None, groups: Any = None, columns: Any = None, rate: float = 0.2, seed: int = 0
) -> pd.DataFrame:
    """Remove each cell independently, with probability `rate`."""
    timeline, places, rng = _prepared(frame, time, groups, columns, rate, seed)
    ranks = np.lexsort((timeline.steps, timeline.series)).argsort()  # so that the order of the rows does not matter
    return punch(frame, {place: rng.random(len(frame))[ranks] < rate for place in places})


def gaps(
    frame: pd.DataFrame, *, time: Any, groups: Any = None, columns: Any = None, rate: float = 0.2, seed: int = 0
) -> pd.DataFrame:
    """Remove runs of 5 to 50 steps, independently in each column and series. None exceeds `rate` of its series."""
    timeline, places, rng = _prepared(frame, time, groups, columns, rate, seed)
    return punch(frame, {place: gap_rows(timeline, rate, rng) for place in places})


def dropout(
    frame: pd.DataFrame, *, time: Any, groups: Any, columns: Any = None, rate: float = 0.2, seed: int = 0
) -> pd.DataFrame:
    """Remove all the columns of some series from a step on, which is any but the first: monotone missingness.

    A series that drops out loses half of its steps on average, so twice `rate` of those with two steps or more do.
    """
    timeline, places, rng = _prepared(frame, time, groups, columns, rate, seed)
    return punch(frame, dict.fromkeys(places, dropout_rows(timeline, rate, rng)))


def gap_rows(timeline: SeriesSteps, rate: float, rng: np.random.Generator) -> np.ndarray:
    """Draw gaps in every series, and return a mask of the rows in them."""
    return timeline.rows(np.concatenate([_runs(steps, rate, rng) for steps in _series_lengths(timeline)]))


def dropout_rows(timeline: SeriesSteps, rate: float, rng: np.random.Generator) -> np.ndarray:
    """Draw the series that drop out and when they do, and return a mask of the rows that they lose."""
    if rate > 0.5:
        raise ValueError(f"rate={rate!r} is more than dropout can take. Set rate to 0.5 or less.")
    lengths = _series_lengths(timeline)
    eligible = np.flatnonzero(lengths > 1)
    leaving = rng.choice(eligible, _randomly_rounded(2 * rate * len(eligible), rng), replace=False)
    n_kept = lengths.copy()
    n_kept[leaving] = rng.integers(1, lengths[leaving])
    first_step = lengths.cumsum() - lengths
    first_lost_step = first_step + n_kept
    return timeline.rows(np.arange(lengths.sum()) >= np.repeat(first_lost_step, lengths))


def measured(frame: pd.DataFrame, timeline: SeriesSteps) -> list[int]:
    """Return the places of the columns that vary within a series. The others are time-invariant, as sex is."""
    others = [place for place in range(frame.shape[1]) if place not in timeline.keys]
    return [place for place in others if frame.iloc[:, place].groupby(timeline.series).nunique().max() > 1]


def _prepared(
    frame: pd.DataFrame, time: Any, groups: Any, columns: Any, rate: float, seed: int
) -> tuple[SeriesSteps, list[int], np.random.Generator]:
    """Check the arguments, and return the timeline, the places of the columns to ampute, and the generator."""
    check_rate(rate)
    timeline = SeriesSteps.of(frame, time, groups)
    places = measured(frame, timeline) if columns is None else Labels(frame.columns).many(columns, "columns")
    if set(places) & set(timeline.keys):
        raise ValueError("columns names the time or a group, and those get no holes. Leave it out.")
    if not places:
        raise ValueError("No column of X varies within a series, so none can get holes. Check time and groups.")
    return timeline, places, np.random.default_rng(seed)


def _series_lengths(timeline: SeriesSteps) -> np.ndarray:
    """Return the number of steps in each series, or raise if none is long enough for a gap."""
    lengths = timeline.lengths
    if lengths.max(initial=0) < 2:
        raise ValueError("No series of X has two different times, so none can have a gap. Check time and groups.")
    return lengths


def _randomly_rounded(value: float, rng: np.random.Generator) -> int:
    """Round up or down at random, so that the expected result is the value."""
    return int(value + rng.random())


def _runs(steps: int, rate: float, rng: np.random.Generator) -> np.ndarray:
    """Draw the gaps of one series, and return a mask of its steps. Gaps never touch, and some step stays."""
    n_to_remove = min(_randomly_rounded(rate * steps, rng), steps - 1)
    if not n_to_remove:
        return np.zeros(steps, dtype=bool)
    shortest = min(SHORTEST, n_to_remove)
    longest = min(LONGEST, n_to_remove)
    lengths = rng.integers(shortest, longest + 1, n_to_remove // shortest)
    lengths = np.diff(np.minimum(lengths.cumsum(), n_to_remove), prepend=0)  # the last gap takes what is left
    most_gaps = steps - n_to_remove + 1
    lengths = rng.permutation(lengths[lengths >= shortest][:most_gaps])
    # Each gap takes a different one of the slots before, between and after the steps that stay.
    n_kept = steps - lengths.sum()
    slots = np.sort(rng.choice(n_kept + 1, len(lengths), replace=False))
    return np.insert(np.zeros(n_kept, dtype=bool), np.repeat(slots, lengths), True)
