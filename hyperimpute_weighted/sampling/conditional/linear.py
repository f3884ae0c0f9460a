"""Imputation of a number by Bayesian linear regression: the normal linear model (Rubin, 1987, chapter 5).

This is the method of `mice.impute.norm` in R's mice (van Buuren, 2018, section 3.2). The model is

    g(y_i) = x_i' beta + u_i + sigma s_i e_i,        beta ~ N(0, sigma^2 P^-1),        p(sigma^2) = 1 / sigma^2

    g    the response transform: the identity, a square root, a log or a logit     (`transforms`)
    x_i  the predictors, and any curves or products that were chosen; P is diagonal (`terms`)
    u_i  the random effects of the row's group and time, or 0                       (`random_effects`)
    s_i  the variance function: the row's noise SD relative to the others'          (`variance_function`)
    e_i  noise of mean 0 and variance 1                                             (`residuals`)

With the identity for g, u_i = 0, s_i = 1, normal e_i and a negligible P, it is mice's model. The parameters are always
drawn as if e_i were normal, but the noise of an imputed value has the shape of the residuals.

Each Gibbs step draws

    1 to 4.  sigma and beta from their posterior                                    (`draw_posterior`)
    5.       the random effects, given those                                        (`_draw_random_effects`)
    6 to 8.  the missing values from their predictive distribution                  (`NormalParameters.draw`)

This file holds only the draw. `linear_fit` chooses the model, and `linear_setup` builds it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ...numerics.gram import block_rows
from ...numerics.linalg import penalised_cholesky
from ...numerics.subsampling import slices
from ..result import ColumnRecord
from .base import Parameters, RegressionData
from .random_effects import RandomEffects
from .residuals import ResidualDistribution
from .support import ObservedValues
from .terms import ModelTerms, TermChoice
from .transforms import ResponseTransform
from .variance_function import VarianceFunction

# Guards, not tuned.
_MIN_SIGMA_DF = 10  # heavy tails do not lower the degrees of freedom of sigma below this
_MIN_NOISE_SD = 1e-12
_MAX_NOISE_SD_RATIO = 3.0  # the greatest SD of the noise, over that of the response
_MAX_SDS_PAST_LIMIT = 3  # how far outside the limits a row's mean may lie, in SDs of its noise


class LinearHyperparameters(NamedTuple):
    """One version of the model: a posterior draw of what is too slow to draw at every Gibbs step."""

    term_choice: TermChoice
    variance_coef: np.ndarray  # the coefficients of the variance function
    random_effects: RandomEffects


class DrawLimits(NamedTuple):
    """The least and the greatest value that may be drawn."""

    values: tuple[float, float]  # of y, in the matrix's units
    transformed: tuple[float, float]  # of g(y), before rounding. These also close a tail in which y has no limit


class LinearRegressionProblem(NamedTuple):
    """The generalised least squares problem of one Gibbs step."""

    design: np.ndarray  # X: all rows x terms, with the fixed terms first
    n_fixed: int  # the number of fixed terms: the intercept, and the predictors unless they are too many
    penalties: np.ndarray  # the diagonal of P
    relative_sds: np.ndarray  # s, in all rows
    rows: np.ndarray  # the training rows
    response: np.ndarray  # g(y), in the training rows
    weights: np.ndarray  # in the training rows: sample_weight, scaled to sum to the effective size, over s^2
    df: float  # the effective sample size less the number of fixed terms
    random_effects: RandomEffects

    @property
    def max_noise_sd(self) -> float:
        """The cap on sigma, and on the SD of any row's noise."""
        return _MIN_NOISE_SD + _MAX_NOISE_SD_RATIO * self.response.std()


class LinearParameters(NamedTuple):
    """One draw from the posterior of the regression's parameters."""

    coef: np.ndarray  # beta, for the response less its mean
    sigma: float


class PredictiveMoments(NamedTuple):
    """The distribution of g(y) in each row to impute given the parameters, before it is truncated to the limits."""

    means: np.ndarray
    sds: np.ndarray


