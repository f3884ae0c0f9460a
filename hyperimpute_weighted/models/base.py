"""The contract between Algorithm 1 and a column's model.

A `Task` says which column to predict from which others. A `Learner` fits it under row weights, and returns a
`Predictor`. The learner's `Tuning` says how cross-validation is to choose gamma, the power of the importance weights.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from ..numerics.matrix import MAX_CLASSES, Matrix
from ..numerics.subsampling import mean_one, subsample
from ..numerics.threads import parallel_map
from ..weights.odds import Weights
from .joint.model import JointModel

MIN_VARIANCE = 1e-12  # a predictor with less weighted variance is dropped, as in Shannon, Liu and Reluga
_LINEAR_WITHIN = 4.0  # standard deviations within which `softened` is nearly the identity. A guard, not tuned


@dataclass(frozen=True)
class Task:
    """The problem of predicting one column of a table from some of the others."""

    table: Matrix
    column: int
    predictors: np.ndarray  # columns of the table
    seed: int = 0
    purpose: Literal["fill", "draw"] = "fill"  # a draw adds noise to the prediction, so the model must not hold any
    # The joint model that completed the table, after its rows were given the holes of the rows to impute. It is None
    # where the other columns' holes hold fills or draws that are to be taken for data.
    joint: JointModel | None = None

    @property
    def target(self) -> np.ndarray:
        """The column's values: standardised numbers, or the codes of levels."""
        return self.table.values[:, self.column]

    @property
    def n_classes(self) -> int:
        """The number of levels that can be predicted, or 0 if the column is numeric."""
        return min(int(self.table.layout.levels[self.column]), MAX_CLASSES)

    @cached_property
    def features(self) -> np.ndarray:
        """The predictors' indices in the one-hot design."""
        return self.table.layout.features(self.predictors)

    def take(self, rows: np.ndarray) -> "Task":
        """Return the same task on a copy of some rows."""
        return replace(self, table=self.table.take(rows))

    def varying(self, rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the features whose weighted variance over `rows` is not negligible, and their design."""
        design = self.table.design(rows, self.features)
        shares = weights / weights.sum()
        variances = shares @ (design - shares @ design) ** 2
        varies = variances >= MIN_VARIANCE
        if varies.all():
            return self.features, design
        return self.features[varies], design[:, varies]

    def empty_predictions(self, shape: tuple[int, ...]) -> np.ndarray:
        """Return zeros of this shape to hold predictions. For a category they have a further axis of classes."""
        return np.zeros((*shape, self.n_classes) if self.n_classes else shape)

    def losses(self, predictions: np.ndarray) -> np.ndarray:
        """Return each row's squared error, or for a category its Brier score, sum_k (p_k - [y = k])^2.

        The predictions have the shape (..., rows), or (..., rows, classes).
        """
        if not self.n_classes:
            return (predictions - self.target) ** 2
        of_true_class = predictions[..., np.arange(len(self.table)), self.target.astype(np.intp)]
        return (predictions**2).sum(axis=-1) - 2 * of_true_class + 1


def rows_and_folds(task: Task, weights: Weights, most_rows: int, n_folds: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a sample of the training rows and a fold for each, for a model that cross-validates while it fits."""
    rng = np.random.default_rng(task.seed)
    rows = subsample(np.flatnonzero(weights.values), most_rows, rng)
    return rows, task.table.folds(rows, n_folds, rng)


def softened(design: np.ndarray) -> np.ndarray:
    """Return 4 arcsinh(z / 4): z-scores with their far tails drawn in, so that no outlier throws a smooth model."""
    return _LINEAR_WITHIN * np.arcsinh(design / _LINEAR_WITHIN)


class HeldOut(NamedTuple):
    """Training rows, with predictions for them from fits that did not see them."""

    rows: np.ndarray
    predictions: np.ndarray | None = None  # None if the fitted model itself never saw the rows, and so can be asked


class Predictor(ABC):
    """A fitted model of one column. Each subclass is a `@saved` dataclass of plain data."""

    # What the fit held out, if anything. It spares the draws and the intervals a cross-validation, and is not saved.
    held_out: HeldOut | None = None

    # Whether the model conditions on just the cells that a row has, and so is right under patterns that it never saw.
    suits_any_pattern: ClassVar[bool] = False
    # The rows whose Gram matrix `refit_from_gram` needs: those in which the column is observed, or all of them. It is
    # None for a model that is not a function of a Gram matrix.
    gram_rows: ClassVar[Literal["observed", "all"] | None] = None

    @abstractmethod
    def predict(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        """Predict some sorted rows: a number for each, or probabilities of shape (rows, classes)."""

    def refit_from_gram(self, gram: np.ndarray, joint: JointModel) -> tuple["Predictor", JointModel]:
        """Return this model and the joint model under it, refitted from the expected Gram matrix of `gram_rows`."""
        return self, joint


@dataclass(frozen=True)
class Tuning:
    """How cross-validation chooses a model's gamma. The defaults suit a flexible model."""

    gammas: tuple[float, ...] = (0.0, 0.5, 1.0)
    folds: int = 3
    is_linear: bool = False  # a linear model is cheap to fit, and is much changed by weights
    # Weights add variance, so a gamma must beat the smaller ones by more than the noise of cross-validation.
    one_standard_error_rule: bool = True
    coarse_gammas: tuple[float, ...] | None = None  # the default's grid, where the paper's `gammas` cost too much
    surrogate: "Learner | None" = None  # a cheaper model to cross-validate in this one's stead, in its own folds


@dataclass
class Learner(ABC):
    """The settings of a model, and the way to fit it.

    A learner serves one column, and is fitted again in each sweep. It never changes its settings. It may keep a warm
    start in a field with `init=False`, which `dataclasses.replace` leaves out of a copy.
    """

    fits_from_gram: ClassVar[bool] = False  # whether the learner has `fit_from_gram`

    @property
    def tuning(self) -> Tuning:
        """How gamma is chosen for this learner."""
        return Tuning()

    @abstractmethod
    def fit(self, task: Task, weights: Weights) -> Predictor:
        """Return the model that minimises the weighted loss. A row of weight 0 is left out."""

    def fit_from_gram(self, task: Task, gram: np.ndarray) -> Predictor:
        """Fit from `Matrix.gram` of the weighted rows, which can be summed over a table that is never in memory."""
        raise NotImplementedError(f"{type(self).__name__} needs the rows themselves.")

    def out_of_fold(self, task: Task, weightings: np.ndarray, folds: np.ndarray) -> np.ndarray:
        """Predict each fold from the others, under each row of `weightings`.

        The result has the shape (weightings, rows), or (weightings, rows, classes). A model overrides this only where
        its fits can share their work.
        """
        predictions = task.empty_predictions(weightings.shape)

        def cross_validate(case: tuple[int, int]) -> None:
            weighting, fold = case
            training_weights = mean_one(weightings[weighting] * (folds != fold))
            model = self.fit(task, Weights(training_weights))
            held = np.flatnonzero(folds == fold)
            predictions[weighting, held] = model.predict(task.table, held)

        cases = product(range(len(weightings)), range(folds.max() + 1))
        parallel_map(cross_validate, cases, worthwhile=len(folds) > 200)
        return predictions
