"""Post-processing that keeps a draw consistent with the rest of its row. A sweep applies it after every step.

Of the 0/1 indicators of one category, at most one may be on. And a cell that is structurally missing, such as a
non-smoker's packs a day, must hold no draw.
"""

from collections.abc import Callable

import numpy as np

from ..fitting.base import ImputationModel
from ..numerics.matrix import Matrix

# Takes a table whose holes are the cells not yet drawn. Returns, by column, whether each row's cell does not apply.
StructuralMissingness = Callable[[Matrix], dict[int, np.ndarray]]


def agree_with_indicators(
    fitted: ImputationModel, so_far: Matrix, column: int, rows: np.ndarray, drawn: np.ndarray
) -> np.ndarray:
    """Return the draws for these rows, overruled where the other indicators of the column's category leave no choice.

    The holes of `so_far` are the cells that are not yet drawn.
    """
    for indicators in fitted.indicators:
        if column in indicators.columns:
            forced_codes = indicators.forced(so_far, column, rows)  # -1 where both codes are possible
            return np.where(forced_codes < 0, drawn, forced_codes)
    return drawn


def blank_structurally_missing(
    table: Matrix, so_far: Matrix, draws: dict[int, np.ndarray], structural_missingness: StructuralMissingness
) -> dict[int, np.ndarray]:
    """Put a placeholder in place of each draw that does not apply, and return by column which cells do not apply.

    Such a draw must not inform the next ones. It comes back if its condition does, so `draws`, which has the latest
    draw for each hole of the columns drawn so far, is first written back. `so_far` shares its values with `table`, and
    its holes are the cells that are not yet drawn.
    """
    for column, drawn in draws.items():
        table.values[table.holes[:, column], column] = drawn
    structurally_missing = structural_missingness(so_far)
    for column, does_not_apply in structurally_missing.items():
        if column in draws:
            table.values[does_not_apply & table.holes[:, column], column] = table.placeholder(column)
    return structurally_missing
