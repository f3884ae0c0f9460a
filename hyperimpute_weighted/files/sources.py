"""What a format's module makes of a file, and what it gets to write one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ..table.frames import listing
from .cells.texts import strings


@dataclass(frozen=True)
class Target:
    name: Path  # without the extension of its packing
    format: str
    in_place: bool = False
    packing: str = ""
    long: bool = False  # it holds the table and its draws under each other

    def copies(self, source: "Source") -> bool:
        """Return whether the output is the source's file with its holes filled, not a new one made from its cells."""
        return self.format == source.format and not self.long


@dataclass
class Codebook:
    """The labels of a file's columns, and the meanings of each column's codes."""

    labels: dict[str, str] = field(default_factory=dict)
    codes: dict[str, dict[Any, str]] = field(default_factory=dict)


@dataclass
class Export:
    """A filled table on its way to another format."""

    texts: list[pa.Array]  # by place, for every row with titles and notes. Each holds its cell's value, or is null
    header: int | None
    rows: np.ndarray  # those of the table
    columns: list[tuple[str, int, pd.Series]]  # label, place and values: typed only where that changes no cell
    untyped: list[str] = field(default_factory=list)  # the columns that are text for that reason
    remarks: list[str] = field(default_factory=list)
    codebook: Codebook = field(default_factory=Codebook)
    table: pa.Table | None = None  # with its own types, if it had any

    @classmethod
    def of_table(cls, columns: list[tuple[str, pa.Array, pd.Series]], **more: Any) -> "Export":
        """Build a table with no rows around it, from each column's label, texts and values."""
        texts = [pa.concat_arrays([strings([label]), cells]) for label, cells, _ in columns]
        typed = [(label, place, values) for place, (label, _, values) in enumerate(columns)]
        return cls(texts, 0, np.arange(1, len(texts[0])), typed, **more)

    def outside(self) -> list[int]:
        """Return the rows that hold something, and are neither the header nor data. They count from 1."""
        others = np.setdiff1d(np.arange(len(self.texts[0])), self.rows, assume_unique=True)
        others = others[others != self.header]
        cells = zip(*(texts.take(others).fill_null("").to_pylist() for texts in self.texts), strict=True)
        return [int(row) + 1 for row, texts in zip(others, cells, strict=True) if "".join(texts).strip()]


class Source(ABC):
    """An opened file."""

    format: str
    packing = ""
    frame: pd.DataFrame
    description: str
    remarks: list[str]
    rounds = False  # a fill is written with its column's decimal places

    def holes(self) -> pd.DataFrame:
        """Return a frame that says whether each cell is one to fill."""
        return self.frame.isna()

    def outline(self, marks: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
        """Lay the frame's marks out over all the cells under the header. Also return whether there is a header."""
        return marks, True

    def check(self, target: Target) -> list[str]:
        """Return remarks on what the target will lack, or raise if it could not be right."""
        return []

    def rewrite(self, filled: pd.DataFrame, target: Target, path: Path) -> list[str]:
        """Write this same file to `path`, with its holes filled, and return remarks for the summary."""
        raise ValueError(f"{target.name} cannot be written in the input's format. End its name in .csv.")

    @abstractmethod
    def export(self, filled: pd.DataFrame) -> Export:
        """Return the filled table, for another format to write."""


def kept_as_text(labels: list[str]) -> list[str]:
    return [f"wrote {listing(labels)} as text, since another type would change some cells"] if labels else []
