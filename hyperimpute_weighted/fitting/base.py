"""The two contracts of a fit: a trainer, and the imputation model that it learns.

There are four of each. The published ones follow the paper, and the joint ones are the default. The panel ones serve a
table whose rows inform each other, and the factor ones a very wide or very sparse table. `trainers.trainer_for` picks
among them, and no other code asks which it has.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from ..models.base import HeldOut, Learner, Task
from ..models.joint.model import JointModel
from ..numerics.matrix import Matrix
from ..panel.panel_featuriser import PanelFeaturiser
from ..weights.split import MissingnessSplit
from ..weights.weighting import Weighting
from .censored.truncated import TruncatedDistributions
from .column_fit import ColumnFit, TrainingSet
from .error_model import ErrorModel
from .indicators import Indicators
from .spread import SpreadMap, spread_fills

if TYPE_CHECKING:
    from .expected_error import HeldOutFills

# From a column and some rows of a filled table, to those rows as the column's model sees them.
ModelInputs = Callable[[int, np.ndarray], Matrix]
# Applies a function to each part of a table, and sums the results. The function may be sent to another process.
SumOverRows = Callable[[Callable[[Matrix], np.ndarray]], np.ndarray]


class ImputationModel(ABC):
    """All that is needed to fill a table. Each subclass is a `@saved` dataclass."""

    # Whether this is the paper's algorithm, whose models take the other columns' fills for data. It has no joint model,
    # and so no conditional SDs, errors or intervals.
    is_published: ClassVar[bool] = False

    limits: np.ndarray  # the least and the greatest fill of each column, as columns x 2
    spreads: dict[int, SpreadMap]  # what the `spread` argument does to each column's fills
    indicators: Sequence[Indicators]  # the sets of 0/1 columns that each code one category
    featuriser: PanelFeaturiser | None  # turns other rows into predictors. None if a row's fills depend on it alone

    def transform(self, table: Matrix) -> None:
        """Fill the table's holes in place."""
        self.fill(table)
        spread_fills(table, self.spreads, self.limits)

    @abstractmethod
    def fill(self, table: Matrix) -> dict[int, np.ndarray]:
        """Put the predictions in the holes, without `spread`. Return the conditional SDs in each column's holes."""

    @abstractmethod
    def weights(self, table: Matrix, weightings: dict[int, Weighting]) -> dict[int, np.ndarray]:
        """Return each row's importance weight, for each column that has a weighting."""

    @abstractmethod
    def refit_on_all_rows(
        self,
        learners: dict[int, Learner],
        weightings: dict[int, Weighting | None],
        tasks: dict[int, Task],
        sum_over_rows: SumOverRows,
    ) -> None:
        """After a fit on a sample, refit in place the models that need only a Gram matrix of the whole table.

        The dicts are by column. The tasks need no rows.
        """

    def probabilities(self, table: Matrix, column: int) -> np.ndarray:
        """Return holes x levels: the probabilities in a category's holes. The paper's algorithm keeps none."""
        raise NotImplementedError

    def row_gaussian(self, column: int) -> JointModel:
        """Return the joint Gaussian of a row by itself that holds the column. It does not see identifiers."""
        raise NotImplementedError

    def co_missing_columns(self, column: int) -> np.ndarray:
        """Return the columns that usually went missing with this one, and so were hidden from its model."""
        raise NotImplementedError

    def inputs(self, table: Matrix) -> ModelInputs:
        """Return what each column's model sees of a filled table."""
        return lambda column, rows: table.take(rows)

    def as_seen(self, table: Matrix) -> Matrix:
        """Return the table as the column models are given it. They see a censored column without its holes."""
        return table

    def censored_cells(self, table: Matrix) -> dict[int, TruncatedDistributions]:
        """Return the distributions of all the holes of each censored column that has any."""
        return {}

    def with_censored_draws(self, table: Matrix, rng: np.random.Generator) -> Matrix:
        """Return the table or, if it has censored columns, a copy in which their holes are drawn and are observed."""
        return table

    def time_invariant_columns(self) -> list[int]:
        """Return the columns that are constant within each group."""
        return []


class Trainer(ABC):
    """Decides what stands in the other columns' holes while a column is learned, and fills the table in place."""

    table: Matrix
    splits: dict[int, MissingnessSplit]  # for each column that is learned
    side_by_side: bool  # whether the columns of a sweep are best fitted at once, on threads
    conditional_sds: dict[int, np.ndarray]  # in each column's holes, after the last sweep

    def columns_to_fit(self) -> list[int]:
        """Return the columns that get a model of their own. The next three methods are called only if there are any."""
        return [column for column, split in self.splits.items() if split.constant is None]

    def training_set(self, column: int, sweep: int) -> TrainingSet:
        """Return the rows and the odds that the column's model is to learn from."""
        raise NotImplementedError

    def keep(self, fit: ColumnFit) -> None:
        """Take a column's new model."""
        raise NotImplementedError

    def end_sweep(self) -> float | None:
        """Finish a sweep. Return how far the next one's inputs will move, or None if the fills' change says so."""
        raise NotImplementedError

    def shared_fills(self) -> dict[int, "HeldOutFills"]:
        """Return the held-out fills of the columns that one model of the whole row serves."""
        return {}

    @abstractmethod
    def imputation_model(self) -> ImputationModel:
        """Return what has been learned."""

    def inputs(self) -> ModelInputs:
        """Return what each column's model sees of the filled table."""
        return lambda column, rows: self.table.take(rows)

    def in_table_units(self, task: Task, held: HeldOut) -> tuple[Task, HeldOut]:
        """Return a training task and its held-out predictions with the column in the units that the table has."""
        return task, held

    def table_rows(self, task: Task) -> np.ndarray:
        """Return the row of the table that each row of a training task stands for."""
        return self.splits[task.column].observed(len(task.table))

    def predictions(self, column: int, rows: np.ndarray) -> np.ndarray:
        """Return the predictions in some of a number's holes, before they are clipped to its limits."""
        return self.table.values[rows, column]

    def error_rate(self, column: int, of_model: float) -> float:
        """Return the expected share of wrong fills in a category, given that of its model."""
        return of_model

    def fallback_errors(self, columns: np.ndarray) -> dict[int, ErrorModel]:
        """Return error models for numbers that got no model, since they had no holes, but may have some later."""
        return {}
