"""Give the fills back the spread that conditional means lose."""

from dataclasses import dataclass

import numpy as np

from ..models.base import Learner
from ..state import saved
from .donors import Donors
from .weigher import Weigher

_DONORS = 20
_MISSING_ROWS = 5000
_MOST_KNOTS = 100
_FEWEST_HOLES = 10  # fewer have no distribution to match


@saved("spread")
@dataclass
class SpreadMap:
    """A monotone map from a fill to a new one: the fill plus a shift that is linear between knots."""

    knots: np.ndarray
    shifts: np.ndarray

    def __call__(self, fills: np.ndarray) -> np.ndarray:
        return fills + np.interp(fills, self.knots, self.shifts)


def fit_spread(weigher: Weigher, learner: Learner, share: float) -> SpreadMap | None:
    """The map that takes each quantile of the fills `share` of the way to that quantile of the missing values.

    Their distribution is estimated as each fill plus its neighbours' residuals, under the importance weights.
    """
    task, rng = weigher.task, weigher.groups.rng(4)
    fills = task.target[weigher.groups.missing(_MISSING_ROWS)]
    if task.n_classes or min(len(fills), weigher.n_observed) < _FEWEST_HOLES:
        return None
    donors = Donors.of(weigher, learner, 1.0, rng)
    count = min(_DONORS, len(donors.values))
    near = donors.near(fills, count, rng)[:, None] + np.arange(count)
    values = np.clip(fills[:, None] + donors.residuals[near], *weigher.settings.limits[task.column])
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
