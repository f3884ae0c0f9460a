"""Tests of several terms at once, from the analyses of imputed tables."""

from collections.abc import Hashable, Iterable

import pandas as pd

from .analyses import FittedResult, as_analyses
from .wald import d1_test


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
    return d1_test(analyses, terms)
