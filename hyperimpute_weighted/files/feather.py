"""Feather, which is Arrow's own file."""

from pathlib import Path
from typing import IO

import pandas as pd
import pyarrow as pa
import pyarrow.feather

from . import limits
from .options import Reading
from .sources import Export, Target, kept_as_text
from .typed import Typed, table_of


class Feather(Typed):
    format = "feather"

    def __init__(self, table: pa.Table, compressed: bool, reading: Reading) -> None:
        super().__init__(table, reading, "Feather")
        self._compressed = compressed

    def rewrite(self, filled: pd.DataFrame, target: Target, path: Path) -> list[str]:
        _save(self.with_fills(filled), path, self._compressed)
        return []


def read(file: IO[bytes], reading: Reading) -> Feather:
    first_version, size = file.read(4) == b"FEA1", limits.check_file(file, limits.MOST_TYPED_BYTES)
    try:
        table = pyarrow.feather.read_table(file) if first_version else _batches(file)  # that has no compression
        table.validate(full=True)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError, OSError) as error:
        raise ValueError(f"It is not a readable Feather file ({error}). Get the file again.") from error
    limits.check_typed(table.num_rows, table.num_columns, table.nbytes)
    return Feather(table, table.nbytes > size, reading)


def write(export: Export, name: Path, path: Path) -> list[str]:
    _save(table_of(export), path, True)
    return kept_as_text(export.untyped)


def _batches(file: IO[bytes]) -> pa.Table:
    """Read the batches one at a time, since the file does not say what it unpacks to."""
    reader, batches, n_rows, size = pa.ipc.open_file(file, options=pa.ipc.IpcReadOptions(use_threads=False)), [], 0, 0
    for index in range(reader.num_record_batches):
        batches.append(batch := reader.get_batch(index))
        limits.check_typed(n_rows := n_rows + len(batch), batch.num_columns, size := size + batch.nbytes)
    return pa.Table.from_batches(batches, reader.schema)


def _save(table: pa.Table, path: Path, compressed: bool) -> None:
    options = pa.ipc.IpcWriteOptions(compression="lz4" if compressed else None, use_threads=False)
    with pa.ipc.new_file(str(path), table.schema, options=options) as writer:
        writer.write_table(table.unify_dictionaries())
