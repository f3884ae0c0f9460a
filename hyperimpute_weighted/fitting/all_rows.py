"""Ridge regressions that were tuned on a sample, refitted on every row from Gram matrices summed batch by batch."""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..numerics.matrix import Matrix
from ..numerics.subsampling import mean_one, slices
from ..numerics.threads import parallel_map
from ..weights.weighting import Weighting
from .base import SumOverRows
from .filling import batches

if TYPE_CHECKING:
    from .joint_imputation import JointImputationModel

# Sizes that affect only the speed and the memory.
_GRAM_CELLS = 1 << 22
_RUNS = 8  # of batches, which the threads share


class RowWeighting(NamedTuple):
    """How to weight each row of the whole table for one column."""

    weighting: Weighting | None
    # A flexible propensity overfits the rows that it was fitted on. These are those rows, sorted, and their weights
    # from the folds that left them out.
    cross_fitted: tuple[np.ndarray, np.ndarray] | None = None


def refit_from_grams(
    fitted: "JointImputationModel",
    weightings: dict[int, RowWeighting],
    row_weights: np.ndarray | None,
    sum_over_rows: SumOverRows,
) -> None:
    """Refit these columns' models in place. Each must have `gram_rows`."""
    for one_pass in _passes(fitted, weightings):
        grams = sum_over_rows(partial(_expected_grams, fitted, one_pass, row_weights))
        for column, gram in zip(one_pass, grams, strict=True):
            index = fitted.joint_of_column[column]
            refitted = fitted.models[column].refit_from_gram(gram, fitted.joints[index])
            fitted.models[column], fitted.joints[index] = refitted


def _passes(fitted: "JointImputationModel", weightings: dict[int, RowWeighting]) -> list[dict[int, RowWeighting]]:
    """Share the columns out among passes over the table. A pass has one joint model, and few enough Gram matrices."""
    passes = []
    for index, joint in enumerate(fitted.joints):
        columns = sorted(column for column in weightings if fitted.joint_of_column[column] == index)
        on_all_rows = [column for column in columns if fitted.models[column].gram_rows == "all"]
        columns = [column for column in columns if column not in on_all_rows[1:]]  # they would repeat the first
        for part in slices(len(columns), 1 + _GRAM_CELLS // len(joint.features) ** 2):
            passes.append({column: weightings[column] for column in columns[part]})
    return passes


def _expected_grams(
    fitted: "JointImputationModel", weightings: dict[int, RowWeighting], row_weights: np.ndarray | None, table: Matrix
) -> np.ndarray:
    """Return each column's expected Gram matrix of its weighted `gram_rows`, under the columns' one joint Gaussian."""
    joint = fitted.joints[fitted.joint_of_column[next(iter(weightings))]]
    shape = (len(weightings), len(joint.features) + 1, len(joint.features) + 1)
    base_weights = None if row_weights is None else mean_one(row_weights)
    all_batches = batches(table, len(table))

    def weights_of(column: int, batch: Matrix, rows: slice) -> np.ndarray:
        weighting, cross_fitted = weightings[column]
        weights = fitted.batch_weights(batch, column, weighting) if weighting else np.ones(len(batch))
        if base_weights is not None:
            weights *= base_weights[rows]
        if cross_fitted:
            sampled_rows, sampled_weights = cross_fitted
            inside = slice(*np.searchsorted(sampled_rows, [rows.start, rows.stop]))
            weights[sampled_rows[inside] - rows.start] = sampled_weights[inside]
        if fitted.models[column].gram_rows == "observed":
            weights *= table.observed(column, rows)
        return weights

    def accumulate(run: slice) -> np.ndarray:
        total = np.zeros(shape)
        for rows in all_batches[run]:
            batch = Matrix(table.values[rows], table.holes[rows], table.layout)
            weights = np.array([weights_of(column, batch, rows) for column in weightings])
            total += joint.gaussian.grams(joint.incomplete_design(batch), weights)
        return total

    runs = slices(len(all_batches), 1 + len(all_batches) // _RUNS)
    return sum(parallel_map(accumulate, runs), np.zeros(shape))
