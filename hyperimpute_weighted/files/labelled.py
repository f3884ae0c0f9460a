"""The files of SPSS, Stata and SAS, through pyreadstat: labels, declared missing values, and dates as numbers."""

import datetime
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from pyreadstat import PyreadstatError, ReadstatError

from ..table.frames import listing
from . import leap_seconds, limits
from .options import Reading
from .sources import Codebook, Export, Target, kept_as_text
from .typed import Typed

_EXACT = 2**53


class Clock(NamedTuple):
    """How a number stands for a date, a time or a duration."""

    formats: str  # a pattern for the whole of each format that says so
    written: str  # and the one that a new column gets
    type: pa.DataType
    origin: str
    tick: int  # in microseconds
    counts_leap_seconds: bool = False
    least: float = 0  # where a format has two meanings, this one needs a stored number of at least this size

    @property
    def _start(self) -> np.int64:
        """The origin, in microseconds."""
        return np.datetime64(self.origin, "us").astype(np.int64)

    def decoded(self, numbers: np.ndarray) -> pa.Array | None:
        """Return stored numbers as dates, times or durations, or None if the type could not hold them."""
        known = np.nan_to_num(numbers)
        ticks = known * self.tick + self._start
        if np.abs(ticks).max(initial=0) > 2.5e17 or ticks.min(initial=0) < -6e16:  # the years 1 to 9999
            return None
        whole = np.floor(known)
        exact = whole.astype(np.int64) * self.tick + np.rint((known - whole) * self.tick).astype(np.int64)
        times = leap_seconds.removed(exact + self._start) if self.counts_leap_seconds else exact + self._start
        if times is None:
            return None
        cells = pa.array(times, mask=np.isnan(numbers))
        if pa.types.is_duration(self.type):
            return cells.cast(self.type)
        days = pa.types.is_date(self.type) and not (exact % 86_400_000_000).any()
        return cells.cast(pa.timestamp("us")).cast(self.type if days else pa.timestamp("us"))

    def encoded(self, cells: pa.Array | pa.ChunkedArray) -> np.ndarray:
        ticks = cells.cast(self.type if pa.types.is_duration(self.type) else pa.timestamp("us"), safe=False).cast(
            pa.int64()
        )
        times = ticks.fill_null(0).to_numpy()
        since = (leap_seconds.added(times) if self.counts_leap_seconds else times) - self._start
        return np.where(cells.is_null().to_numpy(zero_copy_only=False), np.nan, since / self.tick)


@dataclass(frozen=True)
class Package:
    """A statistics package's file format: its reader, and its ways of storing times."""

    name: str
    reader: Callable[..., tuple[pd.DataFrame, Any]]
    clocks: tuple[Clock, ...]

    def load(self, path: Path, encoding: str | None = None) -> tuple[pd.DataFrame, Any]:
        """Return the cells as they are stored, and pyreadstat's description of the file."""

        def read(**options: bool) -> tuple[pd.DataFrame, Any]:
            remedy = "If its letters are the cause, name the --encoding"
            with plain_errors(f"It is not a readable {self.name} file", remedy):
                return self.reader(str(path), encoding=encoding, **options)

        about = read(metadataonly=True)[1]
        stored = sum(max(width, 8) for width in about.variable_storage_width.values())
        limits.check_size(path.stat().st_size, limits.MOST_TYPED_BYTES)
        limits.check_typed(about.number_rows or 0, about.number_columns, (about.number_rows or 0) * stored)
        return read(disable_datetime_conversion=True)

    def clock(self, form: str | None, numbers: np.ndarray) -> Clock | None:
        """Return the clock by which a column with this format stores its numbers, if they are times."""
        size = np.abs(np.nan_to_num(numbers)).max(initial=0)
        return next(
            (clock for clock in self.clocks if re.fullmatch(clock.formats, form or "") and size >= clock.least), None
        )

    def check_written(self, cells: pd.DataFrame, path: Path, name: Path) -> None:
        """Read a new file back and compare it with `cells`, since the writer does not report the formats' limits."""
        for (label, meant), (_, read_back) in zip(cells.items(), self.load(path)[0].items(), strict=True):
            pairs = zip(meant.tolist(), read_back.tolist(), strict=False)
            if len(meant) != len(read_back) or not all(_plain(one) == _plain(other) for one, other in pairs):
                raise ValueError(f"{name} could not hold every value of {label!r}. Write CSV or Parquet.")


