"""The spreadsheets that are only read, through calamine. It gives the cells' values, and not their formats."""

import datetime
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from . import limits
from .cells.shown import Cell
from .options import Reading
from .sheets import Area, Sheet, Spreadsheet, chosen_sheet


def spreadsheet(file: IO[bytes], reading: Reading, kind: str, merged: Mapping[str, list[Area]]) -> Spreadsheet:
    """`merged` has the ranges, by sheet, that calamine does not find."""

    def load(title: str) -> Sheet:
        with readable(kind):
            own = book.get_sheet_by_name(title)
        limits.check_span(own.height, own.width, limits.MOST_SHEET_CELLS)
        top, left = own.start or (0, 0)
        with readable(kind):
            rows = enumerate(own.to_python(), top)
        cells = {
            (row, place): _cell(value)
            for row, values in rows
            for place, value in enumerate(values, left)
            if value != ""
        }
        return Sheet(
            title, cells, merged.get(title) or [(*first, *last) for first, last in own.merged_cell_ranges or ()]
        )

    with readable(kind):
        book = CalamineWorkbook.from_filelike(file)
    sheets = (own for own in book.sheets_metadata if own.typ == SheetTypeEnum.WorkSheet)
    visible = {own.name: own.visible == SheetVisibleEnum.Visible for own in sheets}
    source = Spreadsheet(chosen_sheet(visible, load, reading.sheet), len(book.sheet_names) > 1, reading)
    source.format = kind
    return source


@contextmanager
def readable(kind: str, *errors: type[Exception]) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        if not isinstance(error, (CalamineError, OSError, *errors)) and type(error).__name__ != "PanicException":
            raise
        raise ValueError(
            f"It is no readable {kind} file, or it is locked ({error}). Save it as xlsx or CSV."
        ) from error


def _cell(value: Any) -> Cell:
    """A date is a time too, since calamine gives one for each midnight in a column of times."""
    return Cell(datetime.datetime.combine(value, datetime.time()) if type(value) is datetime.date else value)
