"""An additive logistic propensity model with linear splines, for `propensity="spline"`.

    log odds(missing | x) = intercept + x' beta + sum over the knots k of c_k hinge(x_column(k), knot_k)

The hinges are the truncated power basis of degree 1 (Hastie, Tibshirani and Friedman, 2009, section 5.2). They enter
the penalised logistic regression as further predictors.
"""

from dataclasses import dataclass

import numpy as np

from ..numerics.matrix import DesignLayout, Matrix
from ..state import saved
from .logistic import LinearOdds, LogisticPropensity
from .sample import PropensitySample

# Heuristics.
_KNOT_QUANTILES = (0.03, 0.15, 0.37, 0.63, 0.85, 0.97)
_MAX_SPLINE_COLUMNS = 20


@saved("spline-odds", hinge_coef="slopes")
@dataclass
class SplineOdds:
    """A fitted spline propensity model. Its three arrays have one entry for each hinge."""

    linear: LinearOdds
    columns: np.ndarray
    knots: np.ndarray
    hinge_coef: np.ndarray

    def log_odds(self, table: Matrix) -> np.ndarray:
        """Return each row's log odds of being missing, up to a constant."""
        log_odds = self.linear.log_odds(table)
        for column, knot, coef in zip(self.columns, self.knots, self.hinge_coef, strict=True):
            log_odds += coef * _hinge(table.values[:, column], knot)
        return log_odds


class SplinePropensity:
    """A `PropensityEstimator` that adds hinges to the predictors, and leaves the rest to `LogisticPropensity`."""

    def __init__(self) -> None:
        # All are learned by `tune`. The two arrays have one entry for each hinge.
        self.columns_ = np.empty(0, dtype=int)
        self.knots_ = np.empty(0)
        self.logistic_ = LogisticPropensity()

    def tune(self, sample: PropensitySample, folds: np.ndarray, clip: tuple[float, float] | None) -> np.ndarray:
        """Choose the knots and the penalty, and return the sample's held-out log odds under them."""
        self.columns_, self.knots_ = _choose_knots(sample)
        return self.logistic_.tune(self._with_hinges(sample), folds, clip)

    def fit(self, sample: PropensitySample) -> tuple[SplineOdds, None]:
        """Return the fitted model, and no held-out log odds."""
        extended, _ = self.logistic_.fit(self._with_hinges(sample))
        n_linear = sample.table.layout.width
        linear = LinearOdds(extended.coef[:n_linear])
        return SplineOdds(linear, self.columns_, self.knots_, hinge_coef=extended.coef[n_linear:]), None

    def _with_hinges(self, sample: PropensitySample) -> PropensitySample:
        """Return the sample with one more numeric predictor for each hinge, after the table's columns."""
        table = sample.table
        values = np.asfortranarray(np.hstack([table.values, _hinge(table.values[:, self.columns_], self.knots_)]))
        no_holes = np.zeros(values.shape, dtype=bool, order="F")
        levels = np.append(table.layout.levels, np.zeros(len(self.knots_), dtype=int))
        extended = Matrix(values, no_holes, DesignLayout(levels))

        hinge_columns = np.arange(table.values.shape[1], values.shape[1])
        predictors = np.append(sample.predictors, hinge_columns)
        return PropensitySample(extended, predictors, sample.n_observed, sample.row_weights)


def _choose_knots(sample: PropensitySample) -> tuple[np.ndarray, np.ndarray]:
    """Return the column and the knot of each hinge.

    Splines go to the numeric predictors whose quantiles differ most between the two groups, whether in location or in
    scale. The knots are the distinct quantiles of both groups together.
    """
    columns = np.intersect1d(sample.predictors, sample.table.layout.numbers)
    values = sample.table.values[:, columns]
    observed_values, missing_values = sample.split(values)
    observed_quantiles = np.quantile(observed_values, _KNOT_QUANTILES, axis=0)
    missing_quantiles = np.quantile(missing_values, _KNOT_QUANTILES, axis=0)
    distances = np.abs(observed_quantiles - missing_quantiles).mean(axis=0)
    chosen = np.argsort(-distances, kind="stable")[:_MAX_SPLINE_COLUMNS]

    knots_by_column = [np.unique(np.quantile(values[:, index], _KNOT_QUANTILES).round(9)) for index in chosen]
    hinge_columns = np.repeat(columns[chosen], [len(knots) for knots in knots_by_column])
    hinge_knots = np.concatenate([np.empty(0), *knots_by_column])  # the list is empty without a numeric predictor
    return hinge_columns, hinge_knots


def _hinge(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Return how far standardised values lie beyond their knots, on the side away from the mean of 0, or else 0."""
    outward = np.where(knots < 0, -1, 1)
    return np.maximum(outward * (values - knots), 0)
