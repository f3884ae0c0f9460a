"""The multivariate Wald test for multiply imputed data: D1 of Li, Raghunathan and Rubin (1991).

It tests k terms at once from the analyses of m imputed tables. Its denominator degrees of freedom allow for a small
sample as in Reiter (2007).
"""

import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..table.frames import listing
from .analyses import Analysis, FittedResult, as_analyses
from .rubin import aligned_tables, max_observed_df

# Guards, not tuned.
_NEGLIGIBLE_RIV = 1e-20  # what rounding leaves of the variance between equal fits
_MIN_EIGENVALUE = 1e-12  # of the estimates' correlation matrix; below it they are collinear

# The parts of a coefficient's label that a user may leave out. A colon joins the factors of an interaction.
_LEVEL_SUFFIX = re.compile(r"\[.*?\](?=:|$)")  # the "[T.b]" of "site[T.b]"
_CODING_CALL = re.compile(r"(?<![^:])C\(([^,()]+)(?:,[^:]*)?\)(?=:|$)")  # "C(site)" or "C(site, Sum)" around "site"


def pool_test(fits: Iterable[FittedResult], terms: Hashable | Iterable[Hashable]) -> pd.Series:
    """Test that all of `terms` are zero, by the D1 Wald test for multiply imputed data.

    Parameters
    ----------
    fits : list of statsmodels results
        A fitted result for each of the m imputations.
    terms : str or list of str
        The terms to test, named as in `pool`'s rows. A category's name stands for all its levels: `"site"` for
        `"site[T.b]"` and `"site[T.c]"`.

    Returns
    -------
    pandas.Series
        The F `statistic`, its degrees of freedom `df1` and `df2`, the `p_value`, and `riv`, the relative increase in
        variance.

    Notes
    -----
    The test is that of Li, Raghunathan and Rubin (1991). `df2` is Reiter's (2007), as in mice. His formula fails when
    `df1 * (m - 1)` is 4 or less, or the analysis has only a few degrees of freedom. There `df2` follows the rule of
    Barnard and Rubin (1999), so that one term gets `pool`'s p-value. Just above 4 his `df2` is small, and the test
    cautious: with one term and m from 6 to 10, prefer `pool`'s row or take more imputations.

    In a multinomial model, a name stands for that term under every outcome, and `("y=2", "x")` for one coefficient.

    Examples
    --------
    >>> import pandas as pd
    >>> import statsmodels.formula.api as smf
    >>> from hyperimpute_weighted import pool_test
    >>> table = pd.DataFrame({"site": list("aaabbbccc"), "y": [1, 2, 3, 4, 5, 6, 7, 8, None]})
    >>> fits = [smf.ols("y ~ site", table.fillna({"y": draw})).fit() for draw in (8.0, 9.0, 10.0)]
    >>> pool_test(fits, "site")[["statistic", "df1"]].round(1).to_dict()
    {'statistic': 22.1, 'df1': 2.0}
    """
    analyses = as_analyses(fits, "fits must be a list of fitted statsmodels results, one for each imputation.")
    estimates, within = _standardised_estimates(analyses, terms)
    m, k = estimates.shape
    statistic, riv = _d1(estimates, within)

    df_complete = min(analysis.df() for analysis in analyses)
    df = _denominator_df(riv, k, m, df_complete)
    p_value = stats.f.sf(statistic, k, df) if np.isfinite(df) else stats.chi2.sf(k * statistic, k)
    return pd.Series({"statistic": statistic, "df1": k, "df2": df, "p_value": p_value, "riv": riv})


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
        return 1 / inverse_df_large if inverse_df_large else np.inf

    v = max_observed_df(df_complete)
    if t > 4 and riv >= _NEGLIGIBLE_RIV:
        a = riv * t / (t - 2)
        if v > 4 * (1 + a):
            return _reiter_df(a, t, v)
    return 1 / (inverse_df_large + (1 + riv) / v)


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


def _standardised_estimates(analyses: list[Analysis], terms: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the m x k estimates of the coefficients that `terms` names, and the mean of their covariance matrices.

    Each coefficient is divided by its standard error within imputations. That leaves D1 as it is, and keeps the terms'
    units from deciding whether they count as collinear.
    """
    all_estimates = [analysis.estimates() for analysis in analyses]
    if len(analyses) < 2:
        raise ValueError(f"fits holds {len(analyses)} imputation(s). Pooling needs at least 2.")
    labels = list(dict.fromkeys(label for estimates in all_estimates for label in estimates.index))
    tested = _tested_labels(labels, terms)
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
    return estimate_table.to_numpy() / std_errors, correlations


def _collinearity_error(tested: list[Any]) -> ValueError:
    return ValueError(
        f"The terms {listing(tested)} cannot be tested together: some are collinear, or there are no more "
        "clusters than terms. Test fewer."
    )


def _tested_labels(labels: list[Any], terms: Any) -> list[Any]:
    """Return the labels of the coefficients that `terms` names, each once. An exact label comes before a short name."""
    is_one_term = not pd.api.types.is_list_like(terms) or (isinstance(terms, tuple) and terms in labels)
    if is_one_term:
        terms = [terms]
    tested = []
    for term in terms:
        matches = [label for label in labels if label == term]
        if not matches:
            matches = [label for label in labels if term in _short_names(label)]
        if not matches:
            raise ValueError(f"terms names {term!r}, which the fits do not have. Choose from {listing(labels)}.")
        tested += matches
    if not tested:
        raise ValueError(f"terms is empty. Choose from {listing(labels)}.")
    return list(dict.fromkeys(tested))


def _short_names(label: Any) -> set[Any]:
    """Return the names that stand for a coefficient: for "C(site)[T.b]", that and "C(site)" and "site"."""
    name = label[-1] if isinstance(label, tuple) else label  # a multinomial model's labels are (outcome, name)
    if not isinstance(name, str):
        return {name}
    without_level = _LEVEL_SUFFIX.sub("", name)
    without_coding = _CODING_CALL.sub(r"\1", without_level)
    return {name, without_level, without_coding}
