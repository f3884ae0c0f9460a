"""One table of what each plugin argument may be."""

from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import torch

from ..chain.draws import METHODS
from ..weights.estimators import KINDS

INITIAL_STRATEGIES = ("mean", "median", "most_frequent")
IMPUTATION_ORDERS = ("ascending", "descending", "random")

Rule = tuple[Callable[[Any], bool], str]


def _number(value: Any, low: float = -np.inf, high: float = np.inf) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and low <= float(value) <= high


def _whole(value: Any, low: float = -np.inf) -> bool:
    return isinstance(value, Integral) and _number(value, low)


def _word(value: Any, *words: str) -> bool:
    return isinstance(value, str) and value in words


def _shares(value: Any) -> bool:
    listed = isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim == 1)
    return listed and len(value) > 0 and all(_number(item, 0, 1) for item in value)


def _at_least(low: int) -> Rule:
    return lambda value: _whole(value, low), f"a whole number, at least {low}"


def _optional(rule: Rule) -> Rule:
    return lambda value: value is None or rule[0](value), f"{rule[1]}, or None"


def _coded(words: tuple[str, ...]) -> Rule:
    text = f"one of {', '.join(map(repr, words))}, or its position from 0"
    return lambda value: _word(value, *words) or (_whole(value, 0) and value < len(words)), text


def _usable_device(value: Any) -> bool:
    try:
        return torch.zeros(1, device=value).item() == 0
    except (RuntimeError, AssertionError, TypeError, ImportError):  # torch raises each, by the kind of device
        return False


_FLAG: Rule = (lambda value: isinstance(value, int | np.bool_), "True or False")
_NAMES: Rule = (
    lambda value: isinstance(value, list | tuple) and len(value) > 0 and all(isinstance(name, str) for name in value),
    "a list of plugin names",
)
_NOT_NEGATIVE: Rule = (lambda value: _number(value, 0), "a number, at least 0")
_POSITIVE: Rule = (lambda value: _number(value, 0) and 0 < value < np.inf, "a number above 0")

RULES: dict[str, Rule] = {
    "gamma": (
        lambda v: _word(v, "auto") or _number(v, 0, 1) or _shares(v),
        "'auto', a number in [0, 1], or a list of them",
    ),
    "clip": (
        lambda v: v is None or _word(v, "auto") or (_shares(v) and len(v) == 2 and v[0] < v[1]),
        "'auto', None, or quantiles (low, high) with 0 <= low < high <= 1",
    ),
    "propensity": (
        lambda v: (
            _word(v, *KINDS) or (hasattr(v, "predict_proba") and hasattr(v, "get_params") and not isinstance(v, type))
        ),
        f"one of {', '.join(map(repr, KINDS))}, or a scikit-learn classifier with predict_proba",
    ),
    "spread": (lambda v: _number(v, 0, 1), "a number in [0, 1]"),
    "max_iter": _at_least(1),
    "n_inner_iter": _optional(_at_least(1)),
    "tol": _NOT_NEGATIVE,
    "initial_strategy": _coded(INITIAL_STRATEGIES),
    "baseline_imputer": _optional(_coded(INITIAL_STRATEGIES)),
    "imputation_order": _coded(IMPUTATION_ORDERS),
    "class_threshold": _at_least(0),
    "predictors": _optional((lambda v: isinstance(v, Mapping), "a dict {column: [columns]}")),
    "bounds": _optional(
        (lambda v: _word(v, "observed") or isinstance(v, Mapping), "'observed', {column: (low, high)}")
    ),
    "empty_value": (lambda v: isinstance(v, str) or not hasattr(v, "__len__"), "a single value, or None"),
    "n_jobs": _optional((lambda v: _whole(v) and v != 0, "a whole number other than 0")),
    "random_state": _optional(
        (lambda v: _whole(v, 0) or isinstance(v, np.random.RandomState | np.random.Generator), "a seed of 0 or more")
    ),
    "verbose": (lambda v: _word(v, "auto") or isinstance(v, int | np.bool_), "'auto', True or False"),
    "classifier_seed": _NAMES,
    "regression_seed": _NAMES,
    "optimizer": (lambda v: _word(v, "simple", "hyperband", "bayesian"), "'simple', 'hyperband' or 'bayesian'"),
    "optimize_thresh": _at_least(2),
    "select_model_by_column": _FLAG,
    "select_model_by_iteration": _FLAG,
    "select_lazy": _FLAG,
    "select_patience": _at_least(0),
    "inner_loop_hook": _optional((callable, "a function of the sweep and the frame")),
    "device": (_usable_device, "a torch device that this machine has, such as 'cpu'"),
    "n_estimators": _at_least(1),
    "max_leaf_nodes": _at_least(2),
    "max_features": (lambda v: _number(v, 0, 1) and v > 0, "a share of the features, above 0 and at most 1"),
    "min_samples_leaf": _at_least(1),
    "learning_rate": _POSITIVE,
    "max_depth": _at_least(1),
    "min_child_weight": _NOT_NEGATIVE,
    "reg_lambda": _NOT_NEGATIVE,
    "n_layers_hidden": _at_least(1),
    "n_units_hidden": _at_least(1),
    "lr": _POSITIVE,
    "weight_decay": _NOT_NEGATIVE,
    "n_iter": _at_least(1),
    "m": _at_least(1),
    "method": (lambda v: _word(v, *METHODS), " or ".join(map(repr, METHODS))),
    "repeats": _at_least(1),
    "time_budget": _optional(_POSITIVE),
    "alpha": _POSITIVE,
    "C": _POSITIVE,
    "hyperparam_search_iterations": _optional(_POSITIVE),
}


def check_arguments(arguments: Mapping[str, Any]) -> None:
    """Raise for the first argument that breaks its rule. Those that name columns are checked against the table."""
    for name, value in arguments.items():
        if name in RULES and not RULES[name][0](value):
            raise ValueError(f"{name}={value!r} is not allowed. Set {name} to {RULES[name][1]}.")


def as_word(value: int | str, words: tuple[str, ...]) -> str:
    """The word for one of the host's integer codes."""
    return value if isinstance(value, str) else words[value]


def as_seed(random_state: Any) -> int:
    """A seed, without a draw from the global generator."""
    if isinstance(random_state, Integral):
        return int(random_state) % 2**31
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    return int(np.random.default_rng(random_state).integers(2**31))
