"""The distributions of censored cells: normal on the response's scale, and cut to each cell's range."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ...numerics import truncated_normal
from ..distributions.cells import Distributions
from .response import CensoredResponse
from .scale import LOG, CensoredScale

# Gauss-Hermite quadrature over the normal score of a cell's quantile. It is good to about six digits.
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(14)
_NODE_WEIGHTS /= _NODE_WEIGHTS.sum()

# Guards, not tuned.
_LEAST_PROBABILITY = 1e-12
_MAX_EXPONENT = 100.0


@dataclass
class TruncatedDistributions(Distributions):
    """For each of some rows, t ~ N(location, sd^2) on the scale, given that the value lies in its range."""

    response: CensoredResponse
    scale: CensoredScale
    locations: np.ndarray
    sds: np.ndarray
    ranges: np.ndarray  # 2 x rows, with NaN for a limit that is missing

    def take(self, index: np.ndarray) -> "TruncatedDistributions":
        """Return the distributions at some positions among these."""
        return TruncatedDistributions(
            self.response, self.scale, self.locations[index], self.sds[index], self.ranges[:, index]
        )

    def quantiles(self, probability: float | np.ndarray) -> np.ndarray:
        """A missing limit is put at the same quantile of the known ones, which errs on the side of wide intervals."""
        probability = np.clip(probability, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
        ranges = self.response.with_limits(self.ranges, probability)
        z = truncated_normal.quantiles(probability, *self._standardised(ranges))
        return self.response.rounded(self.scale.inverse(self.locations + self.sds * z), ranges)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Return a draw for each row."""
        return self.quantiles(rng.random(len(self.locations)))

    def means(self) -> np.ndarray:
        """Return each row's conditional mean."""
        return self.moments()[0]

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's mean and variance. A missing limit is put at the median of the known ones.

        On the log scale, with u = log(x - origin) ~ N(m, s^2) cut to the standardised range from a to b,

            E[(x - origin)^k] = exp(k m + k^2 s^2 / 2) (Phi(b - k s) - Phi(a - k s)) / (Phi(b) - Phi(a)).

        On the other scales they are found by quadrature.
        """
        ranges = self.response.with_limits(self.ranges)
        a, b = self._standardised(ranges)
        if self.scale.power != LOG:
            at_nodes = [self.locations + self.sds * truncated_normal.quantiles(p, a, b) for p in ndtr(_NODES)]
            values = self.scale.inverse(np.array(at_nodes))
            means = _NODE_WEIGHTS @ values
            return np.clip(means, *ranges), _NODE_WEIGHTS @ (values - means) ** 2

        m = self.scale.mean + self.scale.sd * self.locations
        s = self.scale.sd * self.sds
        b = np.maximum(b, a + truncated_normal.NARROW)
        log_mass = truncated_normal.log_mass(a, b)
        log_moments = [
            k * m + (k * s) ** 2 / 2 + truncated_normal.log_mass(a - k * s, b - k * s) - log_mass for k in (1, 2)
        ]
        first, second = np.exp(np.minimum(log_moments, _MAX_EXPONENT))
        return np.clip(self.scale.origin + first, *ranges), np.maximum(second - first**2, 0)

    def _standardised(self, ranges: np.ndarray) -> np.ndarray:
        return (self.scale.intervals(self.response.unrounded(ranges)) - self.locations) / self.sds
