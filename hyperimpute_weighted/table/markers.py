"""`missing_values`: cells that stand for a hole, such as -999 or "?"."""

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
    """The argument as a list for each column that has any. NaN and its like are always holes."""
    if isinstance(missing_values, Mapping):
        labels = Labels(frame.columns.tolist())
        found = {labels.one(label, "missing_values"): _listed(own) for label, own in missing_values.items()}
        return {place: own for place, own in found.items() if own}
    return dict.fromkeys(range(frame.shape[1]), shared) if (shared := _listed(missing_values)) else {}


def _listed(values: Any) -> list[Any]:
    values = values if types.is_list_like(values) else [values]
    return [
        value.item() if isinstance(value, np.number | np.bool_) else value for value in values if not pd.isna(value)
    ]


def marked(series: pd.Series, markers: list[Any]) -> pd.Series:
    """With holes for the markers, or the very same series if it has none."""
    cells = dtypes.dense(series)
    if dtypes.is_compound(cells.dtype) or not (found := _matches(cells, markers)).any():
        return series
    if isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "iub":
        cells = cells.convert_dtypes()
    return dtypes.blanked(cells, found)


def _matches(series: pd.Series, markers: list[Any]) -> np.ndarray:
    if isinstance(series.dtype, pd.CategoricalDtype):
        return np.append(_matches(pd.Series(series.dtype.categories), markers), False)[series.cat.codes]
    known, found = series.notna().to_numpy(), np.zeros(len(series), dtype=bool)
    seen = series[known]
    numeric = quantities.FAMILIES.get(quantities.form_of(seen) or "") == "numbers"
    text = is_text(seen)
    for marker in markers:
        if numeric and isinstance(marker, str) and re.fullmatch(_NUMERAL, marker):
            marker = pd.to_numeric(marker)
        is_flag, is_number = isinstance(marker, bool), isinstance(marker, Number) and not isinstance(marker, bool)
        if seen.dtype == object and not (numeric or text):  # False equals 0, yet is no code for a hole
            same = [types.is_scalar(c) and types.is_bool(c) == is_flag and c == marker for c in seen]
            found[known] |= np.array(same, dtype=bool)
        elif numeric == is_number and types.is_bool_dtype(seen.dtype) == is_flag:
            found[known] |= _equal(seen, marker)
        if is_number and text:  # as in a column that other markers have kept from being read as numbers
            codes, texts = pd.factorize(seen.astype(object))
            found[known] |= _equal(pd.to_numeric(pd.Series(texts), errors="coerce"), marker)[codes]
    return found


def _equal(seen: pd.Series, marker: Any) -> np.ndarray:
    try:
        if types.is_float_dtype(seen.dtype) and isinstance(
            marker, float
        ):  # -999.9 in single precision is another number
            with np.errstate(over="ignore"):
                marker = float(np.array(marker, dtype=getattr(seen.dtype, "numpy_dtype", seen.dtype)))
        elif quantities.form_of(seen) == "decimal":
            seen = seen.astype(object).astype(float)
        return (seen == marker).to_numpy(dtype=bool, na_value=False)
    except (TypeError, ValueError, OverflowError, NotImplementedError):  # the column's type cannot hold the marker
        return np.zeros(len(seen), dtype=bool)


def is_text(series: pd.Series) -> bool:
    """Whether it holds strings and nothing else, and is not declared as a category."""
    if isinstance(series.dtype, pd.CategoricalDtype) or not types.is_string_dtype(series.dtype):
        return False
    return len(seen := series.dropna()) > 0 and (series.dtype != object or types.infer_dtype(seen) == "string")


def numerals(texts: pd.Series) -> np.ndarray:
    """Whether each string spells a number."""
    return texts.astype(object).str.fullmatch(_NUMERAL).to_numpy(dtype=bool)


def as_numbers(series: pd.Series) -> pd.Series | None:
    """A column of strings as the numbers that they spell, or None unless all do."""
    if not numerals(series.dropna()).all():
        return None
    known = series.notna().to_numpy()
    numbers = pd.to_numeric(series[known].astype(object))
    cells = pd.array([None] * len(series), dtype="Float64" if numbers.dtype.kind == "f" else "Int64")
    if known.any():
        cells[known] = numbers.to_numpy()
    return pd.Series(cells, index=series.index)


def restored(given: pd.Series, holed: pd.Series, filled: pd.Series) -> pd.Series:
    """A filled column in the type that it was given in, before `marked` and `as_numbers`."""
    cells = dtypes.dense(given)
    if types.is_string_dtype(cells.dtype) and types.is_numeric_dtype(holed.dtype):
        holes = holed.isna().to_numpy()
        cells, rows = dtypes.blanked(cells, holes), np.flatnonzero(holes & filled.notna().to_numpy())
        texts = np.array([str(value) for value in filled.iloc[rows].tolist()], dtype=object)
        filled = dtypes.filled(cells, rows, texts) if len(rows) else cells
    if filled.dtype == given.dtype or (filled.dtype == object and holed.dtype != object):
        return filled
    storage = getattr(given.dtype, "subtype", given.dtype)
    if isinstance(storage, np.dtype) and storage.kind in "iub" and filled.isna().any():
        return filled  # numpy's integers cannot hold the holes that are left
    return dtypes.undense(filled, given.dtype)
