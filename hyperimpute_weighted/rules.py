"""What an argument may be: a test, and the words that tell the user."""

from collections.abc import Callable, Mapping
from dataclasses import field
from numbers import Integral, Real
from typing import Any

import numpy as np

Rule = tuple[Callable[[Any], bool], str]


def is_number(value: Any, low: float = -np.inf, high: float = np.inf) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and low <= float(value) <= high


def is_whole(value: Any, low: float = -np.inf) -> bool:
    return isinstance(value, Integral) and is_number(value, low)


def is_word(value: Any, *words: str) -> bool:
    return isinstance(value, str) and value in words


def at_least(low: int) -> Rule:
    return lambda value: is_whole(value, low), f"a whole number, at least {low}"


def optional(rule: Rule) -> Rule:
    return lambda value: value is None or rule[0](value), f"{rule[1]}, or None"


NOT_NEGATIVE: Rule = (lambda value: is_number(value, 0), "a number, at least 0")
POSITIVE: Rule = (lambda value: is_number(value, 0) and 0 < value < np.inf, "a number above 0")


def argument(default: Any, rule: Rule, search: list[Any] | tuple[float, float] | None = None, **more: bool) -> Any:
    """A learner's field that its plugin takes as an argument.

    `search` is a list of values or a range (low, high) for the search to try. `budget=True` marks the count of trees
    or steps that Hyperband cuts short.
    """
    return field(default=default, metadata={"rule": rule, "search": search, **more})


def check(arguments: Mapping[str, Any], rules: Mapping[str, Rule]) -> None:
    """Raise for the first argument that breaks its rule."""
    for name, value in arguments.items():
        if name in rules and not rules[name][0](value):
            raise ValueError(f"{name}={value!r} is not allowed. Set {name} to {rules[name][1]}.")
