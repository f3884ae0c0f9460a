"""Importance-weighted cross-validation (Sugiyama, Krauledat and Mueller, 2007) on a column's observed rows.

The risk on the rows to impute is estimated by mean(w_i L(y_i, f_-i(x_i))). Here w_i is row i's odds of being missing,
L is the squared error or the Brier score, and f_-i is the model that was fitted without row i's fold.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..models.base import Learner, Task
from ..numerics.subsampling import mean_one
from ..weights.odds import Odds
from ..weights.weighting import tempered

# Sample sizes that bound the time. A linear model's falls with the number of classes.
_FLEXIBLE_ROWS = 3000
_LINEAR_ROWS = 1500, 10_000
_LINEAR_ROWS_TIMES_CLASSES = 50_000


@dataclass
class WeightedCrossValidation:
    """A sample of the observed rows, with their odds and their folds."""

    task: Task
    log_odds: np.ndarray  # clipped
    row_weights: np.ndarray
    folds: np.ndarray

    @classmethod
    def of(cls, task: Task, odds: Odds, n_rows: int, n_folds: int) -> "WeightedCrossValidation":
        """Take the same rows and folds in every sweep: redrawing them would keep the fills from settling."""
        split = odds.split
        rows = split.observed(n_rows)
        row_weights = np.ones(len(rows)) if split.row_weights is None else split.row_weights[rows]
        folds = task.table.folds(rows, n_folds, split.rng(0))
        return cls(task.take(rows), odds.clipped(rows), row_weights, folds)

    @classmethod
    def suited_to(cls, learner: Learner, task: Task, odds: Odds) -> "WeightedCrossValidation":
        """Take as many rows as the learner, or its surrogate, can afford."""
        tuning = (learner.tuning.surrogate or learner).tuning
        n_rows = _FLEXIBLE_ROWS
        if tuning.is_linear:
            n_rows = int(np.clip(_LINEAR_ROWS_TIMES_CLASSES // max(task.n_classes, 1), *_LINEAR_ROWS))
        return cls.of(task, odds, n_rows, tuning.folds)

    def weights(self, gamma: float) -> np.ndarray:
        """Return odds^gamma times the row weights, with a mean of 1."""
        return mean_one(tempered(self.log_odds, gamma) * self.row_weights)

    def losses(self, learner: Learner, gammas: Sequence[float]) -> np.ndarray:
        """Return the weighted held-out losses of training with each gamma, as gammas x rows. Their means are risks."""
        weightings = np.array([self.weights(gamma) for gamma in gammas])
        predictions = (learner.tuning.surrogate or learner).out_of_fold(self.task, weightings, self.folds)
        # Score with the untempered weights: they define the risk on the rows to impute, whatever trained the model.
        return self.task.losses(predictions) * self.weights(1.0)

    def constant_risk(self) -> float:
        """Return the weighted risk of the best constant prediction."""
        task, weights = self.task, self.weights(1.0)
        constant = task.empty_predictions((len(weights),))
        if task.n_classes:
            constant += np.bincount(task.target.astype(np.intp), weights, task.n_classes) / weights.sum()
        else:
            constant += np.average(task.target, weights=weights)
        return max(float((task.losses(constant) * weights).mean()), 1e-12)


def best_of(losses: np.ndarray, one_standard_error_rule: bool) -> int:
    """Return the candidate with the least risk, given losses as candidates x rows. A tie goes to the earlier one.

    Weights add variance to a flexible model. So the one-standard-error rule (Breiman, Friedman, Olshen and Stone, 1984)
    takes the earliest candidate that is within a standard error of the best. Here it must also beat the first
    candidate by one, and if none does, the first is taken. The standard errors are those of paired differences.
    """
    risks = losses.mean(axis=1)
    best = int((risks <= risks.min() * (1 + 1e-9) + 1e-20).argmax())
    if not one_standard_error_rule or best == 0:
        return best

    def standard_errors(other: int) -> np.ndarray:
        return (losses - losses[other]).std(axis=1) / np.sqrt(losses.shape[1])

    beats_first = risks < risks[0] - standard_errors(0)
    is_near_best = risks <= risks[best] + standard_errors(best)
    return int((beats_first & is_near_best).argmax())
