"""Gradient-boosted trees, by XGBoost. It sees arrays only, and splits categories as sets of levels."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xgboost

from ..numerics.matrix import Matrix, single
from ..numerics.sampling import thin
from ..numerics.threads import thread_count
from ..state import saved
from .base import Learner, Task

_MOST_TREES = 1200  # a round grows a tree for each class
_TRIAL_ROUNDS = 40


@saved("boosted")
@dataclass
class BoostedModel:
    columns: np.ndarray
    n_classes: int
    sees_holes: bool
    trees: bytes  # XGBoost's portable format

    @cached_property
    def _booster(self) -> Any:
        return xgboost.Booster({"nthread": 1}, model_file=bytearray(self.trees))

    def predict(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        scores = self._booster.inplace_predict(_inputs(table, rows, self.columns, self.sees_holes)).astype(float)
        return np.column_stack([1 - scores, scores]) if self.n_classes == 2 else scores

    def importances(self, n_columns: int) -> np.ndarray:
        """Each of the table's columns' share of the gain from all splits."""
        gains = np.zeros(n_columns)
        for name, gain in self._booster.get_score(importance_type="total_gain").items():
            gains[self.columns[int(name.removeprefix("f"))]] = gain
        return gains / (gains.sum() or 1)


@dataclass
class Boosted(Learner):
    n_rounds: int = 150
    learning_rate: float = 0.1
    max_depth: int = 6
    min_child_weight: float = 3.0
    reg_lambda: float = 5.0
    max_bin: int = 128
    most_rows: int = 200_000
    sees_holes: bool = False  # take the other columns' holes as missing values, in place of their fills

    def fit(self, task: Task, weights: np.ndarray) -> BoostedModel:
        per_round = task.n_classes if task.n_classes > 2 else 1
        limit = max(5000, min(self.most_rows // per_round, 40 * self.most_rows // (len(task.predictors) + 1)))
        rows, weights = thin(weights, limit, np.random.default_rng(task.seed))
        settings = self._shortened(max(5, _MOST_TREES // per_round))._settings(task)
        kinds = ["c" if levels else "q" for levels in task.table.layout.levels[task.predictors]] or ["q"]
        data = xgboost.QuantileDMatrix(
            _inputs(task.table, rows, task.predictors, self.sees_holes),
            task.target[rows],
            weight=weights,
            feature_types=kinds,
            enable_categorical=True,
            max_bin=self.max_bin,
            nthread=settings["nthread"],
        )
        rounds = settings.pop("rounds")
        booster = xgboost.train(settings, data, rounds)
        model = BoostedModel(task.predictors, task.n_classes, self.sees_holes, bytes(booster.save_raw("ubj")))
        booster.set_param({"nthread": 1})
        vars(model)["_booster"] = booster  # saves reading the bytes back
        return model

    def for_trials(self) -> Learner:
        return self._shortened(_TRIAL_ROUNDS)

    def _shortened(self, rounds: int) -> "Boosted":
        """Much the same fit, in fewer and longer steps."""
        if rounds >= self.n_rounds:
            return self
        rate = min(self.learning_rate * self.n_rounds / rounds, max(self.learning_rate, 0.3))
        return replace(self, n_rounds=rounds, learning_rate=rate)

    def _settings(self, task: Task) -> dict[str, Any]:
        objectives: dict[int, dict[str, Any]] = {
            0: {"objective": "reg:squarederror"},
            2: {"objective": "binary:logistic"},
        }
        return {
            **objectives.get(task.n_classes, {"objective": "multi:softprob", "num_class": task.n_classes}),
            "rounds": self.n_rounds,
            "learning_rate": self.learning_rate,
            "max_depth": self.max_depth,
            # A row's curvature under the log loss is at most a quarter of that under squared error.
            "min_child_weight": min(self.min_child_weight, len(task.table) / 20) / (6 if task.n_classes else 1),
            "reg_lambda": self.reg_lambda / (4 if task.n_classes else 1),
            "colsample_bynode": min(0.7, 5 / np.sqrt(len(task.predictors) + 1)) if len(task.predictors) > 3 else 1.0,
            "max_bin": self.max_bin,
            "seed": task.seed,
            "nthread": thread_count(),
        }


def _inputs(table: Matrix, rows: np.ndarray, columns: np.ndarray, sees_holes: bool) -> np.ndarray:
    if not len(columns):
        return np.zeros((len(rows), 1), dtype=np.float32)
    part, layout = table.take(rows), table.layout
    cells = single(part.values[:, columns])
    for place in np.flatnonzero(layout.levels[columns]):
        codes = cells[:, place]  # rare levels share a code, and a new one is missing
        cells[:, place] = np.where(codes < 0, np.nan, np.minimum(codes, layout.widths[columns[place]]))
    if sees_holes:
        cells[part.holes[:, columns]] = np.nan
    return cells
