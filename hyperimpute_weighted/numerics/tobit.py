"""The normal regression of a response that is known only to lie in an interval (Tobin, 1958).

    t ~ N(x'beta, (sigma s)^2),    low <= t <= high

An observed value has low = high, and s is a row's known multiple of sigma. The coefficients are those of Olsen (1978),
delta = beta / sigma and then h = 1 / sigma, in which the log likelihood is concave. With a = (h low - x'delta) / s and
b likewise, a row adds log(phi(a) h / s) if it is observed, and log(Phi(b) - Phi(a)) if it is censored.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from . import truncated_normal
from .linalg import penalised_cholesky
from .newton import Likelihood, NewtonSettings, maximise
from .truncated_normal import finite_part

# Precisions of the normal prior on delta, for a design and a response that are standardised. A heuristic grid.
PENALTIES = (1000.0, 100.0, 10.0, 1.0, 0.1, 0.003)

# Guards, not tuned.
_FREE_PENALTY = 1e-6  # of the intercept and of h
_POINT_WIDTH = 1e-3  # a narrower interval counts as a value at its middle, since its derivatives would lose digits
_CONVERGED = NewtonSettings(max_halvings=30, stop_after_gain=1e-4)


class StandardisedEnds(NamedTuple):
    """Each row's a and b under some coefficients, and their h."""

    a: np.ndarray
    b: np.ndarray
    h: float


class TobitLikelihood(Likelihood[StandardisedEnds]):
    """The weighted log likelihood. The design's first term is the ones, and `intervals` is 2 x rows."""

    def __init__(
        self, design: np.ndarray, intervals: np.ndarray, weights: np.ndarray, multiples: np.ndarray | float = 1.0
    ) -> None:
        low, high = intervals
        widths = high - low
        self._is_point = widths < _POINT_WIDTH
        middles = (finite_part(low) + finite_part(high)) / 2
        self._low, self._high = (np.where(self._is_point, middles, end) / multiples for end in intervals)
        self._design = design / np.reshape(multiples, (-1, 1))
        self._weights = weights
        self._point_weight = float(weights @ self._is_point)
        log_widths = np.log(np.where(self._is_point & (widths > 0), widths, 1.0))
        self._constant = float(weights @ (log_widths - self._is_point * np.log(multiples)))

    @property
    def n_coefficients(self) -> int:
        return self._design.shape[1] + 1

    def fitted(self, coef: np.ndarray) -> StandardisedEnds:
        linear = self._design @ coef[:-1]
        h = float(coef[-1])
        return StandardisedEnds(h * self._low - linear, h * self._high - linear, h)

    def log_likelihood(self, fitted: StandardisedEnds) -> float:
        a, b, h = fitted
        if h <= 0:
            return -np.inf
        is_censored = ~self._is_point
        by_row = truncated_normal.log_density(a)
        by_row[is_censored] = truncated_normal.log_mass(a[is_censored], b[is_censored])
        return float(self._weights @ by_row + self._point_weight * np.log(h) + self._constant)

    def gradient(self, fitted: StandardisedEnds) -> np.ndarray:
        """A row's derivatives in a and b are -phi(a) / P and phi(b) / P. An observed row's is -a."""
        at_a, at_b = self._end_densities(fitted)
        in_a = self._weights * np.where(self._is_point, -fitted.a, -at_a)
        in_b = self._weights * at_b
        in_h = in_a @ finite_part(self._low) + in_b @ finite_part(self._high) + self._point_weight / fitted.h
        return np.append(-(in_a + in_b) @ self._design, in_h)

    def information(self, fitted: StandardisedEnds) -> np.ndarray:
        """Carry each row's second derivatives in a and b over to the coefficients, in which both are linear."""
        at_a, at_b = self._end_densities(fitted)
        aa = self._weights * np.where(self._is_point, 1.0, at_a * (at_a - finite_part(fitted.a)))
        bb = self._weights * at_b * (at_b + finite_part(fitted.b))
        ab = -self._weights * at_a * at_b
        low, high = finite_part(self._low), finite_part(self._high)

        information = np.empty((self.n_coefficients, self.n_coefficients))
        information[:-1, :-1] = self._design.T @ ((aa + 2 * ab + bb)[:, None] * self._design)
        information[-1, :-1] = information[:-1, -1] = -((aa + ab) * low + (bb + ab) * high) @ self._design
        information[-1, -1] = aa @ low**2 + 2 * ab @ (low * high) + bb @ high**2 + self._point_weight / fitted.h**2
        return information

    def _end_densities(self, fitted: StandardisedEnds) -> np.ndarray:
        """Return phi(a) / P and phi(b) / P as 2 x rows, with 0 in the observed rows."""
        is_censored = ~self._is_point
        densities = np.zeros((2, len(is_censored)))
        densities[:, is_censored] = truncated_normal.end_densities(fitted.a[is_censored], fitted.b[is_censored])
        return densities


@dataclass
class TobitFit:
    """The coefficients that maximise a penalised likelihood."""

    coef: np.ndarray  # delta, and then h
    penalty: float  # on each slope

    @property
    def beta(self) -> np.ndarray:
        return self.coef[:-1] / self.coef[-1]

    @property
    def sigma(self) -> float:
        return float(1 / self.coef[-1])

    def evidence(self, likelihood: TobitLikelihood) -> float:
        """Return the log marginal likelihood, by Laplace's approximation (MacKay, 1992).

        With the information I and the penalties P, that is l(coef) - coef'P coef / 2 + (log|P| - log|I + P|) / 2.
        """
        fitted = likelihood.fitted(self.coef)
        factor = penalised_cholesky(likelihood.information(fitted), self.penalties)
        log_prior = (np.log(self.penalties).sum() - self.penalties @ self.coef**2) / 2
        return float(likelihood.log_likelihood(fitted) + log_prior - np.log(factor.diagonal()).sum())

    def beta_covariance(self, likelihood: TobitLikelihood) -> np.ndarray:
        """Return the covariance of beta = delta / h, from the inverse information by the delta method."""
        solve = likelihood.information_solver(likelihood.fitted(self.coef), self.penalties)
        jacobian = np.column_stack([np.eye(len(self.beta)), -self.beta]) * self.sigma
        return jacobian @ solve(jacobian.T)

    def refitted(self, likelihood: TobitLikelihood) -> "TobitFit":
        """Return the fit to other data under the same penalty, starting from this one."""
        return TobitFit(maximise(likelihood, self.coef, self.penalties, _CONVERGED), self.penalty)

    @property
    def penalties(self) -> np.ndarray:
        """The penalty of each coefficient."""
        return np.array([_FREE_PENALTY, *[self.penalty] * (len(self.coef) - 2), _FREE_PENALTY])


def fit_tobit(likelihood: TobitLikelihood, max_penalty: float = np.inf) -> TobitFit:
    """Return the fit under the penalty with the greatest evidence."""
    coef = np.append(np.zeros(likelihood.n_coefficients - 1), 1.0)
    fits = []
    penalties = [penalty for penalty in PENALTIES if penalty <= max_penalty]
    has_slopes = likelihood.n_coefficients > 2
    for penalty in penalties if has_slopes else penalties[:1]:
        fits.append(TobitFit(coef, penalty).refitted(likelihood))
        coef = fits[-1].coef
    return max(fits, key=lambda fit: fit.evidence(likelihood))
