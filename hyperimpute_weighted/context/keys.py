"""Keys: columns with more levels than the design has indicators. A level's other rows give a cell their mean."""

from dataclasses import dataclass

import numpy as np

from ..numerics.matrix import MAX_INDICATORS, Matrix
from ..numerics.sampling import subsample
from ..state import saved
from .cells import Cells, own_levels, variances

_FOLDS = 10
_EVIDENCE = 3.5  # standard errors
_MOST_LEVELS = 64  # of a category that is filled
_TESTED_ROWS = 20_000
_ABRUPT = 0.8  # the squared differences within a level, over those between neighbouring levels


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
    """Columns of integers that act as names: rows that share one are alike in some number, unlike the next one's."""
    keys, numbers = [], table.layout.numbers
    part = table.take(subsample(np.arange(len(table)), _TESTED_ROWS, np.random.default_rng(0))) if integers else table
    shuffled = np.random.default_rng(0).permutation(len(part)) if integers else None
    for key in integers:
        assert shuffled is not None
        rows = shuffled[~part.holes[shuffled, key]]
        rows = rows[np.argsort(part.values[rows, key], kind="stable")]
        same = np.diff(part.values[rows, key]) == 0
        if min(same.sum(), (~same).sum()) < MAX_INDICATORS:
            continue
        cells = np.ix_(rows, numbers[numbers != key][:_MOST_LEVELS])
        jumps = np.abs(np.ma.diff(np.ma.array(part.values[cells], mask=part.holes[cells]), axis=0))
        inside, across = jumps[same], jumps[~same]
        noise = np.ma.sqrt(inside.var(axis=0) / inside.count(axis=0) + across.var(axis=0) / across.count(axis=0))
        # A number that merely rises with the key differs little between neighbours, beside its own spread of 1.
        gain = np.sqrt(_ABRUPT) * across.mean(axis=0) - inside.mean(axis=0)
        if ((gain > _EVIDENCE * noise) & (across.mean(axis=0) > 0.3)).filled(False).any():
            keys.append(key)
    return keys
