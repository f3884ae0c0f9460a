"""Variance components by the one-way analysis of variance (Searle, Casella and McCulloch, 1992, chapter 3)."""

from typing import NamedTuple

import numpy as np

# Guards against a division by zero or the logarithm of zero, not tuned.
_MIN_WITHIN_SHARE = 1e-12  # of the total sum of squares
_TINY = 1e-300


class OneWayAnova(NamedTuple):
    """The estimates for the model y_ij = mu + a_i + e_ij, with a random intercept a_i for each group."""

    between: float  # Var(a_i)
    within: float  # Var(e_ij)
    z_score: float  # of the F test that Var(a_i) = 0


def one_way_anova(values: np.ndarray, groups: np.ndarray) -> OneWayAnova:
    """Estimate the variance components of `values`, channels x cells, summed over the channels.

    `groups` has an integer code for each cell. With N cells, k groups of sizes n_i, and the mean squares MSB between
    and MSW within the groups:

        within = MSW
        between = max((MSB - MSW) / n_0, 0),  where n_0 = (N - sum n_i^2 / N) / (k - 1)
        z = log(MSB / MSW) / sqrt(2 / (k - 1) + 2 / (N - k))

    The last is the normal approximation to log F. With one group, or one cell in each, all variance counts as within.
    """
    n_cells = len(groups)
    sizes = np.bincount(groups)
    occupied = sizes > 0
    n_groups = int(occupied.sum())
    df_between = n_groups - 1
    df_within = n_cells - n_groups

    centred = values - values.mean(axis=1, keepdims=True, dtype=float)
    total_squares = float(np.vdot(centred, centred))
    if df_between < 1 or df_within < 1:
        return OneWayAnova(between=0.0, within=total_squares / max(n_cells, 1), z_score=0.0)

    group_sums = (np.bincount(groups, weights=channel)[occupied] for channel in centred)
    between_squares = sum(float((sums**2 / sizes[occupied]).sum()) for sums in group_sums)
    within_squares = max(total_squares - between_squares, _MIN_WITHIN_SHARE * total_squares, _TINY)
    mean_square_between = between_squares / df_between
    mean_square_within = within_squares / df_within

    between = (mean_square_between - mean_square_within) * df_between / (n_cells - sizes @ sizes / n_cells)
    log_f = np.log(mean_square_between / mean_square_within + _TINY)
    z_score = log_f / np.sqrt(2 / df_between + 2 / df_within)
    return OneWayAnova(between=max(between, 0.0), within=mean_square_within, z_score=z_score)
