"""The interface of a conditional model: the regression data that it is given, and the draws that it returns.

In fully conditional specification (van Buuren, 2007) each incomplete column has a regression on the others. At every
Gibbs step the model draws its parameters from their posterior, and then the missing values given those parameters.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ...numerics.subsampling import subsample
from ..result import ColumnRecord
from .terms import Predictors

_SUBSAMPLE_RUNS = 20  # the runs of neighbouring rows in a subsample of clustered data. A heuristic


@dataclass
class RegressionData:
    """The regression of one column on its predictors, in the present state of a chain."""

    inputs: Predictors  # the predictors of every row
    target: np.ndarray  # the column in every row, with the present draws in its holes
    weights: np.ndarray  # by row: positive in the training rows, and 0 elsewhere
    known: np.ndarray  # by row: whether the target is observed. A row whose target was drawn may be a training row too
    rows_to_impute: np.ndarray  # the indices of the rows to impute
    level_likelihoods: np.ndarray | None = None  # rows to impute x levels: factors on a category's probabilities
    ranges: np.ndarray | None = None  # 2 x rows to impute: the least and the greatest draw of a censored column

    def training_rows(self) -> np.ndarray:
        """Return the indices of the rows with a positive weight. Clustered rows come by group, and then by time."""
        clusters = self.inputs.clusters
        if clusters is None:
            return np.flatnonzero(self.weights)
        return clusters.order[self.weights[clusters.order] > 0]

    def effective_weights(self, rows: np.ndarray) -> np.ndarray:
        """Return the weights of `rows`, scaled to sum to their effective sample size sum(w)^2 / sum(w^2) (Kish, 1965).

        A likelihood with these weights holds about as much information as the weighted rows do.
        """
        weights = self.weights[rows]
        return weights * (weights.sum() / (weights @ weights))

    def restricted_to(self, kept: np.ndarray) -> "RegressionData":
        """Return the same data, with only those training rows in which the mask `kept` is true."""
        return replace(self, weights=self.weights * kept)

    def sample(self, limit: int, rng: np.random.Generator) -> "RegressionData":
        """Return the same data, with at most `limit` training rows chosen at random.

        Clustered rows are taken in long runs of neighbours, so that groups and stretches of time stay in one piece.
        """
        rows = self.training_rows()
        if len(rows) <= limit:
            return self
        kept = np.zeros(len(self.target), dtype=bool)
        if self.inputs.clusters is None:
            kept[subsample(rows, limit, rng)] = True
        else:
            run_length = limit // _SUBSAMPLE_RUNS
            runs = subsample(np.arange(len(rows) // run_length), _SUBSAMPLE_RUNS, rng)
            kept[rows[run_length * runs[:, None] + np.arange(run_length)]] = True
        return self.restricted_to(kept)


class Parameters(Protocol):
    """One draw of a model's parameters, as the distribution that they give each row to impute. It is plain data."""

    def draw(self, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        """Draw the missing values given the parameters, and return an array of draws x rows to impute."""


class ConditionalModel(Protocol):
    """A Bayesian regression of one column on the others.

    Some unknowns are too slow to draw at every Gibbs step: the choice of terms, the variance function and the variances
    of the random effects. A model is built with several posterior draws of these hyperparameters, which are called its
    versions, and the chains pass them round.
    """

    def draw_parameters(self, data: RegressionData, version: int, rng: np.random.Generator) -> Parameters:
        """Draw the parameters from their posterior, given the data and one version."""

    def record(self, feature_names: list[str]) -> ColumnRecord:
        """Return the model's name, its scale and its further terms, given the name of each of `Predictors.base`."""
