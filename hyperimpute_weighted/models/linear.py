"""Weighted ridge regression for numbers, and weighted logistic regression for categories."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..numerics.linalg import mean_and_scatter, penalised_solver
from ..numerics.logistic import MultinomialSolver, fit_binary, softmax, with_ones
from ..numerics.matrix import Matrix
from ..numerics.subsampling import mean_one, subsample
from ..numerics.threads import parallel_map
from ..rules import NOT_NEGATIVE, POSITIVE, argument
from ..state import saved
from ..weights.odds import Weights
from .base import MIN_VARIANCE, HeldOut, Learner, Predictor, Task, Tuning, rows_and_folds
from .patternwise import fit_patternwise, out_of_fold_patternwise

_PAPERS_GAMMAS = tuple(round(0.1 * step, 1) for step in range(11))  # the grid of Shannon, Liu and Reluga
_SEARCHED_STRENGTHS = [0.01, 0.1, 1.0, 10.0, 100.0]

# The search for a logistic regression's C. These are heuristics.
_LEAST_C, _GREATEST_C = 1e-3, 200.0
_C_FACTOR = 6.0  # between two values that are tried
_LEAST_GAIN = 0.002  # the share of the risk that a further value must remove
_ONE_FOLD_ABOVE = 300_000  # cells of a design, or a third as many probabilities, for one fold to compare the values


@saved("linear")
@dataclass
class LinearModel(Predictor):
    """The prediction `design @ coef + intercept`, through a softmax if `coef` has a column for each class."""

    coef: np.ndarray
    intercept: np.ndarray

    def predict(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        linear_predictor = table.project(self.coef, rows) + self.intercept
        return linear_predictor if self.coef.ndim == 1 else softmax(linear_predictor)


def solve_ridge(gram: np.ndarray, features: np.ndarray, target: int | np.ndarray, penalty: float) -> LinearModel:
    """Regress one or more `target` features of a design on its `features`, given `Matrix.gram`.

    With S the weighted scatter matrix and m the weighted means, b = inv(S_xx + penalty I) S_xy. The intercept,
    m_y - m_x'b, is not penalised.
    """
    means, scatter = mean_and_scatter(gram)
    # The last factor allows for the rounding in a variance that is a difference of two large sums.
    least_scatter = MIN_VARIANCE * gram[-1, -1] * np.maximum(1, means[features] ** 2)
    features = features[scatter[features, features] >= least_scatter]
    coef = np.zeros((len(means), *np.shape(target)))
    if len(features):
        solve = penalised_solver(scatter[features][:, features], penalty, jitter=0)
        coef[features] = solve(scatter[:, target][features])
    return LinearModel(coef, np.asarray(means[target] - means @ coef))


@dataclass
class Ridge(Learner):
    """Ridge regression on standardised predictors, which minimises `sum(w * (y - fit)^2) + alpha * |coef|^2`.

    Inside an imputer it is one regression for each pattern of holes, and cross-validation chooses the penalty.
    """

    alpha: float = argument(1.0, POSITIVE, _SEARCHED_STRENGTHS)

    fits_from_gram = True
    tuning = Tuning(
        _PAPERS_GAMMAS, folds=5, is_linear=True, one_standard_error_rule=False, coarse_gammas=_PAPERS_GAMMAS[::2]
    )

    def fit(self, task: Task, weights: Weights) -> Predictor:
        if task.joint:
            return fit_patternwise(task, weights)
        return self.fit_from_gram(task, task.table.gram(weights.values))

    def fit_from_gram(self, task: Task, gram: np.ndarray) -> LinearModel:
        return solve_ridge(gram, task.features, task.table.layout.starts[task.column], self.alpha)

    def out_of_fold(self, task: Task, weightings: np.ndarray, folds: np.ndarray) -> np.ndarray:
        """A fold's training Gram matrix is that of all rows less the fold's, so each row is summed only once."""
        if task.joint:
            return out_of_fold_patternwise(task, weightings, folds)
        n_rows = len(folds)
        fold_rows = [np.flatnonzero(folds == fold) for fold in range(folds.max() + 1)]
        fold_tables = [task.table.take(rows) for rows in fold_rows]
        predictions = np.empty(weightings.shape)

        def cross_validate(weighting: int) -> None:
            weights = weightings[weighting]
            grams = [table.gram(weights[rows]) for table, rows in zip(fold_tables, fold_rows, strict=True)]
            total = sum(grams)
            for table, rows, gram in zip(fold_tables, fold_rows, grams, strict=True):
                training = total - gram
                if training[-1, -1] < 1e-6 * n_rows:  # the fold has nearly all the weight, so the difference is noise
                    training = sum(other for other in grams if other is not gram)
                to_mean_one = (n_rows - len(rows)) / training[-1, -1]
                model = self.fit_from_gram(task, training * to_mean_one)
                predictions[weighting, rows] = table.project(model.coef) + model.intercept

        parallel_map(cross_validate, range(len(weightings)), worthwhile=n_rows * len(task.features) > 300_000)
        return predictions


class _WarmStart(NamedTuple):
    """The last solution of a logistic regression, which serves as long as its features stay the same."""

    features: np.ndarray
    solution: Any  # the coefficients for two classes, and the solver for more


@dataclass
class Logistic(Learner):
    """Logistic regression, which minimises `C * sum(w * log loss) + |coef|^2 / 2` on at most 100,000 rows.

    Inside an imputer, cross-validation starts at the given C and moves on for as long as that lowers the risk.
    """

    C: float = argument(1.0, POSITIVE, _SEARCHED_STRENGTHS)
    tol: float = argument(1e-4, NOT_NEGATIVE)  # the gain in mean log likelihood below which a step is the last
    # Warm starts for the next sweep: the C that was chosen, and each fold's solution, with None for the final fit's.
    # A fold must not start from another's solution, which has seen its held-out rows.
    _last_c: float | None = field(default=None, init=False, repr=False)
    _starts: dict[int | None, _WarmStart] = field(default_factory=dict, init=False, repr=False)

    tuning = Tuning(_PAPERS_GAMMAS, is_linear=True, one_standard_error_rule=False, coarse_gammas=_PAPERS_GAMMAS[::5])

    def fit(self, task: Task, weights: Weights) -> Predictor:
        held_out = None
        if task.joint and np.count_nonzero(weights.values) > 1:
            self._last_c, held_out = self._choose_c(task, weights)

        most_rows = max(10_000, min(100_000, 2_000_000 // task.n_classes, 10_000_000 // (len(task.features) + 1)))
        rows = subsample(np.flatnonzero(weights.values), most_rows, np.random.default_rng(task.seed))
        row_weights = mean_one(weights.values[rows])
        features, design = task.varying(rows, row_weights)
        design = with_ones(design, _float_type(task))
        solution = self._solve(task, features, design, task.target[rows], row_weights, self._last_c or self.C, None)

        coef = np.zeros((task.table.layout.width, task.n_classes))
        coef[features] = solution[:-1]
        model = LinearModel(coef, solution[-1].astype(float))
        model.held_out = held_out
        return model

    def out_of_fold(self, task: Task, weightings: np.ndarray, folds: np.ndarray) -> np.ndarray:
        predict = self._fold_predictor(task, weightings, folds)
        return predict(range(folds.max() + 1), self._last_c or self.C)

    def _choose_c(self, task: Task, weights: Weights) -> tuple[float, HeldOut]:
        """Return the C with the least importance-weighted Brier score, and the held-out predictions under it.

        The search goes toward stronger penalties, or toward weaker ones if its first step gains nothing.
        """
        most_rows = int(np.clip(50_000 // task.n_classes, 1500, 5000))
        rows, folds = rows_and_folds(task, weights, most_rows, self.tuning.folds)
        sample = task.take(rows)
        n_folds = folds.max() + 1
        n_searched = 1 if len(rows) * max(len(task.features), 3 * task.n_classes) > _ONE_FOLD_ABOVE else n_folds
        scoring_weights = weights.at(1.0)[rows] * (folds < n_searched)
        predict = self._fold_predictor(sample, weights.values[None, rows], folds)
        predictions: dict[float, np.ndarray] = {}

        def risk_at(c: float) -> float:
            predictions[c] = predict(range(n_searched), c)[0]
            return float(sample.losses(predictions[c]) @ scoring_weights)

        self._starts.clear()  # they were fitted on other folds
        best_c = first_c = self._last_c or self.C
        least_risk = risk_at(first_c)
        for factor in (1 / _C_FACTOR, _C_FACTOR):
            while _LEAST_C < best_c * factor < _GREATEST_C:
                risk = risk_at(best_c * factor)
                if not risk < (1 - _LEAST_GAIN) * least_risk:
                    break
                best_c, least_risk = best_c * factor, risk
            if best_c != first_c:
                break
        in_other_folds = predict(range(n_searched, n_folds), best_c)[0]
        self._starts.clear()
        return best_c, HeldOut(rows, predictions[best_c] + in_other_folds)

    def _fold_predictor(
        self, task: Task, weightings: np.ndarray, folds: np.ndarray
    ) -> Callable[[range, float], np.ndarray]:
        """Return a function of some folds and a C, which gives those folds' held-out predictions and 0 elsewhere."""
        features, design = task.varying(np.arange(len(folds)), weightings[0])
        design = with_ones(design, _float_type(task))

        def predict(chosen_folds: range, c: float) -> np.ndarray:
            predictions = task.empty_predictions(weightings.shape)

            def cross_validate(fold: int) -> None:
                trains = folds != fold
                training_design, held_design = design[trains], design[~trains]
                codes = task.target[trains]
                for index, weights in enumerate(weightings):
                    coef = self._solve(task, features, training_design, codes, mean_one(weights[trains]), c, fold)
                    predictions[index, ~trains] = softmax(held_design @ coef)

            parallel_map(cross_validate, chosen_folds, worthwhile=design.size * task.n_classes > 200_000)
            return predictions

        return predict

    def _solve(
        self,
        task: Task,
        features: np.ndarray,
        design: np.ndarray,
        codes: np.ndarray,
        weights: np.ndarray,
        c: float,
        fold: int | None,
    ) -> np.ndarray:
        """Return the coefficients, as the design's columns x classes, and keep them as the fold's warm start."""
        tol = self.tol * len(codes) * (1 if fold is None else 5)  # a fold's fit only has to rank the candidates
        last = self._starts.get(fold)
        solution = last.solution if last and np.array_equal(last.features, features) else None
        if task.n_classes == 2:
            solution = fit_binary(design, codes, weights, 1 / c, solution, tol)
            coef = np.column_stack([np.zeros(len(solution)), solution])
        else:
            if solution is None or solution.penalty != 1 / c:
                solution = MultinomialSolver(task.n_classes, 1 / c, solution and solution.coef)
            coef = solution.fit(design, codes.astype(np.intp), weights, tol)
        self._starts[fold] = _WarmStart(features, solution)
        return coef


def _float_type(task: Task) -> type:
    """Return the precision in which the task's solver works."""
    return np.float64 if task.n_classes == 2 else np.float32
