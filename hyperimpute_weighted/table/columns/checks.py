"""The checks of a column's cells and of its `bounds` that several kinds share."""

from typing import Any

import numpy as np
import pandas as pd

from .. import quantities


def refuse_infinity(floats: np.ndarray, series: pd.Series, label: Any) -> None:
    """Raise an error that names the first row in which `floats`, the series' values, is infinite."""
    infinite = np.isinf(floats)
    if infinite.any():
        row = series.index[[infinite.argmax()]].tolist()[0]
        raise ValueError(
            f"Column {label!r} holds an infinite value in row {row!r}. "
            "Replace it with a number, or with NaN to have it imputed."
        )


def unhashable_cells_error(label: Any) -> ValueError:
    return ValueError(f"Column {label!r} holds lists or the like. Convert them to strings.")


def read_bounds(pair: Any, label: Any, form: str, zone: Any = None) -> tuple[float, float]:
    """Return the user's (low, high) in the units of a column of this form. An end that is None is infinite."""
    try:
        given_low, given_high = pair
        low = -np.inf if given_low is None else quantities.to_column_units(given_low, form, zone)
        high = np.inf if given_high is None else quantities.to_column_units(given_high, form, zone)
    except (TypeError, ValueError) as error:
        raise ValueError(f"bounds for {label!r} is {pair!r}. Give (low, high) in the column's own type.") from error
    if not low <= high or low == np.inf or high == -np.inf:
        raise reversed_bounds_error(pair, label)
    return low, high


def read_level_bounds(pair: Any, label: Any, levels: list[Any]) -> tuple[float, float]:
    """Return the user's (low, high) for a category whose levels are numbers. It must hold at least one of them."""
    low, high = read_bounds(pair, label, "float")
    if not any(low <= level <= high for level in levels):
        raise ValueError(f"bounds for {label!r} is {pair!r}, which holds none of its values. Widen the bounds.")
    return low, high


def reversed_bounds_error(pair: Any, label: Any) -> ValueError:
    return ValueError(f"bounds for {label!r} is {pair!r}. Give (low, high) with low at most high.")
