"""The scales on which a censored column may be normal: as it is, its cube root, or its logarithm.

These are three of the powers of Box and Cox (1964). The cube root makes gamma and Poisson values nearly normal (Wilson
and Hilferty, 1931).
"""

from dataclasses import dataclass, replace

import numpy as np

from ...state import saved

LOG, CUBE_ROOT, AS_IT_IS = 0.0, 1 / 3, 1.0
_NAMES = {LOG: "lognormal", CUBE_ROOT: "like a gamma", AS_IT_IS: "normal"}
_PRIORS = {LOG: 0.7, CUBE_ROOT: 0.05, AS_IT_IS: 0.25}  # a heuristic: levels and amounts are mostly lognormal

# Guards, not tuned.
_TINY = 1e-12  # the least distance from the origin, in SDs
_MAX_EXPONENT = 100.0


@saved("censored-scale")
@dataclass
class CensoredScale:
    """The transformation t = (g(x - origin) - mean) / sd, where g is the power, or the logarithm for a power of 0."""

    power: float
    origin: float = 0.0
    mean: float = 0.0
    sd: float = 1.0

    @property
    def name(self) -> str:
        """What a column is like that is normal on this scale."""
        return _NAMES[self.power]

    @property
    def prior(self) -> float:
        """The prior probability of this scale."""
        return _PRIORS[self.power]

    def forward(self, values: np.ndarray) -> np.ndarray:
        """Return t for values x."""
        if self.power != AS_IT_IS:
            distances = np.maximum(values - self.origin, _TINY)
            values = np.log(distances) if self.power == LOG else distances**self.power
        return (values - self.mean) / self.sd

    def intervals(self, intervals: np.ndarray) -> np.ndarray:
        """Return 2 x rows of ends as t. On the log scale, a low end at the origin or under it is open."""
        transformed = self.forward(intervals)
        if self.power == LOG:
            transformed[0, intervals[0] <= self.origin] = -np.inf
        return transformed

    def inverse(self, transformed: np.ndarray) -> np.ndarray:
        """Return x for values t."""
        values = self.mean + self.sd * transformed
        if self.power == LOG:
            return self.origin + np.exp(np.minimum(values, _MAX_EXPONENT))
        return self.origin + values ** round(1 / self.power)

    def log_jacobians(self, values: np.ndarray) -> np.ndarray:
        """Return log(dt / dx)."""
        log_distances = np.log(np.maximum(values - self.origin, _TINY))
        return (self.power - 1) * log_distances + np.log((self.power or 1) / self.sd)


def candidate_scales(intervals: np.ndarray, origin: float) -> list[CensoredScale]:
    """Return the scale as it is and then, unless a value or a limit lies under the origin, the others.

    Each is standardised over the rows' high ends, or their low ones where those are open. If a value is on the origin,
    that moves down by half the way to the next value.
    """
    low, high = intervals
    ends = np.append(high[np.isfinite(high)], low[np.isinf(high) & np.isfinite(low) & (low != origin)])
    scales = [CensoredScale(AS_IT_IS)]
    if intervals[np.isfinite(intervals)].min() > origin - _TINY and ends.max() > origin + _TINY:
        distances = ends - origin
        if distances.min() <= _TINY:
            origin -= distances[distances > _TINY].min() / 2
        scales += [CensoredScale(CUBE_ROOT, origin), CensoredScale(LOG, origin)]
    return [
        replace(scale, mean=float(scale.forward(ends).mean()), sd=float(scale.forward(ends).std()) or 1.0)
        for scale in scales
    ]
