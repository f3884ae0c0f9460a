"""Any of the host's own prediction plugins as a weighted model."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
from hyperimpute.plugins.prediction import Predictions
from hyperimpute.plugins.prediction.classifiers import base as classifiers
from hyperimpute.utils import serialization
from hyperimpute.utils.distributions import enable_reproducible_results
from sklearn.utils.validation import has_fit_parameter

from ..imputer.choices import Choice
from ..isolation import quietly
from ..models.base import Learner, Predictor, Task, Tuning
from ..numerics.matrix import Matrix
from ..numerics.openmp import fork_safely
from ..numerics.subsampling import resample, thin
from ..state import saved
from ..weights.odds import Weights

# Several other plugins accept `sample_weight` and drop it, so a plugin that is not listed gets a resample.
HONOUR_WEIGHTS = ("catboost", "catboost_regressor", "mlp_regressor", "svc", "svm")
_MOST_ROWS = 50_000
_OURS = ContextVar("calling_the_host", default=False)


def _reseed_for_others(seed: int = 0) -> None:
    if not _OURS.get():
        enable_reproducible_results(seed)


# The host's classifiers reseed the global generators when built and when fitted. Putting the states back afterwards
# would make another thread's numbers repeat, so the reseeding is skipped for our calls, and for no one else's.
classifiers.enable_reproducible_results = _reseed_for_others


@contextmanager
def without_reseeding() -> Iterator[None]:
    token = _OURS.set(True)
    try:
        yield
    finally:
        _OURS.reset(token)


@cache
def host_class(category: str, name: str) -> type:
    with quietly():
        return Predictions(category=category).get_type(name)


def host_plugin(choice: Choice) -> Any:
    with without_reseeding():
        return host_class(choice.category, choice.name)(**choice.arguments)


@saved("host-model")
@dataclass
class HostModel(Predictor):
    """One of the host's prediction plugins, fitted."""

    features: np.ndarray
    classes: np.ndarray  # those among its training rows
    n_classes: int
    pickled: bytes  # by value: `pickle` cannot name a class from one of the host's plugin files

    @cached_property
    def _plugin(self) -> Any:
        return serialization.load(self.pickled)

    def predict(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        return fork_safely(lambda: self._predict(table, rows))

    def _predict(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        design = pd.DataFrame(table.design(rows, self.features))
        if not self.n_classes:
            return np.asarray(self._plugin.predict(design), dtype=float).ravel()
        probabilities = np.zeros((len(rows), self.n_classes))
        probabilities[:, self.classes] = self._plugin.predict_proba(design) if len(self.classes) > 1 else 1
        return probabilities


@dataclass
class HostLearner(Learner):
    """Fits one of the host's prediction plugins with the weights, or on a resample by them."""

    choice: Choice

    tuning = Tuning(folds=2)

    def fit(self, task: Task, weights: Weights) -> HostModel:
        return fork_safely(lambda: self._fit(task, weights))

    def _fit(self, task: Task, weights: Weights) -> HostModel:
        rng = np.random.default_rng(task.seed)
        rows, row_weights = thin(weights.values, _MOST_ROWS, rng)
        plugin, extra = host_plugin(self.choice), {}
        model: Any = getattr(plugin, "model", None)
        if getattr(model, "random_state", 0) is None:
            model.random_state = task.seed  # it would draw from the global generator
        if self.choice.name in HONOUR_WEIGHTS and has_fit_parameter(model, "sample_weight"):
            extra["sample_weight"] = row_weights
        else:
            rows, row_weights = rows[resample(row_weights, rng)], np.ones(len(rows))
        features, design = task.varying(rows, row_weights)
        classes, target = np.empty(0, dtype=int), task.target[rows]
        if task.n_classes:
            classes, target = np.unique(target.astype(int), return_inverse=True)
        if len(classes) != 1:
            with without_reseeding():
                plugin.fit(pd.DataFrame(design), pd.Series(target), **extra)
        return HostModel(features, classes, task.n_classes, serialization.save(plugin))
