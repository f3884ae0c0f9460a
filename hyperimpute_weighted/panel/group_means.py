"""Shrunken group means: the best linear unbiased predictor of a random intercept (Robinson, 1991).

In the model y_ij = a_i + e_ij, with Var(a_i) = between and Var(e_ij) = within, the mean of n cells of a group gives

    a_hat = B mean,  B = n between / (n between + within),  Var(a_i - a_hat) = (1 - B) between

Here the mean is over the rest of a target cell's group, to which the group's cells at `fit` may be added.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..numerics.threads import parallel_map
from ..numerics.timeline import Timeline
from ..state import saved
from .neighbourhood import Neighbourhood
from .windows import ObservedCells

_MIN_PARALLEL_TARGETS = 20_000  # affects only speed


@saved("group-means")
@dataclass
class GroupTotals:
    """What is saved of each group at `fit`, over the rows in which one column is observed."""

    sums: np.ndarray  # groups x channels
    counts: np.ndarray  # the number of those rows in each group

    @classmethod
    def of(cls, observed: ObservedCells, channels: Iterable[np.ndarray]) -> "GroupTotals":
        """Add up the channels, each given at all positions, in the groups that have a name."""
        timeline = observed.timeline
        n_named = np.count_nonzero(timeline.group_at_fit >= 0)  # these come first on the timeline of `fit`
        starts = timeline.starts[: n_named + 1]
        named = slice(starts[-1])
        sums = [np.add.reduceat(channel[named] * observed.mask[named], starts[:-1]) for channel in channels]
        return cls(sums=np.transpose(sums), counts=np.diff(observed.n_before[starts]).astype(np.int32))


@dataclass
class GroupHistory:
    """A column's totals at `fit`, with what is needed to tell whether they may be added to those of a table."""

    totals: GroupTotals
    last_times: np.ndarray  # each group's latest time at `fit`

    def add_to(self, sums: np.ndarray, counts: np.ndarray, timeline: Timeline, targets: np.ndarray) -> None:
        """Add the totals in place to the targets' `sums`, channels x targets, and to their `counts`.

        The table may hold the very rows of `fit`, which must not count twice. So a target gets the totals only if it
        is later than all of those rows, or if it has nothing else and may look ahead.
        """
        groups = timeline.group_at_fit[timeline.groups[targets]]
        is_later = timeline.times[targets] > self.last_times[groups]
        has_nothing_else = (counts == 0) & timeline.lookahead
        eligible = np.flatnonzero((groups >= 0) & (is_later | has_nothing_else))
        sums[:, eligible] += self.totals.sums[groups[eligible]].T
        counts[eligible] += self.totals.counts[groups[eligible]]


def rest_of_group_means(
    neighbourhood: Neighbourhood,
    channels: list[np.ndarray],
    timeline: Timeline,
    targets: np.ndarray,
    history: GroupHistory | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the means over the rest of each target's group, channels x targets, and the number of cells in each.

    The channels are given at `neighbourhood.positions`. A mean of no cells is 0.
    """
    worthwhile = len(targets) > _MIN_PARALLEL_TARGETS
    sums = np.array(parallel_map(neighbourhood.group_sums, channels, worthwhile=worthwhile), np.float32)
    counts = neighbourhood.rest_of_group.sizes()
    if history is not None:
        history.add_to(sums, counts, timeline, targets)
    return np.divide(sums, np.maximum(counts, 1), out=sums), counts


def reliability(counts: np.ndarray, between: float, within: float) -> np.ndarray:
    """Return B, the factor by which a mean of `counts` cells is shrunk toward 0."""
    signal = counts * between
    return signal / (signal + within)
