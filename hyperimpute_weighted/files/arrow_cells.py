"""An Arrow column as texts and Python values that lose nothing."""

import contextlib
import datetime
import json
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from . import arrow_types
from .cells.clocks import duration_text

_SHORT_FLOATS = {"float": np.float32, "halffloat": np.float16}  # by the names of Arrow's types


def cells(column: pa.ChunkedArray, field: pa.Field) -> tuple[list[str], list[Any], list[str]]:
    """Return a column's texts, its values, and remarks on any spelling that would puzzle a reader."""
    label = field.name
    column = arrow_types.decoded(_periods(column, field))
    if column.type == pa.time64("ns"):
        try:
            column = column.cast(pa.time64("us"))
        except pa.ArrowInvalid:  # Python's times have no nanoseconds
            column = column.cast(pa.string())
    try:
        values = [_plain(cell) for cell in column] if pa.types.is_nested(column.type) else _values(column)
    except (OverflowError, ValueError) as error:
        raise ValueError(f"Column {label!r} has a value that only Parquet holds ({error}). Write Parquet.") from error
    remarks = []
    if any(isinstance(value, bytes) for value in values):
        remarks = [f"wrote the bytes of {label!r} in hexadecimal"]
        with contextlib.suppress(pa.ArrowException):
            decoded = column.cast(pa.large_binary()).cast(pa.large_string()).to_pylist()
            if all("".join(text.split()).isprintable() for text in decoded if text):
                values, remarks = decoded, []  # older writers do not mark their strings as such
    return [_text(value) for value in values], values, remarks


def _periods(column: pa.ChunkedArray, field: pa.Field) -> pa.ChunkedArray:
    """Return the column as text if it holds pandas' periods, and otherwise as it is.

    Periods are stored as counts. Arrow knows their type only once pandas has told it.
    """
    about = field.metadata or {}
    if getattr(field.type, "extension_name", "") == "pandas.period":
        unit, column = field.type.freq, column.cast(pa.int64())
    elif about.get(b"ARROW:extension:name") == b"pandas.period":
        unit = json.loads(about[b"ARROW:extension:metadata"])["freq"]
    else:
        return column
    texts = [None if count is None else str(pd.Period(ordinal=count, freq=unit)) for count in column.to_pylist()]
    return pa.chunked_array([texts], pa.string())


def _values(column: pa.ChunkedArray) -> list[Any]:
    values = column.to_pylist()
    if precision := _SHORT_FLOATS.get(str(column.type)):
        return [None if value is None else _shortest(value, precision) for value in values]
    return values


def _shortest(number: float, precision: type) -> float:
    """Return the shortest decimal that is this number in its own precision: 0.2, and not 0.20000000298023224."""
    return float(str(precision(number)))


def _plain(cell: pa.Scalar) -> Any:
    """Return a nested value as lists and dicts."""
    if not cell.is_valid:
        return None
    if isinstance(cell, pa.StructScalar):
        return {field.name: _plain(cell[place]) for place, field in enumerate(cell.type)}
    if isinstance(cell, pa.ListScalar):
        return [_plain(item) for item in cell.values]
    if isinstance(cell, pa.DictionaryScalar):
        return _plain(cell.value)
    if precision := _SHORT_FLOATS.get(str(cell.type)):
        return _shortest(cell.as_py(), precision)
    return (cell.cast(pa.string()) if isinstance(cell, pa.Time64Scalar) else cell).as_py()


def _text(value: Any) -> str:
    match value:
        case None:
            return ""
        case Decimal():
            return f"{value:f}"
        case bytes():
            return f"0x{value.hex()}"
        case datetime.timedelta():
            return duration_text(value)
        case list() | dict():
            return json.dumps(value, ensure_ascii=False, default=_text)
    return str(value)
