"""Winsorising of gross outliers, of which a single one would dominate any sum of squares."""

import numpy as np

# Guards, not tuned.
_MIN_VALUES = 30  # among fewer, nothing counts as an outlier
_MIN_TAIL_VALUES = 3  # in each tail that is set aside to find the central range
_MARGIN = 2  # between the central range and a fence, in widths of that range


def outlier_fences(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lower and the upper limit, along the first axis, that only a gross outlier passes.

    The fences are low - 2 (high - low) and high + 2 (high - low), where low and high are the extremes that remain
    when 1% of the values, and at least three, are set aside in each tail. This is our own heuristic, after Tukey's
    fences. The fences are infinite if the values are few, or if low = high.
    """
    if len(values) < _MIN_VALUES:
        return np.full(values.shape[1:], -np.inf), np.full(values.shape[1:], np.inf)
    n_tail = max(_MIN_TAIL_VALUES, len(values) // 100)
    ranks = [n_tail, -1 - n_tail]
    low, high = np.partition(values, ranks, axis=0)[ranks]
    margin = np.where(high > low, _MARGIN * (high - low), np.inf)
    return low - margin, high + margin


def winsorised(values: np.ndarray) -> np.ndarray:
    """Return a copy of the values in which gross outliers are moved to their fence."""
    low, high = outlier_fences(values)
    return np.clip(values, low, high)
