"""A workbook's sheets, with the values of their cells and their formulas."""

from dataclasses import dataclass, field
from typing import Any
from xml.etree.ElementTree import Element

from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_ISO8601

from .. import limits
from ..cells.shown import Cell
from ..sheets import Sheet
from .archive import Archive, local
from .escapes import unescaped
from .number_formats import BUILT_IN, number_as
from .stored import CellStream, StoredCell


@dataclass
class Worksheet(Sheet):
    formulas: list[StoredCell] = field(default_factory=list)


class Book:
    def __init__(self, data: bytes) -> None:
        self.archive = archive = Archive(data)
        if archive.main.endswith(".bin"):
            raise ValueError("it is a binary .xlsb")
        links, self._sheets = archive.links(archive.main), dict[str, Worksheet]()
        self.parts: dict[str, str] = {}  # of the sheets, by title
        self.visible: dict[str, bool] = {}
        self.titles: list[str] = []  # with those of charts
        self.has_macro_sheets = any("acrosheet" in link.kind for link in links.values())
        for element in archive.elements(archive.main, "sheet"):
            self.titles.append(title := unescaped(element.attrib["name"]))
            link = links.get(next((value for key, value in element.items() if local(key) == "id"), ""))
            if link and link.kind == "worksheet":
                self.parts[title], self.visible[title] = link.part, element.get("state", "visible") == "visible"
        settings = archive.elements(archive.main, "workbookPr")
        in_1904 = any(element.get("date1904") in ("1", "true") for element in settings)
        self.epoch = MAC_EPOCH if in_1904 else WINDOWS_EPOCH
        shared = archive.linked(archive.main, "sharedStrings")
        self._strings = [_text(item) for part in shared for item in archive.elements(part, "si")]
        self._formats: list[str] = []
        for part in archive.linked(archive.main, "styles"):
            codes = dict(BUILT_IN)
            for formats in archive.elements(part, "numFmts"):
                codes |= {int(entry.attrib["numFmtId"]): entry.attrib["formatCode"] for entry in formats}
            for styles in archive.elements(part, "cellXfs"):
                self._formats = [codes.get(int(style.get("numFmtId", 0)), "General") for style in styles]

    def format_of(self, style: int) -> str:
        return self._formats[style] if 0 <= style < len(self._formats) else "General"

    def stream(self, title: str) -> CellStream:
        return CellStream(
            self.archive.zip.open(self.parts[title]), self.archive.zip.getinfo(self.parts[title]).file_size
        )

    def sheet(self, title: str) -> Worksheet:
        if title not in self._sheets:
            sheet, stream = Worksheet(title), self.stream(title)
            for stored in stream:
                if stored.formula is not None:
                    sheet.formulas.append(stored)
                if stored.text and (value := self._value(stored)) != "":
                    sheet.cells[stored.row, stored.place] = Cell(value, self.format_of(stored.style), stored.style)
            sheet.merged, self._sheets[title] = stream.merged, sheet
        return self._sheets[title]

    def _value(self, stored: StoredCell) -> Any:
        text = stored.text or ""
        if stored.kind == "n":
            number = float(text) if "." in text or not text.lstrip("-").isdigit() else int(text)
            return number_as(self.format_of(stored.style), number, self.epoch)
        if stored.kind == "b":
            return text in ("1", "true")
        if stored.kind == "d":
            return from_ISO8601(text)
        text = self._strings[int(text)] if stored.kind == "s" else text
        limits.check_cell(len(text), stored.row)
        return text


def _text(item: Element) -> str:
    """Return the text of all a string's runs, without their pronunciation."""
    runs = [item, *(run for run in item if local(run.tag) == "r")]
    return "".join(unescaped(child.text or "") for run in runs for child in run if local(child.tag) == "t")
