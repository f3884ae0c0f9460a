"""The working matrix of standardised numbers and category codes, and products with its one-hot design.

A *column* is an index into the matrix. A *feature* is an index into the design, where a numeric column has one feature
and a category has an indicator for each common level. The design can be far wider than the matrix, so `project` and
`gram` never build it whole.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .gram import block_gram, block_rows
from .subsampling import draw_folds, slices
from .threads import parallel_map
from .timeline import Timeline

# Heuristics that bound the size of the models. Levels count from the most frequent.
MAX_CLASSES = 256  # rarer levels are never a fill
MAX_INDICATORS = 128  # for one category
INDICATOR_BUDGET = 2000  # for all categories together
_MIN_INDICATORS = 4  # that a category may have, whatever the budget

# Guards, not tuned.
_MAX_SINGLE = 1e30  # well within single precision
_MIN_PROBABILITY = 1e-6  # so that a likelihood can revive a level that a model has ruled out
_ROUNDING_TOLERANCE = 1e-12
_MIN_BLOCKS_PER_FOLD = 2

# These sizes only affect speed and memory. A piece is the rows that one thread takes at a time.
_PROJECTION_PIECE_CELLS = 1 << 20
_MIN_PROJECTION_PIECE_ROWS = 4096
_MAX_STREAMING_RATIO = 8  # rows read for each row that is needed
_MAX_GRAM_PIECES = 8
_MIN_BLOCKS_PER_GRAM_PIECE = 4


def as_float32(values: np.ndarray) -> np.ndarray:
    """Return the values in single precision and C order, as tree libraries take them, clipped so as not to overflow."""
    return np.ascontiguousarray(np.clip(values, -_MAX_SINGLE, _MAX_SINGLE), dtype=np.float32)


def take_rows(array: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return `array[rows]`, stored column by column."""
    return array.T.take(rows, axis=-1).T


@dataclass(frozen=True)
class DesignLayout:
    """The map from the columns of a matrix to the features of its design."""

    levels: np.ndarray  # for each column: its number of levels, or 0 for a numeric column

    @cached_property
    def categories(self) -> np.ndarray:
        """The columns that hold category codes."""
        return np.flatnonzero(self.levels)

    @cached_property
    def numbers(self) -> np.ndarray:
        """The numeric columns."""
        return np.flatnonzero(self.levels == 0)

    @cached_property
    def widths(self) -> np.ndarray:
        """Each column's number of features."""
        budget_per_category = INDICATOR_BUDGET // max(1, len(self.categories))
        max_width = min(MAX_INDICATORS, max(_MIN_INDICATORS, budget_per_category))
        return np.clip(self.levels, 1, max_width)

    @cached_property
    def starts(self) -> np.ndarray:
        """Each column's first feature."""
        return np.cumsum(self.widths) - self.widths

    @cached_property
    def width(self) -> int:
        """The number of features in the design."""
        return int(self.widths.sum())

    @cached_property
    def column_of_feature(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.levels)), self.widths)

    def span(self, column: int) -> slice:
        """Return the features of one column."""
        return slice(self.starts[column], self.starts[column] + self.widths[column])

    def features(self, columns: np.ndarray) -> np.ndarray:
        """Return the features of the given columns, in ascending order."""
        is_chosen = np.zeros(len(self.levels), dtype=bool)
        is_chosen[columns] = True
        return np.flatnonzero(np.repeat(is_chosen, self.widths))


