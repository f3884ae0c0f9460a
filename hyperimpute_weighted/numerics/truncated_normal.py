"""The standard normal distribution, truncated to the range from a to b. Either end may be infinite.

Everything is computed from the logarithm of the lower tail, so it holds far out in both tails. The moments are those
of Johnson, Kotz and Balakrishnan (1994, chapter 13).
"""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

NARROW = 1e-4  # in SDs. Within such a range the density is as good as flat, and differences of the CDF lose digits
_LEAST_LOG_RATIO = 1e-300  # a guard for a range that is a point


def log_density(z: np.ndarray) -> np.ndarray:
    """Return log phi(z)."""
    return -(z**2) / 2 - np.log(2 * np.pi) / 2


def log_mass(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return log P, where P = Phi(b) - Phi(a)."""
    _, log_cdf_a, log_cdf_b = _in_lower_tail(a, b)
    return log_cdf_b + np.log(-np.expm1(np.minimum(log_cdf_a - log_cdf_b, -_LEAST_LOG_RATIO)))


def end_densities(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the truncated density at each end: phi(a) / P and phi(b) / P."""
    log_p = log_mass(a, b)
    return np.exp(log_density(a) - log_p), np.exp(log_density(b) - log_p)


def moments(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean m = (phi(a) - phi(b)) / P, and the variance 1 + (a phi(a) - b phi(b)) / P - m^2."""
    is_narrow = b - a < NARROW
    at_a, at_b = end_densities(a, np.where(is_narrow, a + 1, b))
    means = at_a - at_b
    variances = 1 + finite_part(a) * at_a - finite_part(b) * at_b - means**2
    means = np.where(is_narrow, (finite_part(a) + finite_part(b)) / 2, means)
    variances = np.where(is_narrow, (b - a) ** 2 / 12, variances)
    return np.clip(means, a, b), np.clip(variances, 0, 1)


def quantiles(probability: float | np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the z with Phi(z) = (1 - p) Phi(a) + p Phi(b), for 0 < p < 1."""
    is_mirrored, log_cdf_a, log_cdf_b = _in_lower_tail(a, b)
    p = np.where(is_mirrored, 1 - probability, probability)
    z = ndtri_exp(np.logaddexp(np.log1p(-p) + log_cdf_a, np.log(p) + log_cdf_b))
    return np.clip(np.where(is_mirrored, -z, z), a, b)


def finite_part(ends: np.ndarray) -> np.ndarray:
    """Return the ends with 0 for an infinite one, for a product with a density, which is 0 there."""
    return np.where(np.isfinite(ends), ends, 0.0)


def _in_lower_tail(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Mirror each range that lies mostly above 0. Return which those are, and then log Phi at both ends."""
    is_mirrored = a > -b
    return is_mirrored, log_ndtr(np.where(is_mirrored, -b, a)), log_ndtr(np.where(is_mirrored, -a, b))
