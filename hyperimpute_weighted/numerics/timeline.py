"""The order of the rows of a time series or a panel: by group, and within a group by time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

_NO_VALUE = -1e300  # below any real value


@dataclass
class Timeline:
    """The rows sorted by group and time. A row's *position* is its index in that order.

    Rows without a time come last in their group. Tied rows are in a random order, on which no fill depends.
    """

    order: np.ndarray  # the row at each position
    groups: np.ndarray  # by position, counting up from 0
    times: np.ndarray  # by position, from an origin fixed at `fit`; NaN where there is none
    local_times: np.ndarray  # the same on the local clock, which is what daily and weekly cycles follow
    group_at_fit: np.ndarray  # each group's number at `fit`, or -1 for a new group
    lookahead: bool = True  # whether a fill may use later rows
    in_seconds: bool = False  # whether the times are in seconds, and not plain numbers
    column: int = -1  # the column of the matrix that holds the times, if one does
    unbounded_columns: tuple[int, ...] = ()  # columns whose fills may go as far as the table's observed values do

    @cached_property
    def positions(self) -> np.ndarray:
        """The position of each row, which is the inverse of `order`."""
        positions = np.empty_like(self.order)
        positions[self.order] = np.arange(len(positions))
        return positions

    @cached_property
    def has_time(self) -> np.ndarray:
        """Whether each position has a time."""
        return ~np.isnan(self.times)

    @cached_property
    def starts(self) -> np.ndarray:
        """The first position of each group, and then the number of positions."""
        group_sizes = np.bincount(self.groups, minlength=len(self.group_at_fit))
        return np.append(0, np.cumsum(group_sizes))

    @cached_property
    def first_at_time(self) -> np.ndarray:
        """For each position, the first position with the same group and time."""
        is_first = np.ones(len(self.order), dtype=bool)
        is_first[1:] = (self.groups[1:] != self.groups[:-1]) | (self.times[1:] != self.times[:-1])
        return np.maximum.accumulate(np.where(is_first, np.arange(len(is_first)), 0))

    @cached_property
    def has_ties(self) -> bool:
        """Whether two rows of a group have the same time."""
        return bool((self.first_at_time != np.arange(len(self.order))).any())

    def neighbours(self, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return for each position the nearest `known` position of its group at or before it, and at or after it.

        `known` is a mask by position. The result has -1 where there is no such neighbour. Without lookahead, a later
        position counts only if it has the same time.
        """
        positions = np.arange(len(known))
        before = np.maximum.accumulate(np.where(known, positions, -1))
        after = np.minimum.accumulate(np.where(known, positions, len(known))[::-1])[::-1]
        before[before < self.starts[self.groups]] = -1
        after[after >= self.starts[self.groups + 1]] = -1
        if not self.lookahead:
            after[self.first_at_time[after] != self.first_at_time] = -1
            before[~self.has_time] = -1  # a row without a time may be the earliest
        return before, after

    def nearest_observed(self, known: np.ndarray) -> np.ndarray:
        """Return for each row the last `known` row of its group up to it, or else the next, or else the row itself.

        `known` is a mask by row. This is the last observation carried forward, and the first one carried back.
        """
        before, after = self.neighbours(known[self.order])
        after_or_same = np.where(after >= 0, after, np.arange(len(known)))
        nearest = np.where(before >= 0, before, after_or_same)
        return self.order[nearest][self.positions]

    def earlier_maximum(self, values: np.ndarray, known: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return for each of `rows` the greatest `known` value at a strictly earlier time in its group.

        `values` and `known` are by row. Where there is no such value, the result is below any real one.
        """
        # Complex numbers compare by their real part first, so the running maximum starts anew in each group.
        keys = self.groups.astype(complex)
        keys.imag = np.where(known[self.order] & self.has_time, values[self.order], _NO_VALUE)
        running_maximum = np.maximum.accumulate(keys).imag

        has_earlier = self.has_time & (self.first_at_time > self.starts[self.groups])
        by_position = np.where(has_earlier, running_maximum[self.first_at_time - 1], _NO_VALUE)
        return by_position[self.positions[rows]]
