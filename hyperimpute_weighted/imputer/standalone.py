"""One of the column learners as a regressor or a classifier of its own, for the host's prediction plugins.

The predictors and the target are encoded as one working matrix without holes, with the target as its last column. The
learner is then fitted just as it is for a column that is to be imputed.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.exceptions import NotFittedError

from ..models.base import Predictor, Task
from ..models.linear import LinearModel
from ..numerics.matrix import MAX_CLASSES, DesignLayout, Matrix
from ..numerics.subsampling import mean_one
from ..numerics.threads import cores
from ..rules import check
from ..table.columns import ModelledColumn, learn_nominal, learn_numeric
from ..table.frames import as_frame, as_row_weights, is_labelled
from ..table.schema import Schema
from ..weights.odds import Weights
from .arguments import RULES, as_seed
from .choices import Choice, arguments_of
from .hints import Seed, Table
from .notices import warn_of_row_order

if TYPE_CHECKING:
    from typing_extensions import Self


class _FittedAttributes:
    """What `fit` sets. In a dataclass these would be taken for arguments."""

    n_features_in_: int
    """The number of columns at `fit`."""


@dataclass(eq=False, repr=False, kw_only=True)
class Standalone(_FittedAttributes):
    """What regressors and classifiers share. Each plugin class adds its learner's arguments as further fields."""

    # The plugin class and the host's base class supply these.
    name: ClassVar[Callable[[], str]]
    subtype: ClassVar[Callable[[], str]]
    # `Regressor` and `Classifier` supply these.
    _learn_target: ClassVar[Callable[..., ModelledColumn]]
    _predict: ClassVar[Callable[..., np.ndarray]]

    random_state: Seed = 0
    """The seed. Global generators are neither read nor changed."""
    n_jobs: int | None = None
    """The number of threads. `None` takes as many as BLAS may use."""
    hyperparam_search_iterations: float | None = None
    """Hyperband's budget, out of 27. A model gets that share of its trees or steps, and with `None` all of them."""

    def fit(self, X: Table, y: ArrayLike, sample_weight: ArrayLike | None = None) -> "Self":
        """Fit the model that minimises the loss under `sample_weight`.

        Parameters
        ----------
        X : DataFrame or array-like
            The predictors, which may be numbers or categories, with no holes.
        y : array-like of shape (n_rows,)
            The numbers or the classes to predict, with no holes.
        sample_weight : array-like of shape (n_rows,), optional
            Row weights. Only their proportions matter. Like y, they are matched to the rows by position, and a Series
            that has X's labels in another order gets a warning.

        Returns
        -------
        self
            The fitted plugin.

        Examples
        --------
        >>> from hyperimpute.plugins.prediction import Predictions
        >>> model = Predictions(category="regression").get("weighted_linear_regression")
        >>> model.fit([[1], [2], [3]], [2, 4, 6], sample_weight=[1, 1, 2]).n_features_in_
        1
        """
        choice = Choice(type(self).subtype(), type(self).name(), self.get_args())
        learner_rules = {argument.name: argument.metadata["rule"] for argument in arguments_of(choice.name)}
        check(choice.arguments, RULES | learner_rules)

        frame = as_frame(X)
        schema = Schema.learn(frame, is_labelled(X), class_threshold=0)
        row_weights = as_row_weights(sample_weight, len(frame))
        outcomes = _as_outcomes(y, len(frame))
        warn_of_row_order(X, y=y, sample_weight=sample_weight)
        target = self._learn_target(outcomes)
        table = _matrix_with_target(schema, frame, list(range(frame.shape[1])), target)
        target.encode(outcomes, "y", table.values[:, -1])
        model = self._fit_model(choice, table, row_weights)

        self._schema = schema
        self._target = target
        self._model = model
        self.n_features_in_ = frame.shape[1]
        return self

    def fit_predict(self, X: Table, y: ArrayLike, sample_weight: ArrayLike | None = None) -> pd.DataFrame:
        """Fit, and return the predictions for the same rows.

        Parameters
        ----------
        X : DataFrame or array-like
            The predictors, as in `fit`.
        y : array-like of shape (n_rows,)
            The numbers or the classes to predict.
        sample_weight : array-like of shape (n_rows,), optional
            Row weights, as in `fit`.

        Returns
        -------
        pandas.DataFrame
            The predictions, as from `predict`.

        Examples
        --------
        >>> from hyperimpute.plugins.prediction import Predictions
        >>> model = Predictions(category="classifier").get("weighted_logistic_regression")
        >>> model.fit_predict([[1], [2], [8], [9]], ["a", "a", "b", "b"])[0].tolist()
        ['a', 'a', 'b', 'b']
        """
        return self.fit(X, y, sample_weight).predict(X)

    def predict(self, X: Table) -> pd.DataFrame:
        """Return a number or the likeliest class for each row.

        Parameters
        ----------
        X : DataFrame or array-like
            A table with the columns that `fit` was given, and no holes.

        Returns
        -------
        pandas.DataFrame
            One column, labelled 0, as the host's plugins give.

        Examples
        --------
        >>> from hyperimpute.plugins.prediction import Predictions
        >>> model = Predictions(category="regression").get("weighted_linear_regression")
        >>> model.fit([[1], [2], [3]], [2, 4, 6]).predict([[2]]).round()
             0
        0  4.0
        """
        return pd.DataFrame(self._predict(X))

    def get_args(self) -> dict[str, Any]:
        """Return the plugin's arguments.

        Returns
        -------
        dict
            Each argument's value, by its name.

        Examples
        --------
        >>> from hyperimpute.plugins.prediction import Predictions
        >>> model = Predictions(category="regression").get("weighted_linear_regression")
        >>> model.get_args()["alpha"]
        1.0
        """
        return {argument.name: getattr(self, argument.name) for argument in fields(self)}

    def _fit(self, X: Any, *args: Any, **kwargs: Any) -> Any:
        """Fit, under the name that the host's base class requires."""
        return self.fit(X, *args, **kwargs)

    def _fit_model(self, choice: Choice, table: Matrix, row_weights: np.ndarray | None) -> Predictor:
        """Return the model of the table's last column given all the others."""
        target_column = table.values.shape[1] - 1
        task = Task(table, target_column, np.arange(target_column), as_seed(self.random_state))
        if task.n_classes == 1:
            return LinearModel(np.zeros((table.layout.width, 1)), np.zeros(1))  # certain of the only class
        weights = mean_one(np.ones(len(table)) if row_weights is None else row_weights)
        with cores(self.n_jobs):
            return choice.learner().fit(task, Weights(weights))

    def _model_predictions(self, X: Any) -> np.ndarray:
        """Return a z-score for each row, or probabilities as rows x level codes."""
        if not hasattr(self, "_model"):
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        frame, places = self._schema.align(X, type(self).__name__)
        table = _matrix_with_target(self._schema, frame, places, self._target)
        if not len(table):
            raise ValueError("X has 0 rows. Pass at least one row to predict.")
        with cores(self.n_jobs):
            return self._model.predict(table, np.arange(len(table)))


