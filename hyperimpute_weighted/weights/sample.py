"""The training data of a propensity model: a case-control sample of a column's observed and missing rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics.matrix import Matrix
from ..numerics.subsampling import draw_folds, mean_one
from .balance import Balance


@dataclass
class PropensitySample:
    """Some observed rows followed by some missing ones.

    The two groups are sampled apart, so that rare holes all count. As in a case-control study, that shifts the log odds
    by a constant only (Prentice and Pyke, 1979), which leaves the scaled weights as they are.
    """

    table: Matrix  # a copy of the sampled rows
    predictors: np.ndarray  # the columns that the propensity model may use
    n_observed: int
    row_weights: np.ndarray  # the user's, with a mean of 1. They are not importance weights

    @classmethod
    def of(
        cls,
        table: Matrix,
        predictors: np.ndarray,
        observed_rows: np.ndarray,
        missing_rows: np.ndarray,
        row_weights: np.ndarray | None,
    ) -> "PropensitySample":
        """Copy the given rows out of a whole table and its row weights."""
        rows = np.concatenate([observed_rows, missing_rows])
        weights = np.ones(len(rows)) if row_weights is None else mean_one(row_weights[rows])
        return cls(table.take(rows), predictors, len(observed_rows), weights)

    @cached_property
    def features(self) -> np.ndarray:
        """The predictors' features in the table's one-hot design."""
        return self.table.layout.features(self.predictors)

    @cached_property
    def design(self) -> np.ndarray:
        """The predictors' one-hot design, as rows x features."""
        return self.table.design(features=self.features)

    @cached_property
    def is_missing(self) -> np.ndarray:
        """The response: 1.0 for a missing row and 0.0 for an observed one. It is 1 - R_i in the paper's notation."""
        return (np.arange(len(self.table)) >= self.n_observed).astype(float)

    @cached_property
    def _balance(self) -> Balance:
        observed_design, missing_design = self.split(self.design)
        _, missing_weights = self.split(self.row_weights)
        return Balance(observed_design, missing_design, missing_weights)

    def split(self, by_row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Split an array with an entry for each sampled row into the observed rows' part and the missing rows' part."""
        return by_row[: self.n_observed], by_row[self.n_observed :]

    def imbalance(self, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """Return each feature's standardised mean difference when the observed rows get these importance weights."""
        observed_weights, _ = self.split(self.row_weights)
        return self._balance.differences(weights * observed_weights)

    def folds(self, n_folds: int, rng: np.random.Generator) -> np.ndarray:
        """Return a fold for each row, stratified so that every fold holds the same share of missing rows."""
        observed_folds = draw_folds(self.n_observed, n_folds, rng)
        missing_folds = draw_folds(len(self.table) - self.n_observed, n_folds, rng)
        return np.concatenate([observed_folds, missing_folds])
