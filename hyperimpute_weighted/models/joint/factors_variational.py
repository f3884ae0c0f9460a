"""The factor model of a sparse or very large table, by variational Bayes (Ilin and Raiko, 2010).

A column that is seldom observed cannot estimate its own loadings. So all features' loadings on a factor share a normal
prior, whose mean and variance are estimated. A factor that is not needed loses its variance, and one that moves a whole
row, as a rater's leniency does, needs only its mean. Each round has four steps:

1. Give each row the posterior of its factors, given the loadings' posterior.
2. Rotate the factors to be white and the loadings to their principal axes. That only speeds up the convergence.
3. Estimate the loadings' prior.
4. Give each feature the posterior of its loadings and its mean, and estimate its noise variance.

The mean is kept as the last loading, on a factor that is 1 in every row.
"""

from typing import NamedTuple

import numpy as np

from ...numerics.linalg import inverses
from .factors import FactorData, FactorFit, FactorModel, outer_products

# Heuristics.
_ROUNDS = 12
_FACTORS = (20, 48)  # between these, there is one for each observed cell per row and feature
_FIRST_NOISE = 0.5
_FIRST_PRIOR_VARIANCE = 0.02
_PRIOR_CELLS = 10  # with the pooled noise variance, that each feature gets besides its own
_N_FOLDS = 20  # of the columns, for the held-out predictions

# Guards, not tuned.
_MIN_NOISE = 1e-6
_MIN_PRIOR_VARIANCE = 1e-8
_MAX_LEVERAGE = 0.5

_MOST_CELLS = 20_000_000  # of the rows' or the features' covariances. It bounds the memory


class _Posterior(NamedTuple):
    """Independent normal distributions of the rows' factors, or of the features' loadings."""

    means: np.ndarray
    covariances: np.ndarray

    def second_moments(self) -> np.ndarray:
        """Return E[v v'] of each, flattened."""
        return outer_products(self.means) + self.covariances.reshape(len(self.means), -1)

    def with_ones(self) -> "_Posterior":
        """Return the factors with the constant one after them."""
        means = np.pad(self.means, [(0, 0), (0, 1)], constant_values=1)
        return _Posterior(means, np.pad(self.covariances, [(0, 0), (0, 1), (0, 1)]))


def fit_variational(data: FactorData, seed: int) -> FactorFit:
    """Start from the principal axes of the table with 0 in its holes, and make the rounds."""
    loadings = _first_loadings(data, seed)
    noise = np.full(len(loadings.means), _FIRST_NOISE)
    added_variance = _FIRST_PRIOR_VARIANCE
    for _ in range(_ROUNDS):
        factors = _factor_posterior(data, loadings, data.is_informative / noise)
        factors, loadings = _rotated(factors, loadings, data.row_weights, data.is_informative / noise)
        means = loadings.means[data.is_informative]
        uncertainty = np.einsum("jii->i", loadings.covariances[data.is_informative]) / len(means)
        prior = means.mean(axis=0), means.var(axis=0) + uncertainty + added_variance
        added_variance = _MIN_PRIOR_VARIANCE
        loadings, noise = _loading_posterior(data, factors.with_ones(), noise, *prior)

    precisions = data.is_informative / noise
    uncertainties = np.einsum("jii->ji", loadings.covariances)
    least_variances = noise + uncertainties.sum(axis=1)
    model = FactorModel(
        mean=loadings.means[:, -1].copy(),
        loadings=loadings.means[:, :-1].copy(),
        precisions=precisions,
        loading_noise=precisions @ uncertainties[:, :-1] / data.is_informative.sum(),
        variances=least_variances + (loadings.means[:, :-1] ** 2).sum(axis=1),
        least_variances=least_variances,
    )
    return _with_held_out(model, data, factors.with_ones(), loadings, noise)


