"""Newton's method with step halving, for many separate equations in one unknown each."""

import numpy as np

from .base import ResidualFunction

# Numerical guards, not tuned.
_MAX_ITERATIONS = 25
_DIFFERENCE_STEP = 1e-6  # of the forward difference, relative to the unknown's scale
_CONVERGED = 1e-12  # the iteration stops once every residual is within this share of its first size
_SOLVED = 1e-3  # a row has a root if its residual ends within this share of its first size


def find_roots(residuals_at: ResidualFunction, start: np.ndarray, scale: float) -> np.ndarray:
    """Solve r(x) = 0 in every row at once. A row in which no root turns up keeps its start.

    A step is x - t r(x) / r'(x), where r' is a forward difference. It is taken only if it lowers |r|. Otherwise that
    row's t is halved. `scale` is the size of a typical change in x.
    """
    values = start
    residuals = residuals_at(start)
    first_sizes = np.abs(residuals)
    step_lengths = np.ones(len(start))
    with np.errstate(all="ignore"):
        for _ in range(_MAX_ITERATIONS):
            increments = _DIFFERENCE_STEP * np.maximum(scale, _DIFFERENCE_STEP * np.abs(values))
            differences = residuals_at(values + increments) - residuals
            candidates = values - step_lengths * residuals * increments / differences
            candidate_residuals = residuals_at(candidates)
            better = np.abs(candidate_residuals) < np.abs(residuals)
            values = np.where(better, candidates, values)
            residuals = np.where(better, candidate_residuals, residuals)
            step_lengths = np.where(better, 1.0, step_lengths / 2)
            if not (np.abs(residuals) > _CONVERGED * first_sizes).any():
                break
    return np.where(np.abs(residuals) <= _SOLVED * first_sizes, values, start)
