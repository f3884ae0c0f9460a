"""The choice of a normal linear model's response transform by penalised likelihood, as in Box and Cox (1964).

`linear` defines the model and its symbols. It is fitted once for each candidate transform g:

1. Choose the terms, by forward selection.
2. Estimate beta by penalised generalised least squares.
3. Fit the variance function to the residuals, and the residual distribution to the standardised residuals.
4. Score the fit by its log likelihood for y itself, which includes the Jacobian of g, less the penalty of the Bayesian
   information criterion (Schwarz, 1978).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ...numerics.linalg import penalised_cholesky
from .base import RegressionData
from .candidate_terms import propose_terms
from .random_effects import RandomEffects
from .residuals import ResidualDistribution
from .selection import TermPosterior, TermSelection
from .support import ObservedValues
from .terms import ModelTerms, TermChoice
from .transforms import ResponseTransform, candidate_transforms
from .variance_function import VarianceFunction

# Priors. Both are heuristics.
_COEF_PRIOR_SD = 3.0  # of a predictor's coefficient, in SDs of the response
_IDENTITY_LOG_ODDS = 3.0  # in favour of no transform, since analyses are usually made on the column as it is

# Guards, not tuned.
_MIN_RESPONSE_VARIANCE = 1e-20
_MIN_UNEXPLAINED_SHARE = 1e-10
_MIN_RESIDUAL_SD = 1e-12
_NEGLIGIBLE_PENALTY = 1e-9


@dataclass(frozen=True)
class LinearFit:
    """A point estimate of the normal linear model under one response transform, with the best terms for that."""

    transform: ResponseTransform
    terms: ModelTerms
    fixed_penalty: float  # the entry of P for each predictor
    selection: TermSelection
    variance_function: VarianceFunction
    residual_distribution: ResidualDistribution
    predictions: np.ndarray  # x' beta_hat in every row, on the transformed scale
    noise_sds: np.ndarray  # sigma s in the training rows, on the transformed scale
    bic_penalty: float  # log(n) / 2 for each effective parameter
    evidence: float  # the log likelihood of y less that penalty, plus the log prior odds of the transform

    def rounded_evidence(self, data: RegressionData, step: float) -> float:
        """Return the evidence for values that are rounded to `step`, which can be compared with a discrete model's.

        A row's likelihood is P(y - step / 2 < Y < y + step / 2) / P(Y > min(y) - step / 2). A discrete model has no
        free residual distribution, so here each knot of ours costs a further 1.
        """
        rows = data.training_rows()
        target = data.target[rows]

        def standardised(edges: np.ndarray | float) -> np.ndarray:
            return (self.transform.forward(edges) - self.predictions[rows]) / self.noise_sds

        noise = self.residual_distribution
        in_step = noise.probability_between(standardised(target - step / 2), standardised(target + step / 2))
        in_range = noise.probability_between(standardised(target.min() - step / 2), np.inf)
        log_likelihood = data.effective_weights(rows) @ np.log(in_step / in_range)
        return float(log_likelihood - self.bic_penalty - noise.n_knots)


class _RidgeEstimate(NamedTuple):
    """The penalised least squares estimate for one choice of terms."""

    indices: np.ndarray  # of the chosen terms, among all terms
    coef: np.ndarray  # beta_hat = (X'WX + P)^-1 X'Wy
    fixed_only_coef: np.ndarray  # the same for a regression on the fixed terms alone
    effective_parameters: float  # trace((X'WX + P)^-1 X'WX)


def best_linear_fit(data: RegressionData, values: ObservedValues) -> LinearFit:
    """Fit the model under each candidate transform, with independent rows, and return the fit of most evidence."""
    rows = data.training_rows()
    target = data.target[rows]
    fits = []
    for transform in candidate_transforms(values, target):
        terms = propose_terms(data.inputs, rows, transform.forward(target))
        fits.append(fit_linear(data, transform, terms, RandomEffects()))
    return max(fits, key=lambda fit: fit.evidence)


def fit_linear(
    data: RegressionData,
    transform: ResponseTransform,
    terms: ModelTerms,
    random_effects: RandomEffects,
    known_variance: VarianceFunction | None = None,
) -> LinearFit:
    """Fit the model under one transform, by the four steps of the module's docstring.

    `known_variance` is the variance function of an earlier fit. The rows are then weighted by its 1 / s^2.
    """
    rows = data.training_rows()
    response = transform.forward(data.target[rows])
    full_design = terms.design(data.inputs, terms.all_groups)
    design = full_design[rows]
    row_weights = data.effective_weights(rows)
    weights = row_weights
    if known_variance is not None:
        weights = row_weights / known_variance.relative_sds(design, known_variance.coef) ** 2

    # 1. The terms, from the Gram matrix [X y]' W [X y].
    augmented = np.column_stack([design, response - response.mean()])
    weighted = random_effects.solve(rows, weights, augmented).solution
    gram = augmented.T @ weighted
    df = max(row_weights.sum() - terms.n_fixed, 1)
    fixed_penalty = _fixed_penalty(gram, terms.n_fixed, df, response)
    selection = TermSelection.search(TermPosterior(terms, [gram], fixed_penalty, df))

    # 2. The coefficients. W (y - X beta) / weights is what the random effects leave of each row's residual.
    estimate = _ridge_estimate(gram, terms, selection.best, fixed_penalty)
    predictions = full_design[:, estimate.indices] @ estimate.coef + response.mean()
    residuals = (weighted[:, -1] - weighted[:, estimate.indices] @ estimate.coef) / weights

    # 3. The noise.
    log_rate_terms = terms.fixed_indices(list(data.inputs.counts))
    fixed_design = design[:, : terms.n_fixed]
    variance_function = VarianceFunction.fit(fixed_design, estimate.fixed_only_coef, residuals, log_rate_terms)
    relative_sds = variance_function.relative_sds(design, variance_function.coef)
    noise_sds = relative_sds * max((residuals / relative_sds).std(), _MIN_RESIDUAL_SD)
    standardised_residuals = residuals / noise_sds
    residual_distribution = ResidualDistribution.fit(standardised_residuals)

    # 4. The evidence, from log p(y) = log f(e) - log(sigma s) + log g'(y), where f is the density of the noise e.
    log_densities = residual_distribution.log_density(standardised_residuals) - np.log(noise_sds)
    log_densities += transform.log_derivative(data.target[rows])
    n_parameters = estimate.effective_parameters + len(variance_function.coef)
    bic_penalty = float(n_parameters * np.log(len(rows)) / 2)
    evidence = float(row_weights @ log_densities - bic_penalty)
    if transform.is_identity:
        evidence += _IDENTITY_LOG_ODDS
    return LinearFit(
        transform=transform,
        terms=terms,
        fixed_penalty=fixed_penalty,
        selection=selection,
        variance_function=variance_function,
        residual_distribution=residual_distribution,
        predictions=predictions,
        noise_sds=noise_sds,
        bic_penalty=bic_penalty,
        evidence=evidence,
    )


def _fixed_penalty(gram: np.ndarray, n_fixed: int, df: float, response: np.ndarray) -> float:
    """Return the ridge penalty that gives a predictor's coefficient a prior SD of `_COEF_PRIOR_SD` SDs of the response.

    The prior variance is sigma^2 / penalty, so penalty = sigma^2 / (_COEF_PRIOR_SD^2 var(y)). Here sigma^2 is the
    residual variance of least squares on the fixed terms.
    """
    factor = penalised_cholesky(gram[:n_fixed, :n_fixed], _NEGLIGIBLE_PENALTY)
    whitened_estimate = solve_triangular(factor, gram[-1, :n_fixed], lower=True)
    residual_variance = (gram[-1, -1] - whitened_estimate @ whitened_estimate) / df
    unexplained_share = residual_variance / max(response.var(), _MIN_RESPONSE_VARIANCE)
    return float(np.clip(unexplained_share, _MIN_UNEXPLAINED_SHARE, 1)) / _COEF_PRIOR_SD**2


def _ridge_estimate(gram: np.ndarray, terms: ModelTerms, choice: TermChoice, fixed_penalty: float) -> _RidgeEstimate:
    """Estimate the coefficients of the chosen terms, from the Gram matrix of all terms and then the response."""
    indices = terms.indices(choice)
    xwx = gram[np.ix_(indices, indices)]
    factor = penalised_cholesky(xwx, terms.penalties(choice, fixed_penalty))
    inverse_factor = solve_triangular(factor, np.eye(len(indices)), lower=True)
    whitened_estimate = inverse_factor @ gram[-1, indices]
    fixed = slice(terms.n_fixed)  # they come first, so the leading block of the factor is theirs alone
    return _RidgeEstimate(
        indices=indices,
        coef=inverse_factor.T @ whitened_estimate,
        fixed_only_coef=inverse_factor[fixed, fixed].T @ whitened_estimate[fixed],
        effective_parameters=np.trace(inverse_factor @ xwx @ inverse_factor.T),
    )
