"""The variance function of the normal linear model: multiplicative heteroscedasticity (Harvey, 1976).

The SD of a row's noise, relative to that of a typical row, is

    s = exp(c' z)

The covariates z are a few of these candidates: the linear prediction, each predictor, and the distance of any of them
from its mean. The coefficients c come from a gamma regression of the absolute residuals (compare Davidian and Carroll,
1987). Covariates are added one at a time, by score tests. The candidates, the thresholds of those tests and the limits
on s are our heuristics.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...numerics.gamma import fit_gamma

# The choice of covariates. All are heuristics.
_MAX_COVARIATES = 3
_ROWS_PER_COVARIATE = 30
_THRESHOLD_MARGIN = 2  # by which a score statistic must pass the log(n) of the Bayesian information criterion
_COVARIATE_QUANTILES = (0.005, 0.995)  # at which a covariate is clipped

# The limits on log(s). All are heuristics.
_MIN_END_ROWS = 20  # the quietest and the noisiest rows are so many,
_END_DIVISOR = 100  # or one in so many if that is more
_END_MARGIN = 0.4  # by which log(s) may pass the log of their mean absolute residual
_MIN_LOG_SD = -1.5  # rows with hardly any noise would get all the weight, and decide the model for the rest
_MAX_LOG_SD = 5

# Guards, not tuned.
_RESIDUAL_FLOOR = 1e-3  # the share of the mean absolute residual that is added to each, which keeps it positive
_TINY = 1e-150
_MIN_PARTIAL_VARIANCE = 1e-6  # a candidate with no more than this, given the chosen ones, is collinear with them
_SCORING_STEPS = 8
_TIE_TOLERANCE = 1e-6  # relative: score statistics that differ by less are tied


class VarianceCovariates(NamedTuple):
    """Covariates z of the variance function. Each is a centred linear combination of the fixed terms, or its size."""

    combinations: np.ndarray  # fixed terms x covariates
    is_absolute: np.ndarray  # by covariate: whether it is the absolute value of its combination
    ranges: np.ndarray  # 2 x covariates: the least and the greatest value, to which it is clipped
    means: np.ndarray  # by covariate: the mean in the training rows after clipping, which is subtracted

    def values(self, design: np.ndarray) -> np.ndarray:
        """Return z as rows x covariates, for a design whose first terms are the fixed ones."""
        raw = _raw_covariates(design[:, : len(self.combinations)], self.combinations, self.is_absolute)
        return np.clip(raw, *self.ranges) - self.means

    def subset(self, indices: list[int]) -> "VarianceCovariates":
        """Return only the covariates at `indices`."""
        return VarianceCovariates(
            self.combinations[:, indices], self.is_absolute[indices], self.ranges[:, indices], self.means[indices]
        )


class _ForwardFit(NamedTuple):
    """The gamma regression with which forward selection ends."""

    chosen: list[int]  # the indices of the candidates that it has
    design: np.ndarray  # rows x terms: the ones, and then those candidates
    coef: np.ndarray
    scores: np.ndarray  # by row: the response / its fitted mean - 1


@dataclass(frozen=True)
class VarianceFunction:
    """The fitted function s = exp(c' z). Without covariates, s is 1 in every row."""

    covariates: VarianceCovariates
    log_sd_limits: tuple[float, float]  # to which c' z is clipped
    coef: np.ndarray  # the estimate of c
    coef_factor: np.ndarray  # the lower Cholesky factor of its covariance

    @classmethod
    def fit(
        cls, fixed_design: np.ndarray, mean_coef: np.ndarray, residuals: np.ndarray, log_rate_terms: np.ndarray
    ) -> "VarianceFunction":
        """Fit the function to the training rows' residuals.

        `fixed_design` holds those rows' fixed terms, and `mean_coef` the coefficients of the response's regression on
        them. `log_rate_terms` are the indices of the terms that are log rates of counts. The covariance of the
        estimate is var(scores) (Z'Z)^-1, where Z is the gamma regression's design.
        """
        candidates, candidate_values = _candidate_covariates(fixed_design, mean_coef)
        absolute_residuals = np.abs(residuals)
        response = absolute_residuals + _RESIDUAL_FLOOR * absolute_residuals.mean() + _TINY
        thresholds = _score_thresholds(len(response), len(mean_coef), log_rate_terms)
        fit = _select_forward(candidate_values, response, thresholds)

        intercept, coef = fit.coef[0], fit.coef[1:]
        unscaled_covariance = np.linalg.inv(fit.design.T @ fit.design)[1:, 1:]
        return cls(
            covariates=candidates.subset(fit.chosen),
            log_sd_limits=_log_sd_limits(fit.design[:, 1:] @ coef, response * np.exp(-intercept)),
            coef=coef,
            coef_factor=np.linalg.cholesky(unscaled_covariance) * fit.scores.std(),
        )

    def constant(self) -> "VarianceFunction":
        """Return the function without its covariates."""
        return VarianceFunction(self.covariates.subset([]), (0.0, 0.0), np.empty(0), np.empty((0, 0)))

    def relative_sds(self, design: np.ndarray, coef: np.ndarray) -> np.ndarray:
        """Return s for each row of the design, under the coefficients `coef`: the estimate, or a draw."""
        return np.exp(np.clip(self.covariates.values(design) @ coef, *self.log_sd_limits))

    def draw_coef(self, rng: np.random.Generator) -> np.ndarray:
        """Draw c from the normal approximation to its posterior."""
        return self.coef + self.coef_factor @ rng.normal(size=len(self.coef))


def _candidate_covariates(fixed_design: np.ndarray, mean_coef: np.ndarray) -> tuple[VarianceCovariates, np.ndarray]:
    """Return all the candidates, and their values in the training rows.

    Candidate 0 is the linear prediction, and candidate j is fixed term j. The absolute values of them all follow.
    """
    n_fixed = len(mean_coef)
    combinations = np.tile(np.column_stack([mean_coef, np.eye(n_fixed)[:, 1:]]), 2)
    # The first term is the ones. Its coefficient is set so as to centre each combination.
    combinations[0] = 0
    combinations[0] = -fixed_design.mean(axis=0) @ combinations
    is_absolute = np.arange(2 * n_fixed) >= n_fixed

    values = _raw_covariates(fixed_design, combinations, is_absolute)
    ranges = np.quantile(values, _COVARIATE_QUANTILES, axis=0)
    np.clip(values, *ranges, out=values)
    means = values.mean(axis=0)
    values -= means
    return VarianceCovariates(combinations, is_absolute, ranges, means), values


def _raw_covariates(fixed_design: np.ndarray, combinations: np.ndarray, is_absolute: np.ndarray) -> np.ndarray:
    combined = fixed_design @ combinations
    return np.where(is_absolute, np.abs(combined), combined)


def _score_thresholds(n_rows: int, n_fixed: int, log_rate_terms: np.ndarray) -> np.ndarray:
    """Return the score statistic that each candidate needs in order to enter.

    The linear prediction is the likeliest, so the others need a further 2 log(n_fixed) for being one among many. A
    large count says more of its causes than a small one, so a log rate needs no evidence.
    """
    thresholds = np.full(2 * n_fixed, np.log(n_rows) + _THRESHOLD_MARGIN)
    thresholds[1:] += 2 * np.log(n_fixed)
    thresholds[log_rate_terms] = 0
    return thresholds


def _select_forward(candidates: np.ndarray, response: np.ndarray, thresholds: np.ndarray) -> _ForwardFit:
    """Fit a gamma regression, adding at each step the candidate whose score statistic passes its threshold by most.

    Of tied candidates the first is taken. An indicator and its distance from its mean are linear in each other, so they
    always tie, and rounding would choose between them differently on different machines.
    """
    n_rows = len(response)
    chosen = []
    design = np.ones((n_rows, 1))
    coef = np.log([response.mean()])
    scores = response / response.mean() - 1
    for _ in range(min(_MAX_COVARIATES, n_rows // _ROWS_PER_COVARIATE)):
        margins = _score_statistics(candidates, design, scores) - thresholds
        if margins.max() < 0:
            break
        is_best = margins >= margins.max() - _TIE_TOLERANCE * (1 + margins.max())
        best = int(is_best.argmax())
        chosen.append(best)
        design = np.column_stack([design, candidates[:, best]])
        coef, scores = fit_gamma(design, response, np.append(coef, 0), scores, n_steps=_SCORING_STEPS)
    return _ForwardFit(chosen, design, coef, scores)


def _score_statistics(candidates: np.ndarray, design: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Return each candidate's score statistic, with a sandwich variance: (sum u x)^2 / sum(u^2 x^2).

    Here u are the rows' scores, and x is what a regression on the design leaves of the candidate. The statistic is
    about chi2(1) if the candidate has no effect. A candidate that is collinear with the design gets minus infinity.
    """
    partialled = candidates - design @ np.linalg.solve(design.T @ design, design.T @ candidates)
    squares = partialled**2
    statistics = (scores @ partialled) ** 2 / np.maximum(scores**2 @ squares, _TINY)
    statistics[squares.sum(axis=0) <= _MIN_PARTIAL_VARIANCE * len(scores)] = -np.inf
    return statistics


def _log_sd_limits(fitted_log_sds: np.ndarray, relative_residuals: np.ndarray) -> tuple[float, float]:
    """Return limits on log(s) a little past the noise of the quietest rows and of the noisiest.

    An exponential fits worst at its ends. `relative_residuals` are the absolute ones over their fitted mean at z = 0.
    """
    ordered = relative_residuals[np.argsort(fitted_log_sds, kind="stable")]
    n_end_rows = max(_MIN_END_ROWS, len(ordered) // _END_DIVISOR)
    quietest, noisiest = np.log([ordered[:n_end_rows].mean(), ordered[-n_end_rows:].mean()])
    return np.clip(quietest - _END_MARGIN, _MIN_LOG_SD, 0), np.clip(noisiest + _END_MARGIN, 0, _MAX_LOG_SD)
