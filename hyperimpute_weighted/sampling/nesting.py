"""The nested groupings of a multilevel study: those of the imputer's `groups`, and those of the analysis formula.

`groups=["school", "class"]` makes a group of each pair, and the schools are a grouping around those. Groupings that
cross, such as pupils and raters, have no model here.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..numerics.matrix import Matrix
from ..numerics.timeline import Timeline
from ..panel.panel_featuriser import is_time_invariant
from .conditional.clusters import Clusters, Grouping


def nest(table: Matrix, of_imputer: Mapping[str, np.ndarray], of_formula: Mapping[str, np.ndarray]) -> Clusters | None:
    """Return the clusters of a table, if it has any. Both mappings give each row's group under a grouping's name.

    The imputer's first grouping is its innermost. Each further one is kept if it nests with those before it, and
    those whose groups differ most come first. So the schools win over the numbers that each gives its classes.
    """
    timeline = table.timeline
    imputers = [Grouping(name, groups) for name, groups in of_imputer.items()]
    chain: list[Grouping] = []
    for grouping in [*(Grouping(name, groups) for name, groups in of_formula.items()), *imputers[:1]]:
        if crossing := _crossing(grouping, chain):
            raise ValueError(
                f"The groups of {grouping.name!r} cross those of {crossing.name!r}, and crossed random effects are not "
                "supported. Keep one of them, or if one lies within the other, write (1 | outer) + (1 | outer:inner)."
            )
        _add(grouping, chain)
    for grouping in sorted(imputers[1:], key=lambda outer: -_share_between(table, outer)):
        if not _crossing(grouping, chain):
            _add(grouping, chain)
    if not chain and timeline:  # one series
        chain = [Grouping("", np.zeros(len(timeline.order), dtype=np.intp))]
    return Clusters.of(chain, timeline).with_trends() if chain else None


def _share_between(table: Matrix, grouping: Grouping) -> float:
    """Return the share of the incomplete columns' variance that lies between groups: the sum of their adjusted R^2."""
    total = 0.0
    for column in np.flatnonzero(table.holes.any(axis=0)).tolist():
        rows = table.observed(column)
        values = table.values[rows, column]
        _, groups, sizes = np.unique(grouping.groups[rows], return_inverse=True, return_counts=True)
        if len(values) > len(sizes) and values.var() > 0:
            residuals = values - (np.bincount(groups, values) / sizes)[groups]
            total += 1 - residuals @ residuals / (len(values) - len(sizes)) / values.var(ddof=1)
    return total


def _crossing(grouping: Grouping, chain: list[Grouping]) -> Grouping | None:
    return next((other for other in chain if not (grouping.is_within(other) or other.is_within(grouping))), None)


def _add(grouping: Grouping, chain: list[Grouping]) -> None:
    """Put a grouping in its place, the innermost first, unless it is the same as one that is there."""
    if all(len(other.sizes) != len(grouping.sizes) for other in chain):
        chain.append(grouping)
        chain.sort(key=lambda other: -len(other.sizes))


def name_in(clusters: Clusters, groups: np.ndarray) -> str:
    """Return the name under which the clusters have one of the groupings that they were made of."""
    return next(grouping.name for grouping in clusters.groupings if len(grouping.sizes) == groups.max() + 1)


def outermost_constant(table: Matrix, column: int, clusters: Clusters) -> tuple[Clusters, Timeline] | None:
    """Return the outermost grouping within which a column is constant, as a school's size is, or None.

    It comes as the clusters from that grouping outward, and as a timeline of its groups.
    """
    no_times = np.full(len(table), np.nan)
    for index, grouping in reversed(list(enumerate(clusters.groupings))):
        new_groups = np.full(len(grouping.sizes), -1)
        timeline = Timeline(clusters.order, grouping.groups[clusters.order], no_times, no_times, new_groups)
        if is_time_invariant(replace(table, timeline=timeline), column):
            return clusters.from_grouping(index), timeline
    return None
