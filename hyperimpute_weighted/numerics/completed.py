"""Rows whose holes hold a joint model's expectations."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .matrix import Layout, Matrix


@dataclass
class Completed(Matrix):
    """In `values` a category's hole has its likeliest level. In the design it has the chance of each."""

    expanded: np.ndarray  # the design, stored column by column
    # About the one column that is being predicted, from the row's other cells:
    guess: np.ndarray  # rows x its features
    doubt: np.ndarray  # the standard deviation about the guess
    source: Matrix | None = None  # the rows before any cell was hidden

    @cached_property
    def _flat(self) -> Matrix:
        return Matrix(self.expanded, self.holes[:, :0], Layout(np.zeros(self.layout.width, dtype=int)))

    def take(self, rows: np.ndarray) -> "Completed":
        part = super().take(rows)
        expanded = self.expanded.T.take(rows, axis=1).T if len(self.layout.categories) else part.values
        source = None if self.source is None else self.source.take(rows)
        about = self.guess[rows], self.doubt[rows], source
        return Completed(part.values, part.holes, self.layout, expanded, *about, blocks=part.blocks)

    def about(self, column: int, variances: np.ndarray) -> "Completed":
        guess = self.expanded[:, self.layout.span(column)]
        return replace(self, guess=guess, doubt=np.sqrt(np.maximum(variances, 1e-12)))

    def doubts(self, rows: np.ndarray) -> np.ndarray:
        return self.doubt[rows]

    def design(self, rows: np.ndarray | slice = slice(None), features: np.ndarray | None = None) -> np.ndarray:
        return self._flat.design(rows, features)

    def project(self, coef: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        return self._flat.project(coef, rows)

    def gram(self, weights: np.ndarray) -> np.ndarray:
        return self._flat.gram(weights)
