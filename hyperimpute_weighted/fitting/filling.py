"""Writing values into the working matrix's holes: the initial ones, and a model's predictions."""

import numpy as np

from ..numerics.matrix import Matrix
from ..numerics.subsampling import slices

# Sizes that affect only the speed and the memory.
_BATCH_ROWS = 8192, 40_000
_BATCH_CELLS = 1 << 22


def initial_values(table: Matrix, row_weights: np.ndarray | None, strategy: str, limits: np.ndarray) -> np.ndarray:
    """Return each column's mean, median or mode under the row weights. A category always starts from its mode."""
    initial = np.zeros(len(limits))  # numbers are centred, and code 0 is the most frequent level
    if strategy != "mean" or row_weights is not None:
        for column, n_levels in enumerate(table.layout.levels):
            observed = table.observed(column)
            weights = np.ones(observed.sum()) if row_weights is None else row_weights[observed]
            values = table.values[observed, column]
            initial[column] = weighted_centre(values, weights, "most_frequent" if n_levels else strategy)
    return np.clip(initial, *limits.T)


def weighted_centre(values: np.ndarray, weights: np.ndarray, strategy: str) -> float:
    """Return the weighted mean, mode or median."""
    if strategy == "mean":
        return weights @ values / weights.sum()
    if strategy == "most_frequent":
        distinct, codes = np.unique(values, return_inverse=True)
        return distinct[np.bincount(codes, weights).argmax()]
    order = values.argsort()
    cumulative = weights[order].cumsum()
    lower_median = values[order[(cumulative >= cumulative[-1] / 2).argmax()]]
    upper_median = values[order[(cumulative > cumulative[-1] / 2).argmax()]]
    return (lower_median + upper_median) / 2


def put_initial(table: Matrix, initial: np.ndarray) -> dict[int, np.ndarray]:
    """Put each column's initial value in its holes, and return the rows of each incomplete column's holes."""
    incomplete = np.flatnonzero(table.holes.any(axis=0)).tolist()
    holes = {column: np.flatnonzero(table.holes[:, column]) for column in incomplete}
    for column, rows in holes.items():
        table.values[:, column][rows] = initial[column]
    return holes


def as_fills(predictions: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Return predicted numbers within a column's limits, or the likeliest levels of predicted probabilities."""
    if predictions.ndim == 2:
        return predictions.round(9).argmax(axis=1)  # rounded, so that a tie goes to the more frequent level
    return np.clip(predictions, *limits)


def batches(table: Matrix, n_rows: int) -> list[slice]:
    """Cut so many of the table's rows into the batches in which they are completed.

    Large batches cost less time, but each is copied several times, so they stay a small part of a large table.
    """
    missing_share = table.holes[:1000].mean() if table.holes.size else 0
    most_rows = np.clip(len(table) // (12 + 24 * missing_share), *_BATCH_ROWS)
    return slices(n_rows, int(np.clip(_BATCH_CELLS // max(table.layout.width, 1), 512, most_rows)))
