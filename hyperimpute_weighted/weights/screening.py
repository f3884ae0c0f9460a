"""A quick look for a shift in many columns at once, to tell which of them need the full test in `shift`.

For each column's holes, and each feature of a completed design, z is the standardised difference between the missing
rows' mean and the observed rows'. Without a shift, z is about normal with the features' correlation matrix R. A column
is a suspect if any of these is significant:

1. The largest |z|, after Bonferroni's correction.
2. z'z, which sees many small differences that go together.
3. Hotelling's z' inv(R) z, which sees a difference between features that usually agree.
4. The largest z of the other columns' holes, which shows a shift in the pattern.
"""

import numpy as np
from scipy.special import chdtri, ndtri

from ..numerics.linalg import inverses

# Heuristics. The level is mild, since a false suspect costs only time.
_SIGNIFICANCE = 0.01
_RIDGE = 0.01

_MIN_SD = 1e-9  # a guard, not tuned


def may_be_shifted(design: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """Return whether each column of `holes` is a suspect. Both arrays have the same rows."""
    n_rows = len(design)
    features, indicators = _standardised(design), _standardised(holes.astype(float))
    z_scores = indicators.T @ features / np.sqrt(n_rows)  # columns x features
    correlations = features.T @ features / n_rows
    identity = np.eye(len(correlations))

    is_suspect = np.abs(z_scores).max(axis=1) > ndtri(1 - _SIGNIFICANCE / (2 * len(correlations)))
    for metric in (identity, inverses(correlations + _RIDGE * identity)):
        is_suspect |= _is_significant(np.sum(z_scores @ metric * z_scores, axis=1), metric @ correlations)
    return is_suspect | _has_shifted_pattern(holes)


def _standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), _MIN_SD)


def _is_significant(forms: np.ndarray, product: np.ndarray) -> np.ndarray:
    """Test each z'Az by the scaled chi-square of mean tr(AR) and variance 2 tr(ARAR) (Satterthwaite, 1946)."""
    mean, half_variance = np.trace(product), max(np.sum(product * product.T), _MIN_SD)
    df = max(mean**2 / half_variance, 1)
    return forms > mean * chdtri(df, _SIGNIFICANCE) / df


def _has_shifted_pattern(holes: np.ndarray) -> np.ndarray:
    """Return whether another column is missing more often in a column's missing rows than chance allows.

    The counts are small, so they are compared on the square root scale, where they are about normal (Anscombe, 1948).
    """
    mask = holes.astype(np.float32)
    both = mask.T @ mask
    expected = np.outer(both.diagonal(), both.diagonal()) / len(mask)
    z_scores = 2 * (np.sqrt(both + 3 / 8) - np.sqrt(expected + 3 / 8))
    np.fill_diagonal(z_scores, 0)
    return z_scores.max(axis=1) > ndtri(1 - _SIGNIFICANCE / len(both))
