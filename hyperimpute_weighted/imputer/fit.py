"""All that `fit` learns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..diagnostics.excerpt import Excerpt
from ..diagnostics.findings import Findings
from ..diagnostics.summary import ColumnSummary, DrawSummary, Patterns
from ..fitting.column_fit import ColumnFit
from ..fitting.donors import Donors
from ..fitting.error_model import ErrorModel
from ..fitting.expected_error import HeldOutFills, fallback_errors
from ..fitting.held_out import held_out
from ..fitting.joint_imputation import JointImputationModel, ModelInputs
from ..fitting.joint_trainer import JointTrainer
from ..fitting.panel_imputation import NO_DOUBT, PanelImputationModel
from ..fitting.panel_trainer import PanelTrainer, trainer_for
from ..fitting.published_imputation import PublishedImputationModel, spread_fills
from ..fitting.published_trainer import PublishedTrainer
from ..fitting.round_robin import run_chain
from ..fitting.settings import Settings
from ..fitting.spread import fit_spread
from ..numerics.matrix import Matrix
from ..numerics.threads import parallel_map
from ..state import saved
from ..table.schema import Schema
from .choices import Choice
from .schedule import Schedule


@saved("fit")
@dataclass
class Fit:
    """Columns are numbered as in the matrix, except in `left_open`."""

    schema: Schema
    chain: JointImputationModel | PanelImputationModel | PublishedImputationModel
    summaries: dict[int, ColumnSummary]
    patterns: Patterns
    left_open: dict[int, float]
    choices: dict[int, Choice]
    trace: dict[str, dict[int, list[Any]]]
    changes: list[float]
    row_weighted: bool
    errors: dict[int, ErrorModel] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.draws: dict[int, DrawSummary] = {}  # no field, so it is not saved

    def findings(self) -> Findings:
        models = {column: choice.name for column, choice in self.choices.items()}
        featuriser = self.chain.featuriser if isinstance(self.chain, PanelImputationModel) else None
        return Findings(self.schema, self.summaries, models, self.left_open, self.patterns, featuriser, self.draws)

    def weights(self, table: Matrix) -> dict[int, np.ndarray]:
        """Of each column that was incomplete at `fit`, as its last model trained with them. NaN in its holes."""
        weightings = {column: summary.weighting for column, summary in self.summaries.items() if summary.weighting}
        weights = self.chain.weights(table, weightings) if len(table) else {}
        return {column: np.where(table.holes[:, column], np.nan, weights.get(column, 1.0)) for column in self.summaries}

    def intervals(self, table: Matrix, level: float) -> tuple[Matrix, Matrix]:
        """The table with each number's holes at the low ends, and at the high ends. An interval holds its fill."""
        assert not isinstance(self.chain, PublishedImputationModel)
        conditional_sds, inputs, ends = self.chain.fill(table), self.chain.inputs(table), {}
        for column in conditional_sds.keys() & self.errors.keys():
            rows = np.flatnonzero(table.holes[:, column])
            ends[column] = rows, self.ends(table, inputs, conditional_sds, column, rows, level=level)
        spread_fills(table, self.chain.spreads, self.chain.limits)
        low, high = table, replace(table, values=table.values.copy(order="F"))
        for column, (rows, (least, most)) in ends.items():
            low.values[rows, column] = np.minimum(least, low.values[rows, column])
            high.values[rows, column] = np.maximum(most, high.values[rows, column])
        return low, high

    def ends(
        self,
        table: Matrix,
        inputs: ModelInputs,
        conditional_sds: dict[int, np.ndarray],
        column: int,
        rows: np.ndarray,
        level: float = 0.9,
    ) -> np.ndarray:
        """The intervals of some of a column's holes, in a table that is filled but not yet spread."""
        model, fills = self.errors[column], table.values[rows, column]
        own = conditional_sds[column][np.searchsorted(np.flatnonzero(table.holes[:, column]), rows)]
        reach = model.ends(level, model.scales(inputs(column, rows), fills, own), own)
        inward = 0.499 * self.schema.step(column) * np.array([[1], [-1]])  # for a column whose ends are rounded
        return np.clip(fills + reach + inward, *table.limits(column, rows, self.chain.limits[column]))


