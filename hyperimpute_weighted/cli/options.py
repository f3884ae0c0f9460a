"""How to read a file, where detection is not enough, and the most that is read."""

from dataclasses import dataclass

MARKERS = ("NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NAN", "null", "NULL", "Null", "<NA>", "NaT", "?", ".")
MOST_COLUMNS = 5000
MOST_CELL_LENGTH = 1_000_000
MOST_TEXT_BYTES = 1 << 30  # unpacked; also of a workbook's XML
MOST_PARQUET_BYTES = 8 << 30
MOST_WORKBOOK_CELLS = 50_000_000


@dataclass(frozen=True)
class Reading:
    markers: tuple[str, ...] = MARKERS  # an empty cell is always a hole
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header: bool | None = None
    day_first: bool | None = None
    nominal: tuple[str, ...] = ()  # columns in which a word among numbers is one more level
    textual: tuple[str, ...] = ()  # columns that are never parsed


def check_width(n_columns: int) -> None:
    if n_columns > MOST_COLUMNS:
        raise ValueError(f"It has {n_columns:,} columns, over the limit of {MOST_COLUMNS:,}. Select the ones you need.")


def check_size(n_bytes: int, limit: int) -> None:
    if n_bytes > limit:
        raise ValueError(f"It unpacks to over {limit >> 30} GB, the limit. Pass it as a folder of Parquet files.")
