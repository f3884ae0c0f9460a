"""The steps after the first fit that learn what the numbers are like: their linear relations, scales and spikes."""

from dataclasses import replace

import numpy as np

from ..fitting.distributions.relations import ObservedRelation, find_relations
from ..fitting.distributions.rescaled import fit_rescaled
from ..fitting.expected_error import HeldOutFills
from ..fitting.settings import Settings
from ..models.linear import Ridge
from ..numerics.matrix import Matrix
from .fit import Fit
from .schedule import Schedule

_MIN_OPEN_ROWS = 20  # for an error model of the rows that no relation determines. A heuristic


def refine(
    fit: Fit,
    table: Matrix,
    row_weights: np.ndarray | None,
    settings: Settings,
    schedule: Schedule,
    held_out_fills: dict[int, HeldOutFills],
) -> dict[int, np.ndarray]:
    """Give the fit its relations and its second fit. Return the means or the medians of each column's held-out rows.

    A column that a relation governs gets a new error model, in the fit and in `held_out_fills`.
    """
    fills = {column: held.fills for column, held in held_out_fills.items()}
    schema, all_columns = fit.schema, fit.refined_columns(list(fit.errors))
    columns = [column for column in all_columns if column in fit.choices]  # these have a model of their own
    for column in set(all_columns).difference(columns) if fit.fills_medians else ():
        fills[column] = np.clip(held_out_fills[column].distributions().quantiles(0.5), *settings.limits[column])
    if not columns:
        return fills
    zeros = {schema.column_of[place]: kind.zero() for place, kind in schema.numeric.items()}
    first = {column: held_out_fills[column] for column in columns}
    # A censored column's stand-in meets no relation.
    uncensored = {column: zero for column, zero in zeros.items() if column not in table.ranges}
    fit.relations = find_relations(table, uncensored, row_weights, settings, first)
    is_open = {column: np.isnan(_remainders(fit.relations, table, column, held)) for column, held in first.items()}
    for column, its_open in is_open.items():
        # The residuals of the determined rows are all near 0, and would make the other rows' distributions too narrow.
        if _MIN_OPEN_ROWS <= its_open.sum() < len(its_open):
            related = np.concatenate([relation.columns for relation in fit.relations if relation.governs(column)])
            readable = np.setdiff1d(np.arange(settings.n_columns), related)
            if fit.model.featuriser:  # its error models read featurised rows, whose columns are not the table's
                readable = np.empty(0, dtype=int)
            held = first[column] = held_out_fills[column] = first[column].calibrated_on(table, its_open, readable)
            assert held.error_model is not None
            fit.errors[column] = held.error_model

    if table.timeline:  # the timeline has read the time column as it is
        zeros.pop(table.timeline.column, None)
    # A flexible model's second fit much improves its medians, but hardly its means, which a linear one serves as well.
    learners = {column: schedule.learner(fit.choices[column]) if fit.fills_medians else Ridge() for column in columns}
    settings = replace(settings, has_mixtures=fit.fills_medians)
    fit.rescaled, refined = fit_rescaled(table, row_weights, settings, zeros, learners, first, is_open)

    for column, held in first.items():
        values = held.distributions().quantiles(0.5) if fit.fills_medians else held.fills.copy()
        if column in refined:
            indices, distributions = refined[column]
            values[indices] = distributions.quantiles(0.5) if fit.fills_medians else distributions.means()
        fills[column] = np.clip(values, *settings.limits[column])
    return fills


def with_remainders(
    relations: list[ObservedRelation], table: Matrix, column: int, held: HeldOutFills, fills: np.ndarray
) -> tuple[HeldOutFills, np.ndarray]:
    """Return a column's held-out rows and their fills as the relations leave them.

    The rows that a relation determines are weighted to the share that such rows have among the column's holes.
    """
    governing = [relation for relation in relations if relation.governs(column)]
    holes = np.flatnonzero(table.holes[:, column])
    if not governing or not len(holes):
        return held, fills
    remainders = _remainders(governing, table, column, held)
    is_determined = ~np.isnan(remainders)
    held_share = held.weights @ is_determined
    if is_determined.any() and not is_determined.all():
        share = np.any([relation.determines(table, column, holes) for relation in governing], axis=0).mean()
        factors = np.where(is_determined, share / held_share, (1 - share) / (1 - held_share))
        held = replace(held, weights=held.weights * factors)
    return held, np.where(is_determined, remainders, fills)


def _remainders(relations: list[ObservedRelation], table: Matrix, column: int, held: HeldOutFills) -> np.ndarray:
    """Return the value that a relation gives each held-out row, or NaN if the row lacked one of its cells."""
    remainders = np.full(len(held.rows), np.nan)
    for relation in reversed(relations):
        if relation.governs(column):
            is_determined = relation.determines_held_out(table, column, held)
            remainders[is_determined] = relation.remainders(table, column, held.rows[is_determined])
    return remainders
