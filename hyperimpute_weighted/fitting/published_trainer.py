"""The paper's stage: each column is learned from the other columns as they are filled so far."""

import numpy as np

from ..models.base import Task
from ..models.fallback import fallback_models
from ..numerics.matrix import Matrix
from ..weights.odds import Odds, estimate_odds
from ..weights.split import MissingnessSplit
from .column_fit import ColumnFit, TrainingSet
from .filling import fill, initial_values, start
from .published_imputation import ColumnStep, PublishedImputationModel
from .settings import Settings


class PublishedTrainer:
    side_by_side = False

    def __init__(self, table: Matrix, row_weights: np.ndarray | None, settings: Settings) -> None:
        self.table, self._row_weights, self._settings = table, row_weights, settings
        self._initial = initial_values(table, row_weights, settings.initial_strategy, settings.limits)
        self._holes = start(table, self._initial)
        self.splits = {column: published_split(table, column, row_weights, settings) for column in self._holes}
        self._odds = {column: Odds(split, settings.weighting_settings) for column, split in self.splits.items()}
        self._sweeps: list[list[ColumnStep]] = [[]]

    def training_set(self, column: int, sweep: int) -> TrainingSet:
        split, tuned = self.splits[column], self._settings.tuned_sweeps
        if self._settings.tunes_in(sweep):
            odds = estimate_odds(self._odds[column])
            self._odds[column] = odds.frozen() if tuned and sweep == tuned[-1] else odds
        odds = self._odds[column]
        return TrainingSet(Task(self.table, column, split.predictors, split.seed), odds, odds, split)

    def keep(self, visit: ColumnFit) -> None:
        fill(self.table, visit.column, self._holes[visit.column], visit.model, self._settings.limits)
        self._sweeps[-1].append(ColumnStep(visit.column, visit.model))

    def end_sweep(self) -> None:
        self._sweeps.append([])

    def chain(self) -> PublishedImputationModel:
        settings = self._settings
        standby = fallback_models(self.table, self._row_weights, settings.predictors, settings.seed)
        last_weighed = settings.tuned_sweeps[-1] if settings.tuned_sweeps else None
        return PublishedImputationModel(
            self._initial, settings.limits, self._sweeps[:-1], standby, last_weighed=last_weighed
        )


def published_split(table: Matrix, column: int, row_weights: np.ndarray | None, settings: Settings) -> MissingnessSplit:
    seed = int(np.random.SeedSequence([settings.seed, column]).generate_state(1)[0] >> 1)
    return MissingnessSplit(table, column, settings.predictors_of(column), seed, row_weights)
