"""The moving neighbourhood for kriging in time: which observed cells predict each target cell, and with what weights.

Kriging from a whole series would take a system as large as the series. As is usual in geostatistics, each target is
instead kriged from a few neighbours (Cressie, 1993, chapter 3). A target's *window* is the stretch around it that it
may not see: itself, and in training a gap like those of the real holes. The neighbours are found in these steps.

1. Collect the column's observed cells in the groups of the targets.
2. Merge the cells of a group that have the same time into one time point, whose value is their mean. So the order of
   tied rows does not matter. Without tied times, each cell is a time point.
3. Count outward from the target's window, and take the time points of fixed ranks, such as 0, 1 and 3 on each side.
   Without `lookahead`, later times may not be used. With tied times, the target's own time is one more neighbour.

The result gives three linear predictions of the targets: kriging, linear interpolation, and the mean of the rest of
the group. Their weights depend on the times alone, so they serve any *channel*: a number for each of the same cells,
such as the column's values, a related column's, or the indicator of a level.

A `LeaveOutRanges` holds, for each target, the indices in [first, end) but for those in [start, stop). Sums over them
are taken in fixed point, with `TICKS_PER_UNIT` integers to 1, so that they do not depend on the order of the rows.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..numerics.subsampling import slices
from ..numerics.threads import parallel_map
from ..numerics.timeline import Timeline
from .kriging import TemporalCovariance
from .ranges import TICKS_PER_UNIT, LeaveOutRanges, running_totals
from .windows import ObservedCells, Windows


class NeighbourRanks(NamedTuple):
    """Which time points are neighbours, counted outward from the target's window. The nearest has rank 0."""

    before: tuple[int, ...]
    after: tuple[int, ...]


# These are heuristics.
BOTH_SIDES = NeighbourRanks(before=(0, 1, 3), after=(0, 1, 3))
PAST_ONLY = NeighbourRanks(before=(0, 1, 2, 3, 5, 8), after=())
NEAREST = NeighbourRanks(before=(0,), after=(0,))

# Guards against a division by zero, not tuned.
_MIN_DISTANCE = 1e-100
_MIN_INVERSE_DISTANCE = 1e-100
_TINY = 1e-300

_SYSTEMS_PER_BATCH = 4096  # affects only speed and memory


class KrigingWeights(NamedTuple):
    """The simple kriging of all targets: prediction = weights @ point values + mean_weights * the series' mean."""

    weights: csr_array  # targets x entries of `Neighbourhood.point_values`
    mean_weights: np.ndarray  # for each target, 1 minus the sum of its weights
    variances: np.ndarray  # of each target's prediction error, if the series' mean is known


class _TiedTimes(NamedTuple):
    """How the collected cells merge into time points. Both fields are indices into those cells."""

    point_starts: np.ndarray  # the first cell of each time point, and then the end
    same_time: LeaveOutRanges  # for each target, the cells at its time that it may see


