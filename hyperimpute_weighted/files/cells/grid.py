"""The table inside a sheet of cell texts. It keeps the values, and lets the texts go."""

import shlex
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ...table.clues import is_sign
from ...table.frames import listing
from ..options import Reading
from ..progress import bar
from .asides import TOTAL
from .layout import Layout
from .numbers import Shapes
from .parsing import Column, decimal_marks, read_column
from .texts import Cells, among
from .totals import totals


class Fills(NamedTuple):
    """One column's fills: their rows in the file, their values, and their texts."""

    rows: np.ndarray
    values: pd.Series
    texts: pa.Array


@dataclass
class Grid:
    """A table's parsed columns, and where they stand in the file."""

    layout: Layout
    places: dict[str, int]
    columns: dict[str, Column]
    lines: np.ndarray  # the rows under the header that other programs count, be they data or not
    remarks: list[str]
    mark: str  # the commonest decimal mark

    @classmethod
    def read(cls, cells: Cells, layout: Layout, reading: Reading, usual_mark: str | None) -> "Grid":
        """Parse each column. If some rows prove to be totals, parse again without them."""
        filled = [place for place in range(layout.width) if not among(cells.column(place, layout.rows), [""]).all()]
        places = _places(layout.names, filled)

        def read_columns() -> tuple[dict[str, str], dict[str, Column]]:
            shapes = {}
            with bar("Parsing", 2 * len(places), "") as progress:
                for label, place in places.items():
                    shapes[label] = Shapes(cells.column(place, layout.rows))
                    progress.update()
                marks, columns = decimal_marks(shapes, reading, usual_mark), {}
                for label in places:
                    columns[label] = read_column(shapes.pop(label), label, marks[label], reading)
                    progress.update()
            return marks, columns

        if not places:
            raise ValueError("It is empty.")
        marks, columns = read_columns()
        if not layout.settled and len(sums := totals(cells, layout.rows, places, columns)):
            layout.leave(sums, TOTAL)
            marks, columns = read_columns()
        for label, column in columns.items():
            if column.strays.any():
                row = int(layout.rows[column.strays.argmax()])
                example = cells.columns[places[label]][row].as_py()
                na = f"--na {shlex.quote(example)}" if is_sign(example) else "--na"
                column.remark = (
                    f"has {column.strays.sum()} cell(s) that are no {column.kind}, such as "
                    f"{example!r} in row {row + 1}. They were kept, and not used; "
                    f"see {'--rows, ' * bool(column.strays[0])}{na} and --categorical"
                )
        remarks = [f"column {label!r} {column.remark}" for label, column in columns.items() if column.remark]
        lines = np.arange(layout.rows[0] if layout.header is None else layout.header + 1, len(cells.lengths))
        lines = lines[(cells.lengths[lines] > 1) | (cells.counts[lines] > 0) | layout.settled]
        mark = Counter(marks.values()).most_common(1)[0][0]
        return cls(layout, places, columns, lines, [*layout.remarks, *remarks, *_markers_met(columns)], mark)

    @property
    def rows(self) -> np.ndarray:
        return self.layout.rows

    @property
    def description(self) -> str:
        header = "no header" if self.layout.header is None else f"header in row {self.layout.header + 1}"
        return f"decimal {'comma' if self.mark == ',' else 'point'}, {header}"

    def frame(self) -> pd.DataFrame:
        """Return the values, indexed by the file's row numbers so that messages can cite them."""
        frame = pd.DataFrame({label: column.values for label, column in self.columns.items()}, copy=False)
        frame.index = pd.Index(self.rows + 1)
        return frame

    def holes(self) -> pd.DataFrame:
        return pd.DataFrame({label: column.holes for label, column in self.columns.items()}, self.rows + 1)

    def keep(self, cells: Iterable[tuple[int, int]]) -> None:
        """Declare that the cells at these rows and places are no holes, whatever they hold."""
        columns = {place: self.columns[label] for label, place in self.places.items()}
        for row, place in cells:
            index = np.searchsorted(self.rows, row)
            if place in columns and index < len(self.rows) and self.rows[index] == row:
                columns[place].holes[index] = False

    def fills(self, filled: pd.DataFrame) -> dict[int, Fills]:
        """Return the fills of each column that has any, by place."""
        fills = {}
        for label, column in self.columns.items():
            if len(holes := np.flatnonzero(column.holes & filled[label].notna().to_numpy())):
                values = filled[label].iloc[holes]
                fills[self.places[label]] = Fills(self.rows[holes], values, column.spell(values))
        return fills

    def models(self) -> dict[int, int]:
        """Return for each place a row whose cell is observed, and so shows how to format a fill."""
        columns = self.columns.items()
        return {self.places[label]: int(self.rows[column.values.notna().argmax()]) for label, column in columns}


def _places(names: list[str], filled: list[int]) -> dict[str, int]:
    """Give a distinct label to each column that has a name or a value, and return the place of each label."""
    places: dict[str, int] = {}
    for place in sorted({*filled, *(place for place, name in enumerate(names) if name)}):
        label = "".join(names[place : place + 1]) or str(place + 1)
        while label in places:
            label = f"{label} ({place + 1})"
        places[label] = place
    return places


def _markers_met(columns: dict[str, Column]) -> list[str]:
    """Remark on the default markers that were taken for holes. Among words, one may be a value: NA is also Namibia."""
    met = sum((column.markers for column in columns.values()), Counter[str]())
    worded = [label for label, column in columns.items() if column.markers and column.kind == "text"]
    counts = ", ".join(f"{marker!r} ({count:,})" for marker, count in met.most_common())
    among_words = f", also among the words of {listing(worded)}" if worded else ""
    return [f"took {counts} for holes{among_words}; see --only-na"] if met else []
