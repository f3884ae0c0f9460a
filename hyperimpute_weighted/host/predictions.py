"""The prediction plugins: each is a name, a hyperparameter space and one of our models."""

from dataclasses import dataclass
from typing import Any

from hyperimpute.plugins.core import params

from ..models.base import Learner
from ..models.blend import Blend
from ..models.boosted import Boosted
from ..models.forest import Forest
from ..models.linear import Logistic, Ridge
from ..models.mlp import MLP
from .predictor import WeightedClassifier, WeightedPredictor, WeightedRegressor

# No space uses the host's `params.Integer`, which current optuna cannot sample.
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


@dataclass(eq=False, repr=False, kw_only=True)
class _Forest(WeightedPredictor):
    n_estimators: int = Forest.n_trees
    max_leaf_nodes: int = Forest.max_leaves
    max_features: float = Forest.max_features
    min_samples_leaf: int = Forest.min_leaf

    @staticmethod
    def hyperparameter_space(*args: Any, **kwargs: Any) -> list[params.Params]:
        return [params.Float("max_features", 0.2, 1.0), params.Categorical("min_samples_leaf", [1, 2, 5, 10])]

    def _learner(self) -> Learner:
        return Forest(self._budget(self.n_estimators), self.max_leaf_nodes, self.max_features, self.min_samples_leaf)


@dataclass(eq=False, repr=False, kw_only=True)
class _Boosted(WeightedPredictor):
    n_estimators: int = Boosted.n_rounds
    learning_rate: float = Boosted.learning_rate
    max_depth: int = Boosted.max_depth
    min_child_weight: float = Boosted.min_child_weight
    reg_lambda: float = Boosted.reg_lambda

    @staticmethod
    def hyperparameter_space(*args: Any, **kwargs: Any) -> list[params.Params]:
        return [
            params.Categorical("learning_rate", [0.03, 0.05, 0.1, 0.2]),
            params.Categorical("max_depth", [2, 3, 4, 6, 8]),
            params.Categorical("min_child_weight", [1, 3, 10, 30]),
            params.Categorical("reg_lambda", [1, 5, 25]),
        ]

    def _learner(self) -> Learner:
        rounds = self._budget(self.n_estimators)
        return Boosted(rounds, self.learning_rate, self.max_depth, self.min_child_weight, self.reg_lambda)


@dataclass(eq=False, repr=False, kw_only=True)
class _Network(WeightedPredictor):
    n_layers_hidden: int = MLP.n_layers
    n_units_hidden: int = MLP.width
    lr: float = MLP.learning_rate
    weight_decay: float = MLP.weight_decay
    n_iter: int = MLP.most_steps
    device: str = MLP.device

    @staticmethod
    def hyperparameter_space(*args: Any, **kwargs: Any) -> list[params.Params]:
        return [
            params.Categorical("n_layers_hidden", [1, 2, 3]),
            params.Categorical("n_units_hidden", [32, 64, 128]),
            params.Categorical("lr", [0.003, 0.01, 0.02]),
            params.Categorical("weight_decay", [0.03, 0.3, 1.0]),
        ]

    def _learner(self) -> Learner:
        steps = self._budget(self.n_iter)
        return MLP(self.n_layers_hidden, self.n_units_hidden, self.lr, self.weight_decay, steps, self.device)


@dataclass(eq=False, repr=False, kw_only=True)
class WeightedRandomForestRegressor(_Forest, WeightedRegressor):
    """A random forest for numbers."""

    @staticmethod
    def name() -> str:
        return "weighted_random_forest_regressor"


@dataclass(eq=False, repr=False, kw_only=True)
class WeightedRandomForest(_Forest, WeightedClassifier):
    """A random forest for classes."""

    @staticmethod
    def name() -> str:
        return "weighted_random_forest"


@dataclass(eq=False, repr=False, kw_only=True)
class WeightedXGBoostRegressor(_Boosted, WeightedRegressor):
    """Boosted trees under squared error."""

    @staticmethod
    def name() -> str:
        return "weighted_xgboost_regressor"


@dataclass(eq=False, repr=False, kw_only=True)
class WeightedXGBoost(_Boosted, WeightedClassifier):
    """Boosted trees under the log loss."""

    @staticmethod
    def name() -> str:
        return "weighted_xgboost"


@dataclass(eq=False, repr=False, kw_only=True)
class WeightedNeuralNetsRegression(_Network, WeightedRegressor):
    """A multilayer perceptron under squared error."""

    @staticmethod
    def name() -> str:
        return "weighted_neural_nets_regression"


@dataclass(eq=False, repr=False, kw_only=True)
class WeightedNeuralNets(_Network, WeightedClassifier):
    """A multilayer perceptron under the log loss."""

    @staticmethod
    def name() -> str:
        return "weighted_neural_nets"


class _Blend(WeightedPredictor):
    """A column's model in `weighted_blend`, for its `models()`. The host's loaders do not list these."""

    @staticmethod
    def hyperparameter_space(*args: Any, **kwargs: Any) -> list[params.Params]:
        return []


class WeightedBlendRegressor(_Blend, WeightedRegressor):
    @staticmethod
    def name() -> str:
        return "weighted_blend_regressor"

    def _learner(self) -> Learner:
        return Blend(Ridge())


class WeightedBlendClassifier(_Blend, WeightedClassifier):
    @staticmethod
    def name() -> str:
        return "weighted_blend_classifier"

    def _learner(self) -> Learner:
        return Blend(Logistic())


PLUGINS: dict[str, Any] = {
    plugin.name(): plugin for kind in (WeightedRegressor, WeightedClassifier) for plugin in kind.__subclasses__()
}
