"""What a table's columns usually hold, by which to judge whether a row belongs to it."""

import re
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from .numbers import is_number
from .texts import Cells, among, tally

_SAMPLE_ROWS, _SAMPLE_CELLS = 400, 100_000
CREDIT = r"(?i)^(sources?|(foot)?notes?|n\.?b\.?|quellen?|fuente|fonte|bron|anmerkung(en)?|notas?)\s*:"
_PROSE = re.compile(r"[*#†‡©]|//|[(\[]?\w[)\]] |.*(:$|: )|(\S+\s+){5}|(\S+\s+){2}.*\.$", re.DOTALL)
_YEAR, _NEAR_A_YEAR = re.compile(r"(19|20)\d\d"), re.compile(r"[12],?\d{3}([.,]\d+)?")
_DIGIT = re.compile(r"\d")


def is_prose(text: str) -> bool:
    """Whether it reads as a note or a heading does."""
    return bool(is_note(text) or _PROSE.match(text[:500]))


def is_note(text: str) -> bool:
    return bool(re.match(CREDIT, text))


@dataclass(frozen=True)
class Habit:
    filled: bool = False
    numeric: bool = False
    figured: bool = False  # its cells have digits, as dates and ids do
    closed: bool = False  # it has a few words over and over
    varied: bool = False
    prose: bool = False
    years: bool = False  # some of its cells could be years

    @classmethod
    def of(cls, texts: list[str]) -> "Habit":
        if not texts:
            return cls()
        counts = Counter(texts)

        def share(test: Callable[[str], object]) -> float:
            return sum(count for text, count in counts.items() if test(text)) / len(texts)

        closed = len(texts) >= 4 and share(lambda text: counts[text] == 1) <= 0.2
        numeric, figured = share(is_number) > 0.6, share(_DIGIT.search) >= 0.8
        return cls(
            True, numeric, figured, closed, len(counts) > 1, share(is_prose) > 0.3, share(_NEAR_A_YEAR.fullmatch) > 0
        )


class Body:
    def __init__(self, cells: Cells, rows: np.ndarray, markers: Collection[str]) -> None:
        """`rows` are all those under the header. What may be a header, a title or a note is not sampled."""
        self._cells, self._blank = cells, {"", *markers}
        full = rows[cells.counts[rows] > 1]
        self._rows = full if len(full) else rows
        sample = self._rows[min(3, len(self._rows) // 4) :]
        last = sample[1 + len(sample) // 2 :][-20:]
        sample = sample[~np.isin(sample, last[list(map(is_prose, cells.column(0, last).to_pylist()))])]
        sample = sample[:: 1 + len(sample) // int(np.clip(_SAMPLE_CELLS // len(cells.columns), 20, _SAMPLE_ROWS))]
        self.habits = [
            Habit.of([text for text in cells.column(place, sample).to_pylist() if text not in self._blank])
            for place in range(len(cells.columns))
        ]

    def counts(self, place: int, texts: Collection[str]) -> Counter[str]:
        """How often each stands in the column, in rows that hold more."""
        column = self._cells.column(place, self._rows)
        return tally(column, among(column, texts))

    def fit(self, place: int, text: str, others: int | None = None) -> int:
        """1 for a cell like the column's, -1 for one unlike them, and 0 if the column does not say.

        `others` is the number of cells with the same text. Without it, the cell's row is one of those that hold more.
        """
        habit = self.habits[place]
        if text in self._blank:
            return 0
        if habit.numeric and is_number(text):
            return 1
        if self.counts(place, [text])[text] > 1 if others is None else others:
            return int(habit.varied)
        if habit.numeric or (is_prose(text) and not habit.prose):
            return -1
        return -int(not _DIGIT.search(text) if habit.figured else habit.closed)

    def is_blank(self, text: str) -> bool:
        return text in self._blank

    def names_years(self, texts: list[str]) -> bool:
        """Whether its numbers, two or more, are all years, in columns that hold nothing like them."""
        cells = [
            (habit, text) for habit, text in zip(self.habits, texts, strict=False) if habit.numeric and is_number(text)
        ]
        return len(cells) > 1 and all(_YEAR.fullmatch(text) and not habit.years for habit, text in cells)

    def has_number(self, texts: list[str]) -> bool:
        return any(habit.numeric and is_number(text) for habit, text in zip(self.habits, texts, strict=False))
