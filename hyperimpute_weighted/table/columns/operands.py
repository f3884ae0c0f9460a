"""Bring a series of any dtype into one of the few in which the expressions of `where` and `derived` compute."""

import numpy as np
import pandas as pd

from .. import quantities


def plain_operand(series: pd.Series, form_if_empty: str | None = None) -> pd.Series:
    """Return the series in a dtype in which arithmetic neither overflows nor loses digits.

    Most numbers become float64, and times and durations take numpy's dtypes. An ordered category of words keeps its
    order. A series without any value is taken to have the form `form_if_empty`, if that is given.
    """
    if isinstance(series.dtype, pd.CategoricalDtype):
        if series.dtype.ordered and not pd.api.types.is_numeric_dtype(series.dtype.categories):
            return series
        series = series.astype(object)
    is_empty = not series.notna().any()
    form = form_if_empty if is_empty and form_if_empty else quantities.form_of(series)
    if form == "integer" and not is_empty and _exceeds_float_precision(series):
        return series.convert_dtypes()
    if form is None or form == "period" or series.dtype == np.float32:
        return series.astype(object) if isinstance(series.dtype, pd.ArrowDtype) else series
    if quantities.FAMILIES[form] == "numbers":
        return pd.Series(quantities.to_floats(series, "float"))
    if series.dtype.kind in "mM" and not isinstance(series.dtype, pd.ArrowDtype):
        return series
    objects = series.astype(object).where(series.notna(), None)
    return pd.to_timedelta(objects) if form == "duration" else pd.to_datetime(objects)


def _exceeds_float_precision(integers: pd.Series) -> bool:
    low, high, _ = quantities.extent(integers.dropna(), "integer")
    return quantities.needs_origin(low, high)
