"""Ridge regression on just the cells that a row has: a submodel for each pattern of holes, from one covariance.

Take the weighted mean m and scatter S of the rows in which the column is observed, and P = inv(S + penalty I). For a
row with the holes h, of which the column is one, the ridge regression on its other cells predicts

    x[h] - inv(P[h, h]) (P (x - m))[h],

whatever numbers stand in x[h]. The training rows have holes too, so S is its expectation under the joint Gaussian, as
in an E step (Little and Rubin, 2002). It is summed over all that a row really has. The penalty is
cross-validated on what pattern matching has left of the row, since the rows to impute will have no more.
"""

from dataclasses import dataclass

import numpy as np

from ..numerics.completed import Completed
from ..numerics.conditioning import conditionals, group_by_pattern
from ..numerics.linalg import SCATTER_JITTER, mean_and_scatter, penalised_solver
from ..numerics.matrix import Matrix
from ..numerics.subsampling import slices
from ..numerics.threads import parallel_map
from ..state import saved
from ..weights.odds import Weights
from .base import HeldOut, Predictor, Task, rows_and_folds
from .joint.model import JointModel
from .joint_mean import JointMean

# Heuristics for the choice of the penalty.
_NEGLIGIBLE_PENALTY = 0.01  # as a share of the rows
_LEAST_GAIN = 5e-4  # the share of the risk by which a penalty must beat the weakest, so that noise does not choose

# Heuristics for where the joint Gaussian's regressions are as good, and so are taken to save time.
_WIDE = 100  # features
_ROWS_A_FEATURE = 100
_MOST_UNEXPLAINED = 0.8  # as a share of the column's variance
_CHEAP_HOLES_A_ROW = 2.0  # up to which the systems are small, and cheap to solve for each column

# Sizes that bound the time and the memory.
_MOST_EXACT = 40  # features. A wider table is exact for half as many, and its other holes keep the joint model's fills
_TUNING_ROWS = 10_000
_GRAM_CELLS = 1 << 22


