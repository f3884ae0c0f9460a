"""One column's observed and missing rows, and the samples of them, which are drawn once."""

import numpy as np

from ..models.base import Task
from ..numerics.sampling import subsample
from ..weights.contrast import Contrast


class Groups:
    def __init__(self, task: Task, row_weights: np.ndarray | None) -> None:
        self.task, self.row_weights = task, row_weights
        self.usable = ~task.table.holes[:, task.column]  # the rows that a model may learn from
        if task.n_classes:
            self.usable &= task.target < task.n_classes
        if row_weights is not None:
            self.usable &= row_weights > 0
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
