"""The expected errors of a censored column's fills.

No observed value is like a censored one, so none can be held out. These errors are those that the model expects.
"""

from typing import NamedTuple

import numpy as np

from .truncated import TruncatedDistributions

_PROBABILITIES = (np.arange(40) + 0.5) / 40  # evenly spaced quantiles stand for a distribution


class CensoredErrors(NamedTuple):
    """The RMSE and the mean absolute error of the fills, and those of their baselines."""

    error: float
    baseline_error: float
    mae: float
    baseline_mae: float


def censored_errors(
    distributions: TruncatedDistributions, weights: np.ndarray, observed: np.ndarray, strategy: str
) -> CensoredErrors:
    """Return the errors over some censored cells. A fill f has the squared error variance + (f - mean)^2.

    The baselines are the `observed` values' mean and median or, if the fills are draws, a random one of them.
    """
    means, variances = distributions.moments()
    truths = np.array([distributions.quantiles(p) for p in _PROBABILITIES])  # quantiles x cells

    def rmse(fills: np.ndarray) -> float:
        return float(np.sqrt(np.average(variances + ((fills - means) ** 2).mean(axis=0), weights=weights)))

    def mae(fills: np.ndarray) -> float:
        return float(np.average(np.abs(fills[:, None] - truths).mean(axis=(0, 1)), weights=weights))

    if strategy == "sample":
        random_values = np.quantile(observed, _PROBABILITIES)[:, None]
        error = float(np.sqrt(2)) * rmse(means[None])
        return CensoredErrors(error, rmse(random_values), mae(truths), mae(random_values))
    fills = (distributions.quantiles(0.5) if strategy == "median" else means)[None]
    return CensoredErrors(
        rmse(fills), rmse(np.full((1, 1), observed.mean())), mae(fills), mae(np.full((1, 1), np.median(observed)))
    )
