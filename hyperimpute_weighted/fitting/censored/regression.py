"""The Tobit regression of one censored column on the columns that are not censored.

It learns from the observed and the censored rows alike, with no importance weights: its likelihood already says why a
row is missing. A row with holes among its predictors has the variance sigma^2 + beta'V beta, where V is their
conditional covariance. That is regression calibration (Carroll, Ruppert, Stefanski and Crainiceanu, 2006).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...numerics.correlated_intervals import Normals
from ...numerics.matrix import Matrix
from ...numerics.subsampling import subsample
from ...numerics.tobit import TobitLikelihood, fit_tobit
from ...state import saved
from ..filling import batches
from .noise import NoiseTrend, fit_noise_trends
from .predictors import CensoredDesign
from .response import CensoredResponse
from .scale import CensoredScale
from .truncated import TruncatedDistributions

_MAX_ROWS = 30_000  # it bounds the time
_MAX_STAND_IN = 1000.0  # in SDs of the observed values. A guard against overflow in the other models
_VARIANCE_ROUNDS = 4  # of fitting, and working out the rows' variances, in turn. A heuristic


class CensoredTask(NamedTuple):
    """What a censored column's regression is to be learned from, in one table."""

    response: CensoredResponse
    predictors: np.ndarray  # columns
    weights: np.ndarray  # by row: the user's, but 0 in a row that is not to be learned from
    zeros: np.ndarray  # by column: where its 0 lies, or NaN

    def training_rows(self, limit: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a sample of the rows, and their weights, which sum to their effective number (Kish, 1965)."""
        rows = subsample(np.flatnonzero(self.weights), limit, np.random.default_rng(seed))
        weights = self.weights[rows]
        return rows, weights * (weights.sum() / (weights @ weights))


@saved("linear-normal")
@dataclass
class LinearNormal:
    """The predictive distribution t ~ N(x'beta, (sigma s)^2 + x'Cx). C is the covariance of beta's estimate."""

    beta: np.ndarray
    sigma: float
    noise: NoiseTrend  # it gives s
    covariance: np.ndarray

    def variances(self, terms: np.ndarray) -> np.ndarray:
        """Return the variance in each row of a design."""
        return (self.sigma * self.noise.multiples(terms)) ** 2 + (terms @ self.covariance * terms).sum(axis=1)


@saved("censored-regression")
@dataclass
class CensoredRegression:
    """Two regressions of a censored column, on one scale and one design."""

    response: CensoredResponse
    scale: CensoredScale
    design: CensoredDesign
    on_all: LinearNormal  # for its fills
    # For what other models see of it. A column that they are to predict must not have gone into that.
    on_complete: LinearNormal

    @classmethod
    def of(cls, table: Matrix, task: CensoredTask, seed: int) -> "CensoredRegression":
        """Choose the scale by the censored likelihood, and fit both regressions on it."""
        rows, weights = task.training_rows(_MAX_ROWS, seed)
        training = table.take(rows)
        intervals = task.response.intervals(training)
        predictors = np.setdiff1d(task.predictors, list(table.ranges))
        design = CensoredDesign.of(training, predictors, task.zeros, intervals, weights)
        terms, _ = design.completed(training)
        scale = max(task.response.fit_scales(terms, intervals, weights), key=lambda fit: fit.log_probability).scale
        intervals = scale.intervals(intervals)

        def fit_to(is_used: np.ndarray, n_rounds: int) -> LinearNormal:
            """The other terms get a coefficient of 0."""
            used, placing = terms[:, is_used], np.eye(len(is_used))[:, is_used]
            fit = fit_tobit(TobitLikelihood(used, intervals, weights))
            noise, fit, _ = max(fit_noise_trends(fit, used, intervals, weights), key=lambda fit: fit.log_probability)
            for _ in range(n_rounds):
                _, from_holes = design.completed(training, placing @ fit.beta)
                multiples = np.sqrt(noise.multiples(used) ** 2 + from_holes / fit.sigma**2)
                likelihood = TobitLikelihood(used, intervals, weights, multiples)
                fit = fit.refitted(likelihood)
            covariance = placing @ fit.beta_covariance(likelihood) @ placing.T
            return LinearNormal(placing @ fit.beta, fit.sigma, replace(noise, index=placing @ noise.index), covariance)

        is_complete = np.append(True, ~np.isin(design.term_columns(table), table.incomplete_columns()))
        on_complete = fit_to(is_complete, n_rounds=1)
        on_all = on_complete if is_complete.all() else fit_to(np.ones_like(is_complete), _VARIANCE_ROUNDS)
        return cls(task.response, scale, design, on_all, on_complete)

    def predict(self, table: Matrix, model: LinearNormal) -> Normals:
        """Return each row's distribution of t, before its range is known."""
        means, variances = np.empty((2, len(table)))
        for batch in batches(table, len(table)):
            terms, variances[batch] = self.design.completed(table.take(np.arange(batch.start, batch.stop)), model.beta)
            means[batch] = terms @ model.beta
            variances[batch] += model.variances(terms)
        return Normals(means, variances)

    def truncated(self, table: Matrix, rows: np.ndarray, normals: Normals) -> TruncatedDistributions:
        """Return the distributions of t in some rows, cut to the rows' ranges."""
        ranges = table.ranges[self.response.column][rows].T
        return TruncatedDistributions(self.response, self.scale, normals.means, np.sqrt(normals.variances), ranges)

    def stand_ins(self, table: Matrix) -> np.ndarray:
        """Return the mean of each of the column's holes, given its range and the columns that were complete."""
        rows = np.flatnonzero(table.holes[:, self.response.column])
        means = self.truncated(table, rows, self.predict(table.take(rows), self.on_complete)).means()
        return np.clip(means, -_MAX_STAND_IN, _MAX_STAND_IN)
