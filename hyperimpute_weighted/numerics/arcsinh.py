"""The inverse hyperbolic sine transformation to normality, which is Johnson's (1949) S_U system.

    z = (arcsinh((x - centre) / width) - mean) / sd

It is linear near the centre and logarithmic far from it. So with the centre in the middle of a column it shortens heavy
tails, and with the centre at one end it removes skew as a log does. Each column's centre and width are chosen from a
grid by maximum likelihood.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..state import saved

# The grid is a heuristic. Its centres are the minimum, the quartiles and the maximum.
_WIDTHS = np.array([0.25, 0.5, 1, 2, 4, 30])  # in interquartile ranges; the last is as good as no transformation
_MIN_INTERQUARTILE_RANGE = 0.3  # in SDs. Without it, a spike at one value would take all the scale

# Guards, not tuned.
_MAX_SINH_ARGUMENT = 30  # this and the next prevent overflow on the way back
_MAX_VARIANCE = 20
_IDENTITY_WIDTH = 1e3  # so wide that width * arcsinh(x / width) is x, for standardised x

_POINTS_PER_QUARTILE = 75  # the likelihood is taken over quantiles, so that its cost does not grow with the rows


class _ColumnParameters(NamedTuple):
    """One column's entries in the arrays of an `ArcsinhTransform`."""

    centre: float
    width: float
    mean: float
    sd: float
    low: float
    high: float


@saved("warp", sd="deviation")
@dataclass
class ArcsinhTransform:
    """The transformation of each column of a design. Every array has one entry for each column."""

    centre: np.ndarray
    width: np.ndarray
    mean: np.ndarray  # this and `sd` standardise the result of the arcsinh
    sd: np.ndarray
    low: np.ndarray  # this and `high` are the observed range of x
    high: np.ndarray

    @classmethod
    def of(cls, design: np.ndarray, holes: np.ndarray, unchanged: np.ndarray) -> "ArcsinhTransform":
        """Fit each column's transformation to its observed values. Columns marked `unchanged` get the identity."""
        by_column = []
        for index in range(design.shape[1]):
            values = design[~holes[:, index], index]
            if unchanged[index] or not len(values) or np.ptp(values) == 0:
                by_column.append(_identity(values))
            else:
                by_column.append(_maximum_likelihood(values))
        centre, width, mean, sd, low, high = np.array(by_column).T
        return cls(centre, width, mean, sd, low, high)

    def forward(self, design: np.ndarray) -> np.ndarray:
        """Return z for a design of rows x columns."""
        return (np.arcsinh((design - self.centre) / self.width) - self.mean) / self.sd

    def inverse_moments(
        self, z_means: np.ndarray, z_variances: np.ndarray, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the variance of x where z is normal with these moments. All three arrays broadcast.

        If u = arcsinh((x - centre) / width) is N(m, v), then E[x] = centre + width sinh(m) exp(v / 2), and by the delta
        method Var[x] is about width^2 (1 + sinh(m)^2) v. The mean is kept within the observed range, and the variance
        under (high - low)^2 / 4, the most that a distribution on that range can have.
        """
        width = self.width[columns]
        sd = self.sd[columns]
        low, high = self.low[columns], self.high[columns]

        u_variances = z_variances * sd**2
        sinh = np.sinh(np.clip(z_means * sd + self.mean[columns], -_MAX_SINH_ARGUMENT, _MAX_SINH_ARGUMENT))
        means = self.centre[columns] + sinh * (width * np.exp(np.minimum(u_variances, _MAX_VARIANCE) / 2))
        variances = (1 + sinh * sinh) * (u_variances * width**2)
        return np.clip(means, low, high), np.minimum(variances, (high - low) ** 2 / 4)


def arcsinh_losses(points: np.ndarray, centres: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Return the negative profile log likelihood per point, that they are normal under each centre and its width.

    With t = (x - centre) / width, and with the Jacobian, it is log(sd(arcsinh t) width) + mean(log(1 + t^2)) / 2, up to
    a constant. Without a transformation it would be log(sd(x)).
    """
    scaled = (points - centres[:, None]) / widths[:, None]
    return np.log(np.arcsinh(scaled).std(axis=1) * widths) + np.log1p(scaled**2).mean(axis=1) / 2


def _identity(values: np.ndarray) -> _ColumnParameters:
    """Return parameters that leave a column all but unchanged, with a range that covers an indicator's 0 and 1."""
    low, high = values.min(initial=0.0), values.max(initial=1.0)
    return _ColumnParameters(centre=0.0, width=_IDENTITY_WIDTH, mean=0.0, sd=1 / _IDENTITY_WIDTH, low=low, high=high)


def _maximum_likelihood(values: np.ndarray) -> _ColumnParameters:
    """Return the parameters on the grid under which the transformed values are likeliest to be normal."""
    points = np.quantile(values, np.linspace(0, 1, 4 * _POINTS_PER_QUARTILE + 1))
    five_numbers = points[::_POINTS_PER_QUARTILE]
    minimum, lower_quartile, _, upper_quartile, maximum = five_numbers
    interquartile_range = max(upper_quartile - lower_quartile, _MIN_INTERQUARTILE_RANGE)
    centre_grid, width_grid = np.meshgrid(five_numbers, interquartile_range * _WIDTHS)
    centres = centre_grid.ravel()
    widths = width_grid.ravel()

    losses = arcsinh_losses(points, centres, widths)
    best = losses.round(9).argmin()  # rounded, so that rounding errors do not decide

    transformed = np.arcsinh((values - centres[best]) / widths[best])
    return _ColumnParameters(centres[best], widths[best], transformed.mean(), transformed.std(), minimum, maximum)
