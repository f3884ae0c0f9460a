"""Correlated standard normal variables, each known only to lie in an interval.

The method is expectation propagation (Minka, 2001). What a variable's interval says is replaced by a normal factor
exp(shift z - precision z^2 / 2), its *site*. Its *cavity* is its distribution under all the other sites: so what the
other variables say of it. An update sets each site so that the cavity times the site has the mean and the variance of
the cavity cut to the interval. Parameters are learned by EM, with these approximate moments in the E-step.

`intervals` has the low and the high ends on its first axis. An observed value has both ends equal.
"""

from typing import NamedTuple

import numpy as np

from . import truncated_normal

# The effort. Heuristics.
_UPDATES = 12
_EM_STEPS = 60
_DAMPING = 0.7  # the share of an update that is made, since all sites move at once

# Guards, not tuned.
_MIN_VARIANCE_RATIO = 1e-6  # of a site's result to its cavity. An observed value has this in place of 0
_MAX_SDS = 6.0  # an interval that lies further out is taken to start here
_MAX_INTRACLASS_CORRELATION = 0.99


class Normals(NamedTuple):
    """Some normal distributions."""

    means: np.ndarray
    variances: np.ndarray


class _Sites:
    """The sites of an array of variables. They start as if the variables were independent."""

    def __init__(self, intervals: np.ndarray) -> None:
        self._low = np.minimum(intervals[0], _MAX_SDS)
        self._high = np.maximum(intervals[1], -_MAX_SDS)
        independent = Normals(np.zeros(self._low.shape), np.ones(self._low.shape))
        self.precisions, self.shifts = self._matching(independent)
        self._is_point = self._high - self._low < truncated_normal.NARROW

    def update(self, cavities: Normals) -> None:
        precisions, shifts = self._matching(cavities)
        moved = np.where(self._is_point, 0.0, _DAMPING)
        self.precisions += moved * (precisions - self.precisions)
        self.shifts += moved * (shifts - self.shifts)

    def _matching(self, cavities: Normals) -> tuple[np.ndarray, np.ndarray]:
        sds = np.sqrt(cavities.variances)
        means, ratios = truncated_normal.moments(
            (self._low - cavities.means) / sds, (self._high - cavities.means) / sds
        )
        variances = np.maximum(ratios, _MIN_VARIANCE_RATIO) * cavities.variances
        precisions = 1 / variances - 1 / cavities.variances
        return precisions, (cavities.means + sds * means) / variances - cavities.means / cavities.variances


# The variables of a row, with any correlations. `intervals` is 2 x rows x variables.


def first_given_others(intervals: np.ndarray, correlations: np.ndarray) -> Normals:
    """Return each row's distribution of its first variable, given the intervals of the others."""
    sites = _Sites(intervals)
    for _ in range(_UPDATES):
        sites.update(_row_cavities(sites, *_row_posterior(sites, correlations)))
    sites.precisions[:, 0] = 0
    sites.shifts[:, 0] = 0
    means, covariances = _row_posterior(sites, correlations)
    return Normals(means[:, 0], covariances[:, 0, 0])


def learn_correlations(intervals: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the variables' correlations. The prior is one row in which they are independent."""
    sites = _Sites(intervals)
    correlations = identity = np.eye(intervals.shape[2])
    for _ in range(_EM_STEPS):
        means, covariances = _row_posterior(sites, correlations)
        sites.update(_row_cavities(sites, means, covariances))
        scatter = means.T @ (weights[:, None] * means) + np.tensordot(weights, covariances, 1) + identity
        sds = np.sqrt(scatter.diagonal())
        correlations = scatter / np.outer(sds, sds)
    return correlations


def _row_posterior(sites: _Sites, correlations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's means C shifts, and its covariances C = inv(inv(correlations) + diag(precisions))."""
    covariances = np.linalg.inv(np.linalg.inv(correlations) + sites.precisions[..., None] * np.eye(len(correlations)))
    return np.einsum("rij,rj->ri", covariances, sites.shifts), covariances


def _row_cavities(sites: _Sites, means: np.ndarray, covariances: np.ndarray) -> Normals:
    """Take each variable's site out of its posterior. No cavity is wider than the prior, but for rounding."""
    variances = np.einsum("rii->ri", covariances)
    precisions = np.maximum(1 / variances - sites.precisions, 1.0)
    return Normals((means / variances - sites.shifts) / precisions, 1 / precisions)


# The rows of a group, z = u + e with a shared u ~ N(0, rho) and e ~ N(0, 1 - rho). `intervals` is 2 x rows.


def each_given_its_group(intervals: np.ndarray, groups: np.ndarray, rho: float) -> Normals:
    """Return each row's distribution, given the intervals of the other rows of its group."""
    sites = _Sites(intervals)
    for _ in range(_UPDATES):
        sites.update(_group_posterior(sites, groups, rho)[1])
    return _group_posterior(sites, groups, rho)[1]


def learn_intraclass_correlation(intervals: np.ndarray, groups: np.ndarray) -> float:
    """Return rho, as the mean of E[u^2] over the groups."""
    sites = _Sites(intervals)
    rho = 0.5
    for _ in range(_EM_STEPS):
        shared, cavities = _group_posterior(sites, groups, rho)
        sites.update(cavities)
        # The expected sums of squares of u and of e = z - u, where z given u has the precision 1 / (1 - rho) + site's.
        kept = 1 / (1 + (1 - rho) * sites.precisions)
        noise_means = (1 - rho) * kept * (sites.shifts - sites.precisions * shared.means[groups])
        noise_variances = (1 - rho) * kept + (1 - kept) ** 2 * shared.variances[groups]
        between = np.mean(shared.means**2 + shared.variances)
        within = np.mean(noise_means**2 + noise_variances)
        rho = min(float(between / (between + within)), _MAX_INTRACLASS_CORRELATION)
    return rho


def _group_posterior(sites: _Sites, groups: np.ndarray, rho: float) -> tuple[Normals, Normals]:
    """Return each group's distribution of u, and each row's cavity. A site tells of u through the noise e."""
    kept = 1 / (1 + (1 - rho) * sites.precisions)
    row_precisions, row_shifts = kept * sites.precisions, kept * sites.shifts
    precisions = 1 / rho + np.bincount(groups, row_precisions)
    shifts = np.bincount(groups, row_shifts)
    without_row = precisions[groups] - row_precisions
    cavities = Normals((shifts[groups] - row_shifts) / without_row, 1 / without_row + 1 - rho)
    return Normals(shifts / precisions, 1 / precisions), cavities
