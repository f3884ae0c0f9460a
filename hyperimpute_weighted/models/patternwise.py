"""Ridge regression on just the cells that a row has, for every pattern at once, from one weighted covariance."""

from dataclasses import dataclass

import numpy as np

from ..numerics.completed import Completed
from ..numerics.conditioning import conditionals, grouped
from ..numerics.linalg import SCATTER_JITTER, mean_and_scatter, penalised_cholesky, solve_cholesky
from ..numerics.matrix import Matrix
from ..numerics.subsampling import slices
from ..numerics.threads import parallel_map
from ..state import saved
from ..weights.odds import Weights
from .base import HeldOut, Predictor, Task, own_trial
from .joint_mean import JointMean

_PARTNERS = 40  # features. Holes in any others keep the joint model's fills, so that a wide table's model stays small
_TRIAL_ROWS = 10_000
_GRAM_CELLS = 1 << 22
_NEGLIGIBLE = 0.01  # a penalty, as a share of the rows
_WORTH_A_PENALTY = 5e-4  # share of the risk, so that noise does not choose among penalties that hardly differ
_ROWS_A_FEATURE = 100
_WIDE = 100  # features
_EXPLAINED = 0.8  # of the variance, at most, is left
_HOLES_A_ROW = 2.0  # below which the systems are small, and cheap to solve for each column


