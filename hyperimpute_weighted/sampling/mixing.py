"""A convergence diagnostic for parallel Markov chains: whether they have forgotten where they started.

As in mice's trace plots (van Buuren and Groothuis-Oudshoorn, 2011), a few statistics of each column's draws are
followed from sweep to sweep. The test of their autocorrelation and drift is our own heuristic. R-hat is only
reported: with so few sweeps in each chain it is too noisy to stop by.
"""

import numpy as np

from ..numerics.matrix import Matrix

N_STATISTICS = 3  # that `trace_statistics` returns

# The limits of the test, and the multiples of the sampling error by which each may be passed. These are heuristics.
_MAX_AUTOCORRELATION = 0.2  # across a third of the sweeps. Across all of them that leaves 0.2^3, about 0.01
_AUTOCORRELATION_ERRORS = 1.2
_MAX_DRIFT = 0.25  # in standard deviations between chains
_DRIFT_ERRORS = 4
_FEW_COLUMNS = 4  # for which those multiples are meant

_MIN_R_HAT_SWEEPS = 6  # with fewer it is mostly noise. A heuristic

_TINY_VARIANCE = 1e-20  # a guard for a statistic that is the same in all chains


def trace_statistics(point_filled: Matrix, column: int, drawn: np.ndarray) -> tuple[float, float, float]:
    """Return the statistics to trace for one sweep's draws of a column, which has one draw for each hole.

    For a numeric column they are the mean, the standard deviation and the covariance with the point fills. For a
    category they are the shares of its two commonest levels, and the share that equals the point fills. The last
    statistic stands for the column's association with the other columns.
    """
    fills = point_filled.values[point_filled.holes[:, column], column]
    if point_filled.layout.levels[column]:
        return (drawn == 0).mean(), (drawn == 1).mean(), (drawn == fills).mean()
    return drawn.mean(), drawn.std(), (fills - fills.mean()) @ drawn / len(drawn)


def margin_for(n_columns: int) -> float:
    """Return the margin at which so many columns that have all mixed raise about as few false alarms as a few do.

    The greatest of k standard normal errors grows as sqrt(2 log k).
    """
    few, many = np.sqrt(2 * np.log([_FEW_COLUMNS, max(n_columns, _FEW_COLUMNS)]))
    return float(1 + (many - few) / _AUTOCORRELATION_ERRORS)


def unmixed(traces: np.ndarray, margin: float = 1.0) -> bool:
    """Return whether any of one column's traces (sweeps x chains x statistics) is autocorrelated or still drifts.

    Only the last two thirds of the sweeps count. With L the sweeps in a third, C the number of chains, and d[t, c] a
    statistic's deviation from its mean over the chains in sweep t:

        variance        = mean_t sum_c d[t, c]^2 / (C - 1)
        autocorrelation = mean_t sum_c d[t, c] d[t + L, c] / (C - 1) / variance
        drift           = |mean in the last third - mean in the middle third| / sqrt(variance)

    Each may pass its limit by a multiple of margin / sqrt(L (C - 1)), so a larger `margin` asks for clearer evidence.
    """
    n_sweeps, n_chains, _ = traces.shape
    lag = n_sweeps // 3
    recent = traces[-2 * lag :]
    means = recent.mean(axis=1)  # sweeps x statistics
    deviations = recent - means[:, None]

    variance = (deviations**2).sum(axis=1).mean(axis=0) / (n_chains - 1) + _TINY_VARIANCE
    autocovariance = (deviations[lag:] * deviations[:lag]).sum(axis=1).mean(axis=0) / (n_chains - 1)
    autocorrelation = autocovariance / variance
    drift = np.abs(means[lag:].mean(axis=0) - means[:lag].mean(axis=0)) / np.sqrt(variance)

    sampling_error = margin / np.sqrt(lag * (n_chains - 1))
    is_autocorrelated = autocorrelation > _MAX_AUTOCORRELATION + _AUTOCORRELATION_ERRORS * sampling_error
    is_drifting = drift > _MAX_DRIFT + _DRIFT_ERRORS * sampling_error
    return bool(is_autocorrelated.any() or is_drifting.any())


def r_hat(traces: np.ndarray) -> float:
    """Return the greatest R-hat (Gelman and Rubin, 1992) of sweeps x chains x statistics, or NaN if they are too few.

    With n sweeps, W the mean variance within a chain and B the variance of the chains' means, it is
    sqrt((n - 1) / n + B / W). A statistic that never moves is left out.
    """
    n_sweeps, n_chains, _ = traces.shape
    if n_sweeps < 2 or n_chains < 2:
        return np.nan
    within, between = traces.var(axis=0, ddof=1).mean(axis=0), traces.mean(axis=0).var(axis=0, ddof=1)
    moves = within > _TINY_VARIANCE
    return float(np.sqrt((n_sweeps - 1) / n_sweeps + (between[moves] / within[moves]).max())) if moves.any() else np.nan


def settled_r_hat(traces: np.ndarray) -> float:
    """Return R-hat for the sweeps that `unmixed` counts: the last two thirds. It is NaN for a very short run."""
    return r_hat(traces[-2 * (len(traces) // 3) :]) if len(traces) >= _MIN_R_HAT_SWEEPS else np.nan
