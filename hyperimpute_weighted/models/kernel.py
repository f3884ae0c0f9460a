"""Kernel ridge regression on a few hundred landmark rows (Nystroem), fitted to a ridge regression's residuals."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..numerics.matrix import Matrix
from ..numerics.subsampling import slices, thin
from ..numerics.threads import parallel_map
from ..state import saved
from ..weights.odds import Weights
from .base import Learner, Predictor, Task, softened
from .linear import LinearModel, Ridge

_PENALTIES = (3e-3, 0.1, 3.0)
_MOST_ROWS = 15_000
_FINE_LANDMARKS = 1200
_LENGTH = 0.6  # of the typical distance between two rows


@saved("kernel")
@dataclass
class KernelModel(Predictor):
    linear: LinearModel
    features: np.ndarray
    stretch: np.ndarray
    landmarks: np.ndarray  # rows of the table: standardised, softened and stretched
    coef: np.ndarray

    def predict(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        points = softened(table.design(rows, self.features)) * self.stretch
        parts = [_matern(points[piece], self.landmarks) @ self.coef for piece in slices(len(rows), 100)]
        return self.linear.predict(table, rows) + np.concatenate(parts)


@dataclass
class Kernel(Learner):
    """For numbers only."""

    n_landmarks: int = 500
    relevance: np.ndarray | None = None  # of each of the table's columns; the distance counts the relevant ones more
    penalty: float | None = None  # None until cross-validation has chosen it

    def fit(self, task: Task, weights: Weights) -> KernelModel:
        rng = np.random.default_rng(task.seed)
        rows, shares = thin(weights.values, _MOST_ROWS, rng)
        return self.cross_fit(task.take(rows), shares, task.table.folds(rows, 3, rng))[0]

    def refined(self, task: Task, weights: Weights) -> KernelModel | None:
        """A fit on more landmarks, unless the rows are too few or too noisy for them to tell."""
        if len(task.table) < 3 * self.n_landmarks or self.penalty == _PENALTIES[-1]:
            return None
        return replace(self, n_landmarks=_FINE_LANDMARKS).fit(task, weights)

    def cross_fit(self, task: Task, weights: np.ndarray, folds: np.ndarray) -> tuple[KernelModel, np.ndarray]:
        """For rows that all have weight. One Gram matrix a fold serves every penalty, and their sum the final fit."""
        everyone, root = np.arange(len(weights)), np.sqrt(weights)
        linear = Ridge().solve(task, task.table.gram(weights))
        residuals = task.target - linear.predict(task.table, everyone)
        features, design = task.varying(everyone, weights)
        points, stretch = softened(design), np.ones(len(features))
        if self.relevance is not None:
            stretch = np.repeat(self.relevance, task.table.layout.widths)[features]
        stretch /= _LENGTH * np.sqrt(2 * points.var(axis=0) @ stretch**2) + 1e-12
        points *= stretch
        count = min(self.n_landmarks, (len(points) + 1) // 2)
        landmarks = points[np.random.default_rng(task.seed).choice(len(points), count, False, weights / weights.sum())]

        def products(held: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
            scaled = np.vstack([_matern(points[held[piece]], landmarks) for piece in slices(len(held), 100)])
            scaled *= root[held, None]
            return held, scaled, scaled.T @ scaled, (residuals * root)[held] @ scaled

        parts = parallel_map(products, [np.flatnonzero(folds == fold) for fold in range(folds.max() + 1)])
        gram, moment = np.sum([part[2] for part in parts], axis=0), np.sum([part[3] for part in parts], axis=0)
        inner, held_out = _matern(landmarks, landmarks), np.zeros(len(points))
        if self.penalty is None:
            fits = np.zeros((len(_PENALTIES), len(points)))
            for (index, penalty), (held, scaled, own_gram, own_moment) in product(enumerate(_PENALTIES), parts):
                fits[index, held] = scaled @ _solve(gram - own_gram + penalty * inner, moment - own_moment) / root[held]
            best = int(np.argmin((fits - residuals) ** 2 @ weights))
            self.penalty = _PENALTIES[best]
            if len(parts) > 1:
                held_out = Ridge().out_of_fold(replace(task, joint=None), weights[None], folds)[0] + fits[best]
        return KernelModel(linear, features, stretch, landmarks, _solve(gram + self.penalty * inner, moment)), held_out


def _matern(points: np.ndarray, landmarks: np.ndarray) -> np.ndarray:
    """Matern 3/2: `(1 + d) exp(-d)`, where d is the distance times the root of 3."""
    squares = points @ (-6 * landmarks.T)
    squares += 3 * (points**2).sum(axis=1)[:, None]
    squares += 3 * (landmarks**2).sum(axis=1)
    distances = np.sqrt(np.maximum(squares, 0, out=squares), out=squares)
    decay = np.exp(-distances)
    distances += 1
    distances *= decay
    return distances


def _solve(system: np.ndarray, moment: np.ndarray) -> np.ndarray:
    system.flat[:: len(system) + 1] += 1e-10 * system.diagonal().max() + 1e-8  # equal rows can both be landmarks
    return cho_solve(cho_factor(system, overwrite_a=True, check_finite=False), moment, check_finite=False)
