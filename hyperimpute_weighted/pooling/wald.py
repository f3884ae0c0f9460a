"""One test of several terms over the analyses of several imputed tables: D1 of Li, Raghunathan and Rubin (1991)."""

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..table.frames import listing
from .analyses import Analysis
from .rubin import aligned, observed_df

_SAME = 1e-20  # what rounding leaves of the variance between equal fits
_LEVEL = re.compile(r"\[.*?\](?=:|$)")
_CODING = re.compile(r"(?<![^:])C\(([^,()]+)(?:,[^:]*)?\)(?=:|$)")


def pool_test(fits: Any, terms: Any) -> pd.Series:
    """Test that all of `terms` are zero: statistic, df1, df2, p_value and riv, the relative increase in variance.

    `fits` holds a fitted statsmodels result for each imputation. A term is named as in `pool`'s rows, or without its
    level, so that "site" stands for all of "site[T.b]" and "site[T.c]".
    """
    analyses = Analysis.each(fits, "fits must be a list of fitted statsmodels results, one for each imputation.")
    each = [analysis.estimates() for analysis in analyses]
    if len(each) < 2:
        raise ValueError(f"fits holds {len(each)} imputation(s). Pooling needs at least 2.")
    chosen = _chosen(list(dict.fromkeys(label for own in each for label in own.index)), terms)
    values, _ = aligned(
        [own.reindex(chosen) for own in each], [analysis.variances().reindex(chosen) for analysis in analyses]
    )
    places = [own.index.get_indexer(chosen) for own in each]
    within = np.mean([own.covariance()[np.ix_(at, at)] for own, at in zip(analyses, places, strict=True)], axis=0)

    (m, k), errors = values.shape, np.sqrt(np.diag(within))
    if not errors.all() or np.linalg.eigvalsh(within := within / np.outer(errors, errors))[0] < 1e-12:
        raise ValueError(
            f"The terms {listing(chosen)} cannot be tested together: some are collinear, or there are no more "
            "clusters than terms. Test fewer."
        )
    scores = values.to_numpy() / errors  # so that the terms' units do not matter
    between, mean = np.atleast_2d(np.cov(scores, rowvar=False)), scores.mean(axis=0)
    riv = (1 + 1 / m) * np.trace(np.linalg.solve(within, between)) / k
    statistic = mean @ np.linalg.solve(within, mean) / (k * (1 + riv))
    df = _denominator_df(riv, k, m, min(analysis.df() for analysis in analyses))
    p_value = stats.f.sf(statistic, k, df) if np.isfinite(df) else stats.chi2.sf(k * statistic, k)
    return pd.Series({"statistic": statistic, "df1": k, "df2": df, "p_value": p_value, "riv": riv})


def _chosen(labels: list[Any], terms: Any) -> list[Any]:
    def names(label: Any) -> set[Any]:
        last = label[-1] if isinstance(label, tuple) else label  # a multinomial model has it for each outcome
        bare = _LEVEL.sub("", last) if isinstance(last, str) else last
        return {last, bare, _CODING.sub(r"\1", bare) if isinstance(bare, str) else bare}

    single = not pd.api.types.is_list_like(terms) or (isinstance(terms, tuple) and terms in labels)
    chosen = []
    for term in [terms] if single else terms:
        if not (found := [label for label in labels if label == term] or [x for x in labels if term in names(x)]):
            raise ValueError(f"terms names {term!r}, which the fits do not have. Choose from {listing(labels)}.")
        chosen += found
    if not chosen:
        raise ValueError(f"terms is empty. Choose from {listing(labels)}.")
    return list(dict.fromkeys(chosen))


def _denominator_df(riv: float, k: int, m: int, df_complete: float) -> float:
    """Reiter's (2007) for a finite sample.

    His series has no meaning with very few imputations or degrees of freedom. There the large-sample value is combined
    with the observed data's, as Barnard and Rubin do for one term.
    """
    t = k * (m - 1)
    if t > 4:
        inverse = riv**2 / (4 * riv**2 + (t - 4) * (riv + 1 - 2 / t) ** 2)
    else:
        inverse = 2 / (t * (1 + 1 / k)) * (riv / (1 + riv)) ** 2
    if not np.isfinite(df_complete):
        return 1 / inverse if inverse else np.inf
    full = observed_df(df_complete)
    if t < 4 or riv < _SAME or full <= 4 * (1 + (a := riv * t / (t - 2))):
        return 1 / (inverse + (1 + riv) / full)
    c1, c2 = full - 2 * (1 + a), full - 4 * (1 + a)
    series = c1 / ((1 + a) ** 2 * c2) + 8 * c1 / ((1 + a) * c2**2) + 4 / ((1 + a) * c2)
    series += 4 / (c2 * c1) + 16 * c1 / c2**3 + 8 / c2**2
    return 4 + (t - 4) / ((t - 4) / c2 + a**2 * series)
