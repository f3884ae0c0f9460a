"""One column of a frame as a variable of the linear relations: its cells as floats, and the values that it can hold.

The floats are distances from the column's origin, in its units: a number as it is, and a time or a duration in
nanoseconds. A category whose levels are numbers or truth values counts as those numbers.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import gcd, lcm
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from .. import dtypes, quantities
from ..columns import ColumnKind, ModelledColumn, NumericColumn
from ..columns.operands import float_precision
from .propagation import Domain

_DOUBLE_EPSILON = float(np.finfo(float).eps)
_FINEST_STEP = 256 * _DOUBLE_EPSILON  # of a column's range. A float cannot count finer steps. A guard, not tuned
_ON_STEP = 1e-6  # of a last decimal place: a value this close to a rounded one is written as that


def family_of(kind: ColumnKind, series: pd.Series) -> str | None:
    """Return "numbers", "times" or "durations", or None for a column that takes no part in arithmetic."""
    if kind.nominal_levels or isinstance(series.dtype, pd.CategoricalDtype):
        levels = kind.nominal_levels or series.cat.categories
        return "numbers" if all(isinstance(level, Number | np.bool_) for level in levels) else None
    form = quantities.form_of(series)
    if form is None:
        return "numbers" if series.dtype.kind == "b" or series.isna().all() else None
    return None if form == "period" else quantities.FAMILIES[form]


def shared_zone(times: Mapping[Any, pd.Series], what: str) -> Any:
    """Return the first time zone among columns of times that `what` compares. Raise if only some have one."""
    zones = {label: quantities.zone_of(series) for label, series in times.items() if series.notna().any()}
    zoned = [label for label, zone in zones.items() if zone is not None]
    if zoned and (naive := [label for label in zones if label not in zoned]):
        raise ValueError(
            f"{what} compares {zoned[0]!r}, which has a time zone, with {naive[0]!r}, which has none. "
            "Give it one with dt.tz_localize."
        )
    return zones[zoned[0]] if zoned else None


def as_floats(kind: ColumnKind, series: pd.Series, origin: int) -> np.ndarray:
    """Return the cells less the origin, with NaN in the holes. Raise if a cell is not a number or a time."""
    label = series.name
    if kind.nominal_levels:
        series = kind.as_operand(series.reset_index(drop=True))
    if series.isna().all():
        return np.full(len(series), np.nan)
    form = quantities.form_of(series)
    if form is None:
        numbers = pd.to_numeric(series.astype(object), errors="coerce")
        unreadable = series[numbers.isna().to_numpy() & ~dtypes.holes(series)]
        if len(unreadable):
            raise ValueError(
                f"Column {label!r} is a censoring limit or in a constraint, but holds {unreadable.tolist()[0]!r}. "
                "Convert it to numbers or times, as it was at fit."
            )
        return numbers.to_numpy(dtype=float, na_value=np.nan) - origin
    return quantities.to_floats(series, form, origin)


@dataclass
class ColumnCells:
    """A column that is read and never written. The subclasses are those whose fills may move."""

    series: pd.Series

    @property
    def centre(self) -> float:
        """A usual value."""
        return 0.0

    @property
    def scale(self) -> float:
        """A usual distance between values."""
        return 1.0

    @property
    def epsilon(self) -> float:
        """The relative rounding error of a cell. Whole numbers have none to speak of, even in a narrow float."""
        step = self.preferred().step
        return _DOUBLE_EPSILON if step >= 1 else float(np.finfo(float_precision(self.series.dtype)).eps)

    @property
    def is_read_exactly(self) -> bool:
        """Whether a float holds every cell without rounding."""
        return True

    def holds_exactly(self, value: float) -> bool:
        """Return whether the column's type holds this float as it is."""
        with np.errstate(over="ignore"):
            return float(float_precision(self.series.dtype).type(value)) == value

    def bounds(self) -> tuple[float, float]:
        """Return the least and the greatest fill that the column's kind allows."""
        preferred = self.preferred()
        return preferred.low, preferred.high

    def sign_bounds(self) -> tuple[float, float]:
        """Return 0 for the end, if any, beyond which a value would have a sign that no observed one has."""
        low, high = self.bounds()
        return 0.0 if low >= 0 else -np.inf, 0.0 if high <= 0 else np.inf

    def from_matrix(self, values: np.ndarray) -> np.ndarray:
        """Return values of the working matrix as this variable's floats."""
        return values

    def to_matrix(self, numbers: np.ndarray) -> np.ndarray:
        """Return this variable's floats as values of the working matrix."""
        return numbers

    def preferred(self) -> Domain:
        """Return the values that the column's other fills take."""
        return Domain()

    def possible(self) -> Domain:
        """Return the values that the column's type can hold."""
        return Domain()

    def with_values(self, rows: np.ndarray, values: np.ndarray) -> pd.Series:
        """Return a copy of the series with these values in these rows."""
        return dtypes.filled(self.series, rows, values)


