"""What `fit` learns about one column, and that column's conversion to and from standardised floats."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..state import saved
from . import dtypes, quantities

_TEXT_ROWS = 50
_TEXT_CELLS = 10


@saved("quantity")
@dataclass
class NumericColumn:
    """A number, time or duration, held as `(value - origin - centre) / scale`."""

    form: str
    origin: int
    step: int  # between neighbouring fills: in nanoseconds, or in the last of a number's places
    centre: float
    scale: float
    low: float  # the limits of a fill, in the column's own units; exact integers where the column's values are
    high: float
    places: int | None = None  # that a fill is rounded to, in a column of integers or decimals, whatever its batch
    zone: str | None = None  # in which every time is a midnight. Empty for one without a name: the column's own

    @property
    def family(self) -> str:
        return quantities.FAMILIES[self.form]

    def limits(self) -> tuple[float, float]:
        low, high = ((limit - self.origin) / self.scale - self.centre / self.scale for limit in (self.low, self.high))
        return low, high

    def encode(self, series: pd.Series, label: Any, out: np.ndarray) -> None:
        if isinstance(series.dtype, pd.CategoricalDtype) or pd.api.types.is_bool_dtype(series.dtype):
            series = series.astype(object if self.family != "numbers" else "Float64")
        form = quantities.form_of(series)
        if form is None or quantities.FAMILIES[form] != self.family:
            if series.notna().any():
                raise ValueError(
                    f"Column {label!r} held {self.family} at fit, but now has other values (dtype {series.dtype}). "
                    f"Convert it to {self.family}, with NaN for what cannot be read."
                )
            out[:] = np.nan
            return
        floats = quantities.to_floats(series, form, self.origin)
        _refuse_infinity(floats, series, label)
        np.divide(floats, self.scale, out=out)
        out -= self.centre / self.scale

    def decode(self, values: np.ndarray, like: pd.Series) -> Any:
        return self.write((values + self.centre / self.scale) * self.scale, like)

    def write(self, offsets: np.ndarray, like: pd.Series) -> Any:
        """Distances from the origin, as fills for the series `like`."""
        form = quantities.form_of(like) or self.form
        if like.dtype == object and self.form == "float":
            form = "float"  # a batch that happens to hold only whole numbers must not round its fills
        fills = quantities.from_floats(offsets, like, form, self.origin, self.step, self.low, self.high, self.places)
        if self.zone is None or not isinstance(fills, pd.DatetimeIndex) or fills.tz is None:
            return fills
        return quantities.midnights_within(fills, self.zone or fills.tz, self.low, self.high)


@saved("grade")
@dataclass
class OrdinalColumn(NumericColumn):
    """An ordered category, held as the number of its place among `grades`."""

    grades: list[Any] = field(default_factory=list)

    def codes(self, series: pd.Series, label: Any) -> np.ndarray:
        return _codes(series, self.grades, label)

    def encode(self, series: pd.Series, label: Any, out: np.ndarray) -> None:
        codes = self.codes(series, label)
        out[:] = np.where(codes < 0, 0, (codes - self.centre) / self.scale)  # an unknown grade says nothing

    def decode(self, values: np.ndarray, like: pd.Series) -> np.ndarray:
        codes = np.clip(
            np.rint(values * self.scale + self.centre), max(self.low, 0), min(self.high, len(self.grades) - 1)
        )
        return _spelled_like(self.grades, like)[codes.astype(np.intp)]

    def respelled(self, series: pd.Series) -> pd.Series:
        """With the grades and the order of `fit`."""
        codes = np.nan_to_num(self.codes(series, series.name), nan=-1).astype(np.intp)
        return pd.Series(pd.Categorical.from_codes(codes, self.grades, ordered=True), index=series.index)


@saved("category")
@dataclass
class NominalColumn:
    """A nominal column, held as positions in `levels`, which run from the most frequent down."""

    levels: list[Any]
    low: float = -np.inf  # limits, for levels that are numbers
    high: float = np.inf
    order: list[Any] = field(default_factory=list)  # of an ordered category, which only a condition makes use of

    def encode(self, series: pd.Series, label: Any, out: np.ndarray) -> None:
        if pd.api.types.is_float_dtype(series.dtype):
            _refuse_infinity(quantities.to_floats(series, "float"), series, label)
        out[:] = _codes(series, self.levels, label)

    def decode(self, values: np.ndarray, like: pd.Series) -> np.ndarray:
        levels = self.levels
        if (self.low, self.high) != (-np.inf, np.inf):
            allowed = [level for level in levels if self.low <= level <= self.high]
            levels = [min(max(level, min(allowed)), max(allowed)) for level in levels]
        return _spelled_like(levels, like)[values.astype(np.intp)]

    def respelled(self, series: pd.Series) -> pd.Series:
        """With the levels of `fit` in place of their other spellings. An order that it had then is kept."""
        codes = np.nan_to_num(_codes(series, self.levels, series.name), nan=-1).astype(np.intp)
        cells = series.to_numpy(dtype=object, copy=True, na_value=None)
        cells[codes >= 0] = np.fromiter(self.levels, dtype=object, count=len(self.levels))[codes[codes >= 0]]
        series = pd.Series(cells, index=series.index, dtype=object)
        if not self.order:
            return series
        return series.where(series.isin(self.order), None).astype(pd.CategoricalDtype(self.order, ordered=True))


@saved("passed")
@dataclass
class UnusedColumn:
    """A column that takes no part."""

    reason: str  # "excluded", "empty", "text" or "compound"


Column = NumericColumn | NominalColumn | UnusedColumn


def learn_column(series: pd.Series, label: Any, *, nominal: bool, class_threshold: int) -> Column:
    """Decide what a column is. `nominal` makes it a category whatever it holds."""
    if series.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: split column {label!r} into its real and imaginary parts.")
    if dtypes.is_compound(series.dtype):
        if nominal:
            raise _not_levels(label)
        return UnusedColumn("compound")
    form = quantities.form_of(series)
    if form is None or nominal:
        return _learn_category(series, label, may_be_text=not nominal)
    floats = quantities.to_floats(series, form)
    _refuse_infinity(floats, series, label)
    holes = np.isnan(floats)
    if holes.all():
        return UnusedColumn("empty")
    seen = floats[~holes] if holes.any() else floats
    low, high, origin, step = float(seen.min()), float(seen.max()), 0, 1
    if form not in ("float", "decimal"):
        low, high, step = quantities.extent(series.dropna(), form)
        if quantities.needs_origin(low, high):
            origin = low
            seen = quantities.to_floats(series.dropna(), form, origin)
    if quantities.FAMILIES[form] == "numbers" and _is_coded(seen, class_threshold):
        return _learn_category(series, label, may_be_text=False)
    places = quantities.decimal_places(series) if form == "decimal" else 0 if form == "integer" else None
    if low == high:
        return NumericColumn(form, origin, step, float(seen[0]), 1.0, low, high, places)
    size = float(max(abs(low - origin), abs(high - origin)))
    unit = seen / size  # so that squares neither overflow nor vanish
    centre = float(unit.mean())
    unit -= centre
    scale = float(np.sqrt(unit @ unit / len(unit))) * size
    return NumericColumn(form, origin, step, centre * size, scale, low, high, places)


def _is_coded(seen: np.ndarray, threshold: int) -> bool:
    """Whether numbers look like codes: whole, repeated, and fewer than `threshold`."""
    if len(np.unique(seen[:256])) >= threshold:
        return False
    distinct = pd.unique(seen)
    return len(distinct) < min(threshold, len(seen)) and bool((distinct == np.rint(distinct)).all())


def _learn_category(series: pd.Series, label: Any, may_be_text: bool) -> Column:
    try:
        codes, found = _factorize(series)
    except TypeError as error:
        if may_be_text:
            return UnusedColumn("compound")
        raise _not_levels(label) from error
    counts = np.bincount(codes[codes >= 0], minlength=len(found))
    if not counts.any():
        return UnusedColumn("empty")
    judged = len(series) >= _TEXT_ROWS and counts.sum() >= _TEXT_CELLS
    declared = isinstance(series.dtype, pd.CategoricalDtype)
    if may_be_text and judged and not declared and (counts == 1).sum() > counts.sum() / 2:
        return UnusedColumn("text")
    order = series.cat.categories.tolist() if declared and series.dtype.ordered else []
    return NominalColumn([found[code] for code in np.argsort(-counts, kind="stable") if counts[code]], order=order)


def _codes(series: pd.Series, levels: list[Any], label: Any) -> np.ndarray:
    """Each cell's place among the levels: -1 if it has none, and NaN in a hole. "1" stands for 1, and 1 for "1"."""
    try:
        codes, found = _factorize(series)
    except TypeError as error:
        raise _not_levels(label) from error
    known = {level: code for code, level in enumerate(levels)}
    places = [known.get(level, -1) for level in found]
    if -1 in places:
        spelled = {(isinstance(level, str), _meaning(level)): code for level, code in reversed(known.items())}
        others = (spelled.get((not isinstance(level, str), _meaning(level)), -1) for level in found)
        places = [other if place < 0 else place for place, other in zip(places, others, strict=True)]
    return np.array([*places, np.nan])[codes]


