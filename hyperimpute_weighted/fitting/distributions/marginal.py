"""What a numeric column is like by itself: its spikes, and the scale on which its other values look most normal.

The scale is arcsinh((x - centre) / width), which is linear near the centre and a logarithm far from it. The first of
these that applies is taken:

1. A column of positive values takes its logarithm, unless that makes it clearly less normal. Sizes and prices act on
   each other by factors, even where one of them is not skewed.
2. A column of zeros and positive values is centred on 0, with the width of the greatest likelihood.
3. Any other gets the centre and the width of the greatest likelihood.

In steps 2 and 3 a column that gains little is left as it is. Values are in the units of the working matrix.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...numerics.arcsinh import arcsinh_losses
from ...numerics.fences import spaced_sample
from ...numerics.quantiles import quantiles
from ...numerics.spikes import find_spikes
from ...state import saved

# The least gain in log likelihood per value, over a normal model of the column as it is, in steps 1 to 3. Heuristics.
_MIN_LOG_GAIN = -0.05
_MIN_GAIN_AT_ZERO = 0.01
_MIN_GAIN = 0.03
_CLEAR_GAIN = 0.08  # that of a lognormal column with a skewness of 1

# The grid. Heuristics.
_WIDTHS = 2.0 ** np.arange(-7, 5)  # in ranges from the first decile to the last
_LOG_WIDTH = 0.25  # as a share of the least value, it makes the arcsinh a logarithm
_MIN_DISTINCT = 8  # fewer values have no shape to mend

# Guards, not tuned.
_MOST_VALUES = 10_000
_N_POINTS = 400  # the likelihood is taken over quantiles, so that a few far values cannot decide it
_MAX_SINH_ARGUMENT = 100
_LOSS_DECIMALS = 3  # among losses that agree so far, the first in the grid wins


class _Candidate(NamedTuple):
    centre: float
    width: float
    gain: float


@saved("marginal")
@dataclass
class Marginal:
    """A column's spikes, and its transformation t = (arcsinh((x - centre) / width) - mean) / sd."""

    spikes: np.ndarray  # sorted
    low: float  # this and `high` are the range of the other values
    high: float
    centre: float = 0.0
    width: float | None = None  # None leaves the column as it is
    mean: float = 0.0
    sd: float = 1.0
    gain: float = 0.0  # of the transformation, in normal log likelihood per value

    @classmethod
    def of(cls, values: np.ndarray, zero: float) -> "Marginal":
        """Learn from a column's observed values. `zero` is what 0 is in their units, or NaN if it has no meaning."""
        sample = values[spaced_sample(len(values), _MOST_VALUES)]
        distinct, frequencies = np.unique(sample, return_counts=True)
        spikes = find_spikes(distinct, frequencies)
        others = values[~np.isin(values, spikes)] if len(spikes) else values
        unchanged = cls(spikes, float(others.min()), float(others.max()))
        if len(distinct) < _MIN_DISTINCT:
            return unchanged
        ordered = np.repeat(distinct, frequencies * ~np.isin(distinct, spikes))
        points = np.interp((np.arange(_N_POINTS) + 0.5) / _N_POINTS, np.linspace(0, 1, len(ordered)), ordered)
        ends = np.append(spikes, [unchanged.low, unchanged.high])
        scale = _choose_scale(points, ends.min(), ends.max(), zero)
        if scale is None:
            return unchanged
        transformed = np.arcsinh((sample - scale.centre) / scale.width)
        return replace(unchanged, **scale._asdict(), mean=float(transformed.mean()), sd=float(transformed.std()))

    @property
    def is_far_from_normal(self) -> bool:
        """Whether the column has a spike, or is clearly skewed or heavy in its tails."""
        return len(self.spikes) > 0 or self.gain > _CLEAR_GAIN

    def forward(self, values: np.ndarray) -> np.ndarray:
        """Return t for values x."""
        if self.width is None:
            return values
        return (np.arcsinh((values - self.centre) / self.width) - self.mean) / self.sd

    def inverse(self, transformed: np.ndarray) -> np.ndarray:
        """Return x for values t."""
        if self.width is None:
            return transformed
        arguments = np.clip(transformed * self.sd + self.mean, -_MAX_SINH_ARGUMENT, _MAX_SINH_ARGUMENT)
        return self.centre + self.width * np.sinh(arguments)

    def limits_off_spikes(self) -> tuple[float, float]:
        """Return the limits of a value that is no spike. An end is open unless a spike lies beyond it."""
        low = self.low if (self.spikes < self.low).any() else -np.inf
        high = self.high if (self.spikes > self.high).any() else np.inf
        return low, high


def _choose_scale(points: np.ndarray, least: float, greatest: float, zero: float) -> _Candidate | None:
    """Follow the three steps above. `points` are evenly spaced quantiles of the values off the spikes."""
    first_decile, median, last_decile = quantiles(points, [0.1, 0.5, 0.9])
    if points[0] == points[-1]:
        return None
    widths = _WIDTHS * (last_decile - first_decile or points.std())

    if least > zero:
        logarithm = _likeliest(points, [zero], np.array([_LOG_WIDTH * (least - zero)]))
        if logarithm.gain > _MIN_LOG_GAIN:
            return logarithm
    elif least == zero:
        at_zero = _likeliest(points, [zero], widths)
        if at_zero.gain > _MIN_GAIN_AT_ZERO:
            return at_zero
    anywhere = _likeliest(points, [*([] if np.isnan(zero) else [zero]), least, median, greatest], widths)
    return anywhere if anywhere.gain > _MIN_GAIN else None


def _likeliest(points: np.ndarray, centres: list[float], widths: np.ndarray) -> _Candidate:
    """Return the centre and the width under which the transformed points are likeliest to be normal."""
    centre_grid, width_grid = (grid.ravel() for grid in np.meshgrid(centres, widths))
    losses = arcsinh_losses(points, centre_grid, width_grid)
    best = losses.round(_LOSS_DECIMALS).argmin()
    return _Candidate(float(centre_grid[best]), float(width_grid[best]), float(np.log(points.std()) - losses[best]))
