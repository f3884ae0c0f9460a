"""Which known cells inform each of some others, as linear maps that serve every channel alike."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..numerics.subsampling import slices
from ..numerics.threads import parallel_map
from .kriging import TemporalCovariance
from .windows import ObservedCells

# Neighbours, counted in moments out from the window: those before it, and those after it.
BOTH_SIDES, ONE_SIDE, NEAREST = ((0, 1, 3), (0, 1, 3)), ((0, 1, 2, 3, 5, 8), ()), ((0,), (0,))
_PARTS = 8  # of a group, or of a moment
_TICKS = 2.0**24
_BATCH = 4096


@dataclass
class Neighbourhood:
    """A neighbour is the mean of a group's known cells at one moment. With tied times, a cell's own moment is one."""

    places: np.ndarray  # the known ones of the groups in question. The arrays below count in these
    group: np.ndarray  # 4 x cells: where the cell's group starts, where the part left out starts and ends, and its end
    near: np.ndarray  # neighbours x cells, counted in the result of `means`
    offsets: np.ndarray  # the same, in time; NaN where there is no such neighbour
    nearest: list[int]  # which of the neighbours
    moments: np.ndarray | None = None  # where each starts, and then the end, if times are tied
    own: np.ndarray | None = None  # like `group`, for the cell's moment

    @classmethod
    def of(
        cls, known: ObservedCells, at: np.ndarray, windows: np.ndarray, timed: bool, ranks: tuple[tuple, tuple]
    ) -> "Neighbourhood":
        """For cells at these places. Unless the column is `timed`, they have no neighbours."""
        line, bounds, training = known.timeline, known.outside(at, windows), known.mask[at]
        sizes = np.zeros(len(line.group_at_fit), dtype=np.intp)
        sizes[groups := line.groups[at]] = bounds[2] - bounds[0]
        shifts = known.bounds[0] - (np.cumsum(sizes) - sizes)
        places = known.places[np.arange(sizes.sum()) + np.repeat(shifts, sizes)]
        first, last, end, start, stop = bounds - shifts[groups]
        group = _left_out(first, start, stop, end, training & line.lookahead)
        if line.lookahead and len(sizes) == 1:  # one number for all of a lone series' cells tells nothing of any
            group = np.array([first, end, end, end])
        times, timed_at, moments, own = line.times[places], line.has_time[at] & timed, None, None
        if timed and line.has_ties:
            labels = line.first_at_time[places]
            opens, closes = (np.searchsorted(labels, line.first_at_time[at], side) for side in ("left", "right"))
            # A window that hides more than the cell hides its whole moment.
            shown = timed_at & line.lookahead & (stop - start <= training)
            own = _left_out(opens, np.where(shown, start, opens), np.where(shown, stop, closes), closes, training)
            moments = np.append(np.flatnonzero(np.diff(labels, prepend=-1)), len(places))
            first, last, start = (np.searchsorted(moments, own) for own in (first, last, np.minimum(start, opens)))
            times, stop = times[moments[:-1]], np.searchsorted(moments, np.maximum(stop, closes), "right") - 1
        before, after = (np.array(side, dtype=int)[:, None] for side in ranks)
        near = np.vstack([start - 1 - before, stop + after])
        near = np.where((near >= first) & (near < last) & timed_at, near, len(times))
        offsets, nearest = (
            np.append(times, np.nan).take(near) - line.times[at],
            [0, len(before)][: 1 + bool(len(after))],
        )
        if own is not None:
            near, nearest = np.vstack([near, len(times) + 1 + np.arange(len(at))]), [*nearest, len(near)]
            offsets = np.vstack([offsets, np.where(_count(own) > 0, 0, np.nan)])
        return cls(places, group, near, offsets, nearest, moments, own)

    def means(self, channel: np.ndarray) -> np.ndarray:
        """Of each moment, then a 0 for the neighbours that are absent, and then of each cell's own moment."""
        if self.moments is None or self.own is None:
            return np.append(channel, channel.dtype.type(0))
        totals = _running(channel)
        sums = np.concatenate([np.diff(totals[self.moments]), [0], _outside(totals, self.own)])
        return (sums / _TICKS / self._sizes).astype(np.float32)

    @cached_property
    def counts(self) -> np.ndarray:
        """Of the cells that `sums` adds up."""
        return _count(self.group)

    def sums(self, channel: np.ndarray) -> np.ndarray:
        """Over the rest of each cell's group."""
        return _outside(_running(channel), self.group) / _TICKS

    def kriging(self, covariance: TemporalCovariance) -> tuple[csr_array, np.ndarray, np.ndarray]:
        """Cells x `means` of weights, what each cell's weights leave of 1, and the variance of its error."""
        offsets, sizes, kinds = self._kinds
        pieces = slices(len(offsets), _BATCH) or [slice(0)]
        found = parallel_map(lambda piece: covariance.weights(offsets[piece], sizes[piece]), pieces)
        weights, variances = (np.concatenate(parts) for parts in zip(*found, strict=True))
        cells = weights.astype(np.float32).take(kinds, axis=0).ravel()
        parts = cells, self.near.T.ravel(), np.arange(0, len(cells) + 1, len(self.near))
        return csr_array(parts, (len(kinds), len(self._sizes))), (1 - weights.sum(axis=1))[kinds], variances[kinds]

    @cached_property
    def closeness(self) -> np.ndarray:
        """Of the nearest neighbours: 1 over their distance in time."""
        return np.fmax(1 / np.maximum(np.abs(self.offsets[self.nearest]), 1e-100), 0)

    def line(self, means: np.ndarray, start: np.ndarray) -> np.ndarray:
        """How far from `start` the line between the nearest neighbours runs. Beyond the last, it is level."""
        apart = means.take(self.near[self.nearest]) - start
        return (self.closeness * apart).sum(axis=0) / (self.closeness.sum(axis=0) + 1e-300)

    @cached_property
    def _sizes(self) -> np.ndarray:
        """The cells in each of the `means`."""
        if self.moments is None or self.own is None:
            return np.broadcast_to(1, len(self.places) + 1)
        return np.maximum(np.concatenate([np.diff(self.moments), [1], _count(self.own)]), 1)

    @cached_property
    def _kinds(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Cells whose neighbours lie alike share one system: its offsets and sizes, and which each cell has."""
        terms = [*np.nan_to_num(self.offsets, nan=np.e), *(() if self.own is None else self._sizes[self.near])]
        keys = sum(
            term * factor for term, factor in zip(terms, np.random.default_rng(0).random(len(terms)), strict=True)
        )
        distinct, kinds = np.unique(keys, return_inverse=True)
        chosen = np.empty(len(distinct), dtype=np.intp)
        chosen[kinds] = np.arange(len(kinds))
        return self.offsets.T[chosen], self._sizes[self.near.T[chosen]], kinds


def _left_out(first: np.ndarray, start: np.ndarray, stop: np.ndarray, end: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """In training a whole part is left out of a mean: from the mean without one cell, a tree would read that cell."""
    if whole.any():
        part = np.where(whole, np.maximum((end - first) // _PARTS, 1), 1)
        start, stop = start - (start - first) % part, np.minimum(stop + (first - stop) % part, end)
    return np.array([first, start, stop, end])


def _count(bounds: np.ndarray) -> np.ndarray:
    return bounds[1] - bounds[0] + bounds[3] - bounds[2]


def _running(channel: np.ndarray) -> np.ndarray:
    """The sums before each place, in ticks. As integers, a group's owe no rounding to other groups, or to order."""
    totals = np.zeros(len(channel) + 1, dtype=np.int64)
    totals[1:] = np.clip(channel, -1e9, 1e9) * np.float32(_TICKS)
    return np.cumsum(totals, out=totals)


def _outside(totals: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    return _count(totals.take(bounds))
