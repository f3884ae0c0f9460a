"""Rows whose holes hold their conditional means under the joint model. They are the inputs of the column models."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .matrix import DesignLayout, Matrix, take_rows

_MIN_VARIANCE = 1e-12  # keeps a conditional SD above 0. A guard, not tuned


@dataclass
class Completed(Matrix):
    """A `Matrix` that stores its design, since that no longer follows from the values.

    In `values`, a category's hole has its likeliest level. In the design, it has the probability of each level.
    """

    one_hot: np.ndarray  # the design, stored column by column. Without categories it is the same array as `values`
    # The joint model's distribution of the one column that is being predicted, given each row's other cells:
    joint_mean: np.ndarray  # rows x that column's features
    conditional_sd: np.ndarray  # for each row
    unmasked: Matrix | None = None  # the same rows before pattern matching hid any cell

    @cached_property
    def _design_as_matrix(self) -> Matrix:
        """The stored design as a matrix of numeric columns alone, whose products are then those of the design."""
        all_numeric = DesignLayout(np.zeros(self.layout.width, dtype=int))
        return Matrix(self.one_hot, self.holes[:, :0], all_numeric)

    def take(self, rows: np.ndarray) -> "Completed":
        """Return a copy of some rows."""
        part = super().take(rows)
        return Completed(
            values=part.values,
            holes=part.holes,
            layout=self.layout,
            one_hot=take_rows(self.one_hot, rows) if len(self.layout.categories) else part.values,
            joint_mean=self.joint_mean[rows],
            conditional_sd=self.conditional_sd[rows],
            unmasked=None if self.unmasked is None else self.unmasked.take(rows),
            blocks=part.blocks,
        )

    def for_column(self, column: int, variances: np.ndarray) -> "Completed":
        """Return the same rows as the inputs for predicting a column, given its conditional variance in each row.

        The joint mean is a view of the column's part of the design, so it is a prediction only in the column's holes.
        """
        joint_mean = self.one_hot[:, self.layout.span(column)]
        return replace(self, joint_mean=joint_mean, conditional_sd=np.sqrt(np.maximum(variances, _MIN_VARIANCE)))

    def conditional_sds(self, rows: np.ndarray) -> np.ndarray:
        """Return the joint model's conditional SD of the column that is being predicted, in each of these rows."""
        return self.conditional_sd[rows]

    def design(self, rows: np.ndarray | slice = slice(None), features: np.ndarray | None = None) -> np.ndarray:
        return self._design_as_matrix.design(rows, features)

    def project(self, coef: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        return self._design_as_matrix.project(coef, rows)

    def gram(self, weights: np.ndarray) -> np.ndarray:
        return self._design_as_matrix.gram(weights)
