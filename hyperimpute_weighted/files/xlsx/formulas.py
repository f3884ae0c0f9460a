"""Which formulas' stored results depend on some cells. Where that cannot be told, a formula counts as dependent."""

import re
from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import product

from openpyxl.formula.tokenizer import Token, Tokenizer, TokenizerError
from openpyxl.formula.translate import Translator, TranslatorError
from openpyxl.utils import FORMULAE, get_column_letter

from .. import limits
from ..sheets import Area
from .archive import local
from .book import Book
from .escapes import unescaped
from .stored import StoredCell, area

Places = set[tuple[int, int]]
Input = tuple[str, Area] | None  # a sheet's title and cells that a formula reads. None may be any cell

_RANGE = re.compile(r"(?i)\$?[A-Z]{1,3}\$?\d+(:\$?[A-Z]{1,3}\$?\d+)?|\$?[A-Z]{1,3}:\$?[A-Z]{1,3}|\$?\d+:\$?\d+")
_RELATIVE = re.compile(r"(?i)(?<![$A-Z])[A-Z]|(?<![$\d])\d")  # in a name, it moves with the cell that uses the name
_INDIRECT = re.compile(r"(?i):|\b(INDIRECT|OFFSET|GETPIVOTDATA|PY)\(")
# These read as many cells as one argument has, from the start of their third, however few that names.
_SIZING_ARGUMENT = {"SUMIF(": 0, "AVERAGEIF(": 0, "LOOKUP(": 1}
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
            self._names[element.attrib["name"].casefold()].append(unescaped(element.text or ""))
        self._tables: dict[str, tuple[str, Area, list[str]]] = {}
        for title, part in book.parts.items():
            for linked in archive.linked(part, "table"):
                for table in archive.elements(linked, "table"):
                    columns = [element for element in table.iter() if local(element.tag) == "tableColumn"]
                    names = [unescaped(column.attrib["name"]).casefold() for column in columns]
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

        def touched(reference: Input) -> bool:
            if reference is None:
                return not surely
            sheet, where = reference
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
                if any(map(touched, inputs)):
                    for row, place in results_of(stored):
                        results[sheet].add((row, place))
                        insort(changed[sheet][place], row)
                else:
                    rest.append((sheet, stored, inputs))
            if len(rest) == len(waiting):
                return dict(results)
            waiting = rest[::-1]  # so that a chain in either direction takes two passes

    def _of_sheet(self, title: str, formulas: list[StoredCell]) -> Iterator[tuple[StoredCell, list[Input]]]:
        shared: dict[str | None, Translator] = {}
        for stored in formulas:
            sharing, text = stored.sharing or {}, f"={stored.formula}"
            inputs: list[Input]
            try:
                if sharing.get("t") == "shared":
                    here = f"{get_column_letter(stored.place + 1)}{stored.row + 1}"
                    if stored.formula:
                        shared[sharing.get("si")] = Translator(text, here)
                    text = shared[sharing.get("si")].translate_formula(here)
                inputs = list(self._inputs(text, title, stored.row, 0)) if text != "=" else [None]
            except (_Unknown, TokenizerError, TranslatorError, LookupError, ValueError):
                inputs = [None]
            yield stored, inputs

    def _inputs(self, text: str, title: str, row: int, depth: int) -> Iterator[Input]:
        """Yield what a formula in this sheet and row reads. `depth` counts the names through which it was called."""
        tokens = Tokenizer(text).items
        for index, token in enumerate(tokens):
            if token.type == Token.FUNC and token.subtype == Token.OPEN:
                function = token.value.upper()
                if _INDIRECT.search(function):
                    raise _Unknown
                if function in _SIZING_ARGUMENT:
                    yield from self._unnamed_inputs(function, _arguments(tokens, index), title, row, depth)
                elif not _is_built_in(function):  # a macro or a named LAMBDA can read any cell
                    yield None
            if token.type != Token.OPERAND or token.subtype != Token.RANGE or token.value.startswith("_xlpm."):
                continue
            sheet, _, reference = token.value.rpartition("!")
            name, _, columns = reference.casefold().partition("[")
            if re.match(r"'?\[\d+]", sheet) or reference.startswith("#"):  # in another workbook, or lost
                continue
            if name in self._tables:
                yield self._in_table(name, columns, row)
            elif _RANGE.fullmatch(reference) and not (depth and _RELATIVE.search(reference)):
                sheet_title = self._titles[sheet.strip("'").replace("''", "'").casefold()] if sheet else title
                yield sheet_title, area(reference.upper())
            elif name in self._names and depth < _DEEPEST:
                for meaning in self._names[name]:
                    yield from self._inputs(f"={meaning}", title, row, depth + 1)
            else:
                raise _Unknown

    def _unnamed_inputs(
        self, function: str, arguments: list[list[Token]], title: str, row: int, depth: int
    ) -> Iterator[Input]:
        """Yield the cells past its third argument that a function reads, as SUMIF(A2:A9, ">0", B2) reads B2:B9."""
        if len(arguments) < 3 or not any(token.subtype == Token.RANGE for token in arguments[2]):
            return
        pair = arguments[_SIZING_ARGUMENT[function]], arguments[2]
        texts = [argument[0].value for argument in pair if len(argument) == 1]
        inputs = [list(self._inputs(f"={text}", title, row, depth)) for text in texts]
        references = [meanings[0] for meanings in inputs if len(meanings) == 1 and meanings[0]]
        if len(references) < 2:  # a range is computed, or its name has several meanings
            yield None
            return
        sheet, (top, left, _, _) = references[1]
        height, width = _shape(references[0][1])
        named_height, named_width = _shape(references[1][1])
        if "[" in texts[1] and "[" not in texts[0]:  # a table's area starts at its header, a row above its values
            height += 1
        if function != "LOOKUP(":
            yield sheet, (top, left, top + height - 1, left + width - 1)
            return
        length = max(height, width)  # LOOKUP goes on in the direction of its results, which one cell does not tell
        if named_width == 1:
            yield sheet, (top, left, top + length - 1, left)
        if named_height == 1:
            yield sheet, (top, left, top, left + length - 1)

    def _in_table(self, name: str, columns: str, row: int) -> tuple[str, Area]:
        title, (top, left, bottom, right), names = self._tables[name]
        parts = [
            re.sub("'(.)", r"\1", escaped) for escaped in re.findall(r"(?:'.|[^][,:'])[^]']*(?:'.[^]']*)*", columns)
        ]
        if places := [left + names.index(part) for part in parts if not part.startswith("#")]:
            left, right = min(places), max(places)
        return title, (row, left, row, right) if "#this row" in parts else (top, left, bottom, right)


def _arguments(tokens: list[Token], opening: int) -> list[list[Token]]:
    """Return the tokens of each argument of the function that opens at that index."""
    arguments: list[list[Token]] = [[]]
    depth = 0
    for token in tokens[opening + 1 :]:
        if token.subtype == Token.OPEN:
            depth += 1
        elif token.subtype == Token.CLOSE:
            depth -= 1
        if depth < 0:
            break
        if depth == 0 and token.type == Token.SEP:
            arguments.append([])
        elif token.type != Token.WSPACE:
            arguments[-1].append(token)
    return arguments


def _is_built_in(function: str) -> bool:
    """Return whether a function is Excel's own. Those since 2007 have a prefix, as do the variables of a LET."""
    return function[:-1] in FORMULAE or function.startswith(("_XLFN.", "_XLPM."))


def _shape(where: Area) -> tuple[int, int]:
    top, left, bottom, right = where
    return bottom - top + 1, right - left + 1
