"""The stage for a table whose rows inform each other: a joint stage for each column, on that column's view."""

from dataclasses import replace

import numpy as np

from ..models.base import HeldOut
from ..models.joint.fit import JointModelFit
from ..numerics.matrix import Matrix
from ..numerics.subsampling import subsample
from ..numerics.threads import parallel_map
from ..panel.cells import blanked
from ..panel.column_featuriser import ColumnFeaturiser
from ..panel.featurised import FeaturisedRows
from ..panel.keys import nominal_keys, numbered_keys
from ..panel.panel_featuriser import PanelFeaturiser, group_identifiers
from ..weights.odds import SAMPLE_ROWS
from ..weights.split import MissingnessSplit
from .column_fit import ColumnFit, TrainingSet
from .filling import start
from .indicators import find_indicators
from .joint_imputation import JointImputationModel, ModelInputs
from .joint_trainer import JointTrainer
from .panel_imputation import PanelImputationModel
from .settings import Settings

_LINEAR_ROWS = 20_000
_FLEXIBLE_CELLS = 8_000_000  # in the views of one column
_STANDBY_ROWS = 3000


def trainer_for(table: Matrix, row_weights: np.ndarray | None, settings: Settings) -> "JointTrainer | PanelTrainer":
    keys = [*nominal_keys(table).tolist(), *numbered_keys(table, settings.integers)]
    if table.timeline is None and not keys:
        return JointTrainer(table, row_weights, settings)
    return PanelTrainer(table, row_weights, settings, keys)


class PanelTrainer:
    def __init__(self, table: Matrix, row_weights: np.ndarray | None, settings: Settings, keys: list[int]) -> None:
        self.table, self._settings, self.side_by_side = table, settings, not settings.flexible
        self.conditional_sds: dict[int, np.ndarray] = {}
        start(table, np.zeros(len(settings.limits)))
        twins = group_identifiers(table)
        identifiers, keys = np.union1d(nominal_keys(table), twins), [key for key in keys if key not in twins]
        rest, every = blanked(table, identifiers), np.arange(len(settings.limits))
        joint = JointModelFit(rest, row_weights, every, False, settings.seed).joint
        featuriser, self._cells = PanelFeaturiser.of(table, row_weights, joint, identifiers, keys, settings.predictors)

        split = {
            c: MissingnessSplit(table, c, settings.predictors_of(c), settings.seed, row_weights) for c in every.tolist()
        }
        self.splits = {column: own for column, own in split.items() if table.holes[:, column].any()}
        constants = {
            c: own.constant for c, own in split.items() if c in featuriser.featurisers and own.constant is not None
        }
        featuriser.featurisers = {
            column: column_featuriser
            for column, column_featuriser in featuriser.featurisers.items()
            if column not in constants
        }
        self.plain, plain = None, JointImputationModel(settings.limits, [joint], every * 0, constants)
        if table.timeline is None:
            unnamed = replace(settings, absent=tuple(identifiers.tolist()) if len(identifiers) < len(every) else ())
            self.plain = JointTrainer(
                rest, row_weights, unnamed, [c for c in self.splits if c not in featuriser.featurisers]
            )
            plain = self.plain.chain()
            plain.constants |= constants
        trainers = parallel_map(lambda c: self._trainer(featuriser, split[c]), list(featuriser.featurisers))
        self.trainers = dict(zip(featuriser.featurisers, trainers, strict=True))
        chains = {column: trainer.chain() for column, trainer in self.trainers.items()}
        self._chain = PanelImputationModel(
            settings.limits, featuriser, plain, chains, find_indicators(table, settings.switches)
        )
        if all(own.constant is not None for own in self.splits.values()):
            self._chain.fill(table)

    def _trainer(self, featuriser: PanelFeaturiser, split: MissingnessSplit) -> JointTrainer:
        """Fit the column's featuriser, store it in `featuriser`, and return a trainer on its training rows.

        A column without holes gets only a joint model, for those that `transform` may meet.
        """
        unfitted = featuriser.featurisers[split.column]
        observed, missing = sampled_rows(unfitted, split, self._settings)
        column_featuriser, view, rows = unfitted.fit_training_rows(
            self.table, self._cells, observed, missing, split.rng(7)
        )
        featuriser.featurisers[split.column] = column_featuriser
        own = None if split.row_weights is None else split.row_weights[rows]
        settings = view_settings(self._settings, column_featuriser, view, len(self.splits))
        return JointTrainer(view, own, settings, [split.column] if split.column in self.splits else [])

    def _of(self, column: int) -> JointTrainer:
        trainer = self.trainers.get(column, self.plain)
        assert trainer is not None
        return trainer

    def training_set(self, column: int, sweep: int) -> TrainingSet:
        return TrainingSet(*self._of(column).training_set(column, sweep)[:3], self.splits[column])

    def keep(self, visit: ColumnFit) -> None:
        trainer = self._of(visit.column)
        trainer.keep(replace(visit, training_set=TrainingSet(*visit.training_set[:3], trainer.splits[visit.column])))

    def restored(self, visit: ColumnFit, held: HeldOut) -> tuple[ColumnFit, HeldOut]:
        """In the table's units."""
        if column_featuriser := self._chain.featuriser.featurisers.get(visit.column):
            task, held = column_featuriser.restored(visit.training_set.task, held)
            visit = replace(visit, training_set=TrainingSet(task, *visit.training_set[1:]))
        return visit, held

    def end_sweep(self) -> float:
        trainers = [trainer for trainer in (self.plain, *self.trainers.values()) if trainer and trainer.splits]
        moves = parallel_map(JointTrainer.refit, trainers)
        self.conditional_sds = self._chain.fill(self.table, self._view)
        return float(np.median(moves))

    def _view(self, column: int, rows: np.ndarray) -> FeaturisedRows:
        return self._chain.featuriser.view(self.table, self._cells, column, rows)

    def inputs(self) -> ModelInputs:
        return self._chain.inputs(self.table, self._view)

    def chain(self) -> PanelImputationModel:
        return self._chain


def sampled_rows(
    column_featuriser: ColumnFeaturiser, split: MissingnessSplit, settings: Settings
) -> tuple[np.ndarray, np.ndarray]:
    """The observed rows and the missing ones that a column's model learns from."""
    table, line, missing = split.table, split.table.timeline, split.missing(SAMPLE_ROWS)
    limit = _FLEXIBLE_CELLS // (len(settings.limits) + 20) if settings.flexible else _LINEAR_ROWS
    limit = limit if len(missing) else _STANDBY_ROWS
    if not (column_featuriser.time_invariant and line):
        return split.observed(limit), missing

    def one_a_group(rows: np.ndarray) -> np.ndarray:
        """A group says its value once, however many rows repeat it."""
        first = np.unique(line.groups[line.positions[rows]], return_index=True)[1]
        return subsample(np.sort(rows[first]), limit, split.rng(9))

    alone = missing[
        table.holes[line.nearest_observed(table.observed(column_featuriser.column))[missing], column_featuriser.column]
    ]
    observed = split.rng(9).permutation(np.flatnonzero(split.usable))
    return one_a_group(observed), one_a_group(alone if len(alone) else missing[:1])


def view_settings(settings: Settings, column_featuriser: ColumnFeaturiser, view: Matrix, views: int) -> Settings:
    limits = np.tile([-np.inf, np.inf], (view.values.shape[1], 1))
    return replace(
        settings,
        limits=limits,
        predictors={},
        switches={},
        absent=tuple(column_featuriser.hidden.tolist()),
        views=views,
    )
