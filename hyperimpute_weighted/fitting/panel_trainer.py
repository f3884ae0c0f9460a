"""The trainer for a table whose rows inform each other: a joint trainer for each column, on its featurised rows."""

from dataclasses import replace

import numpy as np

from ..models.base import HeldOut, Task
from ..models.joint.fit import JointModelFit
from ..numerics.matrix import Matrix
from ..numerics.subsampling import subsample
from ..numerics.threads import parallel_map
from ..panel.cells import blanked
from ..panel.column_featuriser import ColumnFeaturiser
from ..panel.featurised import FeaturisedRows
from ..panel.keys import nominal_keys
from ..panel.lookup import look_up
from ..panel.panel_featuriser import PanelFeaturiser, group_identifiers
from ..weights.odds import PROPENSITY_ROWS
from ..weights.split import MissingnessSplit
from .base import ModelInputs, Trainer
from .column_fit import ColumnFit, TrainingSet
from .error_model import ErrorModel
from .filling import put_initial
from .indicators import find_indicators
from .joint_imputation import JointImputationModel
from .joint_trainer import JointTrainer
from .panel_imputation import KNOWN_SD, PanelImputationModel
from .settings import Settings

# Sizes of one column's featurised training rows, which bound the time and the memory.
_LINEAR_ROWS = (1500, 20_000)
_FEW_COLUMNS = 24  # beyond so many, the linear rows fall with the square of their number
_FLEXIBLE_CELLS = 8_000_000
_FALLBACK_ROWS = 3000  # for a column without holes


class PanelTrainer(Trainer):
    """Learns a `PanelImputationModel`. `keys` are the columns with many levels, by which rows are pooled."""

    def __init__(
        self, table: Matrix, row_weights: np.ndarray | None, settings: Settings, columns: list[int], keys: list[int]
    ) -> None:
        self.table = table
        self._settings = settings
        self.side_by_side = not settings.flexible
        self.conditional_sds = {}
        put_initial(table, np.zeros(settings.n_columns))
        all_splits = {
            column: MissingnessSplit(table, column, settings.predictors_of(column), settings.seed, row_weights)
            for column in range(settings.n_columns)
        }
        self.splits = {column: all_splits[column] for column in columns}

        # An identifier only names a row's level or group, so no model sees its indicators.
        group_names = group_identifiers(table)
        identifiers = np.union1d(nominal_keys(table), group_names)
        keys = [key for key in keys if key not in group_names]
        without_identifiers = blanked(table, identifiers)
        joint = JointModelFit(
            without_identifiers, row_weights, np.arange(settings.n_columns), False, settings.seed
        ).joint
        featuriser, self._cells = PanelFeaturiser.of(table, row_weights, joint, identifiers, keys, settings.predictors)

        constants = {}
        for column in list(featuriser.featurisers):
            if (constant := all_splits[column].constant) is not None:
                constants[column] = constant
                del featuriser.featurisers[column]

        # With a timeline every other column has a featuriser. Without one, only those that a key informs have.
        self._plain = None
        plain_model = JointImputationModel(settings.limits, [joint], np.zeros(settings.n_columns, dtype=int), constants)
        if table.timeline is None:
            absent = tuple(identifiers.tolist()) if len(identifiers) < settings.n_columns else ()
            plain_columns = [column for column in columns if column not in featuriser.featurisers]
            self._plain = JointTrainer(
                without_identifiers, row_weights, replace(settings, absent=absent), plain_columns
            )
            plain_model = self._plain.imputation_model()
            plain_model.constants |= constants

        featurised = list(featuriser.featurisers)
        self._featurised_rows: dict[int, np.ndarray] = {}  # by column, the table's row for each featurised one
        trainers = parallel_map(
            lambda column: self._column_trainer(featuriser, all_splits[column]), featurised, share=0.25
        )
        self._featurised = dict(zip(featurised, trainers, strict=True))
        models = {column: trainer.imputation_model() for column, trainer in self._featurised.items()}
        indicators = find_indicators(table, settings.switches)
        self._model = PanelImputationModel(settings.limits, featuriser, plain_model, models, indicators)
        if all(split.constant is not None for split in self.splits.values()):  # there will be no sweep to fill it
            self._model.fill(table)

    def _column_trainer(self, featuriser: PanelFeaturiser, split: MissingnessSplit) -> JointTrainer:
        """Fit the column's featuriser, store it in `featuriser`, and return a trainer on its training rows.

        A column without holes gets only a joint model, for the holes that `transform` may meet.
        """
        column = split.column
        unfitted = featuriser.featurisers[column]
        observed, missing = sampled_rows(unfitted, split, self._settings)
        fitted, featurised, rows = unfitted.fit_training_rows(self.table, self._cells, observed, missing, split.rng(7))
        featuriser.featurisers[column] = fitted
        self._featurised_rows[column] = rows
        row_weights = None if split.row_weights is None else split.row_weights[rows]
        settings = featurised_settings(self._settings, fitted, featurised, len(self.splits))
        return JointTrainer(featurised, row_weights, settings, [column] if column in self.splits else [])

    def _trainer_of(self, column: int) -> JointTrainer:
        trainer = self._featurised.get(column, self._plain)
        assert trainer is not None
        return trainer

    def training_set(self, column: int, sweep: int) -> TrainingSet:
        task, odds, propensity_odds, _ = self._trainer_of(column).training_set(column, sweep)
        return TrainingSet(task, odds, propensity_odds, self.splits[column])

    def keep(self, fit: ColumnFit) -> None:
        self._trainer_of(fit.column).keep(fit)

    def end_sweep(self) -> float:
        trainers = [trainer for trainer in (self._plain, *self._featurised.values()) if trainer and trainer.splits]
        next_moves = parallel_map(JointTrainer.finish_models, trainers)
        self.conditional_sds = self._model.fill(self.table, self._featurise)
        return float(np.median(next_moves))

    def imputation_model(self) -> PanelImputationModel:
        return self._model

    def inputs(self) -> ModelInputs:
        return self._model.inputs(self.table, self._featurise)

    def in_table_units(self, task: Task, held: HeldOut) -> tuple[Task, HeldOut]:
        featuriser = self._model.featuriser.featurisers.get(task.column)
        return featuriser.in_table_units(task, held) if featuriser else (task, held)

    def table_rows(self, task: Task) -> np.ndarray:
        rows = self._trainer_of(task.column).table_rows(task)
        return self._featurised_rows[task.column][rows] if task.column in self._featurised else rows

    def predictions(self, column: int, rows: np.ndarray) -> np.ndarray:
        if column in self._featurised:  # a series has its limits by row, and a key's means stay within the range
            return super().predictions(column, rows)
        return self._trainer_of(column).predictions(column, rows)

    def error_rate(self, column: int, of_model: float) -> float:
        holes = np.flatnonzero(self.table.holes[:, column])
        looked_up = look_up(self._model.featuriser.lookups.get(column, []), self.table, holes)
        rates = np.where(looked_up.has_entry, 1 - looked_up.accuracies, of_model)
        rates[self.conditional_sds[column] <= KNOWN_SD] = 0  # a value that its group has observed is never wrong
        return float(rates.mean())

    def fallback_errors(self, columns: np.ndarray) -> dict[int, ErrorModel]:
        errors = {}
        for column in self._featurised.keys() & set(columns.tolist()):
            error_model = self._featurised[column].fallback_errors(np.array([column]))[column]
            errors[column] = replace(
                error_model, max_conditional_sd=np.inf
            )  # a featurised SD is not in the table's units
        if self._plain:
            errors |= self._plain.fallback_errors(np.setdiff1d(columns, [*errors, *self._model.featuriser.identifiers]))
        return errors

    def _featurise(self, column: int, rows: np.ndarray) -> FeaturisedRows:
        return self._model.featuriser.view(self.table, self._cells, column, rows)


