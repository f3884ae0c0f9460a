"""A spreadsheet's table: which sheet has it, and its cells with their own types."""

import datetime
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from . import limits
from .cells import numbers
from .cells.grid import Grid
from .cells.layout import Layout
from .cells.shown import Cell, plain_text, shown_texts
from .cells.texts import Cells, strings
from .gridded import Gridded
from .options import Reading
from .sources import Export, Target

Area = tuple[int, int, int, int]  # top, left, bottom and right: counted from 0, and all inside it
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?(e[-+]\d+)?")
_EMPTY = Cell(None)


@dataclass
class Sheet:
    title: str
    cells: dict[tuple[int, int], Cell] = field(default_factory=dict)  # by row and place, those with a value
    merged: list[Area] = field(default_factory=list)
    computed: set[tuple[int, int]] = field(default_factory=set)  # the cells that formulas give

    @property
    def rank(self) -> int:
        """The rank is 2 if the sheet may hold a table, 1 for a single column such as notes are, and 0 for less."""
        counts = np.unique([row for row, _ in self.cells], return_counts=True)[1]
        return 2 if (counts > 1).sum() > 1 else int(len(counts) > 1)


def chosen_sheet(visible: Mapping[str, bool], load: Callable[[str], Sheet], named: str | None) -> Sheet:
    """Return the sheet that is `named`, or else the only one with a table."""
    if named in visible:
        return load(str(named))
    sheets = [] if named else [load(title) for title in visible if visible[title] or not any(visible.values())]
    ranks = [sheet.rank for sheet in sheets]
    if not sheets or (max(ranks) and ranks.count(max(ranks)) > 1):
        raise ValueError(f"It has the sheets {', '.join(map(repr, visible))}. Pick one with --sheet.")
    return sheets[ranks.index(max(ranks))]


class Spreadsheet(Gridded):
    def __init__(self, sheet: Sheet, has_others: bool, reading: Reading) -> None:
        self._has_others = has_others
        n_rows, width = (1 + max((cell[axis] for cell in sheet.cells), default=-1) for axis in (0, 1))
        limits.check_span(n_rows, width, limits.MOST_SHEET_CELLS)
        self._columns = [[_EMPTY] * n_rows for _ in range(width)]
        for (row, place), cell in sheet.cells.items():
            self._columns[place][row] = cell
        layout = Layout.find(cells := self._texts(), reading)
        if sheet.computed and not layout.settled:  # as where one was dragged past the data, or sums it up
            typed = [row for row, place in sheet.cells if (row, place) not in sheet.computed and place < layout.width]
            counts, has_typed = cells.counts[layout.rows], np.isin(layout.rows, typed)
            if has_typed.mean() > 0.01:
                layout.leave(layout.rows[(counts < counts.max()) & ~has_typed], "nothing but formulas")
        covered = self._unmerge(sheet.merged, layout)
        self._cells = self._texts() if covered else cells
        grid = Grid.read(self._cells, layout, reading, ".")
        grid.keep([*covered, *sheet.computed])  # whatever a formula gave, it is no hole
        super().__init__(grid, f"sheet {sheet.title!r}, {grid.description}")

    def check(self, target: Target) -> list[str]:
        return ["the workbook's other sheets are not in the output"] * (self._has_others and not target.copies(self))

    def export(self, filled: pd.DataFrame) -> Export:
        grid, columns = self._grid, [list(column) for column in self._columns]
        for (row, place), cell in self._fills(filled).items():
            columns[place][row] = cell
        texts = list(map(shown_texts, columns))
        export = Export(list(map(strings, texts)), grid.layout.header, grid.rows, [])
        for label, place in grid.places.items():
            known = grid.rows[~grid.columns[label].holes | filled[label].notna().to_numpy()].tolist()
            rows = [row for row in known if columns[place][row].value is not None]
            values, shown = [columns[place][row].value for row in rows], [texts[place][row] for row in rows]
            if (typed := _typed(values, shown)) is None:
                typed = pd.Series(shown, dtype=object)
                export.untyped += [label] * (values != shown)
            export.columns.append((label, place, typed.set_axis(rows).reindex(grid.rows)))
        return export

    def _texts(self) -> Cells:
        return Cells.of_columns([[plain_text(cell.value) for cell in column] for column in self._columns])

    def _unmerge(self, merged: list[Area], layout: Layout) -> list[tuple[int, int]]:
        """Give the table's merged cells their range's value, and return those that another cell covers."""
        covered = []
        for top, left, bottom, right in merged:
            if left >= len(self._columns) or top >= len(self._columns[0]):
                continue
            first, rows = self._columns[left][top], layout.rows[slice(*np.searchsorted(layout.rows, [top, bottom + 1]))]
            for place in range(left, min(right + 1, len(self._columns))):
                if layout.header is not None and top <= layout.header <= bottom and not layout.names[place]:
                    layout.names[place] = plain_text(first.value)
                for row in rows.tolist() if top in rows[:1] or layout.header is None or top > layout.header else ():
                    self._columns[place][row] = first
                    covered += [(row, place)] * ((row, place) != (top, left))
        return covered

    def _fills(self, filled: pd.DataFrame) -> dict[tuple[int, int], Cell]:
        cells, models = {}, self._grid.models()
        for place, fills in self._grid.fills(filled).items():
            column, twins = self._columns[place], self._twins(self._cells, place, fills).to_pylist()
            each = zip(fills.rows.tolist(), fills.values.tolist(), fills.texts.to_pylist(), twins, strict=True)
            for row, value, text, twin in each:
                cells[row, place] = _like(column[models[place]], value, text) if twin is None else column[twin]
        return cells


def _like(model: Cell, fill: Any, text: str) -> Cell:
    """Return the fill as a cell with the type and the format of an observed one."""
    value: Any = text
    if model.value is None and isinstance(fill, int | float):  # a formula has filled an empty column
        value = float(f"{fill:.15g}") if isinstance(fill, float) else fill
    elif isinstance(model.value, bool):
        value = fill
    elif isinstance(model.value, int | float) and (parts := numbers.match(text, ".")):
        value = fill if type(fill) is int else float(numbers.value(parts))
    elif isinstance(model.value, datetime.time | datetime.timedelta) and isinstance(fill, pd.Timedelta):
        value = fill.round("ms" if "." in text else "s").to_pytimedelta()
        if isinstance(model.value, datetime.time) and 0 <= int(text.partition(":")[0]) < 24:
            value = (datetime.datetime.min + value).time()
    elif isinstance(model.value, datetime.date) and isinstance(fill, pd.Timestamp):
        value = fill.round("ms").to_pydatetime()
        value = value if isinstance(model.value, datetime.datetime) else value.date()
    return Cell(value, model.format, model.style)


def _typed(values: list[Any], shown: list[str]) -> pd.Series | None:
    """Return the values as a series, if one type holds them all and no number format makes codes of them."""
    kinds = set(map(type, values))
    if not kinds or not kinds <= {int, float}:
        return pd.Series(values, dtype="boolean" if kinds == {bool} else object) if len(kinds) == 1 else None
    if not all(map(_PLAIN_NUMBER.fullmatch, shown)):
        return None
    if all(abs(value) < 2**63 and value == int(value) for value in values):
        return pd.Series(list(map(int, values)), dtype="Int64")
    return pd.Series(values, dtype=float) if all(float(value) == value for value in values) else None
