"""A file of typed columns, as an Arrow table. It is filled column by column, so that the schema stays as it was."""

import contextlib
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from . import arrow_cells, arrow_types
from .cells.dates import DateSpelling, compact_spelling
from .cells.numbers import values_of
from .cells.texts import flags, strings
from .options import Reading
from .sources import Export, Source


class Typed(Source):
    def __init__(self, table: pa.Table, reading: Reading, description: str) -> None:
        self._table, self.description, self.remarks = table, description, []
        self.frame = to_frame(table, reading.na)
        self._days: dict[str, DateSpelling] = {}  # the columns of numbers such as 20240115
        for label, series in self.frame.items():
            if not reading.keeps_numbers(label) and series.dtype.kind in "iuf" and (spelling := _compact(series)):
                self._days[label] = spelling
        for label, spelling in self._days.items():
            self.frame[label] = spelling.parse(self.frame[label].astype("Int64").astype(str).astype(object))

    def with_fills(self, filled: pd.DataFrame) -> pa.Table:
        filled = filled.copy(deep=False)
        for label, spelling in self._days.items():
            filled[label] = pd.to_numeric(filled[label].dt.strftime(spelling.format)).astype("Int64")
        return with_fills(self._table, self.frame, filled)

    def export(self, filled: pd.DataFrame) -> Export:
        table, columns, remarks = self.with_fills(filled), [], []
        for field, column in zip(table.schema, table.columns, strict=True):
            texts, values, column_remarks = arrow_cells.cells(column, field)
            columns.append((field.name, strings(texts), pd.Series(values, dtype=object)))
            remarks += column_remarks
        return Export.of_table(columns, remarks=remarks, table=table)


def table_of(export: Export) -> pa.Table:
    if export.table is not None:
        return export.table
    frame = pd.DataFrame({label: values.reset_index(drop=True) for label, _, values in export.columns})
    for label in frame.select_dtypes(object):
        if pd.api.types.infer_dtype(frame[label]) == "integer" and frame[label].dropna().max() >= 2**63:
            frame[label] = frame[label].astype("UInt64")
    return pa.Table.from_pandas(frame, preserve_index=False)


def to_frame(table: pa.Table, na: Sequence[str] = ()) -> pd.DataFrame:
    """Return a frame without the columns that hold a pandas index, and with holes for the values that `na` spells."""
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    table = arrow_types.plain_table(table.drop_columns([name for name in index if isinstance(name, str)]))
    for place, field in enumerate(table.schema if na else ()):
        if (marked := _marked(table.column(place), na)).any():
            blanked = table.column(place).take(pa.array(np.arange(len(table)), mask=marked))
            table = table.set_column(place, field.with_nullable(True), blanked)

    def dtype(kind: pa.DataType) -> pd.ArrowDtype | None:
        # pandas 2 takes Arrow's timestamps through nanoseconds, which end in 2262.
        native = pa.types.is_floating(kind) or pa.types.is_dictionary(kind) or pa.types.is_timestamp(kind)
        return None if native else pd.ArrowDtype(kind)

    return table.to_pandas(ignore_metadata=True, types_mapper=dtype)


def with_fills(table: pa.Table, holed: pd.DataFrame, filled: pd.DataFrame) -> pa.Table:
    for label in holed.columns[holed.count().to_numpy() < filled.count().to_numpy()]:
        place, cells = table.schema.get_field_index(label), pa.array(filled[label], from_pandas=True)
        field, old = table.schema.field(place), arrow_types.plain(table.column(place))
        field = field.with_type(cells.type) if pa.types.is_null(field.type) else field
        cells = pa.chunked_array([cells] if isinstance(cells, pa.Array) else cells.chunks)
        cells = cells.cast(arrow_types.plain_type(field.type))
        if (left := flags(cells.is_null()) & flags(old.is_valid())).any():  # a marker that was not filled stays
            cells = pa.chunked_array([*cells.chunks, *old.chunks]).take(np.arange(len(left)) + len(left) * left)
        table = table.set_column(place, field, arrow_types.converted(cells, field.type))
    return table


def _marked(column: pa.ChunkedArray, na: Sequence[str]) -> np.ndarray:
    column = arrow_types.decoded(column)
    marked = np.zeros(len(column), dtype=bool)
    if pa.types.is_boolean(column.type):
        return marked
    numeric = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
    for marker in values_of(tuple(na)) if numeric else na:
        with contextlib.suppress(pa.ArrowException):  # the column's type has no such value
            marked |= flags(pc.is_in(column, pa.array([marker]).cast(column.type)))
    return marked


def _compact(series: pd.Series) -> DateSpelling | None:
    values = series.to_numpy(float, na_value=np.nan)
    values = values[~np.isnan(values)]
    if not len(values) or not 0 < values.min() <= values.max() < 1e15 or (values % 1).any():
        return None
    return compact_spelling(values.astype(np.int64), 1.0)
