"""The fence beyond which a column's value is suspect, and the scale on which such a value is judged.

Both are our own heuristics. They work on the distances d = |x - median| that are not 0, so a column that is mostly one
value is judged by its other values.

1. A *gap* lies between two successive distances if the greater is over twice the lesser, as in Dixon's (1950) tests.
   The *ordinary* values are those below the lowest gap that has only a few values above it. A heavy tail thins
   out without such a gap, or else has a scale on which the gap is small.
2. The *score* of a value is arcsinh((x - median) / width) / unit (Johnson, 1949). The width and the unit give the
   median distance, and the greatest ordinary one, the scores that they would have in a normal sample. So scores are
   z-scores for a bell curve, and like those of a log for a skewed or heavy-tailed column.
3. A distance is *gross* if a Pareto tail would hardly give it. With Hill's (1975) index xi of the greatest ordinary
   distances, the next one is r times the last with probability r^(-1 / xi).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ..state import saved
from .quantiles import lower_quantile, quantiles

# Heuristics, chosen on clean public tables and on the same with planted typos.
_GAP_RATIO = 2.0
_FEW_SHARE = 0.025  # of the distances may lie above a gap,
_FEW = 3  # or this many,
_MIN_DISTANCES_PER_SUSPECT = 8  # if there are so many distances for each
_MIN_DISTANCES = 12  # with fewer, a column has no fence
_RATIO_WITHOUT_GAP = 5.0  # for later tables, in which a value beyond the range may well be right
_MIN_GROSS_RATIO = 5.0  # to the greatest ordinary distance
_GROSS_LOG_PROBABILITY = -6.5
_HILL_DISTANCES = 20  # or half of all

_GOLDEN_RATIO = 0.6180339887  # its multiples, modulo 1, cover [0, 1) evenly
_MEDIAN_SCORE = 0.6745  # of the absolute value of a standard normal
_WIDTHS = 2.0 ** np.arange(-6, 8, 0.25)  # in median distances; the last is as good as no transformation
_MAX_RATIO = 1e150  # a guard against overflow
_SLACK = 0.01  # a guard against rounding
_SAMPLED_VALUES = 4000  # affects mostly the speed


@saved("fence")
@dataclass
class Fence:
    """The limits of a column's unsuspected values, and its scores. All are in the column's units."""

    low: float
    high: float
    median: float
    greatest_ordinary: float  # distance from the median
    gross: float  # the least gross distance
    has_gap: bool  # whether any of the values that it was learned from lie beyond it
    width: float
    unit: float

    @classmethod
    def of(cls, values: np.ndarray, centre: float | None = None, max_sampled: int = _SAMPLED_VALUES) -> "Fence | None":
        """Return the fence of a column with NaN in its holes, or None if too few of its values differ.

        A `centre` takes the median's place. The middle of a long column is judged from a sample, and its tail in full.
        """
        sample = values[spaced_sample(len(values), max_sampled)]
        observed = sample[~np.isnan(sample)]
        if len(observed) == 0 and len(sample) == len(values):
            return None
        median = centre
        if median is None:
            median = lower_quantile(observed, 0.5) if len(observed) else 0.0
        distances = np.abs(observed[observed != median] - median)
        if len(distances) < _MIN_DISTANCES / _FEW_SHARE and len(sample) < len(values):
            return cls.of(values, centre, len(values))
        if len(distances) < _MIN_DISTANCES:
            return None

        n_distances = len(distances) * len(values) // len(sample)
        n_few = min(max(_FEW, int(_FEW_SHARE * n_distances)), n_distances // _MIN_DISTANCES_PER_SUSPECT)
        typical = float(quantiles(distances, 0.5))
        tail_start = typical if len(sample) == len(values) else _tail_start(distances)
        tail = _greatest_distances(values, median, tail_start)
        gaps = np.flatnonzero((tail[:-1] / _GAP_RATIO > tail[1:])[:n_few])
        has_gap = len(gaps) > 0
        ordinary = tail[gaps[-1] + 1 :] if has_gap else tail

        greatest = float(ordinary[0])
        radius = greatest * (_GAP_RATIO if has_gap else _RATIO_WITHOUT_GAP)
        width, unit = _width_and_unit(typical, greatest, n_distances)
        return cls(median - radius, median + radius, median, greatest, _gross(ordinary), has_gap, width, unit)

    def around(self, values: np.ndarray) -> "Fence":
        """Return the fence moved out as far as it would lie if these values were ordinary."""
        ends = self.median + _GAP_RATIO * (values - self.median)
        return replace(self, low=float(ends.min(initial=self.low)), high=float(ends.max(initial=self.high)))

    def suspects(self, values: np.ndarray) -> np.ndarray:
        """Return the indices of the values that lie beyond the fence."""
        return np.flatnonzero((values < self.low) | (values > self.high))

    def scores(self, values: np.ndarray) -> np.ndarray:
        """Return the values on the scale on which the column is about standard normal."""
        with np.errstate(over="ignore"):
            ratios = (values - self.median) / self.width
        return np.arcsinh(np.clip(ratios, -_MAX_RATIO, _MAX_RATIO)) / self.unit


def spaced_sample(n_rows: int, limit: int) -> np.ndarray:
    """Return all rows, or `limit` sorted ones that are spread evenly and follow no cycle of the data."""
    if n_rows <= limit:
        return np.arange(n_rows)
    fractions = np.arange(limit) * _GOLDEN_RATIO % 1
    return ((np.arange(limit) + fractions) * (n_rows / limit)).astype(int)


def _width_and_unit(typical: float, greatest: float, n_distances: int) -> tuple[float, float]:
    """Return the parameters of the scores, from the median distance and the greatest ordinary one."""
    greatest_score = -ndtri(0.5 / (n_distances + 1))
    ratio = min(greatest / typical, _MAX_RATIO)
    score_ratios = np.arcsinh(ratio / _WIDTHS) / np.arcsinh(1 / _WIDTHS)
    width = _WIDTHS[np.abs(score_ratios - greatest_score / _MEDIAN_SCORE).argmin()]
    unit = max(np.arcsinh(ratio / width) / greatest_score, np.arcsinh(1 / width) / _MEDIAN_SCORE)
    return typical * float(width), float(unit)


def _gross(ordinary: np.ndarray) -> float:
    """Return the least gross distance, from the greatest ordinary ones in descending order."""
    logs = np.log(ordinary[: _HILL_DISTANCES + 1])
    hill_index = float(np.mean(logs[:-1] - logs[-1])) if len(logs) > 1 else 0.0
    log_ratio = min(-_GROSS_LOG_PROBABILITY * hill_index, np.log(_MAX_RATIO))
    return float(ordinary[0]) * max(_MIN_GROSS_RATIO, float(np.exp(log_ratio)))


def _tail_start(sampled_distances: np.ndarray) -> float:
    """Return a distance below which the whole column need not be searched: it has no gap where a sample has none."""
    descending = np.sort(sampled_distances)[::-1]
    top = descending[: int(2 * _FEW_SHARE * len(descending))]
    gaps = np.flatnonzero(top[:-1] / _GAP_RATIO > top[1:])
    return float(descending[gaps.max(initial=0) + _HILL_DISTANCES + 1])


def _greatest_distances(values: np.ndarray, median: float, least: float) -> np.ndarray:
    """Return the distances from the median that are `least` or more, the greatest first."""
    nearer = least * (1 - _SLACK)  # so that rounding loses none
    distances = np.abs(values[np.flatnonzero((values >= median + nearer) | (values <= median - nearer))] - median)
    return np.sort(distances[distances >= least])[::-1]
