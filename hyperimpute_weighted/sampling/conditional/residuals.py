"""The residual distribution of the normal linear model: the residuals' quantile function, smoothed.

The noise is e = h(z), where z is a standard normal score and h is an increasing, piecewise linear function. So h is a
smoothed normal Q-Q plot of the residuals, and h(z) = z gives normal noise. Draws keep the residuals' skew and tails, as
resampled residuals would, but can also fall between and beyond them. The estimator is our heuristic.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

# The estimate of h. All are heuristics.
_PRIOR_ROWS = 30  # h is shrunk toward the identity as if by so many rows of normal noise
_TAIL_ROWS = 3  # the outer knots leave so many residuals beyond them,
_MAX_TAIL_SHARE = 0.25  # or this share if that is less
_KNOT_FACTOR = 1.5  # n residuals get 1.5 n^0.33 knots,
_KNOT_EXPONENT = 0.33
_KNOT_COUNT_RANGE = (3, 25)  # within these bounds
_TAIL_KNOT_DIVISOR = 5  # a tail goes on with the slope that h has over the outer fifth of the knots
_MAX_SCORE = 8.0  # the normal score beyond which nothing is drawn

# The shift that keeps the mean of truncated noise, in SDs of the noise. All are heuristics.
_NEAR_LIMIT = 3  # a limit that is further away needs no shift
_MAX_SHIFT = 3.0
_SHIFT_ITERATIONS = 4

# Quadrature. A moment of e is a weighted sum over a grid of scores, and a truncated mean is a mean of a few quantiles.
_GRID = np.linspace(-6, 6, 241)
_GRID_WEIGHTS = np.exp(-(_GRID**2) / 2) / np.exp(-(_GRID**2) / 2).sum()
_MIDPOINT_PROBABILITIES = (np.arange(16) + 0.5) / 16

# Guards, not tuned.
_MIN_SD = 1e-150
_MIN_PROBABILITY = 1e-15
_OPEN_UNIT_INTERVAL = (1e-300, 1 - 1e-16)  # in which the normal quantile is finite


@dataclass(frozen=True)
class ResidualDistribution:
    """The distribution of e = h(z), which has mean 0 and variance 1."""

    scores: np.ndarray  # z at each knot, increasing
    quantiles: np.ndarray  # h(z) at each knot

    @classmethod
    def fit(cls, residuals: np.ndarray) -> "ResidualDistribution":
        """Estimate h from n residuals.

        At evenly spaced scores z, h(z) = (n q + m z) / (n + m), where q is the standardised residuals' quantile at
        Phi(z) and m is `_PRIOR_ROWS`. Then h is extended linearly into both tails, and standardised.
        """
        n_rows = len(residuals)
        outer_score = -ndtri(min(_TAIL_ROWS / n_rows, _MAX_TAIL_SHARE))
        n_knots = int(np.clip(_KNOT_FACTOR * n_rows**_KNOT_EXPONENT, *_KNOT_COUNT_RANGE))
        scores = np.linspace(-outer_score, outer_score, n_knots)
        standardised = (residuals - residuals.mean()) / max(residuals.std(), _MIN_SD)
        empirical_quantiles = np.quantile(standardised, ndtr(scores))
        quantiles = (n_rows * empirical_quantiles + _PRIOR_ROWS * scores) / (n_rows + _PRIOR_ROWS)
        scores, quantiles = _with_linear_tails(scores, quantiles)

        on_grid = np.interp(_GRID, scores, quantiles)
        mean = _GRID_WEIGHTS @ on_grid
        sd = np.sqrt(_GRID_WEIGHTS @ (on_grid - mean) ** 2)
        return cls(scores, (quantiles - mean) / sd)

    @property
    def n_knots(self) -> int:
        return len(self.scores)

    @cached_property
    def kurtosis(self) -> float:
        """E[e^4], which is 3 for normal noise."""
        return float(_GRID_WEIGHTS @ self._noise_at(_GRID) ** 4)

    def log_density(self, noise: np.ndarray) -> np.ndarray:
        """Return log phi(z) - log h'(z), where z = h^-1(noise)."""
        derivatives = np.diff(self.quantiles) / np.diff(self.scores)  # of each linear piece
        pieces = np.clip(np.searchsorted(self.quantiles, noise) - 1, 0, len(derivatives) - 1)
        normal_log_density = -(self._scores_at(noise) ** 2 + np.log(2 * np.pi)) / 2
        return normal_log_density - np.log(derivatives[pieces])

    def probability_between(self, low: np.ndarray, high: np.ndarray | float) -> np.ndarray:
        """Return P(low < e < high), kept above 0."""
        return np.maximum(ndtr(self._scores_at(high)) - ndtr(self._scores_at(low)), _MIN_PROBABILITY)

    def mean_preserving_shift(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return for each row the shift d such that d + e, truncated to the row's limits, has a mean of 0 again.

        It makes a few steps of the fixed-point iteration d = E[e] - E[e | low - d < e < high - d].
        """
        shifts = np.zeros(len(low))
        near = (low > -_NEAR_LIMIT) | (high < _NEAR_LIMIT)
        if not near.any():
            return shifts
        # This is 0 but for the error of the quadrature, which it cancels.
        untruncated_mean = self._truncated_quantiles(-np.inf, np.inf, _MIDPOINT_PROBABILITIES).mean()
        for _ in range(_SHIFT_ITERATIONS):
            shifted_low = low[near] - shifts[near]
            shifted_high = high[near] - shifts[near]
            means = self._truncated_quantiles(shifted_low, shifted_high, _MIDPOINT_PROBABILITIES[:, None]).mean(axis=0)
            shifts[near] = np.clip(untruncated_mean - means, -_MAX_SHIFT, _MAX_SHIFT)
        return shifts

    def draw(self, low: np.ndarray, high: np.ndarray, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        """Return draws x rows of noise, truncated to each row's limits. Clipping would pile draws up on them."""
        return self._truncated_quantiles(low, high, rng.random((n_draws, len(low))))

    def _truncated_quantiles(
        self, low: np.ndarray | float, high: np.ndarray | float, probabilities: np.ndarray
    ) -> np.ndarray:
        """Return quantiles of e given that it lies between `low` and `high`."""
        return self._noise_at(truncated_normal_quantiles(self._scores_at(low), self._scores_at(high), probabilities))

    def _noise_at(self, scores: np.ndarray) -> np.ndarray:
        """Return h(scores)."""
        return np.interp(scores, self.scores, self.quantiles)

    def _scores_at(self, noise: np.ndarray | float) -> np.ndarray:
        """Return h^-1(noise)."""
        return np.asarray(np.interp(noise, self.quantiles, self.scores))


NORMAL_NOISE = ResidualDistribution(*[np.array([-_MAX_SCORE, _MAX_SCORE])] * 2)


def truncated_normal_quantiles(low: np.ndarray, high: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Return Phi^-1(Phi(low) + p (Phi(high) - Phi(low))): quantiles of the standard normal between two limits.

    An interval above 0 is mirrored into the lower tail, where Phi loses no digits. Uniform p give truncated draws.
    """
    sign = np.where(low > 0, -1.0, 1.0)
    start = ndtr(sign * low)
    stop = ndtr(sign * high)
    cumulative = np.clip(start + probabilities * (stop - start), *_OPEN_UNIT_INTERVAL)
    return np.clip(sign * ndtri(cumulative), low, high)


def _with_linear_tails(scores: np.ndarray, quantiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the knots with one more at each of -`_MAX_SCORE` and `_MAX_SCORE`. `scores` are symmetric about 0."""
    n_pieces = max(1, len(scores) // _TAIL_KNOT_DIVISOR)
    width = scores[n_pieces] - scores[0]
    lower_derivative = (quantiles[n_pieces] - quantiles[0]) / width
    upper_derivative = (quantiles[-1] - quantiles[-1 - n_pieces]) / width
    tail_length = _MAX_SCORE - scores[-1]
    lowest = quantiles[0] - lower_derivative * tail_length
    highest = quantiles[-1] + upper_derivative * tail_length
    return np.r_[-_MAX_SCORE, scores, _MAX_SCORE], np.r_[lowest, quantiles, highest]
