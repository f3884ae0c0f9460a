"""Keys: columns with more levels than the design has indicators. A level's other rows give a cell their mean."""

from dataclasses import dataclass

import numpy as np

from ..numerics.matrix import MAX_INDICATORS, Matrix
from ..state import saved
from .cells import PanelCells, own_levels, variances

_FOLDS = 10
_EVIDENCE = 3.5  # standard errors
_MOST_LEVELS = 64  # of a category that is filled
_TESTED_ROWS = 20_000
_REPEATED = 0.75  # of a numbered key's values
_ABRUPT = 0.9  # the differences within a level, over those between neighbouring levels


@saved("key-means")
@dataclass
class TargetEncoder:
    """For one key and one column. Each mean is drawn toward 0 as far as its rows are few."""

    key: int
    levels: np.ndarray  # the key's values in the matrix, sorted
    means: np.ndarray  # levels x channels, the last being the share of the mean that is kept
    damping: np.ndarray  # in rows, for each channel
    centres: np.ndarray  # of the channels

    @classmethod
    def fit(cls, cells: PanelCells, table: Matrix, key: int, column: int) -> "TargetEncoder | None":
        """None where the key says nothing of the column that the rest of a row does not."""
        levels, codes = cells.coded(table, key)
        rows = np.flatnonzero((codes >= 0) & table.observed(column))
        if len(rows) <= len(levels) or len(levels) < 2:
            return None
        values, codes = _channels(cells, table, column, rows), codes[rows]
        parts = [values] if table.layout.levels[column] else [values[:1], values[1:]]
        if (last := variances(parts[-1], codes))[2] < _EVIDENCE:
            return None
        found = [*(variances(part, codes) for part in parts[:-1]), last]
        damping = np.resize([within / max(between, 1e-6 * within) for between, within, _ in found], len(values))
        fitted = cls(key, levels, np.empty(0), damping, values.mean(axis=1, dtype=float))
        fitted.means = fitted._damped(_sums(values, codes, len(levels))).astype(np.float32)
        return fitted

    def of_new(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        """Rows x channels, and zeros for a level that `fit` never saw."""
        values = np.where(table.holes[rows, self.key], np.nan, table.values[rows, self.key])
        found = np.minimum(np.searchsorted(self.levels, values), len(self.levels) - 1)
        return self.means[found] * (self.levels[found] == values)[:, None]

    def held_out(
        self, cells: PanelCells, table: Matrix, column: int, rows: np.ndarray, blocks: np.ndarray
    ) -> np.ndarray:
        """The same for sorted rows that have the column, from the folds that hold neither them nor their block.

        Leaving out the row alone would not do: within a large level, a tree reads the row's value from that mean.
        """
        codes = cells.coded(table, self.key)[1]
        keyed = codes[rows] >= 0
        used = np.flatnonzero(np.isin(codes, codes[rows[keyed]]) & table.observed(column))
        own, labels = np.searchsorted(used, rows[keyed]), used.copy()
        labels[own] = blocks[keyed] + len(table)
        _, which = np.unique(codes[used] * 2 * len(table) + labels, return_inverse=True)
        distinct, codes = np.unique(codes[used], return_inverse=True)
        values, found = _channels(cells, table, column, used), np.zeros((len(rows), self.means.shape[1]))
        parts, folds = np.unique(codes * _FOLDS + which % _FOLDS, return_inverse=True)
        found[keyed] = self._damped(
            _sums(values, codes, len(distinct))[codes[own]] - _sums(values, folds, len(parts))[folds[own]]
        )
        return found

    def _damped(self, sums: np.ndarray) -> np.ndarray:
        counts = sums[:, -1:]
        return (sums - counts * np.append(self.centres, 0)) / (counts + np.append(self.damping, self.damping[-1]))


def _channels(cells: PanelCells, table: Matrix, column: int, rows: np.ndarray) -> np.ndarray:
    """A category's commonest levels, or a number and its unexplained part."""
    places = rows if table.timeline is None else table.timeline.positions[rows]
    own = [cells.channel(places, column, level) for level in own_levels(table, column, _MOST_LEVELS)]
    return np.array(own if table.layout.levels[column] else [*own, cells.surprises[:, column][places]])


def _sums(values: np.ndarray, codes: np.ndarray, size: int) -> np.ndarray:
    """Codes x channels, and then the counts."""
    return np.column_stack([*(np.bincount(codes, own, size) for own in values), np.bincount(codes, minlength=size)])


def nominal_keys(table: Matrix) -> np.ndarray:
    return np.flatnonzero(table.layout.levels > MAX_INDICATORS)


def numbered_keys(table: Matrix, integers: tuple[int, ...]) -> list[int]:
    """The columns of integers that act as names."""
    rng = np.random.default_rng(0)
    return [key for key in integers if _acts_as_name(table, key, rng)]


def _acts_as_name(table: Matrix, key: int, rng: np.random.Generator) -> bool:
    """Whether most values repeat, and rows that share one are alike in some number, unlike those of the next value."""
    rows = np.flatnonzero(table.observed(key))
    cells = table.values[:, key][rows]
    if len(rows) > _TESTED_ROWS:  # the rows of the lowest values will do
        if len(np.unique(glance := cells[:: len(rows) // 2000])) <= MAX_INDICATORS:
            return False
        distinct = np.unique(glance)
        rows = rows[
            cells <= distinct[min(max(len(glance) * _TESTED_ROWS // len(rows), 2 * MAX_INDICATORS), len(distinct) - 1)]
        ]
    rows = rng.permutation(rows)[: 10 * _TESTED_ROWS]
    rows = rows[np.argsort(table.values[:, key][rows], kind="stable")]
    starts = np.flatnonzero(np.diff(table.values[:, key][rows], prepend=-np.inf))
    repeated = starts[:-1][np.diff(starts) > 1]
    if len(repeated) < max(MAX_INDICATORS, _REPEATED * len(starts)):
        return False
    others = table.layout.numbers[table.layout.numbers != key][:_MOST_LEVELS]

    def jumps(first: np.ndarray) -> np.ma.MaskedArray:
        before, after = np.ix_(rows[first], others), np.ix_(rows[first + 1], others)
        return np.ma.array(
            np.abs(table.values[after] - table.values[before]), mask=table.holes[after] | table.holes[before]
        )

    inside, across = jumps(repeated), jumps(starts[1:] - 1)
    pairs = np.minimum(inside.count(axis=0), across.count(axis=0))
    noise = np.ma.sqrt((inside.var(axis=0) + across.var(axis=0)) / np.maximum(pairs, 1))
    # A number that merely rises with the key differs little between neighbours, beside its own spread of 1.
    abrupt = (_ABRUPT * across.mean(axis=0) - inside.mean(axis=0) > _EVIDENCE * noise) & (across.mean(axis=0) > 0.3)
    return bool((np.ma.filled(abrupt, False) & (pairs >= MAX_INDICATORS // 4)).any())
