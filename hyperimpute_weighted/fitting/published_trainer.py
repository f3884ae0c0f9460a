"""The trainer of the paper's algorithm: each column is learned from the other columns as they are filled so far."""

import numpy as np

from ..models.base import Task
from ..models.fallback import fallback_models
from ..numerics.matrix import Matrix
from ..weights.odds import Odds, estimate_odds
from ..weights.split import MissingnessSplit
from .base import Trainer
from .column_fit import ColumnFit, TrainingSet
from .filling import initial_values, put_initial
from .published_imputation import ColumnStep, PublishedImputationModel
from .settings import Settings


class PublishedTrainer(Trainer):
    """Fills each column as soon as it is fitted, so that the next column's model sees those fills."""

    side_by_side = False

    def __init__(self, table: Matrix, row_weights: np.ndarray | None, settings: Settings, columns: list[int]) -> None:
        self.table = table
        self._row_weights, self._settings = row_weights, settings
        self._initial = initial_values(table, row_weights, settings.initial_strategy, settings.limits)
        self._holes = put_initial(table, self._initial)
        self.splits = {column: published_split(table, column, row_weights, settings) for column in columns}
        self.conditional_sds = {}
        self._odds = {column: Odds(split, settings.weighting_settings) for column, split in self.splits.items()}
        self._sweeps: list[list[ColumnStep]] = []
        self._steps: list[ColumnStep] = []  # of the sweep that is under way
        self._last_tuned_sweep = settings.tuned_sweeps[-1] if settings.tuned_sweeps else None

    def training_set(self, column: int, sweep: int) -> TrainingSet:
        if self._settings.tunes_in(sweep):
            odds = estimate_odds(self._odds[column])
            self._odds[column] = odds.frozen() if sweep == self._last_tuned_sweep else odds
        split, odds = self.splits[column], self._odds[column]
        return TrainingSet(Task(self.table, column, split.predictors, split.seed), odds, odds, split)

    def keep(self, fit: ColumnFit) -> None:
        step = ColumnStep(fit.column, fit.model)
        if fit.column in self._holes:
            step.fill(self.table, self._holes[fit.column], self._settings.limits)
        self._steps.append(step)

    def end_sweep(self) -> None:
        self._sweeps.append(self._steps)
        self._steps = []

    def imputation_model(self) -> PublishedImputationModel:
        settings = self._settings
        complete = [column for column in range(settings.n_columns) if column not in self.splits]
        fallback = fallback_models(self.table, complete, self._row_weights, settings.predictors, settings.seed)
        return PublishedImputationModel(
            self._initial, settings.limits, self._sweeps, fallback, last_weighted_sweep=self._last_tuned_sweep
        )


def published_split(table: Matrix, column: int, row_weights: np.ndarray | None, settings: Settings) -> MissingnessSplit:
    """Return a column's split into observed and missing rows, with a seed for that column alone."""
    seed = int(np.random.SeedSequence([settings.seed, column]).generate_state(1)[0] >> 1)
    return MissingnessSplit(table, column, settings.predictors_of(column), seed, row_weights)
