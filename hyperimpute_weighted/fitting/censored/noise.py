"""How the noise of a censored column's regression changes with its prediction.

A predictor that follows a level as it is tells much of a high level's logarithm, and little of a low one's. With one
sigma for all rows, the observed rows would then make the censored ones seem far too certain. So a row's SD is

    sigma exp(slope u)

where u is its standardised prediction. This is the multiplicative form of Harvey (1976).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...numerics.tobit import TobitFit, TobitLikelihood
from ...state import saved

# Heuristics.
_SLOPES = np.arange(1, 11) / 10  # each is tried with both signs
_MAX_INDEX = 2.0  # beyond so many SDs of the prediction, the noise changes no further


@saved("noise-trend")
@dataclass
class NoiseTrend:
    """Each row's SD, as a multiple of sigma."""

    index: np.ndarray  # the coefficients of u
    slope: float = 0.0

    def multiples(self, design: np.ndarray) -> np.ndarray:
        """Return exp(slope u) for each row."""
        return np.exp(self.slope * np.clip(design @ self.index, -_MAX_INDEX, _MAX_INDEX))


class TrendFit(NamedTuple):
    """A Tobit regression under one trend, with the log of that trend's posterior probability, up to a constant."""

    noise: NoiseTrend
    fit: TobitFit
    log_probability: float


def fit_noise_trends(fit: TobitFit, design: np.ndarray, intervals: np.ndarray, weights: np.ndarray) -> list[TrendFit]:
    """Return the fits under ever steeper trends, until the evidence falls. `fit` is the one without a trend.

    The prior odds of each other slope against 0 are 1 to n, a heuristic: a false trend is costly where it extrapolates.
    """
    predictions = design @ fit.beta
    index = np.append(fit.beta[0] - predictions.mean(), fit.beta[1:]) / (predictions.std() or np.inf)
    log_prior = -np.log(weights.sum())
    without_trend = fit.evidence(TobitLikelihood(design, intervals, weights))
    fits = [TrendFit(NoiseTrend(index), fit, without_trend)]
    for sign in (-1, 1):
        last_evidence, last_fit = without_trend, fit
        for slope in sign * _SLOPES:
            noise = NoiseTrend(index, float(slope))
            likelihood = TobitLikelihood(design, intervals, weights, noise.multiples(design))
            last_fit = last_fit.refitted(likelihood)
            evidence = last_fit.evidence(likelihood)
            fits.append(TrendFit(noise, last_fit, evidence + log_prior))
            if evidence <= last_evidence:
                break
            last_evidence = evidence
    return fits
