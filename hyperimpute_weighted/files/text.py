"""Delimited text, cut into fields that join up to the very same text again."""

import csv
import gzip
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import IO

import pandas as pd

from . import limits
from .decoding import Encoding, read_text
from .grid import Grid
from .options import Reading
from .sources import Export, Source, Target

SPACES = "spaces"
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", SPACES: "spaces"}  # in order of trust
_NAMED_SEPARATORS = {".tsv": "\t", ".tab": "\t", ".psv": "|"}
_LINE = re.compile(r"([^\r\n]*)(\r\n|\r|\n|\Z)")
_QUOTED = r'"[^"]*(?:""[^"]*)*"'
_SNIFFED_LINES = 200


class TextFile(Source):
    format = "text"

    def __init__(self, text: str, encoding: Encoding, sep: str, reading: Reading) -> None:
        self._encoding, self._sep = encoding, sep
        self._records: list[list[str]] = []  # each field with its quotes and padding
        self._endings: list[str] = []
        for fields, ending in _records(text, sep):
            self._records.append(fields)
            self._endings.append(ending)
        cells = [[(_unquoted(field) if '"' in field else field).strip() for field in row] for row in self._records]
        # Beside commas the mark is a point. Beside semicolons it may well be either, and elsewhere a point is usual.
        self._grid = Grid.read(cells, reading, {",": ".", ";": None}.get(sep, "likely ."), even=sep == SPACES)
        self.frame, self.remarks = self._grid.frame(), self._grid.remarks
        self.description = f"{encoding}, separated by {_SEPARATORS.get(sep, repr(sep))}, {self._grid.description}"

    def holes(self) -> pd.DataFrame:
        return self._grid.holes()

    def check(self, target: Target) -> list[str]:
        if not target.copies(self) and self._encoding.guessed:
            self._encoding.check_guess("\n".join(map("\t".join, self._records)))
        return []

    def rewrite(self, filled: pd.DataFrame, target: Target, path: Path) -> None:
        records, fills = list(self._records), self._grid.fills(filled)
        joiner, special = ("", " \t") if self._sep == SPACES else (self._sep, self._sep)
        for row in {row for row, _ in fills}:
            records[row] = list(records[row])
        for (row, column), fill in fills.items():
            fields, model = records[row], self._records[fill.like][column]
            fields += [""] * (column + 1 - len(fields))
            old = fields[column] if fields[column].strip() else model
            quoted = _quoted(fill.text, special, always=model.lstrip().startswith('"'))
            # To most readers, a quote after a space opens no field.
            unsafe = quoted != fill.text and self._sep != SPACES and not re.match(r'\s+"', model)
            fields[column] = quoted if unsafe else old[: len(old) - len(old.lstrip())] + quoted
        lines = (joiner.join(fields) + ending for fields, ending in zip(records, self._endings, strict=True))
        _save(self._encoding.encode("".join(lines)), target.name, path)

    def export(self, filled: pd.DataFrame) -> Export:
        grid, texts, levels = self._grid, self._texts(), self._grid.level_rows()
        for (row, place), fill in (fills := grid.fills(filled)).items():
            twin = levels.get((place, fill.text))
            texts[row][place] = fill.text if twin is None else texts[twin][place]
        export = Export(texts, grid.header, grid.rows, [])
        for label, place in grid.places.items():
            column, values = grid.columns[label], filled[label]
            observed = {grid.cells[row][place] for row in grid.rows_with_values(label, ())}
            if not observed:  # empty, or computed by a formula
                values = values.infer_objects() if values.notna().any() else values.astype(object)
            elif column.kind == "text" or column.strays.any() or not column.keeps(observed):
                rows = grid.rows_with_values(label, fills)
                values = pd.Series([texts[row][place] for row in rows], rows, dtype=object).reindex(grid.rows)
                export.untyped += [label] * (column.kind != "text")
            export.columns.append((label, place, values))
        return export

    def _texts(self) -> list[list[str]]:
        """Every cell with its padding, less the spaces that belong to the separator."""
        width, records = max(self._grid.places.values()) + 1, self._records
        table = records[self._grid.rows[0] if self._grid.header is None else self._grid.header :]
        if self._sep == SPACES:
            records = [[field.lstrip(" \t") for field in fields] for fields in records]
        elif all(field[0] == " " for fields in table for field in fields[1:] if field):
            records = [fields[:1] + [field.removeprefix(" ") for field in fields[1:]] for fields in records]
        return [[*map(_unquoted, fields), *[""] * (width - len(fields))] for fields in records]


def read(file: IO[bytes], reading: Reading) -> Source:
    text, encoding = read_text(file, reading.encoding)
    sep = {r"\t": "\t", "tab": "\t", " ": SPACES, "space": SPACES}.get(reading.sep or "", reading.sep)
    if sep and sep != SPACES and (len(sep) > 1 or sep in '"\r\n'):
        raise ValueError(f"--sep {sep!r} is not allowed. Give one character, tab or space.")
    return TextFile(text, encoding, sep or _separator(text), reading)


def write(export: Export, name: Path, path: Path) -> list[str]:
    sep = next((_NAMED_SEPARATORS[end] for end in map(str.lower, name.suffixes) if end in _NAMED_SEPARATORS), ",")
    # Older versions of the csv module leave a lone carriage return unquoted, which then ends its row.
    lines = (sep.join(_quoted(text, sep) for text in texts) or '""' for texts in export.texts)
    _save("".join(f"{line}\n" for line in lines).encode(), name, path)
    return []


def _save(data: bytes, name: Path, path: Path) -> None:
    path.write_bytes(gzip.compress(data, 6, mtime=0) if name.suffix.lower() == ".gz" else data)


def _quoted(text: str, separators: str, always: bool = False) -> str:
    needed = '"' in text or "\n" in text or "\r" in text or any(map(text.__contains__, separators))
    return '"{}"'.format(text.replace('"', '""')) if always or needed else text


def _unquoted(field: str) -> str:
    bare = field.strip()
    return bare[1:-1].replace('""', '"') if len(bare) > 1 and bare[0] == bare[-1] == '"' else field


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
            limits.check_width(line[1].count(sep) + 1)
            fields, ending = line[1].split(sep), line[2]
        else:
            fields = []
            while len(fields) <= limits.MAX_COLUMNS and (found := field.match(text, position)):
                fields.append(found[0])
                position = found.end()
                if sep != SPACES:
                    if not text.startswith(sep, position):
                        break
                    position += 1
            limits.check_width(len(fields))
            line = _line(text, position)
            if line[1].strip():
                raise ValueError(f"Row {_row(text, start)} has a quote that is not closed. Mend it, or check --sep.")
            ending = line[0]
        position = line.end()
        if position - start > limits.MOST_CELL_LENGTH and max(map(len, fields)) > limits.MOST_CELL_LENGTH:
            raise ValueError(
                f"Row {_row(text, start)} has a cell over the limit of {limits.MOST_CELL_LENGTH:,} letters."
            )
        yield fields, ending


def _line(text: str, position: int) -> re.Match[str]:
    found = _LINE.match(text, position)
    assert found is not None
    return found


def _row(text: str, position: int) -> int:
    return len(_LINE.findall(text, 0, position))
