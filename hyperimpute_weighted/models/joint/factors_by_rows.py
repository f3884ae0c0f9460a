"""The factor model of a table with more features than rows, from a Gaussian over its rows.

Each feature is taken as one observation of an n-vector, x_j ~ N(mu_j 1, K / w_j), with a flat prior on mu_j. So the
covariance K is only n x n, and has many observations to be estimated from. A hole's conditional mean is then a
regression of its row on the other rows.

1. Estimate K by EM, with a ridge penalty. The weights w let a well-predicted feature count for more.
2. Lower the penalty step by step, until the leave-one-out error of the observed cells rises.
3. Write the same regression as a factor model, whose loadings are the completed rows. It can then fill any row by
   itself.

The weights and the schedule are our heuristics.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...numerics.fences import spaced_sample
from ...numerics.linalg import inverses
from .factors import FactorData, FactorFit, FactorModel
from .gaussian import Gaussian, IncompleteDesign

# Heuristics.
_PENALTIES = 10.0 ** np.arange(0, -4.1, -0.5)  # on the diagonal of K, which is about 1
_LEAST_GAIN = 0.002  # the share of the risk that a lower penalty must remove
_WEIGHT_OFFSET = 0.2  # a weight is 1 / (offset + the feature's relative error variance)
_FINAL_STEPS = 2

# Guards, not tuned.
_LEVEL_VARIANCE = 10.0  # of mu_j, which is as good as flat
_MAX_LEVERAGE = 0.95
_TINY = 1e-12

# These bound the work.
_FEATURES_PER_ROW = 10  # in the sample on which the penalty is chosen
_MIN_SAMPLED_FEATURES = 1500
_MOST_FACTORS = 256


@dataclass
class _State:
    """The EM after an E-step."""

    transposed: IncompleteDesign  # features x rows, with its holes filled
    gaussian: Gaussian  # of the E-step
    penalty: float
    weights: np.ndarray  # w, which sums to 1
    hole_covariance: np.ndarray  # rows x rows: the mean conditional covariance of the holes

    @property
    def centred(self) -> np.ndarray:
        return self.transposed.design - self.transposed.design.mean(axis=1, keepdims=True)


def fit_by_rows(data: FactorData) -> FactorFit:
    """Follow the three steps above."""
    n_rows = len(data.design)
    informative = np.flatnonzero(data.is_informative)
    sampled = informative[spaced_sample(len(informative), max(_FEATURES_PER_ROW * n_rows, _MIN_SAMPLED_FEATURES))]
    sample = FactorData(
        data.design[:, sampled], data.observed[:, sampled], data.row_weights, np.ones(len(sampled), bool), sampled
    )

    state, least_risk = _start(sample), np.inf
    best = state
    for penalty in _PENALTIES.tolist():
        state = _step(state, sample, penalty)
        risk = float(data.row_weights @ (_left_out_residuals(state, sample) ** 2).sum(axis=1))
        if not risk < (1 - _LEAST_GAIN) * least_risk:
            break
        best, least_risk = state, risk

    state = _e_step(_start(data), data, _m_step(best, data, best.penalty), best.penalty)
    for _ in range(_FINAL_STEPS):
        state = _step(state, data, best.penalty)
    residuals = _left_out_residuals(state, data)
    model = _as_factor_model(state, data, residuals)

    # A row's factors are about as well known as its share of the observed features allows.
    information = (model.loadings**2).T @ model.precisions
    observed_shares = data.observed @ model.precisions / model.precisions.sum()
    return FactorFit(model, data.design - residuals, model.sds(1 / (1 + observed_shares[:, None] * information)))


def _start(data: FactorData) -> _State:
    """Return the state in which each hole has its feature's mean."""
    n_rows = len(data.design)
    transposed = IncompleteDesign.of(np.array(data.design.T, order="F"), ~data.observed.T)
    weights = data.is_informative / data.is_informative.sum()
    return _State(transposed, Gaussian(np.zeros(n_rows), np.eye(n_rows)), np.inf, weights, np.zeros((n_rows, n_rows)))


