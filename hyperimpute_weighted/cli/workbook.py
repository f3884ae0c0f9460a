"""One sheet of an xlsx workbook, as cell texts, and the same workbook with its holes filled."""

import datetime
import zipfile
from copy import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import openpyxl
import pandas as pd
from openpyxl.utils.exceptions import IllegalCharacterError

from . import numbers, options
from .grid import Fills

_MOST_ROWS = 1_048_576
_EXACT_DIGITS = 15


@dataclass
class Workbook:
    path: Path
    sheet: str
    values: list[tuple[Any, ...]]
    has_drawings: bool

    @classmethod
    def read(cls, path: Path, reading: options.Reading) -> "Workbook":
        try:
            with zipfile.ZipFile(path) as archive:
                options.check_size(sum(part.file_size for part in archive.infolist()), options.MOST_TEXT_BYTES)
                drawings = any(name.startswith(("xl/charts/", "xl/media/")) for name in archive.namelist())
            book = _open(path, data_only=True)
        except (zipfile.BadZipFile, KeyError, SyntaxError, TypeError, OSError, EOFError) as error:
            raise ValueError(f"It is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV.") from error
        names = [sheet.title for sheet in book.worksheets if sheet.max_row > 1 and sheet.sheet_state == "visible"]
        if reading.sheet not in (None, *book.sheetnames) or (reading.sheet is None and len(names) > 1):
            raise ValueError(f"It has the sheets {', '.join(map(repr, book.sheetnames))}. Pick one with --sheet.")
        sheet = book[reading.sheet or (names or book.sheetnames)[0]]
        options.check_width(sheet.max_column)
        if sheet.max_row * sheet.max_column > options.MOST_WORKBOOK_CELLS:
            raise ValueError(f"Its sheet spans over {options.MOST_WORKBOOK_CELLS:,} cells, the limit. Save it as CSV.")
        return cls(path, sheet.title, list(sheet.iter_rows(values_only=True)), drawings)

    @property
    def description(self) -> str:
        return f"sheet {self.sheet!r}"

    def cells(self) -> list[list[str]]:
        return [[_text(value) for value in row] for row in self.values]

    def write(self, path: Path, fills: Fills) -> None:
        sheet = (book := _open(self.path))[self.sheet]
        for (row, column), fill in fills.items():
            cell, model = sheet.cell(row + 1, column + 1), sheet.cell(fill.like + 1, column + 1)
            if cell.data_type == "f" or isinstance(cell, openpyxl.cell.MergedCell):
                continue  # a formula is not a hole, whatever it gave
            like = self.values[fill.like][column]
            if isinstance(like, int | float) and (found := numbers.match(fill.text, ".")):
                cell.value = float(numbers.value(found))
            elif isinstance(like, datetime.time):
                cell.value = pd.Timestamp(fill.text).time()
            else:
                _put(cell, fill.text if isinstance(like, str) else fill.value)
            cell.number_format = copy(model.number_format)
        book.save(path)


def write_new(path: Path, rows: list[list[Any]]) -> None:
    if len(rows) > _MOST_ROWS:
        raise ValueError(f"A workbook holds {_MOST_ROWS:,} rows at most. Write CSV or Parquet.")
    book = openpyxl.Workbook()
    for row, values in enumerate(rows, 1):
        for column, value in enumerate(values, 1):
            _put(book.active.cell(row, column), value)
    book.save(path)


def _open(path: Path, **arguments: Any) -> Any:
    with path.open("rb") as file:  # by name, openpyxl would judge the file by its extension
        return openpyxl.load_workbook(file, **arguments)


def _put(cell: Any, value: Any) -> None:
    if pd.api.types.is_scalar(value) and (pd.isna(value) or value == ""):
        return
    too_long = isinstance(value, int) and len(str(abs(value))) > _EXACT_DIGITS
    if too_long or getattr(value, "tzinfo", None) or not isinstance(value, str | int | float | datetime.date):
        value = str(value)
    if isinstance(value, str) and len(value) > 32_767:
        raise ValueError(f"Cell {cell.coordinate} is longer than a workbook allows. Write CSV or Parquet.")
    try:
        cell.value = value
    except IllegalCharacterError as error:
        raise ValueError(f"Cell {cell.coordinate} has a control character. Write CSV or Parquet.") from error
    if isinstance(value, str):
        cell.data_type = "s"  # or "=..." would become a formula


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ", "seconds")
    return "" if value is None else f"{value:.15g}" if isinstance(value, float) else str(value).strip()
