"""Rows whose holes hold a joint model's expectations."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .matrix import DesignLayout, Matrix


@dataclass
class Completed(Matrix):
    """In `values` a category's hole has its likeliest level. In the design it has the chance of each."""

    one_hot: np.ndarray  # the design, stored column by column
    # About the one column that is being predicted, from the row's other cells:
    joint_mean: np.ndarray  # rows x its features
    conditional_sd: np.ndarray  # the standard deviation about the guess
    unmasked: Matrix | None = None  # the rows before any cell was hidden

    @cached_property
    def _flat(self) -> Matrix:
        return Matrix(self.one_hot, self.holes[:, :0], DesignLayout(np.zeros(self.layout.width, dtype=int)))

    def take(self, rows: np.ndarray) -> "Completed":
        part = super().take(rows)
        one_hot = self.one_hot.T.take(rows, axis=1).T if len(self.layout.categories) else part.values
        unmasked = None if self.unmasked is None else self.unmasked.take(rows)
        for_column = self.joint_mean[rows], self.conditional_sd[rows], unmasked
        return Completed(part.values, part.holes, self.layout, one_hot, *for_column, blocks=part.blocks)

    def for_column(self, column: int, variances: np.ndarray) -> "Completed":
        joint_mean = self.one_hot[:, self.layout.span(column)]
        return replace(self, joint_mean=joint_mean, conditional_sd=np.sqrt(np.maximum(variances, 1e-12)))

    def conditional_sds(self, rows: np.ndarray) -> np.ndarray:
        return self.conditional_sd[rows]

    def design(self, rows: np.ndarray | slice = slice(None), features: np.ndarray | None = None) -> np.ndarray:
        return self._flat.design(rows, features)

    def project(self, coef: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        return self._flat.project(coef, rows)

    def gram(self, weights: np.ndarray) -> np.ndarray:
        return self._flat.gram(weights)
