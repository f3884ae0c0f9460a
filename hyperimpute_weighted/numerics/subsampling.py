"""Seeded samples of rows: simple random samples, folds, Poisson sampling and systematic resampling."""

import numpy as np

_OFFSET_RANGE = (
    0.001,
    0.999,
)  # short of 0 and 1, so that rounding cannot select a neighbouring row. A guard, not tuned


def subsample(rows: np.ndarray, limit: int, rng: np.random.Generator) -> np.ndarray:
    """Return a simple random sample of at most `limit` of the sorted `rows`, still sorted."""
    if len(rows) <= limit:
        return rows
    chosen = rng.choice(len(rows), limit, replace=False, shuffle=False)
    return rows[np.sort(chosen)]


def draw_folds(n_rows: int, n_folds: int, rng: np.random.Generator) -> np.ndarray:
    """Return a random fold for each row. There are fewer folds than asked for when there are fewer rows."""
    return rng.permutation(n_rows) % n_folds


def slices(length: int, size: int) -> list[slice]:
    """Return consecutive pieces of `range(length)`, each of at most `size` items."""
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def mean_one(weights: np.ndarray) -> np.ndarray:
    """Scale weights to a mean of 1 over the rows that have any, so that a penalty means the same at every gamma."""
    return weights * (np.count_nonzero(weights) / weights.sum())


def thin(weights: np.ndarray, limit: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return at most about `limit` rows that stand for all the weighted ones, and their new weights, of mean 1.

    This is Poisson sampling. Each row is kept with a probability in proportion to its weight, so the sample leans
    toward the rows that matter. Its weight is then divided by that probability (Horvitz and Thompson, 1952).
    """
    rows = np.flatnonzero(weights)
    weights = weights[rows]
    if len(rows) > limit:
        probabilities = _inclusion_probabilities(weights, limit)
        kept = np.flatnonzero(rng.random(len(rows)) < probabilities)
        rows = rows[kept]
        weights = weights[kept] / probabilities[kept]
    return rows, weights / weights.mean()


def _inclusion_probabilities(weights: np.ndarray, expected_size: int) -> np.ndarray:
    """Return probabilities in proportion to the weights, capped at 1, that add up to about `expected_size`."""
    probabilities = np.minimum(weights * (expected_size / weights.sum()), 1)
    is_certain = probabilities == 1
    if is_certain.any():  # hand what the heaviest rows cannot use to the others
        others = probabilities[~is_certain]
        remaining_size = expected_size - is_certain.sum()
        probabilities[~is_certain] = np.minimum(others * (remaining_size / others.sum()), 1)
    return probabilities


def resample(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return as many rows as have a weight, by systematic resampling (Kitagawa, 1996).

    Evenly spaced points with one random offset are laid over the cumulative weights. So each row is repeated its
    expected number of times, rounded up or down, and equal weights give each row once.
    """
    cumulative_weights = np.cumsum(weights)
    size = np.count_nonzero(weights)
    offset = rng.uniform(*_OFFSET_RANGE)
    points = (np.arange(size) + offset) * (cumulative_weights[-1] / size)
    return np.searchsorted(cumulative_weights, points)
