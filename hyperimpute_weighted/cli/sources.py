"""An input file as a frame, and the way back from a filled frame to a file of any kind."""

import csv
import gzip
import re
from pathlib import Path
from typing import Any, Protocol

import pandas as pd
import pyarrow.parquet as pq

from . import parquet, workbook
from .grid import Grid
from .options import Reading
from .text import SPACES, TextFile

_KINDS = {".parquet": "parquet", ".pq": "parquet", ".xlsx": "xlsx"}


class Source(Protocol):
    frame: pd.DataFrame
    description: str
    remarks: list[str]

    def holes(self) -> pd.DataFrame:
        """Whether each cell is one to fill."""

    def write(self, filled: pd.DataFrame, name: Path, path: Path) -> None:
        """Write to `path` a file of the kind that `name` asks for."""


def open_source(path: Path, reading: Reading) -> Source:
    """The file's first bytes say what it is, whatever its name."""
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        raise ValueError("It is an old or encrypted Excel file. Save it as xlsx or CSV.")
    if start == b"PAR1":
        return _ParquetSource(path)
    return _GridSource((workbook.Workbook if start == b"PK\x03\x04" else TextFile).read(path, reading), reading)


class _ParquetSource:
    def __init__(self, path: Path) -> None:
        self._table = parquet.read_whole(path)
        self.frame, self.description = parquet.to_frame(self._table), "Parquet"
        self.remarks: list[str] = []

    def holes(self) -> pd.DataFrame:
        return self.frame.isna()

    def write(self, filled: pd.DataFrame, name: Path, path: Path) -> None:
        table, kind = parquet.with_fills(self._table, self.frame, filled), _KINDS.get(name.suffix.lower())
        if kind == "parquet":
            return pq.write_table(table, path)
        rows = [table.column_names, *map(list, zip(*(column.to_pylist() for column in table.columns), strict=True))]
        return workbook.write_new(path, rows) if kind else _write_text(rows, name, path)


class _GridSource:
    def __init__(self, file: TextFile | workbook.Workbook, reading: Reading) -> None:
        sep = file.sep if isinstance(file, TextFile) else ","
        # Beside commas the mark is a point. Beside semicolons it may well be either, and elsewhere a point is usual.
        usual = {",": ".", ";": None}.get(sep, "likely .")
        self._file, self._grid = file, Grid.read(file.cells(), reading, usual, even=sep == SPACES)
        header = "no header" if self._grid.header is None else f"header in row {self._grid.header + 1}"
        self.description = f"{file.description}, decimal {'comma' if self._grid.mark == ',' else 'point'}, {header}"
        self.frame, self.remarks = self._grid.frame(), self._grid.remarks
        if isinstance(file, workbook.Workbook) and file.has_drawings:
            self.remarks.append("the workbook's charts and pictures may not be copied")

    def holes(self) -> pd.DataFrame:
        return pd.DataFrame({label: column.holes for label, column in self._grid.columns.items()}, self.frame.index)

    def write(self, filled: pd.DataFrame, name: Path, path: Path) -> None:
        file, fills, kind = self._file, self._grid.fills(filled), _KINDS.get(name.suffix.lower())
        if kind is None and isinstance(file, TextFile):
            return file.write(path, fills, packed=name.suffix.lower() == ".gz")
        if kind == "xlsx" and isinstance(file, workbook.Workbook):
            return file.write(path, fills)
        cells: list[list[Any]] = self._grid.texts(fills)
        if kind is None:
            return _write_text(cells, name, path)
        typed = self._typed(filled, cells)
        if kind == "parquet":
            return typed.to_parquet(path, index=False)
        for label, place in self._grid.places.items():
            for row, value in zip(self._grid.rows, typed[label].tolist(), strict=True):
                cells[row][place] = value
        return workbook.write_new(path, cells)

    def _typed(self, filled: pd.DataFrame, cells: list[list[str]]) -> pd.DataFrame:
        """A column stays text where a type would lose a stray word or leading zeros."""
        typed = filled.copy()
        for label, column in self._grid.columns.items():
            texts = pd.Series([cells[row][self._grid.places[label]] for row in self._grid.rows], filled.index)
            padded = column.kind == "number" and any(re.match(r"0\d", text) for text in texts.unique())
            if column.strays.any() or padded:
                typed[label] = texts.mask(filled[label].isna() & ~column.strays)
        return typed


def _write_text(rows: list[list[Any]], name: Path, path: Path) -> None:
    opener: Any = gzip.open if name.suffix.lower() == ".gz" else open
    with opener(path, "wt", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter="\t" if ".tsv" in name.suffixes else ",", lineterminator="\n").writerows(rows)
