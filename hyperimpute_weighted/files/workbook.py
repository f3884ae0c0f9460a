"""One sheet of an xlsx workbook as a table, and the same workbook with its holes filled."""

import datetime
import re
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import openpyxl
import pandas as pd
from openpyxl.cell import MergedCell

from . import limits, numbers, xlsx_cells, xlsx_parts
from .grid import Fill, Grid
from .options import Reading
from .sources import Export, Source, Target, kept_as_text
from .xlsx_cells import Cell

_MOST_ROWS = 1_048_576
_MACRO_ENABLED = (".xlsm", ".xltm")
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?(e[-+]\d+)?")


class Workbook(Source):
    format = "workbook"

    def __init__(self, parts: xlsx_parts.Parts, sheet: Any, reading: Reading) -> None:
        self._parts, self._title, self._has_other_sheets = parts, sheet.title, len(sheet.parent.sheetnames) > 1
        self._has_formulas = xlsx_parts.has_formulas(parts)
        self._cells = _read_cells(parts, sheet)
        self._grid = Grid.read([[xlsx_cells.plain_text(c.value) for c in row] for row in self._cells], reading, ".")
        self.frame, self.remarks = self._grid.frame(), self._grid.remarks
        self.description = f"sheet {sheet.title!r}, {self._grid.description}"
        formulas = xlsx_parts.formula_places(parts, sheet.title) if self._has_formulas else set()
        empty = ((row, place) for row, place in formulas if self._cells[row][place].value is None)
        # A formula that gave "" has a type of text. The others have values that the file does not tell.
        self._uncomputed = {(row, place) for row, place in empty if sheet.cell(row + 1, place + 1).data_type == "n"}

    def holes(self) -> pd.DataFrame:
        holes = self._grid.holes()
        for label, place in self._grid.places.items() if self._uncomputed else ():
            holes.loc[[(row, place) in self._uncomputed for row in self._grid.rows], label] = False
        return holes

    def check(self, target: Target) -> list[str]:
        own, macros = target.copies(self), xlsx_parts.has_macros(self._parts)
        if self._keeps_macros(target) and not xlsx_parts.macros_can_be_kept(self._parts):
            raise ValueError(
                f"Its macros have buttons, macro sheets or a signature, which {target.name} would lose. "
                "Write the table to a new .xlsx or .csv file."
            )
        remarks = ["the workbook's macros are not in the output"] * (macros and not self._keeps_macros(target))
        if own and (fragile := "; ".join(xlsx_parts.fragile_content(self._parts))):
            if target.in_place:
                raise ValueError(f"It has content that may be lost in place: {fragile}. Write to a new file.")
            remarks.append(f"some of the workbook's content may not be copied: {fragile}")
        if own and self._has_formulas:
            remarks.append(
                "formulas are kept, but their stored results are dropped: other programs see empty cells there "
                "until Excel has opened and saved the file"
            )
        if not own and self._uncomputed:
            remarks.append(
                f"{len(self._uncomputed):,} formula(s) have no stored result, and are written as empty cells; "
                "open and save the workbook in Excel first"
            )
        if not own and self._has_other_sheets:
            remarks.append("the workbook's other sheets are not in the output")
        return remarks

    def rewrite(self, filled: pd.DataFrame, target: Target, path: Path) -> None:
        book = xlsx_parts.load(self._parts, rich_text=True, keep_vba=self._keeps_macros(target))
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        for title, row, column, number in xlsx_parts.stored_numbers(self._parts, list(sheets)):
            if _takes_a_value(place := sheets[title].cell(row, column)):
                xlsx_cells.put_number(place, number)
        for (row, column), cell in self._fills(filled).items():
            if _takes_a_value(place := sheets[self._title].cell(row + 1, column + 1)):
                place.number_format = cell.format
                xlsx_cells.put(place, cell)
        suffix = target.name.suffix.lower()
        book.template &= suffix not in (".xlsx", ".xlsm")
        xlsx_parts.save(book, path, suffix in _MACRO_ENABLED)

    def export(self, filled: pd.DataFrame) -> Export:
        grid, columns = self._grid, [list(column) for column in zip(*self._cells, strict=True)]
        for (row, place), cell in (fills := self._fills(filled)).items():
            columns[place][row] = cell
        texts = [list(row) for row in zip(*map(xlsx_cells.shown_texts, columns), strict=True)]
        export = Export(texts, grid.header, grid.rows, [])
        for label, place in grid.places.items():
            rows = grid.rows_with_values(label, fills)
            values, shown = [columns[place][row].value for row in rows], [texts[row][place] for row in rows]
            if (typed := _typed(values, shown)) is None:
                typed = pd.Series(shown, dtype=object)
                export.untyped += [label] * (values != shown)
            export.columns.append((label, place, typed.set_axis(rows).reindex(grid.rows)))
        return export

    def _keeps_macros(self, target: Target) -> bool:
        has_room = target.in_place or target.name.suffix.lower() != ".xlsx"
        return target.copies(self) and has_room and xlsx_parts.has_macros(self._parts)

    def _fills(self, filled: pd.DataFrame) -> dict[tuple[int, int], Cell]:
        levels, cells = self._grid.level_rows(), {}
        for (row, place), fill in self._grid.fills(filled).items():
            if (row, place) not in self._uncomputed:
                twin = levels.get((place, fill.text))
                cells[row, place] = (
                    _like(self._cells[fill.like][place], fill) if twin is None else self._cells[twin][place]
                )
        return cells


