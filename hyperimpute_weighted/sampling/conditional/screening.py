"""Statistics by which predictors are screened or summarised before any model is fitted."""

import numpy as np
from scipy.linalg import eigh

# Guards, not tuned.
_MIN_SD = 1e-12
_MIN_FEATURE_SD = 1e-9
_CORRELATION_JITTER = 1e-12
_MIN_UNEXPLAINED_SD = 1e-4  # of a standardised predictor, given those before it. With less it is collinear
_DECIMALS = 8  # features that are equally correlated then keep their order, whatever the rounding errors


def skewness(values: np.ndarray) -> float:
    """Return the third standardised moment."""
    standardised = (values - values.mean()) / max(values.std(), _MIN_SD)
    return float(np.mean(standardised * standardised**2))


def scaled_correlations(features: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return each feature's absolute correlation with the target, times n SD(target). `features` is rows x features."""
    products = (target - target.mean()) @ features
    return (np.abs(products) / np.maximum(features.std(axis=0), _MIN_FEATURE_SD)).round(_DECIMALS)


def rank_by_correlation(features: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return the indices of the features, from the greatest absolute correlation with the target to the least."""
    return np.argsort(-scaled_correlations(features, target), kind="stable")


def leading_axes(features: np.ndarray, count: int) -> np.ndarray:
    """Return at most so many principal axes of rows x features, as features x axes, the first first."""
    centred = features - features.mean(axis=0)
    n_features = features.shape[1]
    _, axes = eigh(centred.T @ centred, subset_by_index=(max(n_features - count, 0), n_features - 1))
    return axes[:, ::-1]


def linearly_independent(features: np.ndarray) -> np.ndarray:
    """Return whether each feature adds anything to the intercept and the features before it."""
    normalised = features - features.mean(axis=0)
    normalised /= np.linalg.norm(normalised, axis=0)
    correlations = normalised.T @ normalised + _CORRELATION_JITTER * np.eye(features.shape[1])
    return np.diag(np.linalg.cholesky(correlations)) > _MIN_UNEXPLAINED_SD


def informative(features: np.ndarray) -> np.ndarray:
    """Return whether each of some rows x features varies, and adds anything to those before it."""
    is_kept = np.ptp(features, axis=0) > _MIN_UNEXPLAINED_SD
    is_kept[is_kept] = linearly_independent(features[:, is_kept])
    return is_kept