class Labelled(Typed):
    """A file with labels. A declared missing value is a hole, and a column of labelled values is a category."""

    def __init__(self, package: Package, file: IO[bytes], reading: Reading) -> None:
        with tempfile.TemporaryDirectory() as folder:
            with Path(folder, "copy").open("wb") as copy:
                shutil.copyfileobj(file, copy)
            self._stored, self._about = package.load(Path(copy.name), reading.encoding)
        about, self._package, self._clocks = self._about, package, dict[str, Clock]()
        self._undecoded: list[str] = []  # the columns with the format of a time, and a number that is none
        columns = {label: self._column(label) for label in self._stored}
        super().__init__(pa.table(columns), reading, package.name)
        for label, codes in about.variable_value_labels.items():
            seen = self.frame[label].dropna().unique().tolist() if label in self.frame else []
            if seen and set(seen) <= set(codes) and about.variable_measure.get(label) != "scale":
                ordered = about.variable_measure.get(label) == "ordinal"
                self.frame[label] = pd.Categorical(self.frame[label].astype(object), sorted(seen), ordered)
        labels = {label: text for label, text in about.column_names_to_labels.items() if text}
        self._codebook = Codebook(labels, about.variable_value_labels)

    def export(self, filled: pd.DataFrame) -> Export:
        export = super().export(filled)
        export.codebook = self._codebook
        if self._undecoded:
            export.remarks.append(
                f"wrote {listing(self._undecoded)} as {self._package.name} counts time, since the calendar lacks "
                "a value there: a leap second, or a year outside 1 to 9999"
            )
        if left := [label for label in filled if (self._declared(label) & filled[label].isna().to_numpy()).any()]:
            export.remarks.append(f"the declared missing values that are left in {listing(left)} are written as empty")
        return export

    def _filled_cells(self, filled: pd.DataFrame) -> pd.DataFrame:
        """Return the cells with their fills, as they are to be stored."""
        table, cells = self.with_fills(filled), self._stored.copy()
        for label in filled:
            if (new := (self.frame[label].isna() & filled[label].notna()).to_numpy()).any():
                column, clock = table[label].filter(pa.array(new)), self._clocks.get(label)
                values = cells[label].to_numpy(object, copy=True)
                values[new] = clock.encoded(column) if clock else column.to_pylist()
                cells[label] = pd.Series(values, dtype=float if cells[label].dtype.kind == "f" else object)
        return cells

    def _unless_in_place(self, lost: list[str], target: Target) -> list[str]:
        if lost and target.in_place:
            raise ValueError(f"It has {' and '.join(lost)}, which would be lost in place. Write to a new file.")
        return [f"its {' and '.join(lost)} are not in the output"] * bool(lost)

    def _declared(self, label: str) -> np.ndarray:
        """Return a mask of the column's cells that hold a declared missing value."""
        cells = self._stored[label]
        declared = cells.isin(self._about.missing_user_values.get(label, ()))
        for span in self._about.missing_ranges.get(label, ()):
            declared |= cells == span["lo"] if isinstance(span["lo"], str) else cells.between(span["lo"], span["hi"])
        return declared.to_numpy()

    def _column(self, label: str) -> pa.Array:
        cells, holes, stored_as = self._stored[label], self._declared(label), self._about.readstat_variable_types[label]
        if stored_as == "string":
            return pa.array(cells.tolist(), pa.string(), holes | (cells == "").to_numpy(), from_pandas=True)
        numbers = cells.mask(holes).to_numpy(float, na_value=np.nan)
        clock = self._package.clock(self._about.original_variable_types.get(label), numbers)
        if clock and (times := clock.decoded(numbers)) is not None:
            self._clocks[label] = clock
            return times
        if clock:
            self._undecoded.append(label)
        seen = numbers[~np.isnan(numbers)]
        whole = len(seen) and np.abs(seen).max() < _EXACT and not (seen % 1).any()
        fractional = pa.float32() if stored_as == "float" else pa.float64()
        return pa.array(numbers, from_pandas=True).cast(pa.int64() if whole else fractional)


