"""Random effects for a column with few values, through a Gaussian copula with latent normal scores.

Each row has a standard normal score z = u + e. Its random effect u is shared with other rows (`random_effects`), and e
is independent noise. With F the distribution function that the regression gives the row, it takes its k-th value if

    Phi^-1(F(k - 1)) < z <= Phi^-1(F(k))

So the regression keeps its marginal probabilities, and only the dependence between rows is added. The scores are
sampled by data augmentation, as Albert and Chib (1993) do for the probit model:

1. Draw each observed row's z given u, from a normal distribution truncated to the row's interval.
2. Draw the variances of the random effects given z, by Metropolis steps. This is done only when a model is built.
3. Draw u given z.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .clusters import Clusters
from .random_effects import RandomEffects
from .random_effects_sampler import RandomEffectsSampler
from .residuals import truncated_normal_quantiles

# The settings of the Markov chain. All are heuristics.
_BURN_IN = 150  # iterations
_THINNING = 5  # iterations between the draws that are kept
_METROPOLIS_STEPS = 2  # in each iteration
_PROPOSAL_SD = 0.25  # of a log variance or a log length scale
_ITERATIONS_PER_GIBBS_STEP = 15

_MIN_TAIL_PROBABILITY = 1e-9  # keeps the ends of an interval finite. A guard, not tuned


class ScoreIntervals(NamedTuple):
    """The interval in which the latent score of each observed row lies."""

    rows: np.ndarray  # in the clusters' order
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray, codes: np.ndarray, probabilities: np.ndarray) -> "ScoreIntervals":
        """Return the intervals of `rows`, given the codes of their values and their probabilities, rows x values."""
        observed = (np.arange(len(rows)), codes)
        up_to_value = np.cumsum(probabilities, axis=1)[observed]
        below_value = up_to_value - probabilities[observed]
        return cls(rows, _normal_quantiles(below_value), _normal_quantiles(up_to_value))


class CopulaDraw(NamedTuple):
    """One draw from the joint posterior of the random effects and their variances."""

    random_effects: RandomEffects  # the variances
    effects: np.ndarray  # u in every row, on the scale of z


def draw_posterior(
    clusters: Clusters, intervals: ScoreIntervals, n_draws: int, rng: np.random.Generator
) -> list[CopulaDraw]:
    """Iterate steps 1 to 3 from effects of 0, and return `n_draws` thinned draws from after the burn-in."""
    sampler = RandomEffectsSampler(clusters)
    point = sampler.starting_point()
    proposal_sds = np.full(len(point), _PROPOSAL_SD)
    random_effects = sampler.at(point)
    effects = np.zeros(len(clusters.groups))
    draws = []
    for iteration in range(_BURN_IN + _THINNING * n_draws):
        scores = _draw_scores(effects, intervals, random_effects, rng)
        log_likelihood = partial(_log_likelihood, intervals.rows, scores)
        point = sampler.advance(point, log_likelihood, proposal_sds, _METROPOLIS_STEPS, rng)
        random_effects = sampler.at(point)
        effects = _draw_effects(intervals.rows, scores, random_effects, rng)
        if iteration >= _BURN_IN and (iteration - _BURN_IN) % _THINNING == 0:
            draws.append(CopulaDraw(random_effects, effects))
    return draws


def update_effects(
    effects: np.ndarray, intervals: ScoreIntervals, random_effects: RandomEffects, rng: np.random.Generator
) -> np.ndarray:
    """Iterate steps 1 and 3 from the present `effects`, with the variances fixed, and return every row's new effect."""
    for _ in range(_ITERATIONS_PER_GIBBS_STEP):
        scores = _draw_scores(effects, intervals, random_effects, rng)
        effects = _draw_effects(intervals.rows, scores, random_effects, rng)
    return effects


def conditional_probabilities(
    probabilities: np.ndarray, rows: np.ndarray, effects: np.ndarray, random_effects: RandomEffects
) -> np.ndarray:
    """Turn marginal probabilities, rows x values, into those given the random `effects` of all rows.

    P(value <= k | u) = Phi((Phi^-1(F(k)) - u) / SD(e)).
    """
    thresholds = ndtri(np.clip(np.cumsum(probabilities[:, :-1], axis=1), 0, 1))
    cumulative = ndtr((thresholds - effects[rows, None]) / _noise_sds(random_effects)[rows, None])
    return np.diff(cumulative, prepend=0, append=1)


def _draw_scores(
    effects: np.ndarray, intervals: ScoreIntervals, random_effects: RandomEffects, rng: np.random.Generator
) -> np.ndarray:
    """Draw z ~ N(u, SD(e)^2) within its interval for each observed row, given the `effects` u of all rows."""
    means = effects[intervals.rows]
    noise_sd = _noise_sds(random_effects)[intervals.rows]
    low = (intervals.low - means) / noise_sd
    high = (intervals.high - means) / noise_sd
    return means + noise_sd * truncated_normal_quantiles(low, high, rng.random(len(means)))


def _draw_effects(
    rows: np.ndarray, scores: np.ndarray, random_effects: RandomEffects, rng: np.random.Generator
) -> np.ndarray:
    """Draw u for every row, given the scores z of `rows`."""
    noise_sds = _noise_sds(random_effects)
    return noise_sds * random_effects.draw(rows, np.ones(len(rows)), scores / noise_sds[rows], rng)


def _log_likelihood(rows: np.ndarray, scores: np.ndarray, random_effects: RandomEffects) -> float:
    """Return the log density of z, up to a constant: -sum(log(SD(e))) - (log|V| + r'V^-1 r) / 2, with r = z / SD(e).

    V is the covariance of the rows in units of the noise's variance.
    """
    noise_sds = _noise_sds(random_effects)[rows]
    residuals = scores / noise_sds
    solution, log_determinant = random_effects.solve(rows, np.ones(len(rows)), residuals[:, None])
    return -np.log(noise_sds).sum() - (log_determinant + residuals @ solution[:, 0]) / 2


def _noise_sds(random_effects: RandomEffects) -> np.ndarray:
    """Return for each row of the table the SD of e at which u + e has variance 1."""
    return random_effects.row_variances**-0.5


def _normal_quantiles(probabilities: np.ndarray) -> np.ndarray:
    return ndtri(np.clip(probabilities, _MIN_TAIL_PROBABILITY, 1 - _MIN_TAIL_PROBABILITY))
