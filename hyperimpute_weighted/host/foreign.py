"""Any of the host's own prediction plugins as a weighted model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from hyperimpute.plugins.prediction import Predictions
from hyperimpute.utils import serialization
from hyperimpute.utils.distributions import enable_reproducible_results
from sklearn.utils.validation import has_fit_parameter

from ..isolation import preserved_globals
from ..models.base import Learner, Task
from ..numerics.matrix import Matrix
from ..numerics.sampling import resample, thin
from ..state import saved

# Several other plugins accept `sample_weight` and drop it, so a plugin that is not listed gets a resample.
HONOUR_WEIGHTS = ("catboost", "catboost_regressor", "mlp_regressor", "svc", "svm")
_MOST_ROWS = 50_000


@saved("host-model")
@dataclass
class HostModel:
    features: np.ndarray
    classes: np.ndarray  # those among its training rows
    n_classes: int
    pickled: bytes  # by value: `pickle` cannot name a class from one of the host's plugin files

    @cached_property
    def _plugin(self) -> Any:
        return serialization.load(self.pickled)

    def predict(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        design = pd.DataFrame(table.design(rows, self.features))
        if not self.n_classes:
            return np.asarray(self._plugin.predict(design), dtype=float).ravel()
        chances = np.zeros((len(rows), self.n_classes))
        chances[:, self.classes] = self._plugin.predict_proba(design) if len(self.classes) > 1 else 1
        return chances


@dataclass
class HostLearner(Learner):
    category: str
    name: str
    arguments: dict[str, Any]

    n_folds = 2
    thread_safe = False  # the host's plugins draw from the global generators

    def fit(self, task: Task, weights: np.ndarray) -> HostModel:
        rng = np.random.default_rng(task.seed)
        rows, weights = thin(weights, _MOST_ROWS, rng)
        with preserved_globals():
            enable_reproducible_results(task.seed)
            plugin = Predictions(category=self.category).get(self.name, **self.arguments)
            extra = {}
            if self.name in HONOUR_WEIGHTS and has_fit_parameter(plugin.model, "sample_weight"):
                extra["sample_weight"] = weights
            else:
                rows, weights = rows[resample(weights, rng)], np.ones(len(rows))
            features, design = task.varying(rows, weights)
            classes, target = np.empty(0, dtype=int), task.target[rows]
            if task.n_classes:
                classes, target = np.unique(target.astype(int), return_inverse=True)
            if len(classes) != 1:
                plugin.fit(pd.DataFrame(design), pd.Series(target), **extra)
            return HostModel(features, classes, task.n_classes, serialization.save(plugin))