def read(file: IO[bytes], reading: Reading) -> Source:
    try:
        book = xlsx_parts.load(parts := xlsx_parts.unpack(file), data_only=True)
    except (zipfile.BadZipFile, zlib.error, LookupError, SyntaxError, TypeError, OSError, EOFError) as error:
        raise ValueError(f"It is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV.") from error
    names = [sheet.title for sheet in book.worksheets if sheet.max_row > 1 and sheet.sheet_state == "visible"]
    if reading.sheet not in (None, *book.sheetnames) or (reading.sheet is None and len(names) > 1):
        raise ValueError(f"It has the sheets {', '.join(map(repr, book.sheetnames))}. Pick one with --sheet.")
    sheet = book[reading.sheet or (names or book.sheetnames)[0]]
    limits.check_width(sheet.max_column)
    if sheet.max_row * sheet.max_column > limits.MOST_WORKBOOK_CELLS:
        raise ValueError(f"Its sheet spans over {limits.MOST_WORKBOOK_CELLS:,} cells, the limit. Save it as CSV.")
    return Workbook(parts, sheet, reading)


def write(export: Export, name: Path, path: Path) -> list[str]:
    if len(export.texts) > _MOST_ROWS:
        raise ValueError(f"A workbook holds {_MOST_ROWS:,} rows at most. Write CSV or Parquet.")
    rows: list[list[Any]] = [list(texts) for texts in export.texts]
    untyped = list(export.untyped)
    for label, place, values in export.columns:
        known = {
            row: value for row, value, seen in zip(export.rows, values.tolist(), values.notna(), strict=True) if seen
        }
        if not all(map(xlsx_cells.fits, known.values())):
            untyped.append(label)
            continue
        for row, value in known.items():
            rows[row][place] = value
    book = openpyxl.Workbook()
    for row, (values, texts) in enumerate(zip(rows, export.texts, strict=True), 1):
        for column, (value, text) in enumerate(zip(values, texts, strict=True), 1):
            if text:
                xlsx_cells.put(book.active.cell(row, column), xlsx_cells.dressed(value, text))
    xlsx_parts.save(book, path, name.suffix.lower() in _MACRO_ENABLED)
    return kept_as_text(untyped)


def _read_cells(parts: xlsx_parts.Parts, sheet: Any) -> list[list[Cell]]:
    def cell(place: Any) -> Cell:
        return Cell(
            xlsx_parts.true_text(place.value) if isinstance(place.value, str) else place.value, place.number_format
        )

    cells = [list(map(cell, row)) for row in sheet.iter_rows()]
    # openpyxl gives this error in place of a number that is too large for its date format.
    if any(cell.value == "#VALUE!" for row in cells for cell in row):
        for _, row, column, number in xlsx_parts.stored_numbers(parts, [sheet.title]):
            if cells[row - 1][column - 1].value == "#VALUE!":
                cells[row - 1][column - 1] = Cell(number)
    return cells


def _takes_a_value(place: Any) -> bool:
    """A formula is not a hole, whatever it gave."""
    return place.data_type != "f" and not isinstance(place, MergedCell)


def _like(model: Cell, fill: Fill) -> Cell:
    """The fill with the type and the format of an observed cell."""
    value: Any = fill.text
    if model.value is None and isinstance(fill.value, int | float):  # a formula has filled an empty column
        value = float(f"{fill.value:.15g}") if isinstance(fill.value, float) else fill.value
    elif isinstance(model.value, int | float | datetime.timedelta) and (found := numbers.match(fill.text, ".")):
        value = fill.value if type(fill.value) is int else float(numbers.value(found))
        value = datetime.timedelta(seconds=value) if isinstance(model.value, datetime.timedelta) else value
    elif isinstance(model.value, datetime.time):
        value = pd.Timestamp(fill.text).time()
    elif isinstance(model.value, datetime.date) and isinstance(fill.value, pd.Timestamp):
        value = fill.value.round("ms").to_pydatetime()
        value = value if isinstance(model.value, datetime.datetime) else value.date()
    elif isinstance(model.value, bool):
        value = fill.value
    return Cell(value, model.format)


def _typed(values: list[Any], shown: list[str]) -> pd.Series | None:
    """The values, if one type holds them all and no number format makes codes of them."""
    kinds = set(map(type, values))
    if not kinds or not kinds <= {int, float}:
        return pd.Series(values, dtype="boolean" if kinds == {bool} else object) if len(kinds) == 1 else None
    if not all(map(_PLAIN_NUMBER.fullmatch, shown)):
        return None
    if all(abs(value) < 2**63 and value == int(value) for value in values):
        return pd.Series(list(map(int, values)), dtype="Int64")
    return pd.Series(values, dtype=float) if all(float(value) == value for value in values) else None
