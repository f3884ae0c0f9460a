"""A category that came one-hot coded: as a 0/1 column for each level, of which no two may be filled with 1.

A column is "on" in a row where it holds 1.
"""

from dataclasses import dataclass

import numpy as np

from ..numerics.matrix import Matrix
from ..state import saved

# Guards against taking unrelated columns for one category. They are not tuned.
_FEWEST_COMPLETE_ROWS = 20  # that must each have one column on, for the set to count as exhaustive
_LEAST_EXPECTED_OVERLAP = 5.0  # rows in which two columns would both be on, if they were independent

_MOST_SWITCHES = 5000  # since every pair is compared


@saved("indicators")
@dataclass
class Indicators:
    """The 0/1 columns of one category."""

    columns: np.ndarray
    on: np.ndarray  # each column's code for 1
    exhaustive: bool  # whether one is always on. Otherwise some level has no column

    def forced(self, table: Matrix, column: int, rows: np.ndarray) -> np.ndarray:
        """Return the code that the other columns' known cells leave to this one in each row, or -1 for a free one."""
        others = self.columns != column
        on = self.on[~others][0]
        cells = np.ix_(rows, self.columns[others])
        known = ~table.holes[cells]
        another_is_on = (known & (table.values[cells] == self.on[others])).any(axis=1)
        is_the_last = known.all(axis=1) & self.exhaustive
        return np.where(another_is_on, 1 - on, np.where(is_the_last, on, -1))

    def settle(self, table: Matrix, rows: np.ndarray, probabilities: dict[int, np.ndarray]) -> None:
        """Fill these rows' holes with 0, but for the likeliest one of a row in which no observed cell is on.

        `probabilities` has those of each column's two levels, in its holes among the rows.
        """
        cells = np.ix_(rows, self.columns)
        holes, values = table.holes[cells], table.values[cells]
        probability_on = np.full(holes.shape, -1.0)  # -1 where the cell is observed
        for index, column in enumerate(self.columns.tolist()):
            if column in probabilities:
                probability_on[holes[:, index], index] = probabilities[column][:, self.on[index]]

        needs_one = ~(~holes & (values == self.on)).any(axis=1)
        if not self.exhaustive:
            probability_of_none = 1 - np.maximum(probability_on, 0).sum(axis=1)
            needs_one &= probability_on.max(axis=1) > probability_of_none
        likeliest = probability_on.round(9).argmax(axis=1)
        turned_on = needs_one[:, None] & (likeliest[:, None] == np.arange(len(self.on)))
        table.values[cells] = np.where(holes, np.where(turned_on, self.on, 1 - self.on), values)


def find_indicators(table: Matrix, switches: dict[int, int]) -> list[Indicators]:
    """Return the sets of 0/1 columns in which no row has two on. `switches` has each such column's code for 1.

    Exhaustive sets are looked for first. Any other set needs more evidence, since a rare level avoids others by luck.
    """
    if not 2 <= len(switches) <= _MOST_SWITCHES:
        return []
    columns, codes = np.array(list(switches)), np.array(list(switches.values()))
    known = ~table.holes[:, columns]
    on = known & (table.values[:, columns] == codes)

    # These count the rows for each pair of columns.
    on_floats, known_floats = on.astype(np.float32), known.astype(np.float32)
    both_on = on_floats.T @ on_floats
    first_on = on_floats.T @ known_floats
    both_known = np.maximum(known_floats.T @ known_floats, 1)
    exclusive = both_on == 0
    surely_exclusive = exclusive & (first_on * first_on.T >= _LEAST_EXPECTED_OVERLAP * both_known)

    free = np.ones(len(columns), dtype=bool)
    sets = []
    for must_be_exhaustive, compatible in ((True, exclusive), (False, surely_exclusive)):
        for first in range(len(columns)):
            if not free[first]:
                continue
            members, exhaustive = _grow_set(first, compatible, free, known, on)
            if len(members) > 1 and (exhaustive or not must_be_exhaustive):
                free[members] = False
                sets.append(Indicators(columns[members], codes[members], exhaustive))
    return sets


def _grow_set(
    first: int, compatible: np.ndarray, free: np.ndarray, known: np.ndarray, on: np.ndarray
) -> tuple[list[int], bool]:
    """Add later columns that are compatible with all so far, until the set is exhaustive. Also return whether it is."""
    members, candidates = [first], free & compatible[first]
    while (later := candidates[members[-1] :]).any():
        members.append(members[-1] + int(later.argmax()))
        candidates &= compatible[members[-1]]
        complete = known[:, members].all(axis=1)
        if complete.sum() >= _FEWEST_COMPLETE_ROWS and on[:, members][complete].any(axis=1).all():
            return members, True
    return members, False