@dataclass
class NumericCells(ColumnCells):
    """A column of numbers, times or durations."""

    kind: NumericColumn

    @property
    def centre(self) -> float:
        return self.kind.centre

    @property
    def scale(self) -> float:
        return self.kind.scale

    @property
    def is_read_exactly(self) -> bool:
        return self._form == "float"

    def sign_bounds(self) -> tuple[float, float]:
        return (-np.inf, np.inf) if np.isnan(self.kind.zero()) else super().sign_bounds()

    def from_matrix(self, values: np.ndarray) -> np.ndarray:
        numbers = values * self.scale + self.centre
        domain = self.preferred()
        return domain.round_down(numbers + domain.step / 2) if domain.step else numbers

    def to_matrix(self, numbers: np.ndarray) -> np.ndarray:
        return numbers / self.scale - self.centre / self.scale

    @cached_property
    def _form(self) -> str:
        if self.series.dtype == object and self.kind.form == "float":
            return "float"
        return quantities.form_of(self.series) or self.kind.form

    def preferred(self) -> Domain:
        return self._preferred

    @cached_property
    def _preferred(self) -> Domain:
        kind = self.kind
        step: float = kind.step * 10.0 ** -(kind.decimals or 0)
        if self._form == "integer":
            step = kind.step // gcd(kind.step, 10 ** (kind.decimals or 0))
        elif kind.family != "numbers":
            step = lcm(kind.step, int(self._type_step()))
        elif kind.decimals is None:
            step = self._type_step()
        domain = self._domain(kind.low, kind.high, step)
        if kind.zone is None or self._zone() is None:
            return domain
        return replace(self._domain(kind.low, kind.high, self._type_step()), rounding=self._to_midnights)

    def possible(self) -> Domain:
        storage = getattr(self.series.dtype, "numpy_dtype", self.series.dtype)
        if storage.kind in "iu":
            limits = np.iinfo(storage)
            is_wide = limits.bits == 64  # such limits bind nothing, and would drown the other terms of a sum
            low = -np.inf if is_wide and limits.min else int(limits.min)
            return self._domain(low, np.inf if is_wide else int(limits.max), 1)
        return self._domain(-np.inf, np.inf, 1 if self.kind.form == "integer" else self._type_step())

    def with_values(self, rows: np.ndarray, values: np.ndarray) -> pd.Series:
        kind = self.kind
        if self._form == "float" and kind.decimals is not None:
            rounded = np.round(values, kind.decimals) + 0.0  # the sum turns -0 into 0
            values = np.where(np.abs(values - rounded) < _ON_STEP * 10.0**-kind.decimals, rounded, values)
        places = kind.decimals if self._form == "decimal" else None
        fills = quantities.from_floats(values + 0.0, self.series, self._form, kind.origin, 1, -np.inf, np.inf, places)
        return dtypes.filled(self.series, rows, fills)

    def _type_step(self) -> float:
        """Return the distance between neighbouring values of the series' type, or 0 for floats."""
        form = self._form
        if form == "decimal":
            return 10.0 ** -(self.kind.decimals or 0)
        if quantities.FAMILIES[form] == "numbers":
            return 1 if form == "integer" else 0
        if form == "date":
            return quantities.DAY
        return quantities.ticks_of(self.series.dropna().head(1), form)[1] if self.series.dtype.kind in "mM" else 1000

    def _domain(self, low: float, high: float, step: float) -> Domain:
        origin = self.kind.origin
        if step < _FINEST_STEP * (abs(self.kind.centre) + self.kind.scale):
            step = 0
        anchor = -(origin % step) if origin and step else 0
        return Domain(float(low - origin), float(high - origin), float(step), float(anchor))

    def _zone(self) -> Any:
        zone = quantities.zone_of(self.series)
        return (self.kind.zone or zone) if zone else None

    def _to_midnights(self, values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return the nearest local midnights, each moved a day inwards if it is outside its range."""
        if not len(values):
            return values
        origin = self.kind.origin
        times = quantities.from_floats(values, self.series, "datetime", origin, 1, -np.inf, np.inf, None)

        def midnights(days: Any) -> np.ndarray:
            return quantities.to_floats(pd.Series(quantities.midnights(times, self._zone(), days)), "datetime", origin)

        nearest = midnights(0)
        return midnights(np.where(nearest < low, 1, 0) - np.where(nearest > high, 1, 0))


@dataclass
class LevelCells(ColumnCells):
    """A nominal or ordinal column whose levels are numbers or truth values."""

    kind: ModelledColumn

    @cached_property
    def _codes(self) -> np.ndarray:
        """The value in the working matrix of each level that a fill may have."""
        return self.kind.fill_values()

    @cached_property
    def _levels(self) -> np.ndarray:
        """Those levels. One outside the bounds is replaced by the nearest inside them."""
        return self.kind.decode(self._codes, self.series)

    @cached_property
    def _numbers(self) -> np.ndarray:
        return np.array([float(level) for level in self._levels])

    def from_matrix(self, values: np.ndarray) -> np.ndarray:
        return self._numbers[np.abs(values[..., None] - self._codes).argmin(axis=-1)]

    def to_matrix(self, numbers: np.ndarray) -> np.ndarray:
        return self._codes[np.abs(numbers[..., None] - self._numbers).argmin(axis=-1)]

    def preferred(self) -> Domain:
        numbers = self._numbers
        are_whole = (numbers == np.rint(numbers)).all()
        if are_whole and len(set(numbers)) > np.ptp(numbers):  # no whole number between them is left out
            return Domain(numbers.min(), numbers.max(), 1.0)
        return Domain(numbers.min(), numbers.max(), float(are_whole), rounding=self._to_levels)

    def possible(self) -> Domain:
        """Allow any whole number, unless the levels are all that the type can hold."""
        preferred = self.preferred()
        is_closed = isinstance(self.series.dtype, pd.CategoricalDtype) or isinstance(self._levels[0], bool | np.bool_)
        if is_closed or not preferred.step:
            return preferred
        return Domain(low=0.0 if self.series.dtype.kind == "u" else -np.inf, step=1.0)

    def with_values(self, rows: np.ndarray, values: np.ndarray) -> pd.Series:
        if self.series.dtype.kind == "f":
            return dtypes.filled(self.series, rows, values + 0.0)
        by_number = dict(zip(self._numbers.tolist(), self._levels, strict=True))
        fills = np.array([by_number.get(value, int(value)) for value in values.tolist()], dtype=object)
        return dtypes.filled(self.series, rows, fills)

    def _to_levels(self, values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        numbers = self._numbers[:, None]
        distances = np.where((numbers < low) | (numbers > high), np.inf, np.abs(numbers - values))
        return self._numbers[distances.argmin(axis=0)]
