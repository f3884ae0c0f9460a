"""Parse a column of cell texts into typed values, and spell its fills as texts that fit in."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..options import Reading
from .clocks import read_clocks
from .dates import compact_spelling, read_dates
from .levels import usual_spellings
from .numbers import Numbers, Shapes, values_of
from .texts import among, factorized, matching, replaced, strings, tally

_TRUTH = {"true": True, "false": False}
_CLEAR_MAJORITY = 0.9
_SNIFFED = 20_000
_ROWS_A_LEVEL, _FEW_CODES = 20, 6
_MIN_MEASURED_VALUES = 10
# A number with a statistical office's flag, such as e for an estimate. Without a fraction or a space, 12b may be a
# house.
_FLAGGED = r"^([-+]?\d[\d,]*([.,]\d+ ?| )([a-z]{1,3}|[A-Z]|\([a-zA-Z]{1,3}\))|[-+]?\d[\d.,]* ?\*{1,3}|: ?[a-z]{1,3})$"

Spell = Callable[[pd.Series], pa.Array]


def _each(spell: Callable[[Any], str]) -> Spell:
    def each(values: pd.Series) -> pa.Array:
        codes, distinct = pd.factorize(values)
        return strings(map(spell, distinct.tolist())).take(codes)

    return each


@dataclass
class Column:
    """A parsed column of a file, which can spell its fills."""

    kind: str  # "number", "date", "time", "boolean" or "text"
    values: pd.Series  # missing at holes and at strays
    holes: np.ndarray
    strays: np.ndarray  # words among numbers or dates, which are neither used nor changed
    spelling: Spell
    keeps: Callable[[pa.Array], bool] = lambda texts: True  # whether the values say all that the column's texts do
    remark: str = ""
    markers: Counter[str] = field(default_factory=Counter)  # the default ones that it has
    _seen: tuple[pd.Index, pa.Array] | None = None

    def remember(self, texts: pa.Array) -> None:
        """Remember the commonest text of each value, so that a fill with that value gets it."""
        rows = np.flatnonzero(~(self.holes | self.strays)[:_SNIFFED])
        codes = texts.take(rows).dictionary_encode().indices.to_numpy()
        rows = rows[np.unique(codes, return_index=True)[1][np.argsort(-np.bincount(codes), kind="stable")]]
        rows = rows[~self.values.iloc[rows].duplicated().to_numpy()]
        self._seen = pd.Index(self.values.iloc[rows]), texts.take(rows)

    def spell(self, values: pd.Series) -> pa.Array:
        texts = self.spelling(values)
        if self._seen is None:
            return texts
        places = self._seen[0].get_indexer(values)
        return replaced(texts, np.flatnonzero(places >= 0), self._seen[1].take(places[places >= 0]))


def decimal_marks(columns: dict[str, Shapes], reading: Reading, usual: str | None) -> dict[str, str]:
    """Choose each column's decimal mark: by its cells, else by the other columns', else the `usual` one.

    Raise where the mark changes a value, as in 1,200, and the file does not settle it.
    """
    if reading.decimal:
        return dict.fromkeys(columns, reading.decimal)
    needs = {label: shapes.marks() for label, shapes in columns.items()}
    votes = {label: {mark: columns[label].counts[needs[label] == mark].sum() for mark in ".,"} for label in columns}
    overall = {mark: sum(counts[mark] for counts in votes.values()) for mark in ".,"}
    marks = {}
    for label, shapes in columns.items():
        decided = _majority(votes[label]) or _majority(overall)
        marks[label] = decided or ("," if overall[","] else ".")
        either = needs[label] == "either"
        if either.any() and not any(votes[label].values()) and label not in reading.textual:
            unclear = shapes.example(either)
            point_is_safe = usual == "." or (usual and "." in unclear)
            if not (decided or point_is_safe) or _may_be_thousands(shapes, either, marks[label]):
                raise ValueError(f"Column {label!r} has numbers such as {unclear}. Pass --decimal . or --decimal ,")
    return marks


def _majority(votes: dict[str, int]) -> str | None:
    """Return the decimal mark that more cells need, or None if as many need each."""
    if votes["."] == votes[","]:
        return None
    return "." if votes["."] > votes[","] else ","


def _may_be_thousands(shapes: Shapes, either: np.ndarray, mark: str) -> bool:
    """Return whether the mark may group thousands, as in 1.200 beside 950, which would else be far the smaller."""
    sizes, marked = np.abs(Numbers(shapes, mark).values), either[shapes.codes]
    others = sizes[~marked & (sizes > 0)]
    return bool(len(others) and others.max() < 1000 and np.median(others) > 10 * np.median(sizes[marked]))


def read_column(shapes: Shapes, label: str, mark: str, reading: Reading) -> Column:
    reader = _Reader(shapes, label, mark, reading)
    column = reader.column()
    column.markers = reader.markers
    if column.kind != "text":
        column.remember(shapes.texts)
    return column


class _Reader:
    """Tries a column as numbers, booleans, dates and times in turn, and otherwise takes it as text."""

    def __init__(self, shapes: Shapes, label: str, mark: str, reading: Reading) -> None:
        self.texts, self.label, self.reading = shapes.texts, label, reading
        self.fitted: Any = reading.fitted.get(label)
        self.numbers, self.holes = Numbers(shapes, mark), among(shapes.texts, ("", *reading.markers))
        met = tally(self.texts, self.holes)
        self.markers = Counter({text: count for text, count in met.items() if text not in ("", *reading.na)})
        self.holes |= np.isin(self.numbers.values, values_of(reading.na))
        self.numbers.drop(self.holes)
        levels = self.fitted.nominal_levels if self.fitted else []
        self.known = levels if levels and isinstance(levels[0], str) else None

    def column(self) -> Column:
        if self.holes.all():  # only a formula can fill it
            mark = self.numbers.mark
            spell = _each(lambda value: f"{value:.15g}".replace(".", mark) if isinstance(value, float) else str(value))
            return self._typed("text", pd.Series(None, range(len(self.holes)), dtype=object), spell)
        parsed = self.known is None and self.label not in self.reading.textual
        if parsed and (column := self._number()):
            return column
        self.codes, words = factorized(self.texts)
        self.words = pd.Series(words, dtype=object).iloc[np.unique(self.codes[~self.holes])]
        return (parsed and (self._boolean() or self._date() or self._time())) or self._text(parsed)

    def _number(self) -> Column | None:
        numbers, seen = self.numbers, ~np.isnan(self.numbers.values)
        if not self._prevails(seen | self._flagged(seen)):
            return None
        if numbers.worded and (self._nominal or len(np.unique(numbers.values[seen])) < 3):  # 1st and 2nd
            return None
        integers, spelling, mark = numbers.integers(), numbers.spelling(), numbers.mark
        may_be_days = integers is not None and not self.reading.keeps_numbers(self.label)
        if may_be_days and (compact := compact_spelling(np.asarray(integers)[seen], _CLEAR_MAJORITY)):
            times = compact.parse(pd.Series(self.texts.to_pylist(), dtype=object)).where(seen)
            if self._prevails(times.notna().to_numpy()):
                return self._typed("date", times, _each(compact), keeps=lambda texts: compact.keeps(_distinct(texts)))

        def keeps(texts: pa.Array) -> bool:
            (again := Numbers(Shapes(texts), mark)).drop(np.zeros(len(texts), dtype=bool))
            return again.keeps()

        def spell(values: pd.Series) -> pa.Array:
            return spelling(values.to_numpy(np.int64 if values.dtype.kind == "i" else float))

        values = pd.Series(numbers.values if integers is None else pd.arrays.IntegerArray(integers, ~seen), copy=False)
        return self._typed("number", values, spell, keeps=keeps, remark=numbers.remark)

    def _flagged(self, is_number: np.ndarray) -> np.ndarray:
        """Return a mask of the cells such as 79.9e, in a column of measurements. They are kept, and not used."""
        unread = ~is_number & ~self.holes
        if not unread.any() or self._nominal or len(np.unique(self.numbers.values[is_number])) < _MIN_MEASURED_VALUES:
            return np.zeros_like(unread)
        return unread & matching(self.texts, _FLAGGED)

    def _boolean(self) -> Column | None:
        if len(self.words) > _SNIFFED:
            return None
        return self._of_words("boolean", self.words.str.lower().map(_TRUTH).astype("boolean"), str)

    def _date(self) -> Column | None:
        times, spellings = read_dates(self.words, self.label, self.reading.day_first)
        if not spellings or ("%y" in spellings[0].format and self._is_few_codes()):
            return None
        one, first = len(spellings) == 1, spellings[0]
        remark = "" if one else f"has dates in {len(spellings)} forms, and is filled in the commonest"
        return self._of_words(
            "date", times, first, keeps=lambda texts: one and first.keeps(_distinct(texts)), remark=remark
        )

    def _time(self) -> Column | None:
        centre = (
            pd.Timedelta(self.fitted.origin + self.fitted.centre)
            if getattr(self.fitted, "family", "") == "durations"
            else None
        )
        # With nothing to fill, hours that recur predict better as levels, which can follow the day's cycle.
        hourly = not (self.holes.any() or self._needs_order) and _ROWS_A_LEVEL * len(self.words) <= len(self.holes)
        clocks = None if self._nominal or hourly or self._is_few_codes() else read_clocks(self.words, centre)
        return self._of_words("time", *clocks, keeps=lambda texts: False) if clocks else None

    def _text(self, parsed: bool) -> Column:
        usual, numeric, remark = {}, ~np.isnan(self.numbers.values), ""
        if self.known is not None or (parsed and not self._nominal):
            usual = usual_spellings(self.words.tolist(), np.bincount(self.codes)[self.words.index], self.known)
        if usual:
            word, level = next(iter(usual.items()))
            remark = f"spells a level in several ways, and {word!r} was read as {level!r}; see --categorical"
        elif parsed and not (self._nominal or self.numbers.worded) and numeric.sum() > (~self.holes).sum() / 2:
            example = self.texts[int((~numeric & ~self.holes).argmax())].as_py()
            remark = f"mixes numbers with words such as {example!r}, and was read as text; --na can make a word a hole"
        levels = np.full(self.codes.max() + 1, None)
        levels[self.words.index] = [usual.get(word, word) for word in self.words]
        return self._typed("text", pd.Series(levels[self.codes], dtype=object), _each(str), remark=remark)

    def _is_few_codes(self) -> bool:
        """Return whether a few texts recur, and are better left as levels.

        1:40 may be a titre, and 1.2.10 a version. Where few recur, one of them is a right fill either way.
        """
        few = len(self.words) <= min(_FEW_CODES, (~self.holes).sum() / 2)
        return bool(few and self.holes.any() and not self._needs_order)

    @property
    def _needs_order(self) -> bool:
        return self.label == self.reading.time or self.fitted is not None

    @property
    def _nominal(self) -> bool:
        return self.label in self.reading.nominal

    def _of_words(self, kind: str, values: pd.Series, spell: Callable[[Any], str], **more: Any) -> Column | None:
        """Build the column from the value of each distinct text, or return None if too many texts have none."""
        cells = values.reindex(self.codes).reset_index(drop=True)
        return self._typed(kind, cells, _each(spell), **more) if self._prevails(cells.notna().to_numpy()) else None

    def _typed(self, kind: str, values: pd.Series, spelling: Spell, **more: Any) -> Column:
        return Column(kind, values, self.holes, values.isna().to_numpy() & ~self.holes, spelling, **more)

    def _prevails(self, read: np.ndarray) -> bool:
        """Return whether the cells that could not be read are few enough to be slips."""
        unread = ~read & ~self.holes
        good, bad = read.sum(), unread.sum()
        if not bad or self._nominal or good <= bad:
            return bool(good and not bad)
        if good >= _CLEAR_MAJORITY * (good + bad) or bad == 1:
            return True
        return (
            len(pc.unique(self.texts.filter(pa.array(unread)))) <= 2
            and len(pc.unique(self.texts.filter(pa.array(read)))) >= 5
        )


def _distinct(texts: pa.Array) -> list[str]:
    return pc.unique(texts).to_pylist()
