"""One table of what each of an imputer's arguments may be."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, get_args

import numpy as np
from pandas.api.types import is_hashable, is_list_like, is_scalar

from ..models.networks import DEVICE
from ..rules import NOT_NEGATIVE, POSITIVE, Rule, at_least, check, is_number, is_whole, is_word, optional
from ..weights.estimators import KINDS
from .hints import AnalysisFamily, DrawMethod, ModelName

METHODS = get_args(DrawMethod)
FAMILIES = get_args(AnalysisFamily)
MODELS = get_args(ModelName)
INITIAL_STRATEGIES = ("mean", "median", "most_frequent")
IMPUTATION_ORDERS = ("ascending", "descending", "random")


def _shares(value: Any) -> bool:
    listed = isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim == 1)
    return listed and len(value) > 0 and all(is_number(item, 0, 1) for item in value)


def _coded(words: tuple[str, ...]) -> Rule:
    text = f"one of {', '.join(map(repr, words))}, or its position from 0"
    return lambda value: is_word(value, *words) or (is_whole(value, 0) and value < len(words)), text


def _markers(value: Any) -> bool:
    listed = is_list_like(value) and hasattr(value, "__len__") and not isinstance(value, Mapping)
    return is_scalar(value) or (listed and all(map(is_scalar, value)))


def _expressions(example: str) -> Rule:
    text = f"a dict of strings, such as {example}"
    return optional((lambda v: isinstance(v, Mapping) and all(isinstance(text, str) for text in v.values()), text))


_CONDITIONS = _expressions("""{"packs": "smoker == 'yes'"}""")
_FLAG: Rule = (lambda value: isinstance(value, int | np.bool_), "True or False")
_FLAG_OR_AUTO: Rule = (lambda v: is_word(v, "auto") or isinstance(v, int | np.bool_), "'auto', True or False")
_NAMES: Rule = (
    lambda value: isinstance(value, list | tuple) and len(value) > 0 and all(isinstance(name, str) for name in value),
    "a list of plugin names",
)

RULES: dict[str, Rule] = {
    "gamma": (
        lambda v: is_word(v, "auto") or is_number(v, 0, 1) or _shares(v),
        "'auto', a number in [0, 1], or a list of them",
    ),
    "clip": (
        lambda v: v is None or is_word(v, "auto") or (_shares(v) and len(v) == 2 and v[0] < v[1]),
        "'auto', None, or quantiles (low, high) with 0 <= low < high <= 1",
    ),
    "propensity": (
        lambda v: (
            is_word(v, *KINDS) or (hasattr(v, "predict_proba") and hasattr(v, "get_params") and not isinstance(v, type))
        ),
        f"one of {', '.join(map(repr, KINDS))}, or a scikit-learn classifier with predict_proba",
    ),
    "strategy": (lambda v: is_word(v, "mean", "median", "sample"), "'mean', 'median' or 'sample'"),
    "spread": (lambda v: is_number(v, 0, 1), "a number in [0, 1]"),
    "max_iter": at_least(1),
    "n_inner_iter": optional(at_least(1)),
    "tol": NOT_NEGATIVE,
    "initial_strategy": _coded(INITIAL_STRATEGIES),
    "baseline_imputer": optional(_coded(INITIAL_STRATEGIES)),
    "imputation_order": _coded(IMPUTATION_ORDERS),
    "class_threshold": at_least(0),
    "predictors": optional((lambda v: isinstance(v, Mapping), "a dict {column: [columns]}")),
    "bounds": optional(
        (
            lambda v: is_word(v, "auto", "observed") or isinstance(v, Mapping),
            "'auto', 'observed', {column: (low, high)}",
        )
    ),
    "where": (lambda v: is_word(v, "auto") or _CONDITIONS[0](v), f"'auto', or {_CONDITIONS[1]}"),
    "derived": _expressions('{"bmi": "weight / height ** 2"}'),
    "censored": optional(
        (
            lambda v: (
                isinstance(v, Mapping) and all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in v.values())
            ),
            'a dict of pairs (low, high), such as {"lead": (0, 0.5)}',
        )
    ),
    "constraints": optional(
        (
            lambda v: isinstance(v, str) or (isinstance(v, list | tuple) and all(isinstance(text, str) for text in v)),
            'a list of strings, such as ["start <= end"]',
        )
    ),
    "periodic": optional(
        (
            lambda v: isinstance(v, Mapping) and all(is_number(item) and 0 < item < np.inf for item in v.values()),
            'a dict of positive periods, such as {"wind": 360}',
        )
    ),
    "precision": optional((lambda v: is_word(v, "observed"), "'observed'")),
    "missing_values": (
        lambda v: all(map(_markers, v.values())) if isinstance(v, Mapping) else _markers(v),
        "a value, a list of values, or {column: value or list}",
    ),
    "add_indicator": _FLAG,
    "outliers": (lambda v: is_word(v, "auto", "keep"), "'auto' or 'keep'"),
    "empty_value": (lambda v: isinstance(v, str) or not hasattr(v, "__len__"), "a single value, or None"),
    "n_jobs": optional((lambda v: is_whole(v) and v != 0, "a whole number other than 0")),
    "random_state": optional(
        (lambda v: is_whole(v, 0) or isinstance(v, np.random.RandomState | np.random.Generator), "a seed of 0 or more")
    ),
    "verbose": _FLAG_OR_AUTO,
    "skip_complete": _FLAG_OR_AUTO,
    "as_published": _FLAG,
    "lookahead": _FLAG,
    "level": (lambda v: is_number(v, 0, 1) and 0 < v < 1, "a share between 0 and 1, such as 0.9"),
    "q": (
        lambda v: (is_number(v, 0, 1) or _shares(v)) and np.min(v) > 0 and np.max(v) < 1,
        "a share between 0 and 1, such as 0.9, or a list of them",
    ),
    "classifier_seed": _NAMES,
    "regression_seed": _NAMES,
    "optimizer": (lambda v: is_word(v, "simple", "hyperband", "bayesian"), "'simple', 'hyperband' or 'bayesian'"),
    "optimize_thresh": at_least(2),
    "select_model_by_column": _FLAG,
    "select_model_by_iteration": _FLAG,
    "select_lazy": _FLAG,
    "select_patience": at_least(0),
    "inner_loop_hook": optional((callable, "a function of the sweep and the frame")),
    "device": DEVICE,
    "n_estimators": at_least(1),
    "m": at_least(1),
    "method": (lambda v: is_word(v, *METHODS), " or ".join(map(repr, METHODS))),
    "formula": optional((lambda v: isinstance(v, str), 'a string, such as "y ~ x * z"')),
    "family": (lambda v: is_word(v, *FAMILIES), f"{' or '.join(map(repr, FAMILIES))}: others are not supported"),
    "delta": optional((lambda v: isinstance(v, Mapping), "a dict {column: shift}")),
    "refit": _FLAG,
    "by": optional((is_hashable, "one column's label")),
    "reference": optional(
        (
            lambda v: isinstance(v, Mapping) and len(v) == 1 and all(map(is_scalar, v.values())),
            'a dict of one column and its reference level, such as {"arm": "placebo"}',
        )
    ),
    "assumption": optional(
        (is_hashable, "'jump_to_reference', 'copy_reference', 'copy_increments' or a column's label")
    ),
    "models": optional(
        (
            lambda v: isinstance(v, Mapping) and all(is_word(name, *MODELS) for name in v.values()),
            f"a dict {{column: model}}, where a model is one of {', '.join(map(repr, MODELS))}",
        )
    ),
    "sweeps": optional(at_least(1)),
    "repeats": at_least(1),
    "time_budget": optional(POSITIVE),
    "hyperparam_search_iterations": optional(POSITIVE),
}


def check_arguments(arguments: Mapping[str, Any]) -> None:
    """Raise for the first argument that breaks its rule. Those that name columns are checked against the table."""
    check(arguments, RULES)


def as_word(value: int | str, words: tuple[str, ...]) -> str:
    """Return the word for one of the host's integer codes."""
    return value if isinstance(value, str) else words[value]


def as_seed(random_state: Any) -> int:
    """Return a seed, without a draw from the global generator."""
    if isinstance(random_state, Integral):
        return int(random_state) % 2**31
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    return int(np.random.default_rng(random_state).integers(2**31))
