"""The probabilities of a category's levels, as a table with the user's labels."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..numerics.matrix import Matrix
from ..table.codec import TableCodec
from ..table.columns.levels import level_codes
from ..table.frames import Labels
from .fit import Fit

_LEAST_MASS = 1e-6  # on the levels that a row allows, for their probabilities to be rescaled. A guard, not tuned


def level_probabilities(fit: Fit, codec: TableCodec, table: Matrix, fills: Matrix | None, label: Hashable) -> Any:
    """Return rows x levels: a model's probabilities in the holes, and 1 at the level of an observed cell.

    Where there are rules or constraints, pass the `fills` too. A hole that the rules leave open has no probabilities.
    """
    schema = fit.schema
    place = Labels(schema.labels).one(label, "probabilities")
    if reason := schema.columns[place].unused_reason:
        raise ValueError(f"Column {label!r} is {reason} and has no model, so it has no probabilities.")
    if place in schema.numeric:
        raise ValueError(f"Column {label!r} is no category. Use quantiles, or list it in categorical and refit.")
    column, kind = schema.column_of[place], schema.modelled[place]
    levels = kind.coded_levels

    probabilities = _certain(codec.series(place), levels, label)
    probabilities[~table.observed(column)] = np.nan
    holes = table.holes[:, column]
    if holes.any():
        predicted = fit.model.probabilities(table, column) if kind.is_nominal else _of_ranks(fit, table, column)
        # No model predicts the rarest of very many levels.
        probabilities[holes] = np.pad(predicted, [(0, 0), (0, len(levels) - predicted.shape[1])])
        probabilities[holes] = probabilities[holes] @ _moves_into_bounds(fit, codec, column)
        if fills is not None:
            filled = codec.rule_frame(codec.filled(fills))
            # A row's distribution is truncated to the levels that its constraints allow, as it is for a draw.
            allowed = probabilities[holes] * _allowed_levels(fit, codec, fills, column)
            mass = allowed.sum(axis=1, keepdims=True)
            at_fills = _certain(filled[place], levels, label)[holes]
            probabilities[holes] = np.divide(allowed, mass, out=at_fills, where=mass > _LEAST_MASS)
            probabilities[filled.holes(place)] = np.nan

    order = _shown_order(levels, kind.declared_order)
    return codec.beside_rows(probabilities[:, order], [levels[code] for code in order])


def _certain(series: pd.Series, levels: list[Any], label: Hashable) -> np.ndarray:
    """Return rows x levels, with 1 at each cell's level. A cell that has none of them gives a row of NaN."""
    codes = level_codes(series, levels, label)[:, None]
    return np.where(codes >= 0, codes == np.arange(len(levels)), np.nan)


def _allowed_levels(fit: Fit, codec: TableCodec, fills: Matrix, column: int) -> np.ndarray | bool:
    """Return holes x levels: whether the constraints allow each, given the observed cells of the row or its group."""
    draw_ranges = codec.draw_ranges()
    if draw_ranges is None or not draw_ranges.binds(column):
        return True
    rows = np.flatnonzero(fills.holes[:, column])
    units = np.arange(len(rows))
    if fills.timeline and column in fit.model.time_invariant_columns():
        _, units = np.unique(fills.timeline.groups[fills.timeline.positions[rows]], return_inverse=True)
    structural_missingness = codec.structural_missingness()
    does_not_apply = (
        structural_missingness(replace(fills, holes=np.zeros_like(fills.holes))) if structural_missingness else {}
    )
    low, high = draw_ranges.ranges(fills, column, rows, units, does_not_apply, has_draws=False)
    numbers = draw_ranges.to_numbers(column, _matrix_values(fit, column))
    tolerance = draw_ranges.tolerance(column)
    return (numbers >= low[units, None] - tolerance) & (numbers <= high[units, None] + tolerance)


def _matrix_values(fit: Fit, column: int) -> np.ndarray:
    """Return the value that stands for each level in the working matrix."""
    kind = fit.schema.kind_of(column)
    codes = np.arange(len(kind.coded_levels))
    return codes if kind.is_nominal else kind.zero() + kind.fill_step() * codes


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
    values = _matrix_values(fit, column)
    written = pd.Series(kind.decode(values, codec.series(fit.schema.place_of[column])))
    return level_codes(written, kind.coded_levels, label)[:, None] == np.arange(len(values))


def _shown_order(levels: list[Any], declared_order: list[Any]) -> list[int]:
    """Return the levels' codes in their declared order, or else sorted, as text if they are of mixed types."""
    codes = range(len(levels))
    if declared_order:
        return sorted(codes, key=lambda code: declared_order.index(levels[code]))
    try:
        return sorted(codes, key=levels.__getitem__)
    except TypeError:
        return sorted(codes, key=lambda code: str(levels[code]))
