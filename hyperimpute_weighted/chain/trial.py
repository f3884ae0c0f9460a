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


def best_of(losses: np.ndarray, caution: float) -> int:
    """The row of `losses` with the least risk, or row 0 unless that one wins by `caution` standard errors."""
    risks = losses.mean(axis=1)
    best = int((risks <= risks.min() * (1 + 1e-9) + 1e-20).argmax())  # ties go to the earlier row
    saving = losses[0] - losses[best]
    return best if saving.mean() >= caution * saving.std() / np.sqrt(len(saving)) else 0
