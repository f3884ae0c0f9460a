"""The imputation model of the paper's algorithm: every sweep's models, which fill new rows as they did at `fit`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..models.base import Learner, Predictor, Task
from ..models.linear import LinearModel
from ..numerics.matrix import Matrix
from ..numerics.subsampling import slices
from ..numerics.threads import parallel_map
from ..state import saved
from ..weights.split import usable_rows
from ..weights.weighting import Weighting
from .base import ImputationModel, SumOverRows
from .filling import as_fills, put_initial
from .spread import SpreadMap

_FALLBACK_PASSES = 5  # that the fallback models make at least, so that their fills settle. A heuristic
_BATCH_ROWS = 20_000  # it affects only the memory


@saved("step")
@dataclass
class ColumnStep:
    """A column, and the model that filled it in one sweep."""

    column: int
    model: Predictor

    def fill(self, table: Matrix, rows: np.ndarray, limits: np.ndarray) -> None:
        """Replace the column's values in `rows` with the model's fills. `limits` are those of all columns."""

        def predict(batch: slice) -> np.ndarray:
            predictions = self.model.predict(table, rows[batch])
            return as_fills(table.with_level_likelihoods(self.column, rows[batch], predictions), limits[self.column])

        table.values[:, self.column][rows] = np.concatenate(parallel_map(predict, slices(len(rows), _BATCH_ROWS)))


@saved("chain", fallback="standby", last_weighted_sweep="last_weighed")
@dataclass
class PublishedImputationModel(ImputationModel):
    """Starts the holes at their initial values, and applies each sweep's models in turn."""

    initial: np.ndarray
    limits: np.ndarray
    sweeps: list[list[ColumnStep]]
    fallback: dict[int, LinearModel] = field(default_factory=dict)  # for the columns that were complete at `fit`
    spreads: dict[int, SpreadMap] = field(default_factory=dict)
    last_weighted_sweep: int | None = None  # after which the weights stayed fixed, if they did

    is_published = True
    featuriser = None
    indicators = ()

    def fill(self, table: Matrix) -> dict[int, np.ndarray]:
        self._run_sweeps(table, lambda column: None)
        return {}

    def weights(self, table: Matrix, weightings: dict[int, Weighting]) -> dict[int, np.ndarray]:
        weights = {}

        def weigh(column: int) -> None:
            if column in weightings:
                weights[column] = weightings[column].weights(table)

        self._run_sweeps(table, weigh)
        return weights

    def refit_on_all_rows(
        self,
        learners: dict[int, Learner],
        weightings: dict[int, Weighting | None],
        tasks: dict[int, Task],
        sum_over_rows: SumOverRows,
    ) -> None:
        """Refit the last sweep alone, since each sweep takes a pass over the table."""
        refitted = {column: weightings[column] for column, learner in learners.items() if learner.fits_from_gram}
        if not refitted:
            return
        grams = dict(zip(refitted, sum_over_rows(partial(self._grams, weightings=refitted)), strict=True))
        for step in self.sweeps[-1]:
            if step.column in refitted:
                step.model = learners[step.column].fit_from_gram(tasks[step.column], grams[step.column])

    def _grams(self, table: Matrix, weightings: dict[int, Weighting | None]) -> np.ndarray:
        """Return each column's Gram matrix of its weighted observed rows, as its last model would see them."""
        size = table.layout.width + 1
        grams = {column: np.zeros((size, size)) for column in weightings}

        def accumulate(column: int) -> None:
            if column in weightings and len(table):
                weighting = weightings[column]
                weights = weighting.weights(table) if weighting else 1.0
                grams[column] = table.gram(usable_rows(table, column, None) * weights)

        self._run_sweeps(table, accumulate)
        return np.array(list(grams.values()))

    def _run_sweeps(self, table: Matrix, when_weighted: Callable[[int], object]) -> None:
        """Fill the table in place. `when_weighted` is called for each column at the step that set its last weights."""
        holes = put_initial(table, self.initial)
        fallback_steps = [ColumnStep(column, model) for column, model in self.fallback.items() if column in holes]
        weighted_sweep = len(self.sweeps) - 1 if self.last_weighted_sweep is None else self.last_weighted_sweep

        def apply_fallback() -> None:
            for step in fallback_steps:
                step.fill(table, holes[step.column], self.limits)

        for _ in range(max(1, _FALLBACK_PASSES - len(self.sweeps))):
            apply_fallback()
        for sweep, steps in enumerate(self.sweeps):
            for step in steps:
                if sweep == weighted_sweep:
                    when_weighted(step.column)
                if step.column in holes:
                    step.fill(table, holes[step.column], self.limits)
            apply_fallback()
