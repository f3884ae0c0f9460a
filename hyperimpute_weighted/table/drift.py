"""Drift: a later table whose column is plainly unlike that column at `fit`, as after a change of units or of spelling.

A column has a few *regions*, each of which held a small share of its values at `fit`. For a number they are all that
lies outside its range, its two tails, and narrow stretches within. For a category, the one region is the levels that
`fit` did not see. A column has drifted if a region now holds a large share of its values, and too many for chance.

If N values at `fit` had a in a region, and n later ones come from the same distribution, then the number of those in
the region is beta-binomial(n, a + 1, N - a). That is exact for a region that ends at order statistics (Wilks, 1941).
For the unseen levels, a is the number of levels that were seen once (Good, 1953).
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy

from ..numerics.fences import spaced_sample
from ..numerics.matrix import Matrix
from ..state import saved

if TYPE_CHECKING:
    from .schema import Schema

# Heuristics: the share of a batch that a region must hold.
_OUTSIDE_SHARE = 0.2
_TAIL_SHARE = 0.6  # a normal column then has moved by two SDs
_STRETCH_SHARE = 0.8
_NEW_LEVEL_SHARE = 0.05
_MIN_RATIO = 3.0  # to the region's share at `fit`
_SIGNIFICANCE = 1e-6  # for the whole table
_SERIES_MARGIN = 3.0  # in ranges. A series, or a new group, may well leave its range by less

_N_STEPS = 20  # between the quantiles. A tail is one step, and a stretch two
_MIN_VALUES = 3
_ROUNDING = 1e-4  # in SDs: more than a change to single precision
_SAMPLED_ROWS = 1000


@saved("drift-reference")
@dataclass
class DriftReference:
    """What the columns of the matrix were like at `fit`."""

    numbers: np.ndarray  # the numeric columns that are watched
    quantiles: np.ndarray  # of each, as numbers x steps, from the least value to the greatest
    counts: np.ndarray  # of each, as numbers x regions: the sampled values in each region
    n_sampled: np.ndarray  # of each
    level_counts: dict[int, tuple[int, int]]  # by category: its observed values, and its levels that were seen once

    @classmethod
    def of(cls, schema: "Schema", table: Matrix) -> "DriftReference":
        """Learn from the unfilled table. Times and record numbers are not watched, since later ones lie beyond."""
        numbers = np.array(
            [
                schema.column_of[place]
                for place, kind in schema.numeric.items()
                if kind.family != "times" and place < len(schema.input_labels)
            ],
            dtype=int,
        )
        values = _sampled(table, numbers)
        n_sampled = np.count_nonzero(~np.isnan(values), axis=0)
        is_watched = n_sampled >= _MIN_VALUES
        only_rises = ~(values[1:] <= np.fmax.accumulate(values)[:-1]).any(axis=0)
        for index in np.flatnonzero(only_rises & is_watched).tolist():
            in_units = schema.kind_of(numbers[index]).to_units(values[:, index])
            is_watched[index] = np.nanmax(np.abs(in_units - np.rint(in_units))) > _ROUNDING
        if schema.structure:
            is_watched &= numbers != schema.structure.column
        numbers, values, n_sampled = numbers[is_watched], values[:, is_watched], n_sampled[is_watched]

        ranks = np.rint(np.linspace(0, 1, _N_STEPS + 1)[:, None] * (n_sampled - 1)).astype(int)
        ordered = np.sort(values, axis=0)
        quantiles = np.take_along_axis(ordered, ranks, axis=0).T.astype(np.float32)
        counts = _counts(ordered, quantiles).astype(np.int16)

        level_counts = {}
        for column in table.layout.categories.tolist():
            sizes = np.bincount(table.values[table.observed(column), column].astype(np.intp))
            level_counts[column] = int(sizes.sum()), int(np.count_nonzero(sizes == 1))
        return cls(numbers, quantiles, counts, n_sampled, level_counts)

    def moved_numbers(self, table: Matrix) -> list[int]:
        """Return the numeric columns that have drifted in an unfilled table."""
        if len(table) < _MIN_VALUES:
            return []
        ordered = np.sort(_sampled(table, self.numbers), axis=0)
        n_values = np.count_nonzero(~np.isnan(ordered), axis=0)
        quantiles = self.quantiles.copy()
        if table.timeline:
            margins = _SERIES_MARGIN * np.maximum(quantiles[:, -1] - quantiles[:, 0], 1)
            quantiles[:, 0] -= margins
            quantiles[:, -1] += margins
        counts = _counts(ordered, quantiles)
        outlier_counts = _outlier_counts(table, self.numbers)
        counts[:, 0] += outlier_counts
        n_values += outlier_counts

        least_shares = np.array([_OUTSIDE_SHARE, _TAIL_SHARE, _TAIL_SHARE, *[_STRETCH_SHARE] * (_N_STEPS - 1)])
        least_shares = np.maximum(least_shares, _MIN_RATIO * self.counts / self.n_sampled[:, None])
        is_large = counts >= np.maximum(least_shares * n_values[:, None], _MIN_VALUES)
        if table.timeline:  # its rows are alike, and so may all lie in any part of the range
            is_large[:, 1:] = False

        if not is_large.any():
            return []
        rows = np.nan_to_num(table.values[spaced_sample(len(table), _SAMPLED_ROWS)])
        distinct_share = len({row.tobytes() for row in rows}) / len(rows)  # copies of a row count as one
        moved = set()
        for index, region in np.argwhere(is_large).tolist():
            n, count = round(distinct_share * n_values[index]), round(distinct_share * counts[index, region])
            if self._is_significant(count, n, self.counts[index, region], self.n_sampled[index]):
                moved.add(int(self.numbers[index]))
        return sorted(moved)

    def has_new_levels(self, column: int, n_new: int, n_values: int) -> bool:
        """Return whether so many cells with an unseen level, among a category's observed cells, are drift."""
        n_at_fit, n_once = self.level_counts.get(column, (_SAMPLED_ROWS, 0))
        share_at_fit = n_once / n_at_fit
        if n_new == n_values >= _MIN_VALUES and share_at_fit**n_new < _SIGNIFICANCE:
            return True
        least_share = max(_NEW_LEVEL_SHARE, min(_MIN_RATIO * share_at_fit, (1 + share_at_fit) / 2))
        is_large = n_new >= max(least_share * n_values, _MIN_VALUES)
        return is_large and n_once < n_at_fit and self._is_significant(n_new, n_values, n_once, n_at_fit)

    def _is_significant(self, count: int, n: int, count_at_fit: int, n_at_fit: int) -> bool:
        n_columns = max(len(self.numbers) + len(self.level_counts), 1)
        probability = scipy.stats.betabinom.sf(count - 1, n, int(count_at_fit) + 1, int(n_at_fit) - int(count_at_fit))
        return bool(probability < _SIGNIFICANCE / n_columns)


