"""Predictions for rows that a fit did not see."""

from dataclasses import replace

import numpy as np

from ..models.base import HeldOut, Learner, Predictor, Task
from ..numerics.subsampling import mean_one, subsample
from ..weights.odds import Weights

_HELD_OUT_ROWS = 10_000


def held_out(task: Task, learner: Learner, model: Predictor, weights: Weights) -> HeldOut:
    """Predictions for a sample of the observed rows, from fits like the model's that did not see them."""
    if model.held_out:
        rows, known = model.held_out
        return HeldOut(rows, model.predict(task.table, rows) if known is None else known)
    rng = np.random.default_rng(task.seed)
    rows = subsample(np.flatnonzero(weights.values), _HELD_OUT_ROWS, rng)
    fresh = replace(learner)  # without its warm starts, which have seen these rows
    if task.joint and len(rows) < len(task.table):  # folds of the sample would make far worse models than this one
        rows, rest = subsample(rows, min(len(rows) // 2, len(task.table) // 5), rng), weights.values.copy()
        rest[rows] = 0
        return HeldOut(rows, fresh.fit(task, Weights(mean_one(rest))).predict(task.table, rows))
    folds = task.table.folds(rows, 10 if learner.tuning.is_linear else 3, rng)
    return HeldOut(rows, fresh.out_of_fold(task.take(rows), mean_one(weights.values[rows])[None], folds)[0])
