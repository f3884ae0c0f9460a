"""From the working matrix to a `Fit`: run Algorithm 1, and gather the errors, the spread and the diagnostics."""

from functools import partial

import numpy as np

from ..diagnostics.excerpt import Excerpt
from ..diagnostics.held_out_sample import record_held_out
from ..diagnostics.summary import ColumnSummary, Patterns
from ..fitting.base import Trainer
from ..fitting.clipping_error import clipping_variance
from ..fitting.column_fit import ColumnFit
from ..fitting.donors import Donors
from ..fitting.expected_error import HeldOutFills
from ..fitting.held_out import held_out
from ..fitting.round_robin import run_chain
from ..fitting.settings import Settings
from ..fitting.spread import PLAUSIBLE_LEVEL, SpreadMap, fit_spread
from ..fitting.trainers import trainer_for
from ..numerics.matrix import Matrix
from ..numerics.threads import parallel_map
from ..sampling.realistic.training import HeldOutCells
from ..table.schema import Schema
from ..weights.split import MissingnessSplit
from .fit import Fit
from .missing_cells import MissingCells
from .refinement import refine, with_remainders
from .schedule import Schedule


def learn(
    schema: Schema,
    table: Matrix,
    columns: list[int],
    unfilled_shares: dict[int, float],
    row_weights: np.ndarray | None,
    settings: Settings,
    schedule: Schedule,
    held_out_cells: dict[int, HeldOutCells] | None = None,
) -> tuple[Fit, bool]:
    """Learn these columns, and fill the table in place. Return the fit, and whether its sweeps converged."""
    trainer = trainer_for(table, row_weights, settings, columns)
    summaries = {column: ColumnSummary.before_fit(split) for column, split in trainer.splits.items()}
    held_out_fills = trainer.shared_fills()
    donors: dict[int, Donors] = {}
    for column, shared in held_out_fills.items():
        summaries[column].findings.append("shared")
        if settings.spread and shared.error_model:
            donors[column] = _donors_of(shared, shared.fills, trainer.splits[column])

    def record(column_fit: ColumnFit) -> None:
        """Keep only what is small, since a column fit holds a sample of the whole table."""
        column, limits = column_fit.column, settings.limits[column_fit.column]
        task, odds, _, split = column_fit.training_set
        summaries[column] = ColumnSummary.of(column_fit)
        has_errors = task.joint is not None  # where fills pass for data, held-out rows do not stand for missing ones
        is_spread = settings.spread and not task.n_classes
        if has_errors or is_spread:
            held = held_out(task, column_fit.learner, column_fit.model, column_fit.weights)
            table_rows = trainer.table_rows(task)
            task, held = trainer.in_table_units(task, held)
            if has_errors:
                held_out_fills[column] = HeldOutFills.of(task, table_rows, odds, held, limits)
            if held_out_cells is not None:
                held_out_cells[column] = HeldOutCells.of(task, held, trainer)
            if is_spread:
                donors[column] = Donors.of(task, held, column_fit.weights.at(1.0), limits, split.rng(4))

    stopping = run_chain(trainer, settings, schedule, record)
    model = trainer.imputation_model()
    fit = Fit(
        schema,
        model,
        summaries,
        Patterns.of(table, table.incomplete_columns()),
        unfilled_shares,
        schedule.choices,
        schedule.trace,
        stopping.changes,
        row_weighted=row_weights is not None,
        fills_medians=settings.fills_medians,
    )
    fit.errors = {column: held.error_model for column, held in held_out_fills.items() if held.error_model}
    final_fills = refine(fit, table, row_weights, settings, schedule, held_out_fills)
    fit.errors |= trainer.fallback_errors(np.setdiff1d(table.layout.numbers, list(trainer.splits)))
    cells = MissingCells(
        table, model, trainer.inputs(), trainer.conditional_sds, fit.errors, fit.rescaled, fit.relations
    )
    for column in donors:
        split, held = trainer.splits[column], held_out_fills.get(column)
        if spread_map := _spread_map(fit, cells, split, donors[column], held, final_fills, settings):
            model.spreads[column] = spread_map
            if held:
                final_fills[column] = spread_map(final_fills[column])
    for column, held in held_out_fills.items():
        held_out_fills[column], final_fills[column] = with_remainders(
            fit.relations, table, column, held, final_fills[column]
        )
    _finish_with_errors(fit, trainer, cells, held_out_fills, final_fills)

    for column in summaries.keys() - set(table.incomplete_columns()):  # there are no fills to describe
        del summaries[column]
    for column, summary in summaries.items():
        candidate_failed = column in schedule.trace.get("failures", ())
        summary.record_fills(trainer.splits[column], stopping.by_column[column], candidate_failed)
    if schema.structure:
        schema.structure.time_invariant = model.time_invariant_columns()
        for column in summaries.keys() & schema.structure.time_invariant:
            summaries[column].findings = ["steady"]
    return fit, stopping.converged


def _spread_map(
    fit: Fit,
    cells: MissingCells,
    split: MissingnessSplit,
    donors: Donors,
    held: HeldOutFills | None,
    held_out_means: dict[int, np.ndarray],
    settings: Settings,
) -> SpreadMap | None:
    """Return a column's map for `spread`. The `donors` have the first fit's predictions, which may not be the means."""
    column, plausible = split.column, None
    if fit.rescaled and column in fit.rescaled.hurdles and held:
        donors = _donors_of(held, held_out_means[column], split)
        if fit.rescaled.marginals[column].is_far_from_normal:
            plausible = partial(cells.ends, column, 0, level=PLAUSIBLE_LEVEL)
    return fit_spread(split, cells.means(column), donors, settings.limits[column], settings.spread, plausible)


def _donors_of(held: HeldOutFills, means: np.ndarray, split: MissingnessSplit) -> Donors:
    return Donors(means, held.truth, held.weights, np.ones(len(held.rows))).sorted(split.rng(4))


def _finish_with_errors(
    fit: Fit,
    trainer: Trainer,
    cells: MissingCells,
    held_out_fills: dict[int, HeldOutFills],
    final_fills: dict[int, np.ndarray],
) -> None:
    """Give the summaries their expected errors and excerpts, and turn the table's predictions into final fills.

    `final_fills` are those that the held-out rows would have got.
    """
    table, inputs, schema = trainer.table, trainer.inputs(), fit.schema

    def record(column: int) -> None:
        summary, sds = fit.summaries[column], trainer.conditional_sds[column]
        held, step, clipping = held_out_fills[column], schema.step(column), 0.0
        if numeric := schema.numeric.get(schema.place_of[column]):
            limits = fit.model.limits[column]
            clipping = clipping_variance(trainer, column, held, cells.means(column), limits, numeric.zero())
        errors = held.expected_errors(trainer.splits[column], inputs, sds, final_fills[column], step, clipping)
        in_units = (float(error * schema.unit(column)) for error in errors)
        summary.error, summary.baseline_error, summary.mae, summary.baseline_mae = in_units
        if table.layout.levels[column]:
            summary.error = trainer.error_rate(column, summary.error)
            return
        summary.excerpt = Excerpt.of(table, column, partial(cells.ends, column, step))

    with_holes = [column for column in held_out_fills if column in trainer.conditional_sds]
    parallel_map(record, with_holes, worthwhile=table.timeline is not None, share=0.5)
    fit.finish(cells)
    record_held_out(schema, fit.summaries, held_out_fills, final_fills)
