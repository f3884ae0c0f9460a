"""Parquet files."""

from pathlib import Path
from typing import IO

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from . import arrow_types, limits
from .options import Reading
from .parquet_storage import Reader, Storage, far_times, open_file
from .sources import Export, Target, kept_as_text
from .typed import Typed, table_of


class Parquet(Typed):
    format = "parquet"

    def __init__(self, table: pa.Table, storage: Storage, reading: Reading) -> None:
        super().__init__(table, reading, "Parquet")
        self._storage = storage

    def check(self, target: Target) -> list[str]:
        return self._storage.remarks if target.copies(self) else []

    def rewrite(self, filled: pd.DataFrame, target: Target, path: Path) -> list[str]:
        table = self.with_fills(filled)
        with self._storage.writer(path, table.schema) as writer:
            self._storage.write(writer, table, range(len(self._storage.group_rows)))
        return []


def read(source: IO[bytes], reading: Reading) -> Parquet:
    file = open_file(source)
    groups = (file.metadata.row_group(index) for index in range(file.num_row_groups))
    limits.check_typed(file.metadata.num_rows, len(file.schema_arrow), sum(group.total_byte_size for group in groups))
    reader = Reader(source, far_times(source))
    return Parquet(reader.read(range(file.num_row_groups)), reader.storage(), reading)


def write(export: Export, name: Path, path: Path) -> list[str]:
    pq.write_table(arrow_types.plain_table(table_of(export)), path)
    return kept_as_text(export.untyped)
