"""The interface of the propensity estimators, and the choice among them by argument or by cross-validated log loss."""

from functools import partial
from typing import Any, Protocol

import numpy as np

from .crossfit import BoostedClassifier, CrossFitPropensity, fit_user_classifier
from .logistic import LogisticPropensity
from .sample import PropensitySample
from .spline import SplinePropensity
from .weighting import Propensity

_SIMPLEST_FIRST = ("logistic", "spline", "boosted")
KINDS = (*_SIMPLEST_FIRST, "auto")  # the names that the `propensity` argument takes

_MARGIN_STANDARD_ERRORS = 1.5  # by which a more flexible model must beat a simpler one. A heuristic


class PropensityEstimator(Protocol):
    """Estimates one column's propensity model in two steps: `tune` on a small sample, and then `fit` on a larger one.

    One tuning may serve many fits. As in scikit-learn, the attributes that these steps learn end in an underscore.
    """

    def tune(self, sample: PropensitySample, folds: np.ndarray, clip: tuple[float, float] | None) -> np.ndarray:
        """Choose the hyperparameters, and return the sample's held-out log odds under them.

        `folds` is each sampled row's fold, and `clip` the quantiles at which the weights will be clipped.
        """

    def fit(self, sample: PropensitySample) -> tuple[Propensity, np.ndarray | None]:
        """Return the model, and the sample's held-out log odds if the model's in-sample ones would be overfitted."""


def make_estimator(propensity: Any, seed: int) -> PropensityEstimator:
    """Return a new estimator for the `propensity` argument, which is one of `KINDS` or a scikit-learn classifier."""
    if not isinstance(propensity, str):
        return CrossFitPropensity(partial(fit_user_classifier, propensity), seed)
    if propensity == "auto":
        return BestPropensity([make_estimator(kind, seed) for kind in _SIMPLEST_FIRST])
    if propensity == "boosted":
        return CrossFitPropensity(BoostedClassifier.fit, seed)
    if propensity == "spline":
        return SplinePropensity()
    return LogisticPropensity()


class BestPropensity:
    """A `PropensityEstimator` that chooses among others by held-out log loss, for `propensity="auto"`.

    The first candidate to beat constant odds takes the lead. A later, more flexible one replaces it only if its mean
    loss is lower by a margin, in standard errors of the paired difference.
    """

    def __init__(self, simplest_first: list[PropensityEstimator]) -> None:
        self.candidates = simplest_first

        self.chosen_ = simplest_first[0]  # learned by `tune`

    def tune(self, sample: PropensitySample, folds: np.ndarray, clip: tuple[float, float] | None) -> np.ndarray:
        """Tune every candidate, choose one, and return its held-out log odds.

        If none beats a constant, return that constant. Its AUC is 0.5, which is no evidence of a shift. Should weights
        be needed all the same, the simplest candidate gives them.
        """
        observed_weights, missing_weights = sample.split(sample.row_weights)
        constant_log_odds = np.full(len(folds), np.log(missing_weights.sum() / observed_weights.sum()))

        best_log_odds = constant_log_odds
        for candidate in self.candidates:
            log_odds = candidate.tune(sample, folds, clip)
            gains = _log_losses(sample, best_log_odds) - _log_losses(sample, log_odds)
            standard_error = gains.std() / np.sqrt(len(gains))
            margin = 0.0 if best_log_odds is constant_log_odds else _MARGIN_STANDARD_ERRORS * standard_error
            if gains.mean() > margin:
                best_log_odds = log_odds
                self.chosen_ = candidate
        return best_log_odds

    def fit(self, sample: PropensitySample) -> tuple[Propensity, np.ndarray | None]:
        """Fit the chosen candidate."""
        return self.chosen_.fit(sample)


def _log_losses(sample: PropensitySample, log_odds: np.ndarray) -> np.ndarray:
    """Return each row's log loss, log(1 + exp(log odds)) - is_missing * log odds, times its row weight."""
    return (np.logaddexp(0, log_odds) - sample.is_missing * log_odds) * sample.row_weights
