"""Dependence between the draws of co-missing columns, which comes from the joint Gaussian.

A column's model was trained with its co-missing columns hidden, so it cannot be trusted with their draws. They stay
hidden from it, and it gives the distribution F of the hole. The Gaussian has seen the columns together. With m0 and s0
its conditional mean and SD of the hole without those draws, and m1 and s1 with them:

- A number follows a Gaussian copula. For a standard normal e, the draw is the quantile of F at

      Phi((m1 - m0 + s1 e) / s0).

  Here the co-missing cells hold their latent values m1 + s1 e, so that the argument of Phi is standard normal, and F is
  kept whatever the columns' shapes.
- A number that the draws all but fix, as its parts do a total, is m1 + s1 e, given the draws themselves.
- A category's probabilities are updated by Bayes' rule. For drawn categories the factor is m1 / m0. For drawn numbers
  it is their normal density under each level, as in linear discriminant analysis.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from ...fitting.base import ImputationModel
from ...fitting.distributions.cells import Distributions
from ...models.joint.model import JointModel
from ...numerics.matrix import Matrix
from ...numerics.subsampling import subsample
from ...panel.cells import blanked

# Heuristics.
_FIXED_SD_SHARE = 0.1  # a hole is all but fixed if s1 is under this share of s0
_NEAR_LEAST_SD = 2.0  # a conditional SD under so many times the least possible counts as that of a complete row

# Guards, not tuned.
_LEAST_PROBABILITY = 1e-6
_MIN_ROWS = 10  # that show a residual ratio

_MAX_ROWS = 2000  # it bounds the time

# From a probability for each of some holes, to their quantiles.
QuantileFunction = Callable[[np.ndarray], np.ndarray]


class GaussianLink:
    """What the joint Gaussian says of one column's holes in some rows."""

    def __init__(
        self, model: ImputationModel, column: int, so_far: Matrix, latent: np.ndarray, is_hidden: np.ndarray
    ) -> None:
        """The last three are for those rows alone. `is_hidden` marks the draws that the column's model is not shown."""
        self._column, self._joint = column, model.row_gaussian(column)
        self._so_far = _as_the_gaussian_sees(model, so_far)
        self._is_hidden = is_hidden.copy()
        self._is_hidden[:, _identifiers(model)] = False
        self._hidden_levels = self._is_hidden & (so_far.layout.levels > 0)
        self._latent = np.where(self._is_hidden & ~self._hidden_levels, latent, self._so_far.values)

    def latent_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return a number's m1 and s1, given the latent values."""
        means, sds = self._moments(replace(self._without(self._hidden_levels), values=self._latent))
        return means[:, 0], sds

    def quantile_function(self, marginals: Distributions, residual_ratio: float, in_series: bool) -> QuantileFunction:
        """Return a number's quantiles given the hidden draws. `marginals` are F. See also `residual_ratios`."""
        prior_means, prior_sds = self._moments(self._without(self._is_hidden))
        latent_means, latent_sds = self.latent_moments()
        means, sds = self._moments(self._so_far)
        is_fixed = sds < _FIXED_SD_SHARE * prior_sds
        sds = np.where(sds < _NEAR_LEAST_SD * _least_sd(self._joint, self._column), residual_ratio * sds, sds)
        if in_series:  # where the neighbours may say more than the row does
            is_fixed &= sds < (marginals.quantiles(ndtr(1)) - marginals.quantiles(ndtr(-1))) / 2

        def quantiles(probabilities: np.ndarray) -> np.ndarray:
            scores = normal_scores(probabilities)
            by_copula = marginals.quantiles(ndtr((latent_means - prior_means[:, 0] + latent_sds * scores) / prior_sds))
            return np.where(is_fixed, means[:, 0] + sds * scores, by_copula)

        return quantiles

    def level_factors(self, n_levels: int) -> np.ndarray:
        """Return rows x levels: the factors on a category's probabilities. A level without an indicator gets 1."""
        factors = np.ones((len(self._so_far), n_levels))
        if not self._so_far.layout.levels[self._column]:  # an identifier
            return factors
        hidden_numbers = self._is_hidden & ~self._hidden_levels
        with_levels = self._without(hidden_numbers)
        before, _ = self._moments(self._without(self._is_hidden))
        after, _ = self._moments(with_levels)
        n_indicators = min(before.shape[1], n_levels)
        factors[:, :n_indicators] = ((after + _LEAST_PROBABILITY) / (before + _LEAST_PROBABILITY))[:, :n_indicators]
        if hidden_numbers.any():
            codes = range(min(n_indicators + 1, n_levels))  # the first code without an indicator stands for them all
            logs = np.column_stack(
                [self._log_density(self._so_far, code) - self._log_density(with_levels, code) for code in codes]
            )
            densities = np.exp(logs - logs.max(axis=1, keepdims=True)) + _LEAST_PROBABILITY**2
            factors *= densities[:, np.minimum(np.arange(n_levels), codes[-1])]
        return factors

    def _without(self, cells: np.ndarray) -> Matrix:
        return replace(self._so_far, holes=self._so_far.holes | cells)

    def _moments(self, rows: Matrix) -> tuple[np.ndarray, np.ndarray]:
        """Return the column's conditional means, as rows x its features, and its conditional SDs."""
        completed, variances = self._joint.complete(rows)
        inputs = completed.for_column(self._column, variances[self._column])
        return inputs.joint_mean, inputs.conditional_sd

    def _log_density(self, rows: Matrix, code: int) -> np.ndarray:
        """Return the log density of the observed cells and this level, up to a constant for each pattern of holes.

        That is -(x - mean)' P (x - mean) / 2, for the row x with its conditional means in its holes.
        """
        values, holes = rows.values.copy(order="F"), rows.holes.copy(order="F")
        values[:, self._column] = code
        holes[:, self._column] = False
        gaussian, incomplete = self._joint.gaussian, self._joint.incomplete_design(Matrix(values, holes, rows.layout))
        gaussian.complete(incomplete)
        centred = incomplete.design - gaussian.mean
        return -0.5 * np.sum((centred @ gaussian.precision) * centred, axis=1)


