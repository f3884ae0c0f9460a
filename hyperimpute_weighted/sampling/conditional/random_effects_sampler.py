"""A random-walk Metropolis sampler (Metropolis et al., 1953) for the variances and the length scale of random effects.

The chain moves a *point*, which has these coordinates in this order.

    for each grouping   the log variance of each effect, and then 2 arctanh of each partial correlation between two
    with times          log(process variance), log(length scale)

The square root of each variance, and of the length scale, has a standard half-Cauchy prior. For a variance that is the
ratio of the effect's SD to the noise's, and the prior is of the kind that Gelman (2006) recommends. The same density on
a correlation's coordinate is the arcsine prior. Those two uses of it are our choice.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import scipy

from .clusters import Clusters
from .random_effects import RandomEffects

LogLikelihood = Callable[[RandomEffects], float]

# Guards, not tuned.
IMPOSSIBLE = -1e300  # a log density that stands for minus infinity, but leaves differences finite
_MAX_ABSOLUTE_LOG = 14.0  # the prior keeps each parameter within a factor of about a million of 1

# The search for the mode and the size of the proposals, on the scale of a point. All are heuristics.
_START_LOG_LENGTH_SCALE = 1.0
_SIMPLEX_SIZE = 1.5
_MODE_TOLERANCE = 0.2  # of the point and of its log density
_MODE_EVALUATIONS = 50  # for each coordinate
_DIFFERENCE_STEP = 0.3
_INFORMATION_RANGE = (0.5, 1e4)
_PROPOSAL_SCALE = 2  # near the 2.38 that is best for a normal posterior (Roberts, Gelman and Gilks, 1997)


@dataclass(frozen=True)
class RandomEffectsSampler:
    """The moves of the chain. It holds no state: the caller keeps the present point."""

    clusters: Clusters

    def starting_point(self) -> np.ndarray:
        """Return the point at which each random effect is as large as the noise, and none are correlated."""
        point = np.zeros(sum(size * (size + 1) // 2 for size in self._effect_counts))
        return point if self.clusters.times is None else np.append(point, [0.0, _START_LOG_LENGTH_SCALE])

    @property
    def effort(self) -> int:
        """How many times the Metropolis steps of a single random intercept the chain needs to move as far."""
        return max(sum(size**2 for size in self._effect_counts), 1)

    @cached_property
    def _effect_counts(self) -> list[int]:
        return [grouping.design.shape[1] for grouping in self.clusters.random_groupings]

    def at(self, point: np.ndarray) -> RandomEffects:
        """Return the random effects that a point stands for."""
        factors = []
        for size in self._effect_counts:
            log_variances, correlations, point = np.split(point, [size, size * (size + 1) // 2])
            factors.append(np.exp(log_variances / 2)[:, None] * _correlation_factor(np.tanh(correlations / 2), size))
        return RandomEffects(self.clusters, tuple(factors), *np.exp(point).tolist())

    def find_mode(self, log_likelihood: LogLikelihood) -> tuple[np.ndarray, np.ndarray]:
        """Return the posterior mode, by Nelder and Mead's method, and the SDs of proposals that suit the posterior.

        In d dimensions, a coordinate's proposal SD is 2 / sqrt(d I). Its information I is the second derivative of
        minus the log posterior at the mode, from central differences.
        """

        def loss(point: np.ndarray) -> float:
            return -self._log_posterior(point, log_likelihood)

        start = self.starting_point()
        n_dimensions = len(start)
        options = {
            "initial_simplex": start + np.vstack([np.zeros(n_dimensions), _SIMPLEX_SIZE * np.eye(n_dimensions)]),
            "xatol": _MODE_TOLERANCE,
            "fatol": _MODE_TOLERANCE,
            "maxfev": _MODE_EVALUATIONS * max(n_dimensions, 3),
        }
        minimum = scipy.optimize.minimize(loss, start, method="Nelder-Mead", options=options)
        mode = minimum.x
        information = [
            (loss(mode + move) + loss(mode - move) - 2 * minimum.fun) / _DIFFERENCE_STEP**2
            for move in _DIFFERENCE_STEP * np.eye(n_dimensions)
        ]
        proposal_sds = _PROPOSAL_SCALE / np.sqrt(n_dimensions * np.clip(information, *_INFORMATION_RANGE))
        return mode, proposal_sds

    def advance(
        self,
        point: np.ndarray,
        log_likelihood: LogLikelihood,
        proposal_sds: np.ndarray,
        n_steps: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Make `n_steps` times `effort` Metropolis steps with normal proposals, and return the last point."""
        log_density = self._log_posterior(point, log_likelihood)
        for _ in range(n_steps * self.effort):
            proposal = point + proposal_sds * rng.normal(size=len(point))
            proposal_log_density = self._log_posterior(proposal, log_likelihood)
            log_uniform = -rng.exponential()
            if proposal_log_density - log_density > log_uniform:
                point = proposal
                log_density = proposal_log_density
        return point

    def _log_posterior(self, point: np.ndarray, log_likelihood: LogLikelihood) -> float:
        """Return the log posterior density of a point, up to a constant.

        If exp(x / 2) is half-Cauchy, the density of x is proportional to 1 / (exp(x / 2) + exp(-x / 2)).
        """
        if np.abs(point).max() > _MAX_ABSOLUTE_LOG:
            return IMPOSSIBLE
        log_prior = -float(np.logaddexp(point / 2, -point / 2).sum())
        return log_likelihood(self.at(point)) + log_prior


def _correlation_factor(partial_correlations: np.ndarray, size: int) -> np.ndarray:
    """Return the Cholesky factor of the correlation matrix that has these partial correlations (Joe, 2006)."""
    factor = np.eye(size)
    for (column, row), correlation in zip(combinations(range(size), 2), partial_correlations, strict=True):
        factor[row, column] = correlation * factor[row, row]
        factor[row, row] *= np.sqrt(1 - correlation**2)
    return factor
