"""Bring a series of any dtype into one of the few in which the expressions of `where` and `derived` compute."""

from typing import Any

import numpy as np
import pandas as pd

from .. import quantities


def plain_operand(series: pd.Series, form_if_empty: str | None = None, stored_as: Any = None) -> pd.Series:
    """Return the series in a dtype in which arithmetic neither overflows nor loses digits.

    Most numbers become float64, and times and durations take numpy's dtypes. Narrower floats keep their precision, so
    that a cell of 0.1 equals the constant 0.1. `stored_as` is the user's dtype, if the series has lost it. An ordered
    category of words keeps its order. A series without any value is taken to have the form `form_if_empty`, if given.
    """
    precision = float_precision(series.dtype if stored_as is None else stored_as)
    if isinstance(series.dtype, pd.CategoricalDtype):
        if series.dtype.ordered and not pd.api.types.is_numeric_dtype(series.dtype.categories):
            return series
        series = series.astype(object)
    is_empty = not series.notna().any()
    form = form_if_empty if is_empty and form_if_empty else quantities.form_of(series)
    if form == "integer" and not is_empty and _exceeds_float_precision(series):
        return series.convert_dtypes()
    if form is None or form == "period":
        return series.astype(object) if isinstance(series.dtype, pd.ArrowDtype) else series
    if quantities.FAMILIES[form] == "numbers":
        return pd.Series(quantities.to_floats(series, "float").astype(precision, copy=False))
    if series.dtype.kind in "mM" and not isinstance(series.dtype, pd.ArrowDtype):
        return series
    objects = series.astype(object).where(series.notna(), None)
    if form == "duration":
        return pd.to_timedelta(objects)
    has_several_zones = len({getattr(moment, "tzinfo", None) for moment in objects.dropna()}) > 1
    return pd.to_datetime(objects, utc=has_several_zones)


def float_precision(dtype: Any) -> np.dtype:
    """Return numpy's float32 or float16 for a dtype that stores those, nullable or not, and float64 for any other."""
    if isinstance(dtype, pd.CategoricalDtype):
        dtype = dtype.categories.dtype
    storage = getattr(dtype, "numpy_dtype", dtype)
    return storage if isinstance(storage, np.dtype) and storage in (np.float16, np.float32) else np.dtype(float)


def _exceeds_float_precision(integers: pd.Series) -> bool:
    low, high, _ = quantities.extent(integers.dropna(), "integer")
    return quantities.needs_origin(low, high)
