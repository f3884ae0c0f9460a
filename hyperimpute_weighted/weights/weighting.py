"""Clipping and tempering, which turn the log odds of being missing into importance weights.

As in the paper's "Practical Implementation", the odds w are clipped at two of their quantiles, to limit the influence
of extreme rows, and then raised to a power gamma between 0 and 1. Both are done on the log scale.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..numerics.matrix import Matrix
from ..numerics.quantiles import quantiles
from ..state import saved

_MAX_LOG_WEIGHT = 300.0  # keeps a weight and its square above 0 and finite. A guard, not tuned


class Propensity(Protocol):
    """A fitted model of the probability that one column is missing, given the rest of the row."""

    def log_odds(self, table: Matrix) -> np.ndarray:
        """Return log(P(missing | row) / P(observed | row)) for every row, up to a constant, as a new array."""


def clip_limits(log_odds: np.ndarray, clip: tuple[float, float] | None) -> tuple[float, float]:
    """Return the log odds at the two quantiles in `clip`, or infinite limits if it is None."""
    if clip is None:
        return -np.inf, np.inf
    low, high = quantiles(log_odds, clip)
    return float(low), float(high)


def tempered(log_odds: np.ndarray, gamma: float = 1.0) -> np.ndarray:
    """Return odds^gamma, scaled to a mean of 1. No weight underflows to zero, which would drop its row."""
    weights = np.exp(np.maximum(gamma * (log_odds - log_odds.max()), -_MAX_LOG_WEIGHT))
    return weights / weights.mean()


def exponentiate_in_place(log_odds: np.ndarray, gamma: float, offset: float) -> np.ndarray:
    """Overwrite the log odds with exp(gamma * log odds - offset), kept positive and finite, and return them."""
    log_odds *= gamma
    log_odds -= offset
    np.clip(log_odds, -_MAX_LOG_WEIGHT, _MAX_LOG_WEIGHT, out=log_odds)
    return np.exp(log_odds, out=log_odds)


@saved("weighting")
@dataclass
class Weighting:
    """A column's importance weight as a function of a row, which is what a fitted imputer keeps of its weights.

    weight(x) = exp(gamma * clip(log odds(x), low, high) - offset)
    """

    propensity: Propensity
    low: float
    high: float
    gamma: float = 1.0
    offset: float = 0.0  # gives the weights a mean of 1 over the observed rows at `fit`

    def weights(self, table: Matrix) -> np.ndarray:
        """Return the weight of every row of a table whose holes are filled."""
        log_odds = self.propensity.log_odds(table)
        np.clip(log_odds, self.low, self.high, out=log_odds)
        return exponentiate_in_place(log_odds, self.gamma, self.offset)
