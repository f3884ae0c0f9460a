"""A factor model of the row, for tables whose full covariance matrix can be neither estimated nor afforded.

    x = mean + L f + e,    f ~ N(0, I),    e ~ N(0, inv(D)),    for loadings L and a diagonal D.

With o a row's observed features, its factors have the posterior covariance C = inv(I + L[o]' D[o] L[o]) and the mean
C L[o]' D[o] (x - mean)[o] (Tipping and Bishop, 1999). So a row costs a system only as large as the factors.
`factors_by_rows` fits the model to a wide table, and `factors_variational` to a sparse one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...numerics.linalg import inverse_roots
from ...numerics.subsampling import slices
from ...numerics.threads import parallel_map
from ...state import saved

_TINY = 1e-12  # a guard against division by 0

# These sizes only affect speed and memory.
_BATCH_CELLS = 1 << 19  # of the rows' systems
_MOST_PRODUCTS = 1 << 21  # features x factors^2, up to which all rows' systems come from one matrix product


@saved("factor-model")
@dataclass
class FactorModel:
    """The parameters. Its methods take the mask of a design's observed cells, as rows x features."""

    mean: np.ndarray
    loadings: np.ndarray  # features x factors, on their principal axes
    precisions: np.ndarray  # the diagonal of D. A feature with 0 is predicted, but says nothing of the factors
    loading_noise: np.ndarray  # by factor: what each observed feature adds to inv(C), as its loadings are uncertain
    variances: np.ndarray  # of each feature
    least_variances: np.ndarray  # of its prediction's error, in a row whose factors are known

    def predict(self, design: np.ndarray, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the SD that every cell would have as a hole, given its row's factors."""
        projections = np.where(observed, (design - self.mean) * self.precisions, 0) @ self.loadings

        def posterior(batch: slice) -> tuple[np.ndarray, np.ndarray]:
            roots = inverse_roots(self._factor_precisions(observed[batch]))  # C = T'T
            whitened = roots @ projections[batch, :, None]
            return (whitened.swapaxes(1, 2) @ roots)[:, 0], np.einsum("rij,rij->rj", roots, roots)

        batches = slices(len(design), max(1, _BATCH_CELLS // self.loadings.shape[1] ** 2))
        factors, variances = (np.concatenate(parts) for parts in zip(*parallel_map(posterior, batches), strict=True))
        return self.mean + factors @ self.loadings.T, self.sds(variances)

    def sds(self, factor_variances: np.ndarray) -> np.ndarray:
        """Return rows x features: the SDs of the errors, given the diagonal of each row's C.

        They run from the least to the feature's own, with the share of L f that is still unknown.
        """
        squares = self.loadings**2
        unknown_shares = factor_variances @ squares.T / (squares.sum(axis=1) + _TINY)
        return np.sqrt(self.least_variances + unknown_shares * (self.variances - self.least_variances) + _TINY)

    def _factor_precisions(self, observed: np.ndarray) -> np.ndarray:
        """Return inv(C) for each row."""
        n_features, n_factors = self.loadings.shape
        scaled = self.loadings * np.sqrt(self.precisions)[:, None]
        if n_features * n_factors**2 <= _MOST_PRODUCTS:
            systems = (observed @ outer_products(scaled)).reshape(-1, n_factors, n_factors)
        else:
            of_all = scaled.T @ scaled
            systems = np.empty((len(observed), n_factors, n_factors))
            for system, is_observed in zip(systems, observed, strict=True):
                is_mostly_observed = 2 * np.count_nonzero(is_observed) > n_features
                fewer = scaled[~is_observed if is_mostly_observed else is_observed]
                system[:] = of_all - fewer.T @ fewer if is_mostly_observed else fewer.T @ fewer
        n_informative = np.count_nonzero(observed & (self.precisions > 0), axis=1)
        np.einsum("rii->ri", systems)[:] += 1 + n_informative[:, None] * self.loading_noise
        return systems


class FactorData(NamedTuple):
    """What a factor model is fitted to. Each feature has a mean near 0 and a variance of at most about 1."""

    design: np.ndarray  # rows x features, with 0 in the holes
    observed: np.ndarray  # rows x features
    row_weights: np.ndarray  # positive, with a mean of 1
    is_informative: np.ndarray  # by feature: whether it may say anything of the factors
    column_of_feature: np.ndarray


class FactorFit(NamedTuple):
    """A fitted model, and rows x features: what it would have predicted for each observed cell as a hole."""

    model: FactorModel
    held_out_means: np.ndarray
    held_out_sds: np.ndarray


def outer_products(vectors: np.ndarray) -> np.ndarray:
    """Return v v' for each row v, flattened."""
    return (vectors[:, :, None] * vectors[:, None]).reshape(len(vectors), -1)
