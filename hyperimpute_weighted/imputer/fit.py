"""All that `fit` learns, and the questions that are put to it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..diagnostics.findings import Findings
from ..diagnostics.summary import ColumnSummary, DrawSummary, Patterns
from ..fitting.base import ImputationModel, ModelInputs
from ..fitting.error_model import ErrorModel
from ..fitting.spread import spread_fills
from ..numerics.matrix import Matrix
from ..state import saved
from ..table.schema import Schema
from .choices import Choice


@saved("fit", model="chain", unfilled_shares="left_open")
@dataclass
class Fit:
    """The fitted state of an imputer. Columns are numbered as in the matrix, except in `unfilled_shares`."""

    schema: Schema
    model: ImputationModel
    summaries: dict[int, ColumnSummary]
    patterns: Patterns
    unfilled_shares: dict[int, float]  # the share missing in each of the frame's columns that no model fills
    choices: dict[int, Choice]  # each column's last model
    trace: dict[str, dict[int, list[Any]]]
    changes: list[float]  # of the fills, in each sweep
    row_weighted: bool  # whether `fit` had sample_weight
    errors: dict[int, ErrorModel] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.draws: dict[int, DrawSummary] = {}  # of the latest `impute_multiple`. It is no field, so it is not saved

    def findings(self) -> Findings:
        """Return what the diagnostics, the plots and the report are made from."""
        models = {column: choice.name for column, choice in self.choices.items()}
        featuriser = self.model.featuriser
        return Findings(
            self.schema, self.summaries, models, self.unfilled_shares, self.patterns, featuriser, self.draws
        )

    def weights(self, table: Matrix) -> dict[int, np.ndarray]:
        """Return the weights that each column's last model would train with on this table, and NaN in its holes."""
        weightings = {column: summary.weighting for column, summary in self.summaries.items() if summary.weighting}
        weights = self.model.weights(table, weightings) if len(table) else {}
        by_column = {
            column: np.where(table.holes[:, column], np.nan, weights.get(column, 1.0)) for column in self.summaries
        }
        for column in by_column.keys() & table.outliers.keys():
            by_column[column][table.outliers[column]] = 0
        return by_column

    def intervals(self, table: Matrix, level: float) -> tuple[Matrix, Matrix]:
        """Return the table with each number's holes at the low ends, and a copy with them at the high ends."""
        conditional_sds = self.model.fill(table)
        inputs = self.model.inputs(table)
        holes = {
            column: np.flatnonzero(table.holes[:, column]) for column in conditional_sds.keys() & self.errors.keys()
        }
        ends = {
            column: self.ends(table, inputs, conditional_sds, column, rows, level) for column, rows in holes.items()
        }

        spread_fills(table, self.model.spreads, self.model.limits)
        low, high = table, replace(table, values=table.values.copy(order="F"))
        for column, rows in holes.items():  # an interval holds its fill
            fills = table.values[rows, column]
            low.values[rows, column] = np.minimum(ends[column][0], fills)
            high.values[rows, column] = np.maximum(ends[column][1], fills)
        return low, high

    def ends(
        self,
        table: Matrix,
        inputs: ModelInputs,
        conditional_sds: dict[int, np.ndarray],
        column: int,
        rows: np.ndarray,
        level: float = 0.9,
    ) -> np.ndarray:
        """Return the intervals, as 2 x rows, of some of a column's holes in a table that is filled but not spread."""
        error_model, fills = self.errors[column], table.values[rows, column]
        sds = conditional_sds[column][np.searchsorted(np.flatnonzero(table.holes[:, column]), rows)]
        offsets = error_model.ends(level, error_model.scales(inputs(column, rows), fills, sds), sds)
        # The ends of a column with a step are rounded. Half a step inward keeps just the values that lie between them.
        inward = 0.499 * self.schema.step(column) * np.array([[1], [-1]])
        return np.clip(fills + offsets + inward, *table.limits(column, rows, self.model.limits[column]))
