"""Quantiles of a vector without NaN. On a short one, `np.quantile` spends several times as long on its own checks."""

import numpy as np
from numpy.typing import ArrayLike

_MOST_SORTED = 3000  # values. It affects only the speed


def quantiles(values: np.ndarray, probabilities: ArrayLike) -> np.ndarray:
    """Return what `np.quantile` does by default: a linear interpolation between the order statistics."""
    probabilities = np.asarray(probabilities, dtype=float)
    if len(values) > _MOST_SORTED:
        return np.quantile(values, probabilities)
    return np.interp(probabilities * (len(values) - 1), np.arange(len(values)), np.sort(values))


def lower_quantile(values: np.ndarray, probability: float) -> float:
    """Return the order statistic at or below that quantile."""
    rank = int(probability * (len(values) - 1))
    return float(np.partition(values, rank)[rank])
