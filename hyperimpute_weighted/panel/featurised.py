"""Rows as one column's model sees them, and the way from that model's predictions back to the table.

The way back has three steps. The last two are our own heuristics.

1. A number is taken from the view's units to the table's.
2. A cell that is further from its neighbours than the training cells were is mixed with a fallback model, since the
   column's model would have to extrapolate.
3. A neighbour's level that is too rare to be a feature gets the probability with which such levels last.
"""

from dataclasses import dataclass

import numpy as np

from ..models.joint.model import JointModel
from ..numerics.matrix import Matrix
from .neighbour_prediction import MeanAndVariance

_VARIANCE_POWER = 3  # a heuristic; 1 would be inverse-variance weighting, and more favours the surer prediction

# Guards, not tuned.
_MIN_VARIANCE = 1e-12
_MIN_PROBABILITY = 1e-12


@dataclass
class DistantCells:
    """The cells that are further from their neighbours than the training cells, or have none, and their fallback."""

    rows: np.ndarray  # of the view
    model_weights: np.ndarray  # below 1: the weight that the column's model keeps. The fallback gets the rest
    table: Matrix  # those rows, as the joint model takes them, with a hole in the column
    from_neighbours: MeanAndVariance  # the prediction of the cell from its series alone
    residual: MeanAndVariance  # the series' prediction of the cell's residual from the regression on its row

    def probabilities(self, joint: JointModel, column: int, n_classes: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the fallback for a nominal column, the joint model's probabilities and conditional variances."""
        means, variances = self._from_row(joint, column)
        probabilities = np.pad(means, [(0, 0), (0, n_classes - means.shape[1])]) + _MIN_PROBABILITY
        return probabilities / probabilities.sum(axis=1, keepdims=True), variances

    def numbers(self, joint: JointModel, column: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the fallback for a numeric column, and the variance of its error.

        There are two predictions. One is the conditional mean given the row, plus the predicted residual. The other
        is from the series alone. Their weights are proportional to 1 / variance^3, and the lesser variance is returned.
        """
        means, variances = self._from_row(joint, column)
        row_means = means[:, 0] + self.residual.mean
        # Of the conditional variance, 1 / P_jj is the residual's, and the rest is due to the row's other holes.
        # Neighbours can reduce only the first part.
        residual_variance = 1 / joint.gaussian.precision.diagonal()[joint.layout.starts[column]]
        row_variances = variances - residual_variance + np.minimum(self.residual.variance, residual_variance)
        row_variances = np.maximum(row_variances, _MIN_VARIANCE)

        series = self.from_neighbours
        variance_ratios = row_variances / np.maximum(series.variance, _MIN_VARIANCE)
        row_weights = 1 / (1 + variance_ratios**_VARIANCE_POWER)
        predictions = row_weights * row_means + (1 - row_weights) * np.nan_to_num(series.mean)
        return predictions, np.minimum(row_variances, series.variance)

    def _from_row(self, joint: JointModel, column: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the joint mean of the column, rows x its features, and its conditional variance in each row."""
        completed, variances = joint.complete(self.table)
        return completed.for_column(column, variances[column]).joint_mean, variances[column]


@dataclass
class FeaturisedRows:
    """Some rows of a column's view, with what is needed to turn a model's predictions for them into the table's."""

    table: Matrix  # the view
    column: int
    # A number in the table's units is offsets + scales * that in the view's.
    offsets: np.ndarray
    scales: np.ndarray
    distant: DistantCells | None = None
    rare_levels: np.ndarray | None = None  # for each row, its neighbour's level if too rare to be a feature, or -1
    persistence: float = 0.0  # the probability that such a level lasts from one observed cell to the next

    def to_table_units(
        self, predictions: np.ndarray, conditional_sds: np.ndarray, joint: JointModel
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a model's predictions and their conditional SDs for the table. The arguments may be overwritten.

        The predictions are a vector for a numeric column, and rows x classes of probabilities for a nominal one.
        """
        if predictions.ndim == 1:
            predictions = self.offsets + self.scales * predictions
            conditional_sds = self.scales * conditional_sds
        if self.distant is not None:
            self._mix_with_fallback(self.distant, predictions, conditional_sds, joint)
        if self.rare_levels is not None:
            predictions = self._with_rare_levels(self.rare_levels, predictions)
        return predictions, conditional_sds

    def _mix_with_fallback(
        self, distant: DistantCells, predictions: np.ndarray, conditional_sds: np.ndarray, joint: JointModel
    ) -> None:
        """Replace the distant cells' predictions and variances, in place, by weighted means with the fallback's."""
        rows = distant.rows
        weights = distant.model_weights
        if predictions.ndim == 1:
            fallback, variances = distant.numbers(joint, self.column)
            predictions[rows] = weights * predictions[rows] + (1 - weights) * fallback
        else:
            fallback, variances = distant.probabilities(joint, self.column, predictions.shape[1])
            predictions[rows] = weights[:, None] * predictions[rows] + (1 - weights[:, None]) * fallback
        conditional_sds[rows] = np.sqrt(weights * conditional_sds[rows] ** 2 + (1 - weights) * variances)

    def _with_rare_levels(self, rare_levels: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
        """Return the probabilities with a share `persistence` moved to the rare level, with more classes if needed."""
        rows = np.flatnonzero(rare_levels >= 0)
        if not len(rows):
            return probabilities
        n_added = max(rare_levels.max() + 1 - probabilities.shape[1], 0)
        probabilities = np.pad(probabilities, [(0, 0), (0, n_added)])
        probabilities[rows] *= 1 - self.persistence
        probabilities[rows, rare_levels[rows]] += self.persistence
        return probabilities
