"""A scale on which skewed or heavy-tailed columns are nearer to normal, and the way back for a normal's moments."""

from dataclasses import dataclass

import numpy as np

from ..state import saved

_WIDTHS = np.array([0.25, 0.5, 1, 2, 4, 30])  # in interquartile ranges; the last is as good as no warp


@saved("warp")
@dataclass
class ArcsinhTransform:
    """`(arcsinh((x - centre) / width) - mean) / deviation`, for each column. Centred at one end, it is like a log."""

    centre: np.ndarray
    width: np.ndarray
    mean: np.ndarray
    deviation: np.ndarray
    low: np.ndarray  # the observed range
    high: np.ndarray

    @classmethod
    def of(cls, design: np.ndarray, holes: np.ndarray, straight: np.ndarray) -> "ArcsinhTransform":
        """Each column's likeliest warp to a normal, except where it is to stay `straight`."""
        columns = zip(design.T, holes.T, straight, strict=True)
        return cls(*np.array([_likeliest(cells[~gone], kept) for cells, gone, kept in columns]).T)

    def forward(self, design: np.ndarray) -> np.ndarray:
        return (np.arcsinh((design - self.centre) / self.width) - self.mean) / self.deviation

    def back(self, means: np.ndarray, variances: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean of each normal on the first scale, within the observed range, and roughly its variance."""
        width, deviation, low, high = (part[columns] for part in (self.width, self.deviation, self.low, self.high))
        variances = variances * deviation**2
        bent = np.sinh(np.clip(means * deviation + self.mean[columns], -30, 30))
        means = np.clip(self.centre[columns] + bent * (width * np.exp(np.minimum(variances, 20) / 2)), low, high)
        return means, np.minimum((1 + bent * bent) * (variances * width**2), (high - low) ** 2 / 4)


def _likeliest(values: np.ndarray, straight: bool) -> tuple[float, ...]:
    if straight or not len(values) or np.ptp(values) == 0:
        return 0.0, 1e3, 0.0, 1e-3, values.min(initial=0.0), values.max(initial=1.0)
    points = np.quantile(values, np.linspace(0, 1, 301))
    reach = max(points[225] - points[75], 0.3)  # with a floor, or a spike at one value would take all the scale
    centres, widths = (grid.reshape(-1, 1) for grid in np.meshgrid(points[::75], reach * _WIDTHS))
    scaled = (points - centres) / widths
    costs = np.log(np.arcsinh(scaled).std(axis=1) * widths[:, 0]) + np.log1p(scaled**2).mean(axis=1) / 2
    best = costs.round(9).argmin()
    warped = np.arcsinh((values - centres[best]) / widths[best])
    return centres[best, 0], widths[best, 0], warped.mean(), warped.std(), points[0], points[-1]
