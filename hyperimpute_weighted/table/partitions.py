"""Give one partition of a Dask frame the types that the whole table has in memory.

Dask declares a column's dtype without seeing its holes, so one partition's integers may be floats and its booleans
objects. It also turns objects of every kind into strings.
"""

from typing import Any

import numpy as np
import pandas as pd

from .schema import Schema


def unstringed(schema: Schema, frame: pd.DataFrame, places: list[int]) -> pd.DataFrame:
    """Return the partition with its strings parsed, in each column that held other objects than strings at `fit`."""
    frame = frame.copy(deep=False)
    for place, kind in schema.modelled.items():
        series = frame.iloc[:, places[place]]
        became_strings = schema.dtypes[place]["name"] == "object" and isinstance(series.dtype, pd.StringDtype)
        parse = kind.text_parser() if became_strings else None
        if parse is None:
            continue
        try:
            cells = [None if pd.isna(text) else parse(text) for text in series]
        except (ValueError, ArithmeticError) as error:
            label = schema.labels[place]
            raise ValueError(f"Column {label!r} holds text unlike its values at fit. Convert it.") from error
        frame.isetitem(places[place], pd.Series(cells, index=frame.index, dtype=object))
    return frame


def as_declared(schema: Schema, filled: pd.DataFrame, places: list[int], declared: list[Any]) -> pd.DataFrame:
    """Cast, in place, the columns that Dask declared as integers or booleans, to one dtype for all partitions."""
    for place in schema.modelled:
        dtype = declared[places[place]]
        if isinstance(dtype, np.dtype) and dtype.kind in "iub":
            series = filled.iloc[:, places[place]]
            filled.isetitem(places[place], series.astype(_common_dtype(schema, place, dtype)))
    return filled


def _common_dtype(schema: Schema, place: int, declared: np.dtype) -> np.dtype:
    """Return the declared integer or boolean dtype, or a wider one if some partition may need it."""
    if place in schema.numeric and schema.numeric[place].decimals != 0:  # the fills may be fractions
        return np.dtype(float)
    may_keep_holes = place in schema.rules.labels
    if declared.kind == "b":
        return np.dtype(object) if may_keep_holes else declared
    was_float_at_fit = schema.dtypes[place]["name"].startswith("float")
    return np.dtype(float) if may_keep_holes or was_float_at_fit else declared
