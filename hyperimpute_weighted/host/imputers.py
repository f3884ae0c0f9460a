"""The imputer plugins. Their positional arguments are those of their host twins, in the same order."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from hyperimpute.plugins.core import params

from ..models.forest import Forest
from .choices import Choice
from .imputer import WeightedImputer
from .scheduler import Scheduler
from .search import SearchScheduler

_SWEEPS = 5  # for trees and networks, whose every sweep is kept for `transform`
_TOL = 0.05


@dataclass(eq=False, repr=False, kw_only=True)
class _FixedModel(WeightedImputer):
    """The arguments that are positional in `hyperimpute` alone."""

    class_threshold: int = 5
    n_inner_iter: int | None = None
    baseline_imputer: int | str | None = None


def _fixed(regressor: str, classifier: str, order: str, seed: int, **arguments: Any) -> Scheduler:
    choices = [Choice("regression", regressor, arguments), Choice("classifier", classifier, arguments)]
    return Scheduler(choices, order, seed)


@dataclass(eq=False, repr=False)
class WeightedICE(_FixedModel):
    """Chained equations with importance-weighted ridge and logistic regressions: the twin of the host's `ice`.

    >>> import pandas as pd
    >>> frame = pd.DataFrame({"a": [1, 2, None, 4, 5, 6], "b": [2, 4, 6, 8, 10, 12]})
    >>> WeightedICE().fit_transform(frame)["a"].round().tolist()
    [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]
    """

    max_iter: int = 30
    initial_strategy: int | str = 0
    imputation_order: int | str = 0
    random_state: Any = 0
    _: KW_ONLY
    tol: float = 0.02

    @staticmethod
    def name() -> str:
        return "weighted_ice"

    def _scheduler(self, order: str, seed: int, before_sweep: Any) -> Scheduler:
        return _fixed("weighted_linear_regression", "weighted_logistic_regression", order, seed)


@dataclass(eq=False, repr=False)
class WeightedMissForest(_FixedModel):
    """Chained importance-weighted random forests: the twin of the host's `missforest`."""

    n_estimators: int = Forest.n_trees
    max_iter: int = _SWEEPS
    initial_strategy: int | str = 0
    imputation_order: int | str = 0
    random_state: Any = 0
    _: KW_ONLY
    tol: float = _TOL

    _tuned_sweeps = range(1, 3)
    _jitters = True

    @staticmethod
    def name() -> str:
        return "weighted_missforest"

    @staticmethod
    def hyperparameter_space(*args: Any, **kwargs: Any) -> list[params.Params]:
        return [*WeightedImputer.hyperparameter_space(), params.Categorical("n_estimators", [25, 50, 100])]

    def _scheduler(self, order: str, seed: int, before_sweep: Any) -> Scheduler:
        names = "weighted_random_forest_regressor", "weighted_random_forest"
        return _fixed(*names, order, seed, n_estimators=self.n_estimators)


@dataclass(eq=False, repr=False)
class WeightedMLP(_FixedModel):
    """Chained importance-weighted neural networks. `device` is where torch trains them."""

    max_iter: int = _SWEEPS
    initial_strategy: int | str = 0
    imputation_order: int | str = 0
    random_state: Any = 0
    _: KW_ONLY
    tol: float = _TOL
    device: str = "cpu"

    _tuned_sweeps = range(1, 3)
    _jitters = True

    @staticmethod
    def name() -> str:
        return "weighted_mlp"

    def _scheduler(self, order: str, seed: int, before_sweep: Any) -> Scheduler:
        return _fixed("weighted_neural_nets_regression", "weighted_neural_nets", order, seed, device=self.device)


@dataclass(eq=False, repr=False)
class WeightedHyperImpute(WeightedImputer):
    """The host's search for each column's model, scored by importance-weighted risk: the twin of `hyperimpute`."""

    classifier_seed: Any = ("logistic_regression", "random_forest", "xgboost")
    regression_seed: Any = ("linear_regression", "random_forest_regressor", "xgboost_regressor")
    imputation_order: int | str = 2
    baseline_imputer: int | str | None = None
    optimizer: str = "simple"
    class_threshold: int = 5
    optimize_thresh: int = 5000
    n_inner_iter: int | None = None
    random_state: Any = 0
    select_model_by_column: bool = True
    select_model_by_iteration: bool = True
    select_patience: int = 5
    select_lazy: bool = True
    inner_loop_hook: Any = None
    _: KW_ONLY
    max_iter: int = _SWEEPS
    initial_strategy: int | str = 0
    tol: float = _TOL

    _warm_starts = False
    _jitters = True

    @staticmethod
    def name() -> str:
        return "weighted_hyperimpute"

    def _scheduler(self, order: str, seed: int, before_sweep: Any) -> Scheduler:
        return SearchScheduler(self.get_params(deep=False), order, seed, before_sweep)


@dataclass(eq=False, repr=False)
class WeightedBlend(_FixedModel):
    """For each column, linear, boosted, kernel and forest models, mixed by weighted risk: the most accurate one."""

    max_iter: int = _SWEEPS
    initial_strategy: int | str = 0
    imputation_order: int | str = 0
    random_state: Any = 0
    _: KW_ONLY
    tol: float = 0.5  # ends after a draft and one full sweep, since further ones gain next to nothing
    spread: float = 0.4

    _tuned_sweeps = range(1, 2)
    _jitters = True

    @staticmethod
    def name() -> str:
        return "weighted_blend"

    def _scheduler(self, order: str, seed: int, before_sweep: Any) -> Scheduler:
        return _fixed("weighted_blend_regressor", "weighted_blend_classifier", order, seed)
