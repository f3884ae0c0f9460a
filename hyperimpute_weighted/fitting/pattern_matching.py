"""The second shift: a column's observed rows are given the holes that its missing rows have."""

import numpy as np

from ..weights.balance import effective_size

_EVIDENCE = 2.0  # standard errors
_USUALLY = 0.5


def _excess(observed: np.ndarray, missing: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each column: the share of its known cells that the observed rows must lose, and the missing rows' share."""
    before, after = np.zeros((2, observed.shape[1]))
    if len(missing) and len(open_ := np.flatnonzero(missing.any(axis=0))):
        before[open_], after[open_] = weights @ observed[:, open_] / weights.sum(), missing[:, open_].mean(axis=0)
    sizes = np.array([effective_size(weights), max(len(missing), 1)])
    pooled = sizes @ [before, after] / sizes.sum()
    sure = after - before > _EVIDENCE * np.sqrt(np.maximum(pooled * (1 - pooled), 0) * (1 / sizes).sum()) + 1e-12
    return np.divide(after - before, 1 - before, out=np.zeros(len(after)), where=sure), after


def co_missing(observed: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Whether each column usually goes missing with this one, from the holes of its observed and its missing rows.

    Their values cannot tell the two groups apart, since one group has none.
    """
    return _excess(observed, missing, np.ones(len(observed)))[0] > _USUALLY


def cells_to_hide(
    observed: np.ndarray, missing: np.ndarray, weights: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The cells to hide in the observed rows. Holes that the importance weights already account for are not added.

    A row borrows from one missing row, and by one uniform draw, so that what goes missing together stays together.
    """
    excess, shares = _excess(observed, missing, weights)
    hidden, open_ = np.zeros(observed.shape, dtype=bool, order="F"), np.flatnonzero(excess)
    if len(missing):
        donors, draws = rng.integers(len(missing), size=len(observed)), rng.random((len(observed), 1))
        hidden[:, open_] = missing[:, open_][donors] & (draws < excess[open_] / shares[open_])
    return hidden