def residual_ratios(model: ImputationModel, table: Matrix) -> dict[int, float]:
    """Return for each number with co-missing columns the RMS of its standardised residuals in nearly complete rows.

    The Gaussian's ridge penalty adds to its conditional variances. Without this factor, an exact total would be noisy.
    """
    columns = [column for column in table.layout.numbers.tolist() if len(model.co_missing_columns(column))]
    if not columns:
        return {}
    rows = subsample(np.arange(len(table)), _MAX_ROWS, np.random.default_rng(0))
    sample = _as_the_gaussian_sees(model, table.take(rows))
    columns_by_joint: dict[int, list[int]] = {}
    for column in np.setdiff1d(columns, _identifiers(model)).tolist():
        columns_by_joint.setdefault(id(model.row_gaussian(column)), []).append(column)

    ratios = {}
    for its_columns in columns_by_joint.values():
        joint = model.row_gaussian(its_columns[0])
        features = np.searchsorted(joint.column_of_feature, its_columns)
        residuals, sds = joint.gaussian.standardised_residuals(joint.incomplete_design(sample), features)
        for index, column in enumerate(its_columns):
            counts = sample.observed(column) & (sds[:, index] < _NEAR_LEAST_SD * _least_sd(joint, column))
            if counts.sum() >= _MIN_ROWS:
                ratios[column] = float(np.sqrt(np.mean(residuals[counts, index] ** 2)))
    return ratios


def normal_scores(probability: np.ndarray) -> np.ndarray:
    """Return the standard normal quantiles, which stay finite at 0 and 1."""
    return ndtri(np.clip(probability, _LEAST_PROBABILITY**2, 1 - _LEAST_PROBABILITY**2))


def _least_sd(joint: JointModel, column: int) -> float:
    """Return a number's conditional SD given all other columns, 1 / sqrt(P[j, j])."""
    feature = np.searchsorted(joint.column_of_feature, column)
    return float(joint.gaussian.precision[feature, feature] ** -0.5)


def _identifiers(model: ImputationModel) -> np.ndarray:
    return model.featuriser.identifiers if model.featuriser else np.empty(0, dtype=int)


def _as_the_gaussian_sees(model: ImputationModel, rows: Matrix) -> Matrix:
    return blanked(rows, _identifiers(model))
