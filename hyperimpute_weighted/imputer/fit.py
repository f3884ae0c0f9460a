"""All that `fit` learns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..chain.fitted import FittedChain, spread_fills
from ..chain.joint_chain import JointChain
from ..chain.joint_stage import JointStage
from ..chain.live_stage import LiveStage
from ..chain.round_robin import run_chain
from ..chain.settings import Settings
from ..chain.visit import Visit
from ..diagnostics.findings import Findings
from ..diagnostics.summary import ColumnSummary, Patterns
from ..inference.donors import Donors, held_out
from ..inference.errors import Check, standby_errors
from ..inference.intervals import ErrorModel
from ..inference.spread import fit_spread
from ..numerics.matrix import Matrix
from ..state import saved
from ..table.schema import Schema
from .choices import Choice
from .schedule import Schedule


@saved("fit")
@dataclass
class Fit:
    """Columns are numbered as in the matrix, except in `left_open`."""

    schema: Schema
    chain: JointChain | FittedChain
    summaries: dict[int, ColumnSummary]
    patterns: Patterns
    left_open: dict[int, float]
    choices: dict[int, Choice]
    trace: dict[str, dict[int, list[Any]]]
    changes: list[float]
    row_weighted: bool
    errors: dict[int, ErrorModel] = field(default_factory=dict)

    def findings(self) -> Findings:
        models = {column: choice.name for column, choice in self.choices.items()}
        return Findings(self.schema, self.summaries, models, self.left_open, self.patterns)

    def weights(self, table: Matrix) -> dict[int, np.ndarray]:
        """Of each column that was incomplete at `fit`, as its last model trained with them. NaN in its holes."""
        weightings = {column: summary.weighting for column, summary in self.summaries.items() if summary.weighting}
        weights = self.chain.weights(table, weightings) if len(table) else {}
        return {column: np.where(table.holes[:, column], np.nan, weights.get(column, 1.0)) for column in self.summaries}

    def intervals(self, table: Matrix, level: float) -> tuple[Matrix, Matrix]:
        """The table with each number's holes at the low ends, and at the high ends. An interval holds its fill."""
        assert isinstance(self.chain, JointChain)
        doubts, limits, ends = self.chain.fill(table), self.chain.limits, {}
        for column in doubts.keys() & self.errors.keys():
            rows, model = np.flatnonzero(table.holes[:, column]), self.errors[column]
            fills = table.values[rows, column]
            reach = model.ends(level, model.scales(table, rows, fills, doubts[column]), doubts[column])
            inward = 0.499 * self.schema.step(column) * np.array([[1], [-1]])  # for a column whose ends are rounded
            ends[column] = rows, np.clip(fills + reach + inward, *limits[column])
        spread_fills(table, self.chain.spreads, limits)
        low, high = table, Matrix(table.values.copy(order="F"), table.holes, table.layout)
        for column, (rows, (least, most)) in ends.items():
            low.values[rows, column] = np.minimum(least, low.values[rows, column])
            high.values[rows, column] = np.maximum(most, high.values[rows, column])
        return low, high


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
    stage = (LiveStage if settings.correction.published else JointStage)(table, row_weights, settings)
    summaries = {column: ColumnSummary.unvisited(groups) for column, groups in stage.groups.items()}
    checks: dict[int, Check] = {}
    donors: dict[int, Donors] = {}

    def record(visit: Visit) -> None:
        """Only what is small is kept, since a visit holds a sample of the whole table."""
        column, task, limits = visit.column, visit.scene.task, settings.limits[visit.column]
        summaries[column], spread = ColumnSummary.of(visit), settings.spread and not task.n_classes
        if task.joint or spread:
            held = held_out(task, visit.learner, visit.model, visit.weights)
            if task.joint:
                checks[column] = Check.of(visit, held, limits)
            if spread:
                donors[column] = Donors.of(task, held, visit.weights.at(1.0), limits, visit.scene.groups.rng(4))
        on_step()

    stopping = run_chain(stage, settings, schedule, record)
    chain, groups = stage.chain(), stage.groups
    maps = {c: fit_spread(groups[c], donors[c], settings.limits[c], settings.spread) for c in donors}
    chain.spreads = {column: found for column, found in maps.items() if found}
    errors = {column: check.model for column, check in checks.items() if check.model}
    if isinstance(stage, JointStage):
        for column, check in checks.items():
            found = check.errors(groups[column], stage.doubts[column], maps.get(column), schema.step(column))
            summaries[column].error, summaries[column].baseline_error = np.multiply(found, schema.unit(column)).tolist()
        errors |= _standby_errors(stage)
    spread_fills(table, chain.spreads, settings.limits)
    for column, summary in summaries.items():
        summary.close(groups[column], stopping.by_column[column], column in schedule.trace.get("failures", ()))
    patterns, kept = Patterns.of(table.holes, list(groups)), (schedule.choices, schedule.trace, stopping.changes)
    fit = Fit(schema, chain, summaries, patterns, left_open, *kept, row_weights is not None, errors)
    return fit, stopping.converged


def _standby_errors(stage: JointStage) -> dict[int, ErrorModel]:
    complete = np.setdiff1d(stage.table.layout.numbers, list(stage.groups))
    errors: dict[int, ErrorModel] = {}
    for owner, fit in enumerate(stage.joints.fits):
        errors |= standby_errors(fit, stage.table, complete[stage.joints.owners[complete] == owner])
    return errors
