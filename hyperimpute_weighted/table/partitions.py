"""Give one partition of a Dask frame the types that the whole table has in memory.

Dask declares a column's dtype without seeing its holes, so one partition's integers may be floats and its booleans
objects. It also turns objects of every kind into strings.
"""

import datetime
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from .columns import Column, NominalColumn, NumericColumn
from .schema import Schema

_PARSERS: dict[str, Callable[[str], Any]] = {
    "float": float,
    "integer": int,
    "decimal": Decimal,
    "date": datetime.date.fromisoformat,
    "datetime": pd.Timestamp,
    "duration": pd.Timedelta,
}


def unstringed(schema: Schema, frame: pd.DataFrame, places: list[int]) -> pd.DataFrame:
    """With objects again in each column that held other objects than strings at `fit`."""
    frame = frame.copy(deep=False)
    for place, column in schema.modelled.items():
        series = frame.iloc[:, places[place]]
        stringed = schema.dtypes[place]["name"] == "object" and isinstance(series.dtype, pd.StringDtype)
        if stringed and (parse := _parser(column)):
            try:
                cells = [None if pd.isna(text) else parse(text) for text in series]
            except (ValueError, ArithmeticError) as error:
                label = schema.labels[place]
                raise ValueError(f"Column {label!r} holds text unlike its values at fit. Convert it.") from error
            frame.isetitem(places[place], pd.Series(cells, index=frame.index, dtype=object))
    return frame


def as_declared(schema: Schema, filled: pd.DataFrame, places: list[int], declared: list[Any]) -> pd.DataFrame:
    """Cast, in place, the columns that Dask declared as integers or booleans, to one dtype for all partitions."""
    for place, column in schema.modelled.items():
        if isinstance(dtype := declared[places[place]], np.dtype) and dtype.kind in "iub":
            fractional = isinstance(column, NumericColumn) and column.places != 0
            if (
                fractional
                or place in schema.rules.labels
                or (dtype.kind != "b" and schema.dtypes[place]["name"].startswith("float"))
            ):
                dtype = np.dtype(object if dtype.kind == "b" and not fractional else float)  # a rule may leave holes
            filled.isetitem(places[place], filled.iloc[:, places[place]].astype(dtype))
    return filled


def _parser(column: Column) -> Callable[[str], Any] | None:
    if isinstance(column, NumericColumn):
        return _PARSERS.get(column.form)
    if not isinstance(column, NominalColumn) or all(isinstance(level, str) for level in column.levels):
        return None
    levels = {"True": True, "False": False} if isinstance(column.levels[0], bool) else {}
    levels |= {str(level): level for level in column.levels}
    return lambda text: levels.get(text, text)