@dataclass
class Neighbourhood:
    """The neighbours of some target cells of one column."""

    positions: np.ndarray  # of the collected cells. A channel is passed to the methods as its values at these
    rest_of_group: LeaveOutRanges  # for each target, the collected cells that make up its group's mean
    neighbours: np.ndarray  # neighbours x targets, as indices into `point_values`
    offsets: np.ndarray  # neighbours x targets: the neighbour's time minus the target's, or NaN if it is absent
    nearest: list[int]  # the rows of `neighbours` for the nearest before, the nearest after, and the target's time
    tied: _TiedTimes | None  # None if each collected cell is a time point

    @classmethod
    def of(
        cls, observed: ObservedCells, targets: np.ndarray, windows: Windows, ranks: NeighbourRanks, *, use_time: bool
    ) -> "Neighbourhood":
        """Find the neighbours of the cells at the positions `targets`.

        A target that is itself observed is a training cell. One without a time has a group but no neighbours, and so
        have all targets unless `use_time`.
        """
        timeline = observed.timeline
        groups = timeline.groups[targets]
        is_training = observed.mask[targets]
        is_timed = timeline.has_time[targets] & use_time

        # Step 1. From here on, cells are counted among the collected ones.
        positions, shifts = _collect_groups(observed, groups)
        visible = observed.visible(targets, windows).shifted(shifts)
        visible_with_time = visible._replace(end=observed.group_bounds.timed_end[groups] + shifts)

        # Step 2.
        if use_time and timeline.has_ties:
            tied = _find_tied_times(timeline, positions, targets, visible, is_training)
            point_times = timeline.times[positions[tied.point_starts[:-1]]]
            visible_points = _as_time_points(visible_with_time, tied)
        else:
            tied = None
            point_times = timeline.times[positions]
            visible_points = visible_with_time

        # Step 3.
        absent = len(point_times)  # the index of the 0 in `point_values`
        neighbours = _points_at_ranks(visible_points, ranks)
        is_present = (neighbours >= visible_points.first) & (neighbours < visible_points.end) & is_timed
        neighbours = np.where(is_present, neighbours, absent)
        offsets = np.append(point_times, np.nan).take(neighbours) - timeline.times[targets]
        nearest = [0, len(ranks.before)] if ranks.after else [0]
        if tied is not None:
            nearest.append(len(neighbours))
            neighbours = np.vstack([neighbours, absent + 1 + np.arange(len(targets))])
            offsets = np.vstack([offsets, np.where(tied.same_time.sizes() > 0, 0, np.nan)])

        return cls(positions, _rest_of_group(timeline, visible, is_training), neighbours, offsets, nearest, tied)

    def point_values(self, channel: np.ndarray) -> np.ndarray:
        """Return all the values that a neighbour can have, for a channel at the collected cells.

        They are the mean of each time point, then a 0 for absent neighbours, and then, with tied times, for each
        target the mean of the other cells at its time.
        """
        if self.tied is None:
            return np.append(channel, channel.dtype.type(0))
        totals = running_totals(channel)
        point_sums = np.diff(totals[self.tied.point_starts])
        sums = np.concatenate([point_sums, [0], self.tied.same_time.sums(totals)])
        return (sums / TICKS_PER_UNIT / self._point_sizes).astype(np.float32)

    @cached_property
    def _point_sizes(self) -> np.ndarray:
        """The number of cells behind each of the `point_values`, and at least 1."""
        if self.tied is None:
            return np.broadcast_to(1, len(self.positions) + 1)
        sizes = np.concatenate([np.diff(self.tied.point_starts), [1], self.tied.same_time.sizes()])
        return np.maximum(sizes, 1)

    def group_sums(self, channel: np.ndarray) -> np.ndarray:
        """Return for each target the channel's sum over `rest_of_group`."""
        return self.rest_of_group.sums(running_totals(channel)) / TICKS_PER_UNIT

    def has_no_neighbours(self) -> np.ndarray:
        """Return for each target whether all its neighbours are absent."""
        return np.isnan(self.offsets).all(axis=0)

    def kriging(self, covariance: TemporalCovariance) -> KrigingWeights:
        """Solve the targets' kriging systems under this covariance, each distinct system once."""
        offsets, sizes, system_of_target = self._distinct_systems
        batches = slices(len(offsets), _SYSTEMS_PER_BATCH) or [slice(0)]
        solutions = parallel_map(lambda batch: covariance.kriging_weights(offsets[batch], sizes[batch]), batches)
        weights = np.concatenate([batch_weights for batch_weights, _ in solutions])
        variances = np.concatenate([batch_variances for _, batch_variances in solutions])

        n_neighbours, n_targets = self.neighbours.shape
        entries = weights.astype(np.float32).take(system_of_target, axis=0).ravel()
        row_starts = np.arange(0, len(entries) + 1, n_neighbours)
        matrix = csr_array((entries, self.neighbours.T.ravel(), row_starts), shape=(n_targets, len(self._point_sizes)))
        mean_weights = 1 - weights.sum(axis=1)
        return KrigingWeights(matrix, mean_weights[system_of_target], variances[system_of_target])

    @cached_property
    def _distinct_systems(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The offsets and the sizes of the distinct kriging systems, as systems x neighbours, and each target's system.

        Targets whose neighbours have the same offsets and sizes have the same weights, as most do on a regular grid.
        They are recognised by a hash, which is a fixed random combination of those numbers. Two systems are all but
        certain to have different hashes, and that is not checked.
        """
        terms = list(np.nan_to_num(self.offsets, nan=np.e))  # a number that is unlikely to be a real offset
        if self.tied is not None:
            terms.extend(self._point_sizes[self.neighbours])
        multipliers = np.random.default_rng(0).random(len(terms))
        hashes = sum(term * multiplier for term, multiplier in zip(terms, multipliers, strict=True))
        distinct, system_of_target = np.unique(hashes, return_inverse=True)
        examples = np.empty(len(distinct), dtype=np.intp)  # one target for each system
        examples[system_of_target] = np.arange(len(system_of_target))
        return self.offsets.T[examples], self._point_sizes[self.neighbours.T[examples]], system_of_target

    @cached_property
    def _inverse_distances(self) -> np.ndarray:
        """1 / |offset| for the `nearest` neighbours, as nearest x targets, and 0 for an absent one."""
        distances = np.maximum(np.abs(self.offsets[self.nearest]), _MIN_DISTANCE)
        return np.fmax(1 / distances, 0)  # fmax turns NaN into 0

    def interpolation_lags(self) -> np.ndarray:
        """Return for each target the h with 1 / h = 1 / h_before + 1 / h_after.

        It is huge if there is no neighbour, and about 0 if one is at the target's time.
        """
        return 1 / (self._inverse_distances.sum(axis=0) + _MIN_INVERSE_DISTANCE)

    def interpolation_minus(self, baseline: np.ndarray, point_values: np.ndarray) -> np.ndarray:
        """Return the linear interpolation at each target minus its `baseline`, or 0 if it has no neighbour.

        Linear interpolation is the mean of the nearest neighbours, weighted by their inverse distances. So it is flat
        beyond the ends of a series, and cells at the target's time take all the weight.
        """
        differences = point_values.take(self.neighbours[self.nearest]) - baseline
        return (self._inverse_distances * differences).sum(axis=0) / (self._inverse_distances.sum(axis=0) + _TINY)


def _collect_groups(observed: ObservedCells, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of the observed cells in the targets' `groups`, and a shift for each target.

    The shift takes an index among all observed cells to one among those collected, within the target's group.
    """
    bounds = observed.group_bounds
    sizes = np.zeros(len(bounds.first), dtype=np.intp)  # 0 for a group without targets
    sizes[groups] = bounds.end[groups] - bounds.first[groups]
    collected_first = np.cumsum(sizes) - sizes
    shifts = collected_first - bounds.first
    positions = observed.positions[np.arange(sizes.sum()) - np.repeat(shifts, sizes)]
    return positions, shifts[groups]


def _rest_of_group(timeline: Timeline, visible: LeaveOutRanges, is_training: np.ndarray) -> LeaveOutRanges:
    """Return for each target the cells that make up its group's mean."""
    if not timeline.lookahead:
        return visible
    if len(timeline.group_at_fit) == 1:
        # A single series leaves nothing out: a mean that is the same for all its cells leaks no target's value.
        return visible._replace(start=visible.end, stop=visible.end)
    return visible.leaving_out_blocks(is_training)


def _find_tied_times(
    timeline: Timeline, positions: np.ndarray, targets: np.ndarray, visible: LeaveOutRanges, is_training: np.ndarray
) -> _TiedTimes:
    """Merge the collected cells at `positions` into time points, and find those at each target's time."""
    labels = timeline.first_at_time[positions]  # sorted, and equal for the cells of one time point
    point_starts = np.append(np.flatnonzero(np.diff(labels, prepend=-1)), len(positions))

    target_labels = timeline.first_at_time[targets]
    first = np.searchsorted(labels, target_labels, side="left")
    end = np.searchsorted(labels, target_labels, side="right")

    # A window that hides any cell but the target hides all the cells at the target's time.
    n_hidden = visible.stop - visible.start
    hides_only_target = n_hidden <= np.where(is_training, 1, 0)
    sees_same_time = hides_only_target & timeline.has_time[targets] & timeline.lookahead
    start = np.where(sees_same_time, visible.start, first)
    stop = np.where(sees_same_time, visible.stop, end)
    return _TiedTimes(point_starts, LeaveOutRanges(first, start, stop, end).leaving_out_blocks(is_training))


def _as_time_points(cells: LeaveOutRanges, tied: _TiedTimes) -> LeaveOutRanges:
    """Convert ranges of cells into ranges of time points.

    A target leaves out the point at its time, and any other point that lies wholly within its window.
    """
    first_hidden_cell = np.minimum(cells.start, tied.same_time.first)
    next_visible_cell = np.maximum(cells.stop, tied.same_time.end)

    def first_point_from(cell: np.ndarray) -> np.ndarray:
        return np.searchsorted(tied.point_starts, cell, side="left")

    def point_containing(cell: np.ndarray) -> np.ndarray:
        return np.searchsorted(tied.point_starts, cell, side="right") - 1

    return LeaveOutRanges(
        first=first_point_from(cells.first),
        start=first_point_from(first_hidden_cell),
        stop=point_containing(next_visible_cell),
        end=first_point_from(cells.end),
    )


def _points_at_ranks(points: LeaveOutRanges, ranks: NeighbourRanks) -> np.ndarray:
    """Return the indices of the time points of these ranks, as neighbours x targets. Some may be out of range."""
    before = points.start - 1 - np.array(ranks.before, dtype=int)[:, None]
    after = points.stop + np.array(ranks.after, dtype=int)[:, None]
    return np.vstack([before, after])
