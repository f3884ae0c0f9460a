"""Which known cells inform each of some others, as linear maps that serve every channel alike."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..numerics.sampling import slices
from ..numerics.threads import parallel_map
from .covariance import Covariance
from .windows import Known

_BOTH_SIDES, _ONE_SIDE = np.array([0, 1, 3]), np.array([0, 1, 2, 3, 5, 8])  # which known cells out from the window
_MIXER = np.sqrt([2.0, 3, 5, 7, 11, 13])
_PARTS = 8  # of a group
_TICKS = 2.0**24
_BATCH = 4096


@dataclass
class Reach:
    places: np.ndarray  # the known ones of the groups in question. The arrays below count in these
    near: np.ndarray  # neighbours x cells: those before the window, and then those after it
    offsets: np.ndarray  # the same, in time; NaN where there is no such neighbour
    bounds: np.ndarray  # 4 x cells: where the group starts, where the part left out starts and ends, and its end

    @classmethod
    def of(cls, known: Known, at: np.ndarray, windows: np.ndarray, timed: bool) -> "Reach":
        """For cells at these places. Unless the column is `timed`, they have no neighbours."""
        line = known.timeline
        first, last, end, start, stop = known.outside(at, windows)
        sides = [start - 1 - _BOTH_SIDES[:, None], stop + _BOTH_SIDES[:, None]]
        near = np.vstack(sides) if line.lookahead else start - 1 - _ONE_SIDE[:, None]
        there = (near >= first) & (near < last) & line.timed[at] & timed
        if line.lookahead and (training := known.mask[at]).any():
            # A whole part of the group is left out: from the mean without one cell, a tree would read that cell.
            part = np.where(training, np.maximum((end - first) // _PARTS, 1), 1)
            start, stop = start - (start - first) % part, np.minimum(stop + (first - stop) % part, end)
        sizes = np.zeros(len(line.at_fit), dtype=np.intp)
        sizes[groups := line.groups[at]] = end - first
        shifts = known.bounds[0] - (np.cumsum(sizes) - sizes)
        places = np.append(known.places[np.arange(sizes.sum()) + np.repeat(shifts, sizes)], 0)  # so that it has one
        shifts = shifts[groups]
        near = (near - shifts) * there
        offsets = np.where(there, line.times[places].take(near) - line.times[at], np.nan)
        return cls(places, near, offsets, np.array([first, start, stop, end]) - shifts)

    @cached_property
    def counts(self) -> np.ndarray:
        """Of the cells that `sums` adds up."""
        first, start, stop, end = self.bounds
        return start - first + end - stop

    def sums(self, channel: np.ndarray) -> np.ndarray:
        """Over the rest of each cell's group. They run in integers, so as to owe no rounding to other groups."""
        totals = np.zeros(len(channel) + 1, dtype=np.int64)
        totals[1:] = np.clip(channel, -1e9, 1e9) * np.float32(_TICKS)
        first, start, stop, end = np.cumsum(totals, out=totals).take(self.bounds)
        return (start - first + end - stop) / _TICKS

    def kriging(self, covariance: Covariance) -> tuple[csr_array, np.ndarray, np.ndarray]:
        """Cells x places of weights, what each cell's weights leave of 1, and the variance of its error."""
        offsets, kinds = self._kinds
        found = parallel_map(
            lambda piece: covariance.weights(offsets[piece]), slices(len(offsets), _BATCH) or [slice(0)]
        )
        weights, variances = (np.concatenate(parts) for parts in zip(*found, strict=True))
        return (
            self._map(weights.astype(np.float32).take(kinds, axis=0)),
            (1 - weights.sum(axis=1))[kinds],
            variances[kinds],
        )

    def line(self, channel: np.ndarray, otherwise: np.ndarray, lookahead: bool) -> np.ndarray:
        """Between the nearest neighbours, and level beyond the last."""
        sides = [0, len(_BOTH_SIDES)] if lookahead else [0]
        closeness = np.fmax(1 / np.maximum(np.abs(self.offsets[sides]), 1e-100), 0)
        apart = channel.take(self.near[sides]) - otherwise
        return otherwise + (closeness * apart).sum(axis=0) / (closeness.sum(axis=0) + 1e-300)

    @cached_property
    def _kinds(self) -> tuple[np.ndarray, np.ndarray]:
        """Cells with the same offsets share one system: those offsets, and which each cell has."""
        keys = sum(
            np.where(np.isnan(own), np.e, own) * factor for own, factor in zip(self.offsets, _MIXER, strict=True)
        )
        distinct, kinds = np.unique(keys, return_inverse=True)
        chosen = np.empty(len(distinct), dtype=np.intp)
        chosen[kinds] = np.arange(len(kinds))
        return self.offsets.T[chosen], kinds

    def _map(self, weights: np.ndarray) -> csr_array:
        starts = np.arange(0, weights.size + 1, len(self.near))
        return csr_array((weights.ravel(), self.near.T.ravel(), starts), shape=(len(weights), len(self.places)))
