"""The most that is read."""

from ..table.frames import MAX_COLUMNS

MOST_CELL_LENGTH = 1_000_000
MOST_TEXT_BYTES = 1 << 30  # unpacked; also of a workbook's XML
MOST_PIPED_BYTES = 1 << 30
MOST_PARQUET_BYTES = 8 << 30
MOST_WORKBOOK_CELLS = 50_000_000


def check_width(n_columns: int) -> None:
    if n_columns > MAX_COLUMNS:
        raise ValueError(f"It has {n_columns:,} columns, over the limit of {MAX_COLUMNS:,}. Select the ones you need.")


def check_size(n_bytes: int, limit: int) -> None:
    if n_bytes > limit:
        raise ValueError(f"It unpacks to over {limit >> 30} GB, the limit. Pass it as a folder of Parquet files.")


def check_pipe(n_bytes: int) -> None:
    if n_bytes > MOST_PIPED_BYTES:
        raise ValueError(f"It pipes in over {MOST_PIPED_BYTES >> 30} GB, the limit. Save it as Parquet, and name that.")
