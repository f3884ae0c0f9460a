"""Newton's method with step halving, for a concave log likelihood under a ridge penalty.

It maximises l(b) - sum(penalties * b^2) / 2. With the gradient g and the information I (minus the Hessian) of that
objective, the Newton step is I^-1 g. Its predicted gain is g' I^-1 g / 2: what the step would add if the objective were
quadratic. That is half the squared Newton decrement (Boyd and Vandenberghe, 2004, section 9.5). Every tolerance here is
such a gain, in units of log likelihood.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from .linalg import Solver, penalised_solver

# Guards, not tuned.
_MAX_STEPS = 50
_EXTRA_PENALTY = 1e-8  # keeps the information invertible where a term has neither information nor a penalty

Fitted = TypeVar("Fitted")


class Likelihood(ABC, Generic[Fitted]):
    """The weighted log likelihood of a regression on given data, with its first two derivatives in the coefficients.

    All three start from the same fitted values, so `fitted` computes those once for each vector of coefficients.
    """

    @abstractmethod
    def fitted(self, coef: np.ndarray) -> Fitted:
        """Return what the other methods need to know of the coefficients, such as each row's mean."""

    @abstractmethod
    def log_likelihood(self, fitted: Fitted) -> float:
        """Return the log likelihood, up to a constant."""

    @abstractmethod
    def gradient(self, fitted: Fitted) -> np.ndarray:
        """Return the gradient of the log likelihood."""

    @abstractmethod
    def information(self, fitted: Fitted) -> np.ndarray:
        """Return minus the Hessian of the log likelihood, or its expectation."""

    def information_solver(self, fitted: Fitted, penalties: np.ndarray) -> Solver:
        """Return the function that multiplies a gradient by the inverse of the penalised information."""
        return penalised_solver(self.information(fitted), penalties + _EXTRA_PENALTY)

    def along(self, coef: np.ndarray, fitted: Fitted, step: np.ndarray) -> Callable[[float], Fitted]:
        """Return the function from a length t to the fitted values at coef + t step, given those at `coef`."""
        return lambda length: self.fitted(coef + length * step)


@dataclass(frozen=True)
class NewtonSettings:
    """When Newton's method stops, and when it keeps the information of its last step. A 0 turns a rule off."""

    max_halvings: int  # stop if the objective falls at each of this many lengths of a step: 1, 1/2, 1/4, ...
    stop_after_gain: float = 0.0  # stop after a step whose predicted gain was less
    stop_before_gain: float = 0.0  # stop before a step, except the first, whose gain by the last information is less
    reuse_share: float = 0.0  # keep the last information if that gain is at most this share of the last step's


# A step with a gain of 0.05 is a third of a standard error long, and what it leaves is far less. A heuristic.
WITHIN_STANDARD_ERROR = NewtonSettings(max_halvings=20, stop_after_gain=0.05)


@dataclass
class _Iterate(Generic[Fitted]):
    """A vector of coefficients, with its fitted values and its penalised log likelihood."""

    coef: np.ndarray
    fitted: Fitted
    objective: float


def maximise(
    likelihood: Likelihood[Fitted],
    start: np.ndarray,
    penalties: np.ndarray,
    settings: NewtonSettings = WITHIN_STANDARD_ERROR,
) -> np.ndarray:
    """Return the coefficients that maximise the penalised log likelihood. `penalties` has one for each of them."""
    current = _evaluate(likelihood, start, likelihood.fitted(start), penalties)
    solve: Solver | None = None
    last_gain = 0.0
    for _ in range(_MAX_STEPS):
        gradient = likelihood.gradient(current.fitted) - penalties * current.coef

        # The last information is at hand, and tells cheaply whether another step or a new information is worth having.
        gain = np.inf
        if solve is not None:
            step, gain = _newton_step(solve, gradient)
            if gain < settings.stop_before_gain:
                break
        if gain > settings.reuse_share * last_gain:
            solve = likelihood.information_solver(current.fitted, penalties)
            step, gain = _newton_step(solve, gradient)

        improved = _halve_step(likelihood, current, step, penalties, settings.max_halvings)
        if improved is None:
            break
        current = improved
        if gain < settings.stop_after_gain:
            break
        last_gain = gain
    return current.coef


def _evaluate(
    likelihood: Likelihood[Fitted], coef: np.ndarray, fitted: Fitted, penalties: np.ndarray
) -> _Iterate[Fitted]:
    return _Iterate(coef, fitted, likelihood.log_likelihood(fitted) - penalties @ coef**2 / 2)


def _newton_step(solve: Solver, gradient: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the step I^-1 g and its predicted gain."""
    step = solve(gradient)
    return step, gradient @ step / 2


def _halve_step(
    likelihood: Likelihood[Fitted],
    current: _Iterate[Fitted],
    step: np.ndarray,
    penalties: np.ndarray,
    max_halvings: int,
) -> _Iterate[Fitted] | None:
    """Take the longest of step, step / 2, step / 4, ... that does not lower the objective. Return None if all do."""
    fitted_at = likelihood.along(current.coef, current.fitted, step)
    for halvings in range(max_halvings):
        length = 0.5**halvings
        candidate = _evaluate(likelihood, current.coef + length * step, fitted_at(length), penalties)
        if candidate.objective >= current.objective:
            return candidate
    return None
