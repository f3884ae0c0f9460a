"""Describe what a table's columns usually hold, so as to judge whether a row belongs to it.

The shares that decide a column's profile are heuristics.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from .numbers import is_number
from .texts import Cells, among, tally

LIKE, UNSURE, UNLIKE = 1, 0, -1  # how a cell compares with its column

_SAMPLE_ROWS, _SAMPLE_CELLS = 400, 100_000
CREDIT = r"(?i)^(sources?|(foot)?notes?|n\.?b\.?|quellen?|fuente|fonte|bron|anmerkung(en)?|notas?)\s*:"
_PROSE = re.compile(r"[*#†‡©]|//|[(\[]?\w[)\]] |.*(:$|: )|(\S+\s+){5}|(\S+\s+){2}.*\.$", re.DOTALL)
_YEAR, _NEAR_A_YEAR = re.compile(r"(19|20)\d\d"), re.compile(r"[12],?\d{3}([.,]\d+)?")
_DIGIT = re.compile(r"\d")


def is_prose(text: str) -> bool:
    """Return whether a text reads as a note or a heading does."""
    return bool(is_note(text) or _PROSE.match(text[:500]))


def is_note(text: str) -> bool:
    return bool(re.match(CREDIT, text))


@dataclass(frozen=True)
class ColumnProfile:
    """What a sample of a column's cells is like."""

    filled: bool = False  # some of its cells are not blank
    numeric: bool = False
    has_digits: bool = False  # most of its cells do, as dates and ids do
    categorical: bool = False  # it has a few words over and over
    varied: bool = False  # it has more than one text
    prose: bool = False
    years: bool = False  # some of its cells could be years

    @classmethod
    def of(cls, texts: list[str]) -> "ColumnProfile":
        if not texts:
            return cls()
        counts = Counter(texts)

        def share(test: Callable[[str], object]) -> float:
            return sum(count for text, count in counts.items() if test(text)) / len(texts)

        return cls(
            filled=True,
            numeric=share(is_number) > 0.6,
            has_digits=share(_DIGIT.search) >= 0.8,
            categorical=len(texts) >= 4 and share(lambda text: counts[text] == 1) <= 0.2,
            varied=len(counts) > 1,
            prose=share(is_prose) > 0.3,
            years=share(_NEAR_A_YEAR.fullmatch) > 0,
        )


class Body:
    """The rows under a header, with a profile of each column."""

    def __init__(self, cells: Cells, rows: np.ndarray, markers: Collection[str]) -> None:
        self._cells = cells
        self._blank = {"", *markers}
        with_several_cells = rows[cells.counts[rows] > 1]
        self._rows = with_several_cells if len(with_several_cells) else rows
        sample = _sample_of(cells, self._rows)
        self.profiles = [
            ColumnProfile.of([text for text in cells.column(place, sample).to_pylist() if text not in self._blank])
            for place in range(len(cells.columns))
        ]

    def counts(self, place: int, texts: Collection[str]) -> Counter[str]:
        """Count how often each text stands in the column, in the rows that have several cells."""
        column = self._cells.column(place, self._rows)
        return tally(column, among(column, texts))

    def likeness(self, place: int, text: str, others: int | None = None) -> int:
        """Return LIKE for a cell like the column's, UNLIKE for one unlike them, and UNSURE if the column does not say.

        `others` is the number of other cells with the same text. Without it, the cell is taken to be among `counts`.
        """
        profile = self.profiles[place]
        if text in self._blank:
            return UNSURE
        if profile.numeric and is_number(text):
            return LIKE
        if others is None:
            others = self.counts(place, [text])[text] - 1
        if others > 0:
            return LIKE if profile.varied else UNSURE
        if profile.numeric or (is_prose(text) and not profile.prose):
            return UNLIKE
        if profile.has_digits:
            return UNSURE if _DIGIT.search(text) else UNLIKE
        return UNLIKE if profile.categorical else UNSURE

    def is_blank(self, text: str) -> bool:
        return text in self._blank

    def names_years(self, texts: list[str]) -> bool:
        """Return whether a row's numbers, two or more, are all years, in columns that hold nothing like them."""
        cells = zip(self.profiles, texts, strict=False)
        numbers = [(profile, text) for profile, text in cells if profile.numeric and is_number(text)]
        return len(numbers) > 1 and all(_YEAR.fullmatch(text) and not profile.years for profile, text in numbers)

    def has_number(self, texts: list[str]) -> bool:
        """Return whether a row has a number in a column of numbers."""
        return any(profile.numeric and is_number(text) for profile, text in zip(self.profiles, texts, strict=False))


def _sample_of(cells: Cells, rows: np.ndarray) -> np.ndarray:
    """Return evenly spaced rows, without the first, which may be headers, and without prose near the end."""
    rows = rows[min(3, len(rows) // 4) :]
    last = rows[1 + len(rows) // 2 :][-20:]
    possible_notes = last[list(map(is_prose, cells.column(0, last).to_pylist()))]
    rows = rows[~np.isin(rows, possible_notes)]
    size = int(np.clip(_SAMPLE_CELLS // len(cells.columns), 20, _SAMPLE_ROWS))
    return rows[:: 1 + len(rows) // size]
