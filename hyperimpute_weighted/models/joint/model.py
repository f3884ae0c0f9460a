"""The fitted joint model of a row, which fills holes with their conditional means to give other models their inputs.

It is a multivariate normal on the one-hot design. A flexible imputer adds an ensemble of Gaussian mixtures for a few of
the features, whose conditional moments replace the Gaussian's there.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...numerics.completed import Completed
from ...numerics.matrix import DesignLayout, Matrix
from ...state import saved
from .gaussian import Gaussian, IncompleteDesign
from .mixture import GaussianMixture


@saved("joint", mixture_features="mixed")
@dataclass
class JointModel:
    """A joint distribution of some of a table's columns."""

    levels: np.ndarray  # of all the table's columns, as in `DesignLayout`
    columns: np.ndarray  # those that it models
    gaussian: Gaussian  # of `features`
    penalty: float  # the Gaussian's ridge penalty
    mixture_features: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=int))  # indices into `features`
    mixtures: list[GaussianMixture] = field(default_factory=list)

    @cached_property
    def layout(self) -> DesignLayout:
        """The layout of the whole table's design."""
        return DesignLayout(self.levels)

    @cached_property
    def features(self) -> np.ndarray:
        """The features of the table's design that belong to the modelled columns."""
        return self.layout.features(self.columns)

    @cached_property
    def column_of_feature(self) -> np.ndarray:
        """The column of each of `features`."""
        return self.layout.column_of_feature[self.features]

    @cached_property
    def gaussian_only(self) -> "JointModel":
        """The same model without its mixtures."""
        return replace(self, mixtures=[])

    def incomplete_design(self, table: Matrix) -> IncompleteDesign:
        """Return a new design of the table's modelled features, ready for the Gaussian to fill."""
        design, holes = zero_filled_design(table, self.features)
        return IncompleteDesign.of(design, holes)

    def complete(self, table: Matrix) -> tuple[Completed, dict[int, np.ndarray]]:
        """Return a copy of the rows with their holes filled, and each incomplete column's conditional variances.

        A column has a variance for each row, which is 0 where it is observed. A category's is its first indicator's.
        """
        design, holes = zero_filled_design(table, self.features)
        incomplete = IncompleteDesign.of(design, holes)
        variances = self.gaussian.complete_with_variances(incomplete)
        if self.mixtures:
            self._overwrite_with_mixtures(incomplete, holes, variances)

        columns, first_indices = np.unique(self.column_of_feature[incomplete.incomplete_features], return_index=True)
        by_column = {column: variances[:, index] for column, index in zip(columns.tolist(), first_indices, strict=True)}
        return self._as_completed(table, incomplete), by_column

    def complete_ignoring(self, table: Matrix, columns: np.ndarray) -> Completed:
        """Return the rows with the other columns' holes filled by the Gaussian, without a look at `columns`.

        Integrating out their features b leaves the precision P - P[:, b] inv(P[b, b]) P[b], the Schur complement.
        """
        ignored = np.isin(self.column_of_feature, columns)
        precision = self.gaussian.precision
        ignored_block = precision[np.ix_(ignored, ignored)]
        marginal_precision = precision - precision[:, ignored] @ np.linalg.solve(ignored_block, precision[ignored])
        marginal_precision[ignored] = 0  # exactly, where the subtraction leaves rounding errors

        design, holes = zero_filled_design(table, self.features)
        incomplete = IncompleteDesign.of(design, holes & ~ignored)
        Gaussian(self.gaussian.mean, marginal_precision).complete(incomplete)
        return self._as_completed(table, incomplete)

    def complete_without(self, table: Matrix, column: int, hidden: np.ndarray) -> Completed:
        """Return training rows for a column's model, completed without a look at the column or at the `hidden` cells.

        The column's prediction is kept as the joint mean. The column itself then gets its observed values back, since
        they are the response. `hidden` is a mask of the table's shape.
        """
        holes = table.holes | hidden
        holes[:, column] = True
        completed, variances = self.complete(Matrix(table.values, holes, table.layout))
        completed = completed.for_column(column, variances[column])
        completed.joint_mean = completed.joint_mean.copy()  # it is a view of the cells that are overwritten next

        observed = ~table.holes[:, column]
        span = self.layout.span(column)
        completed.holes[:, column] = table.holes[:, column]
        np.copyto(completed.values[:, column], table.values[:, column], where=observed)
        if self.levels[column]:
            level_codes = np.arange(self.layout.widths[column])
            completed.one_hot[observed, span] = table.values[observed, column, None] == level_codes
        elif completed.values is not completed.one_hot:
            completed.one_hot[:, span.start] = completed.values[:, column]
        return completed

    def _overwrite_with_mixtures(self, incomplete: IncompleteDesign, holes: np.ndarray, variances: np.ndarray) -> None:
        """Replace the Gaussian's fills and variances in the mixtures' features by those of the ensemble.

        The mixtures count equally: E[x] and E[x^2] are averaged over them, and the variance is E[x^2] - E[x]^2.
        """
        rows = np.flatnonzero(holes[:, self.mixture_features].any(axis=1))
        block = np.ix_(rows, self.mixture_features)
        block_design = incomplete.design[block]
        block_holes = holes[block]
        means, mean_squares = np.mean([mixture.moments(block_design, block_holes) for mixture in self.mixtures], axis=0)

        row_indices, feature_indices = np.nonzero(block_holes)
        hole_rows = rows[row_indices]
        hole_features = self.mixture_features[feature_indices]
        incomplete.design[hole_rows, hole_features] = means[block_holes]
        among_incomplete = np.searchsorted(incomplete.incomplete_features, hole_features)
        variances[hole_rows, among_incomplete] = (mean_squares - means**2)[block_holes]

    def _as_completed(self, table: Matrix, filled: IncompleteDesign) -> Completed:
        """Return the table's rows as a `Completed`, given their filled design. Features that are not modelled are 0."""
        layout = self.layout
        if len(self.features) == layout.width:
            one_hot = filled.design
        else:
            one_hot = np.zeros((len(table), layout.width), order="F")
            one_hot[:, self.features] = filled.design

        if len(layout.categories):
            values = _zero_filled_values(table)
            values[:, layout.numbers] = one_hot[:, layout.starts[layout.numbers]]
        else:
            values = one_hot

        # An indicator's conditional mean is a linear estimate of its level's probability, and may lie outside [0, 1].
        filled_columns = np.unique(self.column_of_feature[filled.incomplete_features])
        for column in filled_columns[layout.levels[filled_columns] > 0]:
            rows = np.flatnonzero(table.holes[:, column])
            probabilities = np.clip(one_hot[rows, layout.span(column)], 0, 1)
            one_hot[rows, layout.span(column)] = probabilities
            values[rows, column] = probabilities.round(9).argmax(axis=1)  # so that rounding errors do not decide

        return Completed(
            values=values,
            holes=table.holes,
            layout=layout,
            one_hot=one_hot,
            joint_mean=one_hot[:, :0],  # `Completed.for_column` sets this and the SD
            conditional_sd=np.zeros(len(table)),
            blocks=table.blocks,
        )


def zero_filled_design(table: Matrix, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a new design of some features and the mask of its holes, both rows x features.

    A hole is expanded as if it held 0, which is a numeric column's mean and a category's commonest level.
    """
    layout = table.layout
    zero_filled = Matrix(_zero_filled_values(table), table.holes, layout)
    has_all_features = len(features) == layout.width
    if has_all_features and not len(layout.categories):  # the values are the design
        return zero_filled.values, table.holes
    design = zero_filled.design(features=None if has_all_features else features)
    return design, table.holes[:, layout.column_of_feature[features]]


def _zero_filled_values(table: Matrix) -> np.ndarray:
    """Return a copy of the table's values, stored column by column, with 0 in the holes."""
    values = np.array(table.values, order="F")
    for column in np.flatnonzero(table.holes.any(axis=0)):
        column_values = values[:, column]
        column_values[np.flatnonzero(table.holes[:, column])] = 0
    return values
