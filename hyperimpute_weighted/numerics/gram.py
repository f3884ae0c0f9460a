"""The weighted Gram matrix [X 1]' W [X 1] of a design X, summed over blocks of rows that stay in a core's cache."""

from collections.abc import Callable

import numpy as np

# These sizes only affect speed and memory.
_BLOCK_CELLS = 1 << 16  # half a megabyte
_MIN_BLOCK_ROWS = 512
_MIN_SKIPPING_SIZE = 65  # only in a design this wide does skipping the rows of weight 0 repay the copy


def block_rows(size: int) -> int:
    """Return the number of rows in a block, for a Gram matrix of size x size."""
    return max(_MIN_BLOCK_ROWS, _BLOCK_CELLS // size)


def block_gram(
    cells: np.ndarray,
    weights: np.ndarray,
    buffer: np.ndarray,
    write_design: Callable[[np.ndarray, np.ndarray, np.ndarray], object] = np.multiply,
) -> np.ndarray:
    """Return one block's term of the Gram matrix, as Z Z' with Z = [X 1]' sqrt(W).

    `cells` is columns x the block's rows, and `buffer` is scratch space of size x `block_rows(size)`.
    `write_design(cells, scale, out)` writes X' to `out`, with each of the block's rows multiplied by its scale. By
    default the cells are X' already.
    """
    sqrt_weights = np.sqrt(weights)
    if len(buffer) >= _MIN_SKIPPING_SIZE and not sqrt_weights.all():
        weighted_rows = np.flatnonzero(sqrt_weights)
        cells = cells.take(weighted_rows, axis=1)
        sqrt_weights = sqrt_weights[weighted_rows]
    scaled = buffer[:, : len(sqrt_weights)]
    write_design(cells, sqrt_weights, scaled[:-1])
    scaled[-1] = sqrt_weights
    return scaled @ scaled.T
