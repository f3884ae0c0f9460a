"""The joint model as a member of the blend: what it expects of a column, given the row's other cells."""

from dataclasses import dataclass

import numpy as np

from ..numerics.completed import Completed
from ..numerics.matrix import Matrix
from ..state import saved
from ..weights.odds import Weights
from .base import Learner, Predictor, Task


@saved("guess")
@dataclass
class JointMean(Predictor):
    n_classes: int

    def predict(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        assert isinstance(table, Completed)
        if not self.n_classes:
            return table.joint_mean[rows, 0]
        chances = np.full((len(rows), self.n_classes), 1e-12)
        chances[:, : table.joint_mean.shape[1]] += table.joint_mean[rows]
        return chances / chances.sum(axis=1, keepdims=True)


@dataclass
class JointMeanLearner(Learner):
    """There is nothing left to fit: each training row's guess came from a joint model that never saw the row."""

    def fit(self, task: Task, weights: Weights) -> JointMean:
        return JointMean(task.n_classes)
