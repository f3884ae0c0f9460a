"""One of our models on its own, as a prediction plugin offers it: frames in, frames out."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError

from ..models.base import Predictor, Task
from ..models.linear import LinearModel
from ..numerics.matrix import MAX_CLASSES, DesignLayout, Matrix
from ..numerics.subsampling import mean_one
from ..numerics.threads import cores
from ..rules import check
from ..table.columns import NominalColumn, NumericColumn, UnusedColumn, learn_column
from ..table.frames import as_frame, as_row_weights, is_labelled
from ..table.quantities import FAMILIES
from ..table.schema import Schema
from ..weights.odds import Weights
from .arguments import RULES, as_seed
from .choices import Choice, arguments_of


@dataclass(eq=False, repr=False, kw_only=True)
class Standalone:
    """The plugin class adds its learner's arguments."""

    name: ClassVar[Callable[[], str]]
    subtype: ClassVar[Callable[[], str]]
    _learn_target: ClassVar[Callable[..., NumericColumn | NominalColumn]]
    _predict: ClassVar[Callable[..., np.ndarray]]
    random_state: Any = 0
    n_jobs: int | None = None
    hyperparam_search_iterations: float | None = None  # Hyperband's budget, out of 27

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Any:
        """Minimise the loss under `sample_weight`, of which only the proportions matter."""
        choice = Choice(type(self).subtype(), type(self).name(), self.get_args())
        check(choice.arguments, RULES | {found.name: found.metadata["rule"] for found in arguments_of(choice.name)})
        frame = as_frame(X)
        schema = Schema.learn(frame, is_labelled(X), class_threshold=0)
        weights = as_row_weights(sample_weight, len(frame))
        labels = as_frame(y) if np.ndim(y) == 2 else pd.Series(y).to_frame()
        if labels.shape != (len(frame), 1) or labels.isna().any(axis=None):
            raise ValueError(f"y must hold one value for each of X's {len(frame)} rows, with no holes.")
        target = self._learn_target(labels.iloc[:, 0])
        table = _beside_target(schema, frame, list(range(frame.shape[1])), target)
        target.encode(labels.iloc[:, 0], "y", table.values[:, -1])
        last = len(schema.modelled)
        task = Task(table, last, np.arange(last), as_seed(self.random_state))
        model: Predictor = LinearModel(np.zeros((table.layout.width, 1)), np.zeros(1))  # certain of the only class
        if task.n_classes != 1:
            with cores(self.n_jobs):
                model = choice.learner().fit(
                    task, Weights(mean_one(np.ones(len(frame)) if weights is None else weights))
                )
        self._schema, self._target, self._model, self.n_features_in_ = schema, target, model, frame.shape[1]
        return self

    def fit_predict(self, X: Any, y: Any, sample_weight: Any = None) -> pd.DataFrame:
        return self.fit(X, y, sample_weight).predict(X)

    def predict(self, X: Any) -> pd.DataFrame:
        """One column of predictions, as the host's plugins give."""
        return pd.DataFrame(self._predict(X))

    def get_args(self) -> dict[str, Any]:
        return {found.name: getattr(self, found.name) for found in fields(self)}

    def _fit(self, X: Any, *args: Any, **kwargs: Any) -> Any:
        return self.fit(X, *args, **kwargs)

    def _scores(self, X: Any) -> np.ndarray:
        if not hasattr(self, "_model"):
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        table = _beside_target(self._schema, *self._schema.align(X, type(self).__name__), self._target)
        if not len(table):
            raise ValueError("X has 0 rows. Pass at least one row to predict.")
        with cores(self.n_jobs):
            return self._model.predict(table, np.arange(len(table)))


class Regressor(Standalone):
    def _learn_target(self, y: pd.Series) -> NumericColumn:
        target = learn_column(y.astype(float) if y.dtype == bool else y, "y", nominal=False, class_threshold=0)
        if not isinstance(target, NumericColumn) or FAMILIES[target.form] != "numbers":
            raise ValueError(f"y has dtype {y.dtype}, and a regressor needs numbers. Use a classifier for labels.")
        return target

    def _predict(self, X: Any) -> np.ndarray:
        scores = self._scores(X)
        assert isinstance(self._target, NumericColumn)
        return scores * self._target.scale + self._target.centre + self._target.origin


class Chances(pd.DataFrame):
    """A frame, as the host's callers expect, that also takes `[:, k]`, as scikit-learn's do."""

    def __getitem__(self, key: Any) -> Any:
        return self.to_numpy()[key] if isinstance(key, tuple) else super().__getitem__(key)


class Classifier(Standalone):
    def predict_proba(self, X: Any) -> pd.DataFrame:
        """A column for each of `classes_`, in that order."""
        return Chances(self._predict_proba(X))

    @property
    def classes_(self) -> np.ndarray:
        assert isinstance(self._target, NominalColumn)
        return pd.Series(self._target.levels).to_numpy()[self._order()]

    def _order(self) -> np.ndarray:
        assert isinstance(self._target, NominalColumn)
        return np.argsort(pd.factorize(pd.Series(self._target.levels), sort=True)[0])

    def _learn_target(self, y: pd.Series) -> NominalColumn:
        target = learn_column(y, "y", nominal=True, class_threshold=0)
        if not isinstance(target, NominalColumn) or len(target.levels) > MAX_CLASSES:
            raise ValueError(f"y has over {MAX_CLASSES} classes. Merge the rare ones, or use a regressor.")
        return target

    def _predict_proba(self, X: Any) -> np.ndarray:
        return self._scores(X)[:, self._order()]

    def _predict(self, X: Any) -> np.ndarray:
        likeliest = self._predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]


def _beside_target(
    schema: Schema, frame: pd.DataFrame, places: list[int], target: NumericColumn | NominalColumn
) -> Matrix:
    """The predictors, and after them a column for the target."""
    values = np.zeros((len(frame), len(schema.modelled) + 1), order="F")
    values[:, :-1] = schema.encode(frame, places)
    holes = np.isnan(values)
    for place, column in enumerate(schema.columns):
        if isinstance(column, UnusedColumn):
            raise ValueError(f"Column {schema.labels[place]!r} is {column.reason}, and cannot predict. Drop it.")
    if holes.any():
        raise ValueError(f"Column {schema.names[holes.any(axis=0).argmax()]!r} has holes. Impute X first.")
    levels = len(target.levels) if isinstance(target, NominalColumn) else 0
    return Matrix(values, holes, DesignLayout(np.append(schema.levels(), levels)))
