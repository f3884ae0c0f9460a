"""Predictions for training rows from fits that did not see them. Their residuals are as large as a missing row's."""

from dataclasses import replace

import numpy as np

from ..models.base import HeldOut, Learner, Predictor, Task
from ..numerics.subsampling import mean_one, subsample
from ..weights.odds import Weights

# Sizes that bound the time.
_MOST_ROWS = 10_000
_LINEAR_FOLDS, _FLEXIBLE_FOLDS = 10, 3


def held_out(task: Task, learner: Learner, model: Predictor, weights: Weights) -> HeldOut:
    """Return held-out predictions for a sample of the training rows: the fit's own, or else by cross-validation."""
    if model.held_out:
        rows, predictions = model.held_out
        return HeldOut(rows, model.predict(task.table, rows) if predictions is None else predictions)

    rng = np.random.default_rng(task.seed)
    rows = subsample(np.flatnonzero(weights.values), _MOST_ROWS, rng)
    fresh = replace(learner)  # without its warm starts, which have seen these rows
    if task.joint and len(rows) < len(task.table):
        # Folds of the sample would make far worse models than this one, so one fit takes all the other rows.
        rows = subsample(rows, min(len(rows) // 2, len(task.table) // 5), rng)
        other_rows = weights.values.copy()
        other_rows[rows] = 0
        return HeldOut(rows, fresh.fit(task, Weights(mean_one(other_rows))).predict(task.table, rows))
    folds = task.table.folds(rows, _LINEAR_FOLDS if learner.tuning.is_linear else _FLEXIBLE_FOLDS, rng)
    return HeldOut(rows, fresh.out_of_fold(task.take(rows), mean_one(weights.values[rows])[None], folds)[0])
