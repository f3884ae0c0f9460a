"""The paper's stage: each column is learned from the other columns as they are filled so far."""

import numpy as np

from ..models.base import Task
from ..models.standby import standby_models
from ..numerics.matrix import Matrix
from ..weights.groups import Groups
from ..weights.odds import Odds, estimate_odds
from .filling import fill, initial_values, start
from .fitted import FittedChain, Step
from .settings import Settings
from .visit import Scene, Visit


class LiveStage:
    side_by_side = False

    def __init__(self, table: Matrix, row_weights: np.ndarray | None, settings: Settings) -> None:
        self.table, self._row_weights, self._settings = table, row_weights, settings
        self._initial = initial_values(table, row_weights, settings.initial_strategy, settings.limits)
        self._holes = start(table, self._initial)
        self.groups = {column: live_groups(table, column, row_weights, settings) for column in self._holes}
        self._odds = {column: Odds(groups, settings.correction) for column, groups in self.groups.items()}
        self._sweeps: list[list[Step]] = [[]]

    def scene(self, column: int, sweep: int) -> Scene:
        groups, tuned = self.groups[column], self._settings.tuned_sweeps
        if self._settings.tunes_in(sweep):
            odds = estimate_odds(self._odds[column])
            self._odds[column] = odds.frozen() if tuned and sweep == tuned[-1] else odds
        odds = self._odds[column]
        return Scene(Task(self.table, column, groups.predictors, groups.seed), odds, odds, groups)

    def keep(self, visit: Visit) -> None:
        fill(self.table, visit.column, self._holes[visit.column], visit.model, self._settings.limits)
        self._sweeps[-1].append(Step(visit.column, visit.model))

    def end_sweep(self) -> None:
        self._sweeps.append([])

    def chain(self) -> FittedChain:
        settings = self._settings
        standby = standby_models(self.table, self._row_weights, settings.predictors, settings.seed)
        last_weighed = settings.tuned_sweeps[-1] if settings.tuned_sweeps else None
        return FittedChain(self._initial, settings.limits, self._sweeps[:-1], standby, last_weighed=last_weighed)


def live_groups(table: Matrix, column: int, row_weights: np.ndarray | None, settings: Settings) -> Groups:
    seed = int(np.random.SeedSequence([settings.seed, column]).generate_state(1)[0] >> 1)
    return Groups(table, column, settings.predictors_of(column), seed, row_weights)
