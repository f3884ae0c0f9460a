"""The empirical variogram of series in time, by the method of moments (Matheron, 1963; Cressie, 1993, chapter 2).

    gamma(h) = the mean of (y(t + h) - y(t))^2 / 2 over pairs of cells in one group that are about h apart

All pairs would be too many. So we sample pairs that are 1, 2, 3, 4, 5, 8, 11, ... observed cells apart, and pool them
in bins of the time between them.
"""

from typing import NamedTuple

import numpy as np

from .outliers import winsorised

# The sample of pairs. These are heuristics.
_PAIRS_PER_DISTANCE = 3000
_DISTANCE_RATIO = 1.4  # between successive distances
_SINGLE_SERIES_PARTS = 3  # a single series has too few pairs that do not overlap beyond a third of its length
_MIN_DISTANCE_LIMIT = 5

# The bins. These are heuristics.
_LOG_BIN_WIDTH = np.log(1.25)
_FIRST_BIN_PAIRS = 30  # the shortest lags share one bin of about this many pairs or more
_MIN_BIN_PAIRS = 5

_GOLDEN_RATIO = 0.6180339887  # its multiples, modulo 1, cover [0, 1) evenly and follow no cycle of the data


class Variogram(NamedTuple):
    """An empirical variogram, with one entry for each bin of lags."""

    lags: np.ndarray  # the mean time between the cells of a pair
    semivariances: np.ndarray  # gamma at that lag, summed over the channels
    n_pairs: np.ndarray


def empirical_variogram(values: np.ndarray, times: np.ndarray, groups: np.ndarray) -> Variogram:
    """Return the variogram of `values`, cells x channels, which are sorted by group and then by time.

    It has no bins if no two cells of a group differ in time.
    """
    lags, semivariances = _sample_pairs(values, times, groups)
    if not (lags > 0).any():
        return Variogram(lags=np.empty(0), semivariances=np.empty(0), n_pairs=np.empty(0))
    bins = _bin_lags(lags)
    n_pairs = np.bincount(bins)
    min_pairs = np.clip(n_pairs.max() // _MIN_BIN_PAIRS, 1, _MIN_BIN_PAIRS)  # fewer will do if all bins are small
    used = n_pairs >= min_pairs
    return Variogram(
        lags=np.bincount(bins, weights=lags)[used] / n_pairs[used],
        semivariances=np.bincount(bins, weights=semivariances)[used] / n_pairs[used],
        n_pairs=n_pairs[used],
    )


def _sample_pairs(values: np.ndarray, times: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lag and half the squared difference of each sampled pair. The differences are winsorised."""
    fractions = np.sort(np.arange(_PAIRS_PER_DISTANCE) * _GOLDEN_RATIO % 1)
    lags = [np.empty(0)]
    semivariances = [np.empty(0)]
    for distance in _distances(groups):
        earlier = (fractions * (len(values) - distance)).astype(int)
        earlier = earlier[np.append(True, earlier[1:] > earlier[:-1])]
        earlier = earlier[groups[earlier] == groups[earlier + distance]]
        later = earlier + distance
        differences = (values[later] - values[earlier]).astype(float)
        lags.append(times[later] - times[earlier])
        semivariances.append((winsorised(differences) ** 2).sum(axis=1) / 2)
    return np.concatenate(lags), np.concatenate(semivariances)


def _distances(groups: np.ndarray) -> np.ndarray:
    """Return the distances, in cells, at which to sample pairs: a geometric sequence up to the longest series."""
    limit = np.bincount(groups).max(initial=1)
    is_single_series = len(groups) > 0 and groups[0] == groups[-1]
    if is_single_series:
        limit = min(max(limit // _SINGLE_SERIES_PARTS, _MIN_DISTANCE_LIMIT), limit)
    exponents = np.arange(np.log(limit) / np.log(_DISTANCE_RATIO))
    distances = np.unique(np.rint(_DISTANCE_RATIO**exponents).astype(int))
    return distances[distances < limit]


def _bin_lags(lags: np.ndarray) -> np.ndarray:
    """Return each lag's bin: 0 for tied times, and from 1 on bins of equal width on a log scale."""
    first_bin_share = min(0.5, _FIRST_BIN_PAIRS / len(lags))
    shortest = np.quantile(lags[lags > 0], first_bin_share, method="lower")
    log_ratios = np.log(np.maximum(lags, shortest) / shortest)
    return np.where(lags > 0, np.rint(log_ratios / _LOG_BIN_WIDTH).astype(int) + 1, 0)
