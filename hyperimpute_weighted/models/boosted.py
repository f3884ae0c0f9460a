"""Gradient-boosted trees, by XGBoost. It sees arrays only, and splits categories as sets of levels."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..numerics.boosters import Trees, grow
from ..numerics.matrix import Matrix, single
from ..numerics.subsampling import thin
from ..rules import NOT_NEGATIVE, POSITIVE, argument, at_least
from ..state import saved
from ..weights.odds import Weights
from .base import Learner, Predictor, Task, Tuning

_MOST_TREES = 1200  # a round grows a tree for each class
_TRIAL_ROUNDS = 40
_FEWEST_HOLES = 20  # from which trees can learn what a hole in a column means


@saved("boosted")
@dataclass
class BoostedModel(Trees, Predictor):
    columns: np.ndarray
    n_classes: int
    sees_holes: bool | np.ndarray  # for each column
    trees: bytes

    def predict(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        return self.scores(_inputs(table, rows, self.columns, self.sees_holes), self.n_classes == 2)

    def importances(self, n_columns: int) -> np.ndarray:
        """Each of the table's columns' share of the gain from all splits."""
        gains = np.zeros(n_columns)
        for name, gain in self.booster.get_score(importance_type="total_gain").items():
            gains[self.columns[int(name.removeprefix("f"))]] = gain
        return gains / (gains.sum() or 1)


@dataclass
class Boosted(Learner):
    """Gradient-boosted trees, under squared error or the log loss."""

    n_estimators: int = argument(150, at_least(1), budget=True)
    learning_rate: float = argument(0.1, POSITIVE, [0.03, 0.05, 0.1, 0.2])
    max_depth: int = argument(6, at_least(1), [2, 3, 4, 6, 8])
    min_child_weight: float = argument(3.0, NOT_NEGATIVE, [1, 3, 10, 30])
    reg_lambda: float = argument(5.0, NOT_NEGATIVE, [1, 5, 25])
    max_bin: int = 128
    most_rows: int = 200_000
    sees_holes: bool = False  # take the other columns' holes as missing values, in place of their fills

    @property
    def tuning(self) -> Tuning:
        return Tuning(surrogate=self._shortened(_TRIAL_ROUNDS))

    def fit(self, task: Task, weights: Weights) -> BoostedModel:
        per_round = task.n_classes if task.n_classes > 2 else 1
        limit = max(5000, min(self.most_rows // per_round, 40 * self.most_rows // (len(task.predictors) + 1)))
        rows, shares = thin(weights.values, limit, np.random.default_rng(task.seed))
        sees_holes: bool | np.ndarray = self.sees_holes
        if sees_holes and task.joint:  # a hole that they have not learned from keeps the joint model's fill
            sees_holes = task.table.holes[:, task.predictors][rows].sum(axis=0) >= _FEWEST_HOLES
        inputs = _inputs(task.table, rows, task.predictors, sees_holes)
        short = self._shortened(max(5, _MOST_TREES // per_round))
        trees = grow(inputs, task.target[rows], shares, short.n_estimators, **short._settings(task))
        return BoostedModel(task.predictors, task.n_classes, sees_holes, trees)

    def _shortened(self, rounds: int) -> "Boosted":
        """Much the same fit, in fewer and longer steps."""
        if rounds >= self.n_estimators:
            return self
        rate = min(self.learning_rate * self.n_estimators / rounds, max(self.learning_rate, 0.3))
        return replace(self, n_estimators=rounds, learning_rate=rate)

    def _settings(self, task: Task) -> dict[str, Any]:
        objectives: dict[int, dict[str, Any]] = {
            0: {"objective": "reg:squarederror"},
            2: {"objective": "binary:logistic"},
        }
        return {
            **objectives.get(task.n_classes, {"objective": "multi:softprob", "num_class": task.n_classes}),
            "feature_types": ["c" if levels else "q" for levels in task.table.layout.levels[task.predictors]] or ["q"],
            "learning_rate": self.learning_rate,
            "max_depth": self.max_depth,
            # A row's curvature under the log loss is at most a quarter of that under squared error.
            "min_child_weight": min(self.min_child_weight, len(task.table) / 20) / (6 if task.n_classes else 1),
            "reg_lambda": self.reg_lambda / (4 if task.n_classes else 1),
            "colsample_bynode": min(0.7, 5 / np.sqrt(len(task.predictors) + 1)) if len(task.predictors) > 3 else 1.0,
            "max_bin": self.max_bin,
            "seed": task.seed,
        }


def _inputs(table: Matrix, rows: np.ndarray, columns: np.ndarray, sees_holes: bool | np.ndarray) -> np.ndarray:
    if not len(columns):
        return np.zeros((len(rows), 1), dtype=np.float32)
    part, layout = table.take(rows), table.layout
    cells = single(part.values[:, columns])
    for place in np.flatnonzero(layout.levels[columns]):
        codes = cells[:, place]  # rare levels share a code, and a new one is missing
        cells[:, place] = np.where(codes < 0, np.nan, np.minimum(codes, layout.widths[columns[place]]))
    cells[part.holes[:, columns] & sees_holes] = np.nan
    return cells
