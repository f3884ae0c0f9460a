"""A workbook's zip archive, through openpyxl and back, with what openpyxl would change put right."""

import io
import re
import uuid
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import openpyxl
from openpyxl.xml.constants import ARC_CONTENT_TYPES, ARC_STYLE, XLSM, XLSX, XLTM, XLTX

from . import limits

Parts = dict[str, bytes]

# openpyxl deletes "x005F_" from texts, and writes a carriage return so that XML reads it as a line feed.
# Both pass through it under these stand-ins.
RETURN, _UNDERSCORE = uuid.uuid4().hex, uuid.uuid4().hex
_WITH_TEXTS = re.compile(r"xl/(sharedStrings|worksheets/[^/]+)\.xml")
_ESCAPE = re.compile(r"_x(00[01][0-9A-Fa-f]|005F)_")
_BEYOND_OPENPYXL = re.compile(r"xl/(activeX/|ctrlProps/|macrosheets/|dialogsheets/|vbaProjectSignature)")
_EXTENSIONS = re.compile(rb"<x14:(sparklineGroup|conditionalFormatting|dataValidation)\b")
_FRAGILE = {
    "charts, shapes or pictures": ("xl/charts/", "xl/media/", "xl/drawings/drawing"),
    "embedded files": ("xl/embeddings/",),
    "controls": ("xl/activeX/", "xl/ctrlProps/", "xl/slicers/", "xl/timelines/"),
    "threaded comments": ("xl/threadedComments/",),
    "data connections": ("xl/connections.xml", "xl/model/"),
}


def unpack(file: IO[bytes]) -> Parts:
    with zipfile.ZipFile(file) as archive:
        limits.check_size(sum(part.file_size for part in archive.infolist()), limits.MOST_TEXT_BYTES)
        parts = {name: archive.read(name) for name in archive.namelist()}
    for name in filter(_WITH_TEXTS.fullmatch, parts):
        parts[name] = re.sub(rb"&#(13|x0*[dD]);", RETURN.encode(), parts[name]).replace(b"x005F_", _UNDERSCORE.encode())
    return parts


def load(parts: Parts, **arguments: Any) -> Any:
    _pack(parts, file := io.BytesIO(), zipfile.ZIP_STORED)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Cell .* is marked as a date")  # `stored_numbers` has its value
        return openpyxl.load_workbook(file, **arguments)


def save(book: Any, path: Path, macro_enabled: bool) -> None:
    book.save(file := io.BytesIO())
    with zipfile.ZipFile(file) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    for name in filter(_WITH_TEXTS.fullmatch, parts):
        parts[name] = parts[name].replace(RETURN.encode(), b"&#13;").replace(_UNDERSCORE.encode(), b"x005F_")
    if macro_enabled:  # Excel opens no file whose declared type differs from its extension
        types = parts[ARC_CONTENT_TYPES].decode()
        parts[ARC_CONTENT_TYPES] = types.replace(XLSX, XLSM).replace(XLTX, XLTM).encode()
    _pack(parts, path, zipfile.ZIP_DEFLATED)


def true_text(loaded: str) -> str:
    """A loaded text without the stand-ins, and without Excel's escapes of control characters."""
    text = loaded.replace(RETURN, "\r").replace(_UNDERSCORE, "x005F_")
    return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text)


def stored_numbers(parts: Parts, titles: list[str]) -> Iterator[tuple[str, int, int, float]]:
    """Sheet, row, column and number. Without the styles, openpyxl does not round a number into a date."""
    book = load({name: data for name, data in parts.items() if name != ARC_STYLE}, read_only=True, data_only=True)
    for title in titles:
        yield from ((title, c.row, c.column, c.value) for c in _cells(book[title]) if type(c.value) in (int, float))


def formula_places(parts: Parts, title: str) -> set[tuple[int, int]]:
    """Counted from 0."""
    sheet = load(parts, read_only=True)[title]
    return {(cell.row - 1, cell.column - 1) for cell in _cells(sheet) if cell.data_type == "f"}


def has_formulas(parts: Parts) -> bool:
    return any(re.search(rb"<(\w+:)?f[ />]", parts[name]) for name in filter(_WITH_TEXTS.fullmatch, parts))


def fragile_content(parts: Parts) -> list[str]:
    """What it holds that openpyxl drops, or copies only in part."""
    found = [kind for kind, start in _FRAGILE.items() if any(name.startswith(start) for name in parts)]
    sheets = (parts[name] for name in filter(_WITH_TEXTS.fullmatch, parts))
    return found + ["sparklines or newer rules"] * any(map(_EXTENSIONS.search, sheets))


def has_macros(parts: Parts) -> bool:
    return any(name.startswith(("xl/vbaProject", "xl/macrosheets/")) for name in parts)


def macros_can_be_kept(parts: Parts) -> bool:
    """openpyxl copies the VBA code, but not all of what signs it or starts it."""
    shapes = (data for name, data in parts.items() if name.startswith("xl/drawings/"))
    return not any(map(_BEYOND_OPENPYXL.match, parts)) and not any(re.search(rb' macro="[^"]', xml) for xml in shapes)


def _cells(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # the declared ones may be wrong
    return (cell for row in sheet.iter_rows() for cell in row)


def _pack(parts: Parts, file: Path | IO[bytes], compression: int) -> None:
    with zipfile.ZipFile(file, "w", compression) as archive:
        for name, data in parts.items():
            archive.writestr(name, data)
