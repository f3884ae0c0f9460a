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
