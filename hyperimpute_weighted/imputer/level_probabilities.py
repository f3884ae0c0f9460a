"""The probabilities of a category's levels, as a table with the user's labels."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..numerics.matrix import Matrix
from ..table.codec import TableCodec
from ..table.columns.levels import level_codes
from ..table.frames import Labels
from .fit import Fit


def level_probabilities(fit: Fit, codec: TableCodec, table: Matrix, label: Hashable) -> Any:
    """Return rows x levels: a model's probabilities in the holes, and 1 at the level of an observed cell."""
    schema = fit.schema
    place = Labels(schema.labels).one(label, "probabilities")
    if reason := schema.columns[place].unused_reason:
        raise ValueError(f"Column {label!r} is {reason} and has no model, so it has no probabilities.")
    if place in schema.numeric:
        raise ValueError(f"Column {label!r} is no category. Use quantiles, or list it in categorical and refit.")
    column, kind = schema.column_of[place], schema.modelled[place]
    levels = kind.coded_levels

    codes = level_codes(codec.series(place), levels, label)
    is_known = table.observed(column) & (codes >= 0)
    probabilities = np.where(is_known[:, None], codes[:, None] == np.arange(len(levels)), np.nan)
    holes = table.holes[:, column]
    if holes.any():
        predicted = fit.model.probabilities(table, column) if kind.is_nominal else _of_ranks(fit, table, column)
        # No model predicts the rarest of very many levels.
        probabilities[holes] = np.pad(predicted, [(0, 0), (0, len(levels) - predicted.shape[1])])
        probabilities[holes] = probabilities[holes] @ _moves_into_bounds(fit, codec, column)

    order = _shown_order(levels, kind.declared_order)
    return codec.beside_rows(probabilities[:, order], [levels[code] for code in order])


def _of_ranks(fit: Fit, table: Matrix, column: int) -> np.ndarray:
    """Return holes x levels for a column that is modelled as a number: the probability of rounding to each rank."""
    kind, cells = fit.schema.kind_of(column), fit.missing_cells(table)
    distributions = cells.distributions(column, cells.holes(column))
    midpoints = kind.zero() + kind.fill_step() * (np.arange(len(kind.coded_levels) - 1) + 0.5)
    cumulative = np.column_stack([distributions.cdf(midpoint) for midpoint in midpoints])
    return np.diff(cumulative, prepend=0, append=1)


def _moves_into_bounds(fit: Fit, codec: TableCodec, column: int) -> np.ndarray:
    """Return levels x levels, with 1 from each level to the one that it is written as: the nearest within bounds."""
    kind, label = fit.schema.kind_of(column), fit.schema.names[column]
    codes = np.arange(len(kind.coded_levels))
    values = codes if kind.is_nominal else kind.zero() + kind.fill_step() * codes
    written = pd.Series(kind.decode(values, codec.series(fit.schema.place_of[column])))
    return level_codes(written, kind.coded_levels, label)[:, None] == codes


def _shown_order(levels: list[Any], declared_order: list[Any]) -> list[int]:
    """Return the levels' codes in their declared order, or else sorted, as text if they are of mixed types."""
    codes = range(len(levels))
    if declared_order:
        return sorted(codes, key=lambda code: declared_order.index(levels[code]))
    try:
        return sorted(codes, key=levels.__getitem__)
    except TypeError:
        return sorted(codes, key=lambda code: str(levels[code]))
