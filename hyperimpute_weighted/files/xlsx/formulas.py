"""Which formulas' stored results depend on some cells. Where that cannot be told, a formula counts as dependent."""

import re
from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import product

from openpyxl.formula.tokenizer import Token, Tokenizer, TokenizerError
from openpyxl.formula.translate import Translator, TranslatorError
from openpyxl.utils import get_column_letter

from .. import limits
from ..sheets import Area
from .archive import local
from .book import Book
from .stored import StoredCell, area

Places = set[tuple[int, int]]
Inputs = list[tuple[str, Area]] | None  # by sheet. None may be any cell

_RANGE = re.compile(r"(?i)\$?[A-Z]{1,3}\$?\d+(:\$?[A-Z]{1,3}\$?\d+)?|\$?[A-Z]{1,3}:\$?[A-Z]{1,3}|\$?\d+:\$?\d+")
_INDIRECT = re.compile(r"(?i):|\b(INDIRECT|OFFSET|GETPIVOTDATA)\(")
_DEEPEST = 8  # of names within names


class _Unknown(Exception):
    """A reference whose cells only Excel can tell."""


def results_of(stored: StoredCell) -> Places:
    """Return the cells that hold a formula's result. An array formula has a range of them."""
    sharing = stored.sharing or {}
    if sharing.get("t") not in ("array", "dataTable") or "ref" not in sharing:
        return {(stored.row, stored.place)}
    top, left, bottom, right = area(sharing["ref"])
    limits.check_span(bottom - top + 1, right - left + 1, limits.MOST_SHEET_CELLS)
    return set(product(range(top, bottom + 1), range(left, right + 1)))


class Formulas:
    def __init__(self, book: Book) -> None:
        archive, self._titles = book.archive, {title.casefold(): title for title in book.parts}
        self._names: dict[str, list[str]] = defaultdict(list)  # a name may have a meaning for each sheet
        for element in archive.elements(archive.main, "definedName"):
            self._names[element.attrib["name"].casefold()].append(element.text or "")
        self._tables: dict[str, tuple[str, Area, list[str]]] = {}
        for title, part in book.parts.items():
            for linked in archive.linked(part, "table"):
                for table in archive.elements(linked, "table"):
                    columns = [element for element in table.iter() if local(element.tag) == "tableColumn"]
                    names = [column.attrib["name"].casefold() for column in columns]
                    self._tables[table.attrib["displayName"].casefold()] = title, area(table.attrib["ref"]), names
        self._all = [
            (title, stored, inputs)
            for title in book.parts
            for stored, inputs in self._of_sheet(title, book.sheet(title).formulas)
        ]

    def dependent(self, title: str, cells: Iterable[tuple[int, int]], surely: bool = False) -> dict[str, Places]:
        """Return, by sheet, the results that follow from these cells, directly or not.

        A formula whose inputs cannot be told is included, unless `surely` is set.
        """
        changed: dict[str, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        for row, place in sorted(cells):
            changed[title][place].append(row)

        def touched(sheet: str, where: Area) -> bool:
            columns = changed[sheet].items()
            return any(
                where[1] <= place <= where[3] and bisect_left(rows, where[0]) < bisect_left(rows, where[2] + 1)
                for place, rows in columns
            )

        results = defaultdict[str, Places](set)
        waiting = self._all if changed else []
        while True:
            rest = []
            for sheet, stored, inputs in waiting:
                if not surely if inputs is None else any(touched(*reference) for reference in inputs):
                    for row, place in results_of(stored):
                        results[sheet].add((row, place))
                        insort(changed[sheet][place], row)
                else:
                    rest.append((sheet, stored, inputs))
            if len(rest) == len(waiting):
                return dict(results)
            waiting = rest[::-1]  # so that a chain in either direction takes two passes

    def _of_sheet(self, title: str, formulas: list[StoredCell]) -> Iterator[tuple[StoredCell, Inputs]]:
        shared: dict[str | None, Translator] = {}
        for stored in formulas:
            sharing, text = stored.sharing or {}, f"={stored.formula}"
            try:
                if sharing.get("t") == "shared":
                    here = f"{get_column_letter(stored.place + 1)}{stored.row + 1}"
                    if stored.formula:
                        shared[sharing.get("si")] = Translator(text, here)
                    text = shared[sharing.get("si")].translate_formula(here)
                inputs: Inputs = list(self._inputs(text, title, stored.row, 0)) if text != "=" else None
            except (_Unknown, TokenizerError, TranslatorError, LookupError, ValueError):
                inputs = None
            yield stored, inputs

    def _inputs(self, text: str, title: str, row: int, depth: int) -> Iterator[tuple[str, Area]]:
        for token in Tokenizer(text).items:
            if token.type == Token.FUNC and _INDIRECT.search(token.value):
                raise _Unknown
            if token.type != Token.OPERAND or token.subtype != Token.RANGE or token.value.startswith("_xlpm."):
                continue
            sheet, _, reference = token.value.rpartition("!")
            name, _, columns = reference.casefold().partition("[")
            if re.match(r"'?\[\d+]", sheet) or reference.startswith("#"):  # in another workbook, or lost
                continue
            if name in self._tables:
                yield self._in_table(name, columns, row)
            elif _RANGE.fullmatch(reference) and (not depth or reference.count("$") > reference.count(":")):
                sheet_title = self._titles[sheet.strip("'").replace("''", "'").casefold()] if sheet else title
                yield sheet_title, area(reference.upper())
            elif name in self._names and depth < _DEEPEST:
                for meaning in self._names[name]:
                    yield from self._inputs(f"={meaning}", title, row, depth + 1)
            else:
                raise _Unknown

    def _in_table(self, name: str, columns: str, row: int) -> tuple[str, Area]:
        title, (top, left, bottom, right), names = self._tables[name]
        parts = [
            re.sub("'(.)", r"\1", escaped) for escaped in re.findall(r"(?:'.|[^][,:'])[^]']*(?:'.[^]']*)*", columns)
        ]
        if places := [left + names.index(part) for part in parts if not part.startswith("#")]:
            left, right = min(places), max(places)
        return title, (row, left, row, right) if "#this row" in parts else (top, left, bottom, right)
