"""The contract between the chain and a model: it fits and predicts, and declares how it is tuned."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from ..numerics.matrix import MAX_CLASSES, Matrix
from ..numerics.subsampling import mean_one, subsample
from ..numerics.threads import parallel_map
from ..weights.odds import Weights
from .joint.model import JointModel

MIN_VARIANCE = 1e-12


@dataclass(frozen=True)
class Task:
    """Predict one column of a table from some of the others."""

    table: Matrix
    column: int
    predictors: np.ndarray
    seed: int = 0
    purpose: Literal["fill", "draw"] = "fill"  # what the predictions are for: a draw's get noise added
    joint: JointModel | None = None  # where it is given, the table is `Completed` by it, under rehearsed holes

    @property
    def target(self) -> np.ndarray:
        return self.table.values[:, self.column]

    @property
    def n_classes(self) -> int:
        """0 for a number."""
        return min(int(self.table.layout.levels[self.column]), MAX_CLASSES)

    @cached_property
    def features(self) -> np.ndarray:
        return self.table.layout.features(self.predictors)

    def take(self, rows: np.ndarray) -> "Task":
        return replace(self, table=self.table.take(rows))

    def varying(self, rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The features whose weighted variance over `rows` is not negligible, and their design."""
        design = self.table.design(rows, self.features)
        share = weights / weights.sum()
        kept = share @ (design - share @ design) ** 2 >= MIN_VARIANCE
        return (self.features, design) if kept.all() else (self.features[kept], design[:, kept])

    def empty_predictions(self, shape: tuple[int, ...]) -> np.ndarray:
        """Room for predictions, with a last axis of classes where there are any."""
        return np.zeros((*shape, self.n_classes) if self.n_classes else shape)

    def losses(self, predictions: np.ndarray) -> np.ndarray:
        """Each row's squared error, or Brier score, for predictions of shape (..., rows[, classes])."""
        if not self.n_classes:
            return (predictions - self.target) ** 2
        hit = predictions[..., np.arange(len(self.table)), self.target.astype(np.intp)]
        return (predictions**2).sum(axis=-1) - 2 * hit + 1


def own_trial(task: Task, weights: Weights, limit: int, n_folds: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows and folds for a model that cross-validates while it fits."""
    rng = np.random.default_rng(task.seed)
    rows = subsample(np.flatnonzero(weights.values), limit, rng)
    return rows, task.table.folds(rows, n_folds, rng)


def softened(design: np.ndarray) -> np.ndarray:
    """Z-scores with their far tails drawn in, so that one outlier cannot throw a smooth model."""
    return 4 * np.arcsinh(design / 4)


class HeldOut(NamedTuple):
    """Training rows that a fit kept back."""

    rows: np.ndarray
    predictions: np.ndarray | None = None  # None where the fitted model itself never saw them


class Predictor(ABC):
    """A fitted model: a `@saved` dataclass of plain data."""

    held_out: HeldOut | None = None  # not saved; it spares draws and intervals a cross-validation of their own

    @abstractmethod
    def predict(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        """For sorted rows: a number each, or rows x classes of probabilities."""


@dataclass(frozen=True)
class Tuning:
    """How cross-validation chooses a model's gamma. The defaults suit a flexible model."""

    gammas: tuple[float, ...] = (0.0, 0.5, 1.0)
    folds: int = 3
    is_linear: bool = False  # linear: cheap to fit, and much changed by weights
    one_standard_error_rule: bool = (
        True  # weights add variance, so a gamma must beat the smaller ones by more than chance
    )
    own_gammas: tuple[float, ...] | None = None  # in place of `gammas`, where those are the paper's and cost too much
    surrogate: "Learner | None" = None  # a cheaper model to cross-validate, in that model's folds


@dataclass
class Learner(ABC):
    """A dataclass that fits one column, again in each sweep, and may start from what it found the sweep before."""

    @property
    def tuning(self) -> Tuning:
        return Tuning()

    @abstractmethod
    def fit(self, task: Task, weights: Weights) -> Predictor:
        """Minimise the weighted loss."""

    def out_of_fold(self, task: Task, weightings: np.ndarray, folds: np.ndarray) -> np.ndarray:
        """Fit and predict each fold under each row of `weightings`: weightings x rows[ x classes].

        A model overrides this only where its fits can share their work.
        """
        predictions = task.empty_predictions(weightings.shape)

        def cross_validate(case: tuple[int, int]) -> None:
            index, fold = case
            held = np.flatnonzero(folds == fold)
            model = self.fit(task, Weights(mean_one(weightings[index] * (folds != fold))))
            predictions[index, held] = model.predict(task.table, held)

        cases = product(range(len(weightings)), range(folds.max() + 1))
        parallel_map(cross_validate, cases, worthwhile=len(folds) > 200)
        return predictions
