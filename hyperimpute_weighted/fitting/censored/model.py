"""The imputation model of a table with censored columns.

Censored cells are not missing at random, so the other columns' models must not take them for ordinary holes. They see
a *stand-in* in each, as if it were observed: its mean, given its range and the columns that were complete at `fit`. The
cell's fill is another thing, which also draws on the incomplete columns and on other censored cells.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...models.base import Learner, Task
from ...models.joint.model import JointModel
from ...numerics.correlated_intervals import Normals
from ...numerics.matrix import Matrix
from ...state import saved
from ...weights.weighting import Weighting
from ..base import ImputationModel, ModelInputs, SumOverRows
from .dependence import CensoredDependence
from .regression import CensoredRegression, CensoredTask
from .truncated import TruncatedDistributions


@saved("censored-columns")
@dataclass
class CensoredColumns:
    """The models of a table's censored columns, by column. They read no fill, so a table may hold any."""

    regressions: dict[int, CensoredRegression]
    dependences: dict[int, CensoredDependence]

    @classmethod
    def of(cls, table: Matrix, tasks: dict[int, CensoredTask], seed: int) -> "CensoredColumns":
        models = cls({column: CensoredRegression.of(table, task, seed) for column, task in tasks.items()}, {})
        for column, regression in models.regressions.items():
            residuals = _residuals(table, regression, regression.predict(table, regression.on_all))
            models.dependences[column] = CensoredDependence.within_column(table, column, residuals)
        _, by_column = models._before_companions(table)
        for column, task in tasks.items():
            models.dependences[column].learn_companions(table, task, by_column, seed)
        return models

    def distributions(self, table: Matrix, only: int | None = None) -> dict[int, TruncatedDistributions]:
        """Return the distributions of the holes of each censored column that has any, or of `only` that one."""
        columns = [column for column in self._with_holes(table) if only in (None, column)]
        if not columns:
            return {}
        normals, residuals = self._before_companions(table)
        distributions = {}
        for column in columns:
            rows = np.flatnonzero(table.holes[:, column])
            before = Normals(normals[column].means[rows], normals[column].variances[rows])
            after = _updated(before, self.dependences[column].given_companions(table, rows, residuals))
            distributions[column] = self.regressions[column].truncated(table, rows, after)
        return distributions

    def with_stand_ins(self, table: Matrix) -> Matrix:
        """Return a copy of the table as the other columns' models see it."""
        stand_ins = {column: self.regressions[column].stand_ins(table) for column in self._with_holes(table)}
        return as_observed(table, stand_ins)

    def with_draws(self, table: Matrix, rng: np.random.Generator) -> Matrix:
        """Return a copy in which the censored cells are drawn, each column given those before it, and are observed."""
        table = as_observed(table, {})
        for column in self._with_holes(table):
            table = as_observed(table, {column: self.distributions(table, column)[column].draw(rng)})
        return table

    def _with_holes(self, table: Matrix) -> list[int]:
        return [column for column in self.regressions if table.holes[:, column].any()]

    def _before_companions(self, table: Matrix) -> tuple[dict[int, Normals], dict[int, np.ndarray]]:
        """Return by column each row's distribution, given its predictors and its group, and its residual from that."""
        normals, residuals = {}, {}
        for column, regression in self.regressions.items():
            predicted = regression.predict(table, regression.on_all)
            in_group = self.dependences[column].given_group(table, _residuals(table, regression, predicted))
            normals[column] = _updated(predicted, in_group)
            residuals[column] = _residuals(table, regression, normals[column])
        return normals, residuals


@saved("censored-chain")
@dataclass
class CensoredImputationModel(ImputationModel):
    """The censored columns' models, in front of the imputation model of the `others`."""

    censored: CensoredColumns
    others: ImputationModel

    def __post_init__(self) -> None:
        self.limits = self.others.limits
        self.spreads = {c: spread for c, spread in self.others.spreads.items() if c not in self.censored.regressions}
        self.indicators = self.others.indicators
        self.featuriser = self.others.featuriser

    def fill(self, table: Matrix) -> dict[int, np.ndarray]:
        seen = self.as_seen(table)
        conditional_sds = self.others.fill(seen)
        table.values[:] = seen.values
        for column, distributions in self.censored_cells(table).items():
            means, variances = distributions.moments()
            table.values[table.holes[:, column], column] = means
            conditional_sds[column] = np.sqrt(variances)
        return conditional_sds

    def as_seen(self, table: Matrix) -> Matrix:
        return self.censored.with_stand_ins(table)

    def censored_cells(self, table: Matrix) -> dict[int, TruncatedDistributions]:
        return self.censored.distributions(table)

    def with_censored_draws(self, table: Matrix, rng: np.random.Generator) -> Matrix:
        return self.censored.with_draws(table, rng)

    def weights(self, table: Matrix, weightings: dict[int, Weighting]) -> dict[int, np.ndarray]:
        return self.others.weights(self.as_seen(table), weightings)

    def refit_on_all_rows(
        self,
        learners: dict[int, Learner],
        weightings: dict[int, Weighting | None],
        tasks: dict[int, Task],
        sum_over_rows: SumOverRows,
    ) -> None:
        def sum_with_stand_ins(statistic: Callable[[Matrix], np.ndarray]) -> np.ndarray:
            return sum_over_rows(partial(_with_stand_ins, self.censored, statistic))

        self.others.refit_on_all_rows(learners, weightings, tasks, sum_with_stand_ins)

    def probabilities(self, table: Matrix, column: int) -> np.ndarray:
        return self.others.probabilities(self.as_seen(table), column)

    def row_gaussian(self, column: int) -> JointModel:
        return self.others.row_gaussian(column)

    def co_missing_columns(self, column: int) -> np.ndarray:
        return self.others.co_missing_columns(column)

    def inputs(self, table: Matrix) -> ModelInputs:
        return self.others.inputs(self.as_seen(table))

    def time_invariant_columns(self) -> list[int]:
        return self.others.time_invariant_columns()


def as_observed(table: Matrix, fills: dict[int, np.ndarray]) -> Matrix:
    """Return a copy of the table in which some columns have these values in their holes, and no holes any more."""
    outliers = {column: rows for column, rows in table.outliers.items() if column not in fills}
    copy = replace(table, values=table.values.copy(order="F"), holes=table.holes.copy(order="F"), outliers=outliers)
    for column, values in fills.items():
        copy.values[table.holes[:, column], column] = values
        copy.holes[:, column] = False
    return copy


def _residuals(table: Matrix, regression: CensoredRegression, normals: Normals) -> np.ndarray:
    """Return each row's interval in SDs from its mean, as 2 x rows."""
    intervals = regression.scale.intervals(regression.response.intervals(table))
    return (intervals - normals.means) / np.sqrt(normals.variances)


def _updated(normals: Normals, residuals: Normals) -> Normals:
    """Return the distributions of t, given new ones of its standardised residuals."""
    return Normals(
        normals.means + np.sqrt(normals.variances) * residuals.means, normals.variances * residuals.variances
    )


def _with_stand_ins(censored: CensoredColumns, statistic: Callable[[Matrix], np.ndarray], table: Matrix) -> np.ndarray:
    return statistic(censored.with_stand_ins(table))