def draw_posterior(problem: LinearRegressionProblem, kurtosis: float, rng: np.random.Generator) -> LinearParameters:
    """Draw sigma and beta from the posterior of a normal linear model (Rubin, 1987).

    Here y stands for g(y) less its mean. W is the inverse covariance of u + sigma s e in the training rows, times
    sigma^2. Without random effects it is diag(weights).

        1. L L' = X'WX + P, and beta_hat = (X'WX + P)^-1 X'Wy
        2. RSS = y'Wy - beta_hat' (X'WX + P) beta_hat
        3. sigma^2 = (RSS / df) nu / chi2(nu), which is RSS / chi2(df) unless heavy tails make nu less than df
        4. beta = beta_hat + sigma L'^-1 z with z ~ N(0, I), so that beta ~ N(beta_hat, sigma^2 (X'WX + P)^-1)

    `kurtosis` is that of the noise e. As a guard, sigma is capped at `problem.max_noise_sd`.
    """
    # 1. The penalised least squares fit, which is kept as L' beta_hat = L^-1 X'Wy.
    gram = _gram(problem)
    xwx, xwy, ywy = gram[:-1, :-1], gram[-1, :-1], gram[-1, -1]
    factor = penalised_cholesky(xwx, problem.penalties)
    whitened_estimate = solve_triangular(factor, xwy, lower=True, check_finite=False)

    # 2. The residual sum of squares, which includes the penalty.
    rss = max(ywy - whitened_estimate @ whitened_estimate, 0)

    # 3. The residual standard deviation.
    nu = _sigma_degrees_of_freedom(problem.df, kurtosis)
    sigma = np.sqrt(rss / problem.df * nu / rng.chisquare(nu))
    sigma = float(np.clip(sigma, _MIN_NOISE_SD, problem.max_noise_sd))

    # 4. The coefficients.
    whitened_draw = whitened_estimate + sigma * rng.normal(size=len(whitened_estimate))
    coef = solve_triangular(factor, whitened_draw, lower=True, trans="T", check_finite=False)
    return LinearParameters(coef, sigma)


