"""Tests of several terms at once, from the analyses of imputed tables."""

from collections.abc import Hashable, Iterable
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import stats

from .analyses import as_analyses, as_list, kind_of, require_several
from .likelihood_ratio import d3_test, d3_test_against
from .term_names import all_labels, labels_left_out, tested_labels
from .wald import FTest, d1_test, d2_test

_TESTS = {"D1": d1_test, "D2": d2_test, "D3": d3_test}


def pool_test(
    fits: Iterable[Any], terms: Hashable | Iterable[Any], *, method: Literal["D1", "D2", "D3"] = "D1"
) -> pd.Series:
    """Test that all of `terms` are zero, from the analyses of several imputed tables.

    Parameters
    ----------
    fits : list of fitted results
        A fit of statsmodels or lifelines for each of the m imputations.
    terms : str, list of str, or list of fitted results
        The terms to test, named as in `pool`'s rows. A variable's name stands for all the levels of a category, or all
        the terms of a spline: `"site"` for `"site[T.b]"` and `"site[T.c]"`, and `"age"` for those of `bs(age, df=4)`.
        Or else a smaller model's fits to the same tables, to test what it leaves out.
    method : {"D1", "D2", "D3"}, default="D1"
        `"D1"` is the Wald test of the pooled estimates. `"D2"` pools each table's Wald statistic, and has less power.
        `"D3"` is the likelihood ratio test. It needs plain maximum likelihood fits of statsmodels, and alone can
        compare models that code a term differently, such as a line and a spline.

    Returns
    -------
    pandas.Series
        The F `statistic`, its degrees of freedom `df1` and `df2`, the `p_value`, and `riv`, the relative increase in
        variance.

    Notes
    -----
    D1 is the test of Li, Raghunathan and Rubin (1991). Its `df2` is Reiter's (2007), as in mice. His formula fails when
    `df1 * (m - 1)` is 4 or less, or the analysis has only a few degrees of freedom. There `df2` follows the rule of
    Barnard and Rubin (1999), so that one term gets `pool`'s p-value. Just above 4 his `df2` is small, and the test
    cautious: with one term and m from 6 to 10, prefer `pool`'s row or take more imputations.

    D2 is that of Li, Meng, Raghunathan and Rubin (1991), and D3 that of Meng and Rubin (1992). Both assume a large
    sample, or many clusters. Where chance makes a statistic or D3's `riv` negative, it is taken as 0.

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
    if not isinstance(method, str) or method not in _TESTS:
        raise ValueError(f"method={method!r} is not allowed. Set method to 'D1', 'D2' or 'D3'.")
    analyses = as_analyses(fits, "fits must be a list of fitted statsmodels results, one for each imputation.")
    require_several("fits", len(analyses))
    labels = all_labels(analyses)

    listed = as_list(terms)
    if not any(map(kind_of, listed)):
        tested = tested_labels(labels, terms if isinstance(terms, tuple) else listed)
        return _as_series(_TESTS[method](analyses, tested))

    smaller = as_analyses(listed, "terms must hold either names or a smaller model's fits, and not both.")
    if len(smaller) != len(analyses):
        raise ValueError(f"There are {len(analyses)} fits of one model and {len(smaller)} of the other. Give both all.")
    if method == "D3":
        return _as_series(d3_test_against(analyses, smaller))
    return _as_series(_TESTS[method](analyses, labels_left_out(labels, all_labels(smaller))))


def _as_series(test: FTest) -> pd.Series:
    statistic, df1, df2, riv = test
    p_value = stats.f.sf(statistic, df1, df2) if np.isfinite(df2) else stats.chi2.sf(df1 * statistic, df1)
    return pd.Series({"statistic": statistic, "df1": df1, "df2": df2, "p_value": p_value, "riv": riv})
