"""The limits on what is read, and the checks that enforce them."""

import io
from typing import IO

from ..table.frames import MAX_COLUMNS

MOST_CELL_LENGTH = 1_000_000
MOST_LINE_BYTES = 1 << 25
MOST_TEXT_BYTES = 1 << 30  # of text, a workbook's XML, or anything that comes out of an archive
MOST_PIPED_BYTES = 1 << 30
MOST_TYPED_BYTES = 8 << 30  # in memory, of a format that stores typed columns
MOST_SHEET_CELLS = 50_000_000
MOST_CELLS = 500_000_000

REMEDY = "Pass it as a folder of Parquet files."


class LimitError(ValueError):
    """A file is over one of the limits. A reader that reports other errors as damage lets this one through."""


def check_width(n_columns: int) -> None:
    if n_columns > MAX_COLUMNS:
        raise LimitError(f"It has {n_columns:,} columns, over the limit of {MAX_COLUMNS:,}. Select the ones you need.")


def check_size(n_bytes: int, limit: int) -> None:
    if n_bytes > limit:
        raise LimitError(f"It unpacks to over {limit >> 30} GB, the limit. {REMEDY}")


def check_file(file: IO[bytes], limit: int) -> int:
    """Check a file's size, rewind it, and return the size in bytes."""
    check_size(size := file.seek(0, io.SEEK_END), limit)
    file.seek(0)
    return size


def check_typed(n_rows: int, n_columns: int, n_bytes: int = 0) -> None:
    check_width(n_columns)
    check_size(max(n_bytes, 8 * n_rows * n_columns), MOST_TYPED_BYTES)


def check_span(n_rows: int, n_columns: int, limit: int) -> None:
    check_width(n_columns)
    if n_rows * n_columns > limit:
        raise LimitError(f"Its values span over {limit:,} cells, the limit. Delete any stray ones. {REMEDY}")


def check_cell(length: int, row: int) -> None:
    if length > MOST_CELL_LENGTH:
        raise LimitError(f"Row {row + 1} has a cell over the limit of {MOST_CELL_LENGTH:,} letters.")


def check_line(n_bytes: int, row: int) -> None:
    if n_bytes > MOST_LINE_BYTES:
        raise LimitError(f"Row {row + 1} is longer than the limit of {MOST_LINE_BYTES >> 20} MB.")


def check_pipe(n_bytes: int) -> None:
    if n_bytes > MOST_PIPED_BYTES:
        raise LimitError(f"It pipes in over {MOST_PIPED_BYTES >> 30} GB, the limit. Save it as Parquet, and name that.")
