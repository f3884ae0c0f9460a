"""One column's observed and missing rows, and the samples of them, which are drawn once."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..numerics.matrix import MAX_CLASSES, Matrix
from ..numerics.subsampling import subsample
from .sample import PropensitySample


def usable_rows(table: Matrix, column: int, row_weights: np.ndarray | None) -> np.ndarray:
    """Whether a model of the column may learn from each row."""
    usable = table.observed(column)
    if table.layout.levels[column]:
        usable &= (table.values[:, column] >= 0) & (table.values[:, column] < MAX_CLASSES)
    return usable if row_weights is None else usable & (row_weights > 0)


@dataclass(frozen=True)
class MissingnessSplit:
    table: Matrix
    column: int
    predictors: np.ndarray
    seed: int
    row_weights: np.ndarray | None
    _samples: dict[tuple[bool, int], np.ndarray] = field(default_factory=dict)

    @cached_property
    def usable(self) -> np.ndarray:
        return usable_rows(self.table, self.column, self.row_weights)

    @cached_property
    def n_observed(self) -> int:
        return int(self.usable.sum())

    @cached_property
    def constant(self) -> float | None:
        """The value that all the observed rows share, if they do."""
        values = self.table.values[:, self.column]
        first = float(values[self.usable.argmax()])
        return None if ((values != first) & self.usable).any() else first

    def observed(self, limit: int) -> np.ndarray:
        return self._sample(limit, missing=False)

    def missing(self, limit: int) -> np.ndarray:
        return self._sample(limit, missing=True)

    def propensity_sample(self, limit: int) -> PropensitySample:
        return PropensitySample.of(
            self.table, self.predictors, self.observed(limit), self.missing(limit), self.row_weights
        )

    def independent(self) -> "MissingnessSplit":
        """One row of each block. The rows of a gap are so alike that any gap would pass for a shift."""
        if self.table.blocks is None:
            return self
        shuffled = self.rng(8).permutation(len(self.table))
        rows = np.sort(shuffled[np.unique(self.table.blocks[shuffled], return_index=True)[1]])
        row_weights = None if self.row_weights is None else self.row_weights[rows]
        return MissingnessSplit(self.table.take(rows), self.column, self.predictors, self.seed, row_weights)

    def rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, stream])

    def _sample(self, limit: int, missing: bool) -> np.ndarray:
        limit = min(limit, len(self.table) if missing else self.n_observed)
        if (missing, limit) not in self._samples:
            group = self.table.holes[:, self.column] if missing else self.usable
            if missing and self.row_weights is not None:
                group = group & (self.row_weights > 0)
            self._samples[missing, limit] = subsample(np.flatnonzero(group), limit, self.rng(2 + missing))
        return self._samples[missing, limit]
