"""The training sets of the donor sampler's first sweep, which draws each column from what is observed or drawn so far.

That sweep follows the sequential factorisation p(y_1 | observed) p(y_2 | y_1, observed) ..., so it takes no point fill
for data. A column is learned as it is at `fit`: its observed rows are given the missingness pattern of its rows to
impute, and a joint model completes the cells that are not yet drawn. Where rows inform each other, this is done on the
column's view, the table with the further predictors that its featuriser takes from other rows.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..fitting.base import ImputationModel
from ..fitting.panel_trainer import featurised_settings, sampled_rows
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
    """What one step of the donor sampler trains on and predicts for."""

    task: Task
    odds: Odds  # of being missing, for the rows of the task's table
    inputs: Matrix  # the rows to impute
    # Only where the task and the inputs are views: the featuriser that made them, and the map from a view's
    # predictions and conditional SDs to those in the table's units.
    column_featuriser: ColumnFeaturiser | None = None
    to_table_units: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]] | None = None


class _ViewSetup(NamedTuple):
    """What all chains share for a column that has a featuriser."""

    column_featuriser: ColumnFeaturiser
    observed_rows: np.ndarray  # the sample that the view is made of
    missing_rows: np.ndarray
    joint_fits: JointModelFits  # of the view
    predictors: np.ndarray  # columns of the view


class DonorTrainingSets:
    """The source of each column's first task. Its joint models are fitted once, for all the chains."""

    def __init__(
        self,
        fitted: ImputationModel,
        holed: Matrix,
        row_weights: np.ndarray | None,
        settings: Settings,
        columns: list[int],
    ) -> None:
        featuriser = fitted.featuriser
        self._featuriser = featuriser
        self._identifiers = featuriser.identifiers if featuriser else np.empty(0, dtype=int)
        self._seed = settings.seed
        column_featurisers = featuriser.featurisers if featuriser else {}

        self._joint_fits = None
        plain_columns = [column for column in columns if column not in column_featurisers]
        if plain_columns:
            self._joint_fits = JointModelFits(blanked(holed, self._identifiers), row_weights, settings, plain_columns)

        self._views: dict[int, _ViewSetup] = {}
        if featuriser:
            self._cells = featuriser.cells(holed) or PanelCells.of(holed, featuriser.joint, featuriser.identifiers)
            for column in column_featurisers.keys() & set(columns):
                split = MissingnessSplit(holed, column, np.empty(0), settings.seed, row_weights)
                self._views[column] = self._set_up_view(column_featurisers[column], split, settings, len(columns))

    def task(self, split: MissingnessSplit, weighting_settings: WeightingSettings, rows: np.ndarray) -> DonorTask:
        """Return the task of drawing these rows of the split's column. Its table's holes are the cells yet to draw."""
        if split.column in self._views:
            return self._view_task(split, weighting_settings, rows)
        assert self._joint_fits is not None
        table = blanked(split.table, self._identifiers)
        training_set = self._joint_fits.training_set(replace(split, table=table), weighting_settings)
        return DonorTask(training_set.task, training_set.odds, _completed(training_set.task, table.take(rows)))

    def _view_task(self, split: MissingnessSplit, weighting_settings: WeightingSettings, rows: np.ndarray) -> DonorTask:
        """Return the task for a column that has a featuriser."""
        assert self._featuriser is not None and split.row_weights is not None
        setup = self._views[split.column]
        training_view, training_rows = self._training_view(
            setup.column_featuriser, split.table, setup.observed_rows, setup.missing_rows
        )
        view_to_impute = self._featuriser.view(split.table, self._cells, split.column, rows)
        row_weights = split.row_weights[training_rows]
        view_split = MissingnessSplit(training_view, split.column, setup.predictors, split.seed, row_weights)
        training_set = setup.joint_fits.training_set(view_split, weighting_settings)
        return DonorTask(
            task=training_set.task,
            odds=training_set.odds,
            inputs=_completed(training_set.task, view_to_impute.table),
            column_featuriser=setup.column_featuriser,
            to_table_units=partial(view_to_impute.to_table_units, joint=self._featuriser.joint),
        )

    def _set_up_view(
        self, column_featuriser: ColumnFeaturiser, split: MissingnessSplit, settings: Settings, n_columns: int
    ) -> _ViewSetup:
        """Sample the rows of a column's view, and fit joint models to it. `n_columns` are to be drawn in all."""
        observed_rows, missing_rows = sampled_rows(column_featuriser, split, settings)
        view, rows = self._training_view(column_featuriser, split.table, observed_rows, missing_rows)
        settings_of_view = featurised_settings(settings, column_featuriser, view, n_columns)
        row_weights = None if split.row_weights is None else split.row_weights[rows]
        joint_fits = JointModelFits(view, row_weights, settings_of_view, [split.column])
        predictors = settings_of_view.predictors_of(split.column)
        return _ViewSetup(column_featuriser, observed_rows, missing_rows, joint_fits, predictors)

    def _training_view(
        self, column_featuriser: ColumnFeaturiser, table: Matrix, observed_rows: np.ndarray, missing_rows: np.ndarray
    ) -> tuple[Matrix, np.ndarray]:
        """Return the view to train on, and the table's rows that it holds.

        The seed is fixed, so the rows and their gaps are the same each time: the joint model's folds are of those.
        """
        rng = np.random.default_rng(self._seed)
        return column_featuriser.training_rows(table, self._cells, observed_rows, missing_rows, rng)


def _completed(task: Task, inputs: Matrix) -> Matrix:
    """Return the rows to impute with their holes completed by the task's joint model."""
    assert task.joint is not None
    completed, variances = task.joint.complete(inputs)
    return completed.for_column(task.column, variances[task.column])
