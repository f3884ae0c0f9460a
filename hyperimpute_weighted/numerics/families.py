"""Likelihoods for a column with few values. Each gives every row a chance for each value."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve
from scipy.special import expit, gammaln, logit

from .linalg import penalised_cholesky
from .logistic import Multinomial, softmax

Slopes = Callable[[], tuple[np.ndarray, np.ndarray]]  # the gradient, and minus the Hessian
PENALTY = 0.1  # a predictor's effect on a log odds or a log rate is rarely above 3


@dataclass
class GLMProblem:
    design: np.ndarray  # its first term is the ones
    codes: np.ndarray
    weights: np.ndarray
    penalties: np.ndarray


@dataclass(frozen=True)
class Family(ABC):
    size: int  # the number of values

    @abstractmethod
    def fit(self, problem: GLMProblem, start: np.ndarray | None) -> np.ndarray:
        """The parameters of greatest penalised likelihood."""

    @abstractmethod
    def chances(self, design: np.ndarray, coef: np.ndarray) -> np.ndarray:
        """Rows x values."""

    def scores(self, chances: np.ndarray, codes: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each linear predictor that matters: each row's slope of the log likelihood in it, and its curvature."""
        common = np.argsort(-np.bincount(codes, minlength=self.size), kind="stable")[: min(self.size - 1, 4)]
        return [((codes == code) - chances[:, code], chances[:, code] * (1 - chances[:, code])) for code in common]


