"""The random effects of a linear mixed model: intercepts and slopes in nested groups, and a Gaussian process in time.

This is the model of Laird and Ware (1982), with the serial correlation of Diggle (1988). In units of sigma, row i of
the innermost group g departs from the regression by

    r_i = sum over the groupings of z_i' b  +  f_g(t_i) + e_i

    b    the intercept and any slopes of the row's group in that grouping, with covariance D
    f_g  an Ornstein-Uhlenbeck process, with covariance `process_variance` exp(-|t - t'| / `length_scale`)
    e_i  independent noise, with variance 1 / w_i for a row of weight w_i

The covariance V of r is never formed. The process is Markov, so the inverse of its covariance K is tridiagonal (Rue and
Held, 2005), and each grouping adds a matrix of low rank in each of its groups. So all that follows takes linear time.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded, solve_banded

from ...numerics.linalg import inverse_roots
from .clusters import Clusters

# The gap between neighbouring rows, in length scales. Guards, not tuned.
_MIN_GAP = 1e-6  # parts two rows of one time, for which K would be singular
_MAX_GAP = 100  # keeps their correlation from underflowing


class CovarianceSolution(NamedTuple):
    """The result of solving a linear system in the covariance V of some rows."""

    solution: np.ndarray  # V^-1 times the right-hand side
    log_determinant: float  # log|W V|, which differs from log|V| only by the fixed sum(log w)


class _GroupSums(NamedTuple):
    """Products for one grouping, in the notation of `RandomEffects._solve_within`."""

    solved: np.ndarray  # A^-1 [B U]
    sums: np.ndarray  # U'A^-1 [B U] in each group that has some of the rows, as groups x effects x columns
    starts: np.ndarray  # the index among the rows of each such group's first
    log_determinant: float  # log|W A|


@dataclass(frozen=True)
class RandomEffects:
    """The distribution of the random effects. The defaults describe independent rows.

    Variances are multiples of that of the noise in a row of weight 1. In every method, `rows` must come in the
    clusters' order, and `weights` are theirs.
    """

    clusters: Clusters | None = None
    factors: tuple[np.ndarray, ...] = ()  # for each of the clusters' random groupings, the L with L L' = D
    process_variance: float = 0.0
    length_scale: float = 1.0  # the time in which the process's correlation falls to 1 / e

    @property
    def total_variance(self) -> float:
        """The variance of r in an average row of weight 1. Predictors with random slopes are standardised."""
        return 1 + sum(float((factor**2).sum()) for factor in self.factors) + self.process_variance

    @cached_property
    def row_variances(self) -> np.ndarray:
        """The variance of r in each row of the table, if its weight is 1. Random slopes make the rows differ."""
        assert self.clusters is not None
        variances = np.full(len(self.clusters.groups), 1 + self.process_variance)
        for index in range(len(self.factors)):
            variances += (self._loadings(index, slice(None)) ** 2).sum(axis=1)
        return variances

    def in_words(self) -> tuple[str, ...]:
        """Return the effects, for the record of the draws."""
        if self.clusters is None:
            return ()
        effects = [
            f"{'a random intercept' if grouping.slopes is None else 'random intercepts and slopes'} for {grouping.name}"
            for grouping in self.clusters.random_groupings
        ]
        return (*effects, *["serial correlation"] * bool(self.process_variance))

    def given(self, clusters: Clusters | None) -> "RandomEffects":
        """Return the same distribution for clusters whose predictors with random slopes have been drawn anew."""
        return self if self.clusters is None or clusters is self.clusters else replace(self, clusters=clusters)

    def solve(self, rows: np.ndarray, weights: np.ndarray, right: np.ndarray) -> CovarianceSolution:
        """Return V^-1 B for the matrix B = `right`, which has a row for each of `rows`, and the log determinant."""
        return self._solve_within(len(self.factors), rows, weights, right)

    def draw(
        self, rows: np.ndarray, weights: np.ndarray, residuals: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw r_i - e_i for every row of the table from its posterior, given the `residuals` r of `rows`.

        The outermost grouping's effects are drawn first, with all that lies within it integrated out. The next is drawn
        given those, and the process comes last. In the notation of `_solve_within`, b = L c with c ~ N(M^-1 U'A^-1 r,
        M^-1).
        """
        assert self.clusters is not None
        effects = np.zeros(len(self.clusters.groups))
        for index, grouping in reversed(list(enumerate(self.clusters.random_groupings))):
            _, sums, starts, _ = self._group_sums(index, rows, weights, (residuals - effects[rows])[:, None])
            n_effects = sums.shape[1]
            all_sums = np.zeros((len(grouping.sizes), n_effects, 1 + n_effects))  # a group may have none of the rows
            all_sums[grouping.groups[rows[starts]]] = sums
            roots = inverse_roots(all_sums[:, :, 1:] + np.eye(n_effects))
            whitened = roots @ all_sums[:, :, :1] + rng.normal(size=(len(roots), n_effects, 1))
            drawn = (roots * whitened).sum(axis=1)
            effects += (self._loadings(index, slice(None)) * drawn[grouping.groups]).sum(axis=1)
        if self.process_variance:
            effects[self.clusters.order] += self._draw_process(rows, weights, residuals - effects[rows], rng)
        return effects

    def _loadings(self, index: int, rows: np.ndarray | slice) -> np.ndarray:
        """Return U = Z L for one of the random groupings, as rows x effects."""
        assert self.clusters is not None
        return self.clusters.random_groupings[index].design[rows].dot(self.factors[index])

    def _solve_within(
        self, n_groupings: int, rows: np.ndarray, weights: np.ndarray, right: np.ndarray
    ) -> CovarianceSolution:
        """Do as `solve` does, with the effects of only so many of the innermost groupings.

        Within a group of the last of them V = A + U U', where A is the covariance without that grouping. By the
        Woodbury identity, with M = I + U'A^-1 U,

            V^-1 B = A^-1 B - A^-1 U M^-1 U'A^-1 B,      |V| = |A| |M|
        """
        if not n_groupings:
            return self._solve_without_groupings(rows, weights, right)
        solved, sums, starts, log_determinant = self._group_sums(n_groupings - 1, rows, weights, right)
        n_effects, n_right = sums.shape[1], right.shape[1]
        roots = inverse_roots(sums[:, :, n_right:] + np.eye(n_effects))
        effects = roots.swapaxes(1, 2) @ (roots @ sums[:, :, :n_right])  # groups x effects x columns of B
        group_sizes = np.diff(starts, append=len(rows))
        solution = solved[:, :n_right]
        for effect in range(n_effects):
            solution = solution - solved[:, [n_right + effect]] * effects[:, effect].repeat(group_sizes, axis=0)
        return CovarianceSolution(solution, log_determinant - 2 * np.log(roots.diagonal(axis1=1, axis2=2)).sum())

    def _group_sums(self, index: int, rows: np.ndarray, weights: np.ndarray, right: np.ndarray) -> _GroupSums:
        """Return the products that the Woodbury identity needs for one of the random groupings."""
        assert self.clusters is not None
        loadings = self._loadings(index, rows)
        solved, log_determinant = self._solve_within(index, rows, weights, np.hstack([right, loadings]))
        starts = np.flatnonzero(np.diff(self.clusters.random_groupings[index].groups[rows], prepend=-1))
        sums = np.stack([np.add.reduceat(loading[:, None] * solved, starts) for loading in loadings.T], axis=1)
        return _GroupSums(solved, sums, starts, log_determinant)

    def _draw_process(
        self, rows: np.ndarray, weights: np.ndarray, residuals: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw f ~ N(Q^-1 W r, Q^-1), with Q = K^-1 + W, and return it for all rows in the clusters' order.

        `residuals` are those of `rows` less their groups' effects. All other rows have a weight of 0.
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

    def _solve_without_groupings(self, rows: np.ndarray, weights: np.ndarray, right: np.ndarray) -> CovarianceSolution:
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
