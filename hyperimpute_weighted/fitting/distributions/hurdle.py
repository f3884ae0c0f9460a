"""A column's distribution given its two predictions: a hurdle model (Cragg, 1971) on its transformed scale.

The two predictions are those of the fit on the transformed table, which suits relations by factors, and of the fit on
the table as it is, which suits sums. Both are put on the transformed scale. On held-out rows, in this order:

1. For each spike, a logistic regression on linear splines of the predictions gives the probability of that spike,
   among the rows that are on no earlier one.
2. Off the spikes, the location is the best convex mix of the predictions, plus a ridge regression on the same splines.
3. An `ErrorModel` gives the scale and the shape of the residuals from that location.
4. The mean on the column's own scale is shifted until it adds up to the rows' total, and then mixed with the prediction
   of the fit on the table as it is, in the shares that give the least squared error.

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
from .cells import LocationScale, MixedMean, SpikesAndRest
from .marginal import Marginal

# Heuristics. Penalties are in rows.
_KNOT_PROBABILITIES = (0.1, 0.5, 0.9)
_SPIKE_PENALTY = 0.1
_LOCATION_PENALTY = 10.0
_LOCATION_PENALTY_WITH_SPIKES = 1.0  # both predictions are then pulled toward the spikes, and need more correction
_MIN_ROWS_OFF_SPIKES = 5
_SHARE_PRIOR_SD = 0.3  # about that of a uniform share

# Guards, not tuned.
_SPIKE_TOLERANCE = 1e-9
_MAX_LEVERAGE = 0.9
_MAX_MEAN_SHIFT = 0.2  # in SDs of the transformed column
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
    """The results of the four steps."""

    spike_log_odds: list[SplineRegression]
    mix: float  # the share of the second prediction
    correction: SplineRegression
    error_model: ErrorModel
    mean_shift: float = 0.0
    first_share: float = 0.0  # in the mean, of the prediction from the table as it is

    def distributions(
        self, marginal: Marginal, predictions: np.ndarray, inputs: Matrix, conditional_sds: np.ndarray
    ) -> MixedMean:
        """Return the distributions of some rows. The last two arguments are from the transformed fit."""
        locations = _mixed(predictions, self.mix) + self.correction(predictions)
        rest = LocationScale.of(self.error_model, inputs, locations, conditional_sds)
        log_odds = np.array([regression(predictions) for regression in self.spike_log_odds])
        hurdle = SpikesAndRest(marginal, _spike_probabilities(log_odds, len(locations)), rest, self.mean_shift)
        return MixedMean(hurdle, marginal.inverse(predictions[1]), self.first_share)


def fit_hurdle(marginal: Marginal, held: HurdleRows) -> tuple[PredictionHurdle, MixedMean] | None:
    """Follow the four steps. Return the model, and each row's distribution as it would be had the row been left out.

    Return None if too few rows are off the spikes.
    """
    on_spike = np.abs(held.truth - marginal.spikes[:, None]) < _SPIKE_TOLERANCE
    off_spikes = ~on_spike.any(axis=0)
    if off_spikes.sum() < _MIN_ROWS_OFF_SPIKES:
        return None
    tempered = np.sqrt(held.weights / held.weights.mean())
    spike_log_odds, left_out_log_odds = _fit_spikes(held.predictions, on_spike, tempered)

    target = marginal.forward(held.truth[off_spikes])
    predictions, weights = held.predictions[:, off_spikes], tempered[off_spikes]
    mix = _best_mix(predictions, target, weights)
    penalty = _LOCATION_PENALTY_WITH_SPIKES if len(marginal.spikes) else _LOCATION_PENALTY
    correction, residuals = _fit_correction(predictions, target - _mixed(predictions, mix), weights, penalty)
    locations = _mixed(held.predictions, mix) + correction(held.predictions)
    locations[off_spikes] = target - residuals

    sds = held.table.conditional_sds(held.rows)
    error_model, left_out_scales = fit_error_model(
        held.table,
        held.rows[off_spikes],
        held.features,
        locations[off_spikes],
        residuals,
        sds[off_spikes],
        held.weights[off_spikes],
    )
    rest = LocationScale.of(error_model, held.table.take(held.rows), locations, sds)
    rest.scales[off_spikes] = left_out_scales
    left_out = SpikesAndRest(marginal, _spike_probabilities(left_out_log_odds, len(locations)), rest)

    left_out.mean_shift = _unbiased_shift(left_out, held.truth, tempered)
    means, first = left_out.means(), marginal.inverse(held.predictions[1])
    first_share = _shrunk_share(left_out.off_spikes * (first - means), held.truth - means, tempered)
    hurdle = PredictionHurdle(spike_log_odds, mix, correction, error_model, left_out.mean_shift, first_share)
    return hurdle, MixedMean(left_out, first, first_share)


def _shrunk_share(moves: np.ndarray, errors: np.ndarray, weights: np.ndarray) -> float:
    """Return the share in [0, 1] of the moves that best predicts the errors, by weighted least squares.

    In a heavy tail a few rows decide that slope. So it is shrunk toward a half, by its sandwich variance against that
    of a normal prior.
    """
    information = weights @ moves**2 + _TINY
    slope = (weights * moves) @ errors / information
    variance = np.sum((weights * moves * (errors - np.clip(slope, 0, 1) * moves)) ** 2) / information**2
    reliability = _SHARE_PRIOR_SD**2 / (_SHARE_PRIOR_SD**2 + variance)
    return float(np.clip(0.5 + reliability * (slope - 0.5), 0, 1))


def _fit_spikes(
    predictions: np.ndarray, on_spike: np.ndarray, weights: np.ndarray
) -> tuple[list[SplineRegression], np.ndarray]:
    """Return each spike's logistic regression, and its leave-one-out log odds as spikes x rows.

    Those are one Newton step from the fitted ones: x'b - w (y - p) g / (1 - w p (1 - p) g), where g = x' inv(H) x for
    the penalised Hessian H (Pregibon, 1981).
    """
    knots = _knots(predictions)
    terms = _spline_terms(predictions, knots)
    regressions, left_out = [], np.empty(on_spike.shape)
    remaining = np.ones(len(weights), dtype=bool)
    for index, is_on in enumerate(on_spike):
        coef = fit_binary(terms[remaining], is_on[remaining].astype(float), weights[remaining], _SPIKE_PENALTY)
        regressions.append(SplineRegression(knots, coef))

        probabilities = expit(terms @ coef)
        variances = remaining * weights * probabilities * (1 - probabilities)
        g = np.einsum("ij,ji->i", terms, penalised_solver((terms.T * variances) @ terms, _SPIKE_PENALTY)(terms.T))
        leverages = np.minimum(variances * g, _MAX_LEVERAGE)
        left_out[index] = terms @ coef - remaining * weights * (is_on - probabilities) * g / (1 - leverages)
        remaining &= ~is_on
    return regressions, left_out


def _spike_probabilities(log_odds: np.ndarray, n_rows: int) -> np.ndarray:
    """Return spikes x rows, from the log odds of each spike among the rows that are on no earlier one."""
    probabilities = np.empty((len(log_odds), n_rows))
    remaining = np.ones(n_rows)
    for index, its_log_odds in enumerate(log_odds):
        probabilities[index] = remaining * expit(its_log_odds)
        remaining -= probabilities[index]
    return probabilities


def _unbiased_shift(distributions: SpikesAndRest, truth: np.ndarray, weights: np.ndarray) -> float:
    """Return the shift on the transformed scale at which the weighted total of the means is that of the truth."""
    means_after = distributions.smearing()
    shifts = np.linspace(-_MAX_MEAN_SHIFT, _MAX_MEAN_SHIFT, 5)
    return float(np.interp(weights @ truth, [weights @ means_after(shift) for shift in shifts], shifts))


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
