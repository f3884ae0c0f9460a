"""What a column's values say of those that it could have: a sign, the ends of a scale, spikes and whole steps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

_ROUND_ENDS = (1.0, 10.0, 100.0)
_NEAR = 0.85  # of a round end
_FEWEST_TIES = 4
_SPIKE_SHARE = 0.03
_MOST_SPIKES = 3
_EDGE_ROWS = 20
_ABRUPT = 1.6  # a normal tail has about 3.5 here, and a uniform one 1


@dataclass(frozen=True)
class NumericScale:
    """A number column, in the matrix's units."""

    zero: float  # where its own 0 lies. NaN if that has no meaning, as for a date
    unit: float  # the length of its own 1
    step: float  # between neighbouring draws, or 0
    limits: tuple[float, float]  # those of the point fills
    open: bool  # a draw may pass those
    graded: bool = False


@dataclass
class ObservedValues:
    """The observed ones."""

    measure: NumericScale
    seen: np.ndarray

    @cached_property
    def _tally(self) -> tuple[np.ndarray, np.ndarray]:
        return np.unique(self.seen, return_counts=True)

    @property
    def distinct(self) -> np.ndarray:
        return self._tally[0]

    @property
    def counts(self) -> np.ndarray:
        return self._tally[1]

    @cached_property
    def own(self) -> np.ndarray:
        """The distinct values in the column's units."""
        return (self.distinct - self.measure.zero) / self.measure.unit

    @cached_property
    def whole(self) -> bool:
        """Whether the column holds whole numbers, be its type a float."""
        exact = len(self.seen) >= 10 and 1 - 1e-9 <= np.abs(self.own).max() < 1e9
        return bool(exact and np.abs(self.own - np.rint(self.own)).max() <= 1e-12 * np.abs(self.own).max())

    @property
    def step(self) -> float:
        return self.measure.step or self.measure.unit * self.whole

    def rounded(self, cells: np.ndarray) -> np.ndarray:
        return self.seen[0] + self.step * np.rint((cells - self.seen[0]) / self.step) if self.step else cells

    @cached_property
    def spikes(self) -> np.ndarray:
        """Values that are far more common than their neighbours, such as no spending, or a limit of detection."""
        counts, padded = self.counts, np.pad(self.counts, 1)
        beside = np.maximum(padded[:-2], padded[2:])
        ratio = np.full(len(counts), 4.0)
        ratio[[0, -1]] = 1  # a tail thins out, so its last value need only stand above the one before
        found = (counts >= max(_FEWEST_TIES, _SPIKE_SHARE * len(self.seen))) & (
            counts > ratio * beside + 2 * np.sqrt(counts + beside)
        )
        places = np.flatnonzero(found)[np.argsort(-counts[found], kind="stable")[:_MOST_SPIKES]]
        return self.distinct[np.sort(places)] if len(counts) - len(places) >= 2 else self.distinct[:0]

    def limits(self, abrupt: tuple[bool, bool] = (False, False)) -> tuple[float, float]:
        """The least and the greatest draw. An end that the model finds `abrupt` stays where it is."""
        if not self.measure.open:
            return self.measure.limits
        return -self._end(-1, abrupt[0]), self._end(1, abrupt[1])

    def _end(self, side: int, abrupt: bool) -> float:
        """The upper limit of the column times `side`."""
        measure, own, last = self.measure, np.sort(side * self.own), float((side * self.distinct).max())
        if abrupt or side * last in self.spikes:
            return last
        if own[-1] <= 0:  # the sign holds, and a column without zeros gets none
            return side * measure.zero - (own[-1] < 0) * (self.step or 1e-3 * -own[-1] * measure.unit)
        for end in _ROUND_ENDS:  # a share, a mark, a percentage or a correlation
            of_scale = (own[0] >= 0 and side > 0) or (end == 1 and own[0] >= -1)
            if of_scale and _NEAR * end <= own[-1] <= end + 1e-9 and len(self.seen) >= _EDGE_ROWS:
                return max(side * measure.zero + end * measure.unit, last)
        return np.inf


def ends_abruptly(values: np.ndarray) -> bool:
    """Whether sorted values lie as close at the top as just below it, as ages do in a study of those under 65."""
    count = max(_EDGE_ROWS, len(values) // 20)
    if len(values) < 5 * count:
        return False
    last, inner, before = values[[-1, -1 - count, -1 - 2 * count]]
    return bool(last - inner < _ABRUPT * (inner - before))
