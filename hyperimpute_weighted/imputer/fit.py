"""All that `fit` learns, and the questions that are put to it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..diagnostics.draw_record import DrawRecord
from ..diagnostics.findings import Findings
from ..diagnostics.first_look.finding import Finding
from ..diagnostics.summary import ColumnSummary, DrawSummary, Patterns
from ..fitting.base import ImputationModel
from ..fitting.distributions.relations import ObservedRelation, apply_relations
from ..fitting.distributions.rescaled import RescaledFit
from ..fitting.error_model import ErrorModel
from ..fitting.spread import spread_fills
from ..numerics.matrix import Matrix
from ..numerics.threads import parallel_map
from ..sampling.as_fitted.support import DrawSupport
from ..sampling.realistic.sampler import TableSampler
from ..state import saved
from ..table.schema import Schema
from .choices import Choice
from .missing_cells import MissingCells

_THREADED_ROWS = 5000  # it affects only the speed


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
    fills_medians: bool = False
    rescaled: RescaledFit | None = None  # the second fit, where a column is skewed or has a spike
    relations: list[ObservedRelation] = field(default_factory=list)
    sampler: TableSampler | None = None  # under `strategy="sample"`
    supports: dict[int, DrawSupport] | None = None  # of the numbers, for draws without a refit
    residual_ratios: dict[int, float] = field(default_factory=dict)  # likewise, of those with co-missing columns
    first_look: list[Finding] = field(default_factory=list)  # what the table showed before the fit

    def __post_init__(self) -> None:
        # Of the latest `impute_multiple` that refitted. They are no fields, so they are not saved.
        self.draws: dict[int, DrawSummary] = {}
        self.draw_record: DrawRecord | None = None

    def findings(self) -> Findings:
        """Return what the diagnostics, the plots and the report are made from."""
        models = {column: choice.name for column, choice in self.choices.items()}
        models |= dict.fromkeys(self.schema.by_column(self.schema.censored), "tobit")
        models |= {column: "joint" for column, summary in self.summaries.items() if "shared" in summary.findings}
        featuriser = self.model.featuriser
        return Findings(
            self.schema,
            self.summaries,
            models,
            self.unfilled_shares,
            self.patterns,
            featuriser,
            self.draws,
            self.draw_record,
            self.first_look,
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

    def transform(self, table: Matrix) -> None:
        """Fill the table's holes in place."""
        if self.fills_medians or self.rescaled:
            self.finish(self.missing_cells(table))
        else:  # the same, without the cost of the distributions
            self.model.transform(table)
            apply_relations(self._relations_in(table), table, self.model.limits, shares=True)

    def missing_cells(self, table: Matrix) -> MissingCells:
        """Fill the table with the first fit's predictions, and return the distributions of its missing numbers."""
        conditional_sds = self.model.fill(table)
        inputs = self.model.inputs(table)
        return MissingCells(
            table, self.model, inputs, conditional_sds, self.errors, self.rescaled, self._relations_in(table)
        )

    def finish(self, cells: MissingCells) -> None:
        """Turn the predictions in the cells' table into the final fills. The cells are of no use after that."""
        table, columns = cells.table, self.refined_columns(cells.columns)

        def fills_of(column: int) -> np.ndarray:
            return cells.quantiles(column, [0.5])[0] if self.fills_medians else cells.means(column)

        if self.fills_medians or self.rescaled:
            by_column = parallel_map(fills_of, columns, worthwhile=len(table) > _THREADED_ROWS)
            for column, fills in zip(columns, by_column, strict=True):
                table.values[cells.holes(column), column] = fills
        spread_fills(table, self.model.spreads, self.model.limits)
        # Means add up as their values do, but medians do not.
        apply_relations(self._relations_in(table), table, self.model.limits, shares=not self.fills_medians)

    def _relations_in(self, table: Matrix) -> list[ObservedRelation]:
        return [relation for relation in self.relations if not relation.is_broken_by_series(table)]

    def refined_columns(self, columns: list[int]) -> list[int]:
        """Return those of some numeric columns whose fills may be read from their distributions.

        A time-invariant column keeps the one value that its group has got, and a periodic one its mean direction.
        """
        schema = self.schema
        components = [schema.column_of[place] for circle in schema.periodic.values() for place in circle.components]
        return sorted(set(columns) - {*self.model.time_invariant_columns(), *components})

    def intervals(self, table: Matrix, level: float) -> tuple[Matrix, Matrix]:
        """Return the table with each number's holes at the low ends, and a copy with them at the high ends."""
        cells = self.missing_cells(table)
        holes = {column: cells.holes(column) for column in cells.columns}
        ends = {column: cells.ends(column, self.schema.step(column), rows, level) for column, rows in holes.items()}

        self.finish(cells)
        low, high = table, replace(table, values=table.values.copy(order="F"))
        for column, rows in holes.items():  # an interval holds its fill
            fills = table.values[rows, column]
            low.values[rows, column] = np.minimum(ends[column][0], fills)
            high.values[rows, column] = np.maximum(ends[column][1], fills)
        return low, high

    def quantiles(self, table: Matrix, probabilities: list[float]) -> list[Matrix]:
        """Return a copy of the table for each probability, with each number's holes at that quantile."""
        cells = self.missing_cells(table)
        copies = [replace(table, values=table.values.copy(order="F")) for _ in probabilities]
        for column in cells.columns:
            for copy, values in zip(copies, cells.quantiles(column, probabilities), strict=True):
                copy.values[cells.holes(column), column] = values
        return copies
