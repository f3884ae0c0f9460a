"""Write values into the working matrix's holes."""

import numpy as np

from ..models.base import Predictor
from ..numerics.matrix import Matrix
from ..numerics.subsampling import slices
from ..numerics.threads import parallel_map

_BATCH = 20_000


def initial_values(table: Matrix, row_weights: np.ndarray | None, strategy: str, limits: np.ndarray) -> np.ndarray:
    """Each column's mean, median or mode under the row weights. A category always starts from its mode."""
    initial = np.zeros(len(limits))  # numbers are centred, and code 0 is the most frequent level
    if strategy != "mean" or row_weights is not None:
        for column, levels in enumerate(table.layout.levels):
            seen = table.observed(column)
            weights = np.ones(seen.sum()) if row_weights is None else row_weights[seen]
            initial[column] = _centre(table.values[seen, column], weights, "most_frequent" if levels else strategy)
    return np.clip(initial, *limits.T)


def _centre(values: np.ndarray, weights: np.ndarray, strategy: str) -> float:
    if strategy == "mean":
        return weights @ values / weights.sum()
    distinct, codes = np.unique(values, return_inverse=True)
    mass = np.bincount(codes, weights)
    if strategy == "most_frequent":
        return distinct[mass.argmax()]
    below = np.cumsum(mass)
    return np.mean([distinct[(below >= below[-1] / 2).argmax()], distinct[(below > below[-1] / 2).argmax()]])


def start(table: Matrix, initial: np.ndarray) -> dict[int, np.ndarray]:
    """Put the initial values in the holes, and return the rows of each incomplete column's holes."""
    holes = {int(column): np.flatnonzero(table.holes[:, column]) for column in np.flatnonzero(table.holes.any(axis=0))}
    for column, rows in holes.items():
        table.values[:, column][rows] = initial[column]
    return holes


def as_fills(predictions: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Numbers within a column's limits, or the likeliest levels."""
    if predictions.ndim == 2:
        return predictions.round(9).argmax(axis=1)  # rounded, so that a tie goes to the more frequent level
    return np.clip(predictions, *limits)


def fill(table: Matrix, column: int, rows: np.ndarray, model: Predictor, limits: np.ndarray) -> None:
    """Replace a column's values in `rows` with the model's fills."""

    def predict(batch: slice) -> np.ndarray:
        return as_fills(
            table.with_level_likelihoods(column, rows[batch], model.predict(table, rows[batch])), limits[column]
        )

    table.values[:, column][rows] = np.concatenate(parallel_map(predict, slices(len(rows), _BATCH)))
