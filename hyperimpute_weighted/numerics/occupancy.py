"""How likely it is that observed values fall into the rows that they do, if they fall at random."""

from typing import Any

import numpy as np
from scipy.special import gammaln

# Heuristics.
_MIN_RECORDED_SHARE = 0.6  # of the groups
_SIGNIFICANCE = 1e-4


def log_choose(n: Any, k: Any) -> Any:
    """Return the logarithm of the binomial coefficient."""
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def is_recorded_once(counts: np.ndarray, n_rows: int) -> Any:
    """Return whether a column has one value in most groups and never two, and that is no accident.

    `counts` has its observed values in each group, or is groups x columns. With G groups of m rows, k values fall into
    k groups with a probability of about C(G, k) m^k / C(G m, k).
    """
    n_groups = len(counts)
    k = np.count_nonzero(counts, axis=0)
    log_probability = log_choose(n_groups, k) + k * np.log(n_rows / n_groups) - log_choose(n_rows, k)
    return (counts.max(axis=0) == 1) & (k >= _MIN_RECORDED_SHARE * n_groups) & (log_probability < np.log(_SIGNIFICANCE))
