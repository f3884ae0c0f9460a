"""What a draw learns from and predicts on: the cells that are observed or drawn so far, and no fill."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..fitting.base import ImputationModel
from ..fitting.panel_trainer import sampled_rows, view_settings
from ..fitting.settings import Settings
from ..fitting.training_sets import JointModelFits
from ..models.base import Task
from ..numerics.matrix import Matrix
from ..panel.cells import PanelCells, blanked
from ..panel.column_featuriser import ColumnFeaturiser
from ..weights.odds import Odds
from ..weights.shift import WeightingSettings
from ..weights.split import MissingnessSplit


class DonorTask(NamedTuple):
    task: Task
    odds: Odds
    inputs: Matrix  # of the rows to draw
    column_featuriser: ColumnFeaturiser | None = None  # where those are views
    finished: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]] | None = None  # as the view's


class DonorTrainingSets:
    """The joint models are fitted once, for all the drawn tables."""

    def __init__(
        self,
        chain: ImputationModel,
        holed: Matrix,
        row_weights: np.ndarray | None,
        settings: Settings,
        columns: list[int],
    ) -> None:
        self._featuriser = featuriser = chain.featuriser
        self._names = featuriser.identifiers if featuriser else np.empty(0, dtype=int)
        self._seed, self._views = settings.seed, {}
        if plain := [column for column in columns if not featuriser or column not in featuriser.featurisers]:
            self._joints = JointModelFits(blanked(holed, self._names), row_weights, settings, plain)
        if featuriser:
            self._cells = featuriser.cells(holed) or PanelCells.of(holed, featuriser.joint, featuriser.identifiers)
            for column in featuriser.featurisers.keys() & set(columns):
                column_featuriser = featuriser.featurisers[column]
                sample = sampled_rows(
                    column_featuriser,
                    MissingnessSplit(holed, column, np.empty(0), settings.seed, row_weights),
                    settings,
                )
                view, rows = self._rehearsal(column_featuriser, holed, sample)
                own = view_settings(settings, column_featuriser, view, len(columns))
                joints = JointModelFits(view, None if row_weights is None else row_weights[rows], own, [column])
                self._views[column] = column_featuriser, sample, joints, own.predictors_of(column)

    def of(self, split: MissingnessSplit, weighting_settings: WeightingSettings, rows: np.ndarray) -> DonorTask:
        table, column = split.table, split.column
        if self._featuriser is None or column not in self._views:
            table = blanked(table, self._names)
            column_featuriser, inputs, finished = None, table.take(rows), None
            task, odds, *_ = self._joints.training_set(replace(split, table=table), weighting_settings)
        else:
            column_featuriser, sample, joints, predictors = self._views[column]
            view, shown = self._rehearsal(column_featuriser, table, sample)
            assert split.row_weights is not None
            seen = self._featuriser.view(table, self._cells, column, rows)
            inputs, finished = seen.table, partial(seen.finished, joint=self._featuriser.joint)
            task, odds, *_ = joints.training_set(
                MissingnessSplit(view, column, predictors, split.seed, split.row_weights[shown]), weighting_settings
            )
        assert task.joint is not None
        done, variances = task.joint.complete(inputs)
        return DonorTask(task, odds, done.for_column(column, variances[column]), column_featuriser, finished)

    def _rehearsal(
        self, column_featuriser: ColumnFeaturiser, table: Matrix, sample: tuple[np.ndarray, np.ndarray]
    ) -> tuple[Matrix, np.ndarray]:
        """The same rows and windows each time, since the joint model's folds are of those."""
        return column_featuriser.training_rows(table, self._cells, *sample, np.random.default_rng(self._seed))
