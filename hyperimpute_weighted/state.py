"""Fitted objects as plain data, so that a saved imputer names none of our modules or inner classes.

A tag, and the names under which its class's fields are stored, are part of the saved format. A new field needs a
default that keeps the old fills; any other change needs a migration in `Stored.__setstate__`. Both need a new `FORMAT`.
"""

import zlib
from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

FORMAT = 5
TAG = "__saved__"
_TAKEN_APART: dict[type, tuple[str, Callable[[Any], dict[str, Any] | None]]] = {}
_BUILDERS: dict[str, Callable[..., Any]] = {"pairs": lambda pairs: dict(pairs)}

T = TypeVar("T", bound=type)

_LEAST_COMPRESSED_BYTES = 512  # less would hardly shrink


def save_as(tag: str, kind: type, parts: Callable[[Any], dict[str, Any] | None], build: Callable[..., Any]) -> None:
    """Add a type to the saved format: `build(**parts(value))` is the value. Where `parts` is None, pickle has it."""
    if _BUILDERS.setdefault(tag, build) is not build:
        raise ValueError(f"The tag {tag!r} of {kind.__name__} is taken by another saved type. Choose a new one.")
    _TAKEN_APART[kind] = tag, parts


def saved(tag: str, **stored_names: str) -> Callable[[T], T]:
    """Add a dataclass to the saved format.

    A field is stored under its own name unless `stored_names` gives another, as in `@saved("tag", field="stored")`.
    So a field can be renamed in the code without a change to the format.
    """
    field_names = {stored: name for name, stored in stored_names.items()}

    def register(cls: T) -> T:
        def take_apart(value: Any) -> dict[str, Any]:
            return {stored_names.get(field.name, field.name): getattr(value, field.name) for field in fields(value)}

        def build(**parts: Any) -> Any:
            return cls(**{field_names.get(stored, stored): part for stored, part in parts.items()})

        save_as(tag, cls, take_apart, build)
        return cls

    return register


def _compressed_bytes(value: bytes) -> dict[str, Any] | None:
    return {"compressed": bytearray(zlib.compress(value))} if len(value) >= _LEAST_COMPRESSED_BYTES else None


save_as("compressed-bytes", bytes, _compressed_bytes, lambda compressed: zlib.decompress(compressed))


def uncompressed(value: Any) -> Any:
    """Return packed data as they are, unless they stand for compressed bytes: then return the bytes."""
    return _rebuild(value) if type(value) is dict and value.get(TAG) == "compressed-bytes" else value


def pack(attributes: dict[str, Any]) -> dict[str, Any]:
    return {"format": FORMAT, "attributes": _flatten(attributes)}


class Stored:
    """Pickles its attributes as plain data under a format number."""

    def __getstate__(self) -> dict[str, Any]:
        return pack(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > FORMAT:
            raise ValueError(
                f"This object was saved in format {state['format']}, and this release reads formats up to {FORMAT}. "
                "Upgrade hyperimpute-weighted to open it."
            )
        vars(self).update(_rebuild(state["attributes"]))


def _flatten(value: Any) -> Any:
    if type(value) in _TAKEN_APART:
        tag, take_apart = _TAKEN_APART[type(value)]
        parts = take_apart(value)
        return value if parts is None else {TAG: tag, **_descend(parts, _flatten)}
    if type(value) is dict and not all(isinstance(key, str | int) and key != TAG for key in value):
        return {TAG: "pairs", "pairs": _flatten(list(value.items()))}
    return _descend(value, _flatten)


def _rebuild(value: Any) -> Any:
    if type(value) is dict and TAG in value:
        if value[TAG] not in _BUILDERS:
            raise ValueError(
                f"This object holds a {value[TAG]!r}, which this installation of hyperimpute-weighted does not have. "
                "Open it with the one that saved it."
            )
        return _BUILDERS[value[TAG]](**{name: _rebuild(item) for name, item in value.items() if name != TAG})
    return _descend(value, _rebuild)


def _descend(value: Any, convert: Callable[[Any], Any]) -> Any:
    if type(value) in (list, tuple):
        return type(value)(convert(item) for item in value)
    if type(value) is dict:
        return {key: convert(item) for key, item in value.items()}
    return value
