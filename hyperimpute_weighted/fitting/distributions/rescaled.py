"""The second fit: Algorithm 1 again, on a table whose skewed columns are on a log-like scale.

On that scale a few large values neither steer a column's model nor, as predictors, those of the others. A monotone
transformation keeps quantiles, so these can be read there and taken back without bias. A mean needs the whole
distribution, which the hurdle model gives.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...models.base import HeldOut, Learner, Task
from ...numerics.fences import spaced_sample
from ...numerics.matrix import Matrix
from ...state import saved
from ...weights.odds import Odds
from ..base import ImputationModel, Trainer
from ..column_fit import ColumnFit
from ..expected_error import HeldOutFills
from ..held_out import held_out
from ..round_robin import run_chain
from ..settings import Settings
from ..trainers import trainer_for
from .cells import Distributions, LocationScale, MixedMean
from .hurdle import HurdleRows, PredictionHurdle, fit_hurdle
from .marginal import Marginal

# Heuristics.
_MIN_ROWS = 50  # held out, for a column to get a hurdle model
_MIN_GAIN = 0.01  # the share of its pinball loss that a column which looks normal must lose, to get one
_SCORED_PROBABILITIES = (0.1, 0.5, 0.9)

# On a long table the second fit takes seconds, which the percent or so that it gains on a mild skew is not worth.
_LONG_ROWS = 100_000
_LONG_TABLE_GAIN = 0.2  # that of a lognormal column with a skewness of about 2
_LONG_TABLE_SPIKE_SHARE = 0.1
_SCREENED_ROWS = 3000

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
            return self.hurdles[column].distributions(marginal, predictions, inputs(column, rows), sds)

        return refine


@dataclass
class _FixedLearners:
    """A `round_robin.Selector` that keeps to the learner that it is given for each column."""

    learners: dict[int, Learner]

    def column_order(self, sweep: int, columns: list[int], table: Matrix) -> list[int]:
        return columns

    def learner_for(self, task: Task, odds: Odds) -> Learner:
        return self.learners[task.column]

    def out_of_patience(self) -> bool:
        return False


class RefinedRows(NamedTuple):
    """Some of a column's held-out rows, with the distributions that they would have had as holes."""

    indices: np.ndarray  # among the first fit's held-out rows
    distributions: MixedMean


def fit_rescaled(
    table: Matrix,
    row_weights: np.ndarray | None,
    settings: Settings,
    zeros: dict[int, float],
    learners: dict[int, Learner],
    first_fills: dict[int, HeldOutFills],
    is_open: dict[int, np.ndarray],
) -> tuple[RescaledFit | None, dict[int, RefinedRows]]:
    """Return the second fit, or None if it would add nothing, and what it makes of the first fit's held-out rows.

    `zeros` has the columns that may be transformed, each with what 0 is in the matrix. `learners` has a new learner for
    each of those that is to be learned. `is_open` is False in the held-out rows that a linear relation determines.
    """
    if len(table) > _LONG_ROWS:
        marginals, skewed = None, _skewed_in_long_table(table, zeros)
    else:
        marginals = _marginals(table, zeros)
        skewed = {column for column, marginal in marginals.items() if marginal.is_far_from_normal}
    targets = [
        column
        for column in learners
        if column in zeros
        and is_open[column].sum() >= _MIN_ROWS
        and skewed & {column, *settings.predictors_of(column).tolist()}
    ]
    if not targets:
        return None, {}

    marginals = marginals or _marginals(table, zeros)
    limits = settings.limits.copy()
    for column, marginal in marginals.items():
        limits[column] = marginal.forward(limits[column])
    settings = replace(settings, limits=limits, may_share=False)
    trainer = trainer_for(_transformed(table, marginals), row_weights, settings, targets)
    hurdles: dict[int, PredictionHurdle] = {}
    refined: dict[int, RefinedRows] = {}

    def record(column_fit: ColumnFit) -> None:
        column = column_fit.column
        marginal, first = marginals[column], first_fills[column]
        indices, both = _rows_of_both_fits(trainer, column_fit, marginal, first, is_open[column], limits[column])
        hurdles.pop(column, None)
        refined.pop(column, None)
        if len(indices) < _MIN_ROWS or not (fitted := fit_hurdle(marginal, both)):
            return
        hurdle, second = fitted
        first_loss = _pinball_loss(first.distributions().take(indices), both)
        if _pinball_loss(second, both) < first_loss * (1 if marginal.is_far_from_normal else 1 - _MIN_GAIN):
            hurdles[column], refined[column] = hurdle, RefinedRows(indices, second)

    run_chain(trainer, settings, _FixedLearners(learners), record)
    return RescaledFit(marginals, trainer.imputation_model(), hurdles) if hurdles else None, refined


