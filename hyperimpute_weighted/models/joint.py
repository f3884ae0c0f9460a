"""The joint model of a row, which supplies every other model's inputs: a Gaussian, and mixtures where they pay."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..numerics.completed import Completed
from ..numerics.matrix import Layout, Matrix
from ..state import saved
from .gaussian import Gaussian, Holed
from .mixture import GaussianMixture


@saved("joint")
@dataclass
class Joint:
    levels: np.ndarray  # of all the table's columns
    columns: np.ndarray  # those that it knows of
    gaussian: Gaussian
    penalty: float
    mixed: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=int))  # the features that the mixtures have
    mixtures: list[GaussianMixture] = field(default_factory=list)

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.levels)

    @cached_property
    def features(self) -> np.ndarray:
        return self.layout.features(self.columns)

    @cached_property
    def linear(self) -> "Joint":
        return replace(self, mixtures=[])

    def holed(self, table: Matrix) -> Holed:
        return Holed.of(*known_design(table, self.features))

    def complete(self, table: Matrix) -> tuple[Completed, dict[int, np.ndarray]]:
        """A copy of the rows with their holes filled, and for each incomplete column the variances in its holes."""
        design, holes = known_design(table, self.features)
        holed = Holed.of(design, holes)
        variances = np.zeros((len(table), len(holed.open)), order="F")
        self.gaussian.complete(holed, variances=variances)
        if self.mixtures:
            self._mix(holed, holes, variances)
        columns, first = np.unique(self.layout.owners[self.features[holed.open]], return_index=True)
        by_column = {column: variances[:, place] for column, place in zip(columns.tolist(), first, strict=True)}
        return self._completed(table, holed), by_column

    def blind_to(self, table: Matrix, columns: np.ndarray) -> Completed:
        """The other columns' holes, filled by the Gaussian without a look at these."""
        blind, precision = np.isin(self.layout.owners[self.features], columns), self.gaussian.precision
        marginal = precision - precision[:, blind] @ np.linalg.solve(precision[np.ix_(blind, blind)], precision[blind])
        marginal[blind] = 0
        design, holes = known_design(table, self.features)
        Gaussian(self.gaussian.mean, marginal).complete(holed := Holed.of(design, holes & ~blind))
        return self._completed(table, holed)

    def without(self, table: Matrix, column: int, hidden: np.ndarray) -> Completed:
        """The rows completed without a look at `column` or the `hidden` cells. The column then gets its values back."""
        holes = table.holes | hidden
        holes[:, column] = True
        done, variances = self.complete(Matrix(table.values, holes, table.layout))
        done, span = done.about(column, variances[column]), self.layout.span(column)
        done.guess, done.holes[:, column], seen = done.guess.copy(), table.holes[:, column], ~table.holes[:, column]
        np.copyto(done.values[:, column], table.values[:, column], where=seen)
        if self.levels[column]:
            done.expanded[seen, span] = table.values[seen, column, None] == np.arange(span.stop - span.start)
        elif done.values is not done.expanded:
            done.expanded[:, span.start] = done.values[:, column]
        return done

    def _completed(self, table: Matrix, holed: Holed) -> Completed:
        layout, design = self.layout, holed.design
        expanded = design
        if len(self.features) < layout.width:
            expanded = np.zeros((len(table), layout.width), order="F")
            expanded[:, self.features] = design
        values = expanded
        if len(layout.categories):
            values = _zeroed(table)
            values[:, layout.numbers] = expanded[:, layout.starts[layout.numbers]]
        columns = np.unique(layout.owners[self.features[holed.open]])
        for column in columns[layout.levels[columns] > 0]:
            rows = np.flatnonzero(table.holes[:, column])
            chances = expanded[rows, layout.span(column)] = np.clip(expanded[rows, layout.span(column)], 0, 1)
            values[rows, column] = chances.round(9).argmax(axis=1)
        return Completed(
            values, table.holes, layout, expanded, expanded[:, :0], np.zeros(len(table)), blocks=table.blocks
        )

    def _mix(self, holed: Holed, holes: np.ndarray, variances: np.ndarray) -> None:
        rows = np.flatnonzero(holes[:, self.mixed].any(axis=1))
        design, holes = holed.design[np.ix_(rows, self.mixed)], holes[np.ix_(rows, self.mixed)]
        means, squares = np.mean([mixture.moments(design, holes) for mixture in self.mixtures], axis=0)
        row, place = np.nonzero(holes)
        holed.design[rows[row], self.mixed[place]] = means[holes]
        variances[rows[row], np.searchsorted(holed.open, self.mixed[place])] = (squares - means**2)[holes]


def known_design(table: Matrix, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some features of the design, with zeros in their holes, and where those are."""
    layout = table.layout
    known, whole = Matrix(_zeroed(table), table.holes, layout), len(features) == layout.width
    if whole and not len(layout.categories):
        return known.values, table.holes
    return known.design(features=None if whole else features), table.holes[:, layout.owners[features]]


def _zeroed(table: Matrix) -> np.ndarray:
    values = np.array(table.values, order="F")
    for column in np.flatnonzero(table.holes.any(axis=0)):
        values[:, column][np.flatnonzero(table.holes[:, column])] = 0
    return values
