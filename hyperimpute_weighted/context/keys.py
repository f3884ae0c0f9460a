"""Keys: columns with more levels than the design has indicators. A level's other rows give a cell their mean."""

from dataclasses import dataclass

import numpy as np

from ..numerics.matrix import MAX_INDICATORS, Matrix
from ..state import saved
from .cells import Cells, own_levels, variances

_FOLDS = 10
_EVIDENCE = 3.5  # standard errors
_MOST_LEVELS = 64  # of a category that is filled
_TESTED_ROWS = 20_000
_REPEATED = 0.75  # of a numbered key's values
_ABRUPT = 0.9  # the differences within a level, over those between neighbouring levels


@saved("key-means")
@dataclass
class KeyMeans:
    """For one key and one column. Each mean is drawn toward 0 as far as its rows are few."""

    key: int
    levels: np.ndarray  # the key's values in the matrix, sorted
    means: np.ndarray  # levels x channels, the last being the share of the mean that is kept
    damping: np.ndarray  # in rows, for each channel

    @classmethod
    def fit(cls, cells: Cells, table: Matrix, key: int, column: int) -> "KeyMeans | None":
        """None where the key says nothing of the column that the rest of a row does not."""
        _, levels, codes, values = _read(cells, table, key, column)
        if len(codes) <= len(levels) or len(levels) < 2:
            return None
        parts = [values] if table.layout.levels[column] else [values[:1], values[1:]]
        found = [variances(part, codes) for part in parts]
        if found[-1][2] < _EVIDENCE:
            return None
        damping = np.resize([within / max(between, 1e-6 * within) for between, within, _ in found], len(values))
        return cls(key, levels, _damped(values, codes, np.ones(len(codes)), damping).astype(np.float32), damping)

    def of_new(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        """Rows x channels, and zeros for a level that `fit` never saw."""
        values = np.where(table.holes[rows, self.key], np.nan, table.values[rows, self.key])
        found = np.minimum(np.searchsorted(self.levels, values), len(self.levels) - 1)
        return self.means[found] * (self.levels[found] == values)[:, None]

    def held_out(self, cells: Cells, table: Matrix, column: int, rows: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """The same for rows that have the column, from the folds that hold neither them nor their block.

        Leaving out the row alone would not do: within a large level, a tree reads the row's value from that mean.
        """
        used, _, codes, values = _read(cells, table, self.key, column)
        found, where = np.zeros((len(rows), self.means.shape[1])), np.full(len(table), -1)
        where[used] = np.arange(len(used))
        labels = np.arange(len(table))
        labels[rows] = blocks + len(table)
        _, first, which = np.unique(codes * 2 * len(table) + labels[used], return_index=True, return_inverse=True)
        folds, own = (np.arange(len(first)) % _FOLDS)[which], where[rows]
        for fold in range(_FOLDS):
            held = np.flatnonzero((own >= 0) & (folds[own] == fold))
            found[held] = _damped(values, codes, folds != fold, self.damping)[codes[own[held]]]
        return found


def _read(cells: Cells, table: Matrix, key: int, column: int) -> tuple[np.ndarray, ...]:
    """The rows that have both cells, the key's levels, the rows' positions among those, and the centred channels."""
    rows = np.flatnonzero(table.observed(key) & table.observed(column))
    places, own = (
        rows if table.timeline is None else table.timeline.places[rows],
        own_levels(table, column, _MOST_LEVELS),
    )
    values = np.array([cells.channel(places, column, level) for level in own])
    if not table.layout.levels[column]:
        values = np.vstack([values, cells.surprises[:, column][places]])
    if table.layout.levels[key]:
        codes = table.values[:, key][rows].astype(np.intp)
        levels = np.arange(codes.max(initial=-1) + 1.0)
    else:
        levels, codes = np.unique(table.values[:, key][rows], return_inverse=True)
    return rows, levels, codes, values - values.sum(axis=1, keepdims=True) / max(len(rows), 1)


def _damped(values: np.ndarray, codes: np.ndarray, used: np.ndarray, damping: np.ndarray) -> np.ndarray:
    counts = np.bincount(codes, used)
    sums = [np.bincount(codes, own * used) for own in values]
    return np.column_stack([*sums, counts]) / (counts[:, None] + np.append(damping, damping[-1]))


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
