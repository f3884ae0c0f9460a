"""The result of predicting some cells of a column from their series (see `series`)."""

from typing import NamedTuple

import numpy as np


class MeanAndVariance(NamedTuple):
    """A prediction for each of some cells, and the variance of its error."""

    mean: np.ndarray
    variance: np.ndarray

    def take(self, indices: np.ndarray) -> "MeanAndVariance":
        return MeanAndVariance(self.mean[indices], self.variance[indices])


class NeighbourPrediction(NamedTuple):
    """What other rows say about some cells of one column. Each array has one entry for each cell."""

    expected: list[np.ndarray]  # the prediction of each of the column's channels
    sds: np.ndarray  # the standard error of that prediction
    without_neighbours: np.ndarray  # whether no other row says anything about the cell
    related: list[np.ndarray]  # the prediction of each related channel, made with the column's weights
    # For a numeric column, three differences with which its model may correct the prediction:
    #   the linear interpolation minus the prediction;
    #   the residual as predicted with the weights that suit the residuals, minus that with the column's weights;
    #   the part of the prediction that is due to the trend.
    corrections: list[np.ndarray]
    # For a numeric column, the prediction of the cell's residual from the regression on the rest of its row.
    residual: MeanAndVariance
