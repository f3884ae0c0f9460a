"""Delimited text, cut into fields that join up to the very same text again."""

import csv
import gzip
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from . import options
from .decoding import Encoding, read_text
from .grid import Fills

SPACES = "spaces"
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", SPACES: "spaces"}  # in order of trust
_LINE = re.compile(r"([^\r\n]*)(\r\n|\r|\n|\Z)")
_QUOTED = r'"[^"]*(?:""[^"]*)*"'
_SNIFFED_LINES = 200


@dataclass
class TextFile:
    records: list[list[str]]  # each field with its quotes and padding
    endings: list[str]
    sep: str
    encoding: Encoding

    @classmethod
    def read(cls, path: Path, reading: options.Reading) -> "TextFile":
        text, encoding = read_text(path, reading.encoding)
        sep = {r"\t": "\t", "tab": "\t", " ": SPACES, "space": SPACES}.get(reading.sep or "", reading.sep)
        if sep and sep != SPACES and (len(sep) > 1 or sep in '"\r\n'):
            raise ValueError(f"--sep {sep!r} is not allowed. Give one character, tab or space.")
        sep, records, endings = sep or _separator(text), [], []
        for fields, ending in _records(text, sep):
            records.append(fields)
            endings.append(ending)
        return cls(records, endings, sep, encoding)

    @property
    def description(self) -> str:
        return f"{self.encoding}, separated by {_SEPARATORS.get(self.sep, repr(self.sep))}"

    def cells(self) -> list[list[str]]:
        return [[_bare(field) if '"' in field else field.strip() for field in fields] for fields in self.records]

    def write(self, path: Path, fills: Fills, packed: bool) -> None:
        records, joiner = list(self.records), "" if self.sep == SPACES else self.sep
        for row in {row for row, _ in fills}:
            records[row] = list(records[row])
        for (row, column), fill in fills.items():
            fields, model = records[row], self.records[fill.like][column]
            fields += [""] * (column + 1 - len(fields))
            old = fields[column] if fields[column].strip() else model
            fields[column] = old[: len(old) - len(old.lstrip())] + self._quoted(fill.text, model)
        lines = (joiner.join(fields) + ending for fields, ending in zip(records, self.endings, strict=True))
        data = self.encoding.encode("".join(lines))
        path.write_bytes(gzip.compress(data, 6, mtime=0) if packed else data)

    def _quoted(self, text: str, model: str) -> str:
        special = '"\r\n' + (" \t" if self.sep == SPACES else self.sep)
        if model.lstrip().startswith('"') or any(letter in text for letter in special):
            return '"{}"'.format(text.replace('"', '""'))
        return text


def _bare(field: str) -> str:
    field = field.strip()
    return field[1:-1].replace('""', '"').strip() if len(field) > 1 and field[0] == field[-1] == '"' else field


def _separator(text: str) -> str:
    """The one that cuts the most lines into equally many fields."""
    if declared := re.match(r"sep=(.)[\r\n]", text):  # Excel's hint
        return declared[1]
    sample = [found[1][:100_000] for found in islice(_LINE.finditer(text), _SNIFFED_LINES) if found[1].strip()]

    def agreement(sep: str) -> float:
        lines = [" ".join(line.split()) for line in sample] if sep == SPACES else sample
        rows = csv.reader(lines, delimiter=" " if sep == SPACES else sep, skipinitialspace=sep != "\t")
        try:
            widths = Counter(map(len, rows))
        except csv.Error:
            return 0.0
        return max((count for width, count in widths.items() if width > 1), default=0) / max(1, widths.total())

    def width(sep: str) -> int:
        line = re.sub(_QUOTED, "x", sample[len(sample) // 2])
        return len(line.split(None if sep == SPACES else sep))

    scores = {sep: agreement(sep) for sep in _SEPARATORS}
    if max(scores.values()) <= 0.5:
        return next((sep for sep in ",;\t" if sample and sep in sample[0]), ";")  # uneven rows, or one column
    best = next(sep for sep, score in scores.items() if score >= max(scores.values()) - 0.05 * (sep != SPACES))
    if best == "\t" and scores[SPACES] >= scores[best] and width(best) == 2 and width(SPACES) > 3:
        return SPACES  # columns lined up by spaces, with a tab before the last
    return best


def _records(text: str, sep: str) -> Iterator[tuple[list[str], str]]:
    mark = re.escape(sep)
    field = re.compile(rf' *{_QUOTED} *(?={mark}|[\r\n]|\Z)|(?! *")[^{mark}\r\n]*')
    if sep == SPACES:
        field = re.compile(rf'[ \t]*(?:{_QUOTED}|[^ \t\r\n"][^ \t\r\n]*)')
    position = 0
    while position < len(text):
        line, start = _line(text, position), position
        if sep != SPACES and '"' not in line[1]:
            options.check_width(line[1].count(sep) + 1)
            fields, ending = line[1].split(sep), line[2]
        else:
            fields = []
            while len(fields) <= options.MOST_COLUMNS and (found := field.match(text, position)):
                fields.append(found[0])
                position = found.end()
                if sep != SPACES:
                    if not text.startswith(sep, position):
                        break
                    position += 1
            options.check_width(len(fields))
            line = _line(text, position)
            if line[1].strip():
                raise ValueError(f"Row {_row(text, start)} has a quote that is not closed. Mend it, or check --sep.")
            ending = line[0]
        position = line.end()
        if position - start > options.MOST_CELL_LENGTH and max(map(len, fields)) > options.MOST_CELL_LENGTH:
            raise ValueError(
                f"Row {_row(text, start)} has a cell over the limit of {options.MOST_CELL_LENGTH:,} letters."
            )
        yield fields, ending


def _line(text: str, position: int) -> re.Match[str]:
    found = _LINE.match(text, position)
    assert found is not None
    return found


def _row(text: str, position: int) -> int:
    return len(_LINE.findall(text, 0, position))
