"""The groups and the times through which the rows of a table depend on each other."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numerics.timeline import Timeline

_MIN_BOOTSTRAP_GROUPS = 10  # with fewer series than this, stretches of time are resampled instead. A heuristic


@dataclass
class Clusters:
    """The groups and the times through which rows depend on each other."""

    groups: np.ndarray  # by row, counting from 0
    order: np.ndarray  # the rows sorted by group, and then by time. This is "the clusters' order"
    times: np.ndarray | None = None  # by row, in units of the median step between neighbours. NaN where unknown
    clock: np.ndarray | None = None  # by row: the local time in seconds, if the times are dates

    @classmethod
    def of_timeline(cls, timeline: Timeline) -> "Clusters":
        """Return the clusters of a table with groups or times. It has no times unless they differ within a group."""
        positions = timeline.positions
        steps = np.diff(timeline.times)[np.diff(timeline.groups) == 0]
        positive_steps = steps[steps > 0]
        times = timeline.times[positions] / np.median(positive_steps) if len(positive_steps) else None
        clock = timeline.local_times[positions] if timeline.in_seconds else None
        return cls(timeline.groups[positions], timeline.order, times, clock)

    @classmethod
    def of_key(cls, values: np.ndarray, unknown: np.ndarray) -> "Clusters":
        """Return a group for each value of a key column, and one for each row in which the mask `unknown` is true."""
        unused_labels = values.max() + 1 + np.cumsum(unknown)
        _, groups = np.unique(np.where(unknown, unused_labels, values), return_inverse=True)
        return cls(groups, np.argsort(groups, kind="stable"))

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of rows in each group."""
        return np.bincount(self.groups)

    @property
    def has_intercepts(self) -> bool:
        """Whether random intercepts can be told from the noise: there are several groups, and one has several rows."""
        return len(self.sizes) > 1 and bool(self.sizes.max() > 1)

    @property
    def has_random_effects(self) -> bool:
        """Whether the rows can have random intercepts, a process in time, or both."""
        return self.has_intercepts or self.times is not None

    @cached_property
    def blocks(self) -> np.ndarray:
        """For each row, a label that it shares with the rows that it depends on, so that they are resampled together.

        The blocks are the groups. A few long series are cut into runs of sqrt(n) rows instead, as in a block bootstrap.
        """
        if self.times is None or len(self.sizes) >= _MIN_BOOTSTRAP_GROUPS:
            return self.groups
        positions = np.argsort(self.order)
        return positions // int(np.sqrt(len(self.order)))

    def means(self, values: np.ndarray) -> np.ndarray:
        """Return the mean of `values`, rows x features, in each group, as groups x features."""
        group_starts = np.cumsum(self.sizes) - self.sizes
        return np.add.reduceat(values[self.order], group_starts) / self.sizes[:, None]

    def neighbour_means(self, values: np.ndarray) -> np.ndarray:
        """Return the mean of `values`, rows x features, in the rows just before and just after each row.

        At an end of its series, a row stands in for its absent neighbour.
        """
        ordered = values[self.order]
        same_group = (np.diff(self.groups[self.order]) == 0)[:, None]
        before = ordered.copy()
        before[1:] = np.where(same_group, ordered[:-1], ordered[1:])
        after = ordered.copy()
        after[:-1] = np.where(same_group, ordered[1:], ordered[:-1])
        means = np.empty_like(values)
        means[self.order] = (before + after) / 2
        return means
