"""The random effects of a linear mixed model: a random intercept for each group, and a Gaussian process in time.

This is the model of Diggle (1988) for repeated measurements. In units of sigma, row i of group g departs from the
regression by

    r_i = a_g + f_g(t_i) + e_i

    a_g  the group's intercept, with variance `intercept_variance`
    f_g  an Ornstein-Uhlenbeck process, with covariance `process_variance` exp(-|t - t'| / `length_scale`)
    e_i  independent noise, with variance 1 / w_i for a row of weight w_i

Groups are independent. The covariance of r is V = W^-1 + K + intercept_variance Z Z', where K is that of the process
and Z holds the indicators of the groups. V is never formed. The process is Markov, so K^-1 is tridiagonal (Rue and
Held, 2005), and the intercepts add a matrix of rank one in each group. So all that follows takes linear time.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded, solve_banded

from .clusters import Clusters

# The gap between neighbouring rows, in length scales. Guards, not tuned.
_MIN_GAP = 1e-6  # parts two rows of one time, for which K would be singular
_MAX_GAP = 100  # keeps their correlation from underflowing


class CovarianceSolution(NamedTuple):
    """The result of solving a linear system in the covariance V of some rows."""

    solution: np.ndarray  # V^-1 times the right-hand side
    log_determinant: float  # log|W V|, which differs from log|V| only by the fixed sum(log w)


@dataclass(frozen=True)
class RandomEffects:
    """The distribution of the random effects. The defaults describe independent rows.

    Variances are multiples of that of the noise in a row of weight 1. In every method, `rows` must come in the
    clusters' order, and `weights` are theirs.
    """

    clusters: Clusters | None = None
    intercept_variance: float = 0.0
    process_variance: float = 0.0
    length_scale: float = 1.0  # the time in which the process's correlation falls to 1 / e

    @property
    def total_variance(self) -> float:
        """The variance of r in a row of weight 1."""
        return 1 + self.intercept_variance + self.process_variance

    def solve(self, rows: np.ndarray, weights: np.ndarray, right: np.ndarray) -> CovarianceSolution:
        """Return V^-1 B for the matrix B = `right`, which has a row for each of `rows`, and the log determinant.

        Within a group V = A + v 1 1', with A = W^-1 + K and v the intercept variance. By the Sherman-Morrison formula,

            V^-1 B = A^-1 B - A^-1 1 (1'A^-1 B) / (1 / v + 1'A^-1 1),      |V| = |A| (1 + v 1'A^-1 1)
        """
        if not self.intercept_variance:
            return self._solve_without_intercepts(rows, weights, right)
        assert self.clusters is not None
        solved, log_determinant = self._solve_without_intercepts(
            rows, weights, np.column_stack([right, np.ones(len(rows))])
        )
        solved_right, solved_ones = solved[:, :-1], solved[:, -1:]

        starts_group = np.diff(self.clusters.groups[rows], prepend=-1) != 0
        group_of_row = np.cumsum(starts_group) - 1  # among the groups that `rows` has
        group_sums = np.add.reduceat(solved, np.flatnonzero(starts_group))
        scores, information = group_sums[:, :-1], group_sums[:, -1]
        intercepts = scores / (1 / self.intercept_variance + information[:, None])
        return CovarianceSolution(
            solution=solved_right - solved_ones * intercepts[group_of_row],
            log_determinant=log_determinant + np.log1p(self.intercept_variance * information).sum(),
        )

    def draw(
        self, rows: np.ndarray, weights: np.ndarray, residuals: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw a_g + f_g(t_i) for every row of the table from its posterior, given the `residuals` r of `rows`.

        The intercepts are drawn with the process integrated out, and then the process given them.
        """
        assert self.clusters is not None
        effects = np.zeros(len(self.clusters.groups))
        if self.intercept_variance:
            effects += self._draw_intercepts(rows, weights, residuals, rng)[self.clusters.groups]
        if self.process_variance:
            effects[self.clusters.order] += self._draw_process(rows, weights, residuals - effects[rows], rng)
        return effects

    def _draw_intercepts(
        self, rows: np.ndarray, weights: np.ndarray, residuals: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw each group's a ~ N(1'A^-1 r / p, 1 / p), where p = 1'A^-1 1 + 1 / v, in the notation of `solve`."""
        assert self.clusters is not None
        groups = self.clusters.groups[rows]
        n_groups = len(self.clusters.sizes)
        right = np.column_stack([residuals, np.ones(len(rows))])
        solved_residuals, solved_ones = self._solve_without_intercepts(rows, weights, right).solution.T
        scores = np.bincount(groups, solved_residuals, n_groups)
        precisions = np.bincount(groups, solved_ones, n_groups) + 1 / self.intercept_variance
        return scores / precisions + rng.normal(size=n_groups) / np.sqrt(precisions)

    def _draw_process(
        self, rows: np.ndarray, weights: np.ndarray, residuals: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw f ~ N(Q^-1 W r, Q^-1), with Q = K^-1 + W, and return it for all rows in the clusters' order.

        `residuals` are those of `rows` less their intercepts. All other rows have a weight of 0.
        """
        assert self.clusters is not None
        order = self.clusters.order
        all_weights = np.zeros(len(order))
        all_weights[rows] = weights
        weighted_residuals = np.zeros(len(order))
        weighted_residuals[rows] = weights * residuals
        factor, _ = self._process_precision_factor(order, all_weights[order])
        mean = cho_solve_banded((factor, False), weighted_residuals[order], check_finite=False)
        return mean + solve_banded((0, 1), factor, rng.normal(size=len(order)), check_finite=False)

    def _solve_without_intercepts(self, rows: np.ndarray, weights: np.ndarray, right: np.ndarray) -> CovarianceSolution:
        """Do as `solve` does for A = W^-1 + K, by the Woodbury identity A^-1 = W - W (K^-1 + W)^-1 W."""
        weighted = weights[:, None] * right
        if not self.process_variance:
            return CovarianceSolution(weighted, 0.0)
        factor, log_determinant = self._process_precision_factor(rows, weights)
        solution = weighted - weights[:, None] * cho_solve_banded((factor, False), weighted, check_finite=False)
        return CovarianceSolution(solution, log_determinant)

    def _process_precision_factor(self, rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the upper Cholesky factor of Q = K^-1 + W in SciPy's banded form, and log|W A| = log|Q| + log|K|.

        From one row to the next, f' = rho f + an innovation, with rho = exp(-gap). The innovation has the share
        1 - rho^2 of the process's variance. At a new group, or beside an unknown time, the process starts afresh.
        """
        assert self.clusters is not None and self.clusters.times is not None
        gaps = np.maximum(np.diff(self.clusters.times[rows]) / self.length_scale, _MIN_GAP)
        starts_afresh = np.isnan(gaps) | (np.diff(self.clusters.groups[rows]) != 0)
        gaps[starts_afresh] = np.inf
        correlations = np.exp(-np.minimum(gaps, _MAX_GAP))
        innovation_shares = -np.expm1(-2 * gaps)

        bands = np.zeros((2, len(rows)))  # the superdiagonal, and then the diagonal
        bands[0, 1:] = -correlations / innovation_shares
        bands[1] = np.append(1, 1 / innovation_shares) + np.append(correlations**2 / innovation_shares, 0)
        bands /= self.process_variance
        bands[1] += weights
        factor = cholesky_banded(bands, check_finite=False)
        log_determinant = (
            2 * np.log(factor[1]).sum() + len(rows) * np.log(self.process_variance) + np.log(innovation_shares).sum()
        )
        return factor, log_determinant
