"""The scale on which a number is modelled, and the shape and the spread of its noise there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

_FAR = 8.0  # the normal score beyond which nothing is drawn
_GRID = np.linspace(-6, 6, 241)
_DENSITY = np.exp(-(_GRID**2) / 2) / np.exp(-(_GRID**2) / 2).sum()
_PRIOR_ROWS = 30  # of normal noise
_MOST_SPREADERS = 3
_END_ROWS = 20
_LEEWAY = 0.4
_QUIETEST = -1.5  # rows with hardly any noise would get all the weight, and decide the model for the rest
_SLICES = (np.arange(16) + 0.5) / 16
_MOST_LIFT = 3.0


@dataclass(frozen=True)
class ResponseTransform:
    """A function of `(value - origin) / length`."""

    kind: str = "identity"  # or "root", "log" or "logit"
    origin: float = 0.0
    length: float = 1.0

    def forward(self, values: np.ndarray) -> np.ndarray:
        shares = (np.asarray(values) - self.origin) / self.length
        if self.kind == "identity":
            return shares
        shares = np.clip(shares, 1e-300, 1 - 1e-15 if self.kind == "logit" else np.inf)
        return {"root": np.sqrt, "log": np.log, "logit": logit}[self.kind](shares)

    def back(self, scores: np.ndarray) -> np.ndarray:
        undo = {"identity": np.asarray, "root": np.square, "log": np.exp, "logit": expit}[self.kind]
        return self.origin + self.length * undo(scores)

    def log_slopes(self, values: np.ndarray) -> np.ndarray:
        shares = (values - self.origin) / self.length
        if self.kind == "identity":
            return np.zeros(len(shares))
        inverse = {"root": 2 * np.sqrt(shares), "log": shares, "logit": shares * (1 - shares)}[self.kind]
        return -np.log(inverse * self.length)


@dataclass(frozen=True)
class ResidualDistribution:
    """Noise of mean 0 and variance 1, as a rising function of a normal score: that of some residuals, smoothed."""

    scores: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, residuals: np.ndarray) -> "ResidualDistribution":
        count = len(residuals)
        edge = -ndtri(min(3 / count, 0.25))
        scores = np.linspace(-edge, edge, int(np.clip(1.5 * count**0.33, 3, 25)))
        found = np.quantile((residuals - residuals.mean()) / max(residuals.std(), 1e-150), ndtr(scores))
        values = (count * found + _PRIOR_ROWS * scores) / (count + _PRIOR_ROWS)
        inner = max(1, len(scores) // 5)  # the tails go on as the outer knots do
        slopes = (values[[0, -1]] - values[[inner, -1 - inner]]) / (scores[0] - scores[inner]) * [1, -1]
        ends = values[[0, -1]] + slopes * (_FAR - edge) * [-1, 1]
        scores, values = np.r_[-_FAR, scores, _FAR], np.r_[ends[0], values, ends[1]]
        spread = np.interp(_GRID, scores, values)
        mean = _DENSITY @ spread
        return cls(scores, (values - mean) / np.sqrt(_DENSITY @ (spread - mean) ** 2))

    @cached_property
    def kurtosis(self) -> float:
        return float(_DENSITY @ np.interp(_GRID, self.scores, self.values) ** 4)

    def log_density(self, noise: np.ndarray) -> np.ndarray:
        slopes = np.diff(self.values) / np.diff(self.scores)
        piece = np.clip(np.searchsorted(self.values, noise) - 1, 0, len(slopes) - 1)
        return -(np.interp(noise, self.values, self.scores) ** 2 + np.log(2 * np.pi)) / 2 - np.log(slopes[piece])

    def chance(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        start, stop = (ndtr(np.interp(end, self.values, self.scores)) for end in (low, high))
        return np.maximum(stop - start, 1e-15)

    def lift(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """How far to move the noise so that its mean is 0 again between each row's limits."""
        lifts, near = np.zeros(len(low)), (low > -3) | (high < 3)
        for _ in range(4 * bool(near.any())):
            means = self._quantiles(low[near] - lifts[near], high[near] - lifts[near], _SLICES[:, None]).mean(axis=0)
            lifts[near] = np.clip(self._quantiles(-np.inf, np.inf, _SLICES).mean() - means, -_MOST_LIFT, _MOST_LIFT)
        return lifts

    def draw(self, low: np.ndarray, high: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """`count` x rows, each within its row's limits. Clipping would pile draws on them."""
        return self._quantiles(low, high, rng.random((count, len(low))))

    def _quantiles(self, low: np.ndarray | float, high: np.ndarray | float, shares: np.ndarray) -> np.ndarray:
        start, stop = (np.asarray(np.interp(end, self.values, self.scores)) for end in (low, high))
        return np.interp(truncated_normal(start, stop, shares), self.scores, self.values)


def truncated_normal(low: np.ndarray, high: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Quantiles of the standard normal between limits, reckoned from the nearer tail so that no digits are lost."""
    side = np.where(low > 0, -1.0, 1.0)
    start, stop = ndtr(side * low), ndtr(side * high)
    return np.clip(side * ndtri(np.clip(start + shares * (stop - start), 1e-300, 1 - 1e-16)), low, high)


@dataclass(frozen=True)
class VarianceFunction:
    """The log of the noise's standard deviation, as linear in the few features that evidently change it."""

    directions: np.ndarray  # fixed terms x features
    folded: np.ndarray  # whether a feature is a distance from the middle
    centre: np.ndarray
    ranges: np.ndarray
    reach: np.ndarray  # of the log itself
    coef: np.ndarray
    doubt: np.ndarray  # a root of its covariance

    @classmethod
    def fit(
        cls, design: np.ndarray, slopes: np.ndarray, residuals: np.ndarray, rates: np.ndarray
    ) -> "VarianceFunction":
        """`design` has the fixed terms, and `slopes` the mean's on them. Absolute residuals get a gamma regression.

        A large count says more of its causes than a small one, so the terms at `rates` need no evidence.
        """
        directions = np.tile(np.column_stack([slopes, np.eye(len(slopes))[:, 1:]]), 2)
        directions[0] = 0
        directions[0] = -design.mean(axis=0) @ directions
        folded = np.arange(directions.shape[1]) >= len(slopes)
        features = np.where(folded, np.abs(design @ directions), design @ directions)
        ranges = np.quantile(features, [0.005, 0.995], axis=0)
        centre = (features := np.clip(features, *ranges)).mean(axis=0)
        features, sizes = features - centre, np.abs(residuals) + 1e-3 * np.abs(residuals).mean() + 1e-150
        chosen, coef, pulls = list[int](), np.log([sizes.mean()]), sizes / sizes.mean() - 1
        terms, needed = np.ones((len(sizes), 1)), np.full(len(folded), np.log(len(sizes)) + 2)
        needed[1:] += 2 * np.log(len(slopes))  # the prediction itself is the likeliest
        needed[rates] = 0
        for _ in range(min(_MOST_SPREADERS, len(sizes) // 30)):
            rest = features - terms @ np.linalg.solve(terms.T @ terms, terms.T @ features)
            lengths = (rest**2).sum(axis=0)
            evidence = (pulls @ rest) ** 2 / np.maximum(pulls**2 @ rest**2, 1e-150) - needed
            evidence[lengths <= 1e-6 * len(sizes)] = -1
            if evidence.max() < 0:
                break
            chosen.append(int(evidence.argmax()))
            terms, coef = np.column_stack([terms, features[:, chosen[-1]]]), np.append(coef, 0)
            for _ in range(8):
                coef += np.linalg.solve(terms.T @ terms, np.minimum(pulls, 8) @ terms)
                pulls = sizes * np.exp(-terms @ coef) - 1
        doubt = np.linalg.cholesky(np.linalg.inv(terms.T @ terms)[1:, 1:]) * pulls.std()
        reach = _reach(terms[:, 1:] @ coef[1:], sizes * np.exp(-coef[0]))
        return cls(directions[:, chosen], folded[chosen], centre[chosen], ranges[:, chosen], reach, coef[1:], doubt)

    def of(self, design: np.ndarray, coef: np.ndarray) -> np.ndarray:
        features = design[:, : len(self.directions)] @ self.directions
        features = np.clip(np.where(self.folded, np.abs(features), features), *self.ranges)
        return np.exp(np.clip((features - self.centre) @ coef, *self.reach))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return self.coef + self.doubt @ rng.normal(size=len(self.coef))


def _reach(logs: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Little past the noise of the quietest rows and of the loudest: an exponential fits worst at its ends."""
    ordered, count = sizes[np.argsort(logs, kind="stable")], max(_END_ROWS, len(sizes) // 100)
    low, high = np.log([ordered[:count].mean(), ordered[-count:].mean()])
    return np.array([np.clip(low - _LEEWAY, _QUIETEST, 0), np.clip(high + _LEEWAY, 0, 5)])
