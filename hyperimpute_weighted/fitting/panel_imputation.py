"""The imputation model for a table whose rows inform each other: series, panels and keys with many levels.

A featuriser turns what other rows say of a cell into further predictors in that cell's row. Each column that has one is
then filled by a joint imputation model of its featurised rows.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..models.base import Learner, Task
from ..models.joint.model import JointModel
from ..numerics.matrix import Matrix
from ..numerics.threads import parallel_map
from ..numerics.timeline import Timeline
from ..panel.cells import blanked
from ..panel.column_featuriser import ColumnFeaturiser
from ..panel.featurised import FeaturisedRows
from ..panel.lookup import look_up, put_looked_up
from ..panel.panel_featuriser import PanelFeaturiser
from ..state import saved
from ..weights.weighting import Weighting
from .base import ImputationModel, ModelInputs, SumOverRows
from .filling import as_fills, batches
from .indicators import Indicators
from .joint_imputation import JointImputationModel
from .spread import SpreadMap

Featurise = Callable[[int, np.ndarray], FeaturisedRows]  # from a column and some rows of one table
KNOWN_SD = 1e-12  # the conditional SD of a time-invariant fill that its group has observed


@saved("context-chain", featuriser="survey", featurised="chains")
@dataclass
class PanelImputationModel(ImputationModel):
    """With a timeline, a row's fills depend on its group's other rows."""

    limits: np.ndarray
    featuriser: PanelFeaturiser
    plain: JointImputationModel  # for the columns that no other row informs
    featurised: dict[int, JointImputationModel] = field(default_factory=dict)  # for each of the others
    indicators: list[Indicators] = field(default_factory=list)
    spreads: dict[int, SpreadMap] = field(default_factory=dict)

    def fill(self, table: Matrix, featurise: Featurise | None = None) -> dict[int, np.ndarray]:
        """A trainer passes `featurise`, since it has read the table's cells already."""
        featurise = featurise or self._featurise(table)
        incomplete = np.flatnonzero(table.holes.any(axis=0)).tolist()
        indicator_columns = {column for indicators in self.indicators for column in indicators.columns.tolist()}
        conditional_sds: dict[int, np.ndarray] = {}
        probabilities: dict[int, np.ndarray] = {}

        plain_columns = [column for column in incomplete if column not in self.featurised]
        if plain_columns:
            without_identifiers = blanked(table, self.featuriser.identifiers)
            conditional_sds = self.plain.fill_columns(without_identifiers, plain_columns)
            table.values[:, plain_columns] = without_identifiers.values[:, plain_columns]

        for column in incomplete:
            if column not in self.featurised:
                continue
            rows = np.flatnonzero(table.holes[:, column])
            predictions, conditional_sds[column] = self._predict(featurise(column, rows))
            predictions = table.with_level_likelihoods(column, rows, predictions)
            limits = table.limits(column, rows, self.limits[column])
            column_featuriser = self.featuriser.featurisers[column]
            if column_featuriser.time_invariant and table.timeline:
                table.values[:, column][rows] = as_fills(_group_means(table.timeline, rows, predictions), limits)
                is_known = copy_within_groups(table, column_featuriser, rows)
                conditional_sds[column][is_known] = KNOWN_SD
            else:
                table.values[:, column][rows] = as_fills(predictions, limits)
                if column in indicator_columns:
                    probabilities[column] = predictions

        for column, lookups in self.featuriser.lookups.items():
            put_looked_up(lookups, table, column, np.flatnonzero(table.holes[:, column]))
        for column in indicator_columns.intersection(incomplete) - probabilities.keys():  # their fills count as certain
            probabilities[column] = np.eye(2)[table.values[table.holes[:, column], column].astype(int)]
        for indicators in self.indicators:
            indicators.settle(table, np.arange(len(table)), probabilities)
        return conditional_sds

    def probabilities(self, table: Matrix, column: int) -> np.ndarray:
        """A level that is looked up has the lookup's accuracy, and the model shares out the rest."""
        probabilities = self._modelled_probabilities(table, column)
        if column not in self.featuriser.lookups:
            return probabilities
        looked_up = look_up(self.featuriser.lookups[column], table, np.flatnonzero(table.holes[:, column]))
        probabilities = np.pad(probabilities, [(0, 0), (0, table.layout.levels[column] - probabilities.shape[1])])
        probabilities *= 1 - looked_up.accuracies[:, None]
        probabilities[np.arange(len(probabilities)), looked_up.levels] += looked_up.accuracies
        return probabilities

    def _modelled_probabilities(self, table: Matrix, column: int) -> np.ndarray:
        if column not in self.featurised:
            return self.plain.probabilities(blanked(table, self.featuriser.identifiers), column)
        rows = np.flatnonzero(table.holes[:, column])
        predictions, _ = self._predict(self._featurise(table)(column, rows))
        probabilities = table.with_level_likelihoods(column, rows, predictions)
        if column not in self.time_invariant_columns() or not table.timeline:
            return probabilities
        # A level that the row's group has shown is certain.
        is_known = self.fill(table)[column] <= KNOWN_SD
        certain = np.arange(table.layout.levels[column]) == table.values[rows, column][:, None]
        shared = np.zeros(certain.shape)
        shared[:, : probabilities.shape[1]] = _group_means(table.timeline, rows, probabilities)
        return np.where(is_known[:, None], certain, shared)

    def row_gaussian(self, column: int) -> JointModel:
        return self.featuriser.joint.gaussian_only

    def co_missing_columns(self, column: int) -> np.ndarray:
        columns = self.featurised.get(column, self.plain).co_missing_columns(column)
        columns = columns[columns < len(self.limits)]  # the featuriser's further columns come after the table's
        keys = [lookup.key for lookup in self.featuriser.lookups.get(column, [])]  # a lookup has seen its key
        return columns[~np.isin(columns, keys)]

    def inputs(self, table: Matrix, featurise: Featurise | None = None) -> ModelInputs:
        featurise = featurise or self._featurise(table)

        def inputs_of(column: int, rows: np.ndarray) -> Matrix:
            if column not in self.featurised:
                return blanked(table.take(rows), self.featuriser.identifiers)
            completed, _ = self.featurised[column].joints[0].gaussian_only.complete(featurise(column, rows).table)
            return completed

        return inputs_of

    def weights(self, table: Matrix, weightings: dict[int, Weighting]) -> dict[int, np.ndarray]:
        plain = {column: weighting for column, weighting in weightings.items() if column not in self.featurised}
        weights = self.plain.weights(blanked(table, self.featuriser.identifiers), plain)
        featurise = self._featurise(table)
        for column in weightings.keys() - plain.keys():
            every_row = featurise(column, np.arange(len(table))).table
            weights |= self.featurised[column].weights(every_row, {column: weightings[column]})
        return weights

    def refit_on_all_rows(
        self,
        learners: dict[int, Learner],
        weightings: dict[int, Weighting | None],
        tasks: dict[int, Task],
        sum_over_rows: SumOverRows,
    ) -> None:
        """Keep to the sample. A key's means were learned there, so the other rows' features would not be like its."""

    def time_invariant_columns(self) -> list[int]:
        return [column for column, featuriser in self.featuriser.featurisers.items() if featuriser.time_invariant]

    def _featurise(self, table: Matrix) -> Featurise:
        return partial(self.featuriser.view, table, self.featuriser.cells(table))

    def _predict(self, rows: FeaturisedRows) -> tuple[np.ndarray, np.ndarray]:
        """Return the predictions and their conditional SDs, in the table's units."""
        table, model = rows.table, self.featurised[rows.column]

        def predict(batch: slice) -> tuple[np.ndarray, np.ndarray]:
            return model.predict(Matrix(table.values[batch], table.holes[batch], table.layout), rows.column)

        predictions, conditional_sds = zip(*parallel_map(predict, batches(table, len(table))), strict=True)
        return rows.to_table_units(np.concatenate(predictions), np.concatenate(conditional_sds), self.featuriser.joint)


