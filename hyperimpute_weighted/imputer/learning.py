"""From the working matrix to a `Fit`: run Algorithm 1, and gather the errors, the spread and the diagnostics."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..diagnostics.excerpt import Excerpt
from ..diagnostics.summary import ColumnSummary, Patterns
from ..fitting.base import Trainer
from ..fitting.column_fit import ColumnFit
from ..fitting.donors import Donors
from ..fitting.expected_error import HeldOutFills
from ..fitting.held_out import held_out
from ..fitting.panel_imputation import KNOWN_SD
from ..fitting.round_robin import run_chain
from ..fitting.settings import Settings
from ..fitting.spread import fit_spread, spread_fills
from ..fitting.trainers import trainer_for
from ..numerics.matrix import Matrix
from ..numerics.threads import parallel_map
from ..table.schema import Schema
from .fit import Fit
from .schedule import Schedule


def learn(
    schema: Schema,
    table: Matrix,
    unfilled_shares: dict[int, float],
    row_weights: np.ndarray | None,
    settings: Settings,
    schedule: Schedule,
    on_step: Callable[[], object],
) -> tuple[Fit, bool]:
    """Fill the table in place. Return the fit, and whether its sweeps converged."""
    trainer = trainer_for(table, row_weights, settings)
    summaries = {column: ColumnSummary.before_fit(split) for column, split in trainer.splits.items()}
    held_out_fills: dict[int, HeldOutFills] = {}
    donors: dict[int, Donors] = {}

    def record(column_fit: ColumnFit) -> None:
        """Keep only what is small, since a column fit holds a sample of the whole table."""
        column, limits = column_fit.column, settings.limits[column_fit.column]
        task, odds, _, split = column_fit.training_set
        summaries[column] = ColumnSummary.of(column_fit)
        has_errors = task.joint is not None  # where fills pass for data, held-out rows do not stand for missing ones
        is_spread = settings.spread and not task.n_classes
        if has_errors or is_spread:
            held = held_out(task, column_fit.learner, column_fit.model, column_fit.weights)
            task, held = trainer.in_table_units(task, held)
            if has_errors:
                held_out_fills[column] = HeldOutFills.of(task, odds, held, limits)
            if is_spread:
                donors[column] = Donors.of(task, held, column_fit.weights.at(1.0), limits, split.rng(4))
        on_step()

    stopping = run_chain(trainer, settings, schedule, record)
    model = trainer.imputation_model()
    for column in donors:
        if spread_map := fit_spread(trainer.splits[column], donors[column], settings.limits[column], settings.spread):
            model.spreads[column] = spread_map
    fit = Fit(
        schema,
        model,
        summaries,
        Patterns.of(table.holes, list(trainer.splits)),
        unfilled_shares,
        schedule.choices,
        schedule.trace,
        stopping.changes,
        row_weighted=row_weights is not None,
    )
    _record_errors(fit, trainer, held_out_fills)
    spread_fills(table, model.spreads, settings.limits)

    for column, summary in summaries.items():
        candidate_failed = column in schedule.trace.get("failures", ())
        summary.record_fills(trainer.splits[column], stopping.by_column[column], candidate_failed)
    if schema.structure:
        schema.structure.time_invariant = model.time_invariant_columns()
        for column in summaries.keys() & schema.structure.time_invariant:
            summaries[column].findings = ["steady"]
    return fit, stopping.converged


def _record_errors(fit: Fit, trainer: Trainer, held_out_fills: dict[int, HeldOutFills]) -> None:
    """Give the fit its error models, and the summaries their expected errors. The table is filled but not spread."""
    table, inputs, schema = trainer.table, trainer.inputs(), fit.schema
    fit.errors = {column: held.error_model for column, held in held_out_fills.items() if held.error_model}
    fit.errors |= trainer.fallback_errors(np.setdiff1d(table.layout.numbers, list(trainer.splits)))

    def record(column: int) -> None:
        summary, sds = fit.summaries[column], trainer.conditional_sds[column]
        spread = fit.model.spreads.get(column)
        errors = held_out_fills[column].expected_errors(
            trainer.splits[column], inputs, sds, spread, schema.step(column)
        )
        summary.error = float(errors.of_fills * schema.unit(column))
        summary.baseline_error = float(errors.of_constant * schema.unit(column))
        if table.layout.levels[column]:
            summary.error *= float(np.mean(sds > KNOWN_SD))  # a value that its group has observed is never wrong
        else:
            intervals = partial(fit.ends, table, inputs, trainer.conditional_sds, column)
            summary.excerpt = Excerpt.of(table, column, intervals)

    with_holes = [column for column in held_out_fills if column in trainer.conditional_sds]
    parallel_map(record, with_holes, worthwhile=table.timeline is not None)
