"""The trainer of a very wide or very sparse table, whose columns share one factor model and get no fits of their own.

Such a table has too few rows for each column, or too few cells in a row, for a propensity model to find a shift. So no
importance weights are used.
"""

import numpy as np

from ..models.joint.factors import FactorData, FactorFit
from ..models.joint.factors_by_rows import fit_by_rows
from ..models.joint.factors_variational import fit_variational
from ..numerics.fences import spaced_sample
from ..numerics.matrix import Matrix
from ..numerics.progress import counted
from ..numerics.subsampling import mean_one
from ..weights.split import MissingnessSplit
from .base import ModelInputs, Trainer
from .error_model import ErrorModel
from .expected_error import HeldOutFills
from .factor_imputation import FactorImputationModel, level_probabilities, observed_design
from .filling import as_fills
from .indicators import find_indicators
from .settings import Settings

# The shapes that get a factor model. They are heuristics.
_MOST_JOINT_FEATURES = 2000  # whose full covariance matrix is affordable
_FEW_INCOMPLETE = 20  # so many columns are worth their own fits, whatever the shape
_LEAST_WIDE_FEATURES = 200
_SPARSE_SHARE = 0.75  # of the cells are missing,
_LEAST_SPARSE_HOLES = 40  # and so many in a row

# Where the Gaussian over the rows gives way to variational Bayes.
_MOST_ROWS_BY_ROWS = 1000
_MOST_WORK_BY_ROWS = 2e11  # the features' summed cubes of their numbers of holes

# Guards, not tuned.
_MIN_INDICATOR_SD = 0.25  # so that a rare level does not count as a few huge values
_MIN_VARIANCE = 1e-12

# Sizes that bound the time and the memory.
_MOST_ROWS = 50_000
_MOST_CELLS = 30_000_000


def suits_factors(table: Matrix, settings: Settings, columns: list[int]) -> bool:
    """Return whether the table's shape calls for a factor model, and no argument asks for a fit of each column."""
    if not settings.may_share or table.timeline or settings.predictors or settings.weighting_settings.insisted_on:
        return False
    width = table.layout.width
    if width > _MOST_JOINT_FEATURES and len(table.layout.levels) > _MOST_JOINT_FEATURES // 2:
        return True
    if len(columns) <= _FEW_INCOMPLETE:
        return False
    n_columns = len(table.layout.levels)
    holes_a_row = int(np.count_nonzero(table.holes)) / len(table)
    is_wide = n_columns >= max(len(table), _LEAST_WIDE_FEATURES)
    return is_wide or holes_a_row >= max(_SPARSE_SHARE * n_columns, _LEAST_SPARSE_HOLES)


class FactorTrainer(Trainer):
    """Learns a `FactorImputationModel`, and fills the table at once."""

    def __init__(self, table: Matrix, row_weights: np.ndarray | None, settings: Settings, columns: list[int]) -> None:
        self.table, self._limits = table, settings.limits
        no_predictors = np.empty(0, dtype=int)  # no regression or propensity reads them
        self.splits = {
            column: MissingnessSplit(table, column, no_predictors, settings.seed, row_weights) for column in columns
        }
        self.side_by_side = False

        rows = np.arange(len(table)) if row_weights is None else np.flatnonzero(row_weights)
        self._rows = rows[spaced_sample(len(rows), min(_MOST_ROWS, _MOST_CELLS // table.layout.width))]
        self._weights = np.ones(len(self._rows)) if row_weights is None else mean_one(row_weights[self._rows])
        self._sample = table.take(self._rows)
        data, centres, scales = _standardised(self._sample, self._weights)
        model, means, sds = _fit(data, settings.seed)
        self._means, self._sds = np.asfortranarray(centres + scales * means), np.asfortranarray(scales * sds)

        constants = {column: split.constant for column, split in self.splits.items() if split.constant is not None}
        indicators = find_indicators(table, settings.switches)
        self._model = FactorImputationModel(settings.limits, model, centres, scales, constants, indicators)
        self.conditional_sds = self._model.fill(table)

    def columns_to_fit(self) -> list[int]:
        return []

    def shared_fills(self) -> dict[int, HeldOutFills]:
        columns = [column for column, split in self.splits.items() if split.constant is None]
        return {column: held for column in counted(columns, share=0.3) if (held := self._held_out(column))}

    def imputation_model(self) -> FactorImputationModel:
        return self._model

    def inputs(self) -> ModelInputs:
        return self._model.inputs(self.table)

    def fallback_errors(self, columns: np.ndarray) -> dict[int, ErrorModel]:
        held_out = {column: self._held_out(column) for column in columns.tolist()}
        return {column: held.error_model for column, held in held_out.items() if held and held.error_model}

    def _held_out(self, column: int) -> HeldOutFills | None:
        """Return the column's observed cells with their held-out fills, or None if the sample has none."""
        layout = self.table.layout
        rows = np.flatnonzero(self._sample.observed(column))
        if not len(rows):
            return None
        truth, weights = self._sample.values[rows, column], self._weights[rows]
        means = self._means[rows, layout.span(column)]
        if not layout.levels[column]:
            fills, sds = as_fills(means[:, 0], self._limits[column]), self._sds[rows, layout.starts[column]]
            return HeldOutFills.of_shared_number(self._rows[rows], truth, fills, weights, sds)
        if layout.widths[column] == layout.levels[column]:  # the first indicator's own prediction has seen the others
            means[:, 0] = 1 - means[:, 1:].sum(axis=1)
        fills = as_fills(level_probabilities(means, layout, column), self._limits[column])
        mode = float(np.bincount(truth.astype(np.intp), weights).argmax())
        return HeldOutFills(self._rows[rows], truth, fills, weights / weights.sum(), mode)


def _standardised(sample: Matrix, row_weights: np.ndarray) -> tuple[FactorData, np.ndarray, np.ndarray]:
    """Return the data to fit, and the centres and scales of its features. A number has the scale 1 already.

    A category's first indicator follows from the others, so it is not informative. Nor is a constant.
    """
    layout = sample.layout
    design, observed = observed_design(sample)
    totals = np.maximum(row_weights @ observed, _MIN_VARIANCE)
    centres = row_weights @ np.where(observed, design, 0) / totals
    design = np.where(observed, design - centres, 0)
    variances = row_weights @ design**2 / totals
    is_indicator = layout.levels[layout.column_of_feature] > 0
    scales = np.where(is_indicator, np.maximum(np.sqrt(variances), _MIN_INDICATOR_SD), 1.0)

    is_informative = variances > _MIN_VARIANCE
    is_informative[layout.starts[layout.categories]] = False
    is_informative |= not is_informative.any()
    return FactorData(design / scales, observed, row_weights, is_informative, layout.column_of_feature), centres, scales


def _fit(data: FactorData, seed: int) -> FactorFit:
    """A table that is wide, short and mostly observed gets the Gaussian over its rows, which needs no low rank."""
    n_rows, n_features = data.design.shape
    n_holes = n_rows - data.observed.sum(axis=0, dtype=float)
    is_affordable = n_rows <= _MOST_ROWS_BY_ROWS and (n_holes**3).sum() <= _MOST_WORK_BY_ROWS
    if n_rows <= n_features and is_affordable and n_holes.mean() < n_rows / 2:
        return fit_by_rows(data)
    return fit_variational(data, seed)
