"""Matching the missingness pattern: a column's observed rows are given the holes that its missing rows have.

If two columns go missing together, a model for one learns to lean on the other where that is real, and then gets a
fill in its place. Hiding the other in the training rows too removes this second shift.

The functions take the holes of the column's observed rows and of its missing rows, each as rows x columns.
"""

import numpy as np

from ..weights.balance import effective_size

# Heuristics.
_LEAST_Z_SCORE = 2.0  # of a difference between the two groups' shares of holes
_CO_MISSING_SHARE = 0.5


def co_missing(observed: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Return whether each column usually goes missing with this one.

    A propensity model must not see those. Their values cannot tell the two groups apart, since one group has none.
    """
    shares_to_hide, _ = _shares_to_hide(observed, missing, np.ones(len(observed)))
    return shares_to_hide > _CO_MISSING_SHARE


def cells_to_hide(
    observed: np.ndarray, missing: np.ndarray, weights: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return the cells to hide in the observed rows, so that under `weights` they have the missing rows' holes.

    Each observed row copies from one random missing row, and draws one uniform number for all its columns. So what
    goes missing together stays together. Holes that the importance weights already account for are not added.
    """
    shares_to_hide, target_shares = _shares_to_hide(observed, missing, weights)
    hidden = np.zeros(observed.shape, dtype=bool, order="F")
    if len(missing):
        columns = np.flatnonzero(shares_to_hide)
        donors = rng.integers(len(missing), size=len(observed))
        uniforms = rng.random((len(observed), 1))
        copies = uniforms < shares_to_hide[columns] / target_shares[columns]
        hidden[:, columns] = missing[:, columns][donors] & copies
    return hidden


def _shares_to_hide(observed: np.ndarray, missing: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the share of each column's known cells that the observed rows must lose, and the missing rows' share.

    With p the weighted share of holes among the observed rows, and q that among the missing ones, the first is
    (q - p) / (1 - p). It is 0 unless a z test of two proportions finds q above p.
    """
    p, q = np.zeros((2, observed.shape[1]))
    columns = np.flatnonzero(missing.any(axis=0))
    if len(columns):
        p[columns] = weights @ observed[:, columns] / weights.sum()
        q[columns] = missing[:, columns].mean(axis=0)
    sizes = np.array([effective_size(weights), max(len(missing), 1)])
    pooled = sizes @ [p, q] / sizes.sum()
    standard_errors = np.sqrt(np.maximum(pooled * (1 - pooled), 0) * (1 / sizes).sum())
    is_higher = q - p > _LEAST_Z_SCORE * standard_errors + 1e-12
    return np.divide(q - p, 1 - p, out=np.zeros(len(q)), where=is_higher), q
