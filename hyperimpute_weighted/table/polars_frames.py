"""A Polars frame as a pandas one with the same cells, and back. Nothing is imported for it until one comes."""

import sys
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa


def is_polars(X: Any) -> bool:
    polars = sys.modules.get("polars")
    if polars and isinstance(X, polars.LazyFrame):
        raise ValueError("X is a Polars LazyFrame. Pass X.collect().")
    return polars is not None and isinstance(X, polars.DataFrame | polars.Series)


def to_pandas(X: Any) -> pd.DataFrame:
    frame = _wrapped(X)
    return pd.DataFrame({name: _column(frame[name]) for name in frame.columns}, pd.RangeIndex(len(frame)), copy=False)


def with_fills(X: Any, filled: pd.DataFrame, holed: pd.DataFrame) -> Any:
    """The columns of `filled`. Those of X keep their type, and every cell that is not a hole in `holed`."""
    import narwhals as nw

    frame, columns = _wrapped(X), []

    def native(name: str, cells: Any) -> Any:
        return nw.from_arrow(pa.table({name: pa.array(cells, from_pandas=True)}), backend="polars")[name]

    for name, series in filled.items():
        if name not in holed:
            columns.append(native(name, series))
            continue
        given, holes = frame[name], holed[name].isna().to_numpy()
        # A marker is the one kind of cell that may turn into a hole.
        changed = holes & series.notna().to_numpy()
        if holes.sum() > given.null_count():
            changed |= holes & _column(given).notna().to_numpy()
        if not changed.any():
            columns.append(given)
        elif given.dtype == nw.Object:
            columns.append(nw.new_series(name, series.tolist(), nw.Object, backend="polars"))
        elif given.null_count() == len(given) and given.dtype == nw.Unknown:  # the type Null
            columns.append(native(name, series))
        else:
            if isinstance(series.dtype, pd.CategoricalDtype):
                series = series.astype(object)
            fills = _cast(native(name, series.where(changed, None)), given)
            columns.append(fills.zip_with(native(name, changed), given))
    return nw.from_dict({column.name: column.to_native() for column in columns}, backend="polars").to_native()


def _cast(fills: Any, given: Any) -> Any:
    import narwhals as nw
    from polars.exceptions import PolarsError

    try:  # narwhals' types do not hold all that those of Polars say, such as the places of a decimal
        return nw.from_native(fills.to_native().cast(given.to_native().dtype), series_only=True)
    except PolarsError as error:
        raise ValueError(
            f"Column {given.name!r} has the type {given.dtype}, which cannot hold its fills. Cast it as it was at fit."
        ) from error


def _wrapped(X: Any) -> Any:
    import narwhals as nw

    found = nw.from_native(X, eager_only=True, allow_series=True)
    return found.to_frame() if isinstance(found, nw.Series) else found


def _column(series: Any) -> pd.Series:
    import narwhals as nw

    if series.dtype in (nw.Object, nw.Int128, nw.UInt128):  # Arrow has no such type
        return pd.Series(np.fromiter(series.to_list(), dtype=object, count=len(series)), dtype=object)
    cells = series.to_arrow()
    kind, test = cells.type, pa.types
    if test.is_dictionary(kind):  # pandas takes no unsigned codes
        cells = cells.cast(pa.dictionary(pa.int64(), kind.value_type, kind.ordered))
    whole = (test.is_integer(kind) or test.is_boolean(kind)) and not cells.null_count
    usual = (test.is_floating, test.is_dictionary, test.is_timestamp, test.is_duration, test.is_large_string)
    return (
        cells.to_pandas()
        if whole or any(check(kind) for check in usual)
        else pd.Series(cells, dtype=pd.ArrowDtype(kind))
    )
