"""Algorithm 1 of Shannon, Liu and Reluga: weighted iterative imputation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..models.base import Learner
from ..models.linear import LinearModel
from ..models.standby import standby_models
from ..numerics.matrix import Matrix
from ..numerics.sampling import mean_one, subsample
from .filling import fill, initial_values, start
from .fitted import FittedChain, Step
from .settings import Settings
from .spread import fit_spread
from .stopping import Stopping
from .summary import ColumnSummary, Patterns
from .weigher import Weigher

_STANDBY_ROWS = 10_000


class Selector(Protocol):
    """Decides what the chain visits, and with which model."""

    def visit_order(self, sweep: int, columns: list[int], table: Matrix) -> list[int]: ...

    def learner_for(self, weigher: Weigher) -> Learner: ...

    def out_of_patience(self) -> bool:
        """Asked once after each sweep."""


@dataclass
class Run:
    chain: FittedChain
    summaries: dict[int, ColumnSummary]
    patterns: Patterns
    changes: list[float]
    converged: bool


def fit_chain(
    table: Matrix, row_weights: np.ndarray | None, settings: Settings, selector: Selector, on_step: Callable[[], object]
) -> Run:
    """Fill the table's holes in place."""
    initial = initial_values(table, row_weights, settings.initial_strategy, settings.limits)
    holes = start(table, initial)
    weighers = {column: Weigher(table, column, row_weights, settings) for column in holes}
    visited = [column for column, weigher in weighers.items() if weigher.varies]
    stopping = Stopping(table, holes, settings)

    sweeps: list[list[Step]] = []
    learners: dict[int, Learner] = {}
    while visited and not stopping.stopped:
        sweep, steps = len(sweeps), []
        for column in selector.visit_order(sweep, visited, table):
            weigher = weighers[column]
            weigher.estimate_odds(sweep)
            learner = learners[column] = selector.learner_for(weigher)
            weigher.choose_gamma(sweep, learner)
            if settings.drafts_in(sweep):
                model = learner.draft(weigher.task, weigher.weights(0.0))
            else:
                model = learner.fit_tempered(weigher.task, weigher.weights, weigher.gamma)
            fill(table, column, holes[column], model, settings.limits)
            steps.append(Step(column, model))
            on_step()
        sweeps.append(steps)
        stopping.end_sweep(selector.out_of_patience())

    standby = _standby(table, row_weights, settings, [column for column in range(len(initial)) if column not in holes])
    maps = {c: fit_spread(weighers[c], learner, settings.spread) for c, learner in learners.items() if settings.spread}
    chain = FittedChain(initial, settings.limits, sweeps, standby, {c: found for c, found in maps.items() if found})
    chain.spread(table, holes)
    summaries = {column: weigher.summary(stopping.by_column[column]) for column, weigher in weighers.items()}
    return Run(
        chain, summaries, Patterns.of(table.holes, list(holes)), stopping.changes, stopping.converged or not visited
    )


def _standby(
    table: Matrix, row_weights: np.ndarray | None, settings: Settings, complete: list[int]
) -> dict[int, LinearModel]:
    rows = np.arange(len(table)) if row_weights is None else np.flatnonzero(row_weights)
    rows = subsample(rows, _STANDBY_ROWS, np.random.default_rng(settings.seed))
    weights = np.ones(len(rows)) if row_weights is None else mean_one(row_weights[rows])
    return standby_models(table.take(rows), weights, complete, settings.predictors)
