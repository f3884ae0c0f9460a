"""A Polars frame as a pandas one with the same cells, and back. Nothing is imported for it until one comes."""

import sys
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

# Tests for the Arrow types that pandas holds by itself, holes included.
_NATIVE_TO_PANDAS = (
    pa.types.is_floating,
    pa.types.is_dictionary,
    pa.types.is_timestamp,
    pa.types.is_duration,
    pa.types.is_large_string,
)


def is_polars(X: Any) -> bool:
    polars = sys.modules.get("polars")
    if polars and isinstance(X, polars.LazyFrame):
        raise ValueError("X is a Polars LazyFrame. Pass X.collect().")
    return polars is not None and isinstance(X, polars.DataFrame | polars.Series)


def to_pandas(X: Any) -> pd.DataFrame:
    frame = _wrapped(X)
    return pd.DataFrame({name: _column(frame[name]) for name in frame.columns}, pd.RangeIndex(len(frame)), copy=False)


def with_fills(X: Any, filled: pd.DataFrame, holed: pd.DataFrame) -> Any:
    """Return `filled` as a Polars frame. X's columns keep their type, and every cell that is no hole in `holed`."""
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
    """Return the fills in the exact Polars type of the `given` column."""
    import narwhals as nw
    from polars.exceptions import PolarsError

    try:  # narwhals' types do not hold all that those of Polars say, such as the places of a decimal
        return nw.from_native(fills.to_native().cast(given.to_native().dtype), series_only=True)
    except PolarsError as error:
        raise ValueError(
            f"Column {given.name!r} has the type {given.dtype}, which cannot hold its fills. Cast it as it was at fit."
        ) from error


def _wrapped(X: Any) -> Any:
    """Return a Polars frame or series as a narwhals frame."""
    import narwhals as nw

    wrapped = nw.from_native(X, eager_only=True, allow_series=True)
    return wrapped.to_frame() if isinstance(wrapped, nw.Series) else wrapped


def _column(series: Any) -> pd.Series:
    """Convert a column to pandas: to its usual type where that loses nothing, and otherwise to an Arrow type."""
    import narwhals as nw

    if series.dtype in (nw.Object, nw.Int128, nw.UInt128):  # Arrow has no such type
        return pd.Series(np.fromiter(series.to_list(), dtype=object, count=len(series)), dtype=object)
    cells = series.to_arrow()
    kind = cells.type
    if pa.types.is_dictionary(kind):  # pandas takes no unsigned codes
        cells = cells.cast(pa.dictionary(pa.int64(), kind.value_type, kind.ordered))
    whole_without_holes = (pa.types.is_integer(kind) or pa.types.is_boolean(kind)) and not cells.null_count
    if whole_without_holes or any(check(kind) for check in _NATIVE_TO_PANDAS):
        return cells.to_pandas()
    return pd.Series(cells, dtype=pd.ArrowDtype(kind))
