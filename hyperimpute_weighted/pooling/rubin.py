"""Rubin's rules: one estimate and one interval from the analyses of several imputed tables."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .analyses import Analysis


def pool(estimates: Any, variances: Any = None, *, df_complete: float | None = None) -> pd.DataFrame:
    """A row for each term: estimate, std_error, df, p_value, ci_low, ci_high (95%), fmi and mc_error.

    Give a list of fitted statsmodels results, or `estimates` and their `variances` (squared standard errors, or
    covariance matrices) with a row for each imputation. `df_complete` is the degrees of freedom that the analysis
    would have had without holes: by default the results' own, and for arrays infinite. It enters by the rule of
    Barnard and Rubin (1999). `fmi` is the fraction of missing information. `mc_error` is the standard deviation of
    the estimate over new sets of as many draws.

    >>> pool([1.0, 2.0, 3.0], [1.0, 1.0, 1.0])[["estimate", "std_error"]].round(2).to_numpy().tolist()
    [[2.0, 1.53]]
    """
    if df_complete is not None and not (isinstance(df_complete, Real) and float(df_complete) > 0):
        raise ValueError(f"df_complete={df_complete!r} is not allowed. Set df_complete to a number above 0, or None.")
    if variances is None:
        missing = "variances is missing. Give one for each estimate, or pass fitted statsmodels results."
        analyses = Analysis.each(estimates, missing)
        estimates, variances = [own.estimates() for own in analyses], [own.variances() for own in analyses]
        df_complete = df_complete or min((own.df() for own in analyses), default=None)
    values, within = aligned(estimates, variances)

    m, between = len(values), values.var(ddof=1)
    added = (1 + 1 / m) * between
    total = within.mean() + added
    share = (added / total).fillna(0.0)  # of the variance, that the holes cause
    inverse_df = share**2 / (m - 1)
    if df_complete and np.isfinite(df_complete):
        inverse_df += 1 / (observed_df(df_complete) * (1 - share))
    estimate, error, df = values.mean(), np.sqrt(total), 1 / inverse_df
    margin = stats.t.ppf(0.975, df) * error
    return pd.DataFrame(
        {
            "estimate": estimate,
            "std_error": error,
            "df": df,
            "p_value": 2 * stats.t.sf((estimate / error).abs(), df),
            "ci_low": estimate - margin,
            "ci_high": estimate + margin,
            "fmi": share + (1 - share) * 2 / (df + 3),
            "mc_error": np.sqrt(between / m),
        }
    )


def observed_df(df_complete: float) -> float:
    """The most degrees of freedom that pooling can leave of an analysis's own."""
    return (df_complete + 1) / (df_complete + 3) * df_complete


def aligned(estimates: Any, variances: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both as imputations x terms. Labelled terms are matched by label."""
    if isinstance(variances, list | tuple | np.ndarray) and all(np.ndim(item) == 2 for item in variances):
        variances = [pd.Series(np.diag(item), getattr(item, "index", None)) for item in variances]
    try:
        values, within = (pd.DataFrame(part).astype(float).reset_index(drop=True) for part in (estimates, variances))
    except (TypeError, ValueError) as error:
        raise ValueError("estimates and variances must hold numbers, with a row for each imputation.") from error
    if len(values) < 2:
        raise ValueError(f"estimates holds {len(values)} imputation(s). Pooling needs at least 2.")
    if values.shape != within.shape:
        raise ValueError(
            f"estimates has shape {values.shape} and variances {within.shape}. Give one for each estimate."
        )
    same_labels = values.columns.is_unique and set(values.columns) == set(within.columns)
    within = within[values.columns] if same_labels else within.set_axis(values.columns, axis=1)
    if (bad := ~(np.isfinite(values) & np.isfinite(within) & (within >= 0)).all()).any():
        raise ValueError(
            f"Term {bad.idxmax()!r} lacks a finite estimate, or a finite variance of 0 or more, in some imputation. "
            "Fit the same terms to each one."
        )
    return values, within