@dataclass
class Matrix:
    """A table as standardised numbers and category codes, with the mask of its missing values.

    Codes count from the most frequent level. A code without an indicator (a rare level, or -1 for one that `fit`
    never saw) expands to all zeros.
    """

    values: np.ndarray  # rows x columns, stored column by column
    holes: np.ndarray  # rows x columns: True where a value is missing, also once `values` has a fill there
    layout: DesignLayout
    # By column, the rows where it does not apply. Such cells hold a constant, and are neither missing nor observed.
    structurally_missing: dict[int, np.ndarray] = field(default_factory=dict, kw_only=True)
    # By category, rows x levels: the likelihood under each level of what the row shows outside this matrix.
    level_likelihoods: dict[int, np.ndarray] = field(default_factory=dict, kw_only=True)
    # By column of a whole table, the rows whose value was set aside. They are holes, but their fills are never shown.
    outliers: dict[int, np.ndarray] = field(default_factory=dict, kw_only=True)
    # By censored column, rows x 2: the least and the greatest value of each hole. A limit that is missing is NaN.
    ranges: dict[int, np.ndarray] = field(default_factory=dict, kw_only=True)
    timeline: Timeline | None = field(default=None, kw_only=True)  # of a whole table with a time or groups
    blocks: np.ndarray | None = field(default=None, kw_only=True)  # rows with the same label are held out together

    @classmethod
    def of(cls, values: np.ndarray, levels: np.ndarray) -> "Matrix":
        """Return the matrix of values that have NaN in their holes. `levels` is as in `DesignLayout`."""
        return cls(values, np.isnan(values), DesignLayout(levels))

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: np.ndarray) -> "Matrix":
        """Return a copy of some rows. It has no timeline, since that describes a whole table."""
        return Matrix(
            self._transposed(rows).T,
            take_rows(self.holes, rows),
            self.layout,
            structurally_missing={column: mask[rows] for column, mask in self.structurally_missing.items()},
            level_likelihoods={column: by_row[rows] for column, by_row in self.level_likelihoods.items()},
            ranges={column: by_row[rows] for column, by_row in self.ranges.items()},
            blocks=None if self.blocks is None else self.blocks[rows],
        )

    def incomplete_columns(self) -> list[int]:
        """Return the columns that lack a value in some row, be that a hole or structurally missing, but no outlier."""
        with_holes = np.flatnonzero(self.holes.any(axis=0)).tolist()
        incomplete = [column for column in with_holes if column not in self.outliers or self.n_missing(column)]
        return sorted({*incomplete, *self.structurally_missing})

    def n_missing(self, column: int) -> int:
        """Return the number of the column's holes that are not outliers."""
        return int(np.count_nonzero(self.holes[:, column])) - len(self.outliers.get(column, ()))

    def missing(self, column: int) -> np.ndarray:
        """Return a new mask of the column's holes that are not outliers."""
        is_missing = self.holes[:, column].copy()
        is_missing[self.outliers.get(column, [])] = False
        return is_missing

    def observed(self, column: int, rows: slice = slice(None)) -> np.ndarray:
        """Return a new mask of the rows that have a real value in the column."""
        is_observed = ~self.holes[rows, column]
        if column in self.structurally_missing:
            is_observed &= ~self.structurally_missing[column][rows]
        return is_observed

    def limits(self, column: int, rows: np.ndarray, usual: np.ndarray) -> np.ndarray:
        """Return the least and the greatest fill of a column: a pair for all these rows, or 2 x rows.

        They are the `usual` pair, from `fit`, except in a series that may outgrow that range. There they widen to the
        values that this table has observed, or without lookahead to the earlier ones in each row's group.
        """
        timeline = self.timeline
        if timeline is None or column not in timeline.unbounded_columns:
            return usual
        usual_low, usual_high = usual
        values = self.values[:, column]
        is_observed = self.observed(column)

        lowest = values.min(initial=usual_low, where=is_observed)
        highest = values.max(initial=usual_high, where=is_observed)
        widened = np.array([lowest, highest])
        widened = np.where(np.isclose(widened, usual, _ROUNDING_TOLERANCE, _ROUNDING_TOLERANCE), usual, widened)
        if timeline.lookahead or (widened == usual).all():
            return widened

        lows = -np.maximum(timeline.earlier_maximum(-values, is_observed, rows), -usual_low)
        highs = np.maximum(timeline.earlier_maximum(values, is_observed, rows), usual_high)
        return np.array([lows, highs])

    def placeholder(self, column: int) -> float:
        """Return what a column holds where it is structurally missing: the code of no level, or the mean."""
        return -1.0 if self.layout.levels[column] else 0.0

    def with_level_likelihoods(self, column: int, rows: np.ndarray, predictions: np.ndarray) -> np.ndarray:
        """Return a model's predictions for these rows, updated by Bayes' rule if the column has level likelihoods."""
        if column not in self.level_likelihoods:
            return predictions
        likelihoods = self.level_likelihoods[column][rows, : predictions.shape[1]]
        posterior = np.maximum(predictions, _MIN_PROBABILITY) * likelihoods
        return posterior / posterior.sum(axis=1, keepdims=True)

    def folds(self, rows: np.ndarray, n_folds: int, rng: np.random.Generator) -> np.ndarray:
        """Return a random fold for each of these rows. Blocks stay whole if there are enough of them."""
        if self.blocks is not None:
            labels, block_of_row = np.unique(self.blocks[rows], return_inverse=True)
            if len(labels) >= _MIN_BLOCKS_PER_FOLD * n_folds:
                return draw_folds(len(labels), n_folds, rng)[block_of_row]
        return draw_folds(len(rows), n_folds, rng)

    def conditional_sds(self, rows: np.ndarray) -> np.ndarray:
        """Return the conditional SD of the column being predicted: 1 in every row, as fills pass for data here."""
        return np.ones(len(rows))

    def design(self, rows: np.ndarray | slice = slice(None), features: np.ndarray | None = None) -> np.ndarray:
        """Return the one-hot design of some rows, as rows x features, stored column by column."""
        layout = self.layout
        features = np.arange(layout.width) if features is None else features
        columns = layout.column_of_feature[features]
        design = self._transposed(rows).take(columns, axis=0)
        codes = features - layout.starts[columns]
        is_indicator = layout.levels[columns] > 0
        if is_indicator.any():
            np.copyto(design, design == codes[:, None], where=is_indicator[:, None])
        return design.T

    def project(self, coef: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """Return `design(rows) @ coef`, for sorted rows or for all, and for `coef` of shape (width,) or (width, k)."""
        if rows is None:
            piece_rows = max(_MIN_PROJECTION_PIECE_ROWS, _PROJECTION_PIECE_CELLS // self.values.shape[1])
            pieces = slices(len(self), piece_rows)
            return np.concatenate(parallel_map(lambda piece: self._project(self.values[piece], coef), pieces))
        start, stop = rows[0], rows[-1] + 1
        if coef.ndim == 1 and stop - start < _MAX_STREAMING_RATIO * len(rows):
            # Streaming through the rows in between is cheaper than picking ours out.
            return self._project(self.values[start:stop], coef)[rows - start]
        return self._project(self._transposed(rows).T, coef)

    def gram(self, weights: np.ndarray) -> np.ndarray:
        """Return [X 1]' diag(weights) [X 1] for the design X. The Gram matrices of separate rows add up."""
        size = self.layout.width + 1
        rows_per_block = block_rows(size)

        def gram_of_piece(piece: slice) -> np.ndarray:
            total = np.zeros((size, size))
            buffer = np.empty((size, rows_per_block))
            for start in range(piece.start, piece.stop, rows_per_block):
                rows = slice(start, min(start + rows_per_block, piece.stop))
                total += block_gram(self._transposed(rows), weights[rows], buffer, self._write_design)
            return total

        blocks_per_piece = max(_MIN_BLOCKS_PER_GRAM_PIECE, math.ceil(len(self) / (rows_per_block * _MAX_GRAM_PIECES)))
        pieces = slices(len(self), rows_per_block * blocks_per_piece)
        return sum(parallel_map(gram_of_piece, pieces), np.zeros((size, size)))

    def _transposed(self, rows: np.ndarray | slice) -> np.ndarray:
        """Return the values of some rows as columns x rows: a view for a slice, and otherwise a copy."""
        return self.values.T[:, rows] if isinstance(rows, slice) else self.values.T.take(rows, axis=1)

    def _write_design(self, cells: np.ndarray, scale: np.ndarray | float, out: np.ndarray) -> None:
        """Expand cells of columns x rows into `out`, of features x rows, and multiply each row by its scale."""
        layout = self.layout
        if not len(layout.categories):
            np.multiply(cells, scale, out=out)
            return
        out[:] = 0
        out[layout.starts[layout.numbers]] = cells[layout.numbers] * scale

        codes = cells[layout.categories].astype(np.intp)
        has_indicator = (codes >= 0) & (codes < layout.widths[layout.categories, None])
        categories, rows = np.nonzero(has_indicator)
        features = layout.starts[layout.categories][categories] + codes[categories, rows]
        out[features, rows] = np.broadcast_to(scale, cells.shape[1])[rows]

    def _project(self, values: np.ndarray, coef: np.ndarray) -> np.ndarray:
        """Return the design of rows x columns values times `coef`, by looking up the effect of each level."""
        layout = self.layout
        numeric_coef = coef[layout.starts]
        numeric_coef[layout.categories] = 0
        result = values @ numeric_coef
        for column in layout.categories:
            # The last effect is 0. Both a rare level's code, once it is capped, and the code -1 select it.
            effects = np.concatenate([coef[layout.span(column)], np.zeros_like(coef[:1])])
            codes = np.minimum(values[:, column], layout.widths[column]).astype(np.intp)
            result += effects[codes]
        return result
