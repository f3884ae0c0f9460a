"""How the noise of one row goes with that of others: a level for each group, and a wave that fades with time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded, solve_banded
from scipy.optimize import minimize

from ...numerics.timeline import Timeline

_TIED = 1e-6  # the share of its reach that parts two rows of one time
_SHAPE_LIMIT = 14.0


@dataclass
class Clusters:
    groups: np.ndarray  # by row, counting from 0
    order: np.ndarray  # the rows by group, and then by time
    times: np.ndarray | None = None  # by row, in typical steps
    clock: np.ndarray | None = None  # by row, in seconds

    @classmethod
    def of_timeline(cls, line: Timeline) -> "Clusters":
        steps = np.diff(line.times)[np.diff(line.groups) == 0]
        times = line.times[line.positions] / np.median(steps[steps > 0]) if (steps > 0).any() else None
        return cls(
            line.groups[line.positions],
            line.order,
            times,
            line.local_times[line.positions] if line.in_seconds else None,
        )

    @classmethod
    def of_key(cls, values: np.ndarray, unknown: np.ndarray) -> "Clusters":
        groups = np.unique(np.where(unknown, values.max() + 1 + np.cumsum(unknown), values), return_inverse=True)[1]
        return cls(groups, np.argsort(groups, kind="stable"))

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.groups)

    @property
    def has_levels(self) -> bool:
        return len(self.sizes) > 1 and bool(self.sizes.max() > 1)

    @cached_property
    def blocks(self) -> np.ndarray:
        """For each row, a label that it shares with those that are not independent of it."""
        if self.times is None or len(self.sizes) >= 10:
            return self.groups
        return np.argsort(self.order) // int(np.sqrt(len(self.order)))

    def means(self, values: np.ndarray) -> np.ndarray:
        """Groups x columns."""
        return np.add.reduceat(values[self.order], np.cumsum(self.sizes) - self.sizes) / self.sizes[:, None]

    def neighbours(self, values: np.ndarray) -> np.ndarray:
        """The mean of the rows before and after each. At an end of its series a row stands in for the absent one."""
        ordered, joined = values[self.order], (np.diff(self.groups[self.order]) == 0)[:, None]
        before, after, result = ordered.copy(), ordered.copy(), np.empty_like(values)
        before[1:], after[:-1] = (
            np.where(joined, ordered[:-1], ordered[1:]),
            np.where(joined, ordered[1:], ordered[:-1]),
        )
        result[self.order] = (before + after) / 2
        return result


@dataclass(frozen=True)
class RandomEffects:
    """Variances are multiples of that of a row's own noise. `rows` always come in the clusters' order."""

    clusters: Clusters | None = None
    level: float = 0.0
    wave: float = 0.0
    reach: float = 1.0  # the time in which the wave's correlation falls to 1 / e

    @property
    def variance(self) -> float:
        return 1 + self.level + self.wave

    def solve(self, rows: np.ndarray, weights: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, float]:
        """The inverse covariance times `right`, and the log of its determinant. Own noise has variance 1 / weights."""
        if not self.level:
            return self._within(rows, weights, right)
        both, log_size = self._within(rows, weights, np.column_stack([right, np.ones(len(rows))]))
        assert self.clusters is not None
        new = np.diff(self.clusters.groups[rows], prepend=-1) != 0
        sums = np.add.reduceat(both, np.flatnonzero(new))
        levels = sums[:, :-1] / (1 / self.level + sums[:, -1:])
        return both[:, :-1] - both[:, -1:] * levels[np.cumsum(new) - 1], log_size + np.log1p(
            self.level * sums[:, -1]
        ).sum()

    def effects(self, rows: np.ndarray, weights: np.ndarray, noise: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A draw of the level plus the wave in every row, given the whole noise of some."""
        assert self.clusters is not None
        groups, order, found = self.clusters.groups, self.clusters.order, np.zeros(len(self.clusters.groups))
        if self.level:
            both = self._within(rows, weights, np.column_stack([noise, np.ones(len(rows))]))[0]
            pull, told = (np.bincount(groups[rows], own, len(self.clusters.sizes)) for own in both.T)
            precision = told + 1 / self.level
            found = (pull / precision + rng.normal(size=len(pull)) / np.sqrt(precision))[groups]
        if self.wave:
            seen, rest = np.zeros((2, len(order)))
            seen[rows], rest[rows] = weights, weights * (noise - found[rows])
            root = self._root(order, seen[order])[0]
            mean = cho_solve_banded((root, False), rest[order], check_finite=False)
            found[order] += mean + solve_banded((0, 1), root, rng.normal(size=len(order)), check_finite=False)
        return found

    def _within(self, rows: np.ndarray, weights: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, float]:
        """`solve`, as if there were no levels."""
        weighted = weights[:, None] * right
        if not self.wave:
            return weighted, 0.0
        root, log_size = self._root(rows, weights)
        return weighted - weights[:, None] * cho_solve_banded((root, False), weighted, check_finite=False), log_size

    def _root(self, rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
        """The wave is a Markov process, so its precision given the rows has two bands. Returns its Cholesky factor."""
        assert self.clusters is not None and self.clusters.times is not None
        gaps = np.maximum(np.diff(self.clusters.times[rows]) / self.reach, _TIED)
        gaps[np.isnan(gaps) | (np.diff(self.clusters.groups[rows]) != 0)] = np.inf
        kept, fresh = np.exp(-np.minimum(gaps, 100)), -np.expm1(-2 * gaps)
        bands = np.zeros((2, len(rows)))
        bands[0, 1:], bands[1] = -kept / fresh, np.append(1, 1 / fresh) + np.append(kept**2 / fresh, 0)
        bands /= self.wave
        bands[1] += weights
        root = cholesky_banded(bands, check_finite=False)
        return root, 2 * np.log(root[1]).sum() + len(rows) * np.log(self.wave) + np.log(fresh).sum()


@dataclass
class RandomEffectsSampler:
    """A Metropolis walk over the logs of a dependence's variances and reach."""

    clusters: Clusters
    point: np.ndarray
    steps: np.ndarray

    @classmethod
    def start(cls, clusters: Clusters) -> "RandomEffectsSampler":
        point = np.array([0.0] * clusters.has_levels + [0.0, 1.0] * (clusters.times is not None))
        return cls(clusters, point, np.full(len(point), 0.5))

    def at(self, point: np.ndarray) -> RandomEffects:
        return RandomEffects(self.clusters, *[0.0] * (not self.clusters.has_levels), *np.exp(point).tolist())

    def settle(self, log_likelihood: Callable[[RandomEffects], float]) -> None:
        """Go to the mode, and fit the steps to the curvature there."""

        def loss(point: np.ndarray) -> float:
            return -self._density(point, log_likelihood)

        corners = self.point + np.vstack([np.zeros(len(self.point)), 1.5 * np.eye(len(self.point))])
        options = {"initial_simplex": corners, "xatol": 0.2, "fatol": 0.2, "maxfev": 150}
        found = minimize(loss, self.point, method="Nelder-Mead", options=options)
        moves = 0.3 * np.eye(len(self.point))
        bends = [(loss(found.x + move) + loss(found.x - move) - 2 * found.fun) / 0.09 for move in moves]
        self.point, self.steps = found.x, 2 / np.sqrt(len(self.point) * np.clip(bends, 0.5, 1e4))

    def advance(
        self, log_likelihood: Callable[[RandomEffects], float], steps: int, rng: np.random.Generator
    ) -> RandomEffects:
        here = self._density(self.point, log_likelihood)
        for _ in range(steps):
            there = self._density(point := self.point + self.steps * rng.normal(size=len(self.point)), log_likelihood)
            if there - here > -rng.exponential():
                self.point, here = point, there
        return self.at(self.point)

    def _density(self, point: np.ndarray, log_likelihood: Callable[[RandomEffects], float]) -> float:
        """Each ratio of standard deviations is half-Cauchy, and so is the root of the reach."""
        if np.abs(point).max() > _SHAPE_LIMIT:
            return -1e300
        return log_likelihood(self.at(point)) - float(np.logaddexp(point / 2, -point / 2).sum())
