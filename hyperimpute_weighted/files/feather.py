"""Feather, which is Arrow's own file."""

import io
from pathlib import Path
from typing import IO

import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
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
    first_version, size = file.read(4) == b"FEA1", file.seek(0, io.SEEK_END)
    limits.check_size(size, limits.MOST_TYPED_BYTES)
    try:
        if not first_version:  # which has no compression
            fragment = ds.IpcFileFormat().make_fragment(file)
            limits.check_typed(fragment.count_rows(), len(fragment.physical_schema))
        file.seek(0)
        table = pyarrow.feather.read_table(file, use_threads=False)
        table.validate(full=True)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError, OSError) as error:
        raise ValueError(f"It is not a readable Feather file ({error}). Get the file again.") from error
    limits.check_typed(table.num_rows, table.num_columns, table.nbytes)
    return Feather(table, table.nbytes > size, reading)


def write(export: Export, name: Path, path: Path) -> list[str]:
    _save(table_of(export), path, True)
    return kept_as_text(export.untyped)


def _save(table: pa.Table, path: Path, compressed: bool) -> None:
    options = pa.ipc.IpcWriteOptions(compression="lz4" if compressed else None)
    with pa.ipc.new_file(str(path), table.schema, options=options) as writer:
        writer.write_table(table.unify_dictionaries())
