"""How alike the observed and the missing rows are."""

import numpy as np
from scipy.special import chdtri, ndtri
from scipy.stats import rankdata

_FALSE_ALARMS = 0.01  # of each of the two tests of means
_SLIGHT = 0.1
_NOTABLE = 0.25  # standard deviations. Where a smaller gap can be told, the table is large enough for the AUC


class Balance:
    """Standardised mean differences between the missing rows and the reweighted observed rows of a design."""

    def __init__(self, observed: np.ndarray, missing: np.ndarray, missing_weights: np.ndarray) -> None:
        self._observed = observed
        self._target = missing_weights @ missing / missing_weights.sum()
        # The unweighted pooled deviation, so that before and after are in the same units.
        deviation = np.sqrt((observed.var(axis=0) + missing.var(axis=0)) / 2)
        self._deviation = np.where(deviation > 1e-9, deviation, 1.0)

    def differences(self, weights: np.ndarray) -> np.ndarray:
        return np.abs(weights @ self._observed / weights.sum() - self._target) / self._deviation


def effective_size(weights: np.ndarray) -> float:
    """Kish's effective sample size, (sum w)^2 / sum w^2."""
    return float(weights.sum() ** 2 / (weights @ weights))


def auc(observed: np.ndarray, missing: np.ndarray) -> float:
    """The chance that a missing row scores above an observed one."""
    # Rounded, so that equal rows tie whatever the order of the sums that scored them.
    ranks = rankdata(np.round(np.concatenate([missing, observed]), 9))[: len(missing)]
    return float((ranks.mean() - (len(missing) + 1) / 2) / len(observed))


def beats_chance(area: float, n_observed: int, n_missing: int) -> bool:
    """Whether a held-out AUC is above 0.5 by three of its standard errors under no shift."""
    return area - 0.5 > 3 * np.sqrt((n_observed + n_missing + 1) / (12 * n_observed * n_missing))


def means_differ(observed: np.ndarray, missing: np.ndarray) -> bool:
    """Whether one predictor's mean differs beyond chance, or all of them together do.

    In a small table this sees shifts that a held-out AUC misses, since no rows are spent on fitting.
    """
    both = np.vstack([observed, missing])
    both -= both.mean(axis=0)
    np.clip(both, -3, 3, out=both)  # the tests need light tails
    both -= both.mean(axis=0)
    share, fewest = len(missing) / len(both), min(len(observed), len(missing))
    spread = np.sqrt((both**2).mean(axis=0))
    kept = spread**2 * fewest > 3  # not the indicator of a level that the smaller group would hardly hold
    if not kept.any():
        return False
    both = both[:, kept] / spread[kept]
    scores = both[len(observed) :].sum(axis=0) / np.sqrt(len(both) * share * (1 - share))
    if np.abs(scores).max() < _NOTABLE * np.sqrt(len(both) * share * (1 - share)):
        return False
    if np.abs(scores).max() > ndtri(1 - _FALSE_ALARMS / (2 * len(scores))):
        return True
    # The sum of the squared scores, against the scaled chi-square that has its mean and variance.
    sample = both[:500]
    degrees = len(scores) ** 2 / max(np.sum((sample.T @ sample / len(sample)) ** 2), len(scores))
    return bool(scores @ scores / len(scores) > chdtri(degrees, _FALSE_ALARMS) / degrees)


def separated(observed: np.ndarray, missing: np.ndarray) -> bool:
    """Whether the two groups' ranges do not even touch in some predictor that is not all but constant."""
    lows, highs = (
        np.array([observed.min(axis=0), missing.min(axis=0)]),
        np.array([observed.max(axis=0), missing.max(axis=0)]),
    )
    return bool(((highs.min(axis=0) < lows.max(axis=0)) & (highs.max(axis=0) - lows.min(axis=0) > _SLIGHT)).any())
