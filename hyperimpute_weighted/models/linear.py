"""Ridge regression from a weighted Gram matrix, and logistic regression for categories."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..numerics.logistic import Multinomial, fit_binary, softmax, with_ones
from ..numerics.matrix import Matrix
from ..numerics.sampling import mean_one, subsample
from ..numerics.threads import parallel_map
from ..state import saved
from .base import MIN_VARIANCE, Learner, Predictor, Task

_FINE_GRID = tuple(round(0.1 * step, 1) for step in range(11))


@saved("linear")
@dataclass
class LinearModel:
    """`design @ coef + intercept`, through a softmax when `coef` has a column for each class."""

    coef: np.ndarray
    intercept: np.ndarray

    def predict(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        scores = table.project(self.coef, rows) + self.intercept
        return scores if self.coef.ndim == 1 else softmax(scores)


def centred(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weighted means and the scatter about them, from `Matrix.gram`."""
    means = gram[-1, :-1] / gram[-1, -1]
    return means, gram[:-1, :-1] - np.outer(means, gram[-1, :-1])


def solve_ridge(gram: np.ndarray, features: np.ndarray, target: int | np.ndarray, penalty: float) -> LinearModel:
    """The ridge regression of the design's `target` place(s) on its `features`."""
    means, scatter = centred(gram)
    # The second factor allows for the rounding in a variance that is a difference of two large sums.
    floor = MIN_VARIANCE * gram[-1, -1] * np.maximum(1, means[features] ** 2)
    features = features[scatter[features, features] >= floor]
    coef = np.zeros((len(means), *np.shape(target)))
    if len(features):
        system = scatter[features][:, features]
        system.flat[:: len(features) + 1] += penalty
        factor = cho_factor(system, overwrite_a=True, check_finite=False)
        coef[features] = cho_solve(factor, scatter[:, target][features], check_finite=False)
    return LinearModel(coef, np.asarray(means[target] - means @ coef))


@dataclass
class Ridge(Learner):
    """Minimises `sum(w * (y - fit)^2) + penalty * |coef|^2` over all rows."""

    penalty: float = 1.0

    gamma_grid = _FINE_GRID
    n_folds = 5
    rigid = True
    wary = False

    def fit(self, task: Task, weights: np.ndarray) -> Predictor:
        return self.solve(task, task.table.gram(weights))

    def solve(self, task: Task, gram: np.ndarray) -> LinearModel:
        return solve_ridge(gram, task.features, task.table.layout.starts[task.column], self.penalty)

    def trial_rows(self, task: Task) -> int:
        return 10_000

    def out_of_fold(self, task: Task, weightings: np.ndarray, folds: np.ndarray) -> np.ndarray:
        held = [np.flatnonzero(folds == fold) for fold in range(folds.max() + 1)]
        parts = [task.table.take(rows) for rows in held]
        predictions = np.empty(weightings.shape)

        def cross_validate(index: int) -> None:
            grams = [part.gram(weightings[index, rows]) for part, rows in zip(parts, held, strict=True)]
            total = sum(grams)
            for part, rows, gram in zip(parts, held, grams, strict=True):
                train = total - gram
                if train[-1, -1] < 1e-6 * len(folds):  # one fold has nearly all the weight, and the difference is noise
                    train = sum(other for other in grams if other is not gram)
                model = self.solve(task, train * ((len(folds) - len(rows)) / train[-1, -1]))
                predictions[index, rows] = part.project(model.coef) + model.intercept

        parallel_map(cross_validate, range(len(weightings)), worthwhile=len(folds) * len(task.features) > 300_000)
        return predictions


@dataclass
class Logistic(Learner):
    """Minimises `sum(w * log loss) + penalty / 2 * |coef|^2`, on a bounded sample of a large table."""

    penalty: float = 1.0
    tol: float = 1e-4  # gain in mean log likelihood, below which a step is the last
    # What each fold found last. A fold must not start from another's solution, which has seen its held-out rows.
    _starts: dict[int | None, tuple[np.ndarray, Any]] = field(default_factory=dict, init=False, repr=False)

    gamma_grid = _FINE_GRID
    rigid = True
    wary = False
    keeps_tuning = False

    def fit(self, task: Task, weights: np.ndarray) -> Predictor:
        limit = max(10_000, min(100_000, 2_000_000 // task.n_classes, 10_000_000 // (len(task.features) + 1)))
        rows = subsample(np.flatnonzero(weights), limit, np.random.default_rng(task.seed))
        weights = mean_one(weights[rows])
        features, design = task.varying(rows, weights)
        coef = np.zeros((task.table.layout.width + 1, task.n_classes))
        inputs = with_ones(design, self._precision(task))
        coef[np.append(features, -1)] = self._solve(task, features, inputs, task.target[rows], weights, None)
        return LinearModel(coef[:-1], coef[-1])

    def trial_rows(self, task: Task) -> int:
        return max(1500, min(10_000, 50_000 // task.n_classes))

    def out_of_fold(self, task: Task, weightings: np.ndarray, folds: np.ndarray) -> np.ndarray:
        features, design = task.varying(np.arange(len(folds)), weightings[0])
        design = with_ones(design, self._precision(task))
        predictions = np.empty((*weightings.shape, task.n_classes))

        def cross_validate(fold: int) -> None:
            train = folds != fold
            inputs, codes, held = design[train], task.target[train], design[~train]
            for index, weights in enumerate(weightings):
                coef = self._solve(task, features, inputs, codes, mean_one(weights[train]), fold)
                predictions[index, ~train] = softmax(held @ coef)

        parallel_map(cross_validate, range(folds.max() + 1), worthwhile=design.size * task.n_classes > 200_000)
        return predictions

    @staticmethod
    def _precision(task: Task) -> type:
        return np.float64 if task.n_classes == 2 else np.float32

    def _solve(
        self,
        task: Task,
        features: np.ndarray,
        design: np.ndarray,
        codes: np.ndarray,
        weights: np.ndarray,
        fold: int | None,
    ) -> np.ndarray:
        """The design's columns x classes."""
        tol = self.tol * len(codes) * (1 if fold is None else 5)
        known, start = self._starts.get(fold, (None, None))
        if known is None or not np.array_equal(known, features):
            start = None
        if task.n_classes == 2:
            start = fit_binary(design, codes, weights, self.penalty, start, tol)
            coef = np.column_stack([np.zeros(len(start)), start])
        else:
            start = start or Multinomial(task.n_classes, self.penalty)
            coef = start.fit(design, codes.astype(np.intp), weights, tol)
        self._starts[fold] = features, start
        return coef
