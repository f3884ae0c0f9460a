"""The `spread` argument: quantile mapping that gives the fills back the variance that conditional means lose.

A missing value is estimated to be distributed as its fill plus the held-out residual of a donor, an observed row with a
similar prediction, chosen in proportion to its importance weight. A monotone map then takes each quantile of the
fills toward the same quantile of that distribution. Where the other columns say little, it goes less of the way.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..numerics.matrix import Matrix
from ..state import saved
from ..weights.split import MissingnessSplit
from .donors import Donors

# Heuristics.
_DONORS = 20
_FEWEST_ROWS = 10  # fewer holes, or observed rows, have no distribution to match
PLAUSIBLE_LEVEL = 0.98  # of the interval that a skewed column's fill does not leave. So a sure 0 stays 0
_WEAK_R_SQUARED = 0.2  # below it, the order of the fills is mostly noise. From the `patterns` and `outside` studies
_MAX_WEAKNESS = 4.0

# Sizes that bound the time and the saved size.
_MOST_HOLES = 5000
_MOST_KNOTS = 100


@saved("spread")
@dataclass
class SpreadMap:
    """A monotone map from a fill to a new one: the fill plus a shift that is linear between knots."""

    knots: np.ndarray
    shifts: np.ndarray

    def __call__(self, fills: np.ndarray) -> np.ndarray:
        return fills + np.interp(fills, self.knots, self.shifts)


def fit_spread(
    split: MissingnessSplit,
    means: np.ndarray,
    donors: Donors,
    limits: np.ndarray,
    spread: float,
    plausible: Callable[[np.ndarray], np.ndarray] | None = None,
) -> SpreadMap | None:
    """Return the map that moves the holes' `means` the share `spread` of the way, or None if the rows are too few.

    For a skewed column, `plausible` gives the least and the greatest value that some rows may well have, as 2 x rows.
    """
    holes, rows = np.flatnonzero(split.table.holes[:, split.column]), split.missing(_MOST_HOLES)
    fills = means[np.searchsorted(holes, rows)]
    if min(len(fills), split.n_observed) < _FEWEST_ROWS:
        return None
    n_donors = min(_DONORS, len(donors.values))
    nearest = donors.near(fills, n_donors, split.rng(6))[:, None] + np.arange(n_donors)
    possible_values = np.clip(fills[:, None] + donors.residuals[nearest], *limits)
    probabilities = donors.weights[nearest] / donors.weights[nearest].sum(axis=1, keepdims=True)

    n_slices = min(_MOST_KNOTS, len(fills))
    sources = _slice_means(fills, np.ones(len(fills)), n_slices)
    targets = _slice_means(possible_values.ravel(), probabilities.ravel(), n_slices)
    knots, knot_of_slice, counts = np.unique(sources.round(8), return_inverse=True, return_counts=True)
    mean_targets = np.bincount(knot_of_slice, targets) / counts  # equal fills must stay equal
    gaps = mean_targets - knots
    mean_squared_error = np.sum(probabilities * (possible_values - fills[:, None]) ** 2) / len(fills)
    share = spread ** _weakness(fills.var(), mean_squared_error)
    if plausible is None:
        return SpreadMap(knots, share * gaps)

    low, high = (np.interp(knots, np.sort(fills), ends[np.argsort(fills)]) for ends in plausible(rows))
    up, down = np.maximum(np.minimum(gaps, high - knots), 0), np.maximum(np.minimum(-gaps, knots - low), 0)
    total = min(share * counts @ np.abs(gaps) / 2, counts @ up, counts @ down)  # as far up as down, to keep the mean
    shifted = knots + _capped(up, counts, total) - _capped(down, counts, total)
    return SpreadMap(knots, np.sort(shifted) - knots)


def _weakness(explained: float, unexplained: float) -> float:
    """Return 0.2 / R^2, kept between 1 and 4, from the two parts of the missing values' variance.

    Going the share s of the way multiplies the squared error by about 1 + s^2 (1 - R) / (1 + R). As R nears 0, that
    makes the fills worse than the mean. So s is raised to this power, which leaves 0 and 1 as they are.
    """
    if explained <= 0:
        return _MAX_WEAKNESS
    return float(np.clip(_WEAK_R_SQUARED * (explained + unexplained) / explained, 1, _MAX_WEAKNESS))


def _capped(gaps: np.ndarray, counts: np.ndarray, total: float) -> np.ndarray:
    """Return min(gap, c), for the c at which those moves add up to the total.

    Any moves with that sum bring the two distributions equally close, by Wasserstein's distance. These have the least
    sum of squares, and so add the least error. That matters in a long tail, where a few gaps are very wide.
    """
    caps = np.append(0, np.sort(gaps))
    return np.minimum(gaps, np.interp(total, np.minimum(gaps, caps[:, None]) @ counts, caps))


def spread_fills(table: Matrix, spreads: dict[int, SpreadMap], limits: np.ndarray) -> None:
    """Apply each column's map to its fills, in place and within its limits."""
    for column, spread in spreads.items():
        cells = table.values[:, column]
        holes = np.flatnonzero(table.holes[:, column])
        cells[holes] = np.clip(spread(cells[holes]), *table.limits(column, holes, limits[column]))


def _slice_means(values: np.ndarray, weights: np.ndarray, n_slices: int) -> np.ndarray:
    """Return the mean within each of so many equal slices of a distribution. Unlike quantiles, these keep its mean."""
    order = np.argsort(values)
    shares = weights[order] / weights.sum()
    cumulative_shares = np.append(0, np.cumsum(shares))
    partial_means = np.append(0, np.cumsum(shares * values[order]))
    return np.diff(np.interp(np.linspace(0, 1, n_slices + 1), cumulative_shares, partial_means)) * n_slices
