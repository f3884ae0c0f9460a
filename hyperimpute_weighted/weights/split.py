"""The split of a table's rows by whether one column is observed (R_i = 1) or missing (R_i = 0), and samples of both."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..numerics.matrix import MAX_CLASSES, Matrix
from ..numerics.subsampling import subsample
from .sample import PropensitySample

# The streams of `MissingnessSplit.rng` that this package uses. The column fits use the others from 0 to 9.
TUNING_FOLDS_STREAM = 1
_OBSERVED_SAMPLE_STREAM = 2
_MISSING_SAMPLE_STREAM = 3
_BLOCK_SAMPLE_STREAM = 8


def usable_rows(table: Matrix, column: int, row_weights: np.ndarray | None) -> np.ndarray:
    """Return whether a model of the column may learn from each row.

    The row must have a value in the column, and a weight above 0. A category's level must be one that can be a fill.
    """
    usable = table.observed(column)
    if table.layout.levels[column]:
        codes = table.values[:, column]
        usable &= (codes >= 0) & (codes < MAX_CLASSES)
    if row_weights is not None:
        usable &= row_weights > 0
    return usable


@dataclass(frozen=True)
class MissingnessSplit:
    """One column's observed rows and missing rows. A sample of either is drawn once, and is the same in every sweep."""

    table: Matrix
    column: int
    predictors: np.ndarray  # the columns that its models may use
    seed: int
    row_weights: np.ndarray | None  # the user's. A row of weight 0 is in neither group
    _samples: dict[tuple[bool, int], np.ndarray] = field(default_factory=dict)  # by (is it of missing rows, limit)

    @cached_property
    def usable(self) -> np.ndarray:
        """Whether each row is among the observed rows, from which a model of the column may learn."""
        return usable_rows(self.table, self.column, self.row_weights)

    @cached_property
    def n_observed(self) -> int:
        return int(self.usable.sum())

    @cached_property
    def constant(self) -> float | None:
        """The value that all the observed rows share, or None if they differ."""
        values = self.table.values[:, self.column]
        first_observed = float(values[self.usable.argmax()])
        varies = ((values != first_observed) & self.usable).any()
        return None if varies else first_observed

    def observed(self, limit: int) -> np.ndarray:
        """Return the sorted indices of a random sample of at most `limit` observed rows."""
        limit = min(limit, self.n_observed)
        key = (False, limit)
        if key not in self._samples:
            self._samples[key] = self._sample(self.usable, limit, _OBSERVED_SAMPLE_STREAM)
        return self._samples[key]

    def missing(self, limit: int) -> np.ndarray:
        """Return the sorted indices of a random sample of at most `limit` missing rows."""
        limit = min(limit, len(self.table))
        key = (True, limit)
        if key not in self._samples:
            is_missing = self.table.holes[:, self.column]
            if self.row_weights is not None:
                is_missing = is_missing & (self.row_weights > 0)
            self._samples[key] = self._sample(is_missing, limit, _MISSING_SAMPLE_STREAM)
        return self._samples[key]

    def _sample(self, is_in_group: np.ndarray, limit: int, stream: int) -> np.ndarray:
        rows = np.flatnonzero(is_in_group)
        return rows if len(rows) <= limit else subsample(rows, limit, self.rng(stream))  # a generator is slow to make

    def propensity_sample(self, limit: int) -> PropensitySample:
        """Return at most `limit` rows of each group, with the values that the table holds now."""
        observed_rows = self.observed(limit)
        missing_rows = self.missing(limit)
        return PropensitySample.of(self.table, self.predictors, observed_rows, missing_rows, self.row_weights)

    def independent(self) -> "MissingnessSplit":
        """Return the split of one random row from each of the table's blocks, for a test that needs independent rows.

        The rows of a gap in a series are so alike that any gap would pass for a shift.
        """
        if self.table.blocks is None:
            return self
        shuffled = self.rng(_BLOCK_SAMPLE_STREAM).permutation(len(self.table))
        _, first_of_block = np.unique(self.table.blocks[shuffled], return_index=True)
        rows = np.sort(shuffled[first_of_block])
        row_weights = None if self.row_weights is None else self.row_weights[rows]
        return MissingnessSplit(self.table.take(rows), self.column, self.predictors, self.seed, row_weights)

    def rng(self, stream: int) -> np.random.Generator:
        """Return a new generator for one purpose, so that its draws do not depend on what else has been drawn."""
        return np.random.default_rng([self.seed, stream])