class ProportionalOdds(Family):
    """Proportional odds, which for two values is the logistic regression. The cuts take the place of the ones."""

    def fit(self, problem: GLMProblem, start: np.ndarray | None) -> np.ndarray:
        codes, weights, cuts = problem.codes, problem.weights, self.size - 1
        if start is None:
            shares = np.cumsum(np.bincount(codes, weights, self.size) + 0.1)
            start = np.append(logit(shares[:-1] / shares[-1]), np.zeros(problem.design.shape[1] - 1))
        design, (upper, lower) = problem.design[:, 1:], (np.eye(self.size, cuts, k)[codes] for k in (0, -1))

        def likelihood(coef: np.ndarray) -> tuple[float, Slopes]:
            linear = design @ coef[cuts:]
            above = np.where(codes == cuts, 1, expit(upper @ coef[:cuts] - linear))
            below = np.where(codes == 0, 0, expit(lower @ coef[:cuts] - linear))
            chance = np.maximum(above - below, 1e-100)

            def slopes() -> tuple[np.ndarray, np.ndarray]:
                a, b = above * (1 - above) / chance, -below * (1 - below) / chance
                aa, bb, ab = (
                    (weights * own)[:, None] for own in (a * (a + 2 * above - 1), b * (b + 2 * below - 1), a * b)
                )
                ups, downs = aa * upper + ab * lower, ab * upper + bb * lower
                scaled, across = design * np.sqrt(np.maximum(aa + 2 * ab + bb, 0)), -(ups + downs).T @ design
                curvature = np.block([[upper.T @ ups + lower.T @ downs, across], [across.T, scaled.T @ scaled]])
                gradient = (weights * a) @ upper + (weights * b) @ lower, -(weights * (a + b)) @ design
                return np.concatenate(gradient), curvature

            return weights @ np.log(chance) if (np.diff(coef[:cuts]) > 0).all() else -np.inf, slopes

        return newton(likelihood, start, np.append(np.full(cuts, problem.penalties[0]), problem.penalties[1:]))

    def chances(self, design: np.ndarray, coef: np.ndarray) -> np.ndarray:
        below = expit(coef[: self.size - 1] - (design[:, 1:] @ coef[self.size - 1 :])[:, None])
        return np.diff(below, prepend=0, append=1)

    def scores(self, chances: np.ndarray, codes: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        slopes = 2 * np.cumsum(chances, axis=1) - chances - 1
        return [(slopes[np.arange(len(codes)), codes], (chances * slopes**2).sum(axis=1))]


class NegativeBinomial(Family):
    """The negative binomial with a log link. Its last parameter is the excess of its variance over a Poisson's."""

    def fit(self, problem: GLMProblem, start: np.ndarray | None) -> np.ndarray:
        design, counts, weights = problem.design, problem.codes, problem.weights
        if start is None:
            start = np.append(np.log(np.average(counts, weights=weights) + 0.01), np.zeros(design.shape[1]))
            start = self.fit(problem, start)
        excess = start[-1]

        def likelihood(coef: np.ndarray) -> tuple[float, Slopes]:
            means = _rates(design, coef)
            damped = weights / (1 + excess * means)

            def slopes() -> tuple[np.ndarray, np.ndarray]:
                return (damped * (counts - means)) @ design, design.T @ ((damped * means)[:, None] * design)

            return weights @ log_count_kernel(counts, means, excess), slopes

        means = _rates(design, coef := newton(likelihood, start[:-1], problem.penalties))
        damped = weights / (1 + excess * means) ** 2
        return np.append(coef, max(damped @ ((counts - means) ** 2 - means) / (damped @ means**2), 0))

    def chances(self, design: np.ndarray, coef: np.ndarray) -> np.ndarray:
        counts, excess = np.arange(self.size), max(coef[-1], 1e-6)
        constants = gammaln(counts + 1 / excess) - gammaln(counts + 1) + counts * np.log(excess)
        return softmax(constants + log_count_kernel(counts, _rates(design, coef[:-1])[:, None], excess))

    def scores(self, chances: np.ndarray, codes: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        means = chances @ np.arange(self.size)
        gain = means / np.maximum(chances @ np.arange(self.size) ** 2 - means**2, 1e-9)
        return [(gain * (codes - means), gain * means)]


class MultinomialLogit(Family):
    """The multinomial logistic regression."""

    def fit(self, problem: GLMProblem, start: np.ndarray | None) -> np.ndarray:
        stretch = np.roll(np.sqrt(PENALTY / np.append(PENALTY, problem.penalties[1:])), -1)  # one penalty serves all
        begun = None if start is None else (np.roll(start, -1, axis=0).T / stretch).astype(np.float32)
        design = np.roll(problem.design, -1, axis=1) * stretch
        coef = Multinomial(self.size, PENALTY, begun).fit(design, problem.codes, problem.weights, 0.02)
        return np.roll(coef * stretch[:, None], 1, axis=0)

    def chances(self, design: np.ndarray, coef: np.ndarray) -> np.ndarray:
        return softmax(design @ coef)


class Discriminant(MultinomialLogit):
    """The same chances from the levels' means, each drawn toward the overall one: for more levels than rows can fit."""

    def fit(self, problem: GLMProblem, start: np.ndarray | None) -> np.ndarray:
        weights, masses = problem.weights, np.bincount(problem.codes, problem.weights, self.size) + 1e-9
        centre = weights @ problem.design[:, 1:] / weights.sum()
        centred, sums = problem.design[:, 1:] - centre, np.zeros((self.size, len(centre)))
        np.add.at(sums, problem.codes, weights[:, None] * centred)
        total = centred.T @ (weights[:, None] * centred) / weights.sum()
        whitening = np.linalg.inv(
            penalised_cholesky(total, np.full(len(centre), 1e-6))
        )  # numpy's takes an empty matrix
        means = sums @ whitening.T / masses[:, None]
        shares, axes = np.linalg.eigh(means.T @ (masses[:, None] * means) / weights.sum())
        chance = min(self.size / len(weights), 0.9)  # the share of the variance that as many random levels would have
        between = np.clip((shares - chance) / (1 - chance), 0, 0.99)
        means = means @ axes * (masses[:, None] * between / (masses[:, None] * between + 1 - between))
        slopes = means / (1 - between) @ axes.T @ whitening
        return np.vstack([np.log(masses) - (means**2 / (1 - between)).sum(axis=1) / 2 - slopes @ centre, slopes.T])


def newton(
    likelihood: Callable[[np.ndarray], tuple[float, Slopes]], start: np.ndarray, penalties: np.ndarray
) -> np.ndarray:
    """The maximum of a concave log likelihood less a ridge penalty, to well within its standard error."""
    coef, (height, slopes) = start, likelihood(start)
    for _ in range(50):
        gradient, curvature = slopes()
        gradient = gradient - penalties * coef
        step = cho_solve((penalised_cholesky(curvature, penalties + 1e-8), True), gradient, check_finite=False)
        for size in 0.5 ** np.arange(20):
            reached, slopes = likelihood(moved := coef + size * step)
            if reached - penalties @ moved**2 / 2 >= height - penalties @ coef**2 / 2:
                break
        else:
            break
        coef, height = moved, reached
        if gradient @ step < 0.1:
            break
    return coef


def log_count_kernel(counts: np.ndarray, means: np.ndarray, excess: float) -> np.ndarray:
    """The part of the negative binomial's log likelihood that depends on the mean."""
    excess = max(excess, 1e-6)
    return counts * np.log(means) - (counts + 1 / excess) * np.log1p(excess * means)


def _rates(design: np.ndarray, coef: np.ndarray) -> np.ndarray:
    return np.exp(np.clip(design @ coef, -30, 30))
