"""The working table, and the products with its one-hot design that never build that design whole."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .subsampling import draw_folds, slices
from .threads import parallel_map
from .timeline import Timeline

MAX_CLASSES = 256  # rarer levels are never a fill
MAX_INDICATORS = 128  # for one category
INDICATOR_BUDGET = 2000  # for all categories together
_BLOCK_CELLS = 1 << 16  # half a megabyte, which stays in a core's cache
_PIECES = 8


def single(values: np.ndarray) -> np.ndarray:
    """Row by row in single precision, as tree libraries take them, without overflowing it."""
    return np.ascontiguousarray(np.clip(values, -1e30, 1e30), dtype=np.float32)


@dataclass(frozen=True)
class DesignLayout:
    """Where each column of a table sits in the design: one place for a number, one for each common level."""

    levels: np.ndarray  # for each column: its number of levels, or 0 for a number

    @cached_property
    def categories(self) -> np.ndarray:
        return np.flatnonzero(self.levels)

    @cached_property
    def numbers(self) -> np.ndarray:
        return np.flatnonzero(self.levels == 0)

    @cached_property
    def widths(self) -> np.ndarray:
        cap = min(MAX_INDICATORS, max(4, INDICATOR_BUDGET // max(1, len(self.categories))))
        return np.clip(self.levels, 1, cap)

    @cached_property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.widths) - self.widths

    @cached_property
    def width(self) -> int:
        return int(self.widths.sum())

    @cached_property
    def column_of_feature(self) -> np.ndarray:
        """The column of each place in the design."""
        return np.repeat(np.arange(len(self.levels)), self.widths)

    def span(self, column: int) -> slice:
        return slice(self.starts[column], self.starts[column] + self.widths[column])

    def features(self, columns: np.ndarray) -> np.ndarray:
        """The places in the design of the given columns."""
        chosen = np.zeros(len(self.levels), dtype=bool)
        chosen[columns] = True
        return np.flatnonzero(np.repeat(chosen, self.widths))


@dataclass
class Matrix:
    """Standardised numbers and category codes, stored column by column.

    Codes count from the most frequent level. A code without an indicator (a rare level, or -1 for one that `fit`
    never saw) expands to all zeros.
    """

    values: np.ndarray
    holes: np.ndarray
    layout: DesignLayout
    # By column, the rows where it does not apply. They hold a constant, and are neither missing nor observed.
    structurally_missing: dict[int, np.ndarray] = field(default_factory=dict, kw_only=True)
    # By category, rows x levels: how likely each level makes what the row shows outside this matrix.
    level_likelihoods: dict[int, np.ndarray] = field(default_factory=dict, kw_only=True)
    timeline: Timeline | None = field(default=None, kw_only=True)  # of a whole table with a time or groups
    blocks: np.ndarray | None = field(default=None, kw_only=True)  # rows with the same label are held out together

    @classmethod
    def of(cls, values: np.ndarray, levels: np.ndarray) -> "Matrix":
        """From values with NaN in the holes."""
        return cls(values, np.isnan(values), DesignLayout(levels))

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: np.ndarray) -> "Matrix":
        """A copy of some rows."""
        structurally_missing, level_likelihoods = (
            {column: own[rows] for column, own in part.items()}
            for part in (self.structurally_missing, self.level_likelihoods)
        )
        cells, blocks = (self._gather(rows).T, self.holes.T.take(rows, axis=1).T), self.blocks
        return Matrix(
            *cells,
            self.layout,
            structurally_missing=structurally_missing,
            level_likelihoods=level_likelihoods,
            blocks=None if blocks is None else blocks[rows],
        )

    def observed(self, column: int, rows: slice = slice(None)) -> np.ndarray:
        """Whether each row has a real value in the column."""
        seen = ~self.holes[rows, column]
        return seen & ~self.structurally_missing[column][rows] if column in self.structurally_missing else seen

    def limits(self, column: int, rows: np.ndarray, usual: np.ndarray) -> np.ndarray:
        """The least and the greatest fill, for all these rows or for each. A series may outgrow its range at `fit`."""
        if (line := self.timeline) is None or column not in line.unbounded_columns:
            return usual
        seen, cells = self.observed(column), self.values[:, column]
        widest = np.array([cells.min(initial=usual[0], where=seen), cells.max(initial=usual[1], where=seen)])
        widest = np.where(np.isclose(widest, usual, 1e-12, 1e-12), usual, widest)
        if line.lookahead or (widest == usual).all():
            return widest
        ends = []
        for sign, limit in zip((-1, 1), usual, strict=True):
            keys = line.groups.astype(complex)  # complex numbers compare by the real part first: each group starts anew
            keys.imag = np.where(seen[line.order] & line.has_time, sign * cells[line.order], -1e300)
            earlier = line.has_time & (line.first_at_time > line.starts[line.groups])
            so_far = np.where(earlier, np.maximum.accumulate(keys).imag[line.first_at_time - 1], -1e300)
            ends.append(sign * np.maximum(so_far[line.positions[rows]], sign * limit))
        return np.array(ends)

    def placeholder(self, column: int) -> float:
        """What a column holds where it does not apply: no level, or the mean."""
        return -1.0 if self.layout.levels[column] else 0.0

    def with_level_likelihoods(self, column: int, rows: np.ndarray, predictions: np.ndarray) -> np.ndarray:
        """A model's predictions for these rows, with a category's chances updated by its hints."""
        if column not in self.level_likelihoods:
            return predictions
        chances = np.maximum(predictions, 1e-6) * self.level_likelihoods[column][rows, : predictions.shape[1]]
        return chances / chances.sum(axis=1, keepdims=True)

    def folds(self, rows: np.ndarray, n_folds: int, rng: np.random.Generator) -> np.ndarray:
        """A fold number for each of these rows."""
        if self.blocks is not None:
            labels, which = np.unique(self.blocks[rows], return_inverse=True)
            if len(labels) >= 2 * n_folds:
                return draw_folds(len(labels), n_folds, rng)[which]
        return draw_folds(len(rows), n_folds, rng)

    def conditional_sds(self, rows: np.ndarray) -> np.ndarray:
        """How unsure the rows leave the column that is being predicted: all alike, where their fills pass for data."""
        return np.ones(len(rows))

    def design(self, rows: np.ndarray | slice = slice(None), features: np.ndarray | None = None) -> np.ndarray:
        """The one-hot design of some rows, as rows x features."""
        cells = self._gather(rows)
        design = np.empty((self.layout.width, cells.shape[1]))
        self._expand(cells, 1.0, design)
        return (design if features is None else design[features]).T

    def project(self, coef: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """`design(rows) @ coef`, for sorted rows and `coef` of shape (width,) or (width, k)."""
        if rows is None:
            pieces = slices(len(self), max(4096, 16 * _BLOCK_CELLS // self.values.shape[1]))
            return np.concatenate(parallel_map(lambda piece: self._project(self.values[piece], coef), pieces))
        span = slice(rows[0], rows[-1] + 1)
        if coef.ndim == 1 and span.stop - span.start < 8 * len(rows):
            # Streaming through the rows in between is cheaper than picking ours out.
            return self._project(self.values[span], coef)[rows - span.start]
        return self._project(self._gather(rows).T, coef)

    def gram(self, weights: np.ndarray) -> np.ndarray:
        """`D' diag(weights) D`, where D is the design followed by a column of ones. It adds up over rows."""
        size = self.layout.width + 1
        block = max(512, _BLOCK_CELLS // size)

        def accumulate(piece: slice) -> np.ndarray:
            total, buffer = np.zeros((size, size)), np.empty((size, block))
            for start in range(piece.start, piece.stop, block):
                rows = slice(start, min(start + block, piece.stop))
                cells, root = self.values.T[:, rows], np.sqrt(weights[rows])
                if size > 64 and not root.all():  # only in a wide table does skipping a row repay the copy
                    used = np.flatnonzero(root)
                    cells, root = cells.take(used, axis=1), root[used]
                scaled = buffer[:, : len(root)]
                self._expand(cells, root, scaled[:-1])
                scaled[-1] = root
                total += scaled @ scaled.T
            return total

        pieces = slices(len(self), block * max(4, -(-len(self) // (block * _PIECES))))
        return sum(parallel_map(accumulate, pieces), np.zeros((size, size)))

    def _gather(self, rows: np.ndarray | slice) -> np.ndarray:
        return self.values.T[:, rows] if isinstance(rows, slice) else self.values.T.take(rows, axis=1)

    def _expand(self, cells: np.ndarray, scale: np.ndarray | float, out: np.ndarray) -> None:
        layout = self.layout
        if not len(layout.categories):
            np.multiply(cells, scale, out=out)
            return
        out[:] = 0
        out[layout.starts[layout.numbers]] = cells[layout.numbers] * scale
        codes = cells[layout.categories].astype(np.intp)
        which, row = np.nonzero((codes >= 0) & (codes < layout.widths[layout.categories, None]))
        places = layout.starts[layout.categories][which] + codes[which, row]
        out[places, row] = np.broadcast_to(scale, cells.shape[1])[row]

    def _project(self, values: np.ndarray, coef: np.ndarray) -> np.ndarray:
        layout = self.layout
        numeric = coef[layout.starts]
        numeric[layout.categories] = 0
        result = values @ numeric
        for column in layout.categories:
            start, width = layout.starts[column], layout.widths[column]
            effects = np.concatenate([coef[start : start + width], np.zeros_like(coef[:1])])
            result += effects[np.minimum(values[:, column], width).astype(np.intp)]
        return result
