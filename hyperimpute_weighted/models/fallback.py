"""Cheap linear models for the columns that had no holes at `fit`, all from one Gram matrix."""

import numpy as np

from ..numerics.linalg import mean_and_scatter
from ..numerics.matrix import Matrix
from ..numerics.subsampling import mean_one, subsample
from .linear import LinearModel, solve_ridge

_PENALTY = 1.0
_MOST_ROWS = 10_000


def fallback_models(
    table: Matrix, row_weights: np.ndarray | None, predictors: dict[int, np.ndarray], seed: int
) -> dict[int, LinearModel]:
    """Ridge for a number, and ridge on the indicators for a category."""
    if not (columns := np.flatnonzero(~table.holes.any(axis=0)).tolist()):
        return {}
    rows = np.arange(len(table)) if row_weights is None else np.flatnonzero(row_weights)
    rows = subsample(rows, _MOST_ROWS, np.random.default_rng(seed))
    weights = np.ones(len(rows)) if row_weights is None else mean_one(row_weights[rows])
    layout, gram = table.layout, table.take(rows).gram(weights)
    means, scatter = mean_and_scatter(gram)
    # With P the inverse of the penalised scatter, the regression of block b on all the rest is -P[:, b] P[b, b]^-1.
    precision = np.linalg.inv(scatter + _PENALTY * np.eye(len(means)))
    models = {}
    for column in columns:
        own = layout.starts[column] + np.arange(layout.widths[column])
        if column in predictors:
            model = solve_ridge(gram, layout.features(predictors[column]), own, _PENALTY)
        else:
            coef = -np.linalg.solve(precision[np.ix_(own, own)], precision[own]).T
            coef[own] = 0
            model = LinearModel(coef, means[own] - means @ coef)
        models[column] = model if layout.levels[column] else LinearModel(model.coef[:, 0], model.intercept[0, ...])
    return models