def copy_within_groups(table: Matrix, featuriser: ColumnFeaturiser, rows: np.ndarray) -> np.ndarray:
    """Give the filled `rows` of a time-invariant column one value in each group. Return whether each one's is known.

    The value is the group's observed one, or else the one that it had at `fit`, or else its first fill.
    """
    timeline, cells = table.timeline, table.values[:, featuriser.column]
    assert timeline is not None and featuriser.constants is not None
    sources = timeline.nearest_observed(table.observed(featuriser.column))[rows]
    is_observed = sources != rows

    positions = np.sort(timeline.positions[rows[~is_observed]])
    _, first_of_group, group_of_position = np.unique(timeline.groups[positions], return_index=True, return_inverse=True)
    cells[timeline.order[positions]] = cells[timeline.order[positions[first_of_group]]][group_of_position]

    groups_at_fit = timeline.group_at_fit[timeline.groups[timeline.positions[rows]]]
    values_at_fit = np.append(featuriser.constants, np.nan)[groups_at_fit]  # a new group is -1, and so gets the NaN
    was_observed = ~np.isnan(values_at_fit)
    cells[rows] = np.where(~is_observed & was_observed, values_at_fit, cells[sources])
    return is_observed | was_observed


def _group_means(timeline: Timeline, rows: np.ndarray, predictions: np.ndarray) -> np.ndarray:
    """Give each row the mean prediction of its group, or of its group at its time if later rows may not count."""
    labels = (timeline.groups if timeline.lookahead else timeline.first_at_time)[timeline.positions[rows]]
    _, label_of_row, counts = np.unique(labels, return_inverse=True, return_counts=True)
    sums = np.zeros((len(counts), *predictions.shape[1:]))
    np.add.at(sums, label_of_row, predictions)
    return (sums.T / counts).T[label_of_row]
