"""The random effects of the analysis model in SMC-FCS: each group's intercept and slopes, in nested groupings.

Group g adds z_i' b_g to the linear predictor of its rows i, where b_g ~ N(0, D). For each grouping in turn, a round of
the Gibbs sampler draws

1. each b_g given D, by a Metropolis-Hastings step from a normal approximation (Gamerman, 1997). The approximation is
   exact for a Gaussian outcome;
2. D given all b_g, under the prior of Huang and Wand (2013): half-t for each SD, and uniform for each correlation.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .conditional.clusters import Grouping
from .substantive_model import SubstantiveModel

# The prior. The outcome of a linear model is standardised, and so are the terms.
_PRIOR_DF = 2  # which makes the correlations uniform (Huang and Wand, 2013)
_PRIOR_SCALE = 2.5  # of each SD. A heuristic
_START_VARIANCE = 0.5  # a heuristic


@dataclass
class GroupEffects:
    """The present draw of one grouping's random effects."""

    effects: np.ndarray  # b: groups x (the intercept, and then the slopes)
    precision: np.ndarray  # D^-1

    @classmethod
    def at_start(cls, grouping: Grouping) -> "GroupEffects":
        n_effects = grouping.design.shape[1]
        return cls(np.zeros((len(grouping.sizes), n_effects)), np.eye(n_effects) / _START_VARIANCE)

    def of_rows(self, grouping: Grouping, rows: np.ndarray) -> np.ndarray:
        """Return z_i' b_g for some rows of the table."""
        return (grouping.design[rows] * self.effects[grouping.groups[rows]]).sum(axis=1)


class _Approximation(NamedTuple):
    """Each group's log posterior at some b, and the normal distribution from one Newton step there."""

    log_posterior: np.ndarray
    means: np.ndarray  # groups x effects
    factors: np.ndarray  # groups x effects x effects: the lower Cholesky factors of the precisions

    def log_density(self, effects: np.ndarray) -> np.ndarray:
        whitened = np.einsum("gji,gj->gi", self.factors, effects - self.means)
        return np.log(self.factors.diagonal(axis1=1, axis2=2)).sum(axis=1) - (whitened**2).sum(axis=1) / 2


def draw_group_effects(
    present: GroupEffects,
    grouping: Grouping,
    model: SubstantiveModel,
    rows: np.ndarray,
    weights: np.ndarray,
    offsets: np.ndarray,
    rng: np.random.Generator,
) -> GroupEffects:
    """Make one round. `weights` and `offsets`, the rest of the linear predictor, are those of the training `rows`."""
    design, groups = grouping.design[rows], grouping.groups[rows]
    n_groups, n_effects = present.effects.shape

    def group_sums(by_row: np.ndarray) -> np.ndarray:
        sums = [np.bincount(groups, weights * values, n_groups) for values in by_row.reshape(len(rows), -1).T]
        return np.column_stack(sums).reshape(n_groups, *by_row.shape[1:])

    def approximation(effects: np.ndarray) -> _Approximation:
        linear = offsets + (design * effects[groups]).sum(axis=1)
        score, information = model.derivatives(linear)
        prior_scores = -effects @ present.precision
        log_likelihoods = group_sums(model.log_likelihood(linear, np.arange(len(rows))))
        precisions = group_sums(information[:, None, None] * design[:, :, None] * design[:, None]) + present.precision
        steps = np.linalg.solve(precisions, (group_sums(score[:, None] * design) + prior_scores)[:, :, None])[:, :, 0]
        log_posterior = log_likelihoods + (prior_scores * effects).sum(axis=1) / 2
        return _Approximation(log_posterior, effects + steps, np.linalg.cholesky(precisions))

    # 1. The effects.
    here = approximation(present.effects)
    noise = np.linalg.solve(here.factors.swapaxes(1, 2), rng.normal(size=(n_groups, n_effects, 1)))[:, :, 0]
    proposals = here.means + noise
    there = approximation(proposals)
    log_ratios = there.log_posterior - here.log_posterior
    log_ratios += there.log_density(present.effects) - here.log_density(proposals)
    effects = np.where((log_ratios > -rng.exponential(size=n_groups))[:, None], proposals, present.effects)

    # 2. Their covariance. Groups without a training row say nothing of it.
    return GroupEffects(effects, _draw_precision(effects[np.unique(groups)], present.precision, rng))


def _draw_precision(effects: np.ndarray, precision: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw D^-1, given the q effects of each of G groups, and the prior's auxiliary variables a given the last D.

    1 / a_k ~ Gamma((nu + q) / 2, rate = nu (D^-1)_kk + 1 / A^2), for nu degrees of freedom and the scale A
    D^-1    ~ Wishart(nu + q - 1 + G, (2 nu diag(1 / a) + sum_g b_g b_g')^-1)
    """
    n_groups, n_effects = effects.shape
    rates = _PRIOR_DF * precision.diagonal() + _PRIOR_SCALE**-2
    inverse_auxiliaries = rng.gamma((_PRIOR_DF + n_effects) / 2, 1 / rates)
    factor = np.linalg.cholesky(np.diag(2 * _PRIOR_DF * inverse_auxiliaries) + effects.T @ effects)
    root = np.linalg.solve(factor.T, rng.normal(size=(n_effects, _PRIOR_DF + n_effects - 1 + n_groups)))
    return root @ root.T
