"""Weighted moments from a Gram matrix, and the one Cholesky factorisation that every regression is solved by."""

import numpy as np
from scipy.linalg import cho_solve, cholesky

# The share of its own diagonal that is added to a Gram matrix, so that rounding in its sums cannot make it indefinite.
# Guards, not tuned: each is a little above the relative error of the sums that it protects.
JITTER = 1e-10
SCATTER_JITTER = 1e-9  # a scatter matrix is a difference of two sums, and so has lost a digit more
SINGLE_PRECISION_JITTER = 2e-5


def mean_and_scatter(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted mean m and the scatter matrix S = sum(w (x - m)(x - m)') of a design.

    `gram` is `[X 1]' W [X 1]`, as `Matrix.gram` gives it. So its last row holds the weighted sums, and its last entry
    the sum of the weights.
    """
    sums, total_weight = gram[-1, :-1], gram[-1, -1]
    mean = sums / total_weight
    return mean, gram[:-1, :-1] - np.outer(mean, sums)


def penalised_cholesky(gram: np.ndarray, penalties: np.ndarray | float, jitter: float = JITTER) -> np.ndarray:
    """Return the lower triangular L with L L' = G + diag(penalties) + jitter |diag(G)|.

    Raises `numpy.linalg.LinAlgError` if that matrix is not positive definite.
    """
    if not len(gram):  # older versions of SciPy refuse an empty matrix
        return np.empty((0, 0))
    system = np.array(gram, dtype=float, order="F")
    diagonal = np.diag_indices(len(system))
    system[diagonal] += penalties + jitter * np.abs(system[diagonal])
    return cholesky(system, lower=True, overwrite_a=True, check_finite=False)


def solve_cholesky(factor: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve L L' x = right for x, given the factor L from `penalised_cholesky`."""
    return cho_solve((factor, True), right, check_finite=False)
