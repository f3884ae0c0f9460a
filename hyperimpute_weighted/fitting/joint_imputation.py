"""What the default stage learns: a joint model completes a row, and each column's model then fills its hole."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..models.base import Predictor
from ..models.joint.model import JointModel
from ..numerics.completed import Completed
from ..numerics.matrix import Matrix
from ..numerics.subsampling import slices
from ..numerics.threads import parallel_map
from ..state import saved
from ..weights.weighting import Weighting
from .filling import as_fills
from .indicators import Indicators
from .published_imputation import SpreadMap, spread_fills

ModelInputs = Callable[[int, np.ndarray], Matrix]  # from a column and some rows, to those rows as its model sees them
_BATCH_ROWS = 8192, 40_000
_FAR_MORE = 2.0
_BATCH_CELLS = 1 << 22


@saved("joint-chain", co_missing="partners")
@dataclass
class JointImputationModel:
    limits: np.ndarray
    joints: list[JointModel]
    owners: np.ndarray  # each column's place in `joints`
    constants: dict[int, float]
    models: dict[int, Predictor] = field(default_factory=dict)  # a column without one takes the Gaussian's fills
    co_missing: dict[int, np.ndarray] = field(default_factory=dict)  # the predictors that a propensity does not see
    least_doubts: dict[int, float] = field(default_factory=dict)  # that a model of a number has learned under
    indicators: list[Indicators] = field(default_factory=list)
    spreads: dict[int, SpreadMap] = field(default_factory=dict)

    is_published = False
    featuriser = None

    def transform(self, table: Matrix) -> None:
        """Fill the table's holes in place. A row's fills depend on that row alone."""
        self.fill(table)
        spread_fills(table, self.spreads, self.limits)

    def fill(self, table: Matrix, only: list[int] | None = None) -> dict[int, np.ndarray]:
        """`transform` without the spread. Returns the joint model's standard deviation in each column's holes."""
        incomplete = np.flatnonzero((table.holes if only is None else table.holes[:, only]).any(axis=1))
        found = parallel_map(lambda piece: self._fill(table, incomplete[piece], only), batches(table, len(incomplete)))
        columns = sorted({column for conditional_sds in found for column in conditional_sds})
        return {
            column: np.concatenate([conditional_sds[column] for conditional_sds in found if column in conditional_sds])
            for column in columns
        }

    def predict(self, table: Matrix, column: int) -> tuple[np.ndarray, np.ndarray]:
        """For rows that all lack the column: its model's predictions, and the joint model's standard deviations."""
        done, variances = self._completed(table, self.owners[column], column in self.models)
        inputs = done.for_column(column, variances[column])
        return self._predict(inputs, column, np.arange(len(table))), inputs.conditional_sd

    def inputs(self, table: Matrix) -> ModelInputs:
        """For a table that is filled."""
        return lambda column, rows: table.take(rows)

    def weights(self, table: Matrix, weightings: dict[int, Weighting]) -> dict[int, np.ndarray]:
        def weigh(column: int) -> np.ndarray:
            parts = (table.take(np.arange(piece.start, piece.stop)) for piece in batches(table, len(table)))
            return np.concatenate([self.weights_of(part, column, weightings[column]) for part in parts])

        return dict(zip(weightings, parallel_map(weigh, weightings), strict=True))

    def weights_of(self, batch: Matrix, column: int, weighting: Weighting) -> np.ndarray:
        return weighting.weights(
            self.joints[self.owners[column]].complete_ignoring(batch, np.append(self.co_missing[column], column))
        )

    @cached_property
    def _switches(self) -> set[int]:
        return {column for group in self.indicators for column in group.columns.tolist()}

    def _fill(self, table: Matrix, rows: np.ndarray, only: list[int] | None) -> dict[int, np.ndarray]:
        part, conditional_sds, chances = table.take(rows), {}, {}
        columns = [c for c in np.flatnonzero(part.holes.any(axis=0)).tolist() if only is None or c in only]
        sources = {column: (self.owners[column], column in self.models) for column in columns}
        completed = {source: self._completed(part, *source) for source in set(sources.values())}

        def fill(column: int) -> None:
            (done, variances), own = completed[sources[column]], np.flatnonzero(part.holes[:, column])
            inputs = done.for_column(column, variances[column])
            if column in self.constants:
                table.values[:, column][rows[own]] = np.clip(self.constants[column], *self.limits[column])
                return
            predictions = part.with_level_likelihoods(column, own, self._predict(inputs, column, own))
            table.values[:, column][rows[own]] = as_fills(predictions, self.limits[column])
            conditional_sds[column] = inputs.conditional_sd[own].astype(np.float32)
            if column in self._switches:
                chances[column] = predictions

        parallel_map(fill, columns, worthwhile=len(rows) > 200)
        for group in self.indicators:
            group.settle(table, rows, chances)
        return conditional_sds

    def _completed(self, table: Matrix, owner: int, modelled: bool) -> tuple[Completed, dict[int, np.ndarray]]:
        return (self.joints[owner] if modelled else self.joints[owner].gaussian_only).complete(table)

    def _predict(self, inputs: Completed, column: int, rows: np.ndarray) -> np.ndarray:
        if column not in self.models:
            return inputs.joint_mean[rows] if inputs.layout.levels[column] else inputs.joint_mean[rows, 0]
        predictions = self.models[column].predict(inputs, rows)
        if column in self.least_doubts:  # a row that tells far more than any in training is the joint model's
            trust = np.minimum(_FAR_MORE * inputs.conditional_sd[rows] / self.least_doubts[column], 1) ** 2
            predictions = trust * predictions + (1 - trust) * inputs.joint_mean[rows, 0]
        return predictions


def batches(table: Matrix, n_rows: int) -> list[slice]:
    """Large ones cost less time, but each is copied several times, so they stay a small part of a large table."""
    missing = table.holes[:1000].mean() if table.holes.size else 0
    rows = np.clip(len(table) // (12 + 24 * missing), *_BATCH_ROWS)
    return slices(n_rows, int(np.clip(_BATCH_CELLS // max(table.layout.width, 1), 512, rows)))