class Written(NamedTuple):
    """Another format's table, in the form that SPSS and Stata hold."""

    cells: pd.DataFrame
    arguments: dict[str, Any]
    remarks: list[str]

    @classmethod
    def of(cls, export: Export, package: Package, name_of: Callable[[str], str]) -> "Written":
        """Convert an exported table. A column that gets another name has the old one as its label."""
        cells, formats = dict[str, Any](), dict[str, str]()
        labels, codes, untyped, renamed = {}, {}, list(export.untyped), []
        for label, place, values in export.columns:
            name = name_of(label)
            if name.lower() in map(str.lower, cells):
                name = f"{name[:26]}_{place + 1}"
            renamed += [label] * (name != label)
            labels[name] = export.codebook.labels.get(label) or (label if name != label else None)
            cells[name], form = _numbers(values, package)
            if cells[name] is None:
                texts = export.texts[place].take(export.rows).to_pylist()
                cells[name] = pd.Series(np.where(values.isna(), "", np.array(texts, dtype=object)), dtype=object)
                untyped += [label] * (not all(isinstance(value, str) for value in values.dropna()))
            else:
                meanings = export.codebook.codes.get(label, {})
                if storable := {int(code): text for code, text in meanings.items() if _is_code(code)}:
                    codes[name] = storable
            formats |= {name: form} if form else {}
        remarks = [f"{package.name} does not allow the names {listing(renamed)}, so they are labels"] * bool(renamed)
        arguments = {"column_labels": labels, "variable_value_labels": codes, "variable_format": formats}
        return cls(pd.DataFrame(cells), arguments, remarks + kept_as_text(untyped))


def _numbers(values: pd.Series, package: Package) -> tuple[np.ndarray | None, str | None]:
    """Return the values as doubles, or None if those cannot hold them, and the format that makes times of them."""
    seen = values.dropna().tolist()
    if all(isinstance(value, int | float | Decimal) and _is_exact(value) for value in seen):
        return values.astype(object).where(values.notna(), np.nan).to_numpy(float), None
    if all(isinstance(value, datetime.date | datetime.timedelta) and _is_coarse(value) for value in seen):
        cells = pa.array(values.astype(object).where(values.notna(), None).tolist())
        days = all(str(value)[10:] in ("", " 00:00:00") for value in seen)
        kind = "duration" if pa.types.is_duration(cells.type) else "date" if days else "timestamp"
        if clock := next((clock for clock in package.clocks if str(clock.type).startswith(kind)), None):
            return clock.encoded(cells), clock.written
    return None, None


def _is_exact(number: float | Decimal) -> bool:
    return -1e300 < number < 1e300 and (isinstance(number, float) or Decimal(repr(float(number))) == number)


def _is_coarse(time: Any) -> bool:
    fine = getattr(time, "microsecond", getattr(time, "microseconds", 0)) % 1000
    return not (fine or getattr(time, "nanosecond", getattr(time, "nanoseconds", 0)) or getattr(time, "tzinfo", None))


def _is_code(code: Any) -> bool:
    return not isinstance(code, str) and float(code).is_integer() and abs(code) < 2**31 - 28


def _plain(cell: Any) -> Any:
    """Return a cell in a form to compare: None for a hole, and text without the spaces that are stored after it."""
    return cell.rstrip(" ") or None if isinstance(cell, str) else None if pd.isna(cell) else cell


@contextmanager
def write_errors(name: Path, path: Path) -> Iterator[None]:
    """Report why pyreadstat could not write the output `name` to `path`."""
    try:
        with plain_errors(f"{name} cannot be written", "Write CSV or Parquet"):
            yield
    except ValueError:
        # pyreadstat does not say that a disk is full. If it is, one more write raises the operating system's error.
        with path.open("ab") as file:
            file.write(bytes(1 << 16))
        raise


@contextmanager
def plain_errors(fault: str, remedy: str) -> Iterator[None]:
    try:
        yield
    except (ReadstatError, PyreadstatError, UnicodeError, OverflowError, LookupError, TypeError) as error:
        raise ValueError(f"{fault} ({error}). {remedy}.") from error
