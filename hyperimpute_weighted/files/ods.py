"""OpenDocument spreadsheets."""

import zipfile
from typing import IO
from xml.parsers import expat

from . import limits, packing
from .calamine import readable, spreadsheet
from .options import Reading
from .sheets import Area, Spreadsheet


class _Outline:
    """The merged cells, which calamine does not report. It would also unroll a repeated row beyond any memory."""

    def __init__(self) -> None:
        self.merged: dict[str, list[Area]] = {}
        self._areas: list[Area] = []
        self._row = self._next_row = self._place = self._width = self._earlier = self._span = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name, own = tag.rpartition(":")[2], {key.rpartition(":")[2]: value for key, value in attributes.items()}
        if name == "table":
            self._areas, self._next_row, self._width = self.merged.setdefault(own.get("name", ""), []), 0, 0
            self._earlier, self._span = self._earlier + self._span, 0
        elif name == "table-row":
            self._row, self._place = self._next_row, 0
            self._next_row += int(own.get("number-rows-repeated", 1))
        elif name in ("table-cell", "covered-table-cell"):
            down, across = (int(own.get(f"number-{axis}-spanned", 1)) - 1 for axis in ("rows", "columns"))
            self._areas += [(self._row, self._place, self._row + down, self._place + across)] * bool(down or across)
            self._place += int(own.get("number-columns-repeated", 1))
            if own.keys() & {"value-type", "value", "formula"}:
                self._width = max(self._width, self._place)
                self._span = self._next_row * self._width
                limits.check_span(self._next_row, self._width, limits.MOST_SHEET_CELLS - self._earlier)


def read(file: IO[bytes], reading: Reading) -> Spreadsheet:
    outline, parser = _Outline(), expat.ParserCreate()
    parser.StartElementHandler = outline.start
    with readable("ods", *packing.DAMAGE, KeyError, expat.ExpatError), zipfile.ZipFile(file) as archive:
        limits.check_size(sum(part.file_size for part in archive.infolist()), limits.MOST_TEXT_BYTES)
        parser.ParseFile(archive.open("content.xml"))
    file.seek(0)
    return spreadsheet(file, reading, "ods", outline.merged)
