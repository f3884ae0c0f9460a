"""JSON Lines: an object on each line. A null, a NaN and an absent key are holes."""

import json
import math
import re
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import IO, Any

from .cells.numbers import is_number
from .characters.decoding import Encoding, Text
from .characters.lines import Lines, Token, lines_of
from .options import Reading
from .progress import bar
from .sources import Export, kept_as_text

_KEY = re.compile(r'\s*[{,]\s*("[^"\\]*(?:\\.[^"\\]*)*")\s*:\s*')
_DECODER = json.JSONDecoder()


class JsonLines(Lines):
    format = "json_lines"

    def __init__(self, text: Text, reading: Reading) -> None:
        lines = lines_of(text)
        rows = [row for row, line in enumerate(lines) if line.strip()]
        self.names, self._places, self._textual = [], dict[str, int](), set[int]()
        for row in rows:
            try:
                if not isinstance(json.loads(lines[row]), dict):
                    raise ValueError("it is a list or a single value")
            except (ValueError, RecursionError) as error:
                raise ValueError(
                    f"Line {row + 1} is not one JSON object ({error}). Save it as JSON Lines, a row on each line."
                ) from error
        super().__init__(text, lines, rows, reading, "JSON Lines")

    def tokens(self, row: int) -> dict[int, Token]:
        line, position, tokens = self._lines[row], 0, {}
        while key := _KEY.match(line, position):
            if (place := self._places.get(key[1])) is None:
                name = json.loads(key[1])
                self.names += [name] * (name not in self.names)
                place = self._places[key[1]] = self.names.index(name)
            value, position = _DECODER.raw_decode(line, key.end())
            raw = line[key.end() : position]
            if isinstance(value, list | dict) or (isinstance(value, str) and row < 1000 and is_number(value)):
                self._textual.add(place)
            text = value if isinstance(value, str) else None if raw in ("null", "NaN") else raw
            tokens[place] = Token(text, key.end(), position)
        return tokens

    def textual(self) -> list[str]:
        return [self.names[place] for place in self._textual]

    def spelled(self, text: str, model: str) -> str:
        bare = not model.startswith('"') and re.fullmatch(
            r"-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?|true|false", text.lower()
        )
        return text.lower() if bare else json.dumps(text)

    def added(self, row: int, tokens: dict[int, str]) -> tuple[int, str]:
        line = self._lines[row]
        comma, colon = (", ", ": ") if '": ' in line else (",", ":")
        members = [json.dumps(self.names[place]) + colon + token for place, token in tokens.items()]
        end = len(line.rstrip()[:-1].rstrip())
        return end, comma.join([""] * (line[end - 1] != "{" and bool(members)) + members)


def read(file: IO[bytes], reading: Reading) -> JsonLines:
    return JsonLines(Text(file, reading.encoding), reading)


def write(export: Export, name: Path, path: Path) -> list[str]:
    def members(label: str, place: int, values: Any) -> Iterator[str]:
        cells = zip(values.tolist(), values.notna(), export.texts[place].take(export.rows).to_pylist(), strict=True)
        key = json.dumps(label, ensure_ascii=False)
        return (f"{key}: {_token(value, text) if seen else 'null'}" for value, seen, text in cells)

    rows = bar("Writing", len(export.rows), " rows", zip(*(members(*column) for column in export.columns), strict=True))
    Encoding().save((f"{{{', '.join(row)}}}\n".encode() for row in rows), path)
    return kept_as_text(export.untyped)


def _token(value: Any, text: str) -> str:
    if isinstance(value, list | dict | Decimal):
        return text
    plain = isinstance(value, bool | int) or (isinstance(value, float) and math.isfinite(value))
    return json.dumps(value if plain else text, ensure_ascii=False)
