"""The joint model of a row, which supplies every other model's inputs: a Gaussian, and mixtures where they pay."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...numerics.completed import Completed
from ...numerics.matrix import DesignLayout, Matrix
from ...state import saved
from .gaussian import Gaussian, IncompleteDesign
from .mixture import GaussianMixture


@saved("joint")
@dataclass
class JointModel:
    levels: np.ndarray  # of all the table's columns
    columns: np.ndarray  # those that it knows of
    gaussian: Gaussian
    penalty: float
    mixed: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=int))  # the features that the mixtures have
    mixtures: list[GaussianMixture] = field(default_factory=list)

    @cached_property
    def layout(self) -> DesignLayout:
        return DesignLayout(self.levels)

    @cached_property
    def features(self) -> np.ndarray:
        return self.layout.features(self.columns)

    @cached_property
    def gaussian_only(self) -> "JointModel":
        return replace(self, mixtures=[])

    def incomplete_design(self, table: Matrix) -> IncompleteDesign:
        return IncompleteDesign.of(*known_design(table, self.features))

    def complete(self, table: Matrix) -> tuple[Completed, dict[int, np.ndarray]]:
        """A copy of the rows with their holes filled, and for each incomplete column the variances in its holes."""
        design, holes = known_design(table, self.features)
        holed = IncompleteDesign.of(design, holes)
        variances = np.zeros((len(table), len(holed.open)), order="F")
        self.gaussian.complete(holed, variances=variances)
        if self.mixtures:
            self._mix(holed, holes, variances)
        columns, first = np.unique(self.layout.column_of_feature[self.features[holed.open]], return_index=True)
        by_column = {column: variances[:, place] for column, place in zip(columns.tolist(), first, strict=True)}
        return self._completed(table, holed), by_column

    def complete_ignoring(self, table: Matrix, columns: np.ndarray) -> Completed:
        """The other columns' holes, filled by the Gaussian without a look at these."""
        blind, precision = np.isin(self.layout.column_of_feature[self.features], columns), self.gaussian.precision
        marginal = precision - precision[:, blind] @ np.linalg.solve(precision[np.ix_(blind, blind)], precision[blind])
        marginal[blind] = 0
        design, holes = known_design(table, self.features)
        Gaussian(self.gaussian.mean, marginal).complete(holed := IncompleteDesign.of(design, holes & ~blind))
        return self._completed(table, holed)

    def complete_without(self, table: Matrix, column: int, hidden: np.ndarray) -> Completed:
        """The rows completed without a look at `column` or the `hidden` cells. The column then gets its values back."""
        holes = table.holes | hidden
        holes[:, column] = True
        done, variances = self.complete(Matrix(table.values, holes, table.layout))
        done, span = done.for_column(column, variances[column]), self.layout.span(column)
        done.joint_mean, done.holes[:, column], seen = (
            done.joint_mean.copy(),
            table.holes[:, column],
            ~table.holes[:, column],
        )
        np.copyto(done.values[:, column], table.values[:, column], where=seen)
        if self.levels[column]:
            done.one_hot[seen, span] = table.values[seen, column, None] == np.arange(span.stop - span.start)
        elif done.values is not done.one_hot:
            done.one_hot[:, span.start] = done.values[:, column]
        return done

    def _completed(self, table: Matrix, holed: IncompleteDesign) -> Completed:
        layout, design = self.layout, holed.design
        one_hot = design
        if len(self.features) < layout.width:
            one_hot = np.zeros((len(table), layout.width), order="F")
            one_hot[:, self.features] = design
        values = one_hot
        if len(layout.categories):
            values = _zeroed(table)
            values[:, layout.numbers] = one_hot[:, layout.starts[layout.numbers]]
        columns = np.unique(layout.column_of_feature[self.features[holed.open]])
        for column in columns[layout.levels[columns] > 0]:
            rows = np.flatnonzero(table.holes[:, column])
            chances = one_hot[rows, layout.span(column)] = np.clip(one_hot[rows, layout.span(column)], 0, 1)
            values[rows, column] = chances.round(9).argmax(axis=1)
        return Completed(
            values, table.holes, layout, one_hot, one_hot[:, :0], np.zeros(len(table)), blocks=table.blocks
        )

    def _mix(self, holed: IncompleteDesign, holes: np.ndarray, variances: np.ndarray) -> None:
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
    return known.design(features=None if whole else features), table.holes[:, layout.column_of_feature[features]]


def _zeroed(table: Matrix) -> np.ndarray:
    values = np.array(table.values, order="F")
    for column in np.flatnonzero(table.holes.any(axis=0)):
        values[:, column][np.flatnonzero(table.holes[:, column])] = 0
    return values
