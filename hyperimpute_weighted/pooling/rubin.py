"""Rubin's rules: one estimate and one interval from the analyses of several imputed tables (Rubin, 1987, chapter 3).

The degrees of freedom allow for a small sample by the rule of Barnard and Rubin (1999).
"""

import warnings
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from ..table.frames import listing
from .analyses import Analysis, as_analyses, require_several

_NEGLIGIBLE_WITHIN_SHARE = 1e-12  # of the total variance: a guard against rounding error, not tuned


def pool(
    estimates: Iterable[Any] | ArrayLike,
    variances: ArrayLike | None = None,
    *,
    df_complete: float | None = None,
    level: float = 0.95,
    exponentiate: bool = False,
) -> pd.DataFrame:
    """Pool the analyses of several imputed tables by Rubin's rules, with the degrees of freedom of Barnard and Rubin.

    See [multiple imputation](inference.md).

    Parameters
    ----------
    estimates : list of fitted results, or array-like of shape (m,) or (m, n_terms)
        A fitted result for each of the m imputations, or else their estimates. A result is a fit of statsmodels or
        lifelines, the contrasts of `t_test`, or the marginal effects of `get_margeff`. A frame, or a list of Series,
        names the terms.
    variances : array-like of shape (m,), (m, n_terms) or (m, n_terms, n_terms), optional
        The estimates' squared standard errors, or their covariance matrices. Leave it out with fitted results.
    df_complete : float, optional
        The degrees of freedom that the analysis would have had without missing values. For arrays the default is
        infinite, and for results it is their residual degrees of freedom. With clustered errors or estimating
        equations that is the clusters less one, and for a Cox model the events less the terms. For a term that varies
        only between a mixed model's groups, pass the groups less such terms. A contrast has those of its t test, and
        infinite ones if that was a z test, as it is by default with robust errors.
    level : float, default=0.95
        The intervals' confidence level.
    exponentiate : bool, default=False
        Whether to give the estimates and the intervals as odds, rate or hazard ratios. They are pooled on the log
        scale, where `std_error` and `mc_error` stay.

    Returns
    -------
    pandas.DataFrame
        A row for each term, with `estimate`, `std_error`, `df`, `p_value`, the interval `ci_low` to `ci_high`,
        `fmi` and `mc_error`. `fmi` is the fraction of missing information. `mc_error` is the standard deviation of the
        estimate over new sets of as many draws.

    Notes
    -----
    The rules are those of Rubin (1987, chapter 3), and the degrees of freedom those of Barnard and Rubin (1999).

    A mixed model's variances are in the outcome's units, as in its summary. Their standard errors are in those units
    too, which the summary's are not. An interval for a variance is rough unless there are many groups. A variance
    term that lacks a standard error in some fit, as one at 0 may, is left out with a warning.

    A multinomial model's rows are pairs of an outcome and a term, such as `("y=2", "x")`, named as in its summary.

    A term whose variances are all 0, as in a census, has m - 1 degrees of freedom if its estimates differ.

    Examples
    --------
    >>> from hyperimpute_weighted import pool
    >>> pooled = pool([1.0, 2.0, 3.0], [1.0, 1.0, 1.0])
    >>> pooled[["estimate", "std_error", "df"]].round(2)
       estimate  std_error    df
    0       2.0       1.53  6.12
    """
    if df_complete is not None and not (isinstance(df_complete, Real) and float(df_complete) > 0):
        raise ValueError(f"df_complete={df_complete!r} is not allowed. Set df_complete to a number above 0, or None.")
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ValueError(f"level={level!r} is not allowed. Set level to a number between 0 and 1, such as 0.95.")
    if variances is None:
        analyses = as_analyses(
            estimates, "variances is missing. Give one for each estimate, or pass fitted statsmodels results."
        )
        left_out = _terms_to_leave_out(analyses)
        estimates = [analysis.estimates().drop(left_out, errors="ignore") for analysis in analyses]
        variances = [analysis.variances().drop(left_out, errors="ignore") for analysis in analyses]
        if df_complete is None:
            df_complete = min((analysis.df() for analysis in analyses), default=None)
    estimate_table, variance_table = aligned_tables(estimates, variances)
    pooled = _rubins_rules(estimate_table, variance_table, df_complete, level)
    if exponentiate:
        pooled[["estimate", "ci_low", "ci_high"]] = np.exp(pooled[["estimate", "ci_low", "ci_high"]])
    return pooled


def _terms_to_leave_out(analyses: list[Analysis]) -> list[Any]:
    """Return, with a warning, the variance terms of a mixed model that lack a standard error in some imputation."""
    terms = list(dict.fromkeys(term for analysis in analyses for term in analysis.variance_terms_without_error()))
    if terms:
        warnings.warn(
            f"pool left out {listing(terms)}: some fits give no standard error there, as when a variance is estimated "
            "at 0. The fixed effects are pooled. Check that the fits converged, or simplify the random effects.",
            stacklevel=3,
        )
    return terms


