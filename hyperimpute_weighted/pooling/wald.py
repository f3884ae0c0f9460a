"""Multivariate Wald tests for multiply imputed data, of k terms at once from the analyses of m imputed tables.

D1 tests the pooled estimates (Li, Raghunathan and Rubin, 1991). Its denominator degrees of freedom allow for a small
sample as in Reiter (2007). D2 pools the m test statistics (Li, Meng, Raghunathan and Rubin, 1991).
"""

from typing import Any, NamedTuple

import numpy as np

from ..table.frames import listing
from .analyses import Analysis
from .rubin import aligned_tables, max_observed_df

# Guards, not tuned.
_NEGLIGIBLE_RIV = 1e-20  # what rounding leaves of the variance between equal fits
_MIN_EIGENVALUE = 1e-12  # of the estimates' correlation matrix; below it they are collinear


class FTest(NamedTuple):
    """A statistic with an F(df1, df2) distribution."""

    statistic: float
    df1: int
    df2: float
    riv: float  # the average relative increase in variance that is due to the missing values


def d1_test(analyses: list[Analysis], tested: list[Any]) -> FTest:
    """Return the Wald test of the pooled estimates of the `tested` coefficients."""
    estimates, covariances = _standardised_estimates(analyses, tested)
    m, k = estimates.shape
    statistic, riv = _d1(estimates, covariances.mean(axis=0))
    return FTest(statistic, k, _denominator_df(riv, k, m, min(analysis.df() for analysis in analyses)), riv)


def d2_test(analyses: list[Analysis], tested: list[Any]) -> FTest:
    """Return the test that pools each imputation's Wald statistic d, which is a chi-squared on k degrees of freedom.

    r = (1 + 1 / m) var(sqrt(d))
    D2 = (mean(d) / k - r (m + 1) / (m - 1)) / (1 + r)
    df = k^(-3 / m) (m - 1) (1 + 1 / r)^2
    """
    estimates, covariances = _standardised_estimates(analyses, tested)
    m, k = estimates.shape
    if np.linalg.eigvalsh(covariances)[:, 0].min() < _MIN_EIGENVALUE:
        raise _collinearity_error(tested)
    statistics = np.array([q @ np.linalg.solve(u, q) for q, u in zip(estimates, covariances, strict=True)])
    riv = (1 + 1 / m) * np.sqrt(statistics).var(ddof=1)
    statistic = (statistics.mean() / k - riv * (m + 1) / (m - 1)) / (1 + riv)
    df = k ** (-3 / m) * (m - 1) * (1 + 1 / riv) ** 2 if riv >= _NEGLIGIBLE_RIV else np.inf
    return FTest(max(statistic, 0), k, df, riv)


def _d1(estimates: np.ndarray, within: np.ndarray) -> tuple[float, float]:
    """Return the statistic D1, which has an F(k, df) distribution, and the average relative increase in variance r.

    `estimates` is m x k, with the mean Q_bar and the covariance B between imputations. `within` is U_bar, the mean of
    the m covariance matrices. Then

        r = (1 + 1 / m) trace(U_bar^-1 B) / k
        D1 = Q_bar' U_bar^-1 Q_bar / (k (1 + r)).
    """
    m, k = estimates.shape
    mean = estimates.mean(axis=0)
    between = np.atleast_2d(np.cov(estimates, rowvar=False))
    riv = (1 + 1 / m) * np.trace(np.linalg.solve(within, between)) / k
    statistic = mean @ np.linalg.solve(within, mean) / (k * (1 + riv))
    return statistic, riv


def _denominator_df(riv: float, k: int, m: int, df_complete: float) -> float:
    """Return the denominator degrees of freedom of D1: Reiter's for a finite sample, or else the large-sample value.

    Reiter's series has no meaning with very few imputations or degrees of freedom. There the large-sample value is
    combined with the observed data's, as Barnard and Rubin (1999) do for one term. With v = `max_observed_df`,

        1 / df = 1 / df_large + (1 + r) / v.
    """
    t = k * (m - 1)
    inverse_df_large = _inverse_large_sample_df(riv, k, t)
    if not np.isfinite(df_complete):
        return large_sample_df(riv, k, m)

    v = max_observed_df(df_complete)
    if t > 4 and riv >= _NEGLIGIBLE_RIV:
        a = riv * t / (t - 2)
        if v > 4 * (1 + a):
            return _reiter_df(a, t, v)
    return 1 / (inverse_df_large + (1 + riv) / v)


def large_sample_df(riv: float, k: int, m: int) -> float:
    """Return the denominator degrees of freedom for a sample that is infinite."""
    inverse_df = _inverse_large_sample_df(riv, k, k * (m - 1))
    return 1 / inverse_df if inverse_df else np.inf


def _inverse_large_sample_df(riv: float, k: int, t: int) -> float:
    """Return 1 / df_large, which unlike df_large is finite at r = 0 (Li, Raghunathan and Rubin, 1991).

    With t = k (m - 1),

        df_large = 4 + (t - 4) (1 + (1 - 2 / t) / r)^2      if t > 4
        df_large = t (1 + 1 / k) (1 + 1 / r)^2 / 2          otherwise.
    """
    if t > 4:
        return riv**2 / (4 * riv**2 + (t - 4) * (riv + 1 - 2 / t) ** 2)
    return 2 / (t * (1 + 1 / k)) * (riv / (1 + riv)) ** 2


def _reiter_df(a: float, t: int, v: float) -> float:
    """Return the small-sample degrees of freedom of Reiter (2007), for a = r t / (t - 2) and v = `max_observed_df`.

    df = 4 + 1 / z, where z = 1 / c2 + a^2 series / (t - 4). It needs t > 4: at t = 4 it is 4, whatever the data.
    """
    c1 = v - 2 * (1 + a)
    c2 = v - 4 * (1 + a)
    series = c1 / ((1 + a) ** 2 * c2) + 8 * c1 / ((1 + a) * c2**2) + 4 / ((1 + a) * c2)
    series += 4 / (c2 * c1) + 16 * c1 / c2**3 + 8 / c2**2
    return 4 + (t - 4) / ((t - 4) / c2 + a**2 * series)


def _standardised_estimates(analyses: list[Analysis], tested: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    """Return the m x k estimates of the `tested` coefficients, and their m covariance matrices.

    Each coefficient is divided by its standard error within imputations. That leaves a test as it is, and keeps the
    terms' units from deciding whether they count as collinear.
    """
    all_estimates = [analysis.estimates() for analysis in analyses]
    estimate_table, _ = aligned_tables(
        [estimates.reindex(tested) for estimates in all_estimates],
        [analysis.variances().reindex(tested) for analysis in analyses],
    )

    covariances = []
    for analysis, estimates in zip(analyses, all_estimates, strict=True):
        indices = estimates.index.get_indexer(tested)
        covariances.append(analysis.covariance()[np.ix_(indices, indices)])
    within = np.mean(covariances, axis=0)

    std_errors = np.sqrt(np.diag(within))
    if not std_errors.all():
        raise _collinearity_error(tested)
    correlations = within / np.outer(std_errors, std_errors)
    if np.linalg.eigvalsh(correlations)[0] < _MIN_EIGENVALUE:
        raise _collinearity_error(tested)
    return estimate_table.to_numpy() / std_errors, np.array(covariances) / np.outer(std_errors, std_errors)


def _collinearity_error(tested: list[Any]) -> ValueError:
    return ValueError(
        f"The terms {listing(tested)} cannot be tested together: some are collinear, or there are no more "
        "clusters than terms. Test fewer."
    )
