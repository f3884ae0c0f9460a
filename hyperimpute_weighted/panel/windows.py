"""The second shift in time: an observed cell is given a gap around it like those of the column's holes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics.timeline import Timeline

ENDLESS = 1 << 40
_LONGEST_GUESS = 30  # places, for a column that has no holes to go by


@dataclass
class ObservedCells:
    """A column's observed cells on a timeline.

    A window is how many places before and after a cell its context begins, as 2 x cells. With 1 and 1, only the cell
    itself is left out.
    """

    timeline: Timeline
    mask: np.ndarray  # by place

    @cached_property
    def places(self) -> np.ndarray:
        return np.flatnonzero(self.mask)

    @cached_property
    def counts(self) -> np.ndarray:
        """Of the known places before each place."""
        counts = np.zeros(len(self.mask) + 1, dtype=np.intp)
        counts[1:] = self.mask
        return np.cumsum(counts, out=counts)

    @cached_property
    def bounds(self) -> np.ndarray:
        """For each group, among the known places: its first, the end of those with a time, and its end."""
        line = self.timeline
        first, end = self.counts[line.starts[:-1]], self.counts[line.starts[1:]]
        timeless = np.bincount(line.groups[self.mask & ~line.has_time], minlength=len(first))
        return np.array([first, end - timeless, end if line.lookahead else end - timeless])

    def outside(self, at: np.ndarray, windows: np.ndarray) -> np.ndarray:
        """For cells at these places, among the known ones: `bounds`, then where the window starts and ends."""
        line = self.timeline
        first, timed, end = self.bounds.take(line.groups[at], axis=1)
        reach = at - windows[0] + 1 if line.lookahead else np.minimum(at - windows[0] + 1, line.first_at_time[at])
        start = np.clip(self.counts[np.maximum(reach, 0)], first, end)
        stop = np.clip(self.counts[np.minimum(at + windows[1], len(self.mask))], first, end)
        if not line.lookahead:
            start, stop = np.where(line.has_time[at], start, first), end
        return np.array([first, timed, end, start, stop])

    def distances(self, at: np.ndarray) -> np.ndarray:
        """The widest windows that hide no known cell but these."""
        first, _, end, start, stop = self.outside(at, np.ones((2, len(at)), dtype=int))
        before, after = self.places.take([start - 1, stop], mode="clip")
        return np.array([np.where(start > first, at - before, ENDLESS), np.where(stop < end, after - at, ENDLESS)])

    def rehearsed(self, at: np.ndarray, holes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Windows for known places that make their distances, quantile for quantile, those of the holes.

        Each cell follows one hole on both sides, so that its place in a gap is one that occurs.
        """
        own = self.distances(at)
        if len(holes):
            wanted = self.distances(rng.choice(holes, len(at)))
        else:
            longest = _LONGEST_GUESS ** np.maximum(rng.uniform(-1, 1, len(at)), 0)
            wanted = np.ceil(longest * rng.random((2, len(at)))).astype(int)
        if not self.timeline.has_time.any():  # without an order, a hole has either its whole group or none of it
            return np.where((wanted.min(axis=0) == ENDLESS) & self._is_rarer(own, wanted, rng), ENDLESS, own * 0 + 1)
        windows = np.empty_like(own)
        for side in range(2):
            windows[side, np.lexsort((wanted[side], own[side]))] = np.sort(wanted[side])
        windows[0, (windows.min(axis=0) == ENDLESS) & (wanted.min(axis=0) < ENDLESS)] = 1  # the two met by chance
        first, _, end = self.bounds[:, self.timeline.groups[at]]
        furthest = np.abs(self.places.take([first, end - 1], mode="clip") - at)
        return np.where(windows < ENDLESS, np.clip(windows, 1, np.maximum(furthest, 1)), ENDLESS)

    @staticmethod
    def _is_rarer(own: np.ndarray, wanted: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Leaves out as many as are alone in their group already."""
        have, want = ((part.min(axis=0) == ENDLESS).mean() for part in (own, wanted))
        return rng.random(own.shape[1]) * want * (1 - have) < want - have

    def gaps(self, at: np.ndarray) -> np.ndarray:
        """For holes, a label that those of one gap share."""
        return np.unique(self.counts[at] + self.timeline.groups[at], return_inverse=True)[1]

    def blocks(self, at: np.ndarray, windows: np.ndarray) -> np.ndarray:
        """Stretches as long as most windows, and no less than a moment. Cross-validation holds out whole ones."""
        line, finite = self.timeline, np.where(windows < ENDLESS, windows, 1)
        length = int(np.quantile(finite.sum(axis=0) - 1, 0.7))
        if (windows.min(axis=0) == ENDLESS).mean() > 0.3:
            length = ENDLESS
        starts = line.starts[line.groups[at]]
        return line.first_at_time[at - (at - starts) % (length if length > 3 else 1)]
