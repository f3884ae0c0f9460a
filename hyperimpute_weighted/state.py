"""Fitted objects as plain data, so that a saved imputer names none of our modules or inner classes.

A tag, and the field names of the class that carries it, are part of the saved format. A new field needs a default;
any other change needs a new `FORMAT` and a migration in `restore`.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

FORMAT = 1
_TAG = "__saved__"
_CLASSES: dict[str, type] = {}
_TAGS: dict[type, str] = {}

T = TypeVar("T", bound=type)


def saved(tag: str) -> Callable[[T], T]:
    """Register a dataclass as part of the saved format."""

    def register(cls: T) -> T:
        _CLASSES[tag], _TAGS[cls] = cls, tag
        return cls

    return register


def store(attributes: dict[str, Any]) -> dict[str, Any]:
    """An estimator's attributes as plain data under a format number."""
    return {"format": FORMAT, "attributes": _flatten(attributes)}


def restore(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes that `store` was given."""
    if state["format"] > FORMAT:
        raise ValueError(
            f"This object was saved in format {state['format']}, and this release reads formats up to {FORMAT}. "
            "Upgrade hyperimpute-weighted to open it."
        )
    return _rebuild(state["attributes"])


def _flatten(value: Any) -> Any:
    if type(value) in _TAGS:
        return {_TAG: _TAGS[type(value)], **{f.name: _flatten(getattr(value, f.name)) for f in fields(value)}}
    return _descend(value, _flatten)


def _rebuild(value: Any) -> Any:
    if type(value) is dict and _TAG in value:
        return _CLASSES[value[_TAG]](**{name: _rebuild(item) for name, item in value.items() if name != _TAG})
    return _descend(value, _rebuild)


def _descend(value: Any, convert: Callable[[Any], Any]) -> Any:
    if type(value) is list:
        return [convert(item) for item in value]
    if type(value) is dict:
        return {key: convert(item) for key, item in value.items()}
    return value
