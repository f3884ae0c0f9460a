"""The prediction plugins: each is a name, a hyperparameter space and one of our models."""

from dataclasses import dataclass
from typing import Any

from hyperimpute.plugins.core import params

from ..models.base import Learner
from ..models.linear import Logistic, Ridge
from .predictor import WeightedClassifier, WeightedRegressor

_STRENGTHS = [0.01, 0.1, 1.0, 10.0, 100.0]


@dataclass(eq=False, repr=False, kw_only=True)
class WeightedLinearRegression(WeightedRegressor):
    """Ridge regression on standardised predictors. `alpha` is scikit-learn's."""

    alpha: float = 1.0

    @staticmethod
    def name() -> str:
        return "weighted_linear_regression"

    @staticmethod
    def hyperparameter_space(*args: Any, **kwargs: Any) -> list[params.Params]:
        return [params.Categorical("alpha", _STRENGTHS)]

    def _learner(self) -> Learner:
        return Ridge(self.alpha)


@dataclass(eq=False, repr=False, kw_only=True)
class WeightedLogisticRegression(WeightedClassifier):
    """Logistic regression on standardised predictors. `C` is scikit-learn's."""

    C: float = 1.0
    tol: float = 1e-4

    @staticmethod
    def name() -> str:
        return "weighted_logistic_regression"

    @staticmethod
    def hyperparameter_space(*args: Any, **kwargs: Any) -> list[params.Params]:
        return [params.Categorical("C", _STRENGTHS)]

    def _learner(self) -> Learner:
        return Logistic(1 / self.C, self.tol)


_CLASSES: list[Any] = [WeightedLinearRegression, WeightedLogisticRegression]
PLUGINS = {plugin.name(): plugin for plugin in _CLASSES}
