"""The kind of a column of numbers, times or durations."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ...state import saved
from .. import quantities
from .base import AdjustedFills, ResidualFunction
from .checks import read_bounds, refuse_infinity
from .operands import float_precision, plain_operand
from .precision import shared_decimal_step, shared_whole_step, zone_of_midnights
from .root_finding import find_roots
from .standardised import StandardisedColumn

_PARSERS: dict[str, Callable[[str], Any]] = {
    "float": float,
    "integer": int,
    "decimal": Decimal,
    "date": datetime.date.fromisoformat,
    "datetime": pd.Timestamp,
    "duration": pd.Timedelta,
}
_SECONDS_IN = {"days": 86_400, "hours": 3600, "minutes": 60}
_ANALYSED_DIGITS = 10  # kept below the leading digit of the scale; a guard against rounding error, not tuned


@saved("quantity", decimals="places")
@dataclass
class NumericColumn(StandardisedColumn):
    """A column of numbers, times or durations, of any dtype."""

    def refined(self, series: pd.Series, class_threshold: int, precision: str | None) -> "NumericColumn":
        """Keep local dates at midnight, and under `precision="observed"` keep fills on the observed values' step."""
        if self.form == "datetime":
            zone = zone_of_midnights(series.dropna())
            if zone is not None:
                return replace(self, zone=zone)
        if precision != "observed":
            return self
        if self.form not in ("float", "decimal"):
            return replace(self, step=shared_whole_step(series.dropna(), self.form) or self.step)
        shared = shared_decimal_step(series.dropna(), self.form)
        return self if shared is None else replace(self, decimals=shared.decimals, step=shared.step)

    def with_bounds(self, pair: Any, label: Any, zone: Any) -> "NumericColumn":
        low, high = read_bounds(pair, label, self.form, zone)
        return replace(self, low=low, high=high)

    def encode(self, series: pd.Series, label: Any, out: np.ndarray) -> None:
        if isinstance(series.dtype, pd.CategoricalDtype) or types.is_bool_dtype(series.dtype):
            series = series.astype("Float64" if self.family == "numbers" else object)
        form = quantities.form_of(series)
        if form is None or quantities.FAMILIES[form] != self.family:
            if series.notna().any():
                raise ValueError(
                    f"Column {label!r} held {self.family} at fit, but now has other values (dtype {series.dtype}). "
                    f"Convert it to {self.family}, with NaN for what cannot be read."
                )
            out[:] = np.nan
            return
        offsets = quantities.to_floats(series, form, self.origin)
        refuse_infinity(offsets, series, label)
        np.divide(offsets, self.scale, out=out)
        out -= self.centre / self.scale

    def text_parser(self) -> Callable[[str], Any] | None:
        return _PARSERS.get(self.form)

    def decode(self, values: np.ndarray, like: pd.Series) -> Any:
        return self._to_fills(self._to_offsets(values), like)

    def as_analysed(self, values: np.ndarray, like: pd.Series) -> Any:
        cells = self.to_units(values)
        if self.family == "numbers":
            cells = np.round(cells, _ANALYSED_DIGITS - int(np.log10(self.scale)))  # so that a 3 is exactly 3 again
            return cells.astype(np.promote_types(float_precision(like.dtype), np.float32), copy=False)
        if self.family == "durations":
            return cells.astype("m8[ns]")
        times = cells.astype("M8[ns]")
        zone = like.dt.tz if like.dtype.kind == "M" and self.form == "datetime" else None
        return times if zone is None else pd.DatetimeIndex(times, tz="UTC").tz_convert(zone).array

    def describe_error(self, error: float) -> str:
        if self.family == "numbers":
            return f"{error:,.0f}" if 1000 <= error < 1e12 else f"{error:.3g}"
        for unit, seconds in _SECONDS_IN.items():
            if error >= 2 * seconds:
                return f"{error / seconds:.3g} {unit}"
        return f"{error:.3g} seconds"

    def as_operand(self, series: pd.Series) -> pd.Series:
        return plain_operand(series, form_if_empty=self.form)

    def from_formula(self, values: pd.Series, like: pd.Series) -> np.ndarray:
        """Round the values as this column's other fills are, and keep them within its bounds."""
        if values.dtype.kind == "b" and self.family == "numbers":
            values = values.astype(float)
        form = quantities.form_of(values) if values.dtype.kind in "fmM" else None
        if form is None or quantities.FAMILIES[form] != self.family:
            return super().from_formula(values, like)
        if types.is_integer_dtype(like.dtype):
            like = pd.Series([], dtype="Int64")  # a narrower integer type would clip the values
        return self._to_fills(quantities.to_floats(values, form, self.origin), like)

    def solve(
        self, residuals_at: ResidualFunction, start: np.ndarray, like: pd.Series, beyond_range: bool
    ) -> AdjustedFills:
        """Find each row's root by Newton's method."""
        roots = pd.Series(find_roots(residuals_at, start, self.scale))
        kind = self._widened() if beyond_range else self
        return AdjustedFills(np.ones(len(start), dtype=bool), kind.from_formula(roots, like))

    def _widened(self) -> "NumericColumn":
        """Return the kind with each bound moved out by the width of the range, but not across 0 (a heuristic)."""
        width = self.high - self.low
        low = self.low - width
        high = self.high + width
        if self.low >= 0:
            low = max(low, 0)
        if self.high <= 0:
            high = min(high, 0)
        return replace(self, low=low, high=high)

    def _to_offsets(self, values: np.ndarray) -> np.ndarray:
        """Return values of the matrix as distances from the origin, in the column's units."""
        return (values + self.centre / self.scale) * self.scale

    def _to_fills(self, offsets: np.ndarray, like: pd.Series) -> Any:
        """Return distances from the origin as fills for the series `like`."""
        form = quantities.form_of(like) or self.form
        if like.dtype == object and self.form == "float":
            form = "float"  # a batch that happens to hold only whole numbers must not round its fills
        fills = quantities.from_floats(offsets, like, form, self.origin, self.step, self.low, self.high, self.decimals)
        if self.zone is None or not isinstance(fills, pd.DatetimeIndex) or fills.tz is None:
            return fills
        return quantities.midnights_within(fills, self.zone or fills.tz, self.low, self.high)
