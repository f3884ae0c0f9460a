"""The contract of a column kind.

    ColumnKind                  any column of the user's frame
      UnusedColumn              takes no part in the models
      ModelledColumn            has a column in the working matrix
        NominalColumn           held as level codes
        StandardisedColumn      held as z-scores
          NumericColumn         numbers, times or durations
          OrdinalColumn         an ordered category, whose ranks are modelled as numbers

Three arguments recur. `series` holds the column's cells in the user's frame. `label` is its name, for error messages.
`like` is the series that fills will be written into, and so decides their type. A method that returns a kind never
changes the one that it is called on.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from pandas.api import types

from .operands import plain_operand

Kind = TypeVar("Kind", bound="ColumnKind")

# From a column's values in some rows, to a `derived` formula's value less its observed result in those rows.
ResidualFunction = Callable[[np.ndarray], np.ndarray]


class AdjustedFills(NamedTuple):
    """New fills that agree better with the observed result of a `derived` formula."""

    changed: np.ndarray  # a mask of the rows that were solved for
    fills: np.ndarray  # one for each changed row


class ColumnKind(ABC):
    """What `fit` learned about a column. The defaults are those of a column that no model sees."""

    @property
    def unused_reason(self) -> str | None:
        """Why the column takes no part in the models, or None if it does."""
        return None

    @property
    def nominal_levels(self) -> list[Any]:
        """The levels that the codes in the working matrix stand for. Only a nominal column has any."""
        return []

    # Learning, once `learn_column` has chosen a kind.

    def refined(self, series: pd.Series, class_threshold: int, precision: str | None) -> "ColumnKind":
        """Return the kind that suits the column if it is to be filled, and not merely read."""
        return self

    @abstractmethod
    def with_bounds(self, pair: Any, label: Any, zone: Any) -> "ColumnKind":
        """Return the kind whose fills stay within `pair`, the user's (low, high) for a column in this time zone."""

    def without_bounds(self: Kind, low: bool = True, high: bool = True) -> Kind:
        """Return the kind whose fills may pass the observed range, at the chosen ends."""
        return self

    # The rules `where` and `derived`.

    def as_operand(self, series: pd.Series) -> pd.Series:
        """Return the cells in the type and the spelling in which an expression compares them."""
        return plain_operand(series)

    def from_formula(self, values: pd.Series, like: pd.Series) -> np.ndarray:
        """Return a formula's values, which have no holes, as fills for this column."""
        stores_numbers = types.is_numeric_dtype(like.dtype) and not types.is_bool_dtype(like.dtype)
        if values.dtype.kind == "b" and stores_numbers:
            values = values.astype(float)
        if values.dtype.kind != "f":
            return values.to_numpy(dtype=object)
        if types.is_integer_dtype(like.dtype):
            return values.round().to_numpy(dtype=np.int64)
        return values.to_numpy(dtype=float)

    def solve(
        self, residuals_at: ResidualFunction, start: np.ndarray, like: pd.Series, beyond_range: bool
    ) -> AdjustedFills:
        """Move the fills `start`, in the column's units, so as to bring a formula's residuals to zero.

        With `beyond_range` they may leave the observed range. By default no fill moves.
        """
        return AdjustedFills(np.zeros(len(start), dtype=bool), np.empty(0))


class ModelledColumn(ColumnKind):
    """A column of the working matrix. `values` are always its entries there: z-scores or level codes."""

    is_nominal: ClassVar[bool] = False
    is_ordinal: ClassVar[bool] = False
    scale: float  # the length of 1 in the matrix, in the units of `to_units`

    # What the models need to know.

    @property
    @abstractmethod
    def family(self) -> str:
        """What `to_units` gives: "numbers", "times", "durations" or "levels"."""

    @property
    def coded_levels(self) -> list[Any]:
        """A category's levels in the order of their codes, or of their ranks if it is ordinal. A number has none."""
        return self.nominal_levels

    @property
    def declared_order(self) -> list[Any]:
        """An ordered category's levels, from the lowest up. Other columns have none."""
        return []

    @property
    def n_levels(self) -> int:
        """The number of level codes, or 0 for a column that is modelled as a number."""
        return len(self.nominal_levels)

    @property
    @abstractmethod
    def is_constant(self) -> bool:
        """Whether only one value can fill a hole."""

    def limits(self) -> tuple[float, float]:
        """Return the least and the greatest fill, as values of the matrix."""
        return -np.inf, np.inf

    def fill_step(self) -> float:
        """Return the distance in the matrix between neighbouring fills, or 0 if fills are not rounded."""
        return 0.0

    def fill_values(self) -> np.ndarray:
        """Return the value in the matrix of each level that a fill may have. A numeric column has no levels."""
        return np.arange(float(self.n_levels))

    def zero(self) -> float:
        """Return the value in the matrix of the column's 0, or NaN if it has no meaningful one."""
        return np.nan

    # From the user's frame to the matrix.

    @abstractmethod
    def encode(self, series: pd.Series, label: Any, out: np.ndarray) -> None:
        """Write the column's values into `out`, with NaN in the holes."""

    def unknown_levels(self, series: pd.Series, label: Any, values: np.ndarray) -> np.ndarray:
        """Return a mask of the cells whose level `fit` did not know. `values` is the encoded series."""
        return np.zeros(len(series), dtype=bool)

    @abstractmethod
    def text_parser(self) -> Callable[[str], Any] | None:
        """Return the function that recovers a cell from its `str`, or None if cells are best left as text."""

    # From the matrix to the user.

    @abstractmethod
    def decode(self, values: np.ndarray, like: pd.Series) -> Any:
        """Return the values as an array of fills: rounded, within the bounds, and of a type that suits `like`."""

    @abstractmethod
    def to_units(self, values: np.ndarray) -> np.ndarray:
        """Return the values as unrounded floats: numbers, nanoseconds, ranks or level codes."""

    @abstractmethod
    def as_analysed(self, values: np.ndarray, like: pd.Series) -> Any:
        """Return the values as an array that a regression formula treats as it will the imputed column."""

    def error_unit(self) -> float:
        """Return the factor from an error in the matrix to the one that is reported. Times are in seconds."""
        return 1.0

    @abstractmethod
    def describe_error(self, error: float) -> str:
        """Return a reported error in words, such as "3.2 days" or "12.0% wrong"."""