@saved("patternwise", exact="places", projected_mean="pulls")
@dataclass
class PatternwiseModel(Predictor):
    """The part of the precision matrix P that predicts one column under any holes among the `exact` features."""

    features: np.ndarray  # of the design
    exact: np.ndarray  # indices among `features`: first the column's, and then those whose holes are conditioned away
    penalty: float
    precision: np.ndarray  # P[:, exact]
    projected_mean: np.ndarray  # m' P[:, exact]

    suits_any_pattern = True
    gram_rows = "observed"

    @classmethod
    def of(cls, gram: np.ndarray, features: np.ndarray, exact: np.ndarray, penalty: float) -> "PatternwiseModel":
        """Fit from the expected Gram matrix of the features, under weights of mean 1."""
        mean, scatter = mean_and_scatter(gram)
        unit_vectors = np.zeros((len(mean), len(exact)))
        unit_vectors[exact, np.arange(len(exact))] = 1
        precision = penalised_solver(scatter, penalty, SCATTER_JITTER)(unit_vectors)
        return cls(features, exact, penalty, precision, mean @ precision)

    def predict(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        return _predict_with_each([self], table, rows)[0]

    def refit_from_gram(self, gram: np.ndarray, joint: JointModel) -> tuple[Predictor, JointModel]:
        return self.of(gram, self.features, self.exact, self.penalty), joint


def _predict_with_each(models: list[PatternwiseModel], table: Matrix, rows: np.ndarray) -> np.ndarray:
    """Return the predictions, as models x rows, of models that share their column and their features."""
    features, exact = models[0].features, models[0].exact
    exact_columns = table.layout.column_of_feature[features[exact]]
    holes = table.holes.T[exact_columns].take(rows, axis=1).T
    holes[:, 0] = True  # the column itself
    incomplete = np.flatnonzero(holes.any(axis=0))

    design = table.design(rows, None if len(features) == table.layout.width else features)
    precisions = np.stack([model.precision[:, incomplete] for model in models], axis=-1)
    gradients = (design @ precisions.reshape(len(precisions), -1)).reshape(len(rows), len(incomplete), -1)
    gradients -= np.stack([model.projected_mean[incomplete] for model in models], axis=-1)  # now P (x - m)

    predictions = np.repeat(design[:, exact[0], None], len(models), axis=1)
    patterns = group_by_pattern(holes[:, incomplete], len(models))
    for conditional in conditionals(patterns, precisions[exact[incomplete]], gradients):
        predictions[conditional.rows] -= conditional.moves[0]
    return predictions.T


def fit_patternwise(task: Task, weights: Weights) -> Predictor:
    """Choose the penalty on a sample of the rows, and fit on all of them."""
    if weights.weighting is None and task.purpose == "fill" and _joint_mean_is_as_good(task):
        joint_mean = JointMean(n_classes=0)
        joint_mean.held_out = HeldOut(np.arange(len(task.table)))
        return joint_mean
    n_folds = 5 if len(task.features) < _WIDE else 3
    rows, folds = rows_and_folds(task, weights, _TUNING_ROWS, n_folds)
    sample = task if len(rows) == len(task.table) else task.take(rows)
    model, predictions = cross_fit_patternwise(sample, weights.values[rows], folds, weights.at(1.0)[rows])
    if len(rows) < np.count_nonzero(weights.values):
        gram = _expected_grams(task, np.arange(len(task.table)), weights.values[None])[0]
        model = PatternwiseModel.of(gram, model.features, model.exact, model.penalty)
    model.held_out = HeldOut(rows, predictions)
    return model


def cross_fit_patternwise(
    task: Task, weights: np.ndarray, folds: np.ndarray, scoring_weights: np.ndarray | None = None
) -> tuple[PatternwiseModel, np.ndarray]:
    """Return the model whose penalty has the least held-out risk, and its held-out predictions.

    Powers of ten are tried first, and then the half powers beside the best of them.
    """
    grams = _FoldGrams(task, weights[None], folds)
    held_weights = (weights if scoring_weights is None else scoring_weights) * (folds >= 0)
    predictions: dict[float, np.ndarray] = {}  # by the penalty's power of ten

    def best_after_trying(powers: np.ndarray) -> float:
        predictions.update(zip(powers.tolist(), grams.held_out_predictions(10.0**powers), strict=True))
        risks = task.losses(np.array(list(predictions.values()))) @ held_weights
        risks[0] *= 1 - _LEAST_GAIN
        relative_risks = (risks / max(risks.max(), 1e-300)).round(9)  # so that rounding errors break no tie
        return list(predictions)[relative_risks.argmin()]

    best_power = best_after_trying(np.arange(-2.0, np.log10(len(folds)) + 2))
    if 10**best_power > _NEGLIGIBLE_PENALTY * len(folds):
        best_power = best_after_trying(best_power + np.array([-0.5, 0.5]))
    return grams.fit_to_all_folds(10.0**best_power), predictions[best_power]


def out_of_fold_patternwise(task: Task, weightings: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """Return the held-out predictions, as weightings x rows, under the joint model's penalty."""
    joint = _joint_of(task)
    penalties = np.array([joint.penalty])
    batches = slices(len(weightings), max(1, _GRAM_CELLS // len(joint.features) ** 2))
    return np.vstack([_FoldGrams(task, weightings[batch], folds).held_out_predictions(penalties) for batch in batches])


class _FoldGrams:
    """Each fold's expected Gram matrix under each weighting. The rows of fold -1 are never held out."""

    def __init__(self, task: Task, weightings: np.ndarray, folds: np.ndarray) -> None:
        self._table = task.table
        self._features, self._exact = _joint_of(task).features, _exact_features(task)
        self._labels = np.unique(folds)
        self._rows = [np.flatnonzero(folds == label) for label in self._labels]
        self._threaded = task.table.values.size > 30_000
        grams = parallel_map(
            lambda rows: _expected_grams(task, rows, weightings), self._rows, worthwhile=self._threaded
        )
        self._grams = np.array(grams)  # folds x weightings x (features + 1) x (features + 1)

    def fit_to_all_folds(self, penalty: float) -> PatternwiseModel:
        """Return the model of all rows under the first weighting."""
        return PatternwiseModel.of(self._grams[:, 0].sum(axis=0), self._features, self._exact, penalty)

    def held_out_predictions(self, penalties: np.ndarray) -> np.ndarray:
        """Return a row of predictions for each weighting with each penalty."""
        n_rows = len(self._table)
        predictions = np.zeros((self._grams.shape[1] * len(penalties), n_rows))

        def predict(fold: int) -> None:
            held = self._rows[fold]
            training_grams = np.delete(self._grams, fold, axis=0).sum(axis=0)
            to_mean_one = (n_rows - len(held)) / training_grams[:, -1:, -1:]
            models = [
                PatternwiseModel.of(gram, self._features, self._exact, penalty)
                for gram in training_grams * to_mean_one
                for penalty in penalties
            ]
            predictions[:, held] = _predict_with_each(models, self._table, held)

        parallel_map(predict, np.flatnonzero(self._labels >= 0).tolist(), worthwhile=self._threaded)
        return predictions


def _expected_grams(task: Task, rows: np.ndarray, weightings: np.ndarray) -> np.ndarray:
    """Return the expected Gram matrix of some rows under each weighting, given all the cells that they really have."""
    joint = _joint_of(task)
    design = joint.incomplete_design(_unmasked(task).take(rows))
    if len(weightings) > 2:
        return joint.gaussian.grams_by_band(design, weightings[:, rows])
    return joint.gaussian.grams(design, weightings[:, rows])


def _exact_features(task: Task) -> np.ndarray:
    """Return `PatternwiseModel.exact`. In a wide table it has the features whose holes cost the column most.

    The cost of feature j to the column y is its share of holes times P[y, j]^2 / P[j, j], the precision that y loses
    without it.
    """
    joint, layout = _joint_of(task), task.table.layout
    target = int(np.searchsorted(joint.features, layout.starts[task.column]))
    others = np.delete(np.arange(len(joint.features)), target)
    if len(others) >= _MOST_EXACT:
        precision = joint.gaussian.precision
        missing_shares = task.table.holes.mean(axis=0)[layout.column_of_feature[joint.features]]
        costs = (missing_shares * precision[target] ** 2 / precision.diagonal())[others]
        n_kept = min(_MOST_EXACT // 2, np.count_nonzero(costs))
        others = others[np.argsort(-costs, kind="stable")[:n_kept]]
    return np.append(target, others)


def _joint_mean_is_as_good(task: Task) -> bool:
    """Return whether an unweighted fit would be nearly the joint Gaussian's regression, at far more cost."""
    joint, unmasked = _joint_of(task), _unmasked(task)
    n_rows, n_features = len(task.table), len(joint.features)
    if task.column in unmasked.structurally_missing:  # the Gaussian has also learned from rows where it does not apply
        return False
    if joint.mixtures or unmasked.holes.sum() <= n_rows * _CHEAP_HOLES_A_ROW:
        return False
    if n_features > _WIDE:  # a column that is poorly explained needs a stronger penalty than the rest
        joint_risk = task.losses(_completed(task).joint_mean[:, 0]).mean()
        return bool(joint_risk < _MOST_UNEXPLAINED * task.target.var())
    return n_rows >= _ROWS_A_FEATURE * n_features and joint.penalty < _NEGLIGIBLE_PENALTY * n_rows


def _joint_of(task: Task) -> JointModel:
    assert task.joint is not None
    return task.joint


def _completed(task: Task) -> Completed:
    assert isinstance(task.table, Completed)
    return task.table


def _unmasked(task: Task) -> Matrix:
    """Return the task's rows as they were before pattern matching hid any cell."""
    unmasked = _completed(task).unmasked
    assert unmasked is not None
    return unmasked
