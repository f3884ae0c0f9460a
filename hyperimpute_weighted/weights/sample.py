"""The sample on which a column's observed rows are told from its missing ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics.matrix import Matrix
from ..numerics.subsampling import mean_one
from .balance import Balance


@dataclass
class PropensitySample:
    """Observed rows followed by missing ones.

    The two groups are sampled apart, so that rare holes all count. That shifts the log odds by a constant only.
    """

    table: Matrix
    predictors: np.ndarray
    n_observed: int
    row_weights: np.ndarray

    @classmethod
    def of(
        cls,
        table: Matrix,
        predictors: np.ndarray,
        observed: np.ndarray,
        missing: np.ndarray,
        row_weights: np.ndarray | None,
    ) -> "PropensitySample":
        rows = np.concatenate([observed, missing])
        weights = np.ones(len(rows)) if row_weights is None else mean_one(row_weights[rows])
        return cls(table.take(rows), predictors, len(observed), weights)

    @cached_property
    def features(self) -> np.ndarray:
        return self.table.layout.features(self.predictors)

    @cached_property
    def design(self) -> np.ndarray:
        return self.table.design(features=self.features)

    @cached_property
    def is_missing(self) -> np.ndarray:
        return (np.arange(len(self.table)) >= self.n_observed).astype(float)

    @cached_property
    def _balance(self) -> Balance:
        return Balance(*self.split(self.design), self.row_weights[self.n_observed :])

    def split(self, by_row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The observed rows' part and the missing rows' part."""
        return by_row[: self.n_observed], by_row[self.n_observed :]

    def imbalance(self, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """Each feature's standardised mean difference when the observed rows get these importance weights."""
        return self._balance.differences(weights * self.row_weights[: self.n_observed])

    def folds(self, n_folds: int, rng: np.random.Generator) -> np.ndarray:
        """Folds that each hold the same share of missing rows."""
        sizes = (self.n_observed, len(self.table) - self.n_observed)
        return np.concatenate([rng.permutation(size) % n_folds for size in sizes])
