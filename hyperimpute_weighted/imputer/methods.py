"""Each imputer's own arguments and models. The positional ones are those of its host twin, in the same order."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from ..models.forest import Forest
from .estimator import Imputer

_SWEEPS = 5  # for trees and networks, whose every sweep is kept for `transform`
_TOL = 0.05


@dataclass(eq=False, repr=False)
class _FixedModel(Imputer):
    max_iter: int = _SWEEPS
    initial_strategy: int | str = 0
    imputation_order: int | str = 0
    random_state: Any = 0
    _: KW_ONLY
    tol: float = _TOL
    class_threshold: int = 5
    n_inner_iter: int | None = None
    baseline_imputer: int | str | None = None


@dataclass(eq=False, repr=False)
class ICE(_FixedModel):
    max_iter: int = 30
    _: KW_ONLY
    tol: float = 0.02

    _name, _models = "weighted_ice", ("weighted_linear_regression", "weighted_logistic_regression")
    _flexible = False


@dataclass(eq=False, repr=False)
class _TreesFirst:
    n_estimators: int = Forest.n_estimators


@dataclass(eq=False, repr=False)
class MissForest(_FixedModel, _TreesFirst):
    _name, _models = "weighted_missforest", ("weighted_random_forest_regressor", "weighted_random_forest")
    _tuned_sweeps = range(1, 3)


@dataclass(eq=False, repr=False, kw_only=True)
class Networks(_FixedModel):
    device: str = "cpu"

    _name, _models = "weighted_mlp", ("weighted_neural_nets_regression", "weighted_neural_nets")
    _tuned_sweeps = range(1, 3)


@dataclass(eq=False, repr=False, kw_only=True)
class Blends(_FixedModel):
    tol: float = 0.5
    spread: float = 0.4

    _name, _models = "weighted_blend", ("weighted_blend_regressor", "weighted_blend_classifier")
    _in_the_paper = False


@dataclass(eq=False, repr=False)
class Searching(Imputer):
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

    _name = "weighted_hyperimpute"


WITHOUT_HOST = {method.name(): method for method in (ICE, Blends, MissForest, Networks)}
