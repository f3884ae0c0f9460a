"""Weighted, ridge-penalised logistic regression with warm starts: binary by Newton's method, multinomial by L-BFGS.

Both solvers minimise `sum(w * log loss) + penalty / 2 * |coef|^2`. The design's last column is the ones of an
unpenalised intercept. scikit-learn's solvers give the same optimum, but their input checks cost more than the
two or three steps that a warm start needs.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .likelihoods import LogisticFitted, LogisticLikelihood
from .linalg import SINGLE_PRECISION_JITTER, Solver, penalised_solver
from .newton import NewtonSettings, maximise
from .subsampling import slices

# Guards, not tuned.
_INTERCEPT_PENALTY = 1e-6  # keeps the optimum finite when a class has no rows
_MIN_CLASS_SHARE = 1e-6  # keeps the first intercept of such a class finite
_MIN_CLASS_VARIANCE = 1e-4  # added to p (1 - p) in the preconditioner
_MIN_LOGIT = -40  # below a row's highest; subnormal probabilities are slow to multiply

# The solvers' settings. They decide the path to the optimum, and not where it is. Heuristics, unless a source is given.
_NEWTON_HALVINGS = 40
_HESSIAN_REUSE_SHARE = 0.1  # a Hessian serves for as long as each step leaves a tenth of what there was to gain
_NEGLIGIBLE_WEIGHT = 1e-4  # as a share of the mean weight; lighter rows are left out of a Hessian
_LBFGS_STEPS = 100
_LBFGS_HALVINGS = 20
_LBFGS_MEMORY = 5
_SUFFICIENT_DECREASE = 1e-4  # of the Armijo condition (Nocedal and Wright, 2006, section 3.1)
_PRECONDITIONER_SCALE = 0.5  # a fitted model is surer than its start, and so has a smaller Hessian

# The size of the batches in which a Hessian is summed.
_BATCH_CELLS = 1 << 17
_MIN_BATCH_ROWS = 1024


def with_ones(design: np.ndarray, dtype: type = float) -> np.ndarray:
    """Return the design with the intercept's column last, row by row in memory."""
    out = np.ones((len(design), design.shape[1] + 1), dtype=dtype)
    out[:, :-1] = design
    return out


def softmax(logits: np.ndarray) -> np.ndarray:
    """Return the class probabilities exp(logits) / sum(exp(logits)), along the last axis."""
    scaled = np.exp(logits - logits.max(axis=-1, keepdims=True))
    return scaled / scaled.sum(axis=-1, keepdims=True)


def _penalties(n_terms: int, penalty: float) -> np.ndarray:
    penalties = np.full(n_terms, penalty, dtype=float)
    penalties[-1] = _INTERCEPT_PENALTY
    return penalties


