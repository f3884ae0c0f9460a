"""Ridge regression from a weighted Gram matrix, and logistic regression for categories."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..numerics.linalg import mean_and_scatter
from ..numerics.logistic import Multinomial, fit_binary, softmax, with_ones
from ..numerics.matrix import Matrix
from ..numerics.subsampling import mean_one, subsample
from ..numerics.threads import parallel_map
from ..rules import NOT_NEGATIVE, POSITIVE, argument
from ..state import saved
from ..weights.odds import Weights
from .base import MIN_VARIANCE, HeldOut, Learner, Predictor, Task, Tuning, own_trial
from .patternwise import Patternwise

_FINE_GRID = tuple(round(0.1 * step, 1) for step in range(11))
_STRENGTHS = [0.01, 0.1, 1.0, 10.0, 100.0]
_STRONGEST, _WEAKEST, _STRIDE = 1e-3, 200.0, 6.0  # values of C, and the factor between two that are tried
_LARGE_DESIGN = 300_000  # cells
_WORTH = 0.002  # share of the risk


@saved("linear")
@dataclass
class LinearModel(Predictor):
    """`design @ coef + intercept`, through a softmax when `coef` has a column for each class."""

    coef: np.ndarray
    intercept: np.ndarray

    def predict(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        scores = table.project(self.coef, rows) + self.intercept
        return scores if self.coef.ndim == 1 else softmax(scores)


def solve_ridge(gram: np.ndarray, features: np.ndarray, target: int | np.ndarray, penalty: float) -> LinearModel:
    """The ridge regression of the design's `target` place(s) on its `features`."""
    means, scatter = mean_and_scatter(gram)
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
    """Ridge regression on standardised predictors: minimises `sum(w * (y - fit)^2) + alpha * |coef|^2`.

    Under rehearsed holes it is one regression for each pattern, and cross-validation chooses the penalty.
    """

    alpha: float = argument(1.0, POSITIVE, _STRENGTHS)

    tuning = Tuning(_FINE_GRID, folds=5, is_linear=True, one_standard_error_rule=False, own_gammas=_FINE_GRID[::2])

    def fit(self, task: Task, weights: Weights) -> Predictor:
        if task.joint:
            return Patternwise().fit(task, weights)
        return self.solve(task, task.table.gram(weights.values))

    def solve(self, task: Task, gram: np.ndarray) -> LinearModel:
        return solve_ridge(gram, task.features, task.table.layout.starts[task.column], self.alpha)

    def out_of_fold(self, task: Task, weightings: np.ndarray, folds: np.ndarray) -> np.ndarray:
        if task.joint:
            return Patternwise().out_of_fold(task, weightings, folds)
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
    """Logistic regression: minimises `C * sum(w * log loss) + |coef|^2 / 2`, on a bounded sample of a large table.

    Under rehearsed holes, cross-validation moves C from the given value for as long as that lowers the risk.
    """

    C: float = argument(1.0, POSITIVE, _STRENGTHS)
    tol: float = argument(1e-4, NOT_NEGATIVE)  # gain in mean log likelihood, below which a step is the last
    # What each fold found last. A fold must not start from another's solution, which has seen its held-out rows.
    _starts: dict[int | None, tuple[np.ndarray, Any]] = field(default_factory=dict, init=False, repr=False)

    tuning = Tuning(_FINE_GRID, is_linear=True, one_standard_error_rule=False, own_gammas=_FINE_GRID[::5])

    def fit(self, task: Task, weights: Weights) -> Predictor:
        can_hold_out = np.count_nonzero(weights.values) > 1
        held_out = self._choose_strength(task, weights) if task.joint and can_hold_out else None
        limit = max(10_000, min(100_000, 2_000_000 // task.n_classes, 10_000_000 // (len(task.features) + 1)))
        rows = subsample(np.flatnonzero(weights.values), limit, np.random.default_rng(task.seed))
        shares = mean_one(weights.values[rows])
        features, design = task.varying(rows, shares)
        coef = np.zeros((task.table.layout.width + 1, task.n_classes))
        inputs = with_ones(design, self._precision(task))
        coef[np.append(features, -1)] = self._solve(task, features, inputs, task.target[rows], shares, None)
        model = LinearModel(coef[:-1], coef[-1])
        model.held_out = held_out
        return model

    def _choose_strength(self, task: Task, weights: Weights) -> HeldOut:
        rows, folds = own_trial(task, weights, int(np.clip(50_000 // task.n_classes, 1500, 5000)), self.tuning.folds)
        part, training, scoring = task.take(rows), weights.values[None, rows], weights.at(1.0)[rows]
        # In a large design, one fold is enough to find the strength.
        searched = range(1 if len(rows) * len(task.features) > _LARGE_DESIGN else folds.max() + 1)
        predict, tried = self._folded(part, training, folds), {}

        def risk(strength: float) -> float:
            self.C = strength
            tried[strength] = predict(searched)[0]
            return float(part.losses(tried[strength]) @ (scoring * (folds < len(searched))))

        self._starts.clear()  # they were fitted on other folds
        best = first = self.C
        least = risk(first)
        for factor in (1 / _STRIDE, _STRIDE):
            while _WEAKEST > best * factor > _STRONGEST and (found := risk(best * factor)) < (1 - _WORTH) * least:
                best, least = best * factor, found
            if best != first:
                break
        self.C = best
        predictions = tried[best] + predict(range(len(searched), folds.max() + 1))[0]
        self._starts.clear()
        return HeldOut(rows, predictions)

    def out_of_fold(self, task: Task, weightings: np.ndarray, folds: np.ndarray) -> np.ndarray:
        return self._folded(task, weightings, folds)(range(folds.max() + 1))

    def _folded(self, task: Task, weightings: np.ndarray, folds: np.ndarray) -> Callable[[range], np.ndarray]:
        """Gives the held-out predictions in some folds, and 0 in the others."""
        features, design = task.varying(np.arange(len(folds)), weightings[0])
        design = with_ones(design, self._precision(task))

        def predict(chosen: range) -> np.ndarray:
            predictions = task.empty_predictions(weightings.shape)

            def cross_validate(fold: int) -> None:
                train = folds != fold
                inputs, codes, held = design[train], task.target[train], design[~train]
                for index, weights in enumerate(weightings):
                    coef = self._solve(task, features, inputs, codes, mean_one(weights[train]), fold)
                    predictions[index, ~train] = softmax(held @ coef)

            parallel_map(cross_validate, chosen, worthwhile=design.size * task.n_classes > 200_000)
            return predictions

        return predict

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
            start = fit_binary(design, codes, weights, 1 / self.C, start, tol)
            coef = np.column_stack([np.zeros(len(start)), start])
        else:
            if start is None or start.penalty != 1 / self.C:
                start = Multinomial(task.n_classes, 1 / self.C, start and start.coef)
            coef = start.fit(design, codes.astype(np.intp), weights, tol)
        self._starts[fold] = features, start
        return coef
