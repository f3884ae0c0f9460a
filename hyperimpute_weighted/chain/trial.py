"""Importance-weighted cross-validation on a subsample of a column's observed rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..models.base import Learner, Task
from ..numerics.sampling import mean_one
from ..weights.weighting import tempered


@dataclass
class Trial:
    task: Task
    log_odds: np.ndarray  # clipped
    row_weights: np.ndarray
    folds: np.ndarray

    def weights(self, gamma: float) -> np.ndarray:
        return mean_one(tempered(self.log_odds, gamma) * self.row_weights)

    def losses(self, learner: Learner, gammas: Sequence[float]) -> np.ndarray:
        """Each row's share of the held-out risk, when training with each gamma: gammas x rows, averaging to risks."""
        predictions = learner.out_of_fold(self.task, np.array([self.weights(gamma) for gamma in gammas]), self.folds)
        # Score with the untempered weights: they define the risk on the missing rows, whatever gamma trained the model.
        return self.task.losses(predictions) * self.weights(1.0)

    def constant_risk(self) -> float:
        """The weighted risk of the best constant prediction."""
        task, weights = self.task, self.weights(1.0)
        constant = task.blank((len(weights),))
        if task.n_classes:
            constant += np.bincount(task.target.astype(np.intp), weights, task.n_classes) / weights.sum()
        else:
            constant += np.average(task.target, weights=weights)
        return max(float((task.losses(constant) * weights).mean()), 1e-12)


def best_of(losses: np.ndarray, wary: bool) -> int:
    """The row of `losses` with the least risk. Ties go to the earlier row.

    Weights add variance to a flexible model, so a `wary` choice is the earliest row that beats the first one and is
    within a standard error of the best.
    """
    risks = losses.mean(axis=1)
    best = int((risks <= risks.min() * (1 + 1e-9) + 1e-20).argmax())
    if not wary or best == 0:
        return best
    errors = (losses - losses[best]).std(axis=1) / np.sqrt(losses.shape[1])
    return int(((risks < risks[0]) & (risks <= risks[best] + errors)).argmax())
