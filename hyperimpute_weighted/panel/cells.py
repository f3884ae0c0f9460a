"""A table's cells as other rows may read them. No row's cells here depend on another row's in a different column."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..models.joint.model import JointModel
from ..numerics.matrix import DesignLayout, Matrix
from ..numerics.subsampling import slices
from ..numerics.threads import parallel_map

_BATCH_CELLS = 1 << 18
_FEWEST_TAMED = 30


@dataclass
class PanelCells:
    """Stored column by column, in the order of the timeline where there is one."""

    values: np.ndarray  # with the joint Gaussian's guesses in the holes
    holes: np.ndarray
    known: np.ndarray  # neither a hole, nor a cell that does not apply
    # In an observed number, what the rest of its row does not explain. In a hole, the variance of the guess.
    surprises: np.ndarray
    _coded: dict[int, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, table: Matrix, joint: JointModel, keys: np.ndarray) -> "PanelCells":
        order = np.arange(len(table)) if table.timeline is None else table.timeline.order
        shape, gaussian, layout = table.values.shape, joint.gaussian, joint.layout
        cells = cls(*(np.zeros(shape, dtype, order="F") for dtype in (np.float32, bool, bool, np.float32)))
        own = layout.starts[layout.numbers]
        pulls = gaussian.precision[:, own] / gaussian.precision.diagonal()[own]

        def read(piece: slice) -> None:
            part = table.take(order[piece])
            done, variances = joint.gaussian_only.complete(blanked(part, keys))
            cells.values[piece], cells.holes[piece] = done.values, part.holes
            cells.known[piece] = np.transpose([part.observed(column) for column in range(shape[1])])
            cells.surprises[piece, layout.numbers] = done.one_hot @ pulls - gaussian.mean @ pulls
            for column, variance in variances.items():
                np.copyto(cells.surprises[piece, column], variance, where=part.holes[:, column], casting="same_kind")
            cells.values[piece, keys] = np.where(part.holes[:, keys], -1, part.values[:, keys])

        parallel_map(read, slices(len(table), max(512, _BATCH_CELLS // layout.width)))
        return cells

    def coded(self, table: Matrix, key: int) -> tuple[np.ndarray, np.ndarray]:
        """A key's distinct values, and the position of each of the table's rows among them, or -1."""
        if key not in self._coded:
            codes, known = np.full(len(table), -1), table.observed(key)
            if table.layout.levels[key]:  # a level that `fit` never saw is -1 already
                levels, codes[known] = np.arange(float(table.layout.levels[key])), table.values[known, key]
            else:
                levels, codes[known] = np.unique(table.values[known, key], return_inverse=True)
            self._coded[key] = levels, codes
        return self._coded[key]

    def channel(self, places: np.ndarray | slice, column: int, level: int) -> np.ndarray:
        """A column's number where `level` is -1, and otherwise whether it is at that level."""
        values = self.values[:, column][places]
        return values if level < 0 else (values == level).astype(np.float32)


def blanked(table: Matrix, columns: np.ndarray) -> Matrix:
    """With zeros in these columns, which then take one place each in the design."""
    if not len(columns):
        return table
    values, holes, levels = table.values.copy(order="F"), table.holes.copy(order="F"), table.layout.levels.copy()
    values[:, columns], holes[:, columns], levels[columns] = 0, False, 0
    return replace(table, values=values, holes=holes, layout=DesignLayout(levels))


def own_levels(table: Matrix, column: int, most: int) -> np.ndarray:
    """The channels that stand for a column: -1 for a number, or a category's commonest levels."""
    count = int(table.layout.levels[column])
    return np.arange(1 if count == 2 else min(count, most)) if count else np.array([-1])


def tame_range(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each column of values: limits that only a gross outlier passes. One such would rule any sum of squares."""
    if len(values) < _FEWEST_TAMED:
        return np.full(values.shape[1:], -np.inf), np.full(values.shape[1:], np.inf)
    rank = max(3, len(values) // 100)
    low, high = np.partition(values, [rank, -1 - rank], axis=0)[[rank, -1 - rank]]
    margin = np.where(high > low, 2 * (high - low), np.inf)
    return low - margin, high + margin


def variances(values: np.ndarray, codes: np.ndarray) -> tuple[float, float, float]:
    """Of channels x cells: the variance between the codes' true means, that within them, and the evidence of the first.

    These are the estimates of a one-way analysis of variance. The evidence is its F statistic, as a z-score.
    """
    counts = np.bincount(codes)
    used, values = counts > 0, values - values.mean(axis=1, keepdims=True, dtype=float)
    total, among, inside = float(np.vdot(values, values)), int(used.sum()) - 1, len(codes) - int(used.sum())
    if among < 1 or inside < 1:
        return 0.0, total / max(len(codes), 1), 0.0
    explained = sum(float((np.bincount(codes, own)[used] ** 2 / counts[used]).sum()) for own in values)
    within = max(total - explained, 1e-12 * total, 1e-300) / inside
    between = (explained / among - within) * among / (len(codes) - counts @ counts / len(codes))
    return max(between, 0.0), within, np.log(explained / among / within + 1e-300) / np.sqrt(2 / among + 2 / inside)
