"""The kind of a category whose levels the models treat as unordered."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ...state import saved
from .. import quantities
from .base import AdjustedFills, ColumnKind, ModelledColumn, ResidualFunction
from .checks import read_level_bounds, refuse_infinity
from .levels import are_numbers, integer_codes, level_codes, object_array, spelled_like
from .operands import float_precision, plain_operand
from .ordinal import OrdinalColumn
from .unused import UnusedColumn

_MIN_ORDINAL_LEVELS = 3  # the order of two levels tells a model nothing

# A heuristic: even a short column of strings is free text if over this share of its cells occur once.
_TEXT_SINGLETON_SHARE = 0.8
_TEXT_MIN_CELLS = 5


@saved("category")
@dataclass
class NominalColumn(ModelledColumn):
    """A category, held as the index of its level in `levels`, or as -1 for a level that `fit` did not see."""

    is_nominal = True
    scale = 1.0

    levels: list[Any]  # the observed ones, from the most frequent down
    low: float = -np.inf  # the least fill, where the levels are numbers
    high: float = np.inf  # the greatest fill, likewise
    order: list[Any] = field(default_factory=list)  # an ordered category's levels. Only expressions use their order

    @property
    def nominal_levels(self) -> list[Any]:
        return self.levels

    @property
    def declared_order(self) -> list[Any]:
        return self.order

    @property
    def family(self) -> str:
        return "levels"

    @property
    def is_constant(self) -> bool:
        return len(self.levels) == 1

    def refined(self, series: pd.Series, class_threshold: int, precision: str | None) -> ColumnKind:
        """Take an ordered category with many levels for ordinal, and strings that hardly repeat for free text."""
        if not isinstance(series.dtype, pd.CategoricalDtype):
            return UnusedColumn("text") if self._is_free_text(series) else self
        if series.dtype.ordered and len(self.levels) >= max(class_threshold, _MIN_ORDINAL_LEVELS):
            return OrdinalColumn.of(series)
        return self

    def with_bounds(self, pair: Any, label: Any, zone: Any) -> "NominalColumn":
        if not are_numbers(self.levels):
            raise ValueError(f"bounds names {label!r}, a category that has no order. Take it out of bounds.")
        low, high = read_level_bounds(pair, label, self.levels)
        return replace(self, low=low, high=high)

    def encode(self, series: pd.Series, label: Any, out: np.ndarray) -> None:
        if pd.api.types.is_float_dtype(series.dtype):
            refuse_infinity(quantities.to_floats(series, "float"), series, label)
        out[:] = level_codes(series, self.levels, label)

    def unknown_levels(self, series: pd.Series, label: Any, values: np.ndarray) -> np.ndarray:
        return values < 0

    def text_parser(self) -> Callable[[str], Any] | None:
        if all(isinstance(level, str) for level in self.levels):
            return None
        by_text = {"True": True, "False": False} if isinstance(self.levels[0], bool) else {}
        by_text |= {str(level): level for level in self.levels}
        return lambda text: by_text.get(text, text)

    def decode(self, values: np.ndarray, like: pd.Series) -> np.ndarray:
        """Replace a level outside the bounds with the nearest one inside them."""
        levels = self.levels
        if (self.low, self.high) != (-np.inf, np.inf):
            allowed = [level for level in levels if self.low <= level <= self.high]
            levels = [min(max(level, min(allowed)), max(allowed)) for level in levels]
        return spelled_like(levels, like)[values.astype(np.intp)]

    def to_units(self, values: np.ndarray) -> np.ndarray:
        return values

    def as_analysed(self, values: np.ndarray, like: pd.Series) -> Any:
        """Return categories, truth values, numbers or objects, as the user's column holds them."""
        codes = integer_codes(values)
        if isinstance(like.dtype, pd.CategoricalDtype):
            cells = pd.Categorical.from_codes(codes, pd.Index(self.levels, dtype=object))
            declared = like.cat.categories.tolist()
            if not set(self.levels) <= set(declared):
                return cells
            return cells.set_categories(pd.Index(declared, dtype=object), ordered=like.cat.ordered)
        # In each list, the code -1 picks the missing value.
        if all(isinstance(level, bool) for level in self.levels):
            return pd.array([*self.levels, None], dtype="boolean")[codes]
        if not are_numbers(self.levels):
            return object_array([*self.levels, None])[codes]
        if pd.api.types.is_integer_dtype(like.dtype) and (codes >= 0).all():
            return np.array(self.levels)[codes]
        return np.array([*self.levels, np.nan], dtype=float_precision(like.dtype))[codes]

    def describe_error(self, error: float) -> str:
        return f"{error:.1%} wrong"

    def as_operand(self, series: pd.Series) -> pd.Series:
        """Spell the levels as at `fit`, and give them the order that they had then, if any."""
        codes = integer_codes(level_codes(series, self.levels, series.name))
        known = codes >= 0
        cells = series.to_numpy(dtype=object, copy=True, na_value=None)
        cells[known] = object_array(self.levels)[codes[known]]
        respelled = pd.Series(cells, index=series.index, dtype=object)
        if self.order:
            ordered = pd.CategoricalDtype(self.order, ordered=True)
            respelled = respelled.where(respelled.isin(self.order), None).astype(ordered)
        return plain_operand(respelled, stored_as=series.dtype)

    def solve(
        self, residuals_at: ResidualFunction, start: np.ndarray, like: pd.Series, beyond_range: bool
    ) -> AdjustedFills:
        """Try every level within the bounds, and take the best where it beats the present fill."""
        codes = np.flatnonzero([self.low <= level <= self.high for level in self.levels])
        residuals = [residuals_at(np.full(len(start), float(self.levels[code]))) for code in codes]
        sizes = np.nan_to_num(np.abs(residuals), nan=np.inf)  # levels x rows
        better = sizes.min(axis=0) < np.abs(residuals_at(start))
        best_codes = codes[sizes.argmin(axis=0)]
        return AdjustedFills(better, self.decode(best_codes[better], like))

    def _is_free_text(self, series: pd.Series) -> bool:
        n_observed = series.count()
        threshold = _TEXT_SINGLETON_SHARE * n_observed
        if n_observed < _TEXT_MIN_CELLS or len(self.levels) <= threshold or not isinstance(self.levels[0], str):
            return False
        return bool((series.value_counts() == 1).sum() > threshold)
