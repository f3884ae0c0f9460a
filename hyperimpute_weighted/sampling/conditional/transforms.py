"""The response transforms of the normal linear model: the identity, the square root, the log and the logit.

The first three are the powers 1, 1/2 and 0 of the shifted power family of Box and Cox (1964). The logit serves a column
that is bounded on both sides.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import expit, logit

from .support import ObservedValues

# When a transform is tried. Both are heuristics.
_MIN_ROWS = 15
_MIN_COEFFICIENT_OF_VARIATION = 0.05  # below this, each transform is nearly linear over the values

# The domain of the transforms in floating point. Guards, not tuned.
_JUST_ABOVE_ZERO = 1e-300
_JUST_BELOW_ONE = 1 - 1e-15
_LIMIT_TOLERANCE = 1e-9  # in SDs: a value at its limit, such as 10 out of 10, may miss it by a rounding error

_FUNCTIONS = {"sqrt": np.sqrt, "log": np.log, "logit": logit}
_INVERSES = {"identity": np.asarray, "sqrt": np.square, "log": np.exp, "logit": expit}


@dataclass(frozen=True)
class ResponseTransform:
    """The increasing function g(y) = f((y - origin) / scale), where `function` names f."""

    function: Literal["identity", "sqrt", "log", "logit"] = "identity"
    origin: float = 0.0  # in the matrix's units, as is the scale
    scale: float = 1.0

    @property
    def name(self) -> str:
        return "square root" if self.function == "sqrt" else self.function

    @property
    def is_identity(self) -> bool:
        return self.function == "identity"

    @property
    def compresses_upper_tail(self) -> bool:
        """Whether a moderately large g(y) stands for a very large y."""
        return self.function in ("sqrt", "log")

    def forward(self, values: np.ndarray | float) -> np.ndarray:
        """Return g(y). A value outside the domain of g counts as lying at its edge."""
        scaled = (np.asarray(values) - self.origin) / self.scale
        if self.is_identity:
            return scaled
        upper_edge = _JUST_BELOW_ONE if self.function == "logit" else np.inf
        return _FUNCTIONS[self.function](np.clip(scaled, _JUST_ABOVE_ZERO, upper_edge))

    def inverse(self, transformed: np.ndarray) -> np.ndarray:
        """Return y, given g(y)."""
        return self.origin + self.scale * _INVERSES[self.function](transformed)

    def log_derivative(self, values: np.ndarray) -> np.ndarray:
        """Return log g'(y): the Jacobian term that turns a log density of g(y) into one of y."""
        if self.is_identity:
            return np.zeros(len(values))
        scaled = (values - self.origin) / self.scale
        if self.function == "sqrt":
            reciprocal_derivative = 2 * np.sqrt(scaled)
        elif self.function == "log":
            reciprocal_derivative = scaled
        else:
            reciprocal_derivative = scaled * (1 - scaled)
        return -np.log(reciprocal_derivative * self.scale)


def candidate_transforms(values: ObservedValues, target: np.ndarray) -> list[ResponseTransform]:
    """Return the transforms to try for a column whose training rows hold `target`. The identity is always the first.

    The others need a column without negative values. If it has zeros, their origin lies below 0 by half the least
    positive value.
    """
    transforms = [ResponseTransform()]
    zero = values.measure.zero
    is_non_negative = target.min() >= zero  # false too for a column without a zero, where that is NaN
    mean_above_zero = target.mean() - zero
    if not is_non_negative or len(target) < _MIN_ROWS or target.std() < _MIN_COEFFICIENT_OF_VARIATION * mean_above_zero:
        return transforms

    offset = (target[target > zero].min() - zero) / 2 if target.min() == zero else 0.0
    origin = zero - offset
    transforms.append(ResponseTransform("sqrt", origin, mean_above_zero))
    transforms.append(ResponseTransform("log", origin, mean_above_zero))
    _, upper_limit = values.limits()
    if values.measure.open and np.isfinite(upper_limit) and upper_limit > target.max() + _LIMIT_TOLERANCE:
        transforms.append(ResponseTransform("logit", origin, upper_limit - zero + offset))
    return transforms
