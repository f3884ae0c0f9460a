"""The error that a column's fills can be expected to have, beside that of its mean or its mode.

It is the importance-weighted error of held-out rows, which were given the holes of the rows to impute.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..models.base import HeldOut, Task
from ..models.joint.fit import JointModelFit
from ..numerics.matrix import Matrix
from ..numerics.quantiles import lower_quantile
from ..weights.odds import Odds
from ..weights.split import MissingnessSplit
from .base import ModelInputs
from .distributions.cells import LocationScale
from .error_model import ErrorModel, conformal_quantiles, fit_error_model
from .filling import as_fills, weighted_centre

_MOST_ROWS = 5000  # held out, and to impute. It bounds the time

# No row's scale counts for more than so many times this quantile of the held-out rows'. Otherwise one row that is
# unlike all others would decide the growth. Heuristics.
_MAX_SCALE_RATIO = 3.0
_SCALE_QUANTILE = 0.99
# The scale's regression is noisiest in the rows that weigh most in a mean square, so its factor gets this power.
_FACTOR_POWER = 0.75  # from the `wild` study


class ExpectedErrors(NamedTuple):
    """Error rates for a category. For a number, RMSEs and mean absolute errors."""

    of_fills: float
    of_constant: float  # of the observed mean or mode
    absolute_of_fills: float = np.nan
    absolute_of_median: float = np.nan


@dataclass
class HeldOutFills:
    """Observed rows that the column's model never saw, weighted to stand for the rows to impute."""

    rows: np.ndarray  # of the whole table
    truth: np.ndarray
    fills: np.ndarray
    weights: np.ndarray  # they sum to 1
    constant: float  # the mean or the mode of the observed values
    # The rest is for a number only.
    median: float = np.nan  # of the observed values
    error_model: ErrorModel | None = None
    scales: np.ndarray | None = None
    conditional_sds: np.ndarray | None = None
    packed_holes: np.ndarray | None = None  # a bit for each cell of these rows, as the column's model saw them

    @classmethod
    def of(cls, task: Task, table_rows: np.ndarray, odds: Odds, held: HeldOut, limits: np.ndarray) -> "HeldOutFills":
        """Take a bounded part of the held-out rows, and for a number fit the error model to their residuals."""
        assert held.predictions is not None
        stride = 1 + (len(held.rows) - 1) // _MOST_ROWS
        rows = held.rows[::stride]
        truth, fills = task.target[rows], as_fills(held.predictions[::stride], limits)
        weights = odds.evaluation_weights(rows)
        row_weights = np.ones(len(task.table)) if odds.split.row_weights is None else odds.split.row_weights
        if task.n_classes:
            mode = float(np.bincount(task.target.astype(np.intp), row_weights).argmax())
            return cls(table_rows[rows], truth, fills, weights / weights.sum(), mode)
        mean = row_weights @ task.target / row_weights.sum()
        sds = task.table.conditional_sds(rows)
        error_model, scales = fit_error_model(task.table, rows, task.features, fills, truth - fills, sds, weights)
        median = weighted_centre(task.target[::stride], row_weights[::stride], "median")
        holes = np.packbits(task.table.holes[rows], axis=1)
        return cls(
            table_rows[rows], truth, fills, weights / weights.sum(), mean, median, error_model, scales, sds, holes
        )

    @classmethod
    def of_shared_number(
        cls, rows: np.ndarray, truth: np.ndarray, fills: np.ndarray, weights: np.ndarray, conditional_sds: np.ndarray
    ) -> "HeldOutFills":
        """Return those of a number without a model of its own. The scale of its errors is the conditional SD."""
        weights = weights / weights.sum()
        quantiles = conformal_quantiles((truth - fills) / conditional_sds, weights)
        errors = ErrorModel(quantiles, float(conditional_sds.max()))
        median = weighted_centre(truth, weights, "median")
        return cls(rows, truth, fills, weights, weights @ truth, median, errors, conditional_sds, conditional_sds)

    def calibrated_on(self, table: Matrix, is_kept: np.ndarray, columns: np.ndarray) -> "HeldOutFills":
        """Return the same rows, with an error model of only some, whose scale reads at most these `columns`."""
        assert self.conditional_sds is not None and self.error_model is not None
        features = np.empty(0, dtype=int) if self.error_model.features is None else self.error_model.features
        features = np.intersect1d(features, table.layout.features(columns))
        as_seen = table.take(self.rows)
        for column, is_hidden in enumerate(self.holes().T[: len(table.layout.levels)]):
            as_seen.values[is_hidden, column] = table.placeholder(column)  # its value could give the truth away
        kept = np.flatnonzero(is_kept)
        fills, sds = self.fills[kept], self.conditional_sds[kept]
        error_model, left_out_scales = fit_error_model(
            as_seen, kept, features, fills, self.truth[kept] - fills, sds, self.weights[kept]
        )
        scales = error_model.scales(as_seen, self.fills, self.conditional_sds)
        scales[is_kept] = left_out_scales
        return replace(self, error_model=error_model, scales=scales)

    def holes(self) -> np.ndarray:
        """Return which cells a number's held-out rows lacked, once they had the holes of the rows to impute."""
        assert self.packed_holes is not None
        return np.unpackbits(self.packed_holes, axis=1).view(bool)

    def distributions(self) -> LocationScale:
        """Return the distributions that a number's held-out rows would have had as holes."""
        assert self.error_model is not None and self.scales is not None and self.conditional_sds is not None
        return LocationScale(self.error_model, self.fills, self.scales, self.conditional_sds)

    def expected_errors(
        self,
        split: MissingnessSplit,
        inputs: ModelInputs,
        conditional_sds: np.ndarray,
        final_fills: np.ndarray,
        step: float,
        clipping_variance: float,
    ) -> ExpectedErrors:
        """Return the errors in the holes of the split's table, which is filled but not yet spread.

        The rows to impute have their own scales s and fills f, so the weights need only correct what those leave out.
        With E_w the weighted mean over the held-out rows, E the mean over the rows to impute, and r = y - f:

            MSE of the fills = g E_w[(y - final fill)^2] + v
            MSE of the constant c = g E_w[r^2] + E[(f - c)^2] + v + 2 E_w[(f - c) r]

        Here g = E[s^2] / E_w[s^2], and v is the further variance of rows that lack more than any held-out row did, plus
        the `clipping_variance`. The `final_fills` of the held-out rows are spread, or are medians. Here they are
        rounded to the column's `step`. The scales are shrunk, and the y with the largest error is winsorised.

        The mean absolute errors are, with g1 = E[s] / E_w[s]:

            of the fills: sqrt((g1 E_w|y - final fill|)^2 + 2 v / pi), as if v were normal noise
            of the median: E_w|y - median|, times the constant's RMSE over its RMSE in the held-out rows
        """
        truth, weights = self.truth, self.weights
        if self.error_model is None or self.scales is None or self.conditional_sds is None:
            return ExpectedErrors(float(weights @ (self.fills != truth)), float(weights @ (self.constant != truth)))

        table, column = split.table, split.column
        holes = np.flatnonzero(table.holes[:, column])
        rows = split.missing(_MOST_ROWS)
        if len(rows) and split.row_weights is not None:
            shares = split.row_weights[rows] / split.row_weights[rows].sum()
        else:
            rows = rows if len(rows) else holes  # they may all have a row weight of 0
            shares = np.full(len(rows), 1 / len(rows))
        fills = table.values[:, column][rows]
        sds = conditional_sds[np.searchsorted(holes, rows)]
        scales = self.error_model.scales(inputs(column, rows), fills, sds)
        max_scale = _MAX_SCALE_RATIO * lower_quantile(self.scales, _SCALE_QUANTILE)
        scales = _shrunken(scales, np.minimum(sds, self.error_model.max_conditional_sd), max_scale)
        held_out_scales = _shrunken(self.scales, self.conditional_sds, max_scale)
        growth = shares @ scales**2 / (weights @ held_out_scales**2)
        further_variance = shares @ self.error_model.unseen_variance(sds)
        further_variance += clipping_variance

        if step:  # the fills are rounded to the grid on which the truth lies
            final_fills = truth + step * np.rint((final_fills - truth) / step)
        truth = final_fills + _winsorised(truth - final_fills, weights, len(holes))
        mse_of_fills = growth * (weights @ (truth - final_fills) ** 2) + further_variance

        residuals = truth - self.fills
        explained = shares @ (fills - self.constant) ** 2 + further_variance
        cross_term = 2 * weights @ ((self.fills - self.constant) * residuals)
        mse_of_constant = growth * (weights @ residuals**2) + explained + cross_term
        if mse_of_constant <= 0:
            mse_of_constant = weights @ (truth - self.constant) ** 2

        absolute_growth = shares @ scales / (weights @ held_out_scales)
        mae_of_fills = np.hypot(
            absolute_growth * (weights @ np.abs(truth - final_fills)), np.sqrt(2 * further_variance / np.pi)
        )
        held_out_mse = weights @ (truth - self.constant) ** 2
        constant_growth = np.sqrt(mse_of_constant / held_out_mse) if held_out_mse > 0 else 1.0
        mae_of_median = constant_growth * (weights @ np.abs(truth - self.median))
        return ExpectedErrors(
            float(np.sqrt(mse_of_fills)), float(np.sqrt(mse_of_constant)), float(mae_of_fills), float(mae_of_median)
        )


