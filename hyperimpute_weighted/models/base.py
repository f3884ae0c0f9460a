"""The one signature that every conditional model has."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import ClassVar, Protocol

import numpy as np

from ..numerics.matrix import Matrix
from ..numerics.sampling import mean_one
from ..numerics.threads import parallel_map

MIN_VARIANCE = 1e-12
MAX_CLASSES = 256  # rarer levels are never a fill


@dataclass(frozen=True)
class Task:
    """Predict one column of a table from some of the others."""

    table: Matrix
    column: int
    predictors: np.ndarray
    seed: int = 0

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

    def blank(self, shape: tuple[int, ...]) -> np.ndarray:
        """Room for predictions, with a last axis of classes where there are any."""
        return np.zeros((*shape, self.n_classes) if self.n_classes else shape)

    def losses(self, predictions: np.ndarray) -> np.ndarray:
        """Each row's squared error, or Brier score, for predictions of shape (..., rows[, classes])."""
        if not self.n_classes:
            return (predictions - self.target) ** 2
        hit = predictions[..., np.arange(len(self.table)), self.target.astype(np.intp)]
        return (predictions**2).sum(axis=-1) - 2 * hit + 1


class Predictor(Protocol):
    """A fitted model: a `@saved` dataclass of plain data."""

    def predict(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        """For sorted rows: a number each, or rows x classes of probabilities."""


class Learner(ABC):
    """Fits one column, again in each sweep, and may start from what it found the sweep before.

    Weights come with one entry for each row of the task's table. A zero leaves the row out.
    """

    gamma_grid: ClassVar[tuple[float, ...]] = (0.0, 0.5, 1.0)
    n_folds: ClassVar[int] = 3
    rigid: ClassVar[bool] = False  # cheap to fit, and much changed by weights
    wary: ClassVar[bool] = True  # takes the least gamma that cross-validation cannot tell from the best
    thread_safe: ClassVar[bool] = True
    keeps_tuning: ClassVar[bool] = True  # False ends the warm starts once one leaves gamma where it was

    @abstractmethod
    def fit(self, task: Task, weights: np.ndarray) -> Predictor:
        """Minimise the weighted loss."""

    def trial_rows(self, task: Task) -> int:
        """How many rows cross-validation may use."""
        return 3000

    def for_trials(self) -> "Learner":
        """A stand-in for cross-validation, which may be cheaper."""
        return self

    def out_of_fold(self, task: Task, weightings: np.ndarray, folds: np.ndarray) -> np.ndarray:
        """Held-out predictions under each row of `weightings`: weightings x rows[ x classes]."""
        predictions = task.blank(weightings.shape)
        learner = self.for_trials()

        def cross_validate(case: tuple[int, int]) -> None:
            index, fold = case
            held = np.flatnonzero(folds == fold)
            model = learner.fit(task, mean_one(weightings[index] * (folds != fold)))
            predictions[index, held] = model.predict(task.table, held)

        cases = product(range(len(weightings)), range(folds.max() + 1))
        parallel_map(cross_validate, cases, worthwhile=self.thread_safe and len(folds) > 200)
        return predictions
