"""A table's cells as other rows read them: completed by the joint Gaussian, with each number's residual.

A cell here never depends on another row's value in a different column. If it did, the value to be predicted could
come back to its row by way of the fills in the neighbouring rows.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..models.joint.model import JointModel
from ..numerics.matrix import DesignLayout, Matrix
from ..numerics.subsampling import slices
from ..numerics.threads import parallel_map
from .jumps import Steps

NO_LEVEL = -1  # the level of a numeric column's channel

# Sizes that affect only speed and memory.
_BATCH_CELLS = 1 << 18
_MIN_BATCH_ROWS = 512


class Channel(NamedTuple):
    """A column as numbers that can be averaged: its values if it is numeric, or else the indicator of one level."""

    column: int
    level: int

    @property
    def is_numeric(self) -> bool:
        return self.level == NO_LEVEL


class KeyCodes(NamedTuple):
    """A key column, coded as integers."""

    levels: np.ndarray  # the key's distinct values in the matrix, sorted
    codes: np.ndarray  # for each row of the table, its index in `levels`, or -1 if it has none


@dataclass
class PanelCells:
    """Arrays of rows x columns, stored column by column. The rows are in the timeline's order, if there is one."""

    values: np.ndarray  # a hole has the joint Gaussian's conditional mean, or its likeliest level
    holes: np.ndarray
    observed: np.ndarray  # neither a hole nor structurally missing
    # For an observed number, x_j - E[x_j | the rest of its row]. A hole has no residual, so to save an array its entry
    # holds the conditional variance of its fill. Read that with `conditional_variances`.
    residuals: np.ndarray
    # By column, the jumps that `remove_steps` has taken out of its values, and out of its residuals.
    value_steps: dict[int, Steps] = field(default_factory=dict, init=False)
    residual_steps: dict[int, Steps] = field(default_factory=dict, init=False)
    _key_codes: dict[int, KeyCodes] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, table: Matrix, joint: JointModel, identifiers: np.ndarray) -> "PanelCells":
        """Complete each row by itself. The `identifiers` take no part, and get -1 in their holes.

        For a Gaussian with mean mu and precision P, x_j - E[x_j | the rest] = P_j (x - mu) / P_jj.
        """
        order = np.arange(len(table)) if table.timeline is None else table.timeline.order
        shape = table.values.shape
        values = np.zeros(shape, np.float32, order="F")
        holes = np.zeros(shape, bool, order="F")
        observed = np.zeros(shape, bool, order="F")
        residuals = np.zeros(shape, np.float32, order="F")

        gaussian = joint.gaussian
        layout = joint.layout
        numeric_features = layout.starts[layout.numbers]
        residual_coef = gaussian.precision[:, numeric_features] / gaussian.precision.diagonal()[numeric_features]

        def complete(batch: slice) -> None:
            part = table.take(order[batch])
            completed, variances = joint.gaussian_only.complete(blanked(part, identifiers))
            values[batch] = completed.values
            values[batch, identifiers] = np.where(part.holes[:, identifiers], -1, part.values[:, identifiers])
            holes[batch] = part.holes
            observed[batch] = np.transpose([part.observed(column) for column in range(shape[1])])
            residuals[batch, layout.numbers] = completed.one_hot @ residual_coef - gaussian.mean @ residual_coef
            for column, variance in variances.items():
                np.copyto(residuals[batch, column], variance, where=part.holes[:, column], casting="same_kind")

        parallel_map(complete, slices(len(table), max(_MIN_BATCH_ROWS, _BATCH_CELLS // layout.width)))
        return cls(values, holes, observed, residuals)

    def remove_steps(self, column: int, exact: np.ndarray, of_values: Steps | None, of_residuals: Steps | None) -> None:
        """Take a numeric column's jumps out, in place. `exact` has its observed values in double precision."""
        observed = self.observed[:, column]
        if of_values is not None:
            self.values[:, column] = np.where(observed, exact, self.values[:, column]) - of_values.values
            self.value_steps[column] = of_values
        if of_residuals is not None:
            self.residuals[observed, column] -= of_residuals.values[observed]
            self.residual_steps[column] = of_residuals

    def conditional_variances(self, hole_positions: np.ndarray, column: int) -> np.ndarray:
        """Return the variance of each of these holes, given the rest of its row."""
        return self.residuals[hole_positions, column]

    def read(self, channel: Channel, positions: np.ndarray | slice) -> np.ndarray:
        """Return the channel's values at these positions, in single precision."""
        values = self.values[:, channel.column][positions]
        return values if channel.is_numeric else (values == channel.level).astype(np.float32)

    def key_codes(self, table: Matrix, key: int) -> KeyCodes:
        """Return a key column as integer codes, in the table's order of rows. They are computed once for each key."""
        if key not in self._key_codes:
            observed = table.observed(key)
            codes = np.full(len(table), -1)
            if table.layout.levels[key]:
                levels = np.arange(float(table.layout.levels[key]))
                codes[observed] = table.values[observed, key]  # a level that `fit` never saw is -1 already
            else:
                levels, codes[observed] = np.unique(table.values[observed, key], return_inverse=True)
            self._key_codes[key] = KeyCodes(levels, codes)
        return self._key_codes[key]


def blanked(table: Matrix, columns: np.ndarray) -> Matrix:
    """Return the table with these columns turned into numeric columns of zeros, from which no model can learn.

    Every column keeps its index, and a blanked one takes a single feature in the design. The result is a copy unless
    `columns` is empty.
    """
    if not len(columns):
        return table
    values = table.values.copy(order="F")
    values[:, columns] = 0
    holes = table.holes.copy(order="F")
    holes[:, columns] = False
    levels = table.layout.levels.copy()
    levels[columns] = 0
    return replace(table, values=values, holes=holes, layout=DesignLayout(levels))


def channels_of(table: Matrix, column: int, max_levels: int) -> list[Channel]:
    """Return the channels that stand for a column: the number itself, or the indicators of its commonest levels."""
    n_levels = int(table.layout.levels[column])
    if n_levels == 0:
        return [Channel(column, NO_LEVEL)]
    if n_levels == 2:  # the second indicator would add nothing
        return [Channel(column, 0)]
    return [Channel(column, level) for level in range(min(n_levels, max_levels))]
