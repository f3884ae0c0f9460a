"""Fills, spliced into a sheet's XML. Every other byte stays."""

import datetime
import re
from collections import defaultdict
from xml.sax.saxutils import escape

from openpyxl.utils import get_column_letter
from openpyxl.utils.datetime import to_excel

from ..cells.shown import Cell, digits
from .book import Book
from .escapes import escaped
from .formulas import Places
from .number_formats import kind_of
from .stored import StoredCell

_CELL = re.compile(rb"<((?:[\w.-]+:)?)c\b[^>]*?(?:/>|>.*?</\1c\s*>)", re.DOTALL)
_RESULT = re.compile(rb"<((?:[\w.-]+:)?)v\b[^>]*?(?:/>|>.*?</\1v\s*>)", re.DOTALL)
_RESULT_TYPE = re.compile(rb"""(?<=\s)t=["'](str|[beds])["']\s?""")
_REFERENCED = re.compile(rb"[^>]*\sr\s*=")
# What the schema puts after calcPr.
_AFTER_CALCULATION = rb"oleSize|customWorkbookViews|pivotCaches|smartTag|webPublish|fileRecoveryPr|extLst"


def patched(book: Book, title: str, fills: dict[tuple[int, int], Cell], stale: Places) -> bytes:
    """Return the sheet's XML with the fills, and without the stored results in the `stale` cells."""
    xml, rows, edits = book.archive.read(book.parts[title]), defaultdict[int, dict[int, Cell]](dict), []
    for (row, place), cell in fills.items():
        rows[row][place] = cell

    def element(start: int) -> re.Match[bytes]:
        if not (match := _CELL.match(xml, start)):
            raise ValueError(f"Its sheet {title!r} is not stored as UTF-8. Save it again, or write another format.")
        return match

    # The cells of one row need not stand together in the XML, so all are gathered before any is changed.
    stored_rows = defaultdict[int, dict[int, StoredCell]](dict)
    for stored in book.stream(title):
        if stored.row in rows:
            stored_rows[stored.row][stored.place] = stored
        if (stored.row, stored.place) in stale:
            old = element(stored.start)
            without_result = _RESULT_TYPE.sub(b"", _RESULT.sub(b"", old[0]), count=1)
            edits.append((*old.span(), stored.place, without_result))
    for row, row_fills in rows.items():
        cells = stored_rows[row]  # a row of the table has a value, and so is in the XML
        for place, cell in row_fills.items():
            beside = cells.get(place) or next((other for at, other in cells.items() if at > place), cells[max(cells)])
            old, style = element(beside.start), cell.style
            if beside.place == place and beside.style and _suits(book.format_of(beside.style), cell.format):
                style = beside.style
            span = old.span() if beside.place == place else (old.start() if beside.place > place else old.end(),) * 2
            # Programs differ on where a cell without a reference stands, so a fill that replaces one gets none.
            unreferenced = beside.place == place and not _REFERENCED.match(old[0])
            reference = "" if unreferenced else f"{get_column_letter(place + 1)}{row + 1}"
            edits.append((*span, place, _written(cell, reference, style, old[1].decode(), book.epoch)))
    pieces, position = [], 0
    for start, end, _, new in sorted(edits):
        pieces += [xml[position:start], new]
        position = end
    return b"".join([*pieces, xml[position:]])


def recalculating(xml: bytes) -> bytes:
    """Return the workbook's main part, changed to ask that its formulas be computed when it is next opened."""
    if re.search(rb"<(\w+:)?calcPr\b", xml):
        xml = re.sub(rb"""\sfullCalcOnLoad=["']\w*["']""", b"", xml)
        return re.sub(rb"<(\w+:)?calcPr\b", rb'\g<0> fullCalcOnLoad="1"', xml, count=1)
    later = rb"<((?:\w+:)?)(?:" + _AFTER_CALCULATION + rb")|</((?:\w+:)?)workbook>"
    return re.sub(later, rb'<\1\2calcPr fullCalcOnLoad="1"/>\g<0>', xml, count=1)


def _suits(hole_format: str, usual: str) -> bool:
    """Return whether a hole's style, with its colour and borders, shows a fill as the column's `usual` format would."""
    if hole_format == usual:
        return True
    scales_or_pads = re.search("%|00", usual.partition(".")[0])
    return not (kind_of(hole_format) or kind_of(usual) or hole_format == "@" or scales_or_pads)


def _written(cell: Cell, reference: str, style: int, prefix: str, epoch: datetime.datetime) -> bytes:
    value = cell.value
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        value = to_excel(value, epoch)
    if isinstance(value, str):
        text = escape(escaped(value), {"\r": "&#13;"})
        kind, inner = ' t="inlineStr"', f'<{prefix}is><{prefix}t xml:space="preserve">{text}</{prefix}t></{prefix}is>'
    else:
        kind, text = (' t="b"', str(int(value))) if isinstance(value, bool) else ("", digits(value))
        inner = f"<{prefix}v>{text}</{prefix}v>"
    attributes = "".join(f' {name}="{setting}"' for name, setting in (("r", reference), ("s", style)) if setting)
    return f"<{prefix}c{attributes}{kind}>{inner}</{prefix}c>".encode("ascii", "xmlcharrefreplace")