@dataclass(frozen=True)
class NormalParameters:
    """The distribution of each row to impute, given one draw of beta, sigma and the random effects."""

    moments: PredictiveMoments
    residual_distribution: ResidualDistribution
    transform: ResponseTransform
    limits: DrawLimits
    observed_values: ObservedValues

    def draw(self, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        """Draw from the predictive distribution.

        6. e ~ the residual distribution, truncated so that g(y) lies within its limits
        7. g(y) = location + sigma s e, where the location is x' beta + u unless a limit is near
        8. y = g^-1(g(y)), rounded to the column's grid if it has one, such as the whole numbers
        """
        means, sds = self.moments
        low, high = self.limits.transformed
        noise = self.residual_distribution.draw((low - means) / sds, (high - means) / sds, n_draws, rng)
        transformed = np.clip(means + sds * noise, low, high)
        values = self.observed_values.rounded(self.transform.inverse(transformed))
        return np.clip(values, *self.limits.values)


@dataclass(frozen=True)
class NormalLinearModel:
    """The conditional model of a continuous column. The module's docstring defines its symbols."""

    transform: ResponseTransform
    terms: ModelTerms
    fixed_penalty: float  # the entry of P for each predictor
    variance_function: VarianceFunction
    residual_distribution: ResidualDistribution
    versions: list[LinearHyperparameters]
    limits: DrawLimits
    observed_values: ObservedValues  # they give the grid to which a draw is rounded

    def draw_parameters(self, data: RegressionData, version: int, rng: np.random.Generator) -> Parameters:
        """Draw the parameters and the random effects."""
        problem = self._regression_problem(data, self.versions[version])
        means, sigma = self._draw_means_and_sigma(problem, rng)
        moments = self._predictive_moments(problem, means, sigma, data.rows_to_impute)
        return NormalParameters(moments, self.residual_distribution, self.transform, self.limits, self.observed_values)

    def draw_means(self, data: RegressionData, version: int, rng: np.random.Generator) -> np.ndarray:
        """Draw x' beta + u for every row."""
        means, _ = self._draw_means_and_sigma(self._regression_problem(data, self.versions[version]), rng)
        return means

    def record(self, feature_names: list[str]) -> ColumnRecord:
        further_terms = self.terms.usual_terms([version.term_choice for version in self.versions], feature_names)
        further_terms += ("a variance that depends on the predictors",) * bool(len(self.variance_function.coef))
        further_terms += self.versions[0].random_effects.in_words()
        return ColumnRecord(("linear",), (self.transform.name,), further_terms=further_terms)

    def _draw_means_and_sigma(
        self, problem: LinearRegressionProblem, rng: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        parameters = draw_posterior(problem, self.residual_distribution.kurtosis, rng)
        means = _regression_means(problem, parameters.coef)
        if problem.random_effects.clusters is not None:
            means += _draw_random_effects(problem, means, parameters.sigma, rng)
        return means, parameters.sigma

    def _regression_problem(self, data: RegressionData, version: LinearHyperparameters) -> LinearRegressionProblem:
        """Set up the regression on the chain's present values of the predictors."""
        rows = data.training_rows()
        design = self.terms.design(data.inputs, version.term_choice)
        relative_sds = self.variance_function.relative_sds(design, version.variance_coef)
        row_weights = data.effective_weights(rows)
        return LinearRegressionProblem(
            design=design,
            n_fixed=self.terms.n_fixed,
            penalties=self.terms.penalties(version.term_choice, self.fixed_penalty),
            relative_sds=relative_sds,
            rows=rows,
            response=self.transform.forward(data.target[rows]),
            weights=row_weights / relative_sds[rows] ** 2,
            df=max(row_weights.sum() - self.terms.n_fixed, 1),
            random_effects=version.random_effects.given(data.inputs.clusters),
        )

    def _predictive_moments(
        self, problem: LinearRegressionProblem, row_means: np.ndarray, sigma: float, rows_to_impute: np.ndarray
    ) -> PredictiveMoments:
        """Return the location and the SD sigma s of the rows to impute, given x' beta + u for all rows.

        The location is x' beta + u, kept near the limits, and shifted so that truncation leaves the mean where it was.
        """
        low, high = self.limits.transformed
        sds = np.minimum(sigma * problem.relative_sds[rows_to_impute], problem.max_noise_sd)
        margins = _MAX_SDS_PAST_LIMIT * sds
        means = np.clip(row_means[rows_to_impute], low - margins, high + margins)
        if low <= problem.response.min() and problem.response.max() <= high:
            # The regression was fitted to values that these limits had already confined. Truncating the noise must
            # not move its means a second time.
            means += sds * self.residual_distribution.mean_preserving_shift((low - means) / sds, (high - means) / sds)
        return PredictiveMoments(means, sds)


def _gram(problem: LinearRegressionProblem) -> np.ndarray:
    """Return [X y]' W [X y] over the training rows, where y is the response less its mean."""
    centred_response = problem.response - problem.response.mean()
    size = problem.design.shape[1] + 1

    def augmented(piece: slice) -> np.ndarray:
        """Return [X y]' for some of the training rows."""
        rows = problem.rows[piece]
        stacked = np.empty((size, len(rows)))
        problem.design.T.take(rows, axis=1, out=stacked[:-1], mode="clip")  # the default mode makes a further copy
        stacked[-1] = centred_response[piece]
        return stacked

    if problem.random_effects.clusters is not None:
        whole = augmented(slice(None))
        return whole @ problem.random_effects.solve(problem.rows, problem.weights, whole.T).solution

    gram = np.zeros((size, size))
    for piece in slices(len(problem.rows), block_rows(size)):
        block = augmented(piece)
        block *= np.sqrt(problem.weights[piece])
        gram += block @ block.T
    return gram


def _sigma_degrees_of_freedom(df: float, kurtosis: float) -> float:
    """Return nu, the degrees of freedom of the draw of sigma. Heavy tails leave a variance less certain.

    An estimate of sigma^2 has a relative variance of about (kurtosis - 1) / df, and chi2(nu) / nu has 2 / nu. Equating
    them gives nu = 2 df / (kurtosis - 1), which is df for normal noise. Light tails do not raise it further. This is
    our addition to Rubin's draw.
    """
    nu = df * min(2 / (kurtosis - 1), 1)
    return max(nu, min(df, _MIN_SIGMA_DF))


def _regression_means(problem: LinearRegressionProblem, coef: np.ndarray) -> np.ndarray:
    """Return x' beta in every row, with the mean of the response added back.

    The fixed terms extrapolate freely. The sum of the other terms, such as curves, may pass its range in the training
    rows only by as much again. Too many predictors are not fixed terms, but are shrunk among the others. Those then
    hold the linear part too, and so are not limited.
    """
    n_fixed = problem.n_fixed
    linear_part = problem.design[:, :n_fixed] @ coef[:n_fixed] + problem.response.mean()
    curved_part = problem.design[:, n_fixed:] @ coef[n_fixed:]
    if n_fixed > 1:
        in_training = curved_part[problem.rows]
        margin = np.ptp(in_training)
        curved_part = np.clip(curved_part, in_training.min() - margin, in_training.max() + margin)
    return linear_part + curved_part


def _draw_random_effects(
    problem: LinearRegressionProblem, means: np.ndarray, sigma: float, rng: np.random.Generator
) -> np.ndarray:
    """Draw the random effect of every row, given the `means` x' beta of all rows.

    5. u ~ p(u | r, sigma), which is normal, where r = g(y) - x' beta are the residuals of the training rows
    """
    standardised_residuals = (problem.response - means[problem.rows]) / sigma
    return sigma * problem.random_effects.draw(problem.rows, problem.weights, standardised_residuals, rng)
