"""Spikes: values that are far commoner than their neighbours, such as no spending or a limit of detection."""

import numpy as np

# Heuristics.
_MIN_ROWS = 4
_MIN_SHARE = 0.03
_RATIO = 4.0  # of a spike's frequency to that of its commoner neighbour
_Z_SCORE = 2  # the standard errors by which it must exceed that
_MAX_SPIKES = 3


def find_spikes(distinct: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Return the spikes among a column's sorted distinct values, in order.

    A value of frequency f, whose commoner neighbour has g, is a spike if f > ratio g + 2 sqrt(f + g) and it is not
    rare. Only the commonest few count, and none do unless they leave two other values.
    """
    if frequencies.max(initial=0) < _MIN_ROWS:
        return np.empty(0)
    padded = np.concatenate([[0], frequencies, [0]])
    neighbours = np.maximum(padded[:-2], padded[2:])
    ratios = np.full(len(frequencies), _RATIO)
    ratios[[0, -1]] = 1  # a tail thins out, so its last value need only stand above the one before
    stands_out = frequencies > ratios * neighbours + _Z_SCORE * np.sqrt(frequencies + neighbours)
    is_common = frequencies >= max(_MIN_ROWS, _MIN_SHARE * frequencies.sum())
    candidates = np.flatnonzero(stands_out & is_common)
    commonest = candidates[np.argsort(-frequencies[candidates], kind="stable")[:_MAX_SPIKES]]
    if len(frequencies) - len(commonest) < 2:
        return np.empty(0)
    return distinct[np.sort(commonest)]
