"""The default stage: each column is learned under the holes of its missing rows, which a joint model completes."""

import numpy as np

from ..models.base import HeldOut
from ..models.joint_mean import JointMean
from ..models.patternwise import PatternwiseModel
from ..numerics.matrix import Matrix
from ..weights.odds import SAMPLE_ROWS
from ..weights.split import MissingnessSplit
from . import all_rows
from .column_fit import ColumnFit, TrainingSet
from .filling import initial_values, start
from .indicators import find_indicators
from .joint_imputation import JointImputationModel, ModelInputs
from .settings import Settings
from .training_sets import JointModelFits

_MOST_ROWS = 200_000
_MOST_CELLS = 30_000_000
_WORK = 2e10  # multiplications to complete the samples of all columns
_FEWEST_ROWS = 1000  # of a sample that the work limits
_TUNING_CELLS = 4_000_000  # in the samples of all ridge regressions, where a row counts for 50 more
_TUNING_ROWS = 2500, SAMPLE_ROWS


class JointTrainer:
    def __init__(
        self, table: Matrix, row_weights: np.ndarray | None, settings: Settings, learned: list[int] | None = None
    ) -> None:
        """As a part of another stage, it learns only some columns, and leaves the filling to that stage."""
        self.table, self._row_weights, self._settings = table, row_weights, settings
        strategy = settings.initial_strategy if learned is None else "mean"
        started = start(
            table, initial_values(table, None if learned is not None else row_weights, strategy, settings.limits)
        )
        incomplete = list(started) if learned is None else learned
        # One seed for all, so that columns that say the same are filled alike.
        self.splits = {
            c: MissingnessSplit(table, c, settings.predictors_of(c), settings.seed, row_weights) for c in incomplete
        }
        self.joints = JointModelFits(table, row_weights, settings, incomplete)
        self.side_by_side = (
            not settings.flexible and table.values.size > 30_000
        )  # other models share out their own work
        self.conditional_sds: dict[int, np.ndarray] = {}
        self._weighed: dict[int, all_rows.Weighed] = {}
        constants = {column: split.constant for column, split in self.splits.items() if split.constant is not None}
        self._chain = JointImputationModel(settings.limits, self.joints.fitted(), self.joints.owners, constants)
        self._chain.indicators = find_indicators(table, settings.switches)
        if learned is None and len(constants) == len(incomplete):
            self._chain.fill(table)

    def training_set(self, column: int, sweep: int) -> TrainingSet:
        return self.joints.training_set(self.splits[column], self._settings.weighting_settings)

    def keep(self, visit: ColumnFit) -> None:
        column, split, task = visit.column, visit.training_set.split, visit.training_set.task
        self._chain.models[column] = visit.model
        self._chain.co_missing[column] = np.setdiff1d(split.predictors, visit.training_set.compared.split.predictors)
        self._chain.least_doubts.pop(column, None)
        if not (task.n_classes or isinstance(visit.model, PatternwiseModel | JointMean)):
            self._chain.least_doubts[column] = float(task.table.conditional_sds(np.arange(len(task.table))).min())
        self._weighed.pop(column, None)
        if isinstance(visit.model, PatternwiseModel) and (sampled := len(visit.weights.values)) < split.n_observed:
            known = (
                None
                if visit.training_set.compared.held_out is None
                else (split.observed(sampled), visit.weights.values)
            )
            self._weighed[column] = all_rows.Weighed(visit.weights.weighting, known)

    def restored(self, visit: ColumnFit, held: HeldOut) -> tuple[ColumnFit, HeldOut]:
        return visit, held

    def inputs(self) -> ModelInputs:
        return self._chain.inputs(self.table)

    def end_sweep(self) -> float:
        move = self.refit()
        self.conditional_sds = self._chain.fill(self.table)
        return move

    def refit(self) -> float:
        """Finish the sweep's models, and take the joint ones a step on. Returns how far that moves their fills."""
        self._chain.joints = self.joints.fitted()
        sampled = len(self.joints.fits[0].rows) < len(self.table)
        guessed = {
            c: all_rows.Weighed(None)
            for c, model in self._chain.models.items()
            if sampled and isinstance(model, JointMean)
        }
        for weighed in all_rows.in_portions(self._chain, self._weighed | guessed):
            all_rows.refit(self._chain, weighed, all_rows.grams(self._chain, self.table, self._row_weights, weighed))
        return max(fit.step() for fit in self.joints.fits)

    def chain(self) -> JointImputationModel:
        return self._chain