def _shrunken(scales: np.ndarray, conditional_sds: np.ndarray, max_scale: float) -> np.ndarray:
    """Return the scales sd * exp(t'b) as sd * exp(0.75 t'b), after capping them at the greater of sd and max_scale."""
    capped = np.minimum(scales, np.maximum(max_scale, conditional_sds))
    return conditional_sds * (capped / conditional_sds) ** _FACTOR_POWER


def _winsorised(residuals: np.ndarray, weights: np.ndarray, n_holes: int) -> np.ndarray:
    """Return the residuals with the largest moved toward the size of the next, as far as it is unlikely to recur.

    One extreme row can make up most of a mean square, though most sets of holes have none like it. With its weight w,
    m holes have one with the probability p = 1 - (1 - w)^m. Its square becomes p r_1^2 + (1 - p) r_2^2. At p = 0 that
    gives the once-winsorised mean (Rivest, 1994, Biometrika 81), and with many holes the plain one.
    """
    if len(residuals) < 2:
        return residuals
    second, largest = np.argsort(np.abs(residuals))[-2:]
    recurs = 1 - (1 - weights[largest]) ** n_holes
    size = np.sqrt(recurs * residuals[largest] ** 2 + (1 - recurs) * residuals[second] ** 2)
    winsorised = residuals.copy()
    winsorised[largest] = np.copysign(size, residuals[largest])
    return winsorised


def joint_gaussian_errors(fit: JointModelFit, columns: np.ndarray) -> dict[int, ErrorModel]:
    """Return error models for complete numbers, from the held-out residuals of the Gaussian that will fill them."""
    features = np.searchsorted(fit.joint.features, fit.joint.layout.starts[columns])
    _, residuals, sds, row_weights = fit.standardised_residuals(features)
    # Where a copy of the column gives its value away, the SD is only the penalty's, and so the row should not count.
    weights = row_weights[:, None] * sds**2
    return {
        column: ErrorModel(conformal_quantiles(residuals[:, index], weights[:, index]), float(sds[:, index].max()))
        for index, column in enumerate(columns.tolist())
    }
