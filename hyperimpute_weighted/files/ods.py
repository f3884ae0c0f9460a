"""OpenDocument spreadsheets, through calamine."""

import datetime
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from typing import IO, Any
from xml.parsers import expat

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from . import limits, packing
from .cells.shown import Cell
from .options import Reading
from .sheets import Sheet, Spreadsheet, chosen_sheet


class Ods(Spreadsheet):
    format = "ods"


class _Outline:
    """A pass over the XML for what calamine does not report: merged cells, and codes shown as 02134.

    calamine would also unroll a repeated row beyond any memory, so the limits are checked here.
    """

    def __init__(self) -> None:
        self.sheets: dict[str, Sheet] = {}
        self._sheet, self._rows, self._places = Sheet(""), range(0), range(0)
        self._width = self._earlier = self._span = 0
        self._number = ""

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2]
        given = {key.rpartition(":")[2]: value for key, value in attributes.items()}
        if name == "table":
            self._sheet = self.sheets[given.get("name", "")] = Sheet(given.get("name", ""))
            self._rows, self._width, self._earlier, self._span = range(0), 0, self._earlier + self._span, 0
        elif name == "table-row":
            self._rows, self._places = _next(self._rows, given.get("number-rows-repeated")), range(0)
        elif name in ("table-cell", "covered-table-cell"):
            self._places, self._number = (
                _next(self._places, given.get("number-columns-repeated")),
                given.get("value", ""),
            )
            row, place = self._rows.start, self._places.start
            down, across = (int(given.get(f"number-{axis}-spanned", 1)) - 1 for axis in ("rows", "columns"))
            self._sheet.merged += [(row, place, row + down, place + across)] * bool(down or across)
            if given.keys() & {"value-type", "value", "formula"}:
                self._width = max(self._width, self._places.stop)
                self._span = self._rows.stop * self._width
                limits.check_span(self._rows.stop, self._width, limits.MOST_SHEET_CELLS - self._earlier)

    def text(self, shown: str) -> None:
        if re.fullmatch("0[0-9]+", shown) and self._number == shown.lstrip("0"):
            cell = Cell(int(shown), "0" * len(shown))
            self._sheet.cells |= dict.fromkeys(product(self._rows, self._places), cell)


def read(file: IO[bytes], reading: Reading) -> Ods:
    outline, parser = _Outline(), expat.ParserCreate()
    parser.buffer_text, parser.StartElementHandler, parser.CharacterDataHandler = True, outline.start, outline.text
    with _readable():
        with zipfile.ZipFile(file) as archive:
            limits.check_size(sum(part.file_size for part in archive.infolist()), limits.MOST_TEXT_BYTES)
            parser.ParseFile(archive.open("content.xml"))
        file.seek(0)
        book = CalamineWorkbook.from_filelike(file)

    def load(title: str) -> Sheet:
        with _readable():
            sheet, rows = outline.sheets[title], book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        cells = ((row, place, value) for row, values in enumerate(rows) for place, value in enumerate(values))
        sheet.cells = {(row, place): _cell(value) for row, place, value in cells if value != ""} | sheet.cells
        return sheet

    visible = {about.name: about.visible == SheetVisibleEnum.Visible for about in book.sheets_metadata}
    return Ods(chosen_sheet(visible, load, reading.sheet), len(visible) > 1, reading)


def _next(last: range, repeats: str | None) -> range:
    return range(last.stop, last.stop + int(repeats or 1))


def _cell(value: Any) -> Cell:
    """Return a value as a cell. A date becomes a time, as in other spreadsheets, so that midnight is no other type."""
    if isinstance(value, str) and re.fullmatch(r"-?PT\d{1,6}H\d+M[\d.]+S", value):  # how calamine gives a day or more
        return Cell(pd.Timedelta(value).to_pytimedelta())
    return Cell(datetime.datetime.combine(value, datetime.time()) if type(value) is datetime.date else value)


@contextmanager
def _readable() -> Iterator[None]:
    try:
        yield
    except (CalamineError, *packing.DAMAGE, KeyError, expat.ExpatError) as error:
        raise ValueError(f"It is no readable ods file, or it is locked ({error}). Save it as xlsx or CSV.") from error
