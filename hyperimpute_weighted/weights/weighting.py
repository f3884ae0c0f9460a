"""From the log odds of being missing to the weights of a fit."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..numerics.matrix import Matrix
from ..state import saved

_LARGEST_EXPONENT = 300.0


class Propensity(Protocol):
    def log_odds(self, table: Matrix) -> np.ndarray:
        """log P(missing | row) / P(observed | row) for every row, up to a constant."""


def clip_limits(log_odds: np.ndarray, clip: tuple[float, float] | None) -> tuple[float, float]:
    """The log odds at the two clipping quantiles."""
    if clip is None:
        return -np.inf, np.inf
    low, high = np.quantile(log_odds, clip)
    return float(low), float(high)


def tempered(log_odds: np.ndarray, gamma: float = 1.0) -> np.ndarray:
    """`odds ** gamma` with a mean of 1. No weight underflows to zero, which would drop its row."""
    weights = np.exp(np.maximum(gamma * (log_odds - log_odds.max()), -_LARGEST_EXPONENT))
    return weights / weights.mean()


def powered(log_odds: np.ndarray, gamma: float, offset: float) -> np.ndarray:
    """`exp(gamma * log_odds - offset)`, in place, and neither zero nor infinite."""
    log_odds *= gamma
    log_odds -= offset
    return np.exp(np.clip(log_odds, -_LARGEST_EXPONENT, _LARGEST_EXPONENT, out=log_odds), out=log_odds)


@saved("weighting")
@dataclass
class Weighting:
    """A column's weight as a function of a row: `exp(gamma * clip(log odds) - offset)`."""

    propensity: Propensity
    low: float
    high: float
    gamma: float = 1.0
    offset: float = 0.0  # makes the mean over the observed rows at `fit` 1

    def clipped(self, table: Matrix) -> np.ndarray:
        log_odds = self.propensity.log_odds(table)
        return np.clip(log_odds, self.low, self.high, out=log_odds)

    def weights(self, table: Matrix) -> np.ndarray:
        return powered(self.clipped(table), self.gamma, self.offset)
