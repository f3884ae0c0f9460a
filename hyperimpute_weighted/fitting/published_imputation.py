"""What the paper's stage learns: the models of every sweep, which fill new rows as they filled those at `fit`."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..models.base import Predictor
from ..models.linear import LinearModel
from ..numerics.matrix import Matrix
from ..state import saved
from ..weights.weighting import Weighting
from .filling import fill, start

_STANDBY_PASSES = 5


@saved("step")
@dataclass
class ColumnStep:
    column: int
    model: Predictor


@saved("spread")
@dataclass
class SpreadMap:
    """A monotone map from a fill to a new one: the fill plus a shift that is linear between knots."""

    knots: np.ndarray
    shifts: np.ndarray

    def __call__(self, fills: np.ndarray) -> np.ndarray:
        return fills + np.interp(fills, self.knots, self.shifts)


@saved("chain")
@dataclass
class PublishedImputationModel:
    initial: np.ndarray
    limits: np.ndarray
    sweeps: list[list[ColumnStep]]
    standby: dict[int, LinearModel] = field(default_factory=dict)  # for the columns that were complete at `fit`
    spreads: dict[int, SpreadMap] = field(default_factory=dict)
    last_weighed: int | None = None  # the sweep after which the weights stayed fixed, if they did

    is_published = True
    featuriser = None
    indicators = ()

    def transform(self, table: Matrix, when_weighed: Callable[[int], object] | None = None) -> None:
        """Fill the table's holes in place. A row's fills depend on that row alone."""
        holes = start(table, self.initial)
        standby = [ColumnStep(column, model) for column, model in self.standby.items() if column in holes]
        weighed = len(self.sweeps) - 1 if self.last_weighed is None else self.last_weighed

        def apply(steps: list[ColumnStep], watch: Callable[[int], object] | None = None) -> None:
            for step in steps:
                if watch:
                    watch(step.column)
                if step.column in holes:
                    fill(table, step.column, holes[step.column], step.model, self.limits)

        for _ in range(max(1, _STANDBY_PASSES - len(self.sweeps))):
            apply(standby)
        for sweep, steps in enumerate(self.sweeps):
            apply(steps, when_weighed if sweep == weighed else None)
            apply(standby)
        spread_fills(table, self.spreads, self.limits)

    def weights(self, table: Matrix, weightings: dict[int, Weighting]) -> dict[int, np.ndarray]:
        weights = {}

        def weigh(column: int) -> None:
            if column in weightings:
                weights[column] = weightings[column].weights(table)

        self.transform(table, weigh)
        return weights


def spread_fills(table: Matrix, spreads: dict[int, SpreadMap], limits: np.ndarray) -> None:
    for column, spread in spreads.items():
        cells, holes = table.values[:, column], np.flatnonzero(table.holes[:, column])
        cells[holes] = np.clip(spread(cells[holes]), *table.limits(column, holes, limits[column]))
