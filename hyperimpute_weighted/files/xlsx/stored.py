"""A sheet's cells as its XML stores them, with the place where each starts."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import IO
from xml.parsers import expat

from openpyxl.utils import column_index_from_string, range_boundaries

from ..progress import bar
from ..sheets import Area
from .archive import local
from .escapes import unescaped

_LAST_ROW, _LAST_PLACE = 1_048_575, 16_383
_CHUNK = 1 << 20
_local = cache(local)


@dataclass(slots=True)
class StoredCell:
    """A cell as the XML stores it, before its text is interpreted."""

    row: int
    place: int
    start: int  # in bytes
    kind: str
    style: int
    text: str | None = None
    formula: str | None = None
    sharing: dict[str, str] | None = None  # the formula's attributes


def area(reference: str) -> Area:
    left, top, right, bottom = range_boundaries(reference)
    return (top or 1) - 1, (left or 1) - 1, (bottom or _LAST_ROW + 1) - 1, (right or _LAST_PLACE + 1) - 1


class CellStream:
    """An iterator over a sheet's cells, in their order. `merged` is complete once it is exhausted.

    Rows and cells may each lack their reference, `r`. A cell's own counts first. A row without one has the number that
    its cells give, or else follows the row before it.
    """

    def __init__(self, file: IO[bytes], size: int) -> None:
        self.merged: list[Area] = []
        self._file, self._size, self._row, self._place = file, size, -1, -1
        self._cell: StoredCell | None = None
        self._done: list[StoredCell] = []
        self._unnumbered: list[StoredCell] = []  # the cells of a row whose number nothing has given yet
        self._is_numbered = False
        self._texts: list[str] | None = None
        self._in_data = self._phonetic = False
        self._parser = parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._characters

    def __iter__(self) -> Iterator[StoredCell]:
        with bar("Reading", self._size, "B") as progress:
            while chunk := self._file.read(_CHUNK):
                self._parser.Parse(chunk)
                progress.update(len(chunk))
                yield from self._done
                self._done.clear()
        self._parser.Parse(b"", True)
        yield from self._done

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name = _local(tag)
        if self._cell:
            self._phonetic |= name == "rPh"
            self._texts = [] if name in ("v", "t", "f") and not self._phonetic else None
            self._cell.sharing = attributes if name == "f" else self._cell.sharing
        elif name == "c" and self._in_data:
            reference = attributes.get("r", "")
            letters = reference.rstrip("0123456789")
            self._place = column_index_from_string(letters) - 1 if letters else self._place + 1
            if digits := reference[len(letters) :]:
                self._number_row(int(digits) - 1)
            kind, style = attributes.get("t", "n"), int(attributes.get("s") or 0)
            self._cell = StoredCell(self._row, self._place, self._parser.CurrentByteIndex, kind, style)
        elif name == "row" and self._in_data:
            self._row += 1
            self._place = -1
            self._is_numbered = False
            if "r" in attributes:
                self._number_row(int(attributes["r"]) - 1)
        elif name == "mergeCell":
            self.merged.append(area(attributes["ref"]))
        self._in_data |= name == "sheetData"

    def _number_row(self, row: int) -> None:
        """Settle the number of the current row, also for those of its cells that have waited for it."""
        if row < 0:
            raise ValueError("a row has no number")
        self._row = row
        self._is_numbered = True
        if self._unnumbered:
            for cell in self._unnumbered:
                cell.row = row
            self._done += self._unnumbered
            self._unnumbered = []

    def _characters(self, text: str) -> None:
        if self._texts is not None:
            self._texts.append(text)

    def _end(self, tag: str) -> None:
        name, cell = _local(tag), self._cell
        if cell is None:
            self._in_data &= name != "sheetData"
            if self._unnumbered:
                self._number_row(self._row)
        elif name == "c":
            (self._done if self._is_numbered else self._unnumbered).append(cell)
            self._cell = None
        elif name == "rPh":
            self._phonetic = False
        elif self._texts is not None:
            text, self._texts = unescaped("".join(self._texts)), None
            if name == "f":
                cell.formula = text
            else:
                cell.text = (cell.text or "") + text
