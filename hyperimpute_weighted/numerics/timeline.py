"""The rows of a table by group, and within a group by time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass
class Timeline:
    """A place is a row's position in that order. Rows without a time come last in their group.

    Tied rows are in a random order, on which no fill depends.
    """

    order: np.ndarray  # the row at each place
    groups: np.ndarray  # by place, counting up from 0
    times: np.ndarray  # by place, from an origin fixed at `fit`; NaN where there is none
    local_times: np.ndarray  # the same on the local clock, which is what cycles follow
    group_at_fit: np.ndarray  # each group's number at `fit`, or -1
    lookahead: bool = True
    in_seconds: bool = False  # times are in seconds
    column: int = -1  # of the matrix, if that holds the times
    unbounded_columns: tuple[int, ...] = ()  # columns whose fills may go as far as the table's observed values do

    @cached_property
    def positions(self) -> np.ndarray:
        """Of each row."""
        places = np.empty_like(self.order)
        places[self.order] = np.arange(len(places))
        return places

    @cached_property
    def has_time(self) -> np.ndarray:
        return ~np.isnan(self.times)

    @cached_property
    def starts(self) -> np.ndarray:
        """The first place of each group, and then the end."""
        return np.append(0, np.cumsum(np.bincount(self.groups, minlength=len(self.group_at_fit))))

    @cached_property
    def first_at_time(self) -> np.ndarray:
        """For each place, the first one with its group and its time."""
        new = np.ones(len(self.order), dtype=bool)
        new[1:] = (self.groups[1:] != self.groups[:-1]) | (self.times[1:] != self.times[:-1])
        return np.maximum.accumulate(np.where(new, np.arange(len(new)), 0))

    @cached_property
    def has_ties(self) -> bool:
        return bool((self.first_at_time != np.arange(len(self.order))).any())

    def neighbours(self, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each place, the nearest `known` one of its group up to it, and from it on: -1 where there is none."""
        places = np.arange(len(known))
        before = np.maximum.accumulate(np.where(known, places, -1))
        after = np.minimum.accumulate(np.where(known, places, len(known))[::-1])[::-1]
        before[before < self.starts[self.groups]] = -1
        after[after >= self.starts[self.groups + 1]] = -1
        if not self.lookahead:
            after[self.first_at_time[after] != self.first_at_time] = -1
            before[~self.has_time] = -1  # a row without a time may be the earliest
        return before, after

    def nearest_observed(self, known: np.ndarray) -> np.ndarray:
        """For each row, the nearest one of its group that has this column: itself if it does, or if none does."""
        before, after = self.neighbours(known[self.order])
        nearest = np.where(before >= 0, before, np.where(after >= 0, after, np.arange(len(known))))
        return self.order[nearest][self.positions]
