"""Weighted, ridge-penalised logistic regression with warm starts.

Both solvers minimise `sum(w * log loss) + penalty / 2 * |coef|^2`. The design's last column is the ones of an
unpenalised intercept. scikit-learn's solvers give the same optimum, but their input checks cost more than the
two or three steps that a warm start needs.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import expit

from .subsampling import slices

_RIDGE_ON_INTERCEPT = 1e-6  # keeps the optimum finite when a class has no rows
_MOST_STEPS = 100
_SHARPENING = 0.5  # a fitted model is surer than the first guess, and so has less curvature


def with_ones(design: np.ndarray, dtype: type = float) -> np.ndarray:
    """The design with the intercept's column, row by row in memory."""
    out = np.ones((len(design), design.shape[1] + 1), dtype=dtype)
    out[:, :-1] = design
    return out


def _penalties(size: int, penalty: float) -> np.ndarray:
    return np.append(np.full(size - 1, penalty), _RIDGE_ON_INTERCEPT)


def _curvature(design: np.ndarray, weights: np.ndarray, ridge: np.ndarray) -> tuple[np.ndarray, bool]:
    """The factored Hessian, roughly: it sets the direction of a step, and has no say in where the optimum is."""
    hessian = np.zeros((len(ridge), len(ridge)))
    root = np.sqrt(weights).astype(np.float32)
    used = np.flatnonzero(weights >= 1e-4 * weights.mean())
    for piece in slices(len(used), max(1024, (1 << 17) // design.shape[1])):
        rows = piece if len(used) == len(design) else used[piece]
        scaled = np.multiply(design[rows], root[rows, None], dtype=np.float32)
        hessian += scaled.T @ scaled
    hessian.flat[:: len(ridge) + 1] += ridge + 2e-5 * hessian.diagonal()  # outweighs single precision's rounding
    return cho_factor(hessian, overwrite_a=True, check_finite=False)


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
    current, factor, promised = loss(logit, coef), None, 0.0
    for _ in range(50):
        chance = expit(logit)
        gradient = (weights * (chance - target)) @ design + ridge * coef
        # The last Hessian serves for as long as each step leaves a tenth of what there was to gain.
        left = np.inf if factor is None else gradient @ cho_solve(factor, gradient, check_finite=False) / 2
        if left < tol:
            break
        if factor is None or left > promised / 10:
            factor = _curvature(design, weights * chance * (1 - chance), ridge)
        step = cho_solve(factor, gradient, check_finite=False)
        move, promised = design @ step, gradient @ step / 2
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


@dataclass
class Multinomial:
    """Preconditioned L-BFGS in single precision, for a run of problems that are each much like the last."""

    n_classes: int
    penalty: float
    coef: np.ndarray | None = None  # classes x features
    _inverse: np.ndarray | None = None

    def fit(self, design: np.ndarray, codes: np.ndarray, weights: np.ndarray, tol: float) -> np.ndarray:
        """Step until one gains less than `tol` in log likelihood. Returns features x classes."""
        design, shares = design.astype(np.float32, copy=False), weights.astype(np.float32)
        ridge = _penalties(design.shape[1], self.penalty).astype(np.float32)
        rows = np.arange(len(codes))
        if self.coef is None:
            self.coef = np.zeros((self.n_classes, design.shape[1]), dtype=np.float32)
            self.coef[:, -1] = np.log(np.bincount(codes, weights, self.n_classes) / weights.sum() + 1e-6)

        def evaluate(logits: np.ndarray, at: np.ndarray) -> tuple[float, np.ndarray]:
            chances = logits - logits.max(axis=0)
            hit = chances[codes, rows]
            np.exp(np.maximum(chances, -40, out=chances), out=chances)  # subnormal numbers are slow to multiply
            total = chances.sum(axis=0)
            chances /= total
            return (at**2).sum(axis=0, dtype=float) @ ridge / 2 + weights @ (np.log(total) - hit), chances

        def slope(chances: np.ndarray, at: np.ndarray) -> np.ndarray:
            chances[codes, rows] -= 1
            chances *= shares
            return chances @ design + ridge * at

        coef, logits = self.coef, self.coef @ design.T
        current, chances = evaluate(logits, coef)
        if self._inverse is None:
            # One Hessian, averaged over the classes, stands in for all: it undoes the correlation between predictors.
            spread = weights * ((chances * (1 - chances)).mean(axis=0) + 1e-4) * _SHARPENING
            factor = _curvature(design, spread, ridge.astype(float))
            self._inverse = cho_solve(factor, np.eye(len(ridge)), check_finite=False).astype(np.float32)
        gradient = slope(chances, coef)
        history: list[tuple[np.ndarray, np.ndarray]] = []
        for _ in range(_MOST_STEPS):
            step = _lbfgs_step(gradient, history, self._inverse)
            move, promised = step @ design.T, float(np.vdot(gradient, step))
            for size in (0.5**halvings for halvings in range(20)):
                moved = logits - size * move
                tried, chances = evaluate(moved, coef - size * step)
                if tried <= current - 1e-4 * size * promised:
                    break
            else:
                break
            coef, logits, gain, current = coef - size * step, moved, current - tried, tried
            if gain < tol:
                break
            previous, gradient = gradient, slope(chances, coef)
            if np.vdot(step, previous - gradient) > 0:
                history = [*history[-4:], (-size * step, gradient - previous)]
        self.coef = coef
        return coef.T


def _lbfgs_step(gradient: np.ndarray, history: list[tuple[np.ndarray, np.ndarray]], inverse: np.ndarray) -> np.ndarray:
    step, shares = gradient, []
    for moved, changed in reversed(history):
        shares.append(np.vdot(moved, step) / np.vdot(moved, changed))
        step = step - shares[-1] * changed
    step = step @ inverse
    if history:
        moved, changed = history[-1]
        step *= np.vdot(moved, changed) / np.vdot(changed, changed @ inverse)
    for (moved, changed), share in zip(history, reversed(shares), strict=True):
        step = step + (share - np.vdot(changed, step) / np.vdot(moved, changed)) * moved
    return step
