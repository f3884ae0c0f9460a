"""Parquet files: filled column by column, so that the schema and every other column stay as they were."""

from pathlib import Path
from typing import IO

import pandas as pd
import pyarrow as pa

from ..table.frames import listing
from . import arrow_cells, limits
from .options import Reading
from .parquet_storage import Layout, Reader, far_times, open_file
from .sources import Export, Source, Target, kept_as_text


class ParquetSource(Source):
    format = "parquet"

    def __init__(self, table: pa.Table, layout: Layout) -> None:
        self._table, self._layout = table, layout
        self.frame, self.description, self.remarks = to_frame(table), "Parquet", []

    def check(self, target: Target) -> list[str]:
        return self._layout.remarks if target.copies(self) else []

    def with_fills(self, filled: pd.DataFrame) -> pa.Table:
        return with_fills(self._table, self.frame, filled)

    def rewrite(self, filled: pd.DataFrame, target: Target, path: Path) -> None:
        table = self.with_fills(filled)
        with self._layout.writer(path, table.schema) as writer:
            self._layout.write(writer, table, range(len(self._layout.group_rows)))

    def export(self, filled: pd.DataFrame) -> Export:
        table = self.with_fills(filled)
        export = Export([table.column_names, *([] for _ in range(len(table)))], 0, range(1, len(table) + 1), [])
        for place, label in enumerate(table.column_names):
            texts, values, remarks = arrow_cells.cells(table.column(place), label)
            for row, text in enumerate(texts, 1):
                export.texts[row].append(text)
            export.columns.append((label, place, pd.Series(values, dtype=object)))
            export.remarks += remarks
        return export


def read(source: IO[bytes], reading: Reading) -> Source:
    file = open_file(source)
    groups = (file.metadata.row_group(index) for index in range(file.num_row_groups))
    unpacked = max(sum(group.total_byte_size for group in groups), 8 * file.metadata.num_rows * len(file.schema_arrow))
    limits.check_size(unpacked, limits.MOST_PARQUET_BYTES)
    reader = Reader(source, far_times(source))
    return ParquetSource(reader.read(range(file.num_row_groups)), reader.layout())


def write(export: Export, name: Path, path: Path) -> list[str]:
    frame = pd.DataFrame({label: values.reset_index(drop=True) for label, _, values in export.columns})
    frame.to_parquet(path, index=False)
    inside = {export.header, *export.rows}
    outside = [row + 1 for row, texts in enumerate(export.texts) if row not in inside and "".join(texts).strip()]
    remarks = [f"Parquet has no place for row(s) {listing(outside)}, which are outside the table"] if outside else []
    return remarks + kept_as_text(export.untyped)


def to_frame(table: pa.Table) -> pd.DataFrame:
    """Without the columns that hold a pandas index."""
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    table = table.drop_columns([name for name in index if isinstance(name, str)])

    def dtype(kind: pa.DataType) -> pd.ArrowDtype | None:
        # pandas 2 takes Arrow's timestamps through nanoseconds, which end in 2262.
        native = pa.types.is_floating(kind) or pa.types.is_dictionary(kind) or pa.types.is_timestamp(kind)
        return None if native else pd.ArrowDtype(kind)

    return table.to_pandas(ignore_metadata=True, types_mapper=dtype)


def with_fills(table: pa.Table, holed: pd.DataFrame, filled: pd.DataFrame) -> pa.Table:
    for label in holed.columns[holed.count().to_numpy() < filled.count().to_numpy()]:
        place, cells = table.schema.get_field_index(label), pa.array(filled[label], from_pandas=True)
        field = table.schema.field(place)
        field = field.with_type(cells.type) if pa.types.is_null(field.type) else field
        table = table.set_column(place, field, cells.cast(field.type))
    return table
