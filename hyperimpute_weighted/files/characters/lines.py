"""A text that names its columns and has a row on each line. A fill takes the place of one token."""

from abc import abstractmethod
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from .. import limits
from ..cells.grid import Grid
from ..cells.layout import Layout
from ..cells.texts import Cells, strings
from ..gridded import Gridded
from ..options import Reading
from ..progress import bar
from ..sources import Export, Target
from .decoding import Text


class Token(NamedTuple):
    text: str | None  # None for a hole
    start: int
    end: int  # 0 for a value that the line leaves out


def lines_of(text: Text) -> list[str]:
    """Return the text's lines, each with its line end."""
    lines = text.read().splitlines(keepends=True)
    for row, line in enumerate(lines):
        limits.check_line(len(line), row)
    return list(map(bytes.decode, lines))


class Lines(Gridded):
    names: list[str]

    def __init__(self, text: Text, lines: list[str], rows: list[int], reading: Reading, name: str) -> None:
        """`rows` are the lines that hold data."""
        self._text, self._lines, self._rows = text, lines, rows
        texts, empty = self._texts()
        if not rows or not texts:
            raise ValueError("It has no rows.")
        cells = Cells.of_columns(texts)
        reading = replace(reading, only_na=True, decimal=".", textual=(*reading.textual, *self.textual()))
        grid = Grid.read(cells, Layout(None, self.names, np.array(rows), len(texts)), reading, ".")
        grid.keep(empty)
        super().__init__(grid, name)

    @abstractmethod
    def tokens(self, row: int) -> dict[int, Token]:
        """Return a line's tokens, by place."""

    @abstractmethod
    def textual(self) -> list[str]:
        """Return the labels of the columns that the file declares to be words."""

    @abstractmethod
    def spelled(self, text: str, model: str) -> str:
        """Return a fill as a token, given an observed token of its column as the `model`."""

    @abstractmethod
    def added(self, row: int, tokens: dict[int, str]) -> tuple[int, str]:
        """Return where in the line to put the fills whose holes have no token, and the text to put there."""

    def outline(self, marks: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
        return marks, True

    def check(self, target: Target) -> list[str]:
        if not target.copies(self):
            self._text.check_detected()
        return []

    def rewrite(self, filled: pd.DataFrame, target: Target, path: Path) -> list[str]:
        cells, models, lines = Cells.of_columns(self._texts()[0]), self._grid.models(), list(self._lines)
        changes: dict[int, dict[int, str]] = {}
        for place, fills in self._grid.fills(filled).items():
            twins = self._twins(cells, place, fills).to_pylist()
            raw = {row: self._raw(row, place) for row in {models[place], *twins} if row is not None}
            for row, text, twin in zip(fills.rows.tolist(), fills.texts.to_pylist(), twins, strict=True):
                changes.setdefault(row, {})[place] = raw.get(twin) or self.spelled(text, raw[models[place]])
        for row, new in bar("Writing", len(changes), " rows", changes.items()):
            old = {place: token for place, token in self.tokens(row).items() if token.end}
            end, more = self.added(row, {place: token for place, token in new.items() if place not in old})
            edits = [(old[place].start, old[place].end, token) for place, token in new.items() if place in old]
            for start, stop, token in sorted([*edits, (end, end, more)], reverse=True):
                lines[row] = lines[row][:start] + token + lines[row][stop:]
        self._text.encoding.save(map(str.encode, lines), path)
        return []

    def export(self, filled: pd.DataFrame) -> Export:
        texts = self._texts()[0]
        export = self._export(Cells.of_columns(texts), list(map(strings, texts)), filled)
        columns = [(label, export.texts[place].take(export.rows), values) for label, place, values in export.columns]
        return Export.of_table(columns, untyped=export.untyped)

    def _raw(self, row: int, place: int) -> str:
        token = self.tokens(row).get(place)
        return self._lines[row][token.start : token.end] if token else ""

    def _texts(self) -> tuple[list[list[str]], list[tuple[int, int]]]:
        """Return each column's texts for every line, and the cells that hold a blank word and so are no holes."""
        texts, empty = list[list[str]](), []
        for row in bar("Reading", len(self._rows), " rows", self._rows):
            tokens = self.tokens(row)
            limits.check_span(len(self._lines), len(self.names), limits.MOST_SHEET_CELLS)
            texts += [[""] * len(self._lines) for _ in self.names[len(texts) :]]
            for place, token in tokens.items():
                if token.text is not None:
                    limits.check_cell(len(token.text), row)
                    texts[place][row] = token.text
                    empty += [(row, place)] * (not token.text.strip())
        return texts, empty
