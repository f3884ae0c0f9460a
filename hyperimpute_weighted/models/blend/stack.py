"""A stack of models, and the shares that give it the least weighted risk (Breiman, 1996, "Stacked regressions")."""

from dataclasses import dataclass

import numpy as np
import scipy

from ...numerics.matrix import Matrix
from ...state import saved
from ..base import Predictor, Task

_MOST_SHRINKAGE = 0.5  # as a share of the best member's risk. A guard for tiny samples, not tuned


@saved("mixture")
@dataclass
class StackedModel(Predictor):
    """The prediction sum_m a_m f_m(x) of models f_m, with shares a_m that sum to 1."""

    models: list[Predictor]
    shares: np.ndarray

    @classmethod
    def average(cls, models: list[Predictor]) -> "StackedModel":
        """Return the stack in which the models have equal shares."""
        return cls(models, np.full(len(models), 1 / len(models)))

    def predict(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        parts = [share * model.predict(table, rows) for model, share in zip(self.models, self.shares, strict=True)]
        return np.sum(parts, axis=0)


def stacking_shares(task: Task, predictions: np.ndarray, weights: np.ndarray, prior_rows: float) -> np.ndarray:
    """Return the shares a >= 0, with sum(a) = 1, that minimise a'Ra + r a'a prior_rows / ESS.

    `predictions` are held out, and have the shape (models, rows) or (models, rows, classes). With e_m the residuals of
    model m, R[m, k] = sum_i w_i e_mi e_ki, so a'Ra is the stack's weighted squared error or Brier score. The second
    term shrinks toward equal shares: r is the best model's risk, and ESS the effective sample size of the weights.
    """
    truth = np.eye(task.n_classes)[task.target.astype(np.intp)] if task.n_classes else task.target
    residuals = (predictions - truth).reshape(len(predictions), len(weights), -1) * np.sqrt(weights)[:, None]
    risks = np.tensordot(residuals, residuals, ([1, 2], [1, 2]))
    best_risk = max(risks.diagonal().min(), 1e-9 * risks.diagonal().max(), 1e-100)  # above 0, even for an exact model
    risks /= best_risk
    shrinkage = min(prior_rows * (weights @ weights) / weights.sum() ** 2, _MOST_SHRINKAGE)
    risks += shrinkage * np.eye(len(risks))

    # But for its scale, the minimiser of a'Ra - 2 sum(a) over a >= 0 is that of a'Ra with sum(a) = 1.
    # With R = LL', the former is the non-negative least squares solution of L'a = inv(L) 1.
    factor = np.linalg.cholesky(risks)
    shares, _ = scipy.optimize.nnls(factor.T, np.linalg.solve(factor, np.ones(len(factor))))
    return shares / shares.sum()
