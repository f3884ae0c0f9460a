"""The paper's five-column process, for the studies that break its assumptions."""

import numpy as np
import pandas as pd

from hyperimpute_weighted.evaluation.attempt import standardise
from hyperimpute_weighted.evaluation.holes import calibrated, punch

from .trials import Problem

DRIVERS = ["x1", "x2", "x3"]
SLOPE = 2.0


def draw(rows: int, rng: np.random.Generator) -> pd.DataFrame:
    x1, x2, e3, e4, e5 = rng.normal(size=(5, rows))
    x3 = x1 * x2 + e3
    return pd.DataFrame({"x1": x1, "x2": x2, "x3": x3, "x4": 0.5 * x1**2 + x2 + e4, "x5": x1 * x3 + x2**2 + e5})


def with_holes(frame: pd.DataFrame, log_odds_observed: np.ndarray, rng: np.random.Generator) -> Problem:
    """30% of the last two columns go missing, independently."""
    truth, scales = standardise(frame)
    chances = calibrated(-log_odds_observed, 0.3)
    places = range(frame.shape[1] - 2, frame.shape[1])
    return Problem(truth, punch(truth, {place: rng.random(len(frame)) < chances for place in places}), scales)


def crossover(hidden: str) -> float:
    """The hidden driver's slope at which it explains half the variance of the log odds."""
    variances = {"x1": 1.0, "x2": 1.0, "x3": 2.0}  # the three are uncorrelated
    own = variances.pop(hidden)
    return float(np.sqrt(SLOPE**2 * sum(variances.values()) / own))
