"""The substantive model of SMC-FCS: the analysis to come (Bartlett, Seaman, White and Carpenter, 2015).

SMC-FCS weighs each proposal for a missing covariate by the likelihood of the row's outcome. This module draws the
parameters of that likelihood for a linear, logistic, ordinal, Poisson or Cox regression. The linear one has an exact
posterior. The others are fitted under the weights of a Bayesian bootstrap (Rubin, 1981), which approximates a posterior
draw (Newton and Raftery, 1994).

Throughout, eta = Xb + offsets is the linear predictor, and the first term of the design X is the ones.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit

from ..numerics.families import GLMProblem, ProportionalOdds
from ..numerics.likelihoods import (
    CoxPartialLikelihood,
    LogisticLikelihood,
    NegativeBinomialLikelihood,
    ProportionalOddsLikelihood,
    RowDerivatives,
    bounded_exp,
    log_count_kernel,
)
from ..numerics.linalg import penalised_cholesky
from ..numerics.newton import maximise

_OVERDISPERSION_THRESHOLD = 2  # in standard errors; a heuristic

# Guards, not tuned.
_MIN_RESIDUAL_DF = 3
_MIN_RSS = 1e-12  # keeps sigma above 0 when the fit is perfect
_MIN_PROBABILITY = 1e-100
_START_COUNT = 0.01  # added to the mean count, for the first intercept
_COX_INTERCEPT_PENALTY = 1.0  # the partial likelihood does not depend on the intercept, so this holds it at 0


@dataclass
class SubstantiveModel(ABC):
    """A regression for the outcome at one draw of its parameters, with the outcomes that it was fitted to."""

    coef: np.ndarray

    @classmethod
    @abstractmethod
    def draw(cls, problem: GLMProblem, offsets: np.ndarray, rng: np.random.Generator) -> "SubstantiveModel":
        """Draw the parameters. `problem.response` is rows x 1, or for a Cox model as its likelihood takes it."""

    @abstractmethod
    def log_likelihood(self, linear: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the log likelihood of the outcomes of `rows`, up to a constant. `linear` is eta, proposals x rows."""

    @abstractmethod
    def derivatives(self, linear: np.ndarray) -> RowDerivatives:
        """Return every row's score and information at its eta."""


