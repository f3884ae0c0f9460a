"""Gradient-boosted trees by XGBoost (Chen and Guestrin, 2016), which splits a category into two sets of levels."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..numerics.boosters import Trees, grow
from ..numerics.matrix import Matrix, as_float32
from ..numerics.subsampling import thin
from ..rules import NOT_NEGATIVE, POSITIVE, argument, at_least
from ..state import saved
from ..weights.odds import Weights
from .base import Learner, Predictor, Task, Tuning

# Heuristics.
_FEWEST_HOLES = 20  # from which trees can learn what a hole in a predictor means
_FASTEST_RATE = 0.3  # to which the learning rate rises when rounds are cut

# Sizes that bound the time.
_MOST_TREES = 1200
_SURROGATE_ROUNDS = 40


@saved("boosted")
@dataclass
class BoostedModel(Trees, Predictor):
    """Fitted trees, in XGBoost's portable format."""

    columns: np.ndarray  # the predictors
    n_classes: int
    sees_holes: bool | np.ndarray  # whether a hole goes in as missing: for all predictors, or for each
    trees: bytes

    def predict(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        return self.scores(_inputs(table, rows, self.columns, self.sees_holes), self.n_classes == 2)

    def importances(self, n_columns: int) -> np.ndarray:
        """Return the share that each of the table's columns has of the gain from all splits."""
        gains = np.zeros(n_columns)
        for name, gain in self.booster.get_score(importance_type="total_gain").items():
            gains[self.columns[int(name.removeprefix("f"))]] = gain
        return gains / (gains.sum() or 1)


@dataclass
class Boosted(Learner):
    """Gradient-boosted trees, under the weighted squared error or log loss."""

    n_estimators: int = argument(150, at_least(1), budget=True)
    learning_rate: float = argument(0.1, POSITIVE, [0.03, 0.05, 0.1, 0.2])
    max_depth: int = argument(6, at_least(1), [2, 3, 4, 6, 8])
    min_child_weight: float = argument(3.0, NOT_NEGATIVE, [1, 3, 10, 30])
    reg_lambda: float = argument(5.0, NOT_NEGATIVE, [1, 5, 25])
    max_bin: int = 128
    most_rows: int = 200_000  # with up to 40 predictors and one tree a round. Fewer are used beyond that
    sees_holes: bool = False  # take the predictors' holes as missing values, in place of their fills

    @property
    def tuning(self) -> Tuning:
        return Tuning(surrogate=self._shortened(_SURROGATE_ROUNDS))

    def fit(self, task: Task, weights: Weights) -> BoostedModel:
        trees_a_round = task.n_classes if task.n_classes > 2 else 1
        most_rows = min(self.most_rows // trees_a_round, 40 * self.most_rows // (len(task.predictors) + 1))
        rows, row_weights = thin(weights.values, max(5000, most_rows), np.random.default_rng(task.seed))

        sees_holes: bool | np.ndarray = self.sees_holes
        if sees_holes and task.joint:  # a hole that the trees have not learned from keeps the joint model's fill
            sees_holes = task.table.holes[:, task.predictors][rows].sum(axis=0) >= _FEWEST_HOLES
        inputs = _inputs(task.table, rows, task.predictors, sees_holes)

        affordable = self._shortened(max(5, _MOST_TREES // trees_a_round))
        trees = grow(inputs, task.target[rows], row_weights, affordable.n_estimators, **affordable._parameters(task))
        return BoostedModel(task.predictors, task.n_classes, sees_holes, trees)

    def _shortened(self, rounds: int) -> "Boosted":
        """Return a learner that makes much the same fit in at most so many rounds, by longer steps."""
        if rounds >= self.n_estimators:
            return self
        rate = min(self.learning_rate * self.n_estimators / rounds, max(self.learning_rate, _FASTEST_RATE))
        return replace(self, n_estimators=rounds, learning_rate=rate)

    def _parameters(self, task: Task) -> dict[str, Any]:
        """Return the settings under XGBoost's names."""
        objective: dict[str, Any] = {"objective": "reg:squarederror"}
        if task.n_classes == 2:
            objective = {"objective": "binary:logistic"}
        elif task.n_classes:
            objective = {"objective": "multi:softprob", "num_class": task.n_classes}

        min_child_weight = min(self.min_child_weight, len(task.table) / 20)
        reg_lambda = self.reg_lambda
        if task.n_classes:  # a row's Hessian under the log loss is at most a quarter of that under squared error
            min_child_weight /= 6
            reg_lambda /= 4

        n_predictors = len(task.predictors)
        return {
            **objective,
            "feature_types": ["c" if levels else "q" for levels in task.table.layout.levels[task.predictors]] or ["q"],
            "learning_rate": self.learning_rate,
            "max_depth": self.max_depth,
            "min_child_weight": min_child_weight,
            "reg_lambda": reg_lambda,
            "colsample_bynode": min(0.7, 5 / np.sqrt(n_predictors + 1)) if n_predictors > 3 else 1.0,
            "max_bin": self.max_bin,
            "seed": task.seed,
        }


def _inputs(table: Matrix, rows: np.ndarray, columns: np.ndarray, sees_holes: bool | np.ndarray) -> np.ndarray:
    """Return some cells as XGBoost takes them. Rare levels share one code, and a new level is missing."""
    if not len(columns):  # XGBoost needs one feature
        return np.zeros((len(rows), 1), dtype=np.float32)
    part, layout = table.take(rows), table.layout
    cells = as_float32(part.values[:, columns])
    for index in np.flatnonzero(layout.levels[columns]):
        codes = cells[:, index]
        cells[:, index] = np.where(codes < 0, np.nan, np.minimum(codes, layout.widths[columns[index]]))
    cells[part.holes[:, columns] & sees_holes] = np.nan
    return cells
