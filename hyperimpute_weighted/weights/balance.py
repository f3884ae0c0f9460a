"""Measures of covariate balance between a column's observed and missing rows, and two-sample tests of a difference."""

import numpy as np
import scipy
from scipy.special import chdtri, ndtri

# The thresholds of the tests are heuristics. They are strict, since weights without a shift only add variance.
_AUC_STANDARD_ERRORS = 3
_SIGNIFICANCE = 0.01  # of each of the two tests of means
_MIN_MEAN_DIFFERENCE = 0.25  # in SDs. A table in which a smaller one is significant is large enough for the AUC test
_WINSORISING_LIMIT = 3  # in the design's units, in which a numeric column has an SD of 1
_MIN_EXPECTED_COUNT = 3  # of a level in the smaller group, for the level's indicator to be tested

# Guards, not tuned.
_MIN_SD = 1e-9
_MIN_RANGE = 0.1  # in the design's units. A feature with a smaller range is all but constant

_CORRELATION_ROWS = 500  # from which the features' correlations are estimated, to bound the work


class Balance:
    """Standardised mean differences between the missing rows and the weighted observed rows (Austin and Stuart, 2015).

    For each feature, SMD = |weighted mean(observed) - mean(missing)| / sqrt((var(observed) + var(missing)) / 2). The
    variances are unweighted, so that the differences before and after weighting are in the same units.
    """

    def __init__(self, observed: np.ndarray, missing: np.ndarray, missing_weights: np.ndarray) -> None:
        """Take the two groups' designs, each rows x features, and the user's row weights for the missing rows."""
        self._observed = observed
        self._missing_mean = missing_weights @ missing / missing_weights.sum()
        pooled_sd = np.sqrt((observed.var(axis=0) + missing.var(axis=0)) / 2)
        self._pooled_sd = np.where(pooled_sd > _MIN_SD, pooled_sd, 1.0)

    def differences(self, weights: np.ndarray) -> np.ndarray:
        """Return each feature's standardised mean difference when the observed rows have these weights."""
        observed_mean = weights @ self._observed / weights.sum()
        return np.abs(observed_mean - self._missing_mean) / self._pooled_sd


def effective_size(weights: np.ndarray) -> float:
    """Return the effective sample size, (sum w)^2 / sum w^2 (Kish, 1965)."""
    return float(weights.sum() ** 2 / (weights @ weights))


def auc(observed: np.ndarray, missing: np.ndarray) -> float:
    """Return the probability that a missing row scores above an observed one, given the scores of both groups.

    This area under the ROC curve is the Mann-Whitney statistic U / (n_observed n_missing). Tied scores count half.
    """
    # Rounded, so that equal rows tie whatever the order of the sums that scored them.
    scores = np.round(np.concatenate([missing, observed]), 9)
    missing_ranks = scipy.stats.rankdata(scores)[: len(missing)]
    return float((missing_ranks.mean() - (len(missing) + 1) / 2) / len(observed))


def auc_is_significant(area: float, n_observed: int, n_missing: int) -> bool:
    """Return whether a held-out AUC is significantly above 0.5.

    If the groups do not differ, its variance is (n + m + 1) / (12 n m) for sizes n and m (Mann and Whitney, 1947).
    """
    standard_error = np.sqrt((n_observed + n_missing + 1) / (12 * n_observed * n_missing))
    return area - 0.5 > _AUC_STANDARD_ERRORS * standard_error


def means_differ(observed: np.ndarray, missing: np.ndarray) -> bool:
    """Return whether the means of two designs, each rows x features, differ both notably and significantly.

    A feature whose means differ by d SDs has z = d sqrt(n p (1 - p)), where p is the missing rows' share of all n rows.
    Some |d| must be notable. Then either the largest |z| must be significant after Bonferroni's correction, or the sum
    of all z^2 must be. In a small table this sees shifts that a held-out AUC does not, as no rows are spent on fitting.
    """
    pooled = _standardised_pool(observed, missing)
    n_rows, n_features = pooled.shape
    if not n_features:
        return False

    missing_share = len(missing) / n_rows
    z_per_sd = np.sqrt(n_rows * missing_share * (1 - missing_share))
    z_scores = pooled[len(observed) :].sum(axis=0) / z_per_sd
    largest_z = np.abs(z_scores).max()
    if largest_z < _MIN_MEAN_DIFFERENCE * z_per_sd:
        return False
    if largest_z > ndtri(1 - _SIGNIFICANCE / (2 * n_features)):
        return True
    return _sum_of_squares_is_significant(z_scores, pooled[:_CORRELATION_ROWS])


def _standardised_pool(observed: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Return the observed rows above the missing ones, winsorised and standardised, in the testable features."""
    pooled = np.vstack([observed, missing])
    pooled -= pooled.mean(axis=0)
    np.clip(pooled, -_WINSORISING_LIMIT, _WINSORISING_LIMIT, out=pooled)  # the tests need light tails
    pooled -= pooled.mean(axis=0)
    sd = np.sqrt((pooled**2).mean(axis=0))
    # A rare level's variance is about its share, so this drops the levels that the smaller group would hardly hold.
    testable = sd**2 * min(len(observed), len(missing)) > _MIN_EXPECTED_COUNT
    return pooled[:, testable] / sd[testable]


def _sum_of_squares_is_significant(z_scores: np.ndarray, standardised_rows: np.ndarray) -> bool:
    """Test k correlated z scores together, against the scaled chi-square with the same mean and variance.

    With correlation matrix C, sum(z^2) / k is about chi2(df) / df, where df = k^2 / sum(C_ij^2) (Satterthwaite, 1946).
    """
    n_features = len(z_scores)
    correlations = standardised_rows.T @ standardised_rows / len(standardised_rows)
    df = n_features**2 / max(np.sum(correlations**2), n_features)
    return bool(z_scores @ z_scores / n_features > chdtri(df, _SIGNIFICANCE) / df)


def separated(observed: np.ndarray, missing: np.ndarray) -> bool:
    """Return whether the two designs' ranges do not even touch in some feature that is not all but constant."""
    minima = np.array([observed.min(axis=0), missing.min(axis=0)])
    maxima = np.array([observed.max(axis=0), missing.max(axis=0)])
    disjoint = maxima.min(axis=0) < minima.max(axis=0)
    varies = maxima.max(axis=0) - minima.min(axis=0) > _MIN_RANGE
    return bool((disjoint & varies).any())