def sampled_rows(
    featuriser: ColumnFeaturiser, split: MissingnessSplit, settings: Settings
) -> tuple[np.ndarray, np.ndarray]:
    """Return the observed rows and the missing rows that a column's model learns from."""
    table, timeline = split.table, split.table.timeline
    missing = split.missing(PROPENSITY_ROWS)
    most_rows = _FLEXIBLE_CELLS // (settings.n_columns + 20) if settings.flexible else _linear_rows(settings.n_columns)
    if not len(missing) and split.column not in table.structurally_missing:
        most_rows = min(most_rows, _FALLBACK_ROWS)
    if not (featuriser.time_invariant and timeline):
        return split.observed(most_rows), missing

    def one_of_each_group(rows: np.ndarray) -> np.ndarray:
        """A group says its value once, however many rows repeat it."""
        _, first = np.unique(timeline.groups[timeline.positions[rows]], return_index=True)
        return subsample(np.sort(rows[first]), most_rows, split.rng(9))

    # The model serves only the groups in which no row has the value.
    sources = timeline.nearest_observed(table.observed(split.column))[missing]
    without_value = missing[table.holes[sources, split.column]]
    observed = split.rng(9).permutation(np.flatnonzero(split.usable))
    return one_of_each_group(observed), one_of_each_group(without_value if len(without_value) else missing[:1])


def _linear_rows(n_columns: int) -> int:
    least, most = _LINEAR_ROWS
    return int(np.clip(most * (_FEW_COLUMNS / n_columns) ** 2, least, most))


def featurised_settings(
    settings: Settings, featuriser: ColumnFeaturiser, featurised: Matrix, n_columns: int
) -> Settings:
    """Return the settings for a column's featurised rows. So many columns each have a joint model of such rows."""
    return replace(
        settings,
        limits=np.tile([-np.inf, np.inf], (featurised.values.shape[1], 1)),
        predictors={},
        switches={},
        absent=tuple(featuriser.hidden.tolist()),
        n_joint_models=n_columns,
    )
