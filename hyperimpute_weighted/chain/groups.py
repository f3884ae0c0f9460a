"""One column's observed and missing rows, and the samples of them, which are drawn once."""

import numpy as np

from ..models.base import MAX_CLASSES, Task
from ..numerics.matrix import Matrix
from ..numerics.sampling import subsample
from ..weights.contrast import Contrast


def usable_rows(table: Matrix, column: int, row_weights: np.ndarray | None) -> np.ndarray:
    """Whether a model of the column may learn from each row."""
    usable = ~table.holes[:, column]
    if table.layout.levels[column]:
        usable &= (table.values[:, column] >= 0) & (table.values[:, column] < MAX_CLASSES)
    return usable if row_weights is None else usable & (row_weights > 0)


class Groups:
    def __init__(self, task: Task, row_weights: np.ndarray | None) -> None:
        self.task, self.row_weights = task, row_weights
        self.usable = usable_rows(task.table, task.column, row_weights)
        self._samples: dict[tuple[bool, int], np.ndarray] = {}

    def observed(self, limit: int) -> np.ndarray:
        return self._sample(limit, missing=False)

    def missing(self, limit: int) -> np.ndarray:
        return self._sample(limit, missing=True)

    def contrast(self, limit: int) -> Contrast:
        groups = self.observed(limit), self.missing(limit)
        return Contrast.of(self.task.table, self.task.predictors, *groups, self.row_weights)

    def rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.task.seed, stream])

    def _sample(self, limit: int, missing: bool) -> np.ndarray:
        if (missing, limit) not in self._samples:
            group = self.task.table.holes[:, self.task.column] if missing else self.usable
            if missing and self.row_weights is not None:
                group = group & (self.row_weights > 0)
            self._samples[missing, limit] = subsample(np.flatnonzero(group), limit, self.rng(2 + missing))
        return self._samples[missing, limit]
