"""Weka's ARFF. SciPy's reader refuses strings, sparse rows and letters beyond ASCII, and gives no positions."""

import re
from dataclasses import replace
from typing import IO

from . import limits
from .characters.decoding import Text
from .characters.lines import Lines, Token, lines_of
from .options import Reading

_QUOTED = r"""'[^'\\]*(?:\\.[^'\\]*)*'|"[^"\\]*(?:\\.[^"\\]*)*\""""
_ATTRIBUTE = re.compile(rf"\s*@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\S.*)", re.IGNORECASE)
_WORD = rf"""{_QUOTED}|[^\s,{{}}%'"]+"""  # Weka parts values at any run of commas and white space
_PHRASE = rf"{_WORD}(?: +[^\s,{{}}%]+)*"  # other programs write New York between commas, without quotes
_DENSE = [re.compile(rf"()({word})[ \t,]*", re.ASCII) for word in (_WORD, _PHRASE)]
_SPARSE = [re.compile(rf"([0-9]{{1,9}})[\s,]+({word})[ \t,]*", re.ASCII) for word in (_WORD, _PHRASE)]
_REST = re.compile(r"}?[\s,]*(\{[^}]*})?\s*(%.*)?\s*")  # a row's weight, and a comment
_DATE_FORMAT = re.compile(r"""(?i)date\s+["']?(d|m)""")
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t"}


class Arff(Lines):
    format = "arff"

    def __init__(self, text: Text, reading: Reading) -> None:
        lines = lines_of(text)
        start = next((row for row, line in enumerate(lines) if re.match(r"(?i)\s*@data\b", line)), len(lines))
        attributes = list(filter(None, map(_ATTRIBUTE.match, lines[:start])))
        limits.check_width(len(attributes))
        self.names = [_unquoted(attribute[1]) for attribute in attributes]
        self._types = [attribute[2].strip() for attribute in attributes]
        if any(kind.lower().startswith("relational") for kind in self._types):
            raise ValueError("It has a relational attribute, so it is not one table. Flatten it in Weka first.")
        self._unlisted = {place: Token(_unlisted_value(kind), 0, 0) for place, kind in enumerate(self._types)}
        rows = [row for row in range(start + 1, len(lines)) if lines[row].strip()[:1] not in ("", "%")]
        date_formats = filter(None, map(_DATE_FORMAT.match, self._types))
        day_first = {date_format[1] == "d" for date_format in date_formats}
        if len(day_first) == 1 and reading.day_first is None:
            reading = replace(reading, day_first=day_first.pop())
        super().__init__(text, lines, rows, reading, "ARFF")

    def tokens(self, row: int) -> dict[int, Token]:
        """Split a line as Weka does or, if that does not give a value for each attribute, at its commas alone."""
        line = self._lines[row]
        sparse = line.lstrip().startswith("{")
        for pattern in _SPARSE if sparse else _DENSE:
            position = len(line) - len(line.lstrip("{ \t,"))
            tokens = dict(self._unlisted) if sparse else {}
            while entry := pattern.match(line, position):
                text = None if entry[2] == "?" else _unquoted(entry[2])
                position = entry.end()
                tokens[int(entry[1]) if sparse else len(tokens)] = Token(text, *entry.span(2))
            if len(tokens) == len(self.names) and _REST.fullmatch(line, position):
                return tokens
        raise ValueError(f"Line {row + 1} does not have a value for each of the {len(self.names)} attributes. Mend it.")

    def textual(self) -> list[str]:
        return [name for name, kind in zip(self.names, self._types, strict=True) if re.match(r"(?i)\{|string", kind)]

    def spelled(self, text: str, model: str) -> str:
        if re.fullmatch(r"[\w.:+/-]+", text) and model[:1] not in ("'", '"'):
            return text
        return "'{}'".format(re.sub(r"['\\]", r"\\\g<0>", text).replace("\n", r"\n").replace("\r", r"\r"))

    def added(self, row: int, tokens: dict[int, str]) -> tuple[int, str]:
        if tokens:
            raise ValueError("--na names a value that sparse rows leave out. Write CSV.")
        return 0, ""


def read(file: IO[bytes], reading: Reading) -> Arff:
    return Arff(Text(file, reading.encoding), reading)


def _unlisted_value(kind: str) -> str:
    """Return the value that a sparse row leaves out: a nominal attribute's first level, and otherwise 0."""
    has_commas = "," in re.sub(_QUOTED, "", kind).partition("}")[0]
    first_level = re.match(rf"\{{\s*({_PHRASE if has_commas else _WORD})", kind, re.ASCII)
    return _unquoted(first_level[1]) if first_level else "0"


def _unquoted(token: str) -> str:
    if token[0] not in "'\"":
        return token
    return re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[1]), token[1:-1])
