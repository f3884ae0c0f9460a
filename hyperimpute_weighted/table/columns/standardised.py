"""What numeric and ordinal columns share: the working matrix holds them as z-scores."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from .. import quantities
from .base import ModelledColumn

_NANOSECONDS_PER_SECOND = 1e9

Standardised = TypeVar("Standardised", bound="StandardisedColumn")


@dataclass
class StandardisedColumn(ModelledColumn):
    """A column that is held as z = (x - origin - centre) / scale.

    x is in the column's units: a number as it is, a time or a duration in nanoseconds, or an ordinal level's rank.
    """

    form: str  # how values are written: "float", "integer", "decimal", "datetime", "date", "period" or "duration"
    origin: int  # subtracted in integer arithmetic, so that values beyond 2**53 keep their differences; otherwise 0
    step: int  # between neighbouring fills: in nanoseconds, or in units of a number's last decimal place
    centre: float  # the observed mean of x - origin
    scale: float  # the observed standard deviation, or 1 for a constant column
    low: float  # the least fill, in the column's units; an exact integer where the column's values are
    high: float  # the greatest fill, likewise
    decimals: int | None = None  # the decimal places that a fill is rounded to, whatever its batch; or None
    zone: str | None = None  # a time zone in which every time is a midnight; "" stands for the series' unnamed zone

    @property
    def family(self) -> str:
        return quantities.FAMILIES[self.form]

    @property
    def is_constant(self) -> bool:
        return self.low == self.high

    def without_bounds(self: Standardised, low: bool = True, high: bool = True) -> Standardised:
        return replace(self, low=-np.inf if low else self.low, high=np.inf if high else self.high)

    def limits(self) -> tuple[float, float]:
        return self._standardised(self.low), self._standardised(self.high)

    def fill_step(self) -> float:
        if self.form in ("float", "decimal") and self.decimals is None:
            return 0.0
        if self.zone is not None:
            return quantities.DAY / self.scale
        return self.step * 10.0 ** -(self.decimals or 0) / self.scale

    def zero(self) -> float:
        if self.origin or self.family == "times":
            return np.nan
        return -(self.centre / self.scale)

    def to_units(self, values: np.ndarray) -> np.ndarray:
        return values * self.scale + self.centre + float(self.origin)

    def error_unit(self) -> float:
        return self.scale if self.family == "numbers" else self.scale / _NANOSECONDS_PER_SECOND

    def _standardised(self, value: float) -> float:
        return (value - self.origin) / self.scale - self.centre / self.scale
