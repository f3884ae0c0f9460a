"""All that `fit` learns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..chain.context_chain import NO_DOUBT, ContextChain
from ..chain.context_stage import ContextStage, stage_for
from ..chain.fitted import FittedChain, spread_fills
from ..chain.joint_chain import JointChain, Viewer
from ..chain.joint_stage import JointStage
from ..chain.live_stage import LiveStage
from ..chain.round_robin import run_chain
from ..chain.settings import Settings
from ..chain.visit import Visit
from ..diagnostics.excerpt import Excerpt
from ..diagnostics.findings import Findings
from ..diagnostics.summary import ColumnSummary, DrawSummary, Patterns
from ..inference.donors import Donors, held_out
from ..inference.errors import Check, standby_errors
from ..inference.intervals import ErrorModel
from ..inference.spread import fit_spread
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
    chain: JointChain | ContextChain | FittedChain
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
        survey = self.chain.survey if isinstance(self.chain, ContextChain) else None
        return Findings(self.schema, self.summaries, models, self.left_open, self.patterns, survey, self.draws)

    def weights(self, table: Matrix) -> dict[int, np.ndarray]:
        """Of each column that was incomplete at `fit`, as its last model trained with them. NaN in its holes."""
        weightings = {column: summary.weighting for column, summary in self.summaries.items() if summary.weighting}
        weights = self.chain.weights(table, weightings) if len(table) else {}
        return {column: np.where(table.holes[:, column], np.nan, weights.get(column, 1.0)) for column in self.summaries}

    def intervals(self, table: Matrix, level: float) -> tuple[Matrix, Matrix]:
        """The table with each number's holes at the low ends, and at the high ends. An interval holds its fill."""
        assert not isinstance(self.chain, FittedChain)
        doubts, inputs, ends = self.chain.fill(table), self.chain.inputs(table), {}
        for column in doubts.keys() & self.errors.keys():
            rows = np.flatnonzero(table.holes[:, column])
            ends[column] = rows, self.ends(table, inputs, doubts, column, rows, level=level)
        spread_fills(table, self.chain.spreads, self.chain.limits)
        low, high = table, replace(table, values=table.values.copy(order="F"))
        for column, (rows, (least, most)) in ends.items():
            low.values[rows, column] = np.minimum(least, low.values[rows, column])
            high.values[rows, column] = np.maximum(most, high.values[rows, column])
        return low, high

    def ends(
        self,
        table: Matrix,
        inputs: Viewer,
        doubts: dict[int, np.ndarray],
        column: int,
        rows: np.ndarray,
        level: float = 0.9,
    ) -> np.ndarray:
        """The intervals of some of a column's holes, in a table that is filled but not yet spread."""
        model, fills = self.errors[column], table.values[rows, column]
        own = doubts[column][np.searchsorted(np.flatnonzero(table.holes[:, column]), rows)]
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
    stage = (LiveStage if settings.correction.published else stage_for)(table, row_weights, settings)
    summaries = {column: ColumnSummary.unvisited(groups) for column, groups in stage.groups.items()}
    checks: dict[int, Check] = {}
    donors: dict[int, Donors] = {}

    def record(visit: Visit) -> None:
        """Only what is small is kept, since a visit holds a sample of the whole table."""
        column, task, limits = visit.column, visit.scene.task, settings.limits[visit.column]
        summaries[column], spread = ColumnSummary.of(visit), settings.spread and not task.n_classes
        if task.joint or spread:
            held = held_out(task, visit.learner, visit.model, visit.weights)
            if not isinstance(stage, LiveStage):
                visit, held = stage.restored(visit, held)
                checks[column] = Check.of(visit, held, limits)
            if spread:
                donors[column] = Donors.of(
                    visit.scene.task, held, visit.weights.at(1.0), limits, visit.scene.groups.rng(4)
                )
        on_step()

    stopping = run_chain(stage, settings, schedule, record)
    chain, groups = stage.chain(), stage.groups
    maps = {c: fit_spread(groups[c], donors[c], settings.limits[c], settings.spread) for c in donors}
    chain.spreads = {column: found for column, found in maps.items() if found}
    patterns, kept = Patterns.of(table.holes, list(groups)), (schedule.choices, schedule.trace, stopping.changes)
    fit = Fit(schema, chain, summaries, patterns, left_open, *kept, row_weights is not None)
    if not isinstance(stage, LiveStage):
        _record_errors(fit, stage, checks)
    spread_fills(table, chain.spreads, settings.limits)
    for column, summary in summaries.items():
        summary.close(groups[column], stopping.by_column[column], column in schedule.trace.get("failures", ()))
    if schema.structure and isinstance(chain, ContextChain):
        schema.structure.steady = [column for column, lens in chain.survey.lenses.items() if lens.steady]
        for column in summaries.keys() & schema.structure.steady:
            summaries[column].findings = ["steady"]
    return fit, stopping.converged


def _record_errors(fit: Fit, stage: JointStage | ContextStage, checks: dict[int, Check]) -> None:
    table, inputs, schema = stage.table, stage.inputs(), fit.schema
    fit.errors = {column: check.model for column, check in checks.items() if check.model}
    fit.errors |= _standby_errors(stage, np.setdiff1d(table.layout.numbers, list(stage.groups)))

    def record(column: int) -> None:
        summary, doubts, spread = fit.summaries[column], stage.doubts[column], fit.chain.spreads.get(column)
        found = checks[column].errors(stage.groups[column], inputs, doubts, spread, schema.step(column))
        summary.error, summary.baseline_error = np.multiply(found, schema.unit(column)).tolist()
        if table.layout.levels[column]:
            summary.error *= float(np.mean(doubts > NO_DOUBT))
        else:
            summary.excerpt = Excerpt.of(table, column, partial(fit.ends, table, inputs, stage.doubts, column))

    parallel_map(record, checks, worthwhile=table.timeline is not None)


def _standby_errors(stage: JointStage | ContextStage, complete: np.ndarray) -> dict[int, ErrorModel]:
    errors: dict[int, ErrorModel] = {}
    if isinstance(stage, ContextStage):
        for column in stage.stages.keys() & set(complete.tolist()):  # a view's doubts are not in the table's units
            errors[column] = replace(
                _standby_errors(stage.stages[column], np.array([column]))[column], most_doubt=np.inf
            )
        return errors | (
            _standby_errors(stage.plain, np.setdiff1d(complete, [*errors, *stage.chain().survey.names]))
            if stage.plain
            else {}
        )
    for owner, fit in enumerate(stage.joints.fits):
        errors |= standby_errors(fit, stage.table, complete[stage.joints.owners[complete] == owner])
    return errors
