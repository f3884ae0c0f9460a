"""The one signature that every conditional model has."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from ..numerics.matrix import Matrix
from ..numerics.sampling import draw_folds, mean_one, subsample
from ..numerics.threads import parallel_map

MIN_VARIANCE = 1e-12
MAX_CLASSES = 256  # rarer levels are never a fill
_HELD_OUT_ROWS = 10_000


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


def softened(design: np.ndarray) -> np.ndarray:
    """Z-scores with their far tails drawn in, so that one outlier cannot throw a smooth model."""
    return 4 * np.arcsinh(design / 4)


class Predictor(Protocol):
    """A fitted model: a `@saved` dataclass of plain data."""

    def predict(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        """For sorted rows: a number each, or rows x classes of probabilities."""


class HeldOut(NamedTuple):
    rows: np.ndarray
    predictions: np.ndarray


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

    def fit_tempered(self, task: Task, weights_at: Callable[[float], np.ndarray], gamma: float) -> Predictor:
        """What the chain calls. A model with parts that need other gammas can ask for their weights."""
        return self.fit(task, weights_at(gamma))

    def draft(self, task: Task, weights: np.ndarray) -> Predictor:
        """The fit of an unweighted first sweep, whose fills serve only as predictors."""
        return self.fit(task, weights)

    def held_out(self, task: Task, weights: np.ndarray) -> HeldOut:
        """Predictions for a sample of the rows, from fits like the last one that did not see them."""
        rng = np.random.default_rng(task.seed)
        rows = subsample(np.flatnonzero(weights), _HELD_OUT_ROWS, rng)
        folds = draw_folds(len(rows), 10 if self.rigid else 3, rng)
        return HeldOut(rows, self.out_of_fold(task.take(rows), mean_one(weights[rows])[None], folds)[0])

    def trial_rows(self, task: Task) -> int:
        """How many rows cross-validation may use."""
        return 3000

    def for_trials(self) -> "Learner":
        """A stand-in for cross-validation, which may be cheaper."""
        return self

    def for_draws(self) -> "Learner":
        """The same model, in a form that heeds the other columns' draws."""
        return self

    def out_of_fold(self, task: Task, weightings: np.ndarray, folds: np.ndarray) -> np.ndarray:
        """Held-out predictions under each row of `weightings`: weightings x rows[ x classes]."""
        predictions = task.blank(weightings.shape)

        def cross_validate(case: tuple[int, int]) -> None:
            index, fold = case
            held = np.flatnonzero(folds == fold)
            model = self.fit(task, mean_one(weightings[index] * (folds != fold)))
            predictions[index, held] = model.predict(task.table, held)

        cases = product(range(len(weightings)), range(folds.max() + 1))
        parallel_map(cross_validate, cases, worthwhile=self.thread_safe and len(folds) > 200)
        return predictions