def _first_loadings(data: FactorData, seed: int) -> _Posterior:
    """Return the principal axes, each turned so that its loadings sum to more than 0, with equal variances."""
    from sklearn.utils.extmath import randomized_svd

    n_rows, n_features = data.design.shape
    supported = np.clip(data.observed.sum() // (n_rows + n_features), *_FACTORS)
    n_factors = int(min(supported, np.sqrt(_MOST_CELLS / max(n_rows, n_features)), n_rows, n_features))
    _, _, axes = randomized_svd(data.design, n_factors, random_state=seed)
    axes *= np.where(axes.sum(axis=1) < 0, -1, 1)[:, None]
    means = np.pad(axes.T * np.sqrt((1 - _FIRST_NOISE) * n_features / n_factors), [(0, 0), (0, 1)])
    return _Posterior(means, np.zeros((n_features, n_factors + 1, n_factors + 1)))


def _factor_posterior(data: FactorData, loadings: _Posterior, precisions: np.ndarray) -> _Posterior:
    """Step 1: C = inv(I + sum(d E[l l'])) and the mean C sum(d E[l (x - mean)]), over a row's observed features."""
    size = loadings.means.shape[1]
    moments = ((data.observed * precisions) @ loadings.second_moments()).reshape(-1, size, size)
    covariances = inverses(moments[:, :-1, :-1] + np.eye(size - 1))
    projections = (data.design * precisions) @ loadings.means[:, :-1] - moments[:, :-1, -1]
    return _Posterior((covariances @ projections[..., None])[..., 0], covariances)


def _rotated(
    factors: _Posterior, loadings: _Posterior, row_weights: np.ndarray, precisions: np.ndarray
) -> tuple[_Posterior, _Posterior]:
    """Step 2 (Luttinen and Ilin, 2010). The factors become T f and the loadings L inv(T), so L f stays."""
    n_factors = factors.means.shape[1]
    factors = factors._replace(means=factors.means - row_weights @ factors.means / len(row_weights))
    root = np.linalg.cholesky((row_weights @ factors.second_moments()).reshape(n_factors, -1) / len(row_weights))
    whitened = loadings.means[:, :-1] @ root
    _, axes = np.linalg.eigh(whitened.T @ (whitened * precisions[:, None]))
    inverse = np.eye(n_factors + 1)
    inverse[:-1, :-1] = root @ axes[:, ::-1]
    rotation = np.linalg.inv(inverse[:-1, :-1])
    return (
        _Posterior(factors.means @ rotation.T, rotation @ factors.covariances @ rotation.T),
        _Posterior(loadings.means @ inverse, inverse.T @ loadings.covariances @ inverse),
    )


def _loading_posterior(
    data: FactorData, factors: _Posterior, noise: np.ndarray, prior_means: np.ndarray, prior_variances: np.ndarray
) -> tuple[_Posterior, np.ndarray]:
    """Step 4: each feature's Bayesian regression on the factors, and its expected squared residual."""
    size = len(prior_means)
    weights = data.observed * data.row_weights[:, None]
    moments = weights.T @ factors.second_moments()
    products = (weights * data.design).T @ factors.means
    covariances = inverses(moments.reshape(-1, size, size) / noise[:, None, None] + np.diag(1 / prior_variances))
    means = (covariances @ (products / noise[:, None] + prior_means / prior_variances)[..., None])[..., 0]
    loadings = _Posterior(means, covariances)

    squares = data.row_weights @ data.design**2 - 2 * (means * products).sum(axis=1)
    squares += (loadings.second_moments() * moments).sum(axis=1)
    counts = weights.sum(axis=0)
    noise = (squares + _PRIOR_CELLS * squares.sum() / counts.sum()) / (counts + _PRIOR_CELLS)
    return loadings, np.maximum(noise, _MIN_NOISE)


def _with_held_out(
    model: FactorModel, data: FactorData, factors: _Posterior, loadings: _Posterior, noise: np.ndarray
) -> FactorFit:
    """Predict each fold of the columns from the others. The loadings have seen the cells, so that is taken out too.

    A cell's leverage in its feature's regression is h = w f' Cov(l) f / noise, and its residual grows by 1 / (1 - h).
    """
    means, sds = np.empty((2, *data.design.shape))
    folds = data.column_of_feature % _N_FOLDS
    for fold in np.unique(folds):
        is_held = folds == fold
        fold_means, fold_sds = model.predict(data.design, data.observed & ~is_held)
        means[:, is_held], sds[:, is_held] = fold_means[:, is_held], fold_sds[:, is_held]
    leverages = outer_products(factors.means) @ loadings.covariances.reshape(len(noise), -1).T
    leverages = np.minimum(leverages * data.row_weights[:, None] / noise, _MAX_LEVERAGE)
    return FactorFit(model, data.design - (data.design - means) / (1 - leverages), sds)
