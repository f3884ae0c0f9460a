"""The analysis to come, as a likelihood for each row's covariates."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit

from ..numerics.families import GLMProblem, Slopes, log_count_kernel, newton
from ..numerics.linalg import penalised_cholesky


class SubstantiveModel:
    """A draw of the analysis's parameters. The design's first term is the ones, and `offsets` add to its predictor.

    Apart from the Gaussian's exact posterior, they come from the Bayesian bootstrap.
    """

    coef: np.ndarray
    # Of linear predictors for some of the rows: the log likelihood, and then its slope and its curvature.
    log_likelihood: Callable[[np.ndarray, np.ndarray], np.ndarray]
    slopes: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

    def __init__(self, family: str, problem: GLMProblem, offsets: np.ndarray, rng: np.random.Generator) -> None:
        if family != "gaussian":
            problem.weights = problem.weights * rng.exponential(size=len(offsets))
        getattr(self, f"_{family}")(problem, offsets, rng)

    def _gaussian(self, problem: GLMProblem, offsets: np.ndarray, rng: np.random.Generator) -> None:
        y, weights = problem.codes[:, 0], problem.weights
        both = np.column_stack([problem.design, y - offsets])
        factor = penalised_cholesky(both.T @ (weights[:, None] * both), np.append(problem.penalties, 1e-12))
        sigma = factor[-1, -1] / np.sqrt(rng.chisquare(max(weights.sum() - problem.design.shape[1], 3)))
        pull = factor[-1, :-1] + sigma * rng.normal(size=len(factor) - 1)
        self.coef = solve_triangular(factor[:-1, :-1], pull, lower=True, trans="T")
        self.log_likelihood = lambda linear, rows: -(((y[rows] - linear) / sigma) ** 2) / 2
        self.slopes = lambda linear: ((y - linear) / sigma**2, np.full(len(y), sigma**-2))

    def _binomial(self, problem: GLMProblem, offsets: np.ndarray, rng: np.random.Generator) -> None:
        y = problem.codes[:, 0]
        self.log_likelihood = lambda linear, rows: y[rows] * linear - np.logaddexp(0, linear)
        self.slopes = lambda linear: (y - expit(linear), expit(linear) * expit(-linear))
        self._maximise(problem, offsets)

    def _poisson(self, problem: GLMProblem, offsets: np.ndarray, rng: np.random.Generator) -> None:
        """With any excess variance allowed for. Without it, a large count would force its covariates too far."""
        y, excess = problem.codes[:, 0], 0.0

        def slopes(linear: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            means = _exp(linear)
            return (y - means) / (1 + excess * means), means / (1 + excess * means)

        self.log_likelihood, self.slopes = lambda linear, rows: log_count_kernel(y[rows], _exp(linear), excess), slopes
        self._maximise(problem, offsets, np.log(y.mean() + 0.01))
        means = _exp(problem.design @ self.coef + offsets)
        extra = problem.weights * ((y - means) ** 2 - y) / (1 + means)
        if extra.sum() > 2 * np.sqrt(extra @ extra / 2):
            excess = extra.sum() / (problem.weights @ (means**2 / (1 + means)))

    def _cox(self, problem: GLMProblem, offsets: np.ndarray, rng: np.random.Generator) -> None:
        """Breslow's partial likelihood, and his baseline hazard."""
        (times, events), order = problem.codes.T, np.argsort(-problem.codes[:, 0], kind="stable")
        design, weights, deaths = problem.design[order], problem.weights[order], (problem.weights * events)[order]
        first, last = (np.searchsorted(-times[order], -times[order], side) for side in ("left", "right"))
        hazards = np.empty(len(times))

        def likelihood(coef: np.ndarray) -> tuple[float, Slopes]:
            risks = weights * _exp(linear := design @ coef + offsets[order])
            at_risk = np.cumsum(risks)[last - 1]
            hazards[order] = np.cumsum((deaths / at_risk)[::-1])[::-1][first]
            expected = risks * hazards[order]

            def slopes() -> tuple[np.ndarray, np.ndarray]:
                means = np.cumsum(risks[:, None] * design, axis=0)[last - 1] / at_risk[:, None]
                curvature = design.T @ (expected[:, None] * design) - means.T @ (deaths[:, None] * means)
                return (deaths - expected) @ design, curvature

            return deaths @ (linear - np.log(at_risk)), slopes

        self.coef = newton(likelihood, np.zeros(design.shape[1]), np.append(1.0, problem.penalties[1:]))
        likelihood(self.coef)
        self.log_likelihood = lambda linear, rows: events[rows] * linear - hazards[rows] * _exp(linear)
        self.slopes = lambda linear: (events - hazards * _exp(linear), hazards * _exp(linear))

    def _maximise(self, problem: GLMProblem, offsets: np.ndarray, intercept: float = 0.0) -> None:
        design, weights = problem.design, problem.weights

        def likelihood(coef: np.ndarray) -> tuple[float, Slopes]:
            linear = design @ coef + offsets

            def slopes() -> tuple[np.ndarray, np.ndarray]:
                slope, curvature = self.slopes(linear)
                return (weights * slope) @ design, design.T @ ((weights * curvature)[:, None] * design)

            return weights @ self.log_likelihood(linear, np.arange(len(linear))), slopes

        self.coef = newton(likelihood, np.append(intercept, np.zeros(design.shape[1] - 1)), problem.penalties)


def _exp(linear: np.ndarray) -> np.ndarray:
    return np.exp(np.clip(linear, -30, 30))
