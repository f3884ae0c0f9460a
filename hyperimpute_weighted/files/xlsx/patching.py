"""Fills, spliced into a sheet's XML. Every other byte stays."""

import datetime
import re
from collections import defaultdict
from itertools import groupby
from xml.sax.saxutils import escape

from openpyxl.utils import get_column_letter
from openpyxl.utils.datetime import to_excel

from ..cells.shown import Cell, digits
from .book import Book, kind_of
from .formulas import Places

_CELL = re.compile(rb"<((?:[\w.-]+:)?)c\b[^>]*?(?:/>|>.*?</\1c\s*>)", re.DOTALL)
_RESULT = re.compile(rb"<((?:[\w.-]+:)?)v\b[^>]*?(?:/>|>.*?</\1v\s*>)", re.DOTALL)
_RESULT_TYPE = re.compile(rb"""(?<=\s)t=["'](str|[beds])["']\s?""")
_UNWRITABLE = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f]|_(?=x[0-9A-Fa-f]{4}_)")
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

    for row, group in groupby(book.stream(title), lambda stored: stored.row):
        cells = {stored.place: stored for stored in group}
        for place, stored in cells.items() if stale else ():
            if (row, place) in stale:
                old = element(stored.start)
                without_result = _RESULT_TYPE.sub(b"", _RESULT.sub(b"", old[0]), count=1)
                edits.append((*old.span(), place, without_result))
        for place, cell in rows.pop(row, {}).items():
            beside = cells.get(place) or next((other for at, other in cells.items() if at > place), cells[max(cells)])
            old, style = element(beside.start), cell.style
            if beside.place == place and beside.style and _suits(book.format_of(beside.style), cell.format):
                style = beside.style
            span = old.span() if beside.place == place else (old.start() if beside.place > place else old.end(),) * 2
            edits.append((*span, place, _written(cell, row, place, style, old[1].decode(), book.epoch)))
    assert not rows, "a row of the table has a value, and so is in the XML"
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


def _written(cell: Cell, row: int, place: int, style: int, prefix: str, epoch: datetime.datetime) -> bytes:
    value = cell.value
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        value = to_excel(value, epoch)
    if isinstance(value, str):
        text = escape(_UNWRITABLE.sub(lambda letter: f"_x{ord(letter[0]):04X}_", value), {"\r": "&#13;"})
        kind, inner = ' t="inlineStr"', f'<{prefix}is><{prefix}t xml:space="preserve">{text}</{prefix}t></{prefix}is>'
    else:
        kind, text = (' t="b"', str(int(value))) if isinstance(value, bool) else ("", digits(value))
        inner = f"<{prefix}v>{text}</{prefix}v>"
    where = f'r="{get_column_letter(place + 1)}{row + 1}"' + f' s="{style}"' * bool(style)
    return f"<{prefix}c {where}{kind}>{inner}</{prefix}c>".encode("ascii", "xmlcharrefreplace")
