"""The imputation model of a very wide or very sparse table: one factor model fills every column."""

from dataclasses import dataclass, field

import numpy as np

from ..models.base import Learner, Task
from ..models.joint.factors import FactorModel
from ..models.joint.model import zero_filled_design
from ..numerics.matrix import MAX_CLASSES, DesignLayout, Matrix
from ..state import saved
from ..weights.weighting import Weighting
from .base import ImputationModel, ModelInputs, SumOverRows
from .filling import as_fills, batches
from .indicators import Indicators
from .spread import SpreadMap

_LEAST_PROBABILITY = 1e-3  # a linear estimate of a probability may be 0 or less, which is too sure. A heuristic


@saved("factor-chain")
@dataclass
class FactorImputationModel(ImputationModel):
    """A row's fills depend on that row alone. The factor model sees the design as (x - centres) / scales."""

    limits: np.ndarray
    factors: FactorModel
    centres: np.ndarray
    scales: np.ndarray
    constants: dict[int, float]  # the columns whose observed values are all equal
    indicators: list[Indicators] = field(default_factory=list)
    spreads: dict[int, SpreadMap] = field(default_factory=dict)

    featuriser = None

    def fill(self, table: Matrix) -> dict[int, np.ndarray]:
        all_rows = np.flatnonzero(table.holes.any(axis=1))
        sds = np.zeros((len(all_rows), len(self.limits)), dtype=np.float32, order="F")
        for batch in batches(table, len(all_rows)):
            sds[batch] = self._fill_rows(table, all_rows[batch])
        holes = np.asfortranarray(table.holes[all_rows])
        return {column: sds[holes[:, column], column] for column in np.flatnonzero(holes.any(axis=0)).tolist()}

    def probabilities(self, table: Matrix, column: int) -> np.ndarray:
        holes = np.flatnonzero(table.holes[:, column])
        if column in self.constants:
            return np.tile(np.arange(table.layout.levels[column]) == self.constants[column], (len(holes), 1)) * 1.0
        span = table.layout.span(column)
        means = [self._predict(table.take(holes[batch]))[0][:, span] for batch in batches(table, len(holes))]
        probabilities = level_probabilities(np.concatenate(means), table.layout, column)
        return table.with_level_likelihoods(column, holes, probabilities)

    def co_missing_columns(self, column: int) -> np.ndarray:
        return np.empty(0, dtype=int)

    def inputs(self, table: Matrix) -> ModelInputs:
        """No error model here depends on the row's values, so none is copied."""
        return lambda column, rows: Matrix(np.empty((len(rows), 0)), np.empty((len(rows), 0), bool), _NO_COLUMNS)

    def weights(self, table: Matrix, weightings: dict[int, Weighting]) -> dict[int, np.ndarray]:
        return {}

    def refit_on_all_rows(
        self,
        learners: dict[int, Learner],
        weightings: dict[int, Weighting | None],
        tasks: dict[int, Task],
        sum_over_rows: SumOverRows,
    ) -> None:
        """Keep to the sample, since a factor model is no function of a Gram matrix."""

    def _predict(self, rows: Matrix) -> tuple[np.ndarray, np.ndarray]:
        """Return the means and the SDs of the design's cells."""
        design, observed = observed_design(rows)
        means, sds = self.factors.predict((design - self.centres) / self.scales, observed)
        return self.centres + self.scales * means, self.scales * sds

    def _fill_rows(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        """Fill some rows in place, and return their conditional SDs as rows x columns."""
        layout, batch = table.layout, table.take(rows)
        means, sds = self._predict(batch)
        fills = np.clip(means[:, layout.starts], *self.limits.T)
        probabilities = {}
        for column in layout.categories[batch.holes[:, layout.categories].any(axis=0)].tolist():
            holes = np.flatnonzero(batch.holes[:, column])
            by_model = level_probabilities(means[holes, layout.span(column)], layout, column)
            probabilities[column] = batch.with_level_likelihoods(column, holes, by_model)
            fills[holes, column] = as_fills(probabilities[column], self.limits[column])
        for column, constant in self.constants.items():
            fills[:, column] = np.clip(constant, *self.limits[column])
        table.values[rows] = np.where(batch.holes, fills, batch.values)
        for indicators in self.indicators:
            indicators.settle(table, rows, probabilities)
        return sds[:, layout.starts]


_NO_COLUMNS = DesignLayout(np.empty(0, dtype=int))


def observed_design(table: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """Return the design and the mask of its real values, both rows x features. A cell that does not apply has none."""
    design, holes = zero_filled_design(table, np.arange(table.layout.width))
    observed = ~holes
    for column, does_not_apply in table.structurally_missing.items():
        observed[does_not_apply, table.layout.span(column)] = False
    return design, observed


def level_probabilities(indicator_means: np.ndarray, layout: DesignLayout, column: int) -> np.ndarray:
    """Return rows x levels from the means of a category's indicators. Levels without one share what those leave."""
    n_indicators, n_classes = indicator_means.shape[1], min(layout.levels[column], MAX_CLASSES)
    probabilities = np.empty((len(indicator_means), n_classes))
    probabilities[:, :n_indicators] = indicator_means
    probabilities[:, n_indicators:] = (1 - indicator_means.sum(axis=1, keepdims=True)) / max(
        n_classes - n_indicators, 1
    )
    probabilities = np.clip(probabilities, _LEAST_PROBABILITY / n_classes, 1)
    return probabilities / probabilities.sum(axis=1, keepdims=True)
