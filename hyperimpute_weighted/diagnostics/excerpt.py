"""A stretch of one series, kept to be drawn."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..numerics.matrix import Matrix
from ..state import saved

_LENGTH = 240  # rows
_SEARCHED_ROWS = 100_000


@saved("excerpt")
@dataclass
class Excerpt:
    """Consecutive cells of one column in one group."""

    group: int  # its number at `fit`, or -1
    times: np.ndarray
    values: np.ndarray  # observed or filled, standardised
    filled: np.ndarray  # whether each value is a fill
    ends: np.ndarray  # 2 x fills: their 90% intervals

    @classmethod
    def of(cls, table: Matrix, column: int, ends: Callable[[np.ndarray], np.ndarray]) -> "Excerpt | None":
        """Return the stretch of `excerpt_rows`, if there is one. `ends` gives sorted rows' intervals."""
        timeline, rows = table.timeline, excerpt_rows(table, column)
        if timeline is None or not len(rows):
            return None
        positions = timeline.positions[rows]
        filled = table.holes[rows, column]
        ranks = rows[filled].argsort().argsort()
        intervals = ends(np.sort(rows[filled]))[:, ranks]
        group = int(timeline.group_at_fit[timeline.groups[positions[0]]])
        return cls(group, timeline.times[positions], table.values[rows, column], filled, intervals)


def excerpt_rows(table: Matrix, column: int) -> np.ndarray:
    """Return the rows, in time's order, of the stretch with the most of both holes and observed cells, if any."""
    timeline = table.timeline
    if timeline is None or column == timeline.column:
        return np.empty(0, dtype=int)
    is_hole, is_observed = table.missing(column), table.observed(column)
    positions = np.flatnonzero(timeline.has_time[: _SEARCHED_ROWS + _LENGTH])
    stretch_starts = positions - (positions - timeline.starts[timeline.groups[positions]]) % _LENGTH
    n_holes = np.bincount(stretch_starts, is_hole[timeline.order[positions]])
    n_observed = np.bincount(stretch_starts, is_observed[timeline.order[positions]])
    if not (n_holes * n_observed).any():
        return np.empty(0, dtype=int)
    rows = timeline.order[positions[stretch_starts == (n_holes * n_observed**2).argmax()]]
    return rows[(is_hole | is_observed)[rows]]  # not the outliers, nor the structurally missing
