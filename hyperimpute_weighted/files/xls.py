"""Excel's workbooks from before 2007, through xlrd."""

import io
from typing import IO, Any

import xlrd
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

from . import limits
from .cells.shown import Cell
from .options import Reading
from .sheets import Sheet, Spreadsheet, chosen_sheet
from .xlsx.number_formats import BUILT_IN, number_as


class Xls(Spreadsheet):
    format = "xls"


def read(file: IO[bytes], reading: Reading) -> Xls:
    limits.check_file(file, limits.MOST_TEXT_BYTES)
    options = {"formatting_info": True, "ragged_rows": True, "encoding_override": reading.encoding}
    try:
        book = xlrd.open_workbook(file_contents=file.read(), logfile=io.StringIO(), **options)
        sheets = {sheet.name: _sheet(book, sheet) for sheet in book.sheets()}
    except MemoryError:
        raise
    except Exception as error:  # xlrd meets damage with errors of every kind
        raise ValueError(f"It is no readable xls file, or it is locked ({error}). Save it as xlsx or CSV.") from error
    visible = {sheet.name: not sheet.visibility for sheet in book.sheets()}
    return Xls(chosen_sheet(visible, sheets.__getitem__, reading.sheet), len(sheets) > 1, reading)


def _sheet(book: Any, sheet: Any) -> Sheet:
    cells = {
        (row, place): _cell(book, cell)
        for row in range(sheet.nrows)
        for place, cell in enumerate(sheet.row(row))
        if cell.value != ""
    }
    return Sheet(sheet.name, cells, [(top, left, end - 1, right - 1) for top, end, left, right in sheet.merged_cells])


def _cell(book: Any, cell: Any) -> Cell:
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return Cell(xlrd.error_text_from_code[cell.value])
    if cell.ctype in (xlrd.XL_CELL_TEXT, xlrd.XL_CELL_BOOLEAN):
        return Cell(cell.value if isinstance(cell.value, str) else bool(cell.value))
    key = book.xf_list[cell.xf_index].format_key
    form = getattr(book.format_map.get(key), "format_str", None) or BUILT_IN.get(key, "General")
    return Cell(number_as(form, cell.value, MAC_EPOCH if book.datemode else WINDOWS_EPOCH), form)