def learn(
    schema: Schema,
    table: Matrix,
    left_open: dict[int, float],
    row_weights: np.ndarray | None,
    settings: Settings,
    schedule: Schedule,
    on_step: Callable[[], object],
) -> tuple[Fit, bool]:
    """Fill the table in place. Also returns whether the chain converged."""
    trainer = (PublishedTrainer if settings.weighting_settings.published else trainer_for)(table, row_weights, settings)
    summaries = {column: ColumnSummary.unvisited(split) for column, split in trainer.splits.items()}
    checks: dict[int, HeldOutFills] = {}
    donors: dict[int, Donors] = {}

    def record(visit: ColumnFit) -> None:
        """Only what is small is kept, since a visit holds a sample of the whole table."""
        column, task, limits = visit.column, visit.training_set.task, settings.limits[visit.column]
        summaries[column], spread = ColumnSummary.of(visit), settings.spread and not task.n_classes
        if task.joint or spread:
            held = held_out(task, visit.learner, visit.model, visit.weights)
            if not isinstance(trainer, PublishedTrainer):
                visit, held = trainer.restored(visit, held)
                checks[column] = HeldOutFills.of(visit, held, limits)
            if spread:
                donors[column] = Donors.of(
                    visit.training_set.task, held, visit.weights.at(1.0), limits, visit.training_set.split.rng(4)
                )
        on_step()

    stopping = run_chain(trainer, settings, schedule, record)
    chain, split = trainer.chain(), trainer.splits
    maps = {c: fit_spread(split[c], donors[c], settings.limits[c], settings.spread) for c in donors}
    chain.spreads = {column: found for column, found in maps.items() if found}
    patterns, kept = Patterns.of(table.holes, list(split)), (schedule.choices, schedule.trace, stopping.changes)
    fit = Fit(schema, chain, summaries, patterns, left_open, *kept, row_weights is not None)
    if not isinstance(trainer, PublishedTrainer):
        _record_errors(fit, trainer, checks)
    spread_fills(table, chain.spreads, settings.limits)
    for column, summary in summaries.items():
        summary.close(split[column], stopping.by_column[column], column in schedule.trace.get("failures", ()))
    if schema.structure and isinstance(chain, PanelImputationModel):
        schema.structure.time_invariant = [
            column
            for column, column_featuriser in chain.featuriser.featurisers.items()
            if column_featuriser.time_invariant
        ]
        for column in summaries.keys() & schema.structure.time_invariant:
            summaries[column].findings = ["steady"]
    return fit, stopping.converged


def _record_errors(fit: Fit, trainer: JointTrainer | PanelTrainer, checks: dict[int, HeldOutFills]) -> None:
    table, inputs, schema = trainer.table, trainer.inputs(), fit.schema
    fit.errors = {column: check.model for column, check in checks.items() if check.model}
    fit.errors |= _standby_errors(trainer, np.setdiff1d(table.layout.numbers, list(trainer.splits)))

    def record(column: int) -> None:
        summary, conditional_sds, spread = (
            fit.summaries[column],
            trainer.conditional_sds[column],
            fit.chain.spreads.get(column),
        )
        found = checks[column].errors(trainer.splits[column], inputs, conditional_sds, spread, schema.step(column))
        summary.error, summary.baseline_error = np.multiply(found, schema.unit(column)).tolist()
        if table.layout.levels[column]:
            summary.error *= float(np.mean(conditional_sds > NO_DOUBT))
        else:
            summary.excerpt = Excerpt.of(
                table, column, partial(fit.ends, table, inputs, trainer.conditional_sds, column)
            )

    parallel_map(record, checks, worthwhile=table.timeline is not None)


def _standby_errors(trainer: JointTrainer | PanelTrainer, complete: np.ndarray) -> dict[int, ErrorModel]:
    errors: dict[int, ErrorModel] = {}
    if isinstance(trainer, PanelTrainer):
        for column in trainer.trainers.keys() & set(complete.tolist()):  # a view's doubts are not in the table's units
            errors[column] = replace(
                _standby_errors(trainer.trainers[column], np.array([column]))[column], most_doubt=np.inf
            )
        return errors | (
            _standby_errors(trainer.plain, np.setdiff1d(complete, [*errors, *trainer.chain().featuriser.identifiers]))
            if trainer.plain
            else {}
        )
    for owner, fit in enumerate(trainer.joints.fits):
        errors |= fallback_errors(fit, trainer.table, complete[trainer.joints.owners[complete] == owner])
    return errors
