"""Delimited text. It is read once for its values, and again as it is written with the fills."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..numerics.subsampling import slices
from . import limits
from .cells.grid import Grid
from .cells.layout import Layout
from .cells.texts import Cells, contents, flags, joined, matching, replaced, whole
from .characters import separators
from .characters.decoding import Encoding, Text
from .characters.records import SPACES, Block, blocks, quoted, unquoted
from .gridded import Gridded
from .options import Reading
from .progress import bar
from .sources import Export, Target

_NAMED_SEPARATORS = {".tsv": "\t", ".tab": "\t", ".psv": "|"}
_SNIFFED_BYTES = 1 << 22
_WRITTEN_CELLS = 1_000_000


class TextFile(Gridded):
    format = "text"

    def __init__(self, text: Text, sep: str, reading: Reading) -> None:
        self._text, self._sep = text, sep
        cells = self._cells(_bare)
        # Beside commas the mark is a point. Beside semicolons it may well be either, and elsewhere a point is usual.
        usual_mark = {",": ".", ";": None}.get(sep, "likely .")
        grid = Grid.read(cells, Layout.find(cells, reading, even=sep == SPACES), reading, usual_mark)
        del cells
        pa.default_memory_pool().release_unused()
        super().__init__(
            grid, f"{text.encoding}, separated by {separators.NAMES.get(sep, repr(sep))}, {grid.description}"
        )

    def check(self, target: Target) -> list[str]:
        if not target.copies(self):
            self._text.check_detected()
        return []

    def rewrite(self, filled: pd.DataFrame, target: Target, path: Path) -> list[str]:
        self._text.encoding.save(self._filled_blocks(filled), path)
        return []

    def export(self, filled: pd.DataFrame) -> Export:
        raw = self._cells(lambda fields: fields)
        layout = self._grid.layout
        fields = list(map(whole, raw.columns))
        cells = Cells(list(map(_bare, fields)), raw.lengths)
        del raw
        start = layout.rows[0] if layout.header is None else layout.header
        if self._sep == SPACES:
            fields = [pc.utf8_ltrim(column, " \t") for column in fields]
        elif not any(
            matching(column[start:], "^[^ ]").any() for column in fields[1:]
        ):  # the space belongs to the separator
            fields[1:] = [pc.replace_substring_regex(column, "^ ", "") for column in fields[1:]]
        fields += [pa.repeat("", len(cells.lengths))] * (layout.width - len(fields))
        texts, width = list(map(unquoted, fields)), max(self._grid.places.values()) + 1
        texts[width:] = [
            pc.if_else(cells.lengths > place, column, None) for place, column in enumerate(texts[width:], width)
        ]
        return self._export(cells, texts, filled)

    def _cells(self, read: Callable[[pa.Array], pa.Array]) -> Cells:
        parts, lengths, n_rows, width = [], [np.empty(0, dtype=int)], 0, 0
        for block in blocks(self._text, self._sep, "Reading"):
            n_rows, width = n_rows + len(block.lengths), max(width, len(block.fields))
            limits.check_span(n_rows, width, limits.MOST_CELLS)
            parts.append([read(fields.fill_null("")) for fields in block.fields])
            lengths.append(block.lengths)
        parts = [part + [pa.repeat("", len(part[0]))] * (width - len(part)) for part in parts]
        return Cells(list(map(pa.chunked_array, zip(*parts, strict=True))), np.concatenate(lengths))

    def _filled_blocks(self, filled: pd.DataFrame) -> Iterator[bytes]:
        fills, start = self._grid.fills(filled), 0
        models = self._fields_at({place: row for place, row in self._grid.models().items() if place in fills})
        for block in blocks(self._text, self._sep, "Writing"):
            lengths, end = block.lengths.copy(), start + len(block.lengths)
            for place, column_fills in fills.items():
                first, last = np.searchsorted(column_fills.rows, [start, end])
                if len(rows := column_fills.rows[first:last] - start):
                    block.fields += [pa.nulls(len(lengths), pa.string())] * (place + 1 - len(block.fields))
                    lengths[rows] = np.maximum(lengths[rows], place + 1)
                    self._put(block, place, rows, column_fills.texts[first:last], models[place])
            if (lengths > block.lengths).any():  # a row that ended early gets the fields before its fill
                block.fields = [
                    pc.if_else(lengths > place, column.fill_null(""), column)
                    for place, column in enumerate(block.fields)
                ]
            start = end
            yield block.text(self._sep)

    def _put(self, block: Block, place: int, rows: np.ndarray, texts: pa.Array, model: str) -> None:
        """Put fills into a block, quoted as the `model` field is, and padded as the hole was or else as the model."""
        new = quoted(
            texts, " \t" if self._sep == SPACES else self._sep, always=model.strip()[:1] == '"' == model.strip()[-1:]
        )
        old = block.fields[place].take(rows).fill_null("")
        if model[:1].isspace() or (contents(old)[0] <= 32).any():
            old = pc.if_else(matching(old, r"\S"), old, model)
            padded = joined(pc.replace_substring_regex(old, r"(?s)\S.*", ""), new)
            # To most readers, a quote after a space opens no field.
            safe = self._sep == SPACES or re.match(r'\s+"', model)
            new = padded if safe else pc.if_else(flags(pc.equal(new, texts)), padded, new)
        block.fields[place] = replaced(block.fields[place], rows, new)

    def _fields_at(self, rows: dict[int, int]) -> dict[int, str]:
        """Return the field at each place and row, by place, with its quotes and padding."""
        fields, start = dict.fromkeys(rows, ""), 0
        for block in blocks(self._text, self._sep, "Reading"):
            for place, row in rows.items():
                if start <= row < start + len(block.lengths) and place < len(block.fields):
                    fields[place] = block.fields[place][row - start].as_py() or ""
            if (start := start + len(block.lengths)) > max(rows.values(), default=0):
                break
        return fields


def read(file: IO[bytes], reading: Reading) -> TextFile:
    text = Text(file, reading.encoding)
    if reading.sep:
        return TextFile(text, separators.named(reading.sep), reading)
    start = text.read(0, _SNIFFED_BYTES).decode(errors="ignore")
    return TextFile(text, separators.detected(start, (reading.header_row or 1) - 1), reading)


def write(export: Export, name: Path, path: Path) -> list[str]:
    sep = _NAMED_SEPARATORS.get(name.suffix.lower(), ",")

    def lines(piece: slice) -> bytes:
        fields = [quoted(texts[piece], sep) for texts in export.texts]
        records = joined(fields[0].fill_null(""), *fields[1:], sep=sep)
        return contents(joined(pc.if_else(pc.equal(records, ""), '""', records), "\n"))[0].tobytes()

    pieces = slices(len(export.texts[0]), 1 + _WRITTEN_CELLS // len(export.texts))
    Encoding().save(map(lines, bar("Writing", len(pieces), "", pieces)), path)
    return []


def _bare(fields: pa.Array) -> pa.Array:
    return pc.utf8_trim_whitespace(unquoted(fields))
