"""A stretch of one series, kept to be drawn. These are the only cells of the table that the diagnostics hold."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..numerics.matrix import Matrix
from ..state import saved

_LENGTH = 240  # rows


@saved("excerpt")
@dataclass
class Excerpt:
    group: int  # its number at `fit`, or -1
    times: np.ndarray
    values: np.ndarray  # observed or filled, standardised
    filled: np.ndarray
    ends: np.ndarray  # 2 x fills: their 90% intervals

    @classmethod
    def of(cls, table: Matrix, column: int, ends: Callable[[np.ndarray], np.ndarray]) -> "Excerpt | None":
        """The stretch with the most of both holes and observed cells. `ends` gives the intervals of sorted rows."""
        line = table.timeline
        if line is None or column == line.column:
            return None
        places = np.flatnonzero(line.has_time[: 100_000 + _LENGTH])
        starts = places - (places - line.starts[line.groups[places]]) % _LENGTH
        holes, seen = (
            np.bincount(starts, own[line.order[places]]) for own in (table.holes[:, column], table.observed(column))
        )
        if not (holes * seen).any():
            return None
        places = places[starts == (holes * seen**2).argmax()]
        places = places[(table.holes[:, column] | table.observed(column))[line.order[places]]]
        rows = line.order[places]
        filled = table.holes[rows, column]
        found = ends(np.sort(rows[filled]))[:, rows[filled].argsort().argsort()]
        return cls(
            int(line.group_at_fit[line.groups[places[0]]]),
            line.times[places],
            table.values[rows, column],
            filled,
            found,
        )
