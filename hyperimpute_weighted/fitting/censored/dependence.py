"""What other censored columns, and a column's other rows, say of a censored cell.

After its regression, each cell of a censored column has a standardised residual: a value if it is observed, and an
interval if it is censored. The residuals are jointly normal, so a cell's is conditioned on:

1. those of its group, through a random intercept, if the table has groups and no distinct times;
2. its *companions*: those of the row's other censored columns and, in a series, of the rows just before and after it.
"""

from dataclasses import dataclass, field

import numpy as np

from ...numerics import correlated_intervals
from ...numerics.correlated_intervals import Normals
from ...numerics.matrix import Matrix
from ...numerics.subsampling import slices
from ...numerics.timeline import Timeline
from ...state import saved
from .regression import CensoredTask
from .response import OPEN

# Heuristics that bound the time.
_MAX_COLUMNS = 6  # other censored columns, the most correlated first
_NEIGHBOURS = 3  # on each side
_MAX_ROWS = 2000  # to learn the correlations from
_BATCH_ROWS = 20_000


@saved("censored-dependence")
@dataclass
class CensoredDependence:
    """How one censored column's residuals depend on others. `residuals` always has each column's, as 2 x rows."""

    column: int
    intraclass_correlation: float = 0.0
    columns: list[int] = field(default_factory=list)
    lags: list[int] = field(default_factory=list)  # in rows of the series. A later row's is negative
    correlations: np.ndarray = field(default_factory=lambda: np.eye(1))  # of the cell, its columns and its lags

    @classmethod
    def within_column(cls, table: Matrix, column: int, residuals: np.ndarray) -> "CensoredDependence":
        """Return the dependence on the column's other rows. That of its lags is left to `learn_companions`."""
        timeline = table.timeline
        if timeline is None:
            return cls(column)
        if timeline.has_time.any() and not timeline.has_ties:
            earlier = list(range(1, _NEIGHBOURS + 1))
            later = [-lag for lag in earlier] if timeline.lookahead else []
            return cls(column, lags=earlier + later)
        groups = timeline.groups[timeline.positions]
        if not timeline.lookahead or not 0 < groups.max() < len(groups) - 1:
            return cls(column)
        return cls(column, correlated_intervals.learn_intraclass_correlation(residuals, groups))

    def learn_companions(self, table: Matrix, task: CensoredTask, residuals: dict[int, np.ndarray], seed: int) -> None:
        """Choose the other columns, and learn the correlations."""
        rows, weights = task.training_rows(_MAX_ROWS, seed)
        central = {column: np.clip(0, *ends[:, rows]) for column, ends in residuals.items()}  # nearest to 0 in each
        others = [column for column in residuals if column in task.predictors]
        others.sort(key=lambda other: -abs(central[other] @ central[self.column]))
        self.columns = others[:_MAX_COLUMNS]
        if self.columns or self.lags:
            self.correlations = correlated_intervals.learn_correlations(
                self._intervals(table, rows, residuals), weights
            )

    def given_group(self, table: Matrix, residuals: np.ndarray) -> Normals:
        """Return the distribution of each row's residual, given the column's `residuals` in the rest of its group."""
        if not self.intraclass_correlation or table.timeline is None:
            return Normals(np.zeros(len(table)), np.ones(len(table)))
        groups = table.timeline.groups[table.timeline.positions]
        return correlated_intervals.each_given_its_group(residuals, groups, self.intraclass_correlation)

    def given_companions(self, table: Matrix, rows: np.ndarray, residuals: dict[int, np.ndarray]) -> Normals:
        """Return the distribution of the residual in some rows, given its companions."""
        means, variances = np.zeros(len(rows)), np.ones(len(rows))
        for batch in slices(len(rows), _BATCH_ROWS) if self.columns or self.lags else []:
            intervals = self._intervals(table, rows[batch], residuals)
            means[batch], variances[batch] = correlated_intervals.first_given_others(intervals, self.correlations)
        return Normals(means, variances)

    def _intervals(self, table: Matrix, rows: np.ndarray, residuals: dict[int, np.ndarray]) -> np.ndarray:
        """Return 2 x rows x variables: each cell's residual, and then those of its companions."""
        variables = [residuals[column][:, rows] for column in (self.column, *self.columns)]
        for lag in self.lags:
            neighbours = _neighbours(table.timeline, rows, lag)
            variables.append(np.where(neighbours < 0, OPEN, residuals[self.column][:, neighbours]))
        return np.stack(variables, axis=2)


def _neighbours(timeline: Timeline | None, rows: np.ndarray, lag: int) -> np.ndarray:
    """Return the row that is `lag` places before each of these in its series, or -1 where there is none."""
    if timeline is None:
        return np.full(len(rows), -1)
    positions = timeline.positions[rows]
    lagged = np.clip(positions - lag, 0, len(timeline.order) - 1)
    exists = (lagged == positions - lag) & (timeline.groups[lagged] == timeline.groups[positions])
    exists &= timeline.has_time[lagged] & timeline.has_time[positions]
    return np.where(exists, timeline.order[lagged], -1)
