"""What a draw owes to the row's other draws: one indicator of a category, and no answer where none applies."""

from collections.abc import Callable

import numpy as np

from ..fitting.base import ImputationModel
from ..numerics.matrix import Matrix

StructuralMissingness = Callable[
    [Matrix], dict[int, np.ndarray]
]  # given the draws so far, the rows in which a column does not apply


def forced(
    fitted: ImputationModel,
    so_far: Matrix,
    column: int,
    rows: np.ndarray,
    drawn: np.ndarray,
) -> np.ndarray:
    """The draws, except where the other indicators of the column's category leave no choice."""
    for group in fitted.indicators:
        if column in group.columns:
            codes = group.forced(so_far, column, rows)
            return np.where(codes < 0, drawn, codes)
    return drawn


def set_aside(
    table: Matrix, so_far: Matrix, latest: dict[int, np.ndarray], structural_missingness: StructuralMissingness
) -> dict[int, np.ndarray]:
    """A draw that does not apply must not inform the next ones. It comes back if its condition does."""
    for column, drawn in latest.items():
        table.values[table.holes[:, column], column] = drawn
    for column, rows in (found := structural_missingness(so_far)).items():
        if column in latest:
            table.values[rows & table.holes[:, column], column] = table.placeholder(column)
    return found
