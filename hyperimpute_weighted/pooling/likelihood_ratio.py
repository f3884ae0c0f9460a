"""The likelihood ratio test for multiply imputed data: D3 of Meng and Rubin (1992).

Each imputed table gives the deviance between two nested models twice: d at that table's estimates, and d' at the means
of all the tables' estimates. With k more coefficients in the larger model,

    r = (m + 1) (mean(d) - mean(d')) / (k (m - 1))
    D3 = mean(d') / (k (1 + r))

As in mice, the intercept and any residual variance are estimated again in each table, and only the slopes are pooled.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from .analyses import Analysis
from .wald import FTest, large_sample_df

_TOLERANCE = 1e-6  # on the log likelihood's gradient, by standard error


@dataclass(frozen=True)
class _Likelihood:
    """One table's likelihood under a statsmodels model, with a point at which it is read."""

    model: Any
    coef: np.ndarray
    covariance: np.ndarray  # of the estimates

    @classmethod
    def of(cls, analysis: Analysis) -> "_Likelihood":
        """Raise a ValueError unless the analysis maximised a likelihood that describes its errors."""
        result = analysis.result
        model = getattr(result, "model", None)
        is_clustered = getattr(model, "groups", None) is not None
        is_robust = getattr(result, "cov_type", "nonrobust") != "nonrobust"
        if not _has_likelihood(result) or is_clustered or is_robust or np.ndim(result.params) > 1:
            raise ValueError(
                "method='D3' needs statsmodels fits of one outcome by maximum likelihood, without robust errors, "
                "clusters or random effects. Use method='D1'."
            )
        return cls(model, np.asarray(result.params, dtype=float), analysis.covariance())

    def deviance(self) -> float:
        """Return -2 times the log likelihood."""
        if type(getattr(self.model, "family", None)).__name__ == "Gaussian":
            # At its own default, a GLM takes the residual variance's unbiased estimate, and not its likeliest.
            model = self.model
            squares = model.var_weights * (model.endog - model.predict(self.coef)) ** 2
            return -2 * float(model.loglike(self.coef, scale=np.average(squares, weights=model.freq_weights)))
        return -2 * float(self.model.loglike(self.coef))

    def given(self, is_fixed: np.ndarray, values: np.ndarray) -> "_Likelihood":
        """Return the maximum with some coefficients fixed. It starts from that of the normal approximation."""
        is_free = ~is_fixed
        slopes = np.linalg.solve(
            self.covariance[np.ix_(is_fixed, is_fixed)], self.covariance[np.ix_(is_fixed, is_free)]
        )
        start = self.coef.copy()
        start[is_fixed] = values
        start[is_free] += (values - self.coef[is_fixed]) @ slopes
        if not is_free.any():
            return replace(self, coef=start)
        conditional = self.covariance[np.ix_(is_free, is_free)] - self.covariance[np.ix_(is_free, is_fixed)] @ slopes
        directions = np.eye(len(start))[:, is_free] @ np.linalg.cholesky(conditional)

        def moved(steps: np.ndarray) -> _Likelihood:
            return replace(self, coef=start + directions @ steps)

        best = minimize(lambda steps: moved(steps).deviance(), np.zeros(is_free.sum()), jac="3-point", tol=_TOLERANCE)
        return moved(best.x)

    def is_intercept(self) -> np.ndarray:
        """Return for each coefficient whether it is the intercept."""
        is_intercept = np.zeros(len(self.coef), dtype=bool)
        is_intercept[: self.model.exog.shape[1]] = np.ptp(self.model.exog, axis=0) == 0
        return is_intercept


def d3_test(analyses: list[Analysis], tested: list[Any]) -> FTest:
    """Return the test against the same model with the `tested` coefficients at 0."""
    larger = _likelihoods(analyses)
    is_tested = analyses[0].estimates().index.isin(tested)
    smaller = [likelihood.given(is_tested, np.zeros(len(tested))) for likelihood in larger]
    return _d3(_deviances(larger), _deviances(smaller, is_tested), len(tested), len(larger))


def d3_test_against(analyses: list[Analysis], smaller_analyses: list[Analysis]) -> FTest:
    """Return the test against a smaller model, whose terms may be coded otherwise."""
    larger, smaller = _likelihoods(analyses), _likelihoods(smaller_analyses)
    for one, other in zip(larger, smaller, strict=True):
        if not np.array_equal(one.model.endog, other.model.endog):
            raise ValueError("The two models have different outcomes or rows. Fit both to each table, in one order.")
        design, others = one.model.exog, other.model.exog
        if not hasattr(one.model, "k_constant") or not one.model.k_constant:  # a Cox model's is implied
            design = np.column_stack([design, np.ones(len(design))])
        design = design / np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)
        unexplained = others - design @ np.linalg.lstsq(design, others, rcond=None)[0]
        is_spanned = np.linalg.norm(unexplained, axis=0) <= _TOLERANCE * np.linalg.norm(others, axis=0)
        if len(other.coef) >= len(one.coef) or not is_spanned.all():
            raise ValueError("The second model is not nested in the first. Pass the larger model's fits first.")
    return _d3(_deviances(larger), _deviances(smaller), len(larger[0].coef) - len(smaller[0].coef), len(larger))


def _has_likelihood(result: Any) -> bool:
    try:
        return bool(np.isfinite(result.llf))
    except (AttributeError, NotImplementedError):
        return False


def _likelihoods(analyses: list[Analysis]) -> list[_Likelihood]:
    labels = analyses[0].estimates().index
    if not all(analysis.estimates().index.equals(labels) for analysis in analyses):
        raise ValueError("The fits have different terms in different imputations. Fit the same terms to each one.")
    likelihoods = [_Likelihood.of(analysis) for analysis in analyses]
    for likelihood in likelihoods:
        design = likelihood.model.exog
        if np.linalg.matrix_rank(design / np.maximum(np.abs(design).max(axis=0), _TOLERANCE)) < design.shape[1]:
            raise ValueError("method='D3' cannot count the terms of a model in which some are collinear. Drop those.")
    return likelihoods


def _deviances(likelihoods: list[_Likelihood], is_zero: np.ndarray | None = None) -> np.ndarray:
    """Return a model's mean deviance at each table's estimates, and at the pooled ones. `is_zero` marks any at 0."""
    is_pooled = ~likelihoods[0].is_intercept()
    if is_zero is not None:
        is_pooled |= is_zero
    pooled = np.mean([likelihood.coef[is_pooled] for likelihood in likelihoods], axis=0)
    return np.mean([[one.deviance(), one.given(is_pooled, pooled).deviance()] for one in likelihoods], axis=0)


def _d3(larger: np.ndarray, smaller: np.ndarray, k: int, m: int) -> FTest:
    """Return the test from both models' `_deviances`. Chance can make r negative, and it then counts as 0."""
    at_estimates, at_pooled = smaller - larger
    riv = max((m + 1) * (at_estimates - at_pooled) / (k * (m - 1)), 0)
    return FTest(max(at_pooled, 0) / (k * (1 + riv)), k, large_sample_df(riv, k, m), riv)
