"""The kind of an ordered category with enough levels to be modelled as a number: the rank of its level."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ...state import saved
from .checks import read_level_bounds, reversed_bounds_error
from .levels import are_numbers, integer_codes, level_codes, spelled_like
from .operands import plain_operand
from .standardised import StandardisedColumn


@saved("grade", decimals="places", order="grades")
@dataclass
class OrdinalColumn(StandardisedColumn):
    """An ordered category, held as the z-score of its level's rank. Ranks count from 0, as do `low` and `high`."""

    is_ordinal = True

    order: list[Any] = field(default_factory=list)  # all declared levels, from the lowest up

    @classmethod
    def of(cls, series: pd.Series) -> "OrdinalColumn":
        """Learn the kind from a series with an ordered categorical dtype."""
        ranks = series.cat.codes.to_numpy()[series.notna().to_numpy()]
        return cls(
            form="integer",
            origin=0,
            step=1,
            centre=float(ranks.mean()),
            scale=float(ranks.std()),
            low=int(ranks.min()),
            high=int(ranks.max()),
            decimals=0,
            order=series.cat.categories.tolist(),
        )

    @property
    def coded_levels(self) -> list[Any]:
        return self.order

    @property
    def declared_order(self) -> list[Any]:
        return self.order

    def with_bounds(self, pair: Any, label: Any, zone: Any) -> "OrdinalColumn":
        """Read each end as one of the levels or, where all levels are numbers, as any number."""
        if are_numbers(self.order):
            low, high = read_level_bounds(pair, label, self.order)
            inside = [rank for rank, level in enumerate(self.order) if low <= level <= high]
            return replace(self, low=inside[0], high=inside[-1])
        try:
            low_level, high_level = pair
            low_rank = 0 if low_level is None else self.order.index(low_level)
            high_rank = len(self.order) - 1 if high_level is None else self.order.index(high_level)
        except (TypeError, ValueError) as error:
            raise ValueError(f"bounds for {label!r} is {pair!r}. Give (low, high), each one of its grades.") from error
        if low_rank > high_rank:
            raise reversed_bounds_error(pair, label)
        return replace(self, low=low_rank, high=high_rank)

    def fill_values(self) -> np.ndarray:
        ranks = np.arange(max(self.low, 0), min(self.high, len(self.order) - 1) + 1)
        return (ranks - self.centre) / self.scale

    def encode(self, series: pd.Series, label: Any, out: np.ndarray) -> None:
        ranks = level_codes(series, self.order, label)
        out[:] = np.where(ranks < 0, 0, (ranks - self.centre) / self.scale)  # an unknown level says nothing

    def unknown_levels(self, series: pd.Series, label: Any, values: np.ndarray) -> np.ndarray:
        return level_codes(series, self.order, label) < 0

    def text_parser(self) -> Callable[[str], Any] | None:
        """Return None: the column had a categorical dtype at `fit`, and so no objects to recover."""
        return None

    def decode(self, values: np.ndarray, like: pd.Series) -> np.ndarray:
        lowest = max(self.low, 0)
        highest = min(self.high, len(self.order) - 1)
        ranks = np.clip(np.rint(self.to_units(values)), lowest, highest)
        return spelled_like(self.order, like)[ranks.astype(np.intp)]

    def as_analysed(self, values: np.ndarray, like: pd.Series) -> pd.Categorical:
        return self._categorical(np.clip(np.rint(self.to_units(values)), 0, len(self.order) - 1))

    def describe_error(self, error: float) -> str:
        return f"{error:.2g} grades"

    def as_operand(self, series: pd.Series) -> pd.Series:
        """Give the cells the levels and the order that they had at `fit`."""
        cells = self._categorical(level_codes(series, self.order, series.name))
        return plain_operand(pd.Series(cells, index=series.index), form_if_empty=self.form, stored_as=series.dtype)

    def _categorical(self, ranks: np.ndarray) -> pd.Categorical:
        return pd.Categorical.from_codes(integer_codes(ranks), self.order, ordered=True)
