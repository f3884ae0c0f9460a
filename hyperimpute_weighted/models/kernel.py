"""Kernel ridge regression of a number, in the Nystroem approximation (Williams and Seeger, 2001).

The model is f(x) = linear(x) + sum_j b_j k(x, z_j). The z_j are a few hundred training rows, the landmarks, and k is
the Matern kernel of order 3/2. The linear part is a ridge regression, and b is fitted to its residuals r:

    b = inv(K' W K + penalty K_zz) K' W r,

where K holds k between the rows and the landmarks, and K_zz between the landmarks.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..numerics.linalg import penalised_solver
from ..numerics.matrix import Matrix
from ..numerics.subsampling import slices, thin
from ..numerics.threads import parallel_map
from ..state import saved
from ..weights.odds import Weights
from .base import Learner, Predictor, Task, softened
from .linear import LinearModel, Ridge

# Heuristics.
PENALTIES = (3e-3, 0.1, 3.0)
_LENGTH_SCALE = 0.6  # as a share of the root mean square distance between two rows

# Sizes that bound the time and the memory.
_MOST_ROWS = 15_000
_BATCH_ROWS = 100  # whose kernel matrix stays in a core's cache


@saved("kernel")
@dataclass
class KernelModel(Predictor):
    """A fitted kernel ridge regression. A row's point is `softened(design) * stretch`."""

    linear: LinearModel
    features: np.ndarray
    stretch: np.ndarray  # 1 over each feature's length scale
    landmarks: np.ndarray  # the points of some training rows
    coef: np.ndarray

    def predict(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        points = softened(table.design(rows, self.features)) * self.stretch
        parts = [_matern(points[batch], self.landmarks) @ self.coef for batch in slices(len(rows), _BATCH_ROWS)]
        return self.linear.predict(table, rows) + np.concatenate(parts)


class KernelFit(NamedTuple):
    """A kernel model and its penalty. `held_out` has each row's out-of-fold prediction, or 0 if no fold was needed."""

    model: KernelModel
    penalty: float
    held_out: np.ndarray


class _KernelFold(NamedTuple):
    """One fold's part of the normal equations."""

    rows: np.ndarray
    weighted_kernel: np.ndarray  # sqrt(W) K
    gram: np.ndarray  # K' W K
    products: np.ndarray  # K' W r


@dataclass
class Kernel(Learner):
    """Kernel ridge regression on the residuals of a linear one. It serves numbers only."""

    n_landmarks: int = 500
    relevance: np.ndarray | None = None  # a factor on each of the table's columns in the distance
    penalty: float | None = None  # None leaves it to cross-validation

    def fit(self, task: Task, weights: Weights) -> KernelModel:
        return self.fit_on_sample(task, weights).model

    def fit_on_sample(self, task: Task, weights: Weights) -> KernelFit:
        """Cross-fit on a bounded sample of the weighted rows."""
        rng = np.random.default_rng(task.seed)
        rows, sampled_weights = thin(weights.values, _MOST_ROWS, rng)
        return self.cross_fit(task.take(rows), sampled_weights, task.table.folds(rows, 3, rng))

    def cross_fit(self, task: Task, weights: np.ndarray, folds: np.ndarray) -> KernelFit:
        """Fit rows that all have weight. Each fold's Gram matrix serves every penalty, and their sum the final fit."""
        every_row = np.arange(len(weights))
        linear = Ridge().fit_from_gram(task, task.table.gram(weights))
        residuals = task.target - linear.predict(task.table, every_row)

        features, design = task.varying(every_row, weights)
        points = softened(design)
        stretch = self._stretch(task, features, points)
        points *= stretch
        n_landmarks = min(self.n_landmarks, (len(points) + 1) // 2)
        rng = np.random.default_rng(task.seed)
        landmarks = points[rng.choice(len(points), n_landmarks, replace=False, p=weights / weights.sum())]
        among_landmarks = _matern(landmarks, landmarks)
        sqrt_weights = np.sqrt(weights)

        def normal_equations(rows: np.ndarray) -> _KernelFold:
            kernel = np.vstack([_matern(points[rows[batch]], landmarks) for batch in slices(len(rows), _BATCH_ROWS)])
            kernel *= sqrt_weights[rows, None]
            return _KernelFold(rows, kernel, kernel.T @ kernel, (residuals * sqrt_weights)[rows] @ kernel)

        parts = parallel_map(normal_equations, [np.flatnonzero(folds == fold) for fold in range(folds.max() + 1)])
        gram = np.sum([part.gram for part in parts], axis=0)
        products = np.sum([part.products for part in parts], axis=0)

        penalty, held_out = self.penalty, np.zeros(len(points))
        if penalty is None:
            fitted = np.zeros((len(PENALTIES), len(points)))
            for index, candidate in enumerate(PENALTIES):
                for part in parts:
                    coef = _solve(gram - part.gram + candidate * among_landmarks, products - part.products)
                    fitted[index, part.rows] = part.weighted_kernel @ coef / sqrt_weights[part.rows]
            best = int(np.argmin((fitted - residuals) ** 2 @ weights))
            penalty = PENALTIES[best]
            if len(parts) > 1:
                held_out = Ridge().out_of_fold(replace(task, joint=None), weights[None], folds)[0] + fitted[best]
        coef = _solve(gram + penalty * among_landmarks, products)
        return KernelFit(KernelModel(linear, features, stretch, landmarks, coef), penalty, held_out)

    def _stretch(self, task: Task, features: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return a factor for each feature, in proportion to its relevance, that makes the length scale 1."""
        stretch = np.ones(len(features))
        if self.relevance is not None:
            stretch = np.repeat(self.relevance, task.table.layout.widths)[features]
        typical_distance = np.sqrt(2 * points.var(axis=0) @ stretch**2)
        return stretch / (_LENGTH_SCALE * typical_distance + 1e-12)


def _matern(points: np.ndarray, landmarks: np.ndarray) -> np.ndarray:
    """Return the Matern kernel of order 3/2, (1 + d) exp(-d) with d = sqrt(3) |x - z|, as points x landmarks."""
    squares = points @ (-6 * landmarks.T)
    squares += 3 * (points**2).sum(axis=1)[:, None]
    squares += 3 * (landmarks**2).sum(axis=1)
    distances = np.sqrt(np.maximum(squares, 0, out=squares), out=squares)
    decay = np.exp(-distances)
    distances += 1
    distances *= decay
    return distances


def _solve(system: np.ndarray, products: np.ndarray) -> np.ndarray:
    """Solve the normal equations. They are singular without a ridge, since equal rows can both be landmarks."""
    ridge = 1e-10 * system.diagonal().max() + 1e-8
    return penalised_solver(system, ridge, jitter=0)(products)
