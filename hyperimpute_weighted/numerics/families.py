"""Regression families for a column with few values: proportional odds, negative binomial and multinomial logit.

A family fits its parameters to a weighted, ridge-penalised problem, and turns them into each row's probability of each
value. The likelihoods and their derivatives are in `likelihoods.py`, and the solvers in `newton.py` and `logistic.py`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, gammaln, logit

from .likelihoods import (
    MIN_DISPERSION,
    MultinomialLikelihood,
    NegativeBinomialLikelihood,
    ProportionalOddsLikelihood,
    RowDerivatives,
    bounded_exp,
    log_count_kernel,
)
from .linalg import penalised_cholesky
from .logistic import MultinomialSolver, softmax
from .matrix import take_rows
from .newton import Likelihood, maximise

# The precision of a normal prior, a heuristic: a predictor's effect on a log odds or a log rate is rarely above 3.
PENALTY = 0.1

# Guards that keep logarithms and quotients finite, not tuned.
_START_LEVEL_WEIGHT = 0.1  # added to each level's weight, for the first cut points
_START_COUNT = 0.01  # added to the mean count, for the first intercept
_MIN_COUNT_VARIANCE = 1e-9
_MIN_LEVEL_WEIGHT = 1e-9
_COVARIANCE_RIDGE = 1e-6
_MAX_NULL_SHARE = 0.9
_MAX_BETWEEN_SHARE = 0.99

# Heuristics that trade precision for time.
_MAX_SCORED_LEVELS = 4
_MULTINOMIAL_TOLERANCE = 0.02  # in log likelihood


@dataclass
class GLMProblem:
    """The data of a regression that maximises sum(weights * log likelihood) - sum(penalties * coef^2) / 2."""

    design: np.ndarray  # rows x terms; its first term is the ones
    response: np.ndarray  # each row's response: for a `Family`, the index of its value
    weights: np.ndarray  # one for each row
    penalties: np.ndarray  # one for each term

    def without_empty_rows(self) -> "GLMProblem":
        """Return the same problem without the rows of weight 0."""
        rows = np.flatnonzero(self.weights)
        return GLMProblem(take_rows(self.design, rows), self.response[rows], self.weights[rows], self.penalties)


@dataclass(frozen=True)
class Family(ABC):
    """A regression model for a response that takes the values 0, 1, ..., size - 1."""

    n_values: int  # the number of values

    @property
    @abstractmethod
    def name(self) -> str:
        """The word for the model, as the user would name it."""

    @abstractmethod
    def fit(self, problem: GLMProblem, start: np.ndarray | None) -> np.ndarray:
        """Return the fitted parameters. `start` may give those of a similar problem, as a warm start."""

    @abstractmethod
    def probabilities(self, design: np.ndarray, coef: np.ndarray) -> np.ndarray:
        """Return each row's probability of each value, as rows x values."""

    @abstractmethod
    def derivatives(self, probabilities: np.ndarray, codes: np.ndarray) -> list[RowDerivatives]:
        """Return the rows' scores and expected information in each linear predictor that matters.

        They tell how much a further term would add to the likelihood, without a fit that has it.
        """

    @property
    def n_slopes(self) -> int:
        """The number of free coefficients that each predictor has."""
        return 1

    def penalised_likelihood(self, problem: GLMProblem) -> tuple[Likelihood, np.ndarray] | None:
        """Return the likelihood of the flattened parameters and their penalties, if `fit` just maximises that."""
        return None

    def without_intercepts(self, flattened: np.ndarray) -> np.ndarray:
        """Return a vector like the flattened parameters, with 0 for the intercepts or the cut points."""
        raise NotImplementedError

    def allows(self, coef: np.ndarray) -> bool:
        """Return whether the parameters give valid probabilities."""
        return True