def _step(state: _State, data: FactorData, penalty: float) -> _State:
    return _e_step(state, data, _m_step(state, data, penalty), penalty)


def _m_step(state: _State, data: FactorData, penalty: float) -> Gaussian:
    """Return the Gaussian with K = sum(w_j E[x_j x_j']), plus the penalty. A row of more weight gets less of that."""
    scaled = state.centred * np.sqrt(state.weights)[:, None]
    covariance = scaled.T @ scaled + state.hole_covariance + np.diag(penalty / data.row_weights) + _LEVEL_VARIANCE
    return Gaussian(np.zeros(len(covariance)), inverses(covariance))


def _e_step(state: _State, data: FactorData, gaussian: Gaussian, penalty: float) -> _State:
    """Fill the holes, and weight each feature by its Mahalanobis distance for each observed cell."""
    transposed = state.transposed.copy()
    shares = data.is_informative / data.is_informative.sum()
    hole_covariance = np.zeros_like(state.hole_covariance)
    with_holes = transposed.incomplete_features
    hole_covariance[np.ix_(with_holes, with_holes)] = gaussian.complete_with_covariances(transposed, shares[None])[0]

    distances = np.einsum("jr,jr->j", transposed.design @ gaussian.precision, transposed.design)
    variances = distances / np.maximum(data.observed.sum(axis=0), 1)
    weights = shares / (_WEIGHT_OFFSET + variances / (shares @ variances + _TINY))
    return replace(
        state,
        transposed=transposed,
        gaussian=gaussian,
        penalty=penalty,
        weights=weights / weights.sum(),
        hole_covariance=hole_covariance,
    )


def _left_out_residuals(state: _State, data: FactorData) -> np.ndarray:
    """Return rows x features: each observed cell less its prediction from the rest of its feature, or 0 in a hole.

    K must not have seen that feature x. With P = inv(K), g = P x and the leverage h = w x'g, the formula of Sherman and
    Morrison takes it out. A cell whose conditional precision is p then has the residual g / ((1 - h) p + w g^2).
    """
    design, weights = state.transposed.design, state.weights[:, None]
    gradients = design @ state.gaussian.precision
    leverages = np.minimum(weights * np.einsum("jr,jr->j", gradients, design)[:, None], _MAX_LEVERAGE)
    precisions = state.gaussian.conditional_precisions(state.transposed, np.arange(design.shape[1]))
    residuals = gradients / np.maximum((1 - leverages) * precisions + weights * gradients**2, _TINY)
    return np.where(data.observed, residuals.T, 0)


def _as_factor_model(state: _State, data: FactorData, residuals: np.ndarray) -> FactorModel:
    """Return the model that predicts a new row by the same ridge regression on the completed rows X.

    With R the diagonal that K has besides X W X', that has L = X' inv(sqrt(R)) and D = W. Both are rescaled, which
    changes no prediction, so that L L' is about the features' covariance.
    """
    completed, row_weights = state.transposed.design, data.row_weights
    mean = completed @ row_weights / len(row_weights)
    ridge = state.penalty / row_weights + state.hole_covariance.diagonal()
    scale = (1 / ridge).sum()
    loadings = (completed - mean[:, None]) / np.sqrt(ridge * scale)
    precisions = scale * state.weights
    _, axes = np.linalg.eigh(loadings.T @ (loadings * precisions[:, None]))
    loadings = loadings @ axes[:, ::-1][:, :_MOST_FACTORS]

    observed_weights = np.maximum(row_weights @ data.observed, _TINY)
    variances = row_weights @ np.where(data.observed, data.design - mean, 0) ** 2 / observed_weights
    least_variances = np.minimum(row_weights @ residuals**2 / observed_weights, variances)
    return FactorModel(mean, loadings, precisions, np.zeros(loadings.shape[1]), variances, least_variances)
