"""The error that drawn fills can be expected to have, beside that of a random observed value.

Errors are in SDs of the column.
"""

from typing import NamedTuple

import numpy as np

from ...fitting.panel_imputation import KNOWN_SD
from ...numerics.matrix import Matrix
from ..conditional.tree_donors import DonorScore, distances, mean_powers
from .sampler import Imputand

_LEAST_ERROR_SHARE = 0.5  # of the difference between two draws. A guard, not tuned


class DrawErrors(NamedTuple):
    """The errors of one column's fills."""

    error: float  # the RMSE, or for a category the share of wrong levels
    mae: float = np.nan  # of a number


def expected_errors(
    imputand: Imputand, chains: list[np.ndarray], scores: dict[int, DonorScore], row_weights: np.ndarray
) -> dict[int, DrawErrors]:
    """Return the error that each incomplete column's draws can be expected to have.

    If the model is right, the true value is one more draw. So the squared error is the mean squared difference between
    two chains, plus the excess that held-out donors showed. A time-invariant column has the held-out donors' error.
    """
    table = imputand.table
    stops = np.cumsum(table.holes.sum(axis=0))
    errors = {}
    for column, score in scores.items():
        rows = np.flatnonzero(table.holes[:, column])
        if not len(rows):
            continue
        is_nominal = bool(table.layout.levels[column])
        weights = row_weights[rows] if row_weights[rows].any() else None
        if column in imputand.model.time_invariant_columns():
            is_drawn = imputand.conditional_sds[column] > 2 * KNOWN_SD
            absolute, squared = score.to_truth * np.average(is_drawn, weights=weights)
        else:
            draws = np.array([chain[stops[column] - len(rows) : stops[column]] for chain in chains])
            between = mean_powers(distances(draws, np.roll(draws, 1, axis=0), is_nominal), weights)
            absolute, squared = np.maximum(between + score.to_truth - score.between, _LEAST_ERROR_SHARE * between)
        errors[column] = DrawErrors(min(absolute, 1.0)) if is_nominal else DrawErrors(np.sqrt(squared), absolute)
    return errors


def hot_deck_errors(table: Matrix, column: int, row_weights: np.ndarray | None) -> DrawErrors:
    """Return the error of random observed values in the column's holes, whose draws stand for the true values."""
    weights = np.ones(len(table)) if row_weights is None else row_weights
    is_observed, is_hole = table.observed(column), table.holes[:, column]
    observed, drawn = table.values[is_observed, column], table.values[is_hole, column]
    observed_shares = weights[is_observed] / weights[is_observed].sum()
    hole_weights = weights[is_hole] if weights[is_hole].any() else None
    if n_levels := table.layout.levels[column]:
        level_shares = np.bincount(observed.astype(np.intp), observed_shares, minlength=n_levels)
        return DrawErrors(1 - np.average(level_shares[drawn.astype(np.intp)], weights=hole_weights))
    order = np.argsort(observed)
    observed, observed_shares = observed[order], observed_shares[order]
    mean = observed_shares @ observed
    squared = observed_shares @ (observed - mean) ** 2 + np.average((drawn - mean) ** 2, weights=hole_weights)
    # E|Y - d| = E(Y - d) + 2 E[(d - Y) 1(Y < d)]
    n_below = np.searchsorted(observed, drawn)
    share_below = np.append(0, np.cumsum(observed_shares))[n_below]
    sum_below = np.append(0, np.cumsum(observed_shares * observed))[n_below]
    absolute = mean - drawn + 2 * (drawn * share_below - sum_below)
    return DrawErrors(np.sqrt(squared), np.average(absolute, weights=hole_weights))
