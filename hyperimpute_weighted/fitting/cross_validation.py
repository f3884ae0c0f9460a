"""Importance-weighted cross-validation on a subsample of a column's observed rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..models.base import Learner, Task
from ..numerics.subsampling import mean_one
from ..weights.odds import Odds
from ..weights.weighting import tempered


@dataclass
class WeightedCrossValidation:
    task: Task
    log_odds: np.ndarray  # clipped
    row_weights: np.ndarray
    folds: np.ndarray

    @classmethod
    def of(cls, task: Task, odds: Odds, n_rows: int, n_folds: int) -> "WeightedCrossValidation":
        """The same rows and folds in every sweep: redrawing them would keep the chain from settling."""
        rows, row_weights = odds.split.observed(n_rows), odds.split.row_weights
        row_weights = np.ones(len(rows)) if row_weights is None else row_weights[rows]
        return cls(task.take(rows), odds.clipped(rows), row_weights, task.table.folds(rows, n_folds, odds.split.rng(0)))

    @classmethod
    def suited_to(cls, learner: Learner, task: Task, odds: Odds) -> "WeightedCrossValidation":
        """On as many rows as the model can afford."""
        tuning = (learner.tuning.surrogate or learner).tuning
        n_rows = int(np.clip(50_000 // max(task.n_classes, 1), 1500, 10_000)) if tuning.is_linear else 3000
        return cls.of(task, odds, n_rows, tuning.folds)

    def weights(self, gamma: float) -> np.ndarray:
        return mean_one(tempered(self.log_odds, gamma) * self.row_weights)

    def losses(self, learner: Learner, gammas: Sequence[float]) -> np.ndarray:
        """Each row's share of the held-out risk, when training with each gamma: gammas x rows, averaging to risks."""
        weightings = np.array([self.weights(gamma) for gamma in gammas])
        predictions = (learner.tuning.surrogate or learner).out_of_fold(self.task, weightings, self.folds)
        # Score with the untempered weights: they define the risk on the missing rows, whatever gamma trained the model.
        return self.task.losses(predictions) * self.weights(1.0)

    def constant_risk(self) -> float:
        """The weighted risk of the best constant prediction."""
        task, weights = self.task, self.weights(1.0)
        constant = task.empty_predictions((len(weights),))
        if task.n_classes:
            constant += np.bincount(task.target.astype(np.intp), weights, task.n_classes) / weights.sum()
        else:
            constant += np.average(task.target, weights=weights)
        return max(float((task.losses(constant) * weights).mean()), 1e-12)


def best_of(losses: np.ndarray, one_standard_error_rule: bool) -> int:
    """The row of `losses` with the least risk. Ties go to the earlier row.

    Weights add variance to a flexible model, so that rule takes the earliest row that beats the first one by a
    standard error, and is within one of the best.
    """
    risks = losses.mean(axis=1)
    best = int((risks <= risks.min() * (1 + 1e-9) + 1e-20).argmax())
    if not one_standard_error_rule or best == 0:
        return best
    to_first, to_best = ((losses - losses[row]).std(axis=1) / np.sqrt(losses.shape[1]) for row in (0, best))
    return int(((risks < risks[0] - to_first) & (risks <= risks[best] + to_best)).argmax())
