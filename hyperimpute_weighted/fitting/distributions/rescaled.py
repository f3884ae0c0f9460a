"""The second fit: Algorithm 1 again, on a table whose skewed columns are on a log-like scale.

On that scale a few large values neither steer a column's model nor, as predictors, those of the others. A monotone
transformation keeps quantiles, so these can be read there and taken back without bias.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...models.base import Learner, Task
from ...numerics.matrix import Matrix
from ...state import saved
from ...weights.odds import Odds
from ..base import ImputationModel
from ..column_fit import ColumnFit
from ..expected_error import HeldOutFills
from ..held_out import held_out
from ..round_robin import run_chain
from ..settings import Settings
from ..trainers import trainer_for
from .cells import Distributions, EitherOf, LocationScale
from .hurdle import HurdleRows, PredictionHurdle, fit_hurdle
from .marginal import Marginal

# Heuristics.
_MIN_ROWS = 50  # held out, for a column to get a hurdle model
# A row whose conditional SD is under this share of the greatest held-out one is all but fixed by a linear relation, as
# a total is by its parts. A transformation would only blur that, so the row keeps the first fit's distribution.
_DETERMINED_SD_SHARE = 0.1

_MAX_MARGINAL_ROWS = 200_000  # it bounds the time

# From a column, some of its holes and their distributions under the first fit, to their final distributions.
Refine = Callable[[int, np.ndarray, LocationScale], Distributions]


@saved("rescaled-fit")
@dataclass
class RescaledFit:
    """The transformations, the imputation model of the transformed table, and each column's hurdle model."""

    marginals: dict[int, Marginal]
    model: ImputationModel
    hurdles: dict[int, PredictionHurdle]

    def refiner(self, table: Matrix) -> Refine:
        """Fill a transformed copy of the table, and return the function that refines its holes' distributions."""
        transformed = _transformed(table, self.marginals)
        conditional_sds = self.model.fill(transformed)
        inputs = self.model.inputs(transformed)

        def refine(column: int, rows: np.ndarray, first: LocationScale) -> Distributions:
            if column not in self.hurdles:
                return first
            marginal = self.marginals[column]
            predictions = _both_predictions(marginal, transformed.values[rows, column], first.predictions)
            sds = conditional_sds[column][np.searchsorted(np.flatnonzero(table.holes[:, column]), rows)]
            second = self.hurdles[column].distributions(marginal, predictions, inputs(column, rows), sds)
            return EitherOf(_is_determined(first), first, second)

        return refine


@dataclass
class _SameLearners:
    """A `round_robin.Selector` that gives each column the kind of learner that the first fit settled on."""

    learners: dict[int, Learner]

    def column_order(self, sweep: int, columns: list[int], table: Matrix) -> list[int]:
        return columns

    def learner_for(self, task: Task, odds: Odds) -> Learner:
        return self.learners[task.column]

    def out_of_patience(self) -> bool:
        return False


def fit_rescaled(
    table: Matrix,
    row_weights: np.ndarray | None,
    settings: Settings,
    zeros: dict[int, float],
    learners: dict[int, Learner],
    first_fills: dict[int, HeldOutFills],
) -> tuple[RescaledFit | None, dict[int, np.ndarray]]:
    """Return the second fit, or None if it would add nothing, and its medians of the rows in `first_fills`.

    `zeros` has the columns that may be transformed, each with what 0 is in the matrix. `learners` has a new learner for
    each of those that is to be learned. `first_fills` are the first fit's held-out rows.
    """
    stride = 1 + len(table) // _MAX_MARGINAL_ROWS
    observed = {column: table.values[table.observed(column), column] for column in zeros}
    marginals = {
        column: Marginal.of(values[::stride] if len(values) > _MAX_MARGINAL_ROWS else values, zeros[column])
        for column, values in observed.items()
        if len(values) >= _MIN_ROWS
    }
    targets = [column for column in learners if column in marginals and len(first_fills[column].rows) >= _MIN_ROWS]
    if not targets or all(marginal.is_plain for marginal in marginals.values()):
        return None, {}

    limits = settings.limits.copy()
    for column, marginal in marginals.items():
        limits[column] = marginal.forward(limits[column])
    settings = replace(settings, limits=limits)
    trainer = trainer_for(_transformed(table, marginals), row_weights, settings, targets)
    hurdles: dict[int, PredictionHurdle] = {}
    medians: dict[int, np.ndarray] = {}

    def record(column_fit: ColumnFit) -> None:
        column, task = column_fit.column, column_fit.training_set.task
        marginal, first = marginals[column], first_fills[column]
        table_rows = trainer.table_rows(task)
        held = held_out(task, column_fit.learner, column_fit.model, column_fit.weights)
        task, held = trainer.in_table_units(task, held)
        assert held.predictions is not None

        # Only rows that both fits held out have two honest predictions.
        _, in_first, in_second = np.intersect1d(first.rows, table_rows[held.rows], return_indices=True)
        is_open = ~_is_determined(first.distributions())[in_first]
        in_first, in_second = in_first[is_open], in_second[is_open]
        second_fills = np.clip(held.predictions[in_second], *limits[column])
        predictions = _both_predictions(marginal, second_fills, first.fills[in_first])
        rows = held.rows[in_second]
        both = HurdleRows(first.truth[in_first], predictions, first.weights[in_first], task.table, rows, task.features)

        hurdles.pop(column, None)
        medians.pop(column, None)
        if len(rows) >= _MIN_ROWS and (hurdle := fit_hurdle(marginal, both)):
            hurdles[column] = hurdle
            inputs, sds = task.table.take(rows), task.table.conditional_sds(rows)
            medians[column] = first.distributions().quantiles(0.5)
            medians[column][in_first] = hurdle.distributions(marginal, predictions, inputs, sds).quantiles(0.5)

    run_chain(trainer, settings, _SameLearners(learners), record)
    return RescaledFit(marginals, trainer.imputation_model(), hurdles), medians


def _transformed(table: Matrix, marginals: dict[int, Marginal]) -> Matrix:
    """Return a copy of the table with its observed values transformed, and NaN in its holes."""
    values = table.values.copy(order="F")
    for column, marginal in marginals.items():
        is_observed = table.observed(column)
        values[is_observed, column] = marginal.forward(values[is_observed, column])
    values[table.holes] = np.nan
    return replace(table, values=values)


def _both_predictions(marginal: Marginal, second_fills: np.ndarray, first_fills: np.ndarray) -> np.ndarray:
    """Return 2 x rows on the transformed scale.

    A small step on a log scale is a large one on the column's. So beyond the observed range, the second fit's
    prediction goes no further than the first's.
    """
    first = marginal.forward(first_fills)
    observed = marginal.forward(np.append(marginal.spikes, [marginal.low, marginal.high]))
    return np.array(
        [np.clip(second_fills, np.minimum(observed.min(), first), np.maximum(observed.max(), first)), first]
    )


def _is_determined(first: LocationScale) -> np.ndarray:
    return first.conditional_sds < _DETERMINED_SD_SHARE * first.error_model.max_conditional_sd
