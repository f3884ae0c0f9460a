"""How a column's values vary with the time between them, and the best linear prediction that follows: kriging."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import nnls

from ..state import saved
from .cells import tame_range

_PAIRS = 3000  # for each distance in places
_BIN = np.log(1.25)
_TOLERANCE = 2.0  # of a fit's chi-square
_NEGLIGIBLE = 0.003  # of the variogram at every lag
_JITTER = 1e-7  # of the variance, so that tied times and straight lines leave the systems regular


@saved("covariance")
@dataclass
class TemporalCovariance:
    """Noise, plus Matérn processes: rough ones of order 1/2, and smooth ones of order 3/2."""

    noise: float
    sills: np.ndarray
    ranges: np.ndarray
    smooth: np.ndarray

    @classmethod
    def fit(cls, values: np.ndarray, times: np.ndarray, groups: np.ndarray) -> "TemporalCovariance":
        """To the variogram of places x channels, by non-negative least squares of the relative errors."""
        lags, halves, counts = _variogram(values, times, groups)
        if not (lags > 0).any() or not halves.any():
            return cls(1.0, *np.empty((3, 0)))
        step = lags[lags > 0].min()
        ranges = np.tile(step * 2.0 ** np.arange(0, np.log2(lags.max() / step) + 2.5), 2)
        smooth = np.arange(len(ranges)) >= len(ranges) / 2
        terms = [np.ones(len(lags)), *(1 - _matern(lags, *own) for own in zip(ranges, smooth, strict=True))]
        # Pairs far apart overlap, so they count for less than their number.
        weights = np.sqrt(counts / (1 + lags / step)) / (halves + 0.1 * halves[halves > 0].min())
        design = np.transpose(terms) * weights[:, None]
        shares = _averaged(design, halves * weights, np.append(False, smooth))
        noise, sills = shares[0], shares[1:]
        used = ((design * shares / (design @ shares + 1e-300)[:, None]).max(axis=0) > _NEGLIGIBLE)[1:]
        return cls(float(noise + _JITTER * sills.sum()), sills[used], ranges[used], smooth[used])

    def __call__(self, lags: np.ndarray) -> np.ndarray:
        """Between two different rows."""
        total = np.zeros(lags.shape)
        for sill, *own in zip(self.sills, self.ranges, self.smooth, strict=True):
            total += sill * _matern(lags, *own)
        return total

    @property
    def variance(self) -> float:
        return self.noise + float(self.sills.sum())

    def weights(self, offsets: np.ndarray, sizes: np.ndarray | float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """For rows x neighbours at these offsets in time, or NaN: their weights, and each row's variance of error.

        A neighbour is the mean of `sizes` cells.
        """
        there, size = ~np.isnan(offsets), offsets.shape[1]
        offsets, (first, second) = np.where(there, offsets, 0), np.triu_indices(size, 1)
        systems = np.empty((len(offsets), size, size))
        systems[:, np.arange(size), np.arange(size)] = self.sills.sum() + self.noise / sizes
        between = self(np.abs(offsets[:, first] - offsets[:, second])) * (there[:, first] & there[:, second])
        systems[:, first, second] = systems[:, second, first] = between
        ties = self(np.abs(offsets)) * there
        weights = np.linalg.solve(systems, ties[..., None])[..., 0]
        return weights, np.maximum(self.variance - np.einsum("ij,ij->i", weights, ties), self.noise)


def _averaged(design: np.ndarray, target: np.ndarray, smooth: np.ndarray) -> np.ndarray:
    """The mean of the fits that are nearly as good as the best: that of all terms, and those of noise and two more.

    A short series fits many shapes alike, and the one that happens to win may predict badly.
    """
    pairs = product(np.flatnonzero(~smooth)[1:], np.flatnonzero(smooth))
    fits, misfits = [], []
    for chosen in [np.arange(len(smooth)), *(np.array([0, *pair]) for pair in pairs)]:
        fits.append(np.zeros(len(smooth)))
        fits[-1][chosen], misfit = nnls(design[:, chosen], target, maxiter=100 * len(smooth))
        misfits.append(misfit**2)
    return np.average(fits, axis=0, weights=np.exp((min(misfits) - np.array(misfits)) / _TOLERANCE))


def _matern(lags: np.ndarray, reach: float, smooth: bool) -> np.ndarray:
    scaled = lags / reach
    return np.exp(-scaled) * (1 + scaled) if smooth else np.exp(-scaled)


def _variogram(values: np.ndarray, times: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """For each band of lags: the mean lag, half the mean squared difference within a group, and the pairs."""
    longest, lags, halves = np.bincount(groups).max(initial=1), [np.empty(0)], [np.empty(0)]
    if len(values) and groups[0] == groups[-1]:
        longest = min(max(longest // 3, 5), longest)  # further apart, one series has too few pairs that do not overlap
    distances = np.unique(np.rint(1.4 ** np.arange(np.log(longest) / np.log(1.4))).astype(int))
    for distance in distances[distances < longest]:
        first = np.unique((np.arange(_PAIRS) * 0.6180339887 % 1 * (len(values) - distance)).astype(int))
        first = first[groups[first] == groups[first + distance]]
        lags.append(times[first + distance] - times[first])
        jumps = (values[first + distance] - values[first]).astype(float)
        halves.append((np.clip(jumps, *tame_range(jumps)) ** 2).sum(axis=1) / 2)
    lag, half = np.concatenate(lags), np.concatenate(halves)
    if not (lag > 0).any():
        return np.empty((3, 0))
    least = np.quantile(lag[lag > 0], min(0.5, 30 / len(lag)), method="lower")
    bands = np.where(lag > 0, np.rint(np.log(np.maximum(lag, least) / least) / _BIN).astype(int) + 1, 0)
    counts, sums = np.bincount(bands), np.array([np.bincount(bands, lag), np.bincount(bands, half)])
    used = counts >= np.clip(counts.max() // 5, 1, 5)
    return np.vstack([sums[:, used] / counts[used], counts[used]])