def no_reference() -> DriftReference:
    """Return the reference of an imputer from a format that kept none. It watches only for new levels."""
    none = np.empty(0, dtype=int)
    return DriftReference(none, np.empty((0, _N_STEPS + 1)), np.empty((0, _N_STEPS + 2)), none, {})


def _sampled(table: Matrix, columns: np.ndarray) -> np.ndarray:
    """Return some rows of these columns, with NaN where one is not observed."""
    rows = spaced_sample(len(table), _SAMPLED_ROWS)
    values = table.values[rows] if len(rows) < len(table) else table.values.copy()
    for column, is_missing in table.structurally_missing.items():
        values[is_missing[rows], column] = np.nan
    return values[:, columns]


def _outlier_counts(table: Matrix, columns: np.ndarray) -> np.ndarray:
    """Return how many of those rows have an outlier in each column. The matrix has holes in their place."""
    sampled_share = min(_SAMPLED_ROWS / len(table), 1)
    return np.array([sampled_share * len(table.outliers.get(column, ())) for column in columns.tolist()], dtype=int)


def _counts(ordered: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """Return columns x regions: the values outside the range, in each tail, and in each stretch."""
    n_values = np.count_nonzero(~np.isnan(ordered), axis=0)
    below, up_to = np.empty((2, *quantiles.shape), dtype=int)
    for index, (values, cuts) in enumerate(zip(ordered.T, quantiles, strict=True)):
        below[index], up_to[index] = values.searchsorted([cuts - _ROUNDING, cuts + _ROUNDING])
    outside = below[:, 0] + n_values - up_to[:, -1]
    return np.column_stack([outside, below[:, 1], n_values - up_to[:, -2], up_to[:, 2:] - below[:, :-2]])