def _meaning(level: Any) -> Any:
    """The number or the truth value that a string spells, or else the level itself."""
    if isinstance(level, str):
        for parse in ({"true": True, "false": False}.__getitem__, int, float):
            with suppress(KeyError, ValueError):
                return parse(level.strip().lower())
    return level


def _spelled_like(levels: list[Any], like: pd.Series) -> np.ndarray:
    """The levels as strings where the series holds strings, and as numbers where it holds numbers."""
    sample = like.iloc[:1000].dropna().head(1).tolist() or like.dropna().head(1).tolist()
    kinds = {isinstance(level, str) for level in levels}
    if sample and kinds == {not isinstance(sample[0], str)} and not isinstance(_meaning(sample[0]), str):
        if isinstance(sample[0], str):
            written = {_meaning(text): text for text in _factorize(like)[1]}
            whole = (int(level) if isinstance(level, float) and level.is_integer() else level for level in levels)
            levels = [written.get(level, str(level)) for level in whole]
        else:
            levels = list(map(_meaning, levels))
    return np.fromiter(levels, dtype=object, count=len(levels))


def _factorize(series: pd.Series) -> tuple[np.ndarray, list[Any]]:
    try:
        codes, uniques = pd.factorize(series)
    except NotImplementedError:  # Arrow cannot hash every type
        codes, uniques = pd.factorize(series.astype(object))
    found = uniques.tolist()
    for code, level in enumerate(found):
        if isinstance(level, float) and level != level:  # nullable floats can hold NaN beside NA
            codes[codes == code] = -1
    return codes, found


def _not_levels(label: Any) -> ValueError:
    return ValueError(f"Column {label!r} holds lists or the like. Convert them to strings.")


def _refuse_infinity(floats: np.ndarray, series: pd.Series, label: Any) -> None:
    if (infinite := np.isinf(floats)).any():
        row = series.index[[infinite.argmax()]].tolist()[0]
        raise ValueError(
            f"Column {label!r} holds an infinite value in row {row!r}. "
            "Replace it with a number, or with NaN to have it imputed."
        )
