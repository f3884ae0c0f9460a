"""The table inside a sheet of cell texts: past any title, and around any empty rows and columns."""

from collections import Counter
from collections.abc import Container
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .numbers import is_number
from .options import Reading
from .parsing import Column, decimal_marks, read_column

_TITLE_ROWS = 50


class Fill(NamedTuple):
    text: str
    value: Any
    like: int  # a row whose cell in this column is observed, and shows how to dress the fill


Fills = dict[tuple[int, int], Fill]


@dataclass
class Grid:
    cells: list[list[str]]
    header: int | None
    rows: list[int]  # those of the table
    places: dict[str, int]
    columns: dict[str, Column]
    remarks: list[str] = field(default_factory=list)
    mark: str = "."

    @classmethod
    def read(cls, cells: list[list[str]], reading: Reading, usual_mark: str | None, even: bool = False) -> "Grid":
        """With `even`, a short row is an error, since nothing says which of its fields are absent."""
        used = [row for row, texts in enumerate(cells) if any(texts)]
        if not used:
            raise ValueError("It is empty.")
        width = Counter(len(cells[row]) for row in used[-1000:]).most_common(1)[0][0]
        skipped = _title_rows([cells[row] for row in used[:_TITLE_ROWS]], width)
        rows, header = used[skipped:], None if reading.header is False else used[skipped]
        names = [] if header is None else cells[rows.pop(0)]
        if len(names) == width - 1 and any(cells[row][-1] for row in rows[:100]):
            names = ["", *names]  # R leaves the row names' column out of the header
        width, remarks = max(width, len(names)), [f"skipped {skipped} title row(s)"] * bool(skipped)
        while len(rows) > 1 and len(cells[rows[-1]]) == 1 < width and not is_number(cells[rows[-1]][0]):
            remarks.append(f"left row {rows.pop() + 1} alone, as a note under the table")
        if not rows:
            raise ValueError("It has no rows under its header.")
        remarks += _check_lengths(cells, rows, width, even)

        places = _places(names, [place for place in range(width) if any(_cell(cells[row], place) for row in rows)])

        def read_columns() -> tuple[dict[str, str], dict[str, Column]]:
            texts = {
                label: pd.Series([_cell(cells[row], place) for row in rows], dtype=object)
                for label, place in places.items()
            }
            marks = decimal_marks(texts, reading, usual_mark)
            return marks, {label: read_column(texts[label], label, marks[label], reading) for label in texts}

        marks, columns = read_columns()
        if _starts_with_units(columns):
            remarks.append(f"left row {rows.pop(0) + 1} alone, as a row of units")
            marks, columns = read_columns()
        if reading.header is None and _looks_like_data(names, places, columns, reading):
            raise ValueError(
                f"Row {used[skipped] + 1} looks like data. Pass --no-header, or --header if it holds names."
            )
        for label, column in columns.items():
            if column.strays.any():
                row = rows[int(column.strays.argmax())]
                column.remark = (
                    f"has {column.strays.sum()} cell(s) that are no {column.kind}, such as "
                    f"{cells[row][places[label]]!r} in row {row + 1}. They were kept, and not used; "
                    "see --na and --categorical"
                )
        remarks += [f"column {label!r} {column.remark}" for label, column in columns.items() if column.remark]
        return cls(cells, header, rows, places, columns, remarks, Counter(marks.values()).most_common(1)[0][0])

    @property
    def description(self) -> str:
        header = "no header" if self.header is None else f"header in row {self.header + 1}"
        return f"decimal {'comma' if self.mark == ',' else 'point'}, {header}"

    def frame(self) -> pd.DataFrame:
        """Indexed by the file's row numbers, for messages."""
        return pd.DataFrame({label: c.values for label, c in self.columns.items()}).set_axis(np.add(self.rows, 1))

    def holes(self) -> pd.DataFrame:
        return pd.DataFrame({label: column.holes for label, column in self.columns.items()}, np.add(self.rows, 1))

    def fills(self, filled: pd.DataFrame) -> Fills:
        fills = {}
        for label, column in self.columns.items():
            values, like = filled[label], self.rows[int((column.holes | column.strays).argmin())]
            holes = np.flatnonzero(column.holes & values.notna().to_numpy())
            for index, value in zip(holes, values.iloc[holes].tolist(), strict=True):
                fills[self.rows[index], self.places[label]] = Fill(column.spell(value), value, like)
        return fills

    def level_rows(self) -> dict[tuple[int, str], int]:
        """By place and text, a row that holds each word of a column. A fill copies that cell, padding and all."""
        worded = [self.places[label] for label, column in self.columns.items() if column.kind in ("text", "boolean")]
        return {(place, _cell(self.cells[row], place)): row for place in worded for row in reversed(self.rows)}

    def rows_with_values(self, label: str, fills: Container[tuple[int, int]]) -> list[int]:
        place, holes = self.places[label], self.columns[label].holes.tolist()
        return [row for row, hole in zip(self.rows, holes, strict=True) if not hole or (row, place) in fills]


def _cell(texts: list[str], place: int) -> str:
    return texts[place] if place < len(texts) else ""


def _places(names: list[str], filled: list[int]) -> dict[str, int]:
    """A distinct label for each column that has a name or a value."""
    places: dict[str, int] = {}
    for place in sorted({*filled, *(place for place, name in enumerate(names) if name)}):
        label = _cell(names, place) or str(place + 1)
        while label in places:
            label = f"{label} ({place + 1})"
        places[label] = place
    return places


def _starts_with_units(columns: dict[str, Column]) -> bool:
    numeric = [column for column in columns.values() if column.kind == "number"]
    return sum(column.strays[0] for column in numeric) > 1 and all(pd.isna(column.values[0]) for column in numeric)


def _title_rows(top: list[list[str]], width: int) -> int:
    """How many rows come before the table. Each is too short for it, or holds words in its first cell alone."""
    fullest = max(sum(map(bool, texts)) for texts in top)
    first = min(next(place for place, text in enumerate(texts) if text) for texts in top)
    for index, texts in enumerate(top[:-1]):
        filled, following = [text for text in texts if text], top[index + 1]
        words_follow = not any(map(is_number, following))
        alone = len(filled) == 1 < fullest and bool(texts[first : first + 1] == filled) and not is_number(filled[0])
        uneven = len(texts) != width and (words_follow or len(texts) < width - 1)
        sparse = len(filled) <= fullest / 2 and words_follow and any(map(is_number, top[-1]))
        if not (alone or uneven or sparse):
            return index
    return 0


def _check_lengths(cells: list[list[str]], rows: list[int], width: int, even: bool) -> list[str]:
    short = [row for row in rows if len(cells[row]) < width]
    for row in [*(row for row in rows if any(cells[row][width:])), *(short if even else ())]:
        raise ValueError(f"Row {row + 1} has {len(cells[row])} fields, and the table {width}. Mend it, or check --sep.")
    return (
        [f"{len(short)} row(s), from row {short[0] + 1}, end early; the rest of each counts as holes"] if short else []
    )


def _looks_like_data(names: list[str], places: dict[str, int], columns: dict[str, Column], reading: Reading) -> bool:
    over_numbers = [_cell(names, places[label]) for label, column in columns.items() if column.kind == "number"]
    over_numbers = [name for name in over_numbers if name and name not in reading.markers]
    return bool(over_numbers) and all(map(is_number, over_numbers))
