"""Fallback models of the paper's algorithm: ridge regressions for the columns that had no holes at `fit`.

A later table may have holes in those columns. All their regressions come from one Gram matrix of the filled table.
"""

import numpy as np

from ..numerics.linalg import mean_and_scatter
from ..numerics.matrix import Matrix
from ..numerics.subsampling import mean_one, subsample
from .linear import LinearModel, solve_ridge

_PENALTY = 1.0  # in rows. A guard, not tuned
_MOST_ROWS = 10_000


def fallback_models(
    table: Matrix, columns: list[int], row_weights: np.ndarray | None, predictors: dict[int, np.ndarray], seed: int
) -> dict[int, LinearModel]:
    """Return a ridge regression for each of the columns, which for a category is that of its indicators.

    `predictors` has the columns that the user confined to some predictors. The rest are regressed on all others.
    """
    if not columns:
        return {}
    rows = np.arange(len(table)) if row_weights is None else np.flatnonzero(row_weights)
    rows = subsample(rows, _MOST_ROWS, np.random.default_rng(seed))
    weights = np.ones(len(rows)) if row_weights is None else mean_one(row_weights[rows])
    gram = table.take(rows).gram(weights)
    means, scatter = mean_and_scatter(gram)
    precision = np.linalg.inv(scatter + _PENALTY * np.eye(len(means)))

    layout, models = table.layout, {}
    for column in columns:
        targets = layout.starts[column] + np.arange(layout.widths[column])
        if column in predictors:
            model = solve_ridge(gram, layout.features(predictors[column]), targets, _PENALTY)
        else:
            # With P the inverse of the penalised scatter, the regression of y on all the rest is -P[:, y] inv(P[y, y]).
            coef = -np.linalg.solve(precision[np.ix_(targets, targets)], precision[targets]).T
            coef[targets] = 0
            model = LinearModel(coef, means[targets] - means @ coef)
        models[column] = model if layout.levels[column] else LinearModel(model.coef[:, 0], model.intercept[0, ...])
    return models
