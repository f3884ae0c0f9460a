"""The groups and the times through which the rows of a table depend on each other.

A *grouping* divides the rows into groups, such as classes. Groupings may be nested, as classes are within schools.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...numerics.timeline import Timeline

_MIN_BOOTSTRAP_GROUPS = 10  # with fewer groups than this, smaller blocks are resampled instead. A heuristic

# A short panel. These are heuristics.
_MIN_SUBJECTS = 10
_SHORT_PANEL_ROWS = (3, 30)  # of the median subject


@dataclass
class Grouping:
    """One division of the rows into groups, each of which has a random intercept, and perhaps random slopes."""

    name: str
    groups: np.ndarray  # by row, counting from 0
    slopes: np.ndarray | None = None  # rows x predictors whose slopes differ between the groups

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of rows in each group."""
        return np.bincount(self.groups)

    @property
    def is_identified(self) -> bool:
        """Whether its effects can be told from the noise: there are several groups, and one has several rows."""
        return len(self.sizes) > 1 and bool(self.sizes.max() > 1)

    @cached_property
    def design(self) -> np.ndarray:
        """The design Z of a group's effects, as rows x effects: the ones, and then the predictors with slopes."""
        ones = np.ones((len(self.groups), 1))
        return ones if self.slopes is None else np.hstack([ones, self.slopes])

    def is_within(self, outer: "Grouping") -> bool:
        """Return whether each of these groups lies wholly in one of the outer groups."""
        outer_of_group = np.empty(len(self.sizes), dtype=np.intp)
        outer_of_group[self.groups] = outer.groups
        return bool((outer_of_group[self.groups] == outer.groups).all())


@dataclass
class Clusters:
    """Nested groupings of the rows, and their times. In `order`, the groups of every grouping count up."""

    groupings: list[Grouping]  # the innermost first
    order: np.ndarray  # the rows sorted by group, and then by time. This is "the clusters' order"
    times: np.ndarray | None = None  # by row, in units of the median step between neighbours. NaN where unknown
    clock: np.ndarray | None = None  # by row: the local time in seconds, if the times are dates

    @classmethod
    def of(cls, groupings: Sequence[Grouping], timeline: Timeline | None = None) -> "Clusters":
        """Return the clusters of nested groupings. They have no times unless those differ within an innermost group."""
        positions = timeline.positions if timeline else np.arange(len(groupings[0].groups))
        order = np.lexsort([positions, *(grouping.groups for grouping in groupings)])
        clusters = cls([_numbered_in(order, grouping) for grouping in groupings], order)
        if timeline:
            times = timeline.times[positions]
            steps = np.diff(times[order])[np.diff(clusters.groups[order]) == 0]
            positive_steps = steps[steps > 0]
            clusters.times = times / np.median(positive_steps) if len(positive_steps) else None
            clusters.clock = timeline.local_times[positions] if timeline.in_seconds else None
        return clusters

    @classmethod
    def of_key(cls, name: str, values: np.ndarray, unknown: np.ndarray) -> "Clusters":
        """Return a group for each value of a key column, and one for each row in which the mask `unknown` is true."""
        unused_labels = values.max() + 1 + np.cumsum(unknown)
        _, groups = np.unique(np.where(unknown, unused_labels, values), return_inverse=True)
        return cls.of([Grouping(name, groups)])

    @property
    def groups(self) -> np.ndarray:
        """The innermost group of each row."""
        return self.groupings[0].groups

    @property
    def sizes(self) -> np.ndarray:
        """The number of rows in each innermost group."""
        return self.groupings[0].sizes

    @cached_property
    def random_groupings(self) -> list[Grouping]:
        """The groupings that get random effects, the innermost first."""
        return [grouping for grouping in self.groupings if grouping.is_identified]

    @property
    def has_random_effects(self) -> bool:
        """Whether the rows can have random intercepts, a process in time, or both."""
        return bool(self.random_groupings) or self.times is not None

    @cached_property
    def blocks(self) -> np.ndarray:
        """For each row, a label that it shares with the rows that it depends on, so that they are resampled together.

        The blocks are the outermost groups of which there are enough. A few long series are cut into runs of sqrt(n)
        rows instead, as in a block bootstrap.
        """
        for grouping in reversed(self.groupings):
            if len(grouping.sizes) >= _MIN_BOOTSTRAP_GROUPS:
                return grouping.groups
        if self.times is None:
            return self.groups
        positions = np.argsort(self.order)
        return positions // int(np.sqrt(len(self.order)))

    @cached_property
    def elapsed_times(self) -> np.ndarray:
        """The time of each row since its innermost group's first."""
        assert self.times is not None
        return self.times - self.times[self.first_rows][self.groups]

    @property
    def is_short_panel(self) -> bool:
        """Whether the rows are a few measurements each of many subjects, and not long series."""
        fewest, most = _SHORT_PANEL_ROWS
        return self.times is not None and len(self.sizes) >= _MIN_SUBJECTS and fewest <= np.median(self.sizes) <= most

    def with_trends(self) -> "Clusters":
        """Return the clusters with a random slope in time for each subject, if they are a short panel."""
        if not self.is_short_panel:
            return self
        trend = np.nan_to_num((self.elapsed_times - np.nanmean(self.elapsed_times)) / np.nanstd(self.elapsed_times))
        return self.with_slopes({self.groupings[0].name: trend[:, None]})

    def with_slopes(self, slopes: Mapping[str, np.ndarray]) -> "Clusters":
        """Return the clusters with random slopes. `slopes` has rows x predictors under the names of some groupings."""
        groupings = [
            replace(grouping, slopes=slopes[grouping.name]) if grouping.name in slopes else grouping
            for grouping in self.groupings
        ]
        return replace(self, groupings=groupings)

    def with_term_slopes(self, terms: np.ndarray, slope_terms: Mapping[str, np.ndarray]) -> "Clusters":
        """Do as `with_slopes` does for a formula's terms. `slope_terms` has their indices, and NaN counts as 0."""
        slopes = {name: np.nan_to_num(terms[:, indices]) for name, indices in slope_terms.items()}
        return self.with_slopes(slopes) if slopes else self

    def from_grouping(self, index: int) -> "Clusters":
        """Return the clusters whose innermost grouping is the one at this index, without times."""
        return Clusters(self.groupings[index:], self.order)

    def outer_clusters(self, rows: np.ndarray) -> "Clusters | None":
        """Return the outer groupings of some rows that each stand for an innermost group, or None if there are none."""
        outer = [Grouping(grouping.name, grouping.groups[rows]) for grouping in self.groupings[1:]]
        return Clusters.of(outer) if outer else None

    @cached_property
    def first_rows(self) -> np.ndarray:
        """The first row of each innermost group."""
        return self.order[np.cumsum(self.sizes) - self.sizes]

    def means(self, values: np.ndarray, grouping: Grouping | None = None) -> np.ndarray:
        """Return the mean of `values`, rows x features, as groups x features. The default grouping is the innermost."""
        sizes = (grouping or self.groupings[0]).sizes
        return np.add.reduceat(values[self.order], np.cumsum(sizes) - sizes) / sizes[:, None]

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


def _numbered_in(order: np.ndarray, grouping: Grouping) -> Grouping:
    """Return the grouping with its groups numbered from 0 as they come in `order`, where each is one run of rows."""
    groups = np.empty(len(order), dtype=np.intp)
    groups[order] = np.cumsum(np.diff(grouping.groups[order], prepend=-1) != 0) - 1
    return replace(grouping, groups=groups)
