"""The default imputation model: a joint model completes a row, and each column's model then predicts its hole.

No column's model sees another's fills, so a row is filled in one pass, and its fills depend on that row alone.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..models.base import Learner, Predictor, Task
from ..models.joint.model import JointModel
from ..numerics.completed import Completed
from ..numerics.matrix import Matrix
from ..numerics.threads import parallel_map
from ..state import saved
from ..weights.weighting import Weighting
from .all_rows import RowWeighting, refit_from_grams
from .base import ImputationModel, SumOverRows
from .filling import as_fills, batches
from .indicators import Indicators
from .spread import SpreadMap

# A model is trusted in full down to a conditional SD this many times smaller than any that it learned under.
_TRUSTED_SD_RATIO = 2.0  # a heuristic


@saved("joint-chain", joint_of_column="owners", co_missing="partners", least_training_sds="least_doubts")
@dataclass
class JointImputationModel(ImputationModel):
    """The joint models, and the column models on top of them."""

    limits: np.ndarray
    joints: list[JointModel]  # of all columns, and of each set that `predictors` confines a column to
    joint_of_column: np.ndarray  # each column's index in `joints`
    constants: dict[int, float]  # the columns whose observed values are all equal
    models: dict[int, Predictor] = field(default_factory=dict)  # a column without one takes the Gaussian's fills
    co_missing: dict[int, np.ndarray] = field(default_factory=dict)  # the predictors that a propensity does not see
    least_training_sds: dict[int, float] = field(default_factory=dict)  # for models that do not suit any pattern
    indicators: list[Indicators] = field(default_factory=list)
    spreads: dict[int, SpreadMap] = field(default_factory=dict)

    featuriser = None

    def fill(self, table: Matrix) -> dict[int, np.ndarray]:
        return self._fill_rows(table, np.flatnonzero(table.holes.any(axis=1)), None)

    def fill_columns(self, table: Matrix, columns: list[int]) -> dict[int, np.ndarray]:
        """Do as `fill` does, in some of the columns only."""
        return self._fill_rows(table, np.flatnonzero(table.holes[:, columns].any(axis=1)), columns)

    def predict(self, table: Matrix, column: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the predictions and the conditional SDs for rows that all lack the column."""
        completed, variances = self._completing(column).complete(table)
        inputs = completed.for_column(column, variances[column])
        return self._predict(inputs, column, np.arange(len(table))), inputs.conditional_sd

    def probabilities(self, table: Matrix, column: int) -> np.ndarray:
        holes = np.flatnonzero(table.holes[:, column])
        if column in self.constants:
            return np.tile(np.arange(table.layout.levels[column]) == self.constants[column], (len(holes), 1)) * 1.0
        by_batch = [self.predict(table.take(holes[batch]), column)[0] for batch in batches(table, len(holes))]
        return table.with_level_likelihoods(column, holes, np.concatenate(by_batch))

    def row_gaussian(self, column: int) -> JointModel:
        return self.joints[self.joint_of_column[column]].gaussian_only

    def co_missing_columns(self, column: int) -> np.ndarray:
        return self.co_missing.get(column, np.empty(0, dtype=int))

    def weights(self, table: Matrix, weightings: dict[int, Weighting]) -> dict[int, np.ndarray]:
        def weigh(column: int) -> np.ndarray:
            parts = (table.take(np.arange(batch.start, batch.stop)) for batch in batches(table, len(table)))
            return np.concatenate([self.batch_weights(part, column, weightings[column]) for part in parts])

        return dict(zip(weightings, parallel_map(weigh, weightings), strict=True))

    def batch_weights(self, batch: Matrix, column: int, weighting: Weighting) -> np.ndarray:
        """Return the rows' importance weights. Their holes are completed as they were for the propensity's fit."""
        unseen = np.append(self.co_missing[column], column)
        return weighting.weights(self.joints[self.joint_of_column[column]].complete_ignoring(batch, unseen))

    def refit_on_all_rows(
        self,
        learners: dict[int, Learner],
        weightings: dict[int, Weighting | None],
        tasks: dict[int, Task],
        sum_over_rows: SumOverRows,
    ) -> None:
        refitted = {
            column: RowWeighting(weightings.get(column)) for column, model in self.models.items() if model.gram_rows
        }
        refit_from_grams(self, refitted, None, sum_over_rows)

    @cached_property
    def _indicator_columns(self) -> set[int]:
        return {column for indicators in self.indicators for column in indicators.columns.tolist()}

    def _completing(self, column: int) -> JointModel:
        """Return the joint model that completes a row for this column. Mixtures serve only columns with a model."""
        joint = self.joints[self.joint_of_column[column]]
        return joint if column in self.models else joint.gaussian_only

    def _fill_rows(self, table: Matrix, rows: np.ndarray, only: list[int] | None) -> dict[int, np.ndarray]:
        """Fill some rows batch by batch, and return the conditional SDs in each column's holes."""
        by_batch = parallel_map(lambda batch: self._fill_batch(table, rows[batch], only), batches(table, len(rows)))
        columns = sorted({column for sds in by_batch for column in sds})
        return {column: np.concatenate([sds[column] for sds in by_batch if column in sds]) for column in columns}

    def _fill_batch(self, table: Matrix, rows: np.ndarray, only: list[int] | None) -> dict[int, np.ndarray]:
        batch = table.take(rows)
        incomplete = np.flatnonzero(batch.holes.any(axis=0)).tolist()
        columns = [column for column in incomplete if only is None or column in only]
        # Columns that have the same joint model share one completion of the batch.
        sources = {column: (self.joint_of_column[column], column in self.models) for column in columns}
        examples = {source: column for column, source in sources.items()}
        completions = {source: self._completing(column).complete(batch) for source, column in examples.items()}
        conditional_sds: dict[int, np.ndarray] = {}
        probabilities: dict[int, np.ndarray] = {}

        def fill_column(column: int) -> None:
            holes = np.flatnonzero(batch.holes[:, column])
            if column in self.constants:
                table.values[:, column][rows[holes]] = np.clip(self.constants[column], *self.limits[column])
                return
            completed, variances = completions[sources[column]]
            inputs = completed.for_column(column, variances[column])
            predictions = batch.with_level_likelihoods(column, holes, self._predict(inputs, column, holes))
            table.values[:, column][rows[holes]] = as_fills(predictions, self.limits[column])
            conditional_sds[column] = inputs.conditional_sd[holes].astype(np.float32)
            if column in self._indicator_columns:
                probabilities[column] = predictions

        parallel_map(fill_column, columns, worthwhile=len(rows) > 200)
        for indicators in self.indicators:
            indicators.settle(table, rows, probabilities)
        return conditional_sds

    def _predict(self, inputs: Completed, column: int, rows: np.ndarray) -> np.ndarray:
        """Return the column's predictions for some of the completed rows.

        A row may tell far more about a number than any training row did, and only the joint model can use that. So the
        prediction is t f(x) + (1 - t) joint mean, with t = min(2 s / s_least, 1)^2, where s is the row's conditional SD
        and s_least the least in training.
        """
        if column not in self.models:
            return inputs.joint_mean[rows] if inputs.layout.levels[column] else inputs.joint_mean[rows, 0]
        predictions = self.models[column].predict(inputs, rows)
        if column in self.least_training_sds:
            sd_ratios = _TRUSTED_SD_RATIO * inputs.conditional_sd[rows] / self.least_training_sds[column]
            trust = np.minimum(sd_ratios, 1) ** 2
            predictions = trust * predictions + (1 - trust) * inputs.joint_mean[rows, 0]
        return predictions