class Regressor(Standalone):
    """Predicts a number."""

    def _learn_target(self, y: pd.Series) -> ModelledColumn:
        target = learn_numeric(y.astype(float) if y.dtype == bool else y, "y")
        if target is None or target.family != "numbers":
            raise ValueError(f"y has dtype {y.dtype}, and a regressor needs numbers. Use a classifier for labels.")
        return target

    def _predict(self, X: Any) -> np.ndarray:
        z_scores = self._model_predictions(X)
        return self._target.to_units(z_scores)


class ProbabilityFrame(pd.DataFrame):
    """A frame, as the host's callers expect, that also takes `[:, k]`, as scikit-learn's callers do."""

    def __getitem__(self, key: Any) -> Any:
        return self.to_numpy()[key] if isinstance(key, tuple) else super().__getitem__(key)


class Classifier(Standalone):
    """Predicts a class."""

    def predict_proba(self, X: Table) -> pd.DataFrame:
        """Return each row's probability of each class. Only the classifiers have this method.

        Parameters
        ----------
        X : DataFrame or array-like
            A table with the columns that `fit` was given, and no holes.

        Returns
        -------
        pandas.DataFrame
            A column for each of `classes_`, in that order. The frame also takes `[:, k]`, so the classifiers work in
            scikit-learn's scorers and as a `propensity`.

        Examples
        --------
        >>> from hyperimpute.plugins.prediction import Predictions
        >>> model = Predictions(category="classifier").get("weighted_logistic_regression")
        >>> model.fit([[1], [2], [8], [9]], ["a", "a", "b", "b"]).predict_proba([[5]])[:, 1].round(1).tolist()
        [0.5]
        """
        return ProbabilityFrame(self._predict_proba(X))

    @property
    def classes_(self) -> np.ndarray:
        """A classifier's classes, sorted as scikit-learn sorts them."""
        return pd.Series(self._target.nominal_levels).to_numpy()[self._class_codes()]

    def _class_codes(self) -> np.ndarray:
        """Return the level code of each of `classes_`. Codes count from the most frequent class."""
        ranks, _ = pd.factorize(pd.Series(self._target.nominal_levels), sort=True)
        return np.argsort(ranks)

    def _learn_target(self, y: pd.Series) -> ModelledColumn:
        target = learn_nominal(y, "y")
        if target is None or target.n_levels > MAX_CLASSES:
            raise ValueError(f"y has over {MAX_CLASSES} classes. Merge the rare ones, or use a regressor.")
        return target

    def _predict_proba(self, X: Any) -> np.ndarray:
        return self._model_predictions(X)[:, self._class_codes()]

    def _predict(self, X: Any) -> np.ndarray:
        likeliest = self._predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]


def _as_outcomes(y: Any, n_rows: int) -> pd.Series:
    """Return `y`, which may be a table of one column, as a series without holes."""
    frame = as_frame(y) if np.ndim(y) == 2 else pd.Series(y).to_frame()
    if frame.shape != (n_rows, 1) or frame.isna().any(axis=None):
        raise ValueError(f"y must hold one value for each of X's {n_rows} rows, with no holes.")
    return frame.iloc[:, 0]


def _matrix_with_target(schema: Schema, frame: pd.DataFrame, places: list[int], target: ModelledColumn) -> Matrix:
    """Return the encoded predictors, followed by a column of zeros for the target."""
    values = np.zeros((len(frame), len(schema.modelled) + 1), order="F")
    values[:, :-1] = schema.encode(frame, places)
    for label, kind in zip(schema.labels, schema.columns, strict=True):
        if kind.unused_reason:
            raise ValueError(f"Column {label!r} is {kind.unused_reason}, and cannot predict. Drop it.")
    holes = np.isnan(values)
    if holes.any():
        raise ValueError(f"Column {schema.names[holes.any(axis=0).argmax()]!r} has holes. Impute X first.")
    return Matrix(values, holes, DesignLayout(np.append(schema.levels(), target.n_levels)))
