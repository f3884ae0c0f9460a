"""Observed rows whose predictions are near a missing row's, and which can lend it a residual or a value."""

from dataclasses import dataclass

import numpy as np

from ..models.base import HeldOut, Task


@dataclass
class Donors:
    """Sorted by prediction. The predictions are held out, so the residuals are as large as a missing row's."""

    predictions: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    conditional_sds: np.ndarray  # a row that lacks more has larger residuals

    @classmethod
    def of(
        cls, task: Task, held: HeldOut, weights: np.ndarray, limits: np.ndarray, rng: np.random.Generator
    ) -> "Donors":
        assert held.predictions is not None
        rows, predictions = held.rows, np.clip(held.predictions, *limits)
        shuffled = rng.permutation(len(rows))  # so that the order of the table does not break ties
        order = shuffled[np.argsort(predictions[shuffled].round(9), kind="stable")]
        return cls(
            predictions[order], task.target[rows[order]], weights[rows[order]], task.table.conditional_sds(rows[order])
        )

    @property
    def residuals(self) -> np.ndarray:
        return self.values - self.predictions

    @property
    def standardised(self) -> np.ndarray:
        return self.residuals / self.conditional_sds

    def near(self, predictions: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """For each prediction, the first of `count` donors in a row that lie around it."""
        known, wanted = self.predictions.round(9), predictions.round(9)
        middle = rng.integers(np.searchsorted(known, wanted), np.searchsorted(known, wanted, "right"), endpoint=True)
        return np.clip(middle - count // 2, 0, len(known) - count)

    def pick(self, first: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """One of the `count` donors from each `first` on, with a chance in proportion to its weight."""
        ladder = np.append(0, np.cumsum(self.weights))
        rungs = rng.uniform(ladder[first], ladder[first + count])
        return np.clip(np.searchsorted(ladder, rungs) - 1, first, first + count - 1)

    def mean_residuals(self, first: np.ndarray, count: int) -> np.ndarray:
        """The weighted mean standardised residual of the `count` donors from each `first` on."""
        weights = np.maximum(self.weights, 1e-9 * self.weights.mean())  # so that no difference of sums is 0
        mass, total = (np.append(0, np.cumsum(part)) for part in (weights, weights * self.standardised))
        return (total[first + count] - total[first]) / (mass[first + count] - mass[first])

    def within(self, low: float, high: float) -> "Donors":
        kept = (self.values >= low - 1e-9) & (self.values <= high + 1e-9)
        return Donors(self.predictions[kept], self.values[kept], self.weights[kept], self.conditional_sds[kept])
