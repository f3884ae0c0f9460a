"""A column's distribution given its two predictions: a hurdle model (Cragg, 1971) on its transformed scale.

The two predictions are those of the fit on the transformed table, which suits relations by factors, and of the fit on
the table as it is, which suits sums. Both are put on the transformed scale. On held-out rows, in this order:

1. For each spike, a logistic regression on linear splines of the predictions gives the probability of that spike,
   among the rows that are on no earlier one.
2. Off the spikes, the location is the best convex mix of the predictions, plus a ridge regression on the same splines.
3. An `ErrorModel` gives the scale and the shape of the residuals from that location.

The regressions take the square roots of the importance weights, which are less noisy than those. The quantiles of the
residuals take the weights in full.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ...numerics.linalg import penalised_solver
from ...numerics.logistic import fit_binary, with_ones
from ...numerics.matrix import Matrix
from ...state import saved
from ..error_model import ErrorModel, fit_error_model
from .cells import LocationScale, SpikesAndRest
from .marginal import Marginal

# Heuristics. Penalties are in rows.
_KNOT_PROBABILITIES = (0.1, 0.5, 0.9)
_SPIKE_PENALTY = 0.1
_LOCATION_PENALTY = 10.0
_LOCATION_PENALTY_WITH_SPIKES = 1.0  # both predictions are then pulled toward the spikes, and need more correction
_MIN_ROWS_OFF_SPIKES = 5

# Guards, not tuned.
_SPIKE_TOLERANCE = 1e-9
_MAX_LEVERAGE = 0.9
_TINY = 1e-12


@saved("spline-regression")
@dataclass
class SplineRegression:
    """A linear predictor in linear splines of the two predictions, which is constant beyond their held-out ranges."""

    knots: np.ndarray  # for each prediction: its minimum, the knots, and its maximum
    coef: np.ndarray

    def __call__(self, predictions: np.ndarray) -> np.ndarray:
        return _spline_terms(predictions, self.knots) @ self.coef


@dataclass
class HurdleRows:
    """Held-out rows of one column, from which a `PredictionHurdle` learns."""

    truth: np.ndarray  # not transformed
    predictions: np.ndarray  # 2 x rows: that of the transformed fit, and then the other
    weights: np.ndarray
    table: Matrix  # what the transformed fit's model saw
    rows: np.ndarray  # of that table
    features: np.ndarray  # of that table's design


@saved("hurdle-model")
@dataclass
class PredictionHurdle:
    """The results of the three steps."""

    spike_log_odds: list[SplineRegression]
    mix: float  # the share of the second prediction
    correction: SplineRegression
    error_model: ErrorModel

    def distributions(
        self, marginal: Marginal, predictions: np.ndarray, inputs: Matrix, conditional_sds: np.ndarray
    ) -> SpikesAndRest:
        """Return the distributions of some rows. The last two arguments are from the transformed fit."""
        locations = _mixed(predictions, self.mix) + self.correction(predictions)
        rest = LocationScale.of(self.error_model, inputs, locations, conditional_sds)
        return SpikesAndRest(marginal, self._spike_probabilities(predictions), rest)

    def _spike_probabilities(self, predictions: np.ndarray) -> np.ndarray:
        probabilities = np.empty((len(self.spike_log_odds), predictions.shape[1]))
        remaining = np.ones(predictions.shape[1])
        for index, log_odds in enumerate(self.spike_log_odds):
            probabilities[index] = remaining * expit(log_odds(predictions))
            remaining -= probabilities[index]
        return probabilities


def fit_hurdle(marginal: Marginal, held: HurdleRows) -> PredictionHurdle | None:
    """Follow the three steps. Return None if too few held-out rows are off the spikes."""
    on_spike = np.abs(held.truth - marginal.spikes[:, None]) < _SPIKE_TOLERANCE
    off_spikes = ~on_spike.any(axis=0)
    if off_spikes.sum() < _MIN_ROWS_OFF_SPIKES:
        return None
    tempered = np.sqrt(held.weights / held.weights.mean())

    spike_log_odds = []
    remaining = np.ones(len(held.truth), dtype=bool)
    knots = _knots(held.predictions)
    for is_on in on_spike:
        terms = _spline_terms(held.predictions[:, remaining], knots)
        coef = fit_binary(terms, is_on[remaining].astype(float), tempered[remaining], _SPIKE_PENALTY)
        spike_log_odds.append(SplineRegression(knots, coef))
        remaining &= ~is_on

    target = marginal.forward(held.truth[off_spikes])
    predictions, tempered = held.predictions[:, off_spikes], tempered[off_spikes]
    mix = _best_mix(predictions, target, tempered)
    penalty = _LOCATION_PENALTY_WITH_SPIKES if len(marginal.spikes) else _LOCATION_PENALTY
    correction, residuals = _fit_correction(predictions, target - _mixed(predictions, mix), tempered, penalty)

    rows = held.rows[off_spikes]
    conditional_sds = held.table.conditional_sds(rows)
    error_model, _ = fit_error_model(
        held.table, rows, held.features, target - residuals, residuals, conditional_sds, held.weights[off_spikes]
    )
    return PredictionHurdle(spike_log_odds, mix, correction, error_model)


def _mixed(predictions: np.ndarray, mix: float) -> np.ndarray:
    return (1 - mix) * predictions[0] + mix * predictions[1]


def _best_mix(predictions: np.ndarray, target: np.ndarray, weights: np.ndarray) -> float:
    """Return the share in [0, 1] of the second prediction that gives the least weighted squared error."""
    differences = predictions[1] - predictions[0]
    slope = (weights * differences) @ (target - predictions[0]) / (weights @ differences**2 + _TINY)
    return float(np.clip(slope, 0, 1))


def _fit_correction(
    predictions: np.ndarray, errors: np.ndarray, weights: np.ndarray, penalty: float
) -> tuple[SplineRegression, np.ndarray]:
    """Return a ridge regression of the errors on the splines, and its leave-one-out residuals e / (1 - leverage)."""
    knots = _knots(predictions)
    terms = _spline_terms(predictions, knots)
    weighted_terms = terms.T * weights
    penalties = np.append(np.full(terms.shape[1] - 1, penalty), 0)  # none on the intercept
    smoother = penalised_solver(weighted_terms @ terms, penalties)(weighted_terms)
    coef = smoother @ errors
    leverages = np.minimum(np.einsum("ij,ji->i", terms, smoother), _MAX_LEVERAGE)
    return SplineRegression(knots, coef), (errors - terms @ coef) / (1 - leverages)


def _knots(predictions: np.ndarray) -> np.ndarray:
    return np.quantile(predictions, [0, *_KNOT_PROBABILITIES, 1], axis=1).T


def _spline_terms(predictions: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Return rows x terms: for each prediction its excess over its minimum and over each knot, and last the ones."""
    terms = [
        np.clip(prediction, knot, its_knots[-1]) - knot
        for prediction, its_knots in zip(predictions, knots, strict=True)
        for knot in its_knots[:-1]
    ]
    return with_ones(np.column_stack(terms))