@saved("patternwise")
@dataclass
class PatternwiseModel(Predictor):
    """The rows of a precision matrix that belong to the column, which comes first, and to its partners."""

    features: np.ndarray
    places: np.ndarray  # among the features
    penalty: float
    precision: np.ndarray  # features x places
    pulls: np.ndarray  # mean @ precision

    def predict(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        return _predictions([self], table, rows)[0]

    def refitted(self, gram: np.ndarray, penalty: float | None = None) -> "PatternwiseModel":
        """From the expected Gram matrix of the features, under weights of mean 1."""
        penalty, (mean, scatter) = penalty or self.penalty, mean_and_scatter(gram)
        own = np.zeros((len(mean), len(self.places)))
        own[self.places, np.arange(len(self.places))] = 1
        precision = solve_cholesky(penalised_cholesky(scatter, penalty, SCATTER_JITTER), own)
        return PatternwiseModel(self.features, self.places, penalty, precision, mean @ precision)


def _predictions(models: list[PatternwiseModel], table: Matrix, rows: np.ndarray) -> np.ndarray:
    """Models x rows, for models of one column."""
    first = models[0]
    holes = table.holes.T[table.layout.column_of_feature[first.features[first.places]]].take(rows, axis=1).T
    holes[:, 0] = True
    open_ = np.flatnonzero(holes.any(axis=0))
    design = table.design(rows, None if len(first.features) == table.layout.width else first.features)
    precisions = np.stack([model.precision[:, open_] for model in models], axis=-1)
    slopes = (design @ precisions.reshape(len(precisions), -1)).reshape(len(rows), len(open_), -1)
    slopes -= np.stack([model.pulls[open_] for model in models], axis=-1)
    predictions = np.repeat(design[:, first.places[0], None], len(models), axis=1)
    for found in conditionals(grouped(holes[:, open_], len(models)), precisions[first.places[open_]], slopes):
        predictions[found.rows] -= found.moves[0]
    return predictions.T


class Patternwise:
    """Fits on all that a row really has, and cross-validates on what the rehearsal left of it."""

    def fit(self, task: Task, weights: Weights) -> Predictor:
        if weights.weighting is None and task.purpose == "fill" and _joint_will_do(task):
            joint_mean = JointMean(0)
            joint_mean.held_out = HeldOut(np.arange(len(task.table)))
            return joint_mean
        rows, folds = own_trial(task, weights, _TRIAL_ROWS, 5 if len(task.features) < _WIDE else 3)
        part = task if len(rows) == len(task.table) else task.take(rows)
        model, predictions = self.cross_fit(part, weights.values[rows], folds, weights.at(1.0)[rows])
        if len(rows) < np.count_nonzero(weights.values):
            model = model.refitted(_grams(task, np.arange(len(task.table)), weights.values[None])[0])
        model.held_out = HeldOut(rows, predictions)
        return model

    def cross_fit(
        self, task: Task, weights: np.ndarray, folds: np.ndarray, importance: np.ndarray | None = None
    ) -> tuple[PatternwiseModel, np.ndarray]:
        """The model with the penalty of least held-out risk, and its held-out predictions.

        Powers of ten are tried first, and then the half steps beside the best of them.
        """
        trial = _Folds(task, weights[None], folds)
        tried: dict[float, np.ndarray] = {}
        scoring = (weights if importance is None else importance) * (folds >= 0)

        def best_after(powers: np.ndarray) -> float:
            tried.update(zip(powers.tolist(), trial.predictions(10.0**powers), strict=True))
            risks = task.losses(np.array(list(tried.values()))) @ scoring
            risks[0] *= 1 - _WORTH_A_PENALTY
            return list(tried)[(risks / max(risks.max(), 1e-300)).round(9).argmin()]

        best = best_after(np.arange(-2.0, np.log10(len(folds)) + 2))
        if 10**best > _NEGLIGIBLE * len(folds):
            best = best_after(best + np.array([-0.5, 0.5]))
        return trial.blank.refitted(trial.grams[:, 0].sum(axis=0), 10.0**best), tried[best]

    def out_of_fold(self, task: Task, weightings: np.ndarray, folds: np.ndarray) -> np.ndarray:
        """Under the joint model's penalty."""
        assert task.joint is not None
        penalties = np.array([task.joint.penalty])
        pieces = slices(len(weightings), max(1, _GRAM_CELLS // len(task.joint.features) ** 2))
        return np.vstack([_Folds(task, weightings[piece], folds).predictions(penalties) for piece in pieces])


def _joint_will_do(task: Task) -> bool:
    """Without weights, a large table's own regressions would be nearly the joint Gaussian's, at far more cost."""
    joint, table = task.joint, task.table
    assert joint is not None and isinstance(table, Completed) and table.unmasked is not None
    if (
        task.column in table.unmasked.structurally_missing
    ):  # the Gaussian has also learned from the rows where it does not apply
        return False
    if joint.mixtures or table.unmasked.holes.sum() <= len(table) * _HOLES_A_ROW:
        return False
    if len(joint.features) > _WIDE:  # unless the column needs a stronger penalty than the rest, and so gains little
        return bool(task.losses(table.joint_mean[:, 0]).mean() < _EXPLAINED * task.target.var())
    return len(table) >= _ROWS_A_FEATURE * len(joint.features) and joint.penalty < _NEGLIGIBLE * len(table)


def _grams(task: Task, rows: np.ndarray, weightings: np.ndarray) -> np.ndarray:
    assert task.joint is not None and isinstance(task.table, Completed) and task.table.unmasked is not None
    holed, gaussian = task.joint.incomplete_design(task.table.unmasked.take(rows)), task.joint.gaussian
    return (gaussian.grams_by_band if len(weightings) > 2 else gaussian.grams)(holed, weightings[:, rows])


class _Folds:
    """Each fold's Gram matrix under each weighting. Rows of fold -1 are never held out."""

    def __init__(self, task: Task, weightings: np.ndarray, folds: np.ndarray) -> None:
        self._table, self._labels, self.blank = task.table, np.unique(folds), _blank(task)
        self._held = [np.flatnonzero(folds == label) for label in self._labels]
        self._large = task.table.values.size > 30_000
        found = parallel_map(lambda rows: _grams(task, rows, weightings), self._held, worthwhile=self._large)
        self.grams = np.array(found)

    def predictions(self, penalties: np.ndarray) -> np.ndarray:
        """Under each weighting with each penalty."""
        predictions = np.zeros((self.grams.shape[1] * len(penalties), len(self._table)))

        def predict(index: int) -> None:
            held, trained = self._held[index], np.delete(self.grams, index, axis=0).sum(axis=0)
            trained = trained * ((len(self._table) - len(held)) / trained[:, -1:, -1:])
            models = [self.blank.refitted(gram, penalty) for gram in trained for penalty in penalties]
            predictions[:, held] = _predictions(models, self._table, held)

        parallel_map(predict, np.flatnonzero(self._labels >= 0).tolist(), worthwhile=self._large)
        return predictions


def _blank(task: Task) -> PatternwiseModel:
    """With its partners chosen: in a wide table, the features whose holes here cost the column most."""
    joint, layout = task.joint, task.table.layout
    assert joint is not None
    target, precision = int(np.searchsorted(joint.features, layout.starts[task.column])), joint.gaussian.precision
    others = np.delete(np.arange(len(joint.features)), target)
    if len(others) >= _PARTNERS:
        costs = task.table.holes.mean(axis=0)[layout.column_of_feature[joint.features]] * precision[target] ** 2
        costs = (costs / precision.diagonal())[others]
        others = others[np.argsort(-costs, kind="stable")[: min(_PARTNERS // 2, np.count_nonzero(costs))]]
    return PatternwiseModel(joint.features, np.append(target, others), joint.penalty, np.empty(0), np.empty(0))
