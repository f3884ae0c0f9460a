"""Seeded subsamples and folds."""

import numpy as np


def subsample(rows: np.ndarray, limit: int, rng: np.random.Generator) -> np.ndarray:
    """At most `limit` of the sorted `rows`, still sorted."""
    if len(rows) <= limit:
        return rows
    return rows[np.sort(rng.choice(len(rows), limit, replace=False, shuffle=False))]


def draw_folds(n_rows: int, n_folds: int, rng: np.random.Generator) -> np.ndarray:
    """A fold number for each row. There are fewer folds than asked for when there are fewer rows."""
    return rng.permutation(n_rows) % n_folds


def slices(length: int, size: int) -> list[slice]:
    """Consecutive pieces of `range(length)`."""
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def mean_one(weights: np.ndarray) -> np.ndarray:
    """Weights scaled to a mean of 1 over the rows that have any, so a penalty means the same at every gamma."""
    return weights * (np.count_nonzero(weights) / weights.sum())


def thin(weights: np.ndarray, limit: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """At most about `limit` rows that stand for all the weighted ones, and their new weights, of mean 1.

    A row is kept with a chance in proportion to its weight, so the sample leans toward the rows that matter.
    """
    rows = np.flatnonzero(weights)
    weights = weights[rows]
    if len(rows) > limit:
        chances = np.minimum(weights * (limit / weights.sum()), 1)
        if (certain := chances == 1).any():  # hand what the heaviest rows cannot use to the others
            rest = chances[~certain]
            chances[~certain] = np.minimum(rest * ((limit - certain.sum()) / rest.sum()), 1)
        kept = np.flatnonzero(rng.random(len(rows)) < chances)
        rows, weights = rows[kept], weights[kept] / chances[kept]
    return rows, weights / weights.mean()


def resample(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """As many rows as have weight, each repeated its share rounded up or down. Equal weights give each row once."""
    ladder, size = np.cumsum(weights), np.count_nonzero(weights)
    return np.searchsorted(ladder, (np.arange(size) + rng.uniform(0.001, 0.999)) * (ladder[-1] / size))
