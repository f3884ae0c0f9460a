"""How to read a file, where detection is not enough."""

from dataclasses import dataclass

MARKERS = ("NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NAN", "null", "NULL", "Null", "<NA>", "NaT", "?", ".")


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
