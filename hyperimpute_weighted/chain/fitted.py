"""The models of every sweep, which fill new rows as they would have been filled at `fit`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..models.base import Predictor
from ..models.linear import LinearModel
from ..numerics.matrix import Matrix
from ..state import saved
from .filling import fill, start
from .spread import SpreadMap

_STANDBY_PASSES = 5


@saved("step")
@dataclass
class Step:
    column: int
    model: Predictor


@saved("chain")
@dataclass
class FittedChain:
    initial: np.ndarray
    limits: np.ndarray
    sweeps: list[list[Step]]
    standby: dict[int, LinearModel]  # for the columns that were complete at `fit`
    spreads: dict[int, SpreadMap]

    def replay(self, table: Matrix, before_last_fill: Callable[[int], object] | None = None) -> None:
        """Fill the table's holes in place. A row's fills depend on that row alone."""
        holes = start(table, self.initial)
        standby = [Step(column, model) for column, model in self.standby.items() if column in holes]

        def apply(steps: list[Step], watch: Callable[[int], object] | None = None) -> None:
            for step in steps:
                if watch:
                    watch(step.column)
                if step.column in holes:
                    fill(table, step.column, holes[step.column], step.model, self.limits)

        for _ in range(max(1, _STANDBY_PASSES - len(self.sweeps))):
            apply(standby)
        for steps in self.sweeps:
            apply(steps, before_last_fill if steps is self.sweeps[-1] else None)
            apply(standby)
        self.spread(table, holes)

    def spread(self, table: Matrix, holes: dict[int, np.ndarray]) -> None:
        for column in self.spreads.keys() & holes.keys():
            cells = table.values[:, column]
            cells[holes[column]] = np.clip(self.spreads[column](cells[holes[column]]), *self.limits[column])
