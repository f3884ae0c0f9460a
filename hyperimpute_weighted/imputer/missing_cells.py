"""The distributions of one table's missing numbers, and what is read from them within the columns' limits."""

from collections.abc import Sequence

import numpy as np

from ..fitting.base import ImputationModel, ModelInputs
from ..fitting.distributions.cells import Distributions, EitherOf, LocationScale
from ..fitting.distributions.relations import ObservedRelation
from ..fitting.distributions.rescaled import RescaledFit
from ..fitting.error_model import ErrorModel
from ..numerics.matrix import Matrix
from ..numerics.subsampling import slices

_BATCH_ROWS = 20_000  # it affects only the memory


class MissingCells:
    """The missing numbers of a table that holds their conditional means. Rows are given in ascending order."""

    def __init__(
        self,
        table: Matrix,
        model: ImputationModel,
        inputs: ModelInputs,
        conditional_sds: dict[int, np.ndarray],
        errors: dict[int, ErrorModel],
        rescaled: RescaledFit | None,
        relations: Sequence[ObservedRelation],
    ) -> None:
        self.table = table
        self._censored = model.censored_cells(table)
        self.columns = sorted({*errors, *self._censored} & conditional_sds.keys())  # with holes and a distribution
        self._model, self._inputs, self._conditional_sds, self._errors = model, inputs, conditional_sds, errors
        self._refine = rescaled.refiner(model.as_seen(table)) if rescaled else None
        self._refined_columns = rescaled.hurdles.keys() if rescaled else ()
        self._relations = relations
        self._means: dict[int, np.ndarray] = {}

    def holes(self, column: int) -> np.ndarray:
        """Return the rows in which a column is missing."""
        return np.flatnonzero(self.table.holes[:, column])

    def distributions(self, column: int, rows: np.ndarray) -> Distributions:
        """Return the distributions of some of a column's holes."""
        if column in self._censored:
            return self._censored[column].take(np.searchsorted(self.holes(column), rows))
        sds = self._conditional_sds[column][np.searchsorted(self.holes(column), rows)]
        first = LocationScale.of(self._errors[column], self._inputs(column, rows), self.table.values[rows, column], sds)
        distributions = self._refine(column, rows, first) if self._refine else first
        for relation in reversed(self._relations):
            if relation.governs(column):
                is_determined = relation.determines(self.table, column, rows)
                distributions = EitherOf(is_determined, relation.distributions(self.table, column, rows), distributions)
        return distributions

    def means(self, column: int) -> np.ndarray:
        """Return the means of a column's holes."""
        rows = self.holes(column)
        if column not in self._refined_columns or not len(rows):
            return self.table.values[rows, column]
        if column not in self._means:
            batches = [rows[batch] for batch in slices(len(rows), _BATCH_ROWS)]
            means = np.concatenate([self.distributions(column, batch).means() for batch in batches])
            self._means[column] = self._within_limits(column, rows, means)
        return self._means[column]

    def quantiles(self, column: int, probabilities: Sequence[float]) -> np.ndarray:
        """Return the quantiles of a column's holes, as probabilities x holes."""
        rows = self.holes(column)
        distributions = self.distributions(column, rows)
        return self._within_limits(column, rows, np.array([distributions.quantiles(p) for p in probabilities]))

    def ends(self, column: int, step: float, rows: np.ndarray, level: float = 0.9) -> np.ndarray:
        """Return the intervals of some of a column's holes, as 2 x rows."""
        # The ends of a column with a step are rounded. Half a step inward keeps just the values that lie between them.
        inward = 0.499 * step * np.array([[1], [-1]])
        return self._within_limits(column, rows, self.distributions(column, rows).interval(level) + inward)

    def _within_limits(self, column: int, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.clip(values, *self.table.limits(column, rows, self._model.limits[column]))