@dataclass
class GaussianOutcome(SubstantiveModel):
    """Linear regression: y ~ N(eta, sigma^2)."""

    response: np.ndarray
    sigma: float

    @classmethod
    def draw(cls, problem: GLMProblem, offsets: np.ndarray, rng: np.random.Generator) -> "GaussianOutcome":
        """Draw from the posterior of a normal linear model (Rubin, 1987).

        sigma^2 = RSS / chi2(df), with df = sum(w) - terms, and b ~ N(b_hat, sigma^2 (X'WX + P)^-1) for the penalties P.
        One Cholesky factor, that of the Gram matrix of [X y], holds it all. Its leading block is the L with
        L L' = X'WX + P, and its last row is L' b_hat followed by sqrt(RSS).
        """
        response = problem.response[:, 0]
        n_terms = problem.design.shape[1]
        augmented = np.column_stack([problem.design, response - offsets])
        gram = augmented.T @ (problem.weights[:, None] * augmented)
        factor = penalised_cholesky(gram, np.append(problem.penalties, _MIN_RSS))

        df = max(problem.weights.sum() - n_terms, _MIN_RESIDUAL_DF)
        sigma = factor[-1, -1] / np.sqrt(rng.chisquare(df))
        whitened_coef = factor[-1, :-1] + sigma * rng.normal(size=n_terms)
        coef = solve_triangular(factor[:-1, :-1], whitened_coef, lower=True, trans="T")
        return cls(coef, response, sigma)

    def log_likelihood(self, linear: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return -(y - eta)^2 / (2 sigma^2)."""
        return -(((self.response[rows] - linear) / self.sigma) ** 2) / 2

    def derivatives(self, linear: np.ndarray) -> RowDerivatives:
        """Return the score (y - eta) / sigma^2 and the information 1 / sigma^2."""
        return RowDerivatives((self.response - linear) / self.sigma**2, np.full(len(linear), self.sigma**-2))


@dataclass
class BinomialOutcome(SubstantiveModel):
    """Logistic regression: P(y = 1) = p = expit(eta)."""

    response: np.ndarray

    @classmethod
    def draw(cls, problem: GLMProblem, offsets: np.ndarray, rng: np.random.Generator) -> "BinomialOutcome":
        response = problem.response[:, 0]
        likelihood = LogisticLikelihood(problem.design, response, _bootstrap_weights(problem, rng), offsets)
        coef = maximise(likelihood, np.zeros(problem.design.shape[1]), problem.penalties)
        return cls(coef, response)

    def log_likelihood(self, linear: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return y eta - log(1 + exp(eta))."""
        return self.response[rows] * linear - np.logaddexp(0, linear)

    def derivatives(self, linear: np.ndarray) -> RowDerivatives:
        """Return the score y - p and the information p (1 - p)."""
        probabilities = expit(linear)
        return RowDerivatives(self.response - probabilities, probabilities * expit(-linear))


@dataclass
class OrdinalOutcome(SubstantiveModel):
    """Proportional odds (McCullagh, 1980): P(y <= k) = F(c_k - eta), with F = expit. The cuts hold the intercept."""

    lower_cuts: np.ndarray  # c_(y-1) for each row's level y
    upper_cuts: np.ndarray  # c_y

    @classmethod
    def draw(cls, problem: GLMProblem, offsets: np.ndarray, rng: np.random.Generator) -> "OrdinalOutcome":
        levels, codes = np.unique(problem.response[:, 0], return_inverse=True)
        family = ProportionalOdds(len(levels))
        problem = replace(problem, response=codes, weights=_bootstrap_weights(problem, rng))
        likelihood = ProportionalOddsLikelihood(problem.design[:, 1:], codes, problem.weights, len(levels), offsets)
        _, penalties = family.penalised_likelihood(problem)
        cuts, slopes = np.split(maximise(likelihood, family.without_predictors(problem), penalties), [len(levels) - 1])
        cuts = np.concatenate([[-np.inf], cuts, [np.inf]])
        return cls(np.append(0, slopes), cuts[codes], cuts[codes + 1])

    def log_likelihood(self, linear: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return log(F(c_y - eta) - F(c_(y-1) - eta))."""
        probabilities = expit(self.upper_cuts[rows] - linear) - expit(self.lower_cuts[rows] - linear)
        return np.log(np.maximum(probabilities, _MIN_PROBABILITY))

    def derivatives(self, linear: np.ndarray) -> RowDerivatives:
        """Return the score u + v - 1 and the information u (1 - u) + v (1 - v), where u and v are those two F."""
        upper, lower = expit(self.upper_cuts - linear), expit(self.lower_cuts - linear)
        return RowDerivatives(upper + lower - 1, upper * (1 - upper) + lower * (1 - lower))


@dataclass
class PoissonOutcome(SubstantiveModel):
    """Poisson regression, E[y] = mu = exp(eta), with any overdispersion allowed for: Var(y) = mu + alpha mu^2.

    The coefficients are a Poisson regression's, but the likelihood that weighs the proposals is the negative binomial.
    Without that allowance, a large count would force its covariates too far.
    """

    counts: np.ndarray
    dispersion: float  # alpha

    @classmethod
    def draw(cls, problem: GLMProblem, offsets: np.ndarray, rng: np.random.Generator) -> "PoissonOutcome":
        counts = problem.response[:, 0]
        weights = _bootstrap_weights(problem, rng)
        likelihood = NegativeBinomialLikelihood(problem.design, counts, weights, dispersion=0.0, offsets=offsets)
        start = np.zeros(problem.design.shape[1])
        start[0] = np.log(counts.mean() + _START_COUNT)
        coef = maximise(likelihood, start, problem.penalties)
        return cls(coef, counts, _evident_dispersion(counts, likelihood.fitted(coef), weights))

    def log_likelihood(self, linear: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return y log(mu) - (y + 1 / alpha) log(1 + alpha mu)."""
        return log_count_kernel(self.counts[rows], bounded_exp(linear), self.dispersion)

    def derivatives(self, linear: np.ndarray) -> RowDerivatives:
        """Return the score (y - mu) / (1 + alpha mu) and the expected information mu / (1 + alpha mu)."""
        means = bounded_exp(linear)
        inflation = 1 + self.dispersion * means
        return RowDerivatives((self.counts - means) / inflation, means / inflation)


@dataclass
class CoxOutcome(SubstantiveModel):
    """Proportional hazards (Cox, 1972): a row's cumulative hazard is H exp(eta), with Breslow's (1974) baseline H."""

    events: np.ndarray  # d: 1 for an event, 0 for a censored time
    baseline: np.ndarray  # H over the time in which each row is at risk

    @classmethod
    def draw(cls, problem: GLMProblem, offsets: np.ndarray, rng: np.random.Generator) -> "CoxOutcome":
        likelihood = CoxPartialLikelihood(problem.design, problem.response, _bootstrap_weights(problem, rng), offsets)
        penalties = np.append(_COX_INTERCEPT_PENALTY, problem.penalties[1:])
        coef = maximise(likelihood, np.zeros(len(penalties)), penalties)
        return cls(coef, problem.response[:, -1], likelihood.fitted(coef).cumulative_hazards)

    def log_likelihood(self, linear: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return d eta - H exp(eta)."""
        return self.events[rows] * linear - self.baseline[rows] * bounded_exp(linear)

    def derivatives(self, linear: np.ndarray) -> RowDerivatives:
        """Return the score d - H exp(eta) and the information H exp(eta)."""
        expected_events = self.baseline * bounded_exp(linear)
        return RowDerivatives(self.events - expected_events, expected_events)


SUBSTANTIVE_MODELS: dict[str, type[SubstantiveModel]] = {
    "gaussian": GaussianOutcome,
    "binomial": BinomialOutcome,
    "ordinal": OrdinalOutcome,
    "poisson": PoissonOutcome,
    "cox": CoxOutcome,
}


def _bootstrap_weights(problem: GLMProblem, rng: np.random.Generator) -> np.ndarray:
    """Return the rows' weights under a Bayesian bootstrap: each times a standard exponential draw."""
    return problem.weights * rng.exponential(size=len(problem.weights))


def _evident_dispersion(counts: np.ndarray, means: np.ndarray, weights: np.ndarray) -> float:
    """Return a moment estimate of alpha, or 0 unless it is clearly positive. The test is our own heuristic.

    E[(y - mu)^2 - y] = alpha mu^2, so with e = w ((y - mu)^2 - y) / (1 + mu), alpha = sum(e) / sum(w mu^2 / (1 + mu)).
    The variance of sum(e) is taken as sum(e^2) / 2, since the square of a bootstrap weight has a mean of 2.
    """
    excess = weights * ((counts - means) ** 2 - counts) / (1 + means)
    standard_error = np.sqrt(excess @ excess / 2)
    if excess.sum() > _OVERDISPERSION_THRESHOLD * standard_error:
        return excess.sum() / (weights @ (means**2 / (1 + means)))
    return 0.0
