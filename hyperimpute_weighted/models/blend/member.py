"""The contract between the blend and one of its members.

To add a member, subclass `Member` in a file of its own, and give it an entry in `members.MEMBERS`. Its `fit` returns
a `Predictor`: a dataclass of arrays and numbers, marked `@saved` with a new tag, whose `predict` takes a table and some
of its rows. `task.table.design(rows, task.features)` gives the predictors, and `task.target` the column. The other
methods' defaults take on every task, fit once for each fold, and average those fits.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from ...numerics.subsampling import mean_one
from ...weights.odds import Weights
from ..base import Learner, Predictor, Task
from .stack import StackedModel

# A flexible model has less bias to trade for the variance that weights add, so it trains with this share of the linear
# member's gamma. A heuristic.
FLEXIBLE_GAMMA_SHARE = 0.35
MOST_FOLDED_ROWS = 12_000  # above this, one held-out part does in place of folds. It trades accuracy for time


class FoldFit(NamedTuple):
    """A fitted model, with predictions for rows that were held out from it or from fits like it."""

    model: Predictor
    rows: np.ndarray
    predictions: np.ndarray
    tuned: Learner | None = None  # the learner with the settings that this fit chose, if `refit` needs those


FoldJob = Callable[[], FoldFit]


@dataclass
class Member(Learner):
    """A learner that can take part in the blend. It is made without arguments, once for each column."""

    gamma_share: ClassVar[float] = FLEXIBLE_GAMMA_SHARE  # it trains with the weights odds^(gamma_share * gamma)

    def supports(self, task: Task) -> bool:
        """Return whether this member takes part in the blend for this task."""
        return True

    def cross_fit(self, task: Task, weights: np.ndarray, folds: np.ndarray) -> list[FoldJob]:
        """Return jobs that between them predict every held-out row. The blend runs all members' jobs side by side.

        `folds` numbers each row's fold from 0. A row with -1 is never held out. The first job must predict fold 0.
        """
        return job_for_each_fold(self, task, weights, folds)

    def refit(self, task: Task, weights: Weights, fits: list[FoldFit]) -> Predictor:
        """Return the member's final model, if its share is large enough to be worth a better one than `average`."""
        return average(fits)


def average(fits: list[FoldFit]) -> StackedModel:
    """Return the mean of the folds' models."""
    return StackedModel.average([fit.model for fit in fits])


def job_for_each_fold(learner: Learner, task: Task, weights: np.ndarray, folds: np.ndarray) -> list[FoldJob]:
    """Return a job for each fold, which fits the learner without that fold and then predicts it."""
    n_folds = folds.max() + 1

    def fit_without(fold: int) -> FoldFit:
        unshared = replace(learner) if n_folds > 1 else learner  # a warm start from another fold has seen this one
        training_weights = Weights(mean_one(weights * (folds != fold)))
        model = unshared.fit(task_for_fold(task, fold), training_weights)
        held = np.flatnonzero(folds == fold)
        return FoldFit(model, held, model.predict(task.table, held))

    return [partial(fit_without, fold) for fold in range(n_folds)]


def task_for_fold(task: Task, fold: int) -> Task:
    """Return the task with the fold's seed. A forest seeds its trees consecutively, so the folds' seeds lie apart."""
    return replace(task, seed=task.seed + 100 * fold)
