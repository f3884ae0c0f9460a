"""Bayesian variable selection over groups of terms, under a spike-and-slab prior (George and McCulloch, 1997).

Each version of a model has a choice of terms that is drawn from their posterior. So the uncertainty about the model's
form enters the imputations, as that about its coefficients does.

A group is either out, or its coefficients are N(0, (tau sigma)^2) for one of a few prior SDs tau. The coefficients are
integrated out, so all that is needed of the data is a Gram matrix.

1. `TermPosterior` gives the posterior odds of each tau for one group, given the other groups.
2. `TermSelection.search` finds a good choice by forward selection, and sets aside the groups that are hopeless.
3. `TermSelection.draw` makes one pass of a Gibbs sampler over the remaining groups.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from ...numerics.linalg import penalised_cholesky
from .terms import ModelTerms, TermChoice

# The slab: the values of tau, and their probabilities given that a group is in. These are heuristics, as is the cut.
_PRIOR_SDS = np.array([0.1, 0.3, 1.0, 3.0, 10.0, 100.0])
_LOG_PRIOR_PROBABILITIES = np.log([0.3, 0.3, 0.2, 0.1, 0.05, 0.05])
_HOPELESS_LOG_ODDS = np.log(0.02)  # a group with no better posterior odds after forward selection is never drawn

_MIN_RSS = 1e-10  # keeps a sum of squares, and the share of it that is left, positive. A guard, not tuned

_OUT = 0.0  # the tau of a group that is out


class TermPosterior:
    """The conditional posterior odds of each group of terms in a linear model.

    Each of `grams` is [X y]' W [X y], for all the terms X and then a response y. If there are several, as for the
    linear predictors of a multinomial model, they share one choice and their log Bayes factors add up. `fixed_penalty`
    is the prior precision of the predictors. `df` are the residual degrees of freedom of an unknown sigma. Without them
    sigma is 1, as in the working regression of a likelihood.
    """

    def __init__(
        self, terms: ModelTerms, grams: list[np.ndarray], fixed_penalty: float, df: float | None = None
    ) -> None:
        self.terms = terms
        self._df = df
        n_fixed = terms.n_fixed
        penalties = terms.fixed_penalties(fixed_penalty)
        # The fixed terms are always in, so they are partialled out once, and dropped.
        self._grams = [_partial_out(gram, np.arange(n_fixed), penalties)[n_fixed:, n_fixed:] for gram in grams]
        # Caches, which only save time.
        self._log_odds_cache: dict[tuple[int, TermChoice], np.ndarray] = {}
        self._last_residual_grams: dict[TermChoice, list[np.ndarray]] = {}

    def log_odds(self, group: int, choice: TermChoice) -> np.ndarray:
        """Return the log posterior odds of each tau against the group being out, with the others as in `choice`."""
        others = _with_prior_sd(choice, group, _OUT)
        if (group, others) not in self._log_odds_cache:
            self._log_odds_cache[group, others] = self.log_odds_of_adding([group], others)[0]
        return self._log_odds_cache[group, others]

    def log_odds_of_adding(self, groups: list[int], choice: TermChoice) -> np.ndarray:
        """Return those log odds as groups x taus, for each of some groups that are out of `choice`."""
        terms = self.terms
        log_odds = np.add.outer(np.log([terms.groups[group].prior_odds for group in groups]), _LOG_PRIOR_PROBABILITIES)
        sizes = np.array([terms.groups[group].n_terms for group in groups])
        for size in set(sizes.tolist()):  # groups of one size are scored together
            alike = np.flatnonzero(sizes == size)
            indices = np.array([terms.group_indices[groups[place]] for place in alike]) - terms.n_fixed
            for gram in self._residual_grams(choice):
                log_odds[alike] += self._log_bayes_factors(gram, indices)
        return log_odds

    def _log_bayes_factors(self, gram: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """Return groups x taus: the log Bayes factor of adding to a model the terms in each row of `indices`.

        `gram` has that model's terms partialled out, so its corner is the model's RSS. Let the new terms' block of it
        have eigenvalues d_j, and let b_j be their products with the response along its eigenvectors. The terms lower
        the RSS by D = sum(tau^2 b_j^2 / (1 + tau^2 d_j)), and

            2 log BF = D - sum(log(1 + tau^2 d_j))                       if sigma is 1
            2 log BF = -df log(1 - D / RSS) - sum(log(1 + tau^2 d_j))    if sigma is integrated out
        """
        eigenvalues, eigenvectors = np.linalg.eigh(gram[indices[:, :, None], indices[:, None]])
        products = gram[-1, indices[:, None]] @ eigenvectors  # groups x 1 x eigenvalues
        precision_ratios = 1 + _PRIOR_SDS[:, None] ** 2 * np.maximum(eigenvalues[:, None], 0)  # a row for each tau
        rss_reductions = _PRIOR_SDS**2 * (products**2 / precision_ratios).sum(axis=2)
        if self._df is None:
            gains = rss_reductions
        else:
            remaining_shares = 1 - rss_reductions / max(gram[-1, -1], _MIN_RSS)
            gains = -self._df * np.log(np.maximum(remaining_shares, _MIN_RSS))
        return (gains - np.log(precision_ratios).sum(axis=2)) / 2

    def _residual_grams(self, choice: TermChoice) -> list[np.ndarray]:
        """Return the Gram matrices of the groups and the response, with the chosen groups partialled out too."""
        if choice not in self._last_residual_grams:
            n_fixed = self.terms.n_fixed
            indices = self.terms.indices(choice)[n_fixed:] - n_fixed
            penalties = self.terms.group_penalties(choice)
            self._last_residual_grams = {choice: [_partial_out(gram, indices, penalties) for gram in self._grams]}
        return self._last_residual_grams[choice]


@dataclass(frozen=True)
class TermSelection:
    """A Gibbs sampler of the choice of terms. It holds no state: the caller keeps the present choice."""

    posterior: TermPosterior
    best: TermChoice  # the result of forward selection, from which a chain starts
    plausible_groups: list[int]  # those that the sampler updates. The others stay out

    @classmethod
    def search(cls, posterior: TermPosterior) -> "TermSelection":
        """Add the group with the best posterior odds, at its likeliest tau, until no group has odds of 1 or more."""
        n_groups = len(posterior.terms.groups)
        choice = (_OUT,) * n_groups
        left_out = list(range(n_groups))
        while left_out:
            log_odds = posterior.log_odds_of_adding(left_out, choice)
            inclusion_log_odds = np.logaddexp.reduce(log_odds, axis=1)
            best = int(inclusion_log_odds.argmax())
            if inclusion_log_odds[best] < 0:
                left_out = np.compress(inclusion_log_odds > _HOPELESS_LOG_ODDS, left_out).tolist()
                break
            choice = _with_prior_sd(choice, left_out.pop(best), _PRIOR_SDS[log_odds[best].argmax()])
        included = np.flatnonzero(choice).tolist()
        return cls(posterior, choice, sorted(included + left_out))

    def draw(self, choice: TermChoice, rng: np.random.Generator) -> TermChoice:
        """Return the choice that follows `choice`: each plausible group's tau is drawn in turn, given the others'."""
        options = np.append(_PRIOR_SDS, _OUT)
        for group in self.plausible_groups:
            log_odds = np.append(self.posterior.log_odds(group, choice), 0)
            # The greatest of the log odds plus Gumbel noise falls on each option in proportion to its odds.
            drawn = (log_odds + rng.gumbel(size=len(options))).argmax()
            choice = _with_prior_sd(choice, group, options[drawn])
        return choice


def _partial_out(gram: np.ndarray, indices: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """Return what a ridge regression on the terms k at `indices` leaves of G: G - G[:, k] (G[k, k] + P)^-1 G[k, :]."""
    if not len(indices):
        return gram
    factor = penalised_cholesky(gram[np.ix_(indices, indices)], penalties)
    explained = solve_triangular(factor, gram[indices], lower=True, check_finite=False)
    return gram - explained.T @ explained


def _with_prior_sd(choice: TermChoice, group: int, prior_sd: float) -> TermChoice:
    """Return `choice` with one group's tau replaced."""
    return (*choice[:group], float(prior_sd), *choice[group + 1 :])
