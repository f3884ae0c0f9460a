"""Learn the tree donors of `strategy="sample"` by chained equations (van Buuren, 2007).

The table starts from a joint draw around its point fills. In each sweep, every incomplete column's trees are grown on
its observed rows, with the present draws in their other holes, and its holes are drawn anew. The last sweep's trees are
kept. Complete columns then get trees too, for the holes that `transform` may meet.

A donor's weight is its importance weight times its row weight.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...fitting.base import Trainer
from ...fitting.filling import as_fills
from ...fitting.panel_imputation import KNOWN_SD
from ...fitting.settings import Settings
from ...models.base import HeldOut, Task
from ...numerics.matrix import Matrix
from ...numerics.progress import counted
from ...numerics.subsampling import draw_folds, subsample, thin
from ...numerics.threads import parallel_map
from ..conditional.tree_donor_draws import DonorInputs, TreeDonors
from ..conditional.tree_donors import DonorData, DonorScore, TreeDonorModel
from .design import design_columns, donor_design, keys_among
from .errors import DrawErrors, expected_errors
from .sampler import ColumnDonors, Imputand, TableSampler, feature_sds, indicators_of
from .start import JointStart

_TREES_PER_FOLD = (1, 1, 4)  # in each sweep. A heuristic

# Heuristics.
_INFORMED_HANDICAP = 1.03  # on the score of donors that see the point fill
_FEW_INFORMED_HANDICAP = 1.25  # if under half of the rows have a held-out prediction
_RARELY_MISSING = 0.05  # the share of a column's holes in which another column is missing too
_FEWEST_DONORS = (
    10  # within the bounds, for those outside to be dropped; and with a held-out prediction, but in a series
)
_HIDDEN_FOLDS = 5  # in which a complete series is hidden, to get its held-out predictions
_LIMIT_TOLERANCE = 1e-9

# Sizes that bound the time and the saved size.
_MOST_DONORS = 50_000
_MOST_SPARE_DONORS = 5000  # of a complete column
_MOST_ROWS_FOR_ALL_FOLDS = 2000
_MOST_DESIGN_CELLS = 20_000_000

_STREAM = 19


class HeldOutCells(NamedTuple):
    """A point model's predictions for observed cells that it did not learn from."""

    rows: np.ndarray  # of the table
    predictions: np.ndarray  # numbers or level codes
    conditional_sds: np.ndarray

    @classmethod
    def of(cls, task: Task, held: HeldOut, trainer: Trainer) -> "HeldOutCells":
        """Take a task's held-out predictions, which must be in the table's units."""
        assert held.predictions is not None
        fills = as_fills(held.predictions, np.array([-np.inf, np.inf])).astype(float)
        rows = trainer.table_rows(task)[held.rows]
        if not task.n_classes:  # a series is learned without its jumps
            fills += trainer.table.values[rows, task.column] - task.target[held.rows]
        return cls(rows, fills, task.table.conditional_sds(held.rows))


def train_sampler(
    imputand: Imputand,
    row_weights: np.ndarray | None,
    importance_weights: dict[int, np.ndarray],
    held_out: dict[int, HeldOutCells],
    settings: Settings,
) -> tuple[TableSampler, dict[int, DrawErrors]]:
    """Learn the sampler, and replace the table's point fills by its draws.

    Also return each incomplete column's expected errors.
    """
    table = imputand.table
    rng = np.random.default_rng([settings.seed, _STREAM])
    row_weights = np.ones(len(table)) if row_weights is None else row_weights
    if table.timeline:
        held_out = _hold_out_complete_series(imputand, rng) | held_out
    fitter = _ColumnFitter(imputand, row_weights, importance_weights, held_out, settings)
    sampled_rows = subsample(np.arange(len(table)), _MOST_SPARE_DONORS, rng)
    sampler = TableSampler({}, None, feature_sds(table.design(sampled_rows)), settings.seed)

    chain = sampler.with_invariant_columns(imputand, rng)  # there are no donors yet, so these keep their point fills
    if not table.timeline:
        JointStart.of(chain, row_weights, rng).draw(chain, rng)
    incomplete = np.flatnonzero(table.holes.any(axis=0)).tolist()
    complete = [column for column in range(settings.n_columns) if column not in incomplete]

    def fit_complete(column: int) -> tuple[ColumnDonors, DonorScore] | None:
        return fitter.fit(chain, column, _TREES_PER_FOLD[-1], np.random.default_rng([settings.seed, _STREAM, column]))

    scores: dict[int, DonorScore] = {}
    draws: dict[int, np.ndarray] = {}
    for trees_per_fold in _TREES_PER_FOLD:
        for column in counted(incomplete, share=0.15 * trees_per_fold):
            indicators = indicators_of(imputand.model, column)
            for member in [column] if indicators is None else indicators.columns.tolist():
                if member != column and member in sampler.columns:
                    continue
                if fitted := fitter.fit(chain, member, trees_per_fold, rng):
                    sampler.columns[member], scores[member] = fitted
            if chain.holes[:, column].any():
                sampler.step(chain, imputand, column, draws, rng)
    for column, fitted in zip(complete, parallel_map(fit_complete, complete), strict=True):
        if fitted:
            sampler.columns[column], _ = fitted
    if not table.timeline:
        sampler.start = JointStart.of(chain, row_weights, rng)

    chains = sampler.transform(imputand)
    return sampler, expected_errors(imputand, chains, scores, row_weights)