class ProportionalOdds(Family):
    """The proportional odds model, P(y <= k) = expit(c_k - x'b) (McCullagh, 1980).

    The parameters are the cut points c, which take the place of the intercept, and then the slopes b. With two values
    it is logistic regression.
    """

    @property
    def name(self) -> str:
        return "logistic" if self.n_values == 2 else "ordinal"

    def fit(self, problem: GLMProblem, start: np.ndarray | None) -> np.ndarray:
        if start is None:
            start = self.without_predictors(problem)
        likelihood, penalties = self.penalised_likelihood(problem)
        return maximise(likelihood, start, penalties)

    def penalised_likelihood(self, problem: GLMProblem) -> tuple[Likelihood, np.ndarray]:
        likelihood = ProportionalOddsLikelihood(problem.design[:, 1:], problem.response, problem.weights, self.n_values)
        cut_penalties = np.full(self.n_values - 1, problem.penalties[0])
        return likelihood, np.concatenate([cut_penalties, problem.penalties[1:]])

    def without_intercepts(self, flattened: np.ndarray) -> np.ndarray:
        return flattened * (np.arange(len(flattened)) >= self.n_values - 1)

    def allows(self, coef: np.ndarray) -> bool:
        cuts = coef[: self.n_values - 1]
        return bool((cuts[1:] > cuts[:-1]).all())

    def probabilities(self, design: np.ndarray, coef: np.ndarray) -> np.ndarray:
        cuts = np.concatenate([[-np.inf], coef[: self.n_values - 1], [np.inf]])
        linear = design[:, 1:] @ coef[self.n_values - 1 :]
        cumulative = expit(cuts - linear[:, None])
        return cumulative[:, 1:] - cumulative[:, :-1]

    def derivatives(self, probabilities: np.ndarray, codes: np.ndarray) -> list[RowDerivatives]:
        """Return the derivatives in x'b: the score of level k is P(y <= k) + P(y < k) - 1."""
        level_scores = 2 * np.cumsum(probabilities, axis=1) - probabilities - 1
        score = level_scores[np.arange(len(codes)), codes]
        information = (probabilities * level_scores**2).sum(axis=1)
        return [RowDerivatives(score, information)]

    def without_predictors(self, problem: GLMProblem) -> np.ndarray:
        """Return slopes of 0, after the cut points that match the levels' shares."""
        cumulative = np.cumsum(np.bincount(problem.response, problem.weights, self.n_values) + _START_LEVEL_WEIGHT)
        cuts = logit(cumulative[:-1] / cumulative[-1])
        return np.append(cuts, np.zeros(problem.design.shape[1] - 1))


class NegativeBinomial(Family):
    """Negative binomial regression: E[y] = mu = exp(x'b), and Var(y) = mu + alpha mu^2 (Lawless, 1987).

    The parameters are the coefficients b and then the dispersion alpha.
    """

    @property
    def name(self) -> str:
        return "count"

    def fit(self, problem: GLMProblem, start: np.ndarray | None) -> np.ndarray:
        """Update b and then alpha: once from a warm start, and otherwise twice, beginning with a Poisson regression."""
        if start is None:
            coef = np.zeros(problem.design.shape[1])
            coef[0] = np.log(np.average(problem.response, weights=problem.weights) + _START_COUNT)
            start = self._update(problem, coef, dispersion=0.0)
        return self._update(problem, start[:-1], dispersion=start[-1])

    def probabilities(self, design: np.ndarray, coef: np.ndarray) -> np.ndarray:
        """Return the probabilities of the counts 0, 1, ..., size - 1, given that the count is one of them."""
        counts = np.arange(self.n_values)
        means = bounded_exp(design @ coef[:-1])
        dispersion = max(coef[-1], MIN_DISPERSION)
        log_constants = gammaln(counts + 1 / dispersion) - gammaln(counts + 1) + counts * np.log(dispersion)
        return softmax(log_constants + log_count_kernel(counts, means[:, None], dispersion))

    def derivatives(self, probabilities: np.ndarray, codes: np.ndarray) -> list[RowDerivatives]:
        """Return the derivatives in log(mu): the score (y - mu) mu / Var(y), and the information mu^2 / Var(y)."""
        counts = np.arange(self.n_values)
        means = probabilities @ counts
        variances = np.maximum(probabilities @ counts**2 - means**2, _MIN_COUNT_VARIANCE)
        ratios = means / variances
        return [RowDerivatives(ratios * (codes - means), ratios * means)]

    @staticmethod
    def _update(problem: GLMProblem, coef: np.ndarray, dispersion: float) -> np.ndarray:
        """Return the b that is best at the given alpha, followed by a new alpha from the method of moments.

        That is the weighted least squares slope of (y - mu)^2 - mu on mu^2, with the weights w (mu / Var(y))^2.
        """
        counts = problem.response
        likelihood = NegativeBinomialLikelihood(problem.design, counts, problem.weights, dispersion)
        coef = maximise(likelihood, coef, problem.penalties)

        means = likelihood.fitted(coef)
        weights = problem.weights / (1 + dispersion * means) ** 2
        new_dispersion = weights @ ((counts - means) ** 2 - means) / (weights @ means**2)
        return np.append(coef, max(new_dispersion, 0))


