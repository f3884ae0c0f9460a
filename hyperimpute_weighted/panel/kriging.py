"""Simple kriging in time: the best linear prediction of a cell from its neighbours (Cressie, 1993, chapter 3).

The covariance of two different cells that are h apart is a sum of Matérn terms (Stein, 1999),

    C(h) = sum_k sill_k rho_k(h),  rho_k(h) = exp(-h / l_k)                for a rough term (order 1/2)
                                   rho_k(h) = (1 + h / l_k) exp(-h / l_k)  for a smooth term (order 3/2)

and a cell's variance is C(0) plus a nugget of white noise. The length scales l_k lie on a fixed grid. So the variogram

    gamma(h) = nugget + sum_k sill_k (1 - rho_k(h))

is linear in the unknowns, and is fitted to the empirical one by weighted non-negative least squares.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy

from ..state import saved
from .variogram import Variogram, empirical_variogram

# The fit to the variogram. These are heuristics.
_EXTRA_OCTAVES = 2.5  # by which the grid of length scales may pass the longest lag
_SEMIVARIANCE_OFFSET = 0.1  # times the least positive semivariance, so that no bin has an infinite weight
_AVERAGING_SCALE = 2.0  # a fit whose chi-square is this much above the best gets 1/e of its weight
_NEGLIGIBLE_SHARE = 0.003  # a term is dropped unless it makes up more of the variogram at some lag

# Guards, not tuned.
_JITTER = 1e-7  # times C(0), added to the nugget, so that tied times and straight lines leave the systems regular
_NNLS_ITERATIONS_PER_TERM = 100
_TINY = 1e-300


@saved("covariance", nugget="noise", length_scales="ranges")
@dataclass
class TemporalCovariance:
    """A covariance function of the time between two cells: a nugget plus Matérn terms."""

    nugget: float  # the variance of the white noise
    sills: np.ndarray  # the variance of each term
    length_scales: np.ndarray  # of each term, in the timeline's units
    smooth: np.ndarray  # whether each term is of order 3/2, and not 1/2

    @classmethod
    def fit(cls, values: np.ndarray, times: np.ndarray, groups: np.ndarray) -> "TemporalCovariance":
        """Fit the variogram of `values`, cells x channels, which are sorted by group and then by time.

        If the variogram is empty or zero, the result is white noise of variance 1.
        """
        variogram = empirical_variogram(values, times, groups)
        lags = variogram.lags
        if not (lags > 0).any() or not variogram.semivariances.any():
            return cls(nugget=1.0, sills=np.empty(0), length_scales=np.empty(0), smooth=np.empty(0))

        shortest_lag = lags[lags > 0].min()
        grid = shortest_lag * 2.0 ** np.arange(0, np.log2(lags.max() / shortest_lag) + _EXTRA_OCTAVES)
        length_scales = np.tile(grid, 2)
        smooth = np.repeat([False, True], len(grid))

        terms = [np.ones(len(lags))]  # the nugget's
        for length_scale, is_smooth in zip(length_scales, smooth, strict=True):
            terms.append(1 - _matern(lags, length_scale, is_smooth))
        inverse_errors = _inverse_standard_errors(variogram, shortest_lag)
        design = np.transpose(terms) * inverse_errors[:, None]
        coef = _averaged_fit(design, variogram.semivariances * inverse_errors, smooth)
        nugget, sills = coef[0], coef[1:]

        shares = design * coef / (design @ coef + _TINY)[:, None]  # of each term in the variogram at each lag
        used = shares[:, 1:].max(axis=0) > _NEGLIGIBLE_SHARE
        return cls(float(nugget + _JITTER * sills.sum()), sills[used], length_scales[used], smooth[used])

    def __call__(self, lags: np.ndarray) -> np.ndarray:
        """Return C(h), the covariance of two different cells, for an array of lags h >= 0."""
        covariances = np.zeros(lags.shape)
        for sill, length_scale, is_smooth in zip(self.sills, self.length_scales, self.smooth, strict=True):
            covariances += sill * _matern(lags, length_scale, is_smooth)
        return covariances

    @property
    def variance(self) -> float:
        """The variance of one cell, nugget + C(0)."""
        return self.nugget + float(self.sills.sum())

    def semivariance(self, lags: np.ndarray) -> np.ndarray:
        """Return gamma(h), half the variance of the difference between two different cells."""
        return self.variance - self(lags)

    def kriging_weights(self, offsets: np.ndarray, sizes: np.ndarray | float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """Return the weights, cells x neighbours, and the variance of each cell's prediction error.

        `offsets`, cells x neighbours, has the time from a cell to each neighbour, or NaN for an absent one, which
        gets the weight 0. A neighbour is the mean of `sizes` cells with one time, so its noise is nugget / size. With
        K the neighbours' covariance matrix, and k their covariances with the cell:

            weights = K^-1 k
            error variance = nugget + C(0) - weights' k,  and at least the nugget
        """
        n_cells, n_neighbours = offsets.shape
        present = ~np.isnan(offsets)
        offsets = np.where(present, offsets, 0)

        among_neighbours = np.empty((n_cells, n_neighbours, n_neighbours))
        diagonal = np.arange(n_neighbours)
        among_neighbours[:, diagonal, diagonal] = self.sills.sum() + self.nugget / sizes
        first, second = np.triu_indices(n_neighbours, 1)
        both_present = present[:, first] & present[:, second]
        off_diagonal = self(np.abs(offsets[:, first] - offsets[:, second])) * both_present
        among_neighbours[:, first, second] = off_diagonal
        among_neighbours[:, second, first] = off_diagonal
        with_cell = self(np.abs(offsets)) * present

        weights = np.linalg.solve(among_neighbours, with_cell[..., None])[..., 0]
        explained = np.einsum("ij,ij->i", weights, with_cell)
        return weights, np.maximum(self.variance - explained, self.nugget)


def _matern(lags: np.ndarray, length_scale: float, smooth: bool) -> np.ndarray:
    """Return the Matérn correlation of order 3/2 if `smooth`, and otherwise of order 1/2."""
    scaled = lags / length_scale
    return np.exp(-scaled) * (1 + scaled) if smooth else np.exp(-scaled)


def _inverse_standard_errors(variogram: Variogram, shortest_lag: float) -> np.ndarray:
    """Return sqrt(n(h)) / gamma(h) for each bin, which makes the least squares those of the relative errors.

    This is the weighting of Cressie (1985), with the empirical gamma in place of the model's. Pairs that are far apart
    overlap, so by a heuristic of ours they count for less than their number: n(h) = pairs / (1 + h / shortest lag).
    """
    semivariances = variogram.semivariances
    effective_pairs = variogram.n_pairs / (1 + variogram.lags / shortest_lag)
    offset = _SEMIVARIANCE_OFFSET * semivariances[semivariances > 0].min()
    return np.sqrt(effective_pairs) / (semivariances + offset)


def _averaged_fit(design: np.ndarray, target: np.ndarray, smooth: np.ndarray) -> np.ndarray:
    """Return the nugget and the sills, averaged over several fits by non-negative least squares.

    The design has a column for the nugget, and then one for each entry of `smooth`. One fit has all terms. Each other
    has the nugget, one rough term and one smooth term. A fit's weight is proportional to exp(-RSS / 2).

    This is our own heuristic: a short series fits many shapes alike, and the one that happens to win may predict badly.
    """
    n_terms = design.shape[1]
    rough_terms = 1 + np.flatnonzero(~smooth)
    smooth_terms = 1 + np.flatnonzero(smooth)
    subsets = [np.arange(n_terms)]
    subsets += [np.array([0, *pair]) for pair in product(rough_terms, smooth_terms)]

    fits = np.zeros((len(subsets), n_terms))
    chi_squares = np.empty(len(subsets))
    for index, subset in enumerate(subsets):
        coef, residual_norm = scipy.optimize.nnls(
            design[:, subset], target, maxiter=_NNLS_ITERATIONS_PER_TERM * n_terms
        )
        fits[index, subset] = coef
        chi_squares[index] = residual_norm**2
    weights = np.exp((chi_squares.min() - chi_squares) / _AVERAGING_SCALE)
    return np.average(fits, axis=0, weights=weights)
