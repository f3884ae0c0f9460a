"""The error that a column's fills can be expected to have, beside that of its mean or its mode."""

from dataclasses import dataclass

import numpy as np

from ..models.base import HeldOut
from ..models.joint.fit import JointModelFit
from ..numerics.matrix import Matrix
from ..weights.split import MissingnessSplit
from .column_fit import ColumnFit
from .error_model import ErrorModel, fit_error_model, standard_quantiles
from .filling import as_fills
from .joint_imputation import ModelInputs
from .published_imputation import SpreadMap

_CHECKED_ROWS = 5000


@dataclass
class HeldOutFills:
    """Observed rows that the column's model never saw, weighted to stand for the missing ones."""

    truth: np.ndarray
    fills: np.ndarray
    weights: np.ndarray
    constant: float  # the mean or the mode of the observed values
    model: ErrorModel | None = None
    scales: np.ndarray | None = None

    @classmethod
    def of(cls, visit: ColumnFit, held: HeldOut, limits: np.ndarray) -> "HeldOutFills":
        (task, odds, *_), every = visit.training_set, 1 + (len(held.rows) - 1) // _CHECKED_ROWS
        assert held.predictions is not None
        rows, fills = held.rows[::every], as_fills(held.predictions[::every], limits)
        base = np.ones(len(task.table)) if odds.split.row_weights is None else odds.split.row_weights
        truth, weights = task.target[rows], odds.importance(rows)
        if task.n_classes:
            mode = float(np.bincount(task.target.astype(np.intp), base).argmax())
            return cls(truth, fills, weights / weights.sum(), mode)
        found = fit_error_model(
            task.table, rows, task.features, fills, truth - fills, task.table.conditional_sds(rows), weights
        )
        return cls(truth, fills, weights / weights.sum(), base @ task.target / base.sum(), *found)

    def errors(
        self,
        split: MissingnessSplit,
        inputs: ModelInputs,
        conditional_sds: np.ndarray,
        spread: SpreadMap | None,
        step: float,
    ) -> tuple[float, float]:
        """The fills' and the constant's: error rates, or RMSEs. `split` is of the table, filled but not yet spread.

        The missing rows give their own scales and fills, so the weights need only correct what those leave out.
        """
        truth, weights = self.truth, self.weights
        if self.model is None or self.scales is None:
            return float(weights @ (self.fills != truth)), float(weights @ (self.constant != truth))
        table, holes = split.table, np.flatnonzero(split.table.holes[:, split.column])
        rows = split.missing(_CHECKED_ROWS) if len(split.missing(_CHECKED_ROWS)) else holes
        fills, base = table.values[:, split.column][rows], split.row_weights
        shares = None if base is None or not base[rows].any() else base[rows]
        scales = self.model.scales(
            inputs(split.column, rows), fills, conditional_sds := conditional_sds[np.searchsorted(holes, rows)]
        )
        unseen = np.average(self.model.unseen(conditional_sds), weights=shares)
        growth = np.average(scales**2, weights=shares) / (weights @ self.scales**2)
        residuals, final = truth - self.fills, spread(self.fills) if spread else self.fills
        if step:  # the fills are rounded to the grid on which the truth lies
            final = truth + step * np.rint((final - truth) / step)
        apart = np.average((fills - self.constant) ** 2, weights=shares) + unseen
        baseline = growth * (weights @ residuals**2) + apart + 2 * weights @ ((self.fills - self.constant) * residuals)
        if baseline <= 0:
            baseline = weights @ (truth - self.constant) ** 2
        return float(np.sqrt(growth * (weights @ (truth - final) ** 2) + unseen)), float(np.sqrt(baseline))


def fallback_errors(fit: JointModelFit, table: Matrix, columns: np.ndarray) -> dict[int, ErrorModel]:
    """For numbers that were complete at `fit`, from the errors of the Gaussian that will fill them."""
    misses, conditional_sds, weights = fit.standardised_residuals(
        np.searchsorted(fit.joint.features, table.layout.starts[columns])
    )
    weights = (
        weights[:, None] * conditional_sds**2
    )  # where a twin gives the value away, the doubt is only the penalty's
    return {
        column: ErrorModel(
            standard_quantiles(misses[:, place], weights[:, place]), float(conditional_sds[:, place].max())
        )
        for place, column in enumerate(columns.tolist())
    }
