"""Feather, which is Arrow's own file, and Arrow's stream, which is the same batches without an index."""

from collections.abc import Iterable
from pathlib import Path
from typing import IO

import pandas as pd
import pyarrow as pa
import pyarrow.feather

from . import arrow_types, limits
from .options import Reading
from .sources import Export, Target, kept_as_text
from .typed import Typed, table_of


class Feather(Typed):
    format = "feather"

    def __init__(self, table: pa.Table, compressed: bool, is_stream: bool, reading: Reading) -> None:
        super().__init__(table, reading, "an Arrow stream" if is_stream else "Feather")
        self._compressed = compressed
        self._is_stream = is_stream

    def rewrite(self, filled: pd.DataFrame, target: Target, path: Path) -> list[str]:
        as_stream = self._is_stream and (target.in_place or target.name.suffix.lower() != ".feather")
        _save(self.with_fills(filled), path, self._compressed, as_stream)
        return []


def read(file: IO[bytes], reading: Reading) -> Feather:
    mark = file.read(4)
    size = limits.check_file(file, limits.MOST_TYPED_BYTES)
    is_stream = mark not in (b"FEA1", b"ARRO")
    options = pa.ipc.IpcReadOptions(use_threads=False)
    try:
        if is_stream:
            stream = pa.ipc.open_stream(file, options=options)
            table = _gathered(stream, stream.schema)
        elif mark == b"FEA1":  # the first version, which has no compression
            table = pyarrow.feather.read_table(file)
        else:
            reader = pa.ipc.open_file(file, options=options)
            table = _gathered(map(reader.get_batch, range(reader.num_record_batches)), reader.schema)
        table.validate(full=True)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError, OSError) as error:
        kind = "Arrow stream" if is_stream else "Feather file"
        raise ValueError(f"It is not a readable {kind} ({error}). Get the file again.") from error
    if is_stream and file.read(64).strip(b"\0"):
        raise ValueError("More follows the end of its Arrow stream, as where files were joined. Pass them one by one.")
    limits.check_typed(table.num_rows, table.num_columns, arrow_types.size_of(table))
    return Feather(table, arrow_types.size_of(table) > size, is_stream, reading)


def write(export: Export, name: Path, path: Path) -> list[str]:
    _save(table_of(export), path, compressed=True, as_stream=False)
    return kept_as_text(export.untyped)


def _gathered(batches: Iterable[pa.RecordBatch], schema: pa.Schema) -> pa.Table:
    """Read the batches one at a time, since the file does not say what it unpacks to."""
    kept = []
    n_rows = size = 0
    for batch in batches:
        kept.append(batch)
        n_rows += len(batch)
        size += arrow_types.size_of(batch)
        limits.check_typed(n_rows, batch.num_columns, size)
    return pa.Table.from_batches(kept, schema)


def _save(table: pa.Table, path: Path, compressed: bool, as_stream: bool) -> None:
    options = pa.ipc.IpcWriteOptions(compression="lz4" if compressed else None, use_threads=False)
    new_writer = pa.ipc.new_stream if as_stream else pa.ipc.new_file
    if not as_stream:  # a file has one dictionary for all the batches of a column
        unified = arrow_types.plain_table(table).unify_dictionaries()
        table = pa.table(list(map(arrow_types.converted, unified.columns, table.schema.types)), schema=table.schema)
    with new_writer(str(path), table.schema, options=options) as writer:
        writer.write_table(table)
