"""Weighted moments from a Gram matrix, and the penalised normal equations that every regression solves."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtri

Solver = Callable[[np.ndarray], np.ndarray]

# The share of its own diagonal that is added to a Gram matrix, so that rounding in its sums cannot make it indefinite.
# Guards, not tuned: each is a little above the relative error of the sums that it protects.
JITTER = 1e-10
SCATTER_JITTER = 1e-9  # a scatter matrix is a difference of two sums, and so has lost a digit more
SINGLE_PRECISION_JITTER = 2e-5

_LARGEST_BY_ELIMINATION = 24  # a larger matrix is faster to invert by its Cholesky factor. It affects only the speed


def mean_and_scatter(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted mean m and the scatter matrix S = sum(w (x - m)(x - m)') of a design.

    `gram` is `[X 1]' W [X 1]`, as `Matrix.gram` gives it. So its last row holds the weighted sums, and its last entry
    the sum of the weights.
    """
    sums, total_weight = gram[-1, :-1], gram[-1, -1]
    mean = sums / total_weight
    return mean, gram[:-1, :-1] - np.outer(mean, sums)


def _penalised(gram: np.ndarray, penalties: np.ndarray | float, jitter: float) -> np.ndarray:
    """Return A = G + diag(penalties) + jitter |diag(G)|."""
    system = np.array(gram, dtype=float)
    system.flat[:: len(system) + 1] += penalties + jitter * np.abs(system.diagonal())
    return system


def penalised_solver(gram: np.ndarray, penalties: np.ndarray | float, jitter: float = JITTER) -> Solver:
    """Factor the penalised Gram matrix A once, and return the function that solves A x = right for x.

    It calls LAPACK itself, since on a small system SciPy's checks take several times as long as the work.
    """
    factor, failed_at = dpotrf(_penalised(gram, penalties, jitter), overwrite_a=True, clean=False)
    if failed_at:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return lambda right: dpotrs(factor, right)[0] if right.size else right


def penalised_cholesky(gram: np.ndarray, penalties: np.ndarray | float, jitter: float = JITTER) -> np.ndarray:
    """Return the lower triangular L with L L' = A, or raise `LinAlgError` if that A is not positive definite."""
    return np.linalg.cholesky(_penalised(gram, penalties, jitter))


def inverses(matrices: np.ndarray) -> np.ndarray:
    """Return the inverses of a stack of positive definite matrices, which come as ... x k x k."""
    if matrices.shape[-1] > _LARGEST_BY_ELIMINATION:
        with suppress(np.linalg.LinAlgError):  # rounding has made one indefinite, which elimination can bear
            roots = inverse_roots(matrices)
            return roots.swapaxes(-1, -2) @ roots
    return np.linalg.inv(matrices)


def inverse_roots(matrices: np.ndarray) -> np.ndarray:
    """Return for each positive definite A of a stack the lower triangular T with T'T = inv(A)."""
    if matrices.shape[-1] == 1:  # LAPACK takes many times as long
        return matrices**-0.5
    factors = np.linalg.cholesky(matrices)
    if matrices.shape[-1] <= _LARGEST_BY_ELIMINATION:
        return np.linalg.inv(factors)
    for index in np.ndindex(matrices.shape[:-2]):
        factors[index] = dtrtri(factors[index].T, overwrite_c=True)[0].T  # LAPACK reads the transpose without a copy
    return factors