@dataclass
class _ColumnFitter:
    """Fits one column's donors to the present state of the chain."""

    imputand: Imputand
    row_weights: np.ndarray
    importance_weights: dict[int, np.ndarray]
    held_out: dict[int, HeldOutCells]
    settings: Settings

    def fit(
        self, chain: Matrix, column: int, trees_per_fold: int, rng: np.random.Generator
    ) -> tuple[ColumnDonors, DonorScore] | None:
        """Return the column's donors and their score, or None if no row can be a donor.

        In a series they see the point fill. Elsewhere they do if that scores better.
        """
        table = self.imputand.table
        weights = self._weights(column, rng)
        if not weights.any():
            return None
        predictors = self._predictors(column)
        n_keys = len(keys_among(table.layout, predictors))
        is_nominal = bool(table.layout.levels[column])
        is_series = table.timeline is not None and column not in self.imputand.model.time_invariant_columns()

        informed = None
        held = self.held_out.get(column)
        if held is not None and np.count_nonzero(weights[held.rows]) >= (2 if is_series else _FEWEST_DONORS):
            rows, predictions, sds = (part[weights[held.rows] > 0] for part in held)
            scales = np.maximum(sds, KNOWN_SD) if is_series and not is_nominal else None
            inputs = DonorInputs(donor_design(chain, rows, predictors), predictions, scales)
            data = DonorData(inputs, table.values[rows, column], weights[rows], is_nominal, n_keys=n_keys)
            informed, informed_score = TreeDonorModel(trees_per_fold, is_series).scored_parameters(data, rng)
            if is_series:
                return ColumnDonors(predictors, None, informed), informed_score

        most_donors = _MOST_DONORS if table.holes[:, column].any() else _MOST_SPARE_DONORS
        rows, donor_weights = thin(weights, min(most_donors, _MOST_DESIGN_CELLS // table.layout.width), rng)
        inputs = DonorInputs(donor_design(chain, rows, predictors))
        is_drawn = table.holes[np.ix_(rows, design_columns(table.layout, predictors))]
        data = DonorData(inputs, table.values[rows, column], donor_weights, is_nominal, is_drawn, n_keys)
        plain, score = TreeDonorModel(trees_per_fold).scored_parameters(data, rng)
        if informed is None or _handicap(informed, plain) * informed_score.energy >= score.energy:
            return ColumnDonors(predictors, plain), score
        holes = table.holes[:, column]
        co_missing_shares = table.holes[holes][:, predictors].sum(axis=0) / max(holes.sum(), 1)
        return ColumnDonors(
            predictors, plain, informed, predictors[co_missing_shares < _RARELY_MISSING]
        ), informed_score

    def _predictors(self, column: int) -> np.ndarray:
        """Return the column's predictors. Those of an indicator do not include the rest of its set."""
        predictors = self.settings.predictors_of(column)
        indicators = indicators_of(self.imputand.model, column)
        return predictors if indicators is None else np.setdiff1d(predictors, indicators.columns)

    def _weights(self, column: int, rng: np.random.Generator) -> np.ndarray:
        """Return each row's weight as a donor of the column, which is 0 if it cannot be one."""
        table, model = self.imputand.table, self.imputand.model
        weights = np.where(table.observed(column), self.row_weights * self.importance_weights.get(column, 1.0), 0)
        low, high = model.limits[column]
        values = table.values[:, column]
        is_within = (values >= low - _LIMIT_TOLERANCE) & (values <= high + _LIMIT_TOLERANCE)
        if np.count_nonzero(weights[is_within]) >= _FEWEST_DONORS:
            weights[~is_within] = 0
        if table.timeline and column in model.time_invariant_columns():  # a group says its value once
            groups = table.timeline.groups[table.timeline.positions]
            weights /= np.maximum(np.bincount(groups, weights > 0), 1)[groups]
        return weights


def _handicap(informed: TreeDonors, plain: TreeDonors) -> float:
    """Return the factor on the informed donors' score. Where they are few, their sampling error marks every fill."""
    return _FEW_INFORMED_HANDICAP if 2 * len(informed.values) < len(plain.values) else _INFORMED_HANDICAP


def _hold_out_complete_series(imputand: Imputand, rng: np.random.Generator) -> dict[int, HeldOutCells]:
    """Hide some cells of the complete columns, and have the point model fill them.

    Those columns have only a linear model of all their rows, which hardly overfits.
    """
    table, model = imputand.table, imputand.model
    assert table.timeline is not None
    skipped = {*table.incomplete_columns(), *model.time_invariant_columns(), table.timeline.column}
    columns = [column for column in range(table.values.shape[1]) if column not in skipped]
    if not columns:
        return {}
    folds = {column: draw_folds(len(table), _HIDDEN_FOLDS, rng) for column in columns}
    parts: dict[int, list[HeldOutCells]] = {}
    for fold in range(_HIDDEN_FOLDS if len(table) < _MOST_ROWS_FOR_ALL_FOLDS else 1):
        holes = table.holes.copy(order="F")
        for column in columns:
            holes[subsample(np.flatnonzero(folds[column] == fold), _MOST_SPARE_DONORS, rng), column] = True
        hidden = replace(table, values=np.asfortranarray(np.where(holes, np.nan, table.values)), holes=holes)
        sds = model.fill(hidden)
        for column in sds.keys() & set(columns):
            rows = np.flatnonzero(holes[:, column])
            parts.setdefault(column, []).append(HeldOutCells(rows, hidden.values[rows, column], sds[column]))
    return {column: HeldOutCells(*map(np.concatenate, zip(*cells, strict=True))) for column, cells in parts.items()}
