"""Plain data as JSON and flat arrays, and back. Only the types listed here are written or read.

JSON's own values stand for themselves. Any other is an object with one key, which names its type. The cells of all
arrays of one dtype lie end to end in one vector, in the order in which the JSON names them. So no cell can be used
twice, and what is read is never much larger than what was stored.
"""

import datetime
import math
import uuid
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from ...state import TAG, uncompressed

# The saved types that hold another library's pickle.
_FOREIGN_TAGS = {
    "sealed": "a classifier of yours, as its propensity",
    "host-model": "one of HyperImpute's own models, which its search chose",
}
_BIT_GENERATORS = {kind.__name__: kind for kind in (np.random.PCG64, np.random.PCG64DXSM, np.random.MT19937)}


class ForeignObjectError(ValueError):
    """Some data hold an object that only a pickle could restore. The message says what it is."""


class _Simple(NamedTuple):
    """A type whose value is `build(*parts(value))`."""

    kind: type
    parts: Callable[[Any], list[Any]]
    build: Callable[..., Any]


def _clock(moment: datetime.datetime | datetime.time) -> list[Any]:
    return [moment.hour, moment.minute, moment.second, moment.microsecond, moment.tzinfo]


def _bit_generator(state: Any) -> np.random.BitGenerator:
    bits = _BIT_GENERATORS[state["bit_generator"]](0)
    bits.state = state
    return bits


def _generator_state(state: dict[str, Any]) -> list[Any]:
    if state["bit_generator"] not in _BIT_GENERATORS:
        raise ForeignObjectError(f"a {state['bit_generator']} generator")
    return [state]


def _random_state(state: dict[str, Any]) -> np.random.RandomState:
    generator = np.random.RandomState(_bit_generator(state))
    generator.set_state(state)
    return generator


_SIMPLE = {
    "float": _Simple(float, lambda value: [repr(value)], float),  # NaN and the infinities
    "tuple": _Simple(tuple, list, lambda *items: items),
    "frozenset": _Simple(frozenset, list, lambda *items: frozenset(items)),
    "range": _Simple(range, lambda value: [value.start, value.stop, value.step], range),
    "decimal": _Simple(Decimal, lambda value: [str(value)], Decimal),
    "uuid": _Simple(uuid.UUID, lambda value: [str(value)], uuid.UUID),
    "date": _Simple(datetime.date, lambda day: [day.year, day.month, day.day], datetime.date),
    "time": _Simple(datetime.time, _clock, datetime.time),
    "datetime": _Simple(datetime.datetime, lambda at: [at.year, at.month, at.day, *_clock(at)], datetime.datetime),
    "timedelta": _Simple(
        datetime.timedelta, lambda span: [span.days, span.seconds, span.microseconds], datetime.timedelta
    ),
    "timezone": _Simple(datetime.timezone, lambda zone: [zone.utcoffset(None)], datetime.timezone),
    "generator": _Simple(
        np.random.Generator,
        lambda generator: _generator_state(generator.bit_generator.state),
        lambda state: np.random.Generator(_bit_generator(state)),
    ),
    "random-state": _Simple(
        np.random.RandomState, lambda generator: _generator_state(generator.get_state(legacy=False)), _random_state
    ),
}
_NAME_OF_TYPE = {simple.kind: name for name, simple in _SIMPLE.items()}


class ValueWriter:
    """Turns values into JSON, and gathers the cells of their arrays."""

    def __init__(self) -> None:
        self._pieces: dict[str, list[np.ndarray]] = {}  # by dtype

    def vectors(self) -> list[np.ndarray]:
        """Return the cells of all arrays so far, as one vector for each dtype."""
        return [np.concatenate(pieces).astype(dtype, copy=False) for dtype, pieces in self._pieces.items()]

    def json_of(self, value: Any) -> Any:
        """Return the value as JSON's types, or raise a `ForeignObjectError`."""
        value = uncompressed(value)  # the zip compresses, and knows beforehand what size that unpacks to
        kind = type(value)
        if value is None or kind in (bool, int, str) or (kind is float and math.isfinite(value)):
            return value
        if kind is list:
            return [self.json_of(item) for item in value]
        if kind is dict:
            if value.get(TAG) in _FOREIGN_TAGS:
                raise ForeignObjectError(_FOREIGN_TAGS[value[TAG]])
            return {"dict": [self.json_of(part) for pair in value.items() for part in pair]}
        if kind is bytes:
            return {"bytes": self._stored(np.frombuffer(value, np.uint8))}
        if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in "biufcmMU":
            return {"array" if kind is np.ndarray else "scalar": self._stored(np.asarray(value))}
        if kind in _NAME_OF_TYPE:
            name = _NAME_OF_TYPE[kind]
            return {name: self.json_of(_SIMPLE[name].parts(value))}
        raise ForeignObjectError(f"an object of type {kind.__name__}")

    def _stored(self, array: np.ndarray) -> list[Any]:
        """Keep an array's cells, and return its dtype, shape and layout. The layout decides how its products round."""
        layout: Any = "F" if np.isfortran(array) else "C"
        self._pieces.setdefault(array.dtype.str, []).append(array.ravel(layout))
        return [array.dtype.str, list(array.shape), layout]


class ValueReader:
    """Undoes what a `ValueWriter` did, given its vectors."""

    def __init__(self, vectors: list[np.ndarray]) -> None:
        self._unread = {vector.dtype.str: vector for vector in vectors}

    def value_of(self, node: Any) -> Any:
        """Return the value that a part of the JSON stands for. The parts must come in the order of their writing."""
        if type(node) is list:
            return [self.value_of(item) for item in node]
        if type(node) is not dict:
            return node
        [(name, parts)] = node.items()
        if name == "dict":
            return self._mapping(self.value_of(parts))
        if name == "array":
            return self._next_array(*parts)
        if name == "scalar":
            return self._next_array(*parts)[()]
        if name == "bytes":
            return self._next_array(*parts).tobytes()
        return _SIMPLE[name].build(*self.value_of(parts))

    def _mapping(self, keys_and_values: list[Any]) -> dict[Any, Any]:
        mapping = dict(zip(keys_and_values[::2], keys_and_values[1::2], strict=True))
        if mapping.get(TAG) in (*_FOREIGN_TAGS, "compressed-bytes"):
            raise ValueError(f"it holds a {mapping[TAG]!r}, which this format does not allow")
        return mapping

    def _next_array(self, dtype: str, shape: list[int], layout: Any) -> np.ndarray:
        size = math.prod(shape)
        cells, self._unread[dtype] = self._unread[dtype][:size], self._unread[dtype][size:]
        return cells.copy().reshape(shape, order=layout)
