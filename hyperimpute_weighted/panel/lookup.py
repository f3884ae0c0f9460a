"""Lookups: a category with many levels that a key determines, as a country's code does its name.

Target encoding has a feature for only the commonest levels of such a category, and a regression on the key's indicators
is slow and knows only its commonest. So a hole takes the level that its key was most often seen with. Whether the key
determines the category is judged by leave-one-out. The rule is our own heuristic.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..numerics.matrix import Matrix
from ..state import saved
from .cells import NO_LEVEL

# Heuristics.
_MIN_ACCURACY = 0.95  # which leaves room for some typos
_MIN_TESTED_ROWS = 20
_MAX_ERROR_RATIO = 0.5  # of the lookup's errors to the mode's: one level may fill nearly all the column


class LookedUp(NamedTuple):
    """What the lookups say of some rows."""

    levels: np.ndarray  # `NO_LEVEL` where no key has an entry
    accuracies: np.ndarray  # 0 there

    @property
    def has_entry(self) -> np.ndarray:
        return self.levels != NO_LEVEL


@saved("lookup")
@dataclass
class Lookup:
    """The level of one category for each value of one key."""

    key: int  # the key's column
    values: np.ndarray  # of the key in the matrix, sorted
    levels: np.ndarray  # the category's commonest level with each
    accuracy: float  # by leave-one-out, in the rows whose key occurs again

    @classmethod
    def fit(cls, table: Matrix, key: int, column: int, usable: np.ndarray | bool) -> "Lookup | None":
        """Return the lookup from the `usable` rows, or None if the key does not determine the column."""
        rows = np.flatnonzero(table.observed(key) & table.observed(column) & usable)
        values, key_codes = np.unique(table.values[rows, key], return_inverse=True)
        n_levels = int(table.layout.levels[column])
        pairs, counts = np.unique(key_codes * n_levels + table.values[rows, column].astype(int), return_counts=True)
        keys, levels = np.divmod(pairs, n_levels)

        # Each key's pairs, from the commonest down.
        order = np.lexsort((-counts, keys))
        keys, levels, counts = keys[order], levels[order], counts[order]
        is_first = np.diff(keys, prepend=-1) > 0
        runner_up_counts = np.zeros(len(values), dtype=int)
        np.maximum.at(runner_up_counts, keys[~is_first], counts[~is_first])

        # A row that is left out is right if its level is still its key's commonest. A tie counts as half.
        first_counts = counts[is_first]
        is_repeated = np.bincount(key_codes) > 1
        margins = first_counts - 1 - runner_up_counts
        n_right = (first_counts * (np.sign(margins) + 1) / 2)[is_repeated].sum()
        tested_levels = table.values[rows[is_repeated[key_codes]], column].astype(int)
        if len(tested_levels) < _MIN_TESTED_ROWS:
            return None
        accuracy = n_right / len(tested_levels)
        mode_accuracy = np.bincount(tested_levels).max() / len(tested_levels)
        if accuracy < _MIN_ACCURACY or 1 - accuracy >= _MAX_ERROR_RATIO * (1 - mode_accuracy):
            return None
        return cls(key, values, levels[is_first], float(accuracy))

    def levels_of(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        """Return each row's level, or `NO_LEVEL` if its key is missing or has no entry."""
        values = np.where(table.holes[rows, self.key], np.nan, table.values[rows, self.key])
        indices = np.minimum(np.searchsorted(self.values, values), len(self.values) - 1)
        return np.where(self.values[indices] == values, self.levels[indices], NO_LEVEL)


def look_up(lookups: list[Lookup], table: Matrix, rows: np.ndarray) -> LookedUp:
    """Return each row's level by the most accurate of a column's lookups that has an entry for it."""
    levels, accuracies = np.full(len(rows), NO_LEVEL), np.zeros(len(rows))
    for lookup in lookups:
        entries = lookup.levels_of(table, rows)
        is_better = (entries != NO_LEVEL) & (lookup.accuracy > accuracies)
        levels[is_better], accuracies[is_better] = entries[is_better], lookup.accuracy
    return LookedUp(levels, accuracies)


def put_looked_up(lookups: list[Lookup], table: Matrix, column: int, rows: np.ndarray) -> np.ndarray:
    """Write the levels that the lookups have into some of a column's holes. Return whether each row got one."""
    looked_up = look_up(lookups, table, rows)
    table.values[rows[looked_up.has_entry], column] = looked_up.levels[looked_up.has_entry]
    return looked_up.has_entry
