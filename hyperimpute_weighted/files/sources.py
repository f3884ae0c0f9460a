"""What a format's module makes of a file, and what it gets to write one."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from ..table.frames import listing


@dataclass(frozen=True)
class Target:
    name: Path
    format: str
    in_place: bool
    long: bool = False  # it holds the table and its draws under each other

    def copies(self, source: "Source") -> bool:
        """Whether it is that same file with its holes filled, as against a new file made from its cells."""
        return self.format == source.format and not self.long


@dataclass
class Export:
    """A filled table on its way to another format."""

    texts: list[list[str]]  # every row of the file, with titles and notes. A text always holds its cell's value.
    header: int | None
    rows: Sequence[int]  # those of the table
    columns: list[tuple[str, int, pd.Series]]  # label, place and values: typed only where that changes no cell
    untyped: list[str] = field(default_factory=list)  # the columns that are text for that reason
    remarks: list[str] = field(default_factory=list)


class Source(ABC):
    """An opened file."""

    format: str
    frame: pd.DataFrame
    description: str
    remarks: list[str]

    def holes(self) -> pd.DataFrame:
        """Whether each cell is one to fill."""
        return self.frame.isna()

    def check(self, target: Target) -> list[str]:
        """Remarks on what the target will lack. Raises if it could not be right."""
        return []

    @abstractmethod
    def rewrite(self, filled: pd.DataFrame, target: Target, path: Path) -> None:
        """Write to `path` this same file, with its holes filled."""

    @abstractmethod
    def export(self, filled: pd.DataFrame) -> Export:
        """The filled table, for another format to write."""


def kept_as_text(labels: list[str]) -> list[str]:
    return [f"wrote {listing(labels)} as text, since another type would change some cells"] if labels else []
