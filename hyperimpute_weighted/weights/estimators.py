"""The `propensity` argument as an estimator, and the one that picks among the others."""

from functools import partial
from typing import Any, Protocol

import numpy as np

from .crossfit import BoostedClassifier, CrossFitPropensity, fit_users
from .logistic import LogisticPropensity
from .sample import PropensitySample
from .spline import SplinePropensity
from .weighting import Propensity

KINDS = ("logistic", "spline", "boosted", "auto")
_CLEARLY = 1.5  # standard errors by which a more flexible model must beat a simpler one


class Estimator(Protocol):
    def tune(self, sample: PropensitySample, folds: np.ndarray, clip: tuple[float, float] | None) -> np.ndarray:
        """Settle the hyperparameters, and return the sample's held-out log odds."""

    def fit(self, sample: PropensitySample) -> tuple[Propensity, np.ndarray | None]:
        """The model, and the sample's held-out log odds where the model's own would be overfitted."""


def estimator(kind: Any, seed: int) -> Estimator:
    if not isinstance(kind, str):
        return CrossFitPropensity(partial(fit_users, kind), seed)
    if kind == "auto":
        return BestPropensity([estimator(simple, seed) for simple in KINDS[:-1]])
    if kind == "boosted":
        return CrossFitPropensity(BoostedClassifier.fit, seed)
    return SplinePropensity() if kind == "spline" else LogisticPropensity()


class BestPropensity:
    """Picks by held-out log loss. Where nothing beats a constant it reports equal odds, which ends the weighting."""

    def __init__(self, simplest_first: list[Estimator]) -> None:
        self._candidates, self._chosen = simplest_first, simplest_first[0]

    def tune(self, sample: PropensitySample, folds: np.ndarray, clip: tuple[float, float] | None) -> np.ndarray:
        def losses(log_odds: np.ndarray) -> np.ndarray:
            return (np.logaddexp(0, log_odds) - sample.is_missing * log_odds) * sample.row_weights

        observed, missing = sample.split(sample.row_weights)
        best = constant = np.full(len(folds), np.log(missing.sum() / observed.sum()))
        for candidate in self._candidates:
            log_odds = candidate.tune(sample, folds, clip)
            saving = losses(best) - losses(log_odds)
            if saving.mean() > (best is not constant) * _CLEARLY * saving.std() / np.sqrt(len(saving)):
                best, self._chosen = log_odds, candidate
        return best

    def fit(self, sample: PropensitySample) -> tuple[Propensity, np.ndarray | None]:
        return self._chosen.fit(sample)
