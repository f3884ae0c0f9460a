"""Donor pools for predictive mean matching (Little, 1988) and local residual draws (Schenker and Taylor, 1996).

A donor is an observed row whose prediction is near that of a row to impute, and which lends it a value or a residual.
Donors are sorted by prediction, so a pool is a run of consecutive donors, given by its start and its size.
"""

from dataclasses import dataclass

import numpy as np

from ..models.base import HeldOut, Task

# Guards against rounding error, not tuned.
_DECIMALS = 9  # predictions that agree to so many are tied
_LIMIT_TOLERANCE = 1e-9
_MIN_RELATIVE_WEIGHT = 1e-9


@dataclass
class Donors:
    """One column's donors, sorted by prediction. Each array has an entry for each donor."""

    predictions: np.ndarray  # held out, so that the residuals are as large as those of a row to impute
    values: np.ndarray  # observed
    weights: np.ndarray  # importance weights
    conditional_sds: np.ndarray  # a row that lacks more of its predictors has larger residuals

    @classmethod
    def of(
        cls, task: Task, held: HeldOut, weights: np.ndarray, limits: np.ndarray, rng: np.random.Generator
    ) -> "Donors":
        """Return the held-out rows as donors, with their predictions clipped to `limits` (low, high).

        `weights` has an entry for each row of the task's table.
        """
        assert held.predictions is not None
        low, high = limits
        rows, predictions = held.rows, np.clip(held.predictions, low, high)
        return cls(predictions, task.target[rows], weights[rows], task.table.conditional_sds(rows)).sorted(rng)

    def sorted(self, rng: np.random.Generator) -> "Donors":
        """Return the donors in the order of their predictions. Ties fall at random, and not in the table's order."""
        shuffled = rng.permutation(len(self.values))
        return self._take(shuffled[np.argsort(self.predictions[shuffled].round(_DECIMALS), kind="stable")])

    @property
    def residuals(self) -> np.ndarray:
        return self.values - self.predictions

    @property
    def standardised_residuals(self) -> np.ndarray:
        return self.residuals / self.conditional_sds

    def near(self, predictions: np.ndarray, pool_size: int, rng: np.random.Generator) -> np.ndarray:
        """Return, for each prediction, the start of the pool that is centred on its rank among the donors.

        Among tied donors that rank is random. A pool that would pass the first or the last donor is moved inward.
        """
        donor_predictions = self.predictions.round(_DECIMALS)
        rounded = predictions.round(_DECIMALS)
        lowest_ranks = np.searchsorted(donor_predictions, rounded, "left")
        highest_ranks = np.searchsorted(donor_predictions, rounded, "right")
        ranks = rng.integers(lowest_ranks, highest_ranks, endpoint=True)
        return np.clip(ranks - pool_size // 2, 0, len(donor_predictions) - pool_size)

    def pick(self, pool_starts: np.ndarray, pool_size: int, rng: np.random.Generator) -> np.ndarray:
        """Return the index of one donor from each pool, with probability in proportion to its weight."""
        pool_ends = pool_starts + pool_size
        cumulative_weights = _cumulative_sums(self.weights)
        thresholds = rng.uniform(cumulative_weights[pool_starts], cumulative_weights[pool_ends])
        picked = np.searchsorted(cumulative_weights, thresholds) - 1
        return np.clip(picked, pool_starts, pool_ends - 1)

    def mean_standardised_residuals(self, pool_starts: np.ndarray, pool_size: int) -> np.ndarray:
        """Return each pool's weighted mean of the standardised residuals z: sum(w z) / sum(w)."""
        weights = np.maximum(self.weights, _MIN_RELATIVE_WEIGHT * self.weights.mean())  # so that no pool's sum is 0

        def pool_sums(values: np.ndarray) -> np.ndarray:
            cumulative = _cumulative_sums(values)
            return cumulative[pool_starts + pool_size] - cumulative[pool_starts]

        return pool_sums(weights * self.standardised_residuals) / pool_sums(weights)

    def within(self, low: float, high: float) -> "Donors":
        """Return the donors whose values lie within these limits."""
        kept = (self.values >= low - _LIMIT_TOLERANCE) & (self.values <= high + _LIMIT_TOLERANCE)
        return self._take(kept)

    def _take(self, kept: np.ndarray) -> "Donors":
        return Donors(self.predictions[kept], self.values[kept], self.weights[kept], self.conditional_sds[kept])


def _cumulative_sums(values: np.ndarray) -> np.ndarray:
    """Return the sums of the first 0, 1, ..., n values."""
    return np.append(0, np.cumsum(values))
