"""How a Parquet file stores its table: row groups, compression and INT96 times, read exactly and written alike."""

import io
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from . import limits

# The INT96 columns that go beyond the years 1677 to 2262, and for each whether it has a time before 1970.
FarTimes = Mapping[str, bool]

_CODECS = {"UNCOMPRESSED": "NONE", "LZ4_RAW": "LZ4", "LZ4_HADOOP": "LZ4", "UNKNOWN": "LZ4"}  # as the writer names them
_WRAP = 2**64 // 1000  # the microseconds after which a count of nanoseconds repeats


@dataclass(frozen=True)
class Storage:
    """How a Parquet file is stored, so that the filled one can be stored alike."""

    group_rows: list[int]
    codecs: dict[str, str]
    int96: bool
    remarks: list[str]

    def writer(self, path: Path, schema: pa.Schema) -> pq.ParquetWriter:
        distinct = set(self.codecs.values()) or {"SNAPPY"}
        compression = distinct.pop() if len(distinct) == 1 else self.codecs
        return pq.ParquetWriter(path, schema, compression=compression, use_deprecated_int96_timestamps=self.int96)

    def write(self, writer: pq.ParquetWriter, table: pa.Table, groups: Iterable[int]) -> None:
        """Write `table`, which holds the rows of these row groups, in groups of the same sizes."""
        start = 0
        for rows in (self.group_rows[group] for group in groups):
            writer.write_table(table.slice(start, rows), row_group_size=max(rows, 1))
            start += rows


class Reader:
    """A reader that takes far times in microseconds. In pyarrow's default, nanoseconds, 9999-12-31 becomes 1816."""

    def __init__(self, source: Path | IO[bytes], far: FarTimes) -> None:
        self._name, self._fine = _name(source), open_file(source)
        self._coarse = open_file(source, "us") if far else self._fine
        self._far = {label: far[label] for label in _int96_columns(self._fine, self._coarse) if label in far}

    def read(self, groups: Iterable[int], use_threads: bool = True) -> pa.Table:
        table = _read(self._fine, groups := list(groups), None, use_threads)
        for label in self._far:
            coarse = _read(self._coarse, groups, [label], use_threads)
            if any((nanos != micros * 1000).any() for nanos, micros in _ticks(table[label], coarse[label])):
                raise ValueError(
                    f"{self._name} has nanoseconds in {label!r}, a column that goes beyond the years 1677 to 2262. "
                    "No type holds both. Round its times to microseconds first."
                )
            table = table.set_column(table.schema.get_field_index(label), coarse.field(label), coarse[label])
        return table

    def storage(self) -> Storage:
        about = self._fine.metadata
        groups = [about.row_group(index) for index in range(about.num_row_groups)]
        chunks = [group.column(place) for group in groups[:1] for place in range(about.num_columns)]
        codecs = {chunk.path_in_schema: _CODECS.get(chunk.compression, chunk.compression) for chunk in chunks}
        leaves = [about.schema.column(place) for place in range(about.num_columns)]
        had_int96 = any(leaf.physical_type == "INT96" for leaf in leaves)
        # pyarrow writes all of a file's times as INT96 or none, and INT96 would drop the others' zones.
        mixed = any(leaf.logical_type.type == "TIMESTAMP" for leaf in leaves)
        int96 = had_int96 and not mixed and (not any(self._far.values()) or _writes_early_int96())
        remarks = ["INT96 times are written as INT64, with the same values"] * (had_int96 and not int96)
        return Storage([group.num_rows for group in groups], codecs, int96, remarks)


def open_file(source: Path | IO[bytes], int96_unit: str = "ns") -> pq.ParquetFile:
    try:
        file = pq.ParquetFile(source, coerce_int96_timestamp_unit=int96_unit)
    except pa.ArrowException as error:
        raise ValueError(f"{_name(source)} is not a readable Parquet file ({error}). Get the file again.") from error
    limits.check_width(len(file.schema_arrow))
    return file


def far_times(*sources: Path | IO[bytes]) -> FarTimes:
    """Find the far times of the table that these files hold. Only INT96 columns are read, a row group at a time."""
    far, early = set(), set()
    for source in sources:
        files = open_file(source), open_file(source, "us")
        for label in _int96_columns(*files):
            for group in range(files[0].num_row_groups):
                for nanos, micros in _ticks(*(file.read_row_group(group, [label])[label] for file in files)):
                    gap = micros - nanos // 1000
                    # Older pyarrow writes a time before 1970 so that it reads one wrap too late, in microseconds only.
                    misread = ((gap == _WRAP) | (gap == _WRAP + 1)) & (nanos != micros * 1000)
                    if gap[~misread].any():
                        far.add(label)
                    if (micros < 0).any():
                        early.add(label)
    return {label: label in early for label in sorted(far)}


def _name(source: Path | IO[bytes]) -> str:
    return source.name if isinstance(source, Path) else "It"


def _read(file: pq.ParquetFile, groups: list[int], columns: list[str] | None, use_threads: bool) -> pa.Table:
    return file.read_row_groups(groups, columns, use_threads) if groups else file.schema_arrow.empty_table()


def _int96_columns(fine: pq.ParquetFile, coarse: pq.ParquetFile) -> list[str]:
    return [one.name for one, other in zip(fine.schema_arrow, coarse.schema_arrow, strict=True) if one != other]


def _ticks(fine: pa.ChunkedArray | pa.Array, coarse: pa.ChunkedArray | pa.Array) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield a column's INT96 times, however deeply nested, as nanoseconds and as microseconds."""
    if fine.type == coarse.type:
        return
    if pa.types.is_timestamp(fine.type):
        yield tuple(cells.drop_null().cast(pa.int64()).to_numpy() for cells in (fine, coarse))
    elif isinstance(fine, pa.ChunkedArray):
        yield from _ticks(fine.combine_chunks(), coarse.combine_chunks())
    elif pa.types.is_struct(fine.type):
        for pair in zip(fine.flatten(), coarse.flatten(), strict=True):
            yield from _ticks(*pair)
    else:
        yield from _ticks(fine.values, coarse.values)


@cache
def _writes_early_int96() -> bool:
    table = pa.table({"time": pa.array([-1], pa.timestamp("us"))})
    pq.write_table(table, file := io.BytesIO(), use_deprecated_int96_timestamps=True)
    return bool(open_file(file, "us").read().equals(table))
