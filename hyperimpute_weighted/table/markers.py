"""Apply the `missing_values` argument. A marker is a value that stands for a hole, such as -999 or "?"."""

import re
from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from . import dtypes, quantities
from .frames import Labels

_NUMERAL = r"\s*[-+]?(?:(?:0|[1-9][0-9]{0,17})(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?\s*"  # 007 is a code


def by_column(missing_values: Any, frame: pd.DataFrame) -> dict[int, list[Any]]:
    """Return the markers of each column that has any, by place. NaN and its like are always holes, and not listed."""
    if isinstance(missing_values, Mapping):
        labels = Labels(frame.columns.tolist())
        by_place = {labels.one(label, "missing_values"): _listed(values) for label, values in missing_values.items()}
        return {place: markers for place, markers in by_place.items() if markers}
    shared = _listed(missing_values)
    return dict.fromkeys(range(frame.shape[1]), shared) if shared else {}


def _listed(values: Any) -> list[Any]:
    """Return one marker or several as a list of Python's values, without NaN and its like."""
    values = values if types.is_list_like(values) else [values]
    return [
        value.item() if isinstance(value, np.number | np.bool_) else value for value in values if not pd.isna(value)
    ]


def marked(series: pd.Series, markers: list[Any]) -> pd.Series:
    """Return a copy with holes for the markers, or the very same series if it holds none."""
    cells = dtypes.dense(series)
    if dtypes.is_compound(cells.dtype):
        return series
    is_marker = _matches(cells, markers)
    if not is_marker.any():
        return series
    if isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "iub":  # these cannot hold a hole
        cells = cells.convert_dtypes()
    return dtypes.blanked(cells, is_marker)


def _matches(series: pd.Series, markers: list[Any]) -> np.ndarray:
    """Return a mask of the cells that hold a marker. A number and its numeral, as -999 and "-999", match each other."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        level_is_marker = _matches(pd.Series(series.dtype.categories), markers)
        return np.append(level_is_marker, False)[series.cat.codes]  # a hole has the code -1
    observed = series.notna().to_numpy()
    values = series[observed]
    holds_numbers = quantities.FAMILIES.get(quantities.form_of(values) or "") == "numbers"
    holds_text = is_text(values)
    holds_other_objects = values.dtype == object and not (holds_numbers or holds_text)
    is_marker = np.zeros(len(series), dtype=bool)
    for marker in markers:
        if holds_numbers and isinstance(marker, str) and re.fullmatch(_NUMERAL, marker):
            marker = pd.to_numeric(marker)
        is_boolean = isinstance(marker, bool)
        is_number = isinstance(marker, Number) and not is_boolean
        if holds_other_objects:  # False equals 0, yet is no code for a hole
            same = [types.is_scalar(cell) and types.is_bool(cell) == is_boolean and cell == marker for cell in values]
            is_marker[observed] |= np.array(same, dtype=bool)
        elif holds_numbers == is_number and types.is_bool_dtype(values.dtype) == is_boolean:
            is_marker[observed] |= _equal(values, marker)
        if is_number and holds_text:  # as in a column that other markers have kept from being read as numbers
            codes, texts = pd.factorize(values.astype(object))
            numbers = pd.to_numeric(pd.Series(texts), errors="coerce")
            is_marker[observed] |= _equal(numbers, marker)[codes]
    return is_marker


def _equal(values: pd.Series, marker: Any) -> np.ndarray:
    """Return a mask of the values that equal the marker, at the precision of their type."""
    try:
        if types.is_float_dtype(values.dtype) and isinstance(marker, float):
            with np.errstate(over="ignore"):  # -999.9 in single precision is another number
                marker = float(np.array(marker, dtype=getattr(values.dtype, "numpy_dtype", values.dtype)))
        elif quantities.form_of(values) == "decimal":
            values = values.astype(object).astype(float)
        return (values == marker).to_numpy(dtype=bool, na_value=False)
    except (TypeError, ValueError, OverflowError, NotImplementedError):  # the column's type cannot hold the marker
        return np.zeros(len(values), dtype=bool)


def is_text(series: pd.Series) -> bool:
    """Return whether a series holds strings and nothing else, and is not declared as a category."""
    if isinstance(series.dtype, pd.CategoricalDtype) or not types.is_string_dtype(series.dtype):
        return False
    values = series.dropna()
    return len(values) > 0 and (series.dtype != object or types.infer_dtype(values) == "string")


def numerals(texts: pd.Series) -> np.ndarray:
    """Return a mask of the strings that spell a number."""
    return texts.astype(object).str.fullmatch(_NUMERAL).to_numpy(dtype=bool)


def as_numbers(series: pd.Series) -> pd.Series | None:
    """Return a column of strings as the numbers that they spell, or None unless all do."""
    if not numerals(series.dropna()).all():
        return None
    observed = series.notna().to_numpy()
    numbers = pd.to_numeric(series[observed].astype(object))
    cells = pd.array([None] * len(series), dtype="Float64" if numbers.dtype.kind == "f" else "Int64")
    if observed.any():
        cells[observed] = numbers.to_numpy()
    return pd.Series(cells, index=series.index)


def restored(given: pd.Series, holed: pd.Series, filled: pd.Series) -> pd.Series:
    """Return a filled column in the type that it was given in.

    `given` is the user's column, `holed` is that column after `marked` and `as_numbers`, and `filled` is `holed` with
    its fills.
    """
    cells = dtypes.dense(given)
    if types.is_string_dtype(cells.dtype) and types.is_numeric_dtype(holed.dtype):
        # The observed cells keep their spelling, and only the fills are turned into text.
        holes = holed.isna().to_numpy()
        cells = dtypes.blanked(cells, holes)
        rows = np.flatnonzero(holes & filled.notna().to_numpy())
        texts = np.array([str(value) for value in filled.iloc[rows].tolist()], dtype=object)
        filled = dtypes.filled(cells, rows, texts) if len(rows) else cells
    widened_for_fills = filled.dtype == object and holed.dtype != object
    if filled.dtype == given.dtype or widened_for_fills:
        return filled
    storage = getattr(given.dtype, "subtype", given.dtype)
    if isinstance(storage, np.dtype) and storage.kind in "iub" and filled.isna().any():
        return filled  # numpy's integers cannot hold the holes that are left
    return dtypes.undense(filled, given.dtype)
