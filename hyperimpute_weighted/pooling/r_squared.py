"""The R squared of a linear regression, pooled over imputed tables on Fisher's z scale (Harel, 2009)."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .analyses import as_list, require_several
from .rubin import pool

_MAX_CORRELATION = 1 - 1e-15  # so that a perfect fit has a finite z. A guard


def pool_r2(fits: Iterable[Any]) -> pd.Series:
    """Pool the R squared of a linear regression over the imputed tables.

    Parameters
    ----------
    fits : list of statsmodels results
        A fitted least squares regression for each of the m imputations.

    Returns
    -------
    pandas.Series
        The `estimate`, and its 95% interval `ci_low` to `ci_high`.

    Notes
    -----
    The multiple correlation R is pooled as z = arctanh(R), with the variance 1 / (n - 3) (Harel, 2009). The figures are
    those of mice's `pool.r.squared`, except where the interval for z passes 0: ours then starts at 0, while mice
    squares the negative end. The interval takes the rows for independent.

    Examples
    --------
    >>> import pandas as pd
    >>> import statsmodels.formula.api as smf
    >>> from hyperimpute_weighted import pool_r2
    >>> table = pd.DataFrame({"x": range(9), "y": [1, 3, 2, 5, 4, 6, 9, 7, None]})
    >>> fits = [smf.ols("y ~ x", table.fillna({"y": draw})).fit() for draw in (8.0, 9.0, 10.0)]
    >>> float(pool_r2(fits)["estimate"].round(2))
    0.86
    """
    listed = as_list(fits)
    if not all(hasattr(fit, "rsquared") and hasattr(fit, "nobs") for fit in listed):
        raise ValueError("fits must be a list of fitted least squares regressions, one for each imputation.")
    require_several("fits", len(listed))
    n_rows = np.array([fit.nobs for fit in listed])
    if n_rows.min() <= 3:
        raise ValueError("An interval for R squared needs at least 4 rows.")

    correlations = np.sqrt(np.maximum([fit.rsquared for fit in listed], 0))
    pooled = pool(np.arctanh(np.minimum(correlations, _MAX_CORRELATION)), 1 / (n_rows - 3)).iloc[0]
    z, margin = pooled["estimate"], stats.norm.ppf(0.975) * pooled["std_error"]
    return pd.Series(np.tanh([z, max(z - margin, 0), z + margin]) ** 2, index=["estimate", "ci_low", "ci_high"])
