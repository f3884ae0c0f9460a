"""Give the fills back the spread that conditional means lose."""

import numpy as np

from ..weights.split import MissingnessSplit
from .donors import Donors
from .published_imputation import SpreadMap

_DONORS = 20
_MISSING_ROWS = 5000
_MOST_KNOTS = 100
_FEWEST_HOLES = 10  # fewer have no distribution to match


def fit_spread(split: MissingnessSplit, donors: Donors, limits: np.ndarray, share: float) -> SpreadMap | None:
    """The map that takes each quantile of the fills `share` of the way to that quantile of the missing values.

    Their distribution is estimated as each fill plus its neighbours' residuals, under the importance weights.
    """
    fills, rng = split.table.values[split.missing(_MISSING_ROWS), split.column], split.rng(6)
    if min(len(fills), split.n_observed) < _FEWEST_HOLES:
        return None
    count = min(_DONORS, len(donors.values))
    near = donors.near(fills, count, rng)[:, None] + np.arange(count)
    values = np.clip(fills[:, None] + donors.residuals[near], *limits)
    chances = donors.weights[near] / donors.weights[near].sum(axis=1, keepdims=True)

    size = min(_MOST_KNOTS, len(fills))
    starts, ends = _slice_means(fills, np.ones(len(fills)), size), _slice_means(values.ravel(), chances.ravel(), size)
    knots, which, counts = np.unique(starts.round(8), return_inverse=True, return_counts=True)
    return SpreadMap(knots, share * (np.bincount(which, ends) / counts - knots))


def _slice_means(values: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
    """The mean within each of `size` equal slices of a distribution. Unlike quantiles, these keep its overall mean."""
    order = np.argsort(values)
    shares = weights[order] / weights.sum()
    mass, total = (np.append(0, np.cumsum(part)) for part in (shares, shares * values[order]))
    return np.diff(np.interp(np.linspace(0, 1, size + 1), mass, total)) * size
