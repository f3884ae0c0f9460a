"""Write fills into a column without changing its dtype or its observed cells."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types

_VIEWS = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}


def describe(dtype: Any) -> dict[str, Any]:
    """Return a dtype as plain data that any version of pandas can read."""
    if isinstance(dtype, pd.CategoricalDtype):
        return {"name": "category", "categories": dtype.categories.tolist(), "ordered": bool(dtype.ordered)}
    kind = getattr(dtype, "pyarrow_dtype", None)
    return {"name": str(pd.ArrowDtype(_VIEWS[kind]) if kind in _VIEWS else dtype)}


def _rebuild(description: dict[str, Any]) -> Any:
    """Return the dtype that `describe` recorded, or its twin that can hold holes."""
    if description["name"] == "category":
        return pd.CategoricalDtype(description["categories"], description["ordered"])
    if description["name"] == "str":  # pandas 3's strings, which pandas 2 holds as objects
        return pd.Series([""]).dtype
    # A numpy integer or boolean column cannot hold holes, and its nullable twin can.
    name = {"bool": "boolean"}.get(description["name"], description["name"])
    if name.startswith(("int", "uint")) and not name.startswith("interval") and "[" not in name:
        name = name.replace("uint", "UInt").replace("int", "Int")
    try:
        return types.pandas_dtype(name)
    except (TypeError, NotImplementedError):  # not every dtype can be read back from its name
        return np.dtype(object)


def is_compound(dtype: Any) -> bool:
    """Return whether it is an Arrow type of neither numbers, times nor levels: lists, records, JSON and the like."""
    if not isinstance(dtype, pd.ArrowDtype):
        return False
    kind = dtype.pyarrow_dtype
    if pa.types.is_dictionary(kind):
        return is_compound(pd.ArrowDtype(kind.value_type))
    return kind.num_fields > 0 or pa.types.is_interval(kind) or isinstance(kind, pa.BaseExtensionType)


def dense(series: pd.Series) -> pd.Series:
    """Return the series in a form that can be read and written cell by cell."""
    if isinstance(series.dtype, pd.SparseDtype):
        return series.sparse.to_dense()
    if not isinstance(series.dtype, pd.ArrowDtype) or is_compound(series.dtype):
        return series
    kind = series.dtype.pyarrow_dtype
    if pa.types.is_dictionary(kind):
        return series.astype(object).astype("category")
    return _through_python(series, _VIEWS[kind]) if kind in _VIEWS else series


def undense(series: pd.Series, dtype: Any) -> pd.Series:
    """Return the series in the dtype that it had before `dense`."""
    kind = getattr(dtype, "pyarrow_dtype", None)
    return _through_python(series, kind) if kind in _VIEWS else series.astype(dtype)


def _through_python(series: pd.Series, kind: pa.DataType) -> pd.Series:
    """Cast by way of Python's values, since neither pandas nor every release of Arrow can cast views."""
    return pd.Series(pd.arrays.ArrowExtensionArray(pa.array(pa.array(series).to_pylist(), kind)), index=series.index)


def typed_as_at_fit(series: pd.Series, description: dict[str, Any]) -> pd.Series:
    """Give a column of nothing but holes, which has no meaningful type, the type that it had at `fit`."""
    dtype = _rebuild(description)
    untyped = series.dtype == object or str(series.dtype) == "null[pyarrow]"
    numeric = types.is_numeric_dtype(dtype) and not types.is_bool_dtype(dtype)
    if untyped or (series.dtype.kind == "f" and not numeric):
        return pd.Series([None] * len(series), index=series.index, dtype=dtype)
    return series


def holes(series: pd.Series) -> np.ndarray:
    """Return a new mask of the series' missing cells."""
    series = dense(series)
    if series.dtype.kind == "f":  # nullable floats can hold NaN beside NA
        return np.isnan(series.to_numpy(dtype=float, na_value=np.nan))
    return series.isna().to_numpy(dtype=bool, copy=True)


def put(frame: pd.DataFrame, place: int, series: pd.Series) -> None:
    """Replace a column, without writing into the memory of the one that was there, and without inferring a type."""
    frame.isetitem(place, pd.Series(series.array, index=frame.index, dtype=series.dtype, copy=False))


def blanked(series: pd.Series, rows: np.ndarray) -> pd.Series:
    """Return a copy with holes in the rows that the mask picks. Its dtype must be able to hold them."""
    cells = series.array.copy()
    if rows.any():
        cells[rows] = np.nan if isinstance(series.dtype, np.dtype) and series.dtype.kind in "fO" else None
    return pd.Series(cells, index=series.index, dtype=series.dtype, copy=False)


def filled(series: pd.Series, holes: np.ndarray, fills: Any) -> pd.Series:
    """Return a copy of `series` with `fills` at the indices `holes`. The dtype widens only if it cannot hold them."""
    dtype = series.dtype
    if isinstance(dtype, np.dtype) and dtype.kind == fills.dtype.kind == "f":
        cells = series.to_numpy(copy=True)
        cells[holes] = fills
    elif isinstance(dtype, pd.CategoricalDtype):
        new = [level for level in pd.unique(fills) if level not in dtype.categories]
        cells = series.array.add_categories(new) if new else series.array.copy()
        cells[holes] = fills
    elif (typed := _cast(fills, dtype)) is not None:
        cells = series.array.copy()
        cells[holes] = typed
    else:
        cells = series.to_numpy(dtype=object, copy=True)
        cells[holes] = np.asarray(fills, dtype=object)
    return pd.Series(cells, index=series.index, dtype=cells.dtype, copy=False)


def _cast(fills: Any, dtype: Any) -> Any:
    """Return the fills in `dtype`, or None where it cannot hold them as they are."""
    if types.is_object_dtype(dtype) or isinstance(fills[0], str) != types.is_string_dtype(dtype):
        return None
    try:
        return pd.array(fills.tolist() if fills.dtype == object else fills, dtype=dtype)
    except (TypeError, ValueError, OverflowError):
        return None
