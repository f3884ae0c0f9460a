"""The linear index of tree donors: a weighted ridge regression whose prediction the trees may split on.

Trees follow a slanted line only in coarse steps, and the index spares them that. A donor's own index comes from a fit
without its fold, so that it is no nearer its value than a new row's is. Leaving out only the donor would not do: among
rows with equal predictors that prediction falls as the value rises, and so gives the value away to a tree.
"""

from typing import NamedTuple

import numpy as np

from ...numerics.subsampling import draw_folds

# Ridge penalties, as shares of the total weight. The first keeps an exact relation, and the last leaves only the mean.
_PENALTIES = np.array([1e-10, 1e-6, 1e-4, 1e-3, 1e-2, 1e-1, 1.0, 1e12])

# Heuristics.
_LEAST_GAIN = 0.05  # in squared error, for any slopes to be preferred to the mean
_INDEX_FOLDS = 10
_DECISIVE_SDS = 5.0
_FEWEST_EXACT_ROWS = 20
_BLUR_RATIO = 1.5  # of the mean squared residuals
_MAX_LEVERAGE = 1 - 1e-9  # a guard, not tuned


class LinearIndex(NamedTuple):
    """A fitted index. It has one output for a number, and one for each common level of a category."""

    coef: np.ndarray  # features x outputs
    intercept: np.ndarray  # by output
    held_out: np.ndarray  # training rows x outputs


def fit_index(design: np.ndarray, targets: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> LinearIndex:
    """Regress the targets, of rows x outputs, on the design with the penalty of least leave-one-out error."""
    shares = weights / weights.sum()
    design_means = shares @ design
    target_means = shares @ targets
    centred = design - design_means
    eigenvalues, eigenvectors = np.linalg.eigh(centred.T @ (centred * shares[:, None]))
    rotated = centred @ eigenvectors
    moments = rotated.T @ ((targets - target_means) * shares[:, None])
    shrinkages = 1 / (np.maximum(eigenvalues, 0)[:, None] + _PENALTIES)  # features x penalties
    leverages = np.minimum(shares[:, None] * (1 + rotated**2 @ shrinkages), _MAX_LEVERAGE)

    def residuals(penalty: int) -> np.ndarray:
        fitted = target_means + rotated @ (moments * shrinkages[:, [penalty]])
        return (targets - fitted) / (1 - leverages[:, [penalty]])

    errors = np.array([shares @ (residuals(penalty) ** 2).sum(axis=1) for penalty in range(len(_PENALTIES))])
    errors[-1] *= 1 - _LEAST_GAIN
    best = int(errors.argmin())
    coef = eigenvectors @ (moments * shrinkages[:, [best]])

    # The means stay those of all rows, so that an index without slopes is a constant.
    held_out = np.empty_like(targets)
    folds = draw_folds(len(targets), _INDEX_FOLDS, rng)
    for fold in np.unique(folds):
        rows = folds == fold
        weighted = rotated[rows].T * shares[rows]
        gram = np.diag(1 / shrinkages[:, best]) - weighted @ rotated[rows]
        slopes = np.linalg.solve(gram, moments - weighted @ (targets[rows] - target_means))
        held_out[rows] = target_means + rotated[rows] @ slopes
    if best == len(_PENALTIES) - 1:
        coef[:] = 0
        held_out[:] = target_means
    return LinearIndex(coef, target_means - design_means @ coef, held_out)


def rows_with_exact_inputs(
    design: np.ndarray, is_drawn: np.ndarray, values: np.ndarray, index: LinearIndex
) -> np.ndarray:
    """Return a mask of the rows that may be donors: all, unless drawn predictors blur a tight relation.

    Where a total's part is a draw, its error passes for the total's residual, and the next draws would repeat it. So
    if the rows whose decisive predictors are all observed fit far better than the rest, only they are kept. A predictor
    is decisive if its term's SD is several times the residuals'. This is our own heuristic.
    """
    residuals = values - index.held_out[:, 0]
    is_decisive = np.abs(index.coef[:, 0]) * design.std(axis=0) > _DECISIVE_SDS * residuals.std()
    is_exact = ~is_drawn[:, is_decisive].any(axis=1)
    if is_exact.all() or is_exact.sum() < _FEWEST_EXACT_ROWS + 2 * is_decisive.sum():
        return np.ones(len(values), dtype=bool)
    is_blurred = np.mean(residuals[~is_exact] ** 2) > _BLUR_RATIO * residuals[is_exact].var()
    return is_exact | ~is_blurred


def prediction_share(values: np.ndarray, index: np.ndarray, predictions: np.ndarray, weights: np.ndarray) -> float:
    """Return the a in [0, 1] for which a * predictions + (1 - a) * index has the least squared error.

    It is 1 unless the index helps clearly, since a point model may know what no donor shows, as when a series drifts.
    """
    differences = index - predictions
    errors = values - predictions
    index_share = np.clip(weights @ (differences * errors) / max(weights @ differences**2, 1e-300), 0, 1)
    helps = weights @ (errors - index_share * differences) ** 2 < (1 - _LEAST_GAIN) * (weights @ errors**2)
    return float(1 - index_share) if helps else 1.0


def strongest_features(design: np.ndarray, targets: np.ndarray, limit: int) -> np.ndarray:
    """Return, sorted, at most `limit` features that vary: those with the largest correlations with the targets."""
    varying = np.flatnonzero(np.ptp(design, axis=0) > 0)
    if len(varying) <= limit:
        return varying
    covariances = design.T @ (targets - targets.mean(axis=0))
    strengths = (covariances[varying] ** 2).sum(axis=1) / design.var(axis=0)[varying]
    return np.sort(varying[np.argsort(-strengths, kind="stable")[:limit]])
