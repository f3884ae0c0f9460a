"""Rows as one column's model sees them, and the way from that model's predictions back to the table."""

from dataclasses import dataclass

import numpy as np

from ..models.joint.model import JointModel
from ..numerics.matrix import Matrix

_LEAST_VARIANCE = 1e-12


@dataclass
class DistantCells:
    """For cells that are further from their neighbours than any that the model learned from, or that have none."""

    rows: np.ndarray  # of the view
    trust: np.ndarray  # that the model keeps
    table: Matrix  # those rows, as the joint model of a row by itself takes them
    expected: np.ndarray  # from the neighbours alone: the mean and the variance
    unexplained: np.ndarray  # from the neighbours: what the rest of the row will miss, and the variance that is left


@dataclass
class FeaturisedRows:
    table: Matrix
    column: int
    offsets: np.ndarray | float = 0.0  # these take a number from the view's units to the table's
    factors: np.ndarray | float = 1.0
    fallback: DistantCells | None = None
    lent: np.ndarray | None = None  # a neighbour's level where it is too rare to be a predictor, or -1
    persistence: float = 0.0  # the chance that a level lasts from one known cell to the next

    def finished(self, predictions: np.ndarray, doubts: np.ndarray, joint: JointModel) -> tuple[np.ndarray, np.ndarray]:
        """The model's predictions and their standard deviations, in the table's units."""
        if predictions.ndim == 1:
            predictions, doubts = self.offsets + self.factors * predictions, self.factors * doubts
        if self.fallback:
            rows, trust = self.fallback.rows, self.fallback.trust
            guesses, variances = self._fallen_back(self.fallback, joint, predictions.shape[1:])
            predictions[rows] = (trust * predictions[rows].T + (1 - trust) * guesses.T).T
            doubts[rows] = np.sqrt(trust * doubts[rows] ** 2 + (1 - trust) * variances)
        if self.lent is not None and len(rows := np.flatnonzero(self.lent >= 0)):
            predictions = np.pad(predictions, [(0, 0), (0, max(self.lent.max() + 1 - predictions.shape[1], 0))])
            predictions[rows] *= 1 - self.persistence
            predictions[rows, self.lent[rows]] += self.persistence
        return predictions, doubts

    def _fallen_back(
        self, found: DistantCells, joint: JointModel, classes: tuple[int, ...]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The row's own guess, put right by its neighbours' misses, or their own values, as far as each is surer."""
        done, variances = joint.complete(found.table)
        guesses, variance = done.for_column(self.column, variances[self.column]).joint_mean, variances[self.column]
        if classes:
            chances = np.pad(guesses, [(0, 0), (0, classes[0] - guesses.shape[1])]) + 1e-12
            return chances / chances.sum(axis=1, keepdims=True), variance
        least = 1 / joint.gaussian.precision.diagonal()[joint.layout.starts[self.column]]  # in a row with no other hole
        variance = np.maximum(variance - least + np.minimum(found.unexplained[1], least), _LEAST_VARIANCE)
        share = 1 / (1 + (variance / np.maximum(found.expected[1], _LEAST_VARIANCE)) ** 3)
        guesses = share * (guesses[:, 0] + found.unexplained[0]) + (1 - share) * np.nan_to_num(found.expected[0])
        return guesses, np.minimum(variance, found.expected[1])