def _rubins_rules(
    estimates: pd.DataFrame, variances: pd.DataFrame, df_complete: float | None, level: float
) -> pd.DataFrame:
    """Pool the m estimates Q of each term, and their variances U. Both tables are imputations x terms.

    The estimate is Q_bar = mean(Q), and (Q_bar - truth) / sqrt(T) has a t distribution with df degrees of freedom:

        U_bar = mean(U)                                 the variance within imputations
        B = sum((Q - Q_bar)^2) / (m - 1)                the variance between imputations
        T = U_bar + (1 + 1 / m) B                       the total variance
        lambda = (1 + 1 / m) B / T                      the share of it that is due to the missing values
        fmi = lambda + (1 - lambda) 2 / (df + 3)        the fraction of missing information
    """
    m = len(estimates)
    estimate = estimates.mean()
    within = variances.mean()
    between = estimates.var(ddof=1)
    due_to_missing = (1 + 1 / m) * between
    total = within + due_to_missing
    missing_share = (due_to_missing / total).fillna(0.0)  # 0 / 0 for a term without any variance

    df = _barnard_rubin_df(missing_share, m, df_complete)
    std_error = np.sqrt(total)
    margin = stats.t.ppf((1 + level) / 2, df) * std_error
    return pd.DataFrame(
        {
            "estimate": estimate,
            "std_error": std_error,
            "df": df,
            "p_value": 2 * stats.t.sf((estimate / std_error).abs(), df),
            "ci_low": estimate - margin,
            "ci_high": estimate + margin,
            "fmi": missing_share + (1 - missing_share) * 2 / (df + 3),
            "mc_error": np.sqrt(between / m),
        }
    )


def _barnard_rubin_df(missing_share: pd.Series, m: int, df_complete: float | None) -> pd.Series:
    """Return each term's degrees of freedom, given its lambda (Barnard and Rubin, 1999).

    1 / df = 1 / df_large + 1 / df_observed. Here df_large = (m - 1) / lambda^2 is Rubin's value for a large sample,
    and df_observed = (1 - lambda) `max_observed_df`. Without a finite `df_complete`, df = df_large. The same
    holds for a term without variance within imputations, where df_observed would be 0: no such variance was estimated,
    so the m - 1 degrees of freedom of B are all that count.
    """
    inverse_df = missing_share**2 / (m - 1)
    if df_complete and np.isfinite(df_complete):
        df_observed = max_observed_df(df_complete) * (1 - missing_share)
        has_within_variance = 1 - missing_share > _NEGLIGIBLE_WITHIN_SHARE
        inverse_df += (1 / df_observed).where(has_within_variance, 0.0)
    return 1 / inverse_df


def max_observed_df(df_complete: float) -> float:
    """Return the most degrees of freedom that pooling can leave of an analysis's (Barnard and Rubin, 1999)."""
    return (df_complete + 1) / (df_complete + 3) * df_complete


def aligned_tables(estimates: Any, variances: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the estimates and the variances as checked tables of imputations x terms, with the same columns.

    Terms are matched by label if both have the same labels, and otherwise by order.
    """
    are_matrices = isinstance(variances, list | tuple | np.ndarray) and all(np.ndim(item) == 2 for item in variances)
    if are_matrices:
        variances = [pd.Series(np.diag(matrix), index=getattr(matrix, "index", None)) for matrix in variances]
    estimate_table = _as_table(estimates)
    variance_table = _as_table(variances)
    require_several("estimates", len(estimate_table))
    if estimate_table.shape != variance_table.shape:
        raise ValueError(
            f"estimates has shape {estimate_table.shape} and variances {variance_table.shape}. "
            "Give one for each estimate."
        )

    terms = estimate_table.columns
    if terms.is_unique and set(terms) == set(variance_table.columns):
        variance_table = variance_table[terms]
    else:
        variance_table = variance_table.set_axis(terms, axis=1)

    lacks_estimate = ~np.isfinite(estimate_table).all()
    if lacks_estimate.any():
        raise ValueError(
            f"Term {lacks_estimate.idxmax()!r} lacks a finite estimate in some imputation. "
            "Fit the same terms to each one."
        )
    lacks_variance = ~(np.isfinite(variance_table) & (variance_table >= 0)).all()
    if lacks_variance.any():
        raise ValueError(
            f"Term {lacks_variance.idxmax()!r} lacks a finite variance of 0 or more in some imputation. "
            "Check that each fit converged and gives it a standard error, or simplify the model."
        )
    return estimate_table, variance_table


def _as_table(values: Any) -> pd.DataFrame:
    try:
        return pd.DataFrame(values).astype(float).reset_index(drop=True)
    except (TypeError, ValueError) as error:
        raise ValueError("estimates and variances must hold numbers, with a row for each imputation.") from error
