"""A new workbook, whose cells hold their values exactly."""

import datetime
import errno
import gc
import io
import math
import os
import re
import sys
import uuid
from decimal import Decimal
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.cell.rich_text import CellRichText

from ..cells.shown import Cell, digits
from ..progress import bar
from ..sources import Export, kept_as_text
from .archive import Archive
from .escapes import NOT_XML

_MOST_ROWS = 1_048_576
_RETURN = uuid.uuid4().hex  # stands in for a carriage return, which openpyxl writes so that it reads as a line feed
_EXACT_DIGITS = 15
_MOST_LETTERS = 32_767
_MOST_DAYS = 2_958_465  # to the end of the year 9999
_NOT_XML = re.compile(f"[{NOT_XML}]")
_IN_ESCAPE = re.compile(r"(?<=_)(?=x[0-9A-Fa-f]{4}_)")


def write(export: Export, name: Path, path: Path) -> list[str]:
    if len(export.texts[0]) > _MOST_ROWS:
        raise ValueError(f"A workbook holds {_MOST_ROWS:,} rows at most. Write CSV or Parquet.")
    untyped, typed = list(export.untyped), {}
    for label, place, values in export.columns:
        cells = zip(export.rows.tolist(), values.tolist(), values.notna(), strict=True)
        known = {row: value for row, value, seen in cells if seen}
        if all(map(_fits, known.values())):
            typed[place] = known
        else:
            untyped.append(label)
    book = openpyxl.Workbook()
    for place, texts in enumerate(bar("Writing", len(export.texts), "", export.texts)):
        for row, text in enumerate(texts.to_pylist()):
            if text:
                _put(book.active.cell(row + 1, place + 1), _dressed(typed.get(place, {}).get(row, text), text))
    archive = Archive(_saved(book))
    texts = [part for part in archive.parts if re.fullmatch(r"xl/(sharedStrings|worksheets/\w+)\.xml", part)]
    changed = {part: archive.read(part).replace(_RETURN.encode(), b"&#13;") for part in texts}
    archive.save(path, changed | archive.retyped(name.suffix.lower()))
    return kept_as_text(untyped)


def _saved(book: openpyxl.Workbook) -> bytes:
    """Return the workbook's bytes. openpyxl writes each sheet to a temporary file first, and that disk may be full."""
    hook = sys.unraisablehook
    sys.unraisablehook = lambda _: None  # a writer that has failed fails again when it is collected, and prints that
    try:
        try:
            book.save(file := io.BytesIO())
            return file.getvalue()
        except Exception as error:
            # Where lxml is installed openpyxl uses it, and its errors have only a text such as IO_ENOSPC.
            number = getattr(error, "errno", None) or getattr(errno, str(error).removeprefix("IO_"), None)
            if not isinstance(number, int):
                raise
        gc.collect()
        raise OSError(number, os.strerror(number))
    finally:
        sys.unraisablehook = hook


def _fits(value: Any) -> bool:
    """Return whether Excel has a type that holds the value. It keeps 15 digits of what is typed, and milliseconds."""
    match value:
        case str() | float():
            return True
        case int():
            return abs(value) < 10**_EXACT_DIGITS
        case Decimal():
            return max(len(f"{value:f}".replace(".", "").strip("-0")), value.adjusted() + 1) <= _EXACT_DIGITS
        case datetime.timedelta():
            return 0 <= value.days < _MOST_DAYS and not (value.microseconds % 1000 or getattr(value, "nanoseconds", 0))
        case datetime.datetime() | datetime.time():
            lost = value.tzinfo or value.microsecond % 1000 or getattr(value, "nanosecond", 0)
            return not lost and 1900 <= getattr(value, "year", 1900) <= 9999
    return isinstance(value, datetime.date) and value.year >= 1900


def _dressed(value: Any, text: str) -> Cell:
    """Return a cell with a format that shows the milliseconds, or the last zeros, of `text`."""
    if isinstance(value, datetime.datetime | datetime.time) and value.microsecond:
        return Cell(value, "yyyy-mm-dd " * isinstance(value, datetime.datetime) + "h:mm:ss.000")
    if isinstance(value, datetime.timedelta) and value.microseconds:
        return Cell(value, "[hh]:mm:ss.000")
    if isinstance(value, int | float | Decimal) and (decimals := re.fullmatch(r"-?\d+[.,](\d*0)", text)):
        is_fraction = float(text.replace(",", ".")) == float(value)
        return Cell(value, "0." + "0" * len(decimals[1]) if is_fraction else "General")
    return Cell(value)


def _put(place: Any, cell: Cell) -> None:
    value = float(cell.value) if isinstance(cell.value, Decimal) else cell.value
    if isinstance(value, str) or (isinstance(value, float) and not math.isfinite(value)):
        _put_text(place, str(value))
    elif type(value) in (int, float):
        place.value = digits(value)  # openpyxl would write 16 digits of a number, and a float needs up to 17
        place.data_type = "n"
    else:
        place.value = value
    if cell.format != "General":
        place.number_format = cell.format


def _put_text(place: Any, text: str) -> None:
    text = text.replace("\r", _RETURN)
    if len(text.encode("utf-16-le")) > 2 * _MOST_LETTERS:
        raise ValueError(f"Cell {place.coordinate} is longer than a workbook allows. Write CSV or Parquet.")
    if _NOT_XML.search(text):
        raise ValueError(f"Cell {place.coordinate} has a control character. Write CSV or Parquet.")
    runs = _IN_ESCAPE.split(text)  # in one run, Excel would read _x0041_ as A
    place.value = CellRichText(runs) if len(runs) > 1 else text
    place.data_type = "s"  # or "=..." would become a formula
