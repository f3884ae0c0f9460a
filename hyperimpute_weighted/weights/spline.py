"""A propensity whose log odds add up one broken line for each predictor."""

from dataclasses import dataclass

import numpy as np

from ..numerics.matrix import DesignLayout, Matrix
from ..state import saved
from .logistic import LinearOdds, LogisticPropensity
from .sample import PropensitySample

_KNOTS = (0.03, 0.15, 0.37, 0.63, 0.85, 0.97)
_MOST_COLUMNS = 20  # those whose spread or centre differs most between the groups


@saved("spline-odds")
@dataclass
class SplineOdds:
    linear: LinearOdds
    columns: np.ndarray  # one entry for each bend
    knots: np.ndarray
    slopes: np.ndarray

    def log_odds(self, table: Matrix) -> np.ndarray:
        total = self.linear.log_odds(table)
        for column, knot, slope in zip(self.columns, self.knots, self.slopes, strict=True):
            total += slope * _bend(table.values[:, column], knot)
        return total


class SplinePropensity:
    """The logistic propensity, with a bend at each knot as a further predictor."""

    def __init__(self) -> None:
        self._logistic = LogisticPropensity()
        self._columns, self._knots = np.empty(0, dtype=int), np.empty(0)

    def tune(self, sample: PropensitySample, folds: np.ndarray, clip: tuple[float, float] | None) -> np.ndarray:
        columns = np.intersect1d(sample.predictors, sample.table.layout.numbers)
        values = sample.table.values[:, columns]
        observed, missing = (np.quantile(group, _KNOTS, axis=0) for group in sample.split(values))
        chosen = np.argsort(-np.abs(observed - missing).mean(axis=0), kind="stable")[:_MOST_COLUMNS]
        knots = [np.unique(np.quantile(values[:, place], _KNOTS).round(9)) for place in chosen]
        self._columns = np.repeat(columns[chosen], [len(found) for found in knots])
        self._knots = np.concatenate([np.empty(0), *knots])
        return self._logistic.tune(self._bent(sample), folds, clip)

    def fit(self, sample: PropensitySample) -> tuple[SplineOdds, None]:
        coef, width = self._logistic.fit(self._bent(sample))[0].coef, sample.table.layout.width
        return SplineOdds(LinearOdds(coef[:width]), self._columns, self._knots, coef[width:]), None

    def _bent(self, sample: PropensitySample) -> PropensitySample:
        table = sample.table
        values = np.asfortranarray(np.hstack([table.values, _bend(table.values[:, self._columns], self._knots)]))
        layout = DesignLayout(np.append(table.layout.levels, np.zeros(len(self._knots), dtype=int)))
        predictors = np.append(sample.predictors, np.arange(table.values.shape[1], values.shape[1]))
        bent = Matrix(values, np.zeros(values.shape, dtype=bool, order="F"), layout)
        return PropensitySample(bent, predictors, sample.n_observed, sample.row_weights)


def _bend(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """The distance beyond a knot, on its side away from the mean."""
    return np.maximum(np.where(knots < 0, -1, 1) * (values - knots), 0)