def _marginals(table: Matrix, zeros: dict[int, float]) -> dict[int, Marginal]:
    """Return the marginals of those columns that have enough observed values."""
    observed = ((column, table.values[:, column][table.observed(column)]) for column in zeros)
    return {column: Marginal.of(values, zeros[column]) for column, values in observed if len(values) >= _MIN_ROWS}


def _skewed_in_long_table(table: Matrix, zeros: dict[int, float]) -> set[int]:
    """Return the columns that are skewed enough, in a sample of the rows, to repay a long table's second fit."""
    sample = table.take(spaced_sample(len(table), _SCREENED_ROWS))
    skewed = set()
    for column, marginal in _marginals(sample, zeros).items():
        spike_share = np.isin(sample.values[sample.observed(column), column], marginal.spikes).mean()
        if marginal.gain > _LONG_TABLE_GAIN or spike_share > _LONG_TABLE_SPIKE_SHARE:
            skewed.add(column)
    return skewed


def _rows_of_both_fits(
    trainer: Trainer,
    second: ColumnFit,
    marginal: Marginal,
    first: HeldOutFills,
    is_open: np.ndarray,
    limits: np.ndarray,
) -> tuple[np.ndarray, HurdleRows]:
    """Return the open rows that have an honest prediction from each fit, and their indices among the first fit's.

    Both fits must have hidden the same cells of a row. Otherwise the two predictions together would know more than
    they can of a row to impute.
    """
    task = second.training_set.task
    table_rows = trainer.table_rows(task)
    held = held_out(task, second.learner, second.model, second.weights)
    if second.learner.tuning.is_linear and len(held.rows) < len(table_rows):
        # It held out only a sample, since its rows are so many that a fit is no better on its own than on new ones.
        rows = np.flatnonzero(np.isin(table_rows, first.rows))
        held = HeldOut(rows, second.model.predict(task.table, rows))
    task, held = trainer.in_table_units(task, held)
    assert held.predictions is not None

    _, in_first, in_second = np.intersect1d(first.rows, table_rows[held.rows], return_indices=True)
    predictors = second.training_set.split.predictors
    first_holes, second_holes = first.holes()[in_first], task.table.holes[held.rows[in_second]]
    has_same_holes = (first_holes[:, predictors] == second_holes[:, predictors]).all(axis=1)
    is_kept = has_same_holes & is_open[in_first]
    in_first, in_second = in_first[is_kept], in_second[is_kept]

    predictions = _both_predictions(marginal, np.clip(held.predictions[in_second], *limits), first.fills[in_first])
    truth, weights, rows = first.truth[in_first], first.weights[in_first], held.rows[in_second]
    return in_first, HurdleRows(truth, predictions, weights, task.table, rows, task.features)


def _pinball_loss(distributions: Distributions, held: HurdleRows) -> float:
    """Return the weighted sum of (y - q) (p - [y < q]) over the rows, and over some quantiles q at probabilities p."""
    total = 0.0
    for probability in _SCORED_PROBABILITIES:
        errors = held.truth - distributions.quantiles(probability)
        total += held.weights @ (errors * (probability - (errors < 0)))
    return total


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
