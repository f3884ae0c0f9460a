"""The predictors that a column's conditional model keeps in a wide table, as mice's `quickpred` chooses them.

A regression on hundreds of columns is slow, and most of them add nothing to the rest (van Buuren, 2018, section 6.3.2).
So a column keeps those that correlate most with its values, those that correlate most with its being missing, and all
that the analysis formula names. An association with any other column is kept only as far as these carry it.
"""

import numpy as np

from ..numerics.fences import spaced_sample
from .problem import GibbsProblem

# Heuristics.
_MOST_UNSCREENED = 100
_FOR_VALUES = 50
_FOR_HOLES = 10

_SAMPLED_ROWS = 5000  # it bounds the time
_MIN_NORM = 1e-9  # a guard, not tuned


class PredictorScreen:
    """Ranks the columns by their correlations, in which a hole counts as its column's mean."""

    def __init__(self, problem: GibbsProblem) -> None:
        table = problem.table
        self._layout = table.layout
        self._named = [*problem.outcomes, *problem.covariates]
        if len(table.layout.levels) <= _MOST_UNSCREENED + 1:
            return
        sample = table.take(spaced_sample(len(table), _SAMPLED_ROWS))
        observed = ~sample.holes[:, table.layout.column_of_feature]
        design = sample.design() * observed
        centred = (design - design.sum(axis=0) / np.maximum(observed.sum(axis=0), 1)) * observed
        self._features = centred / np.maximum(np.linalg.norm(centred, axis=0), _MIN_NORM)
        self._holes = sample.holes

    def kept(self, column: int, predictors: np.ndarray) -> np.ndarray:
        """Return those of the column's sorted predictors that its model keeps."""
        if len(predictors) <= _MOST_UNSCREENED:
            return predictors
        for_values = self._strongest(self._features[:, self._layout.span(column)], predictors, _FOR_VALUES)
        for_holes = self._strongest(self._holes[:, [column]].astype(float), predictors, _FOR_HOLES)
        return predictors[np.isin(predictors, [*for_values, *for_holes, *self._named])]

    def _strongest(self, targets: np.ndarray, predictors: np.ndarray, count: int) -> np.ndarray:
        """Return the predictors with the greatest absolute product of any of their features with any target."""
        by_feature = np.abs(targets.T @ self._features).max(axis=0)
        by_column = np.maximum.reduceat(by_feature, self._layout.starts).round(9)  # rounding errors must not decide
        return predictors[np.argsort(-by_column[predictors], kind="stable")[:count]]