class MultinomialLogit(Family):
    """Multinomial logistic regression: P(y = k) is proportional to exp(x'b_k). The parameters are terms x levels."""

    @property
    def name(self) -> str:
        return "multinomial"

    def fit(self, problem: GLMProblem, start: np.ndarray | None) -> np.ndarray:
        """Solve the problem with `MultinomialSolver`, which has one penalty for all terms and takes the ones last.

        A term that is multiplied by s and has the penalty `PENALTY` is as one that has the penalty `PENALTY / s^2`.
        """
        term_scales = np.append(np.sqrt(PENALTY / problem.penalties[1:]), 1.0)
        design = np.roll(problem.design, -1, axis=1) * term_scales
        scaled_start = None
        if start is not None:
            scaled_start = (np.roll(start, -1, axis=0).T / term_scales).astype(np.float32)
        solver = MultinomialSolver(self.n_values, PENALTY, scaled_start)
        scaled_coef = solver.fit(design, problem.response, problem.weights, _MULTINOMIAL_TOLERANCE)
        return np.roll(scaled_coef * term_scales[:, None], 1, axis=0)

    def probabilities(self, design: np.ndarray, coef: np.ndarray) -> np.ndarray:
        return softmax(design @ coef)

    @property
    def n_slopes(self) -> int:
        return self.n_values - 1

    def penalised_likelihood(self, problem: GLMProblem) -> tuple[Likelihood, np.ndarray] | None:
        likelihood = MultinomialLikelihood(problem.design, problem.response, problem.weights, self.n_values)
        return likelihood, problem.penalties.repeat(self.n_values)

    def without_intercepts(self, flattened: np.ndarray) -> np.ndarray:
        return flattened * (np.arange(len(flattened)) >= self.n_values)

    def derivatives(self, probabilities: np.ndarray, codes: np.ndarray) -> list[RowDerivatives]:
        """Return the derivatives in x'b_k for the commonest levels k: [y = k] - p_k, and p_k (1 - p_k)."""
        by_frequency = np.argsort(-np.bincount(codes, minlength=self.n_values), kind="stable")
        derivatives = []
        for level in by_frequency[: min(self.n_values - 1, _MAX_SCORED_LEVELS)]:
            probability = probabilities[:, level]
            derivatives.append(RowDerivatives((codes == level) - probability, probability * (1 - probability)))
        return derivatives


class Discriminant(MultinomialLogit):
    """Linear discriminant analysis with shrunken means, for more levels than a multinomial regression can fit.

    If the predictors are normal within each level, with a common covariance, the level's probabilities are those of a
    multinomial logit (Hastie, Tibshirani and Friedman, 2009, section 4.3). The shrinkage is our own heuristic.
    """

    @property
    def name(self) -> str:
        return "discriminant"

    @property
    def n_slopes(self) -> int:
        """The levels' means are shrunk already, so only the covariance limits the number of predictors."""
        return 1

    def penalised_likelihood(self, problem: GLMProblem) -> None:
        return None

    def fit(self, problem: GLMProblem, start: np.ndarray | None) -> np.ndarray:
        """Return the coefficients in closed form, so without `start` and the penalties.

        1. Whiten the predictors, and rotate them to the principal axes of the levels' means.
        2. On each axis, estimate the share B of the variance that lies between levels. The rest, 1 - B, lies within.
        3. Shrink the mean of a level of weight n toward the overall mean, by the factor n B / (n B + 1 - B).
        4. With those means m, the level's logit at z is log(n) + sum((m z - m^2 / 2) / (1 - B)) over the axes.
        """
        weights = problem.weights
        level_weights = np.bincount(problem.response, weights, self.n_values) + _MIN_LEVEL_WEIGHT
        n = level_weights[:, None]
        centre = weights @ problem.design[:, 1:] / weights.sum()
        centred = problem.design[:, 1:] - centre

        covariance = centred.T @ (weights[:, None] * centred) / weights.sum()
        factor = penalised_cholesky(covariance, _COVARIANCE_RIDGE)
        whitening = np.linalg.inv(factor)  # NumPy's inverse takes an empty matrix
        level_sums = np.zeros((self.n_values, len(centre)))
        np.add.at(level_sums, problem.response, weights[:, None] * centred)
        means = level_sums @ whitening.T / n
        raw_between, axes = np.linalg.eigh(means.T @ (n * means) / weights.sum())

        null_share = min(self.n_values / len(weights), _MAX_NULL_SHARE)  # what as many random levels would explain
        between = np.clip((raw_between - null_share) / (1 - null_share), 0, _MAX_BETWEEN_SHARE)
        within = 1 - between

        shrunken = means @ axes * (n * between / (n * between + within))

        slopes = shrunken / within @ axes.T @ whitening
        intercepts = np.log(level_weights) - (shrunken**2 / within).sum(axis=1) / 2 - slopes @ centre
        return np.vstack([intercepts, slopes.T])
