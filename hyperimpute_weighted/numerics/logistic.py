"""Weighted, ridge-penalised logistic regression with warm starts.

Both solvers minimise `sum(w * log loss) + penalty / 2 * |coef|^2`. The design's last column is the ones of an
unpenalised intercept. scikit-learn's solvers give the same optimum, but their input checks cost more than the
two or three steps that a warm start needs.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import expit

from .sampling import slices

_RIDGE_ON_INTERCEPT = 1e-6  # keeps the optimum finite when a class has no rows


def with_ones(design: np.ndarray) -> np.ndarray:
    """The design with the intercept's column, row by row in memory."""
    out = np.ones((len(design), design.shape[1] + 1))
    out[:, :-1] = design
    return out


def _penalties(size: int, penalty: float) -> np.ndarray:
    return np.append(np.full(size - 1, penalty), _RIDGE_ON_INTERCEPT)


def _curvature(design: np.ndarray, weights: np.ndarray, ridge: np.ndarray) -> tuple[np.ndarray, bool]:
    hessian = np.diag(ridge)
    root = np.sqrt(weights)
    for rows in slices(len(design), max(512, (1 << 16) // design.shape[1])):
        scaled = design[rows] * root[rows, None]
        hessian += scaled.T @ scaled
    return cho_factor(hessian, check_finite=False)


def fit_binary(
    design: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    penalty: float,
    start: np.ndarray | None = None,
    tol: float = 1e-4,
) -> np.ndarray:
    """Newton's method with step halving, until a step would gain less than `tol` in log likelihood."""
    ridge = _penalties(design.shape[1], penalty)
    coef = np.zeros(design.shape[1]) if start is None else start

    def loss(logit: np.ndarray, at: np.ndarray) -> float:
        softplus = np.maximum(logit, 0) + np.log1p(np.exp(-np.abs(logit)))
        return weights @ (softplus - target * logit) + ridge @ at**2 / 2

    logit = design @ coef
    current, factor = loss(logit, coef), None
    for _ in range(50):
        chance = expit(logit)
        gradient = (weights * (chance - target)) @ design + ridge * coef
        # The last Hessian is good enough to see that we have arrived, which saves building one more.
        if factor is not None and gradient @ cho_solve(factor, gradient, check_finite=False) / 2 < tol:
            break
        factor = _curvature(design, weights * chance * (1 - chance), ridge)
        step = cho_solve(factor, gradient, check_finite=False)
        move = design @ step
        for size in 0.5 ** np.arange(40):
            if (tried := loss(logit - size * move, coef - size * step)) <= current:
                break
        else:
            break
        coef, logit, current = coef - size * step, logit - size * move, tried
    return coef


def softmax(logits: np.ndarray) -> np.ndarray:
    """Class probabilities along the last axis."""
    scaled = np.exp(logits - logits.max(axis=-1, keepdims=True))
    return scaled / scaled.sum(axis=-1, keepdims=True)


def fit_multinomial(
    design: np.ndarray,
    codes: np.ndarray,
    n_classes: int,
    weights: np.ndarray,
    penalty: float,
    start: np.ndarray | None = None,
    tol: float = 1e-4,
    max_steps: int = 200,
) -> np.ndarray:
    """Preconditioned L-BFGS, until a step gains less than `tol` in log likelihood. Returns features x classes."""
    ridge = _penalties(design.shape[1], penalty)
    rows = np.arange(len(codes))
    if start is None:
        start = np.zeros((design.shape[1], n_classes))
        start[-1] = np.log(np.bincount(codes, weights, n_classes) / weights.sum() + 1e-6)

    def evaluate(logits: np.ndarray, at: np.ndarray) -> tuple[float, np.ndarray]:
        chances = softmax(logits)
        return ridge @ (at**2).sum(axis=1) / 2 - weights @ np.log(chances[rows, codes] + 1e-300), chances

    def slope(chances: np.ndarray, at: np.ndarray) -> np.ndarray:
        chances[rows, codes] -= 1
        return design.T @ (chances * weights[:, None]) + ridge[:, None] * at

    coef, logits = start, design @ start
    current, chances = evaluate(logits, coef)
    # One Hessian, averaged over the classes, stands in for all of them: it undoes the correlation between predictors.
    factor = _curvature(design, weights * ((chances * (1 - chances)).mean(axis=1) + 1e-4), ridge)
    inverse = cho_solve(factor, np.eye(len(ridge)), check_finite=False)
    gradient = slope(chances, coef)
    history: list[tuple[np.ndarray, np.ndarray]] = []
    for _ in range(max_steps):
        step = _lbfgs_step(gradient, history, inverse)
        move, promised = design @ step, np.vdot(gradient, step)
        for size in 0.5 ** np.arange(30):
            tried, chances = evaluate(logits - size * move, coef - size * step)
            if tried <= current - 1e-4 * size * promised:
                break
        else:
            break
        coef, logits, gain, current = coef - size * step, logits - size * move, current - tried, tried
        if gain < tol:
            break
        previous, gradient = gradient, slope(chances, coef)
        if np.vdot(step, previous - gradient) > 0:
            history = [*history[-7:], (-size * step, gradient - previous)]
    return coef


def _lbfgs_step(gradient: np.ndarray, history: list[tuple[np.ndarray, np.ndarray]], inverse: np.ndarray) -> np.ndarray:
    step, shares = gradient, []
    for moved, changed in reversed(history):
        shares.append(np.vdot(moved, step) / np.vdot(moved, changed))
        step = step - shares[-1] * changed
    step = inverse @ step
    if history:
        moved, changed = history[-1]
        step *= np.vdot(moved, changed) / np.vdot(changed, inverse @ changed)
    for (moved, changed), share in zip(history, reversed(shares), strict=True):
        step = step + (share - np.vdot(changed, step) / np.vdot(moved, changed)) * moved
    return step