def _rough_hessian_solver(design: np.ndarray, weights: np.ndarray, penalties: np.ndarray) -> Solver:
    """Return the solver of X' diag(weights) X + diag(penalties), with the products in single precision.

    A rough Hessian will do: it sets the direction of a step, and has no say in where the optimum is.
    """
    hessian = np.zeros((len(penalties), len(penalties)))
    root_weights = np.sqrt(weights).astype(np.float32)
    used = np.flatnonzero(weights >= _NEGLIGIBLE_WEIGHT * weights.mean())
    for batch in slices(len(used), max(_MIN_BATCH_ROWS, _BATCH_CELLS // design.shape[1])):
        rows = batch if len(used) == len(design) else used[batch]  # a slice spares a copy
        scaled = np.multiply(design[rows], root_weights[rows, None], dtype=np.float32)
        hessian += scaled.T @ scaled
    return penalised_solver(hessian, penalties, SINGLE_PRECISION_JITTER)


class _RoughHessianLogistic(LogisticLikelihood):
    """The logistic likelihood, with an exact value and gradient but a faster, rough Hessian."""

    def information_solver(self, fitted: LogisticFitted, penalties: np.ndarray) -> Solver:
        return _rough_hessian_solver(self.design, self.working_weights(fitted), penalties)

    def along(self, coef: np.ndarray, fitted: LogisticFitted, step: np.ndarray) -> Callable[[float], LogisticFitted]:
        """One product with the design serves every length of the step."""
        linear_step = self.design @ step

        def fitted_at(length: float) -> LogisticFitted:
            linear = fitted.linear + length * linear_step
            return LogisticFitted(linear, expit(linear))

        return fitted_at


def fit_binary(
    design: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    penalty: float,
    start: np.ndarray | None = None,
    tol: float = 1e-4,
) -> np.ndarray:
    """Return the coefficients for a target of 0 and 1, once a step would gain less than `tol` in log likelihood."""
    n_terms = design.shape[1]
    if start is None:
        start = np.zeros(n_terms)
    settings = NewtonSettings(max_halvings=_NEWTON_HALVINGS, stop_before_gain=tol, reuse_share=_HESSIAN_REUSE_SHARE)
    return maximise(_RoughHessianLogistic(design, target, weights), start, _penalties(n_terms, penalty), settings)


class _MultinomialIterate(NamedTuple):
    """The coefficients of a multinomial regression, with what follows from them."""

    coef: np.ndarray  # classes x features
    logits: np.ndarray  # classes x rows
    probabilities: np.ndarray  # classes x rows
    loss: float


class _MultinomialLoss:
    """The penalised log loss of a multinomial regression, and its gradient. Large arrays are in single precision."""

    def __init__(self, design: np.ndarray, codes: np.ndarray, weights: np.ndarray, penalty: float) -> None:
        self.design = design.astype(np.float32, copy=False)
        self.weights = weights
        self.single_weights = weights.astype(np.float32)
        self.penalties = _penalties(design.shape[1], penalty).astype(np.float32)
        self.observed_cells = (codes, np.arange(len(codes)))  # each row's class, in an array of classes x rows

    def evaluate(self, coef: np.ndarray, logits: np.ndarray) -> _MultinomialIterate:
        """Compute the loss sum(w (log(sum(exp(logits))) - logit of y)) + sum(penalties * coef^2) / 2."""
        shifted = logits - logits.max(axis=0)
        observed_logits = shifted[self.observed_cells]
        np.maximum(shifted, _MIN_LOGIT, out=shifted)
        probabilities = np.exp(shifted, out=shifted)
        totals = probabilities.sum(axis=0)
        probabilities /= totals
        log_loss = self.weights @ (np.log(totals) - observed_logits)
        penalty = (coef**2).sum(axis=0, dtype=float) @ self.penalties / 2
        return _MultinomialIterate(coef, logits, probabilities, penalty + log_loss)

    def gradient(self, iterate: _MultinomialIterate) -> np.ndarray:
        """Return (P - Y) W X + penalties * coef, for one-hot classes Y. It overwrites the iterate's probabilities P."""
        residuals = iterate.probabilities
        residuals[self.observed_cells] -= 1
        residuals *= self.single_weights
        return residuals @ self.design + self.penalties * iterate.coef

    def preconditioner(self, iterate: _MultinomialIterate) -> np.ndarray:
        """Return the inverse of one Hessian, features x features, that is averaged over the classes.

        It stands in for that of every class, and undoes the correlation between predictors.
        """
        variances = (iterate.probabilities * (1 - iterate.probabilities)).mean(axis=0) + _MIN_CLASS_VARIANCE
        working_weights = self.weights * variances * _PRECONDITIONER_SCALE
        solve = _rough_hessian_solver(self.design, working_weights, self.penalties.astype(float))
        return solve(np.eye(len(self.penalties))).astype(np.float32)

    def backtrack(
        self, current: _MultinomialIterate, step: np.ndarray, gradient: np.ndarray
    ) -> tuple[_MultinomialIterate, float] | None:
        """Subtract the longest of step, step / 2, ... that lowers the loss enough, by the Armijo condition.

        Return the new iterate and the share of the step that was taken, or None if no length will do.
        """
        logit_step = step @ self.design.T
        linear_decrease = float(np.vdot(gradient, step))
        for halvings in range(_LBFGS_HALVINGS):
            share = 0.5**halvings
            candidate = self.evaluate(current.coef - share * step, current.logits - share * logit_step)
            if candidate.loss <= current.loss - _SUFFICIENT_DECREASE * share * linear_decrease:
                return candidate, share
        return None


class _SecantPair(NamedTuple):
    """What one step changed. From such pairs L-BFGS learns the Hessian."""

    coef_change: np.ndarray
    gradient_change: np.ndarray


@dataclass
class MultinomialSolver:
    """A solver for a run of multinomial logistic regressions that are each much like the last.

    It is preconditioned L-BFGS (Liu and Nocedal, 1989) in single precision. Each fit starts from the coefficients of
    the one before, and keeps the preconditioner of the first.
    """

    n_classes: int
    penalty: float
    coef: np.ndarray | None = None  # classes x features: where the next fit starts
    _preconditioner: np.ndarray | None = None

    def fit(self, design: np.ndarray, codes: np.ndarray, weights: np.ndarray, tol: float) -> np.ndarray:
        """Return the coefficients as features x classes, once a step has gained less than `tol` in log likelihood."""
        loss = _MultinomialLoss(design, codes, weights, self.penalty)
        start = self._without_predictors(design.shape[1], codes, weights) if self.coef is None else self.coef
        current = loss.evaluate(start, start @ loss.design.T)
        if self._preconditioner is None:
            self._preconditioner = loss.preconditioner(current)

        gradient = loss.gradient(current)
        history: deque[_SecantPair] = deque(maxlen=_LBFGS_MEMORY)
        for _ in range(_LBFGS_STEPS):
            step = _lbfgs_step(gradient, history, self._preconditioner)
            accepted = loss.backtrack(current, step, gradient)
            if accepted is None:
                break
            last_loss = current.loss
            current, share = accepted
            if last_loss - current.loss < tol:
                break
            last_gradient = gradient
            gradient = loss.gradient(current)
            if np.vdot(step, last_gradient - gradient) > 0:  # any other pair would make the Hessian indefinite
                history.append(_SecantPair(-share * step, gradient - last_gradient))
        self.coef = current.coef
        return current.coef.T

    def _without_predictors(self, n_features: int, codes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return slopes of 0, with the intercepts that match the classes' shares."""
        coef = np.zeros((self.n_classes, n_features), dtype=np.float32)
        coef[:, -1] = np.log(np.bincount(codes, weights, self.n_classes) / weights.sum() + _MIN_CLASS_SHARE)
        return coef


def _lbfgs_step(gradient: np.ndarray, history: deque[_SecantPair], preconditioner: np.ndarray) -> np.ndarray:
    """Return the approximate inverse Hessian times the gradient, as classes x features.

    This is the two-loop recursion (Nocedal and Wright, 2006, algorithm 7.4) in their notation: s is a change of the
    coefficients, and y that of the gradient. It starts from the preconditioner M times the last pair's s'y / y'My.
    """
    step = gradient
    alphas = []
    for s, y in reversed(history):
        alpha = np.vdot(s, step) / np.vdot(s, y)
        step = step - alpha * y
        alphas.append(alpha)

    step = step @ preconditioner
    if history:
        s, y = history[-1]
        step *= np.vdot(s, y) / np.vdot(y, y @ preconditioner)

    for (s, y), alpha in zip(history, reversed(alphas), strict=True):
        beta = np.vdot(y, step) / np.vdot(s, y)
        step = step + (alpha - beta) * s
    return step
