"""How to read a file, where detection is not enough."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

MARKERS = ("NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NAN", "null", "NULL", "Null", "<NA>", "NaT", "?", ".")


@dataclass(frozen=True)
class Reading:
    na: tuple[str, ...] = ()  # the user's own spellings of a hole
    only_na: bool = False
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header: bool | None = None
    header_row: int | None = None  # counted from 1, as `rows` are
    rows: tuple[range, ...] = ()  # those that are data
    day_first: bool | None = None
    nominal: tuple[str, ...] = ()  # columns whose cells are levels just as they are spelled
    textual: tuple[str, ...] = ()  # columns that are never parsed
    time: str | None = None  # the column that orders the rows
    fitted: Mapping[Any, Any] = field(default_factory=dict)  # by label, what a saved imputer took each column for

    @property
    def markers(self) -> tuple[str, ...]:
        """The spellings of a hole, for formats that cannot store one. An empty cell is always a hole."""
        return self.na if self.only_na else (*MARKERS, *self.na)

    def keeps_numbers(self, label: str) -> bool:
        """Return whether 20240115 must stay a number in that column, and is no date."""
        return label in self.nominal or (label in self.fitted and getattr(self.fitted[label], "family", "") != "times")
