"""Parquet files: filled column by column, so that the schema and every other column stay as they were."""

from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from . import options

_PART_CELLS = 8_000_000


def read_whole(path: Path) -> pa.Table:
    file = open_file(path)
    groups = (file.metadata.row_group(index) for index in range(file.num_row_groups))
    unpacked = max(sum(group.total_byte_size for group in groups), 8 * file.metadata.num_rows * len(file.schema_arrow))
    options.check_size(unpacked, options.MOST_PARQUET_BYTES)
    return file.read()


def open_file(path: Path) -> pq.ParquetFile:
    try:
        file = pq.ParquetFile(path)
    except pa.ArrowException as error:
        raise ValueError(f"{path.name} is not a readable Parquet file ({error}).") from error
    options.check_width(len(file.schema_arrow))
    return file


def to_frame(table: pa.Table) -> pd.DataFrame:
    """Without the columns that hold a pandas index."""
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    table = table.drop_columns([name for name in index if isinstance(name, str)])

    def dtype(kind: pa.DataType) -> pd.ArrowDtype | None:
        return None if pa.types.is_floating(kind) or pa.types.is_dictionary(kind) else pd.ArrowDtype(kind)

    return table.to_pandas(ignore_metadata=True, types_mapper=dtype)


def with_fills(table: pa.Table, holed: pd.DataFrame, filled: pd.DataFrame) -> pa.Table:
    for label in holed.columns[holed.count().to_numpy() < filled.count().to_numpy()]:
        place, cells = table.schema.get_field_index(label), pa.array(filled[label], from_pandas=True)
        field = table.schema.field(place)
        field = field.with_type(cells.type) if pa.types.is_null(field.type) else field
        table = table.set_column(place, field, cells.cast(field.type))
    return table


def parts(path: Path) -> Iterator[list[int]]:
    """The file's row groups, gathered into parts that a worker can hold."""
    file, cells = open_file(path), 0
    gathered: list[int] = []
    for index in range(file.num_row_groups):
        size = file.metadata.row_group(index).num_rows * len(file.schema_arrow)
        if gathered and cells + size > _PART_CELLS:
            yield gathered
            gathered, cells = [], 0
        gathered.append(index)
        cells += size
    yield gathered


def read_part(part: tuple[Path, list[int]]) -> pd.DataFrame:
    return to_frame(open_file(part[0]).read_row_groups(part[1], use_threads=False))


def fill_file(filler: Callable[[pd.DataFrame], pd.DataFrame], source: Path, target: Path) -> pd.DataFrame:
    """Fill part by part. Returns the holes that each column had, and has left."""
    file, counts = open_file(source), []
    target.parent.mkdir(parents=True, exist_ok=True)
    with pq.ParquetWriter(target, file.schema_arrow) as writer:
        for groups in parts(source):
            table = file.read_row_groups(groups, use_threads=False)
            filled = filler(holed := to_frame(table))
            writer.write_table(with_fills(table, holed, filled))
            counts.append(pd.DataFrame({"had": holed.isna().sum(), "left": filled.isna().sum()}))
    return sum(counts[1:], counts[0])
