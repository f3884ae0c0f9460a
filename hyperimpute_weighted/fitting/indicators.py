"""A category that came as a column of 0 and 1 for each level, of which no two may be filled with 1."""

from dataclasses import dataclass

import numpy as np

from ..numerics.matrix import Matrix
from ..state import saved

_FEWEST_ROWS = 20
_CHANCE_MEETINGS = 5.0  # rows in which two unrelated columns would both be on


@saved("indicators")
@dataclass
class Indicators:
    columns: np.ndarray
    on: np.ndarray  # each one's code for 1
    exhaustive: bool  # one is always on. Otherwise a level has no column

    def forced(self, table: Matrix, column: int, rows: np.ndarray) -> np.ndarray:
        """The code that the group's other known cells leave to this column in each row, or -1 where they leave both."""
        others, on = self.columns != column, self.on[self.columns == column][0]
        cells = np.ix_(rows, self.columns[others])
        known = ~table.holes[cells]
        taken = (known & (table.values[cells] == self.on[others])).any(axis=1)
        return np.where(taken, 1 - on, np.where(known.all(axis=1) & self.exhaustive, on, -1))

    def settle(self, table: Matrix, rows: np.ndarray, chances: dict[int, np.ndarray]) -> None:
        """Turn on the likeliest hole of each row in which nothing is on. `chances` are those of each column's holes."""
        cells = np.ix_(rows, self.columns)
        holes, values, scores = (
            table.holes[cells],
            table.values[cells],
            np.full(cells[0].shape[:1] + self.on.shape, -1.0),
        )
        for place, column in enumerate(self.columns.tolist()):
            if column in chances:
                scores[holes[:, place], place] = chances[column][:, self.on[place]]
        wanted = ~(~holes & (values == self.on)).any(axis=1)
        if not self.exhaustive:
            wanted &= scores.max(axis=1) > 1 - np.maximum(scores, 0).sum(axis=1)
        lit = wanted[:, None] & (scores.round(9).argmax(axis=1)[:, None] == np.arange(len(self.on)))
        table.values[cells] = np.where(holes, np.where(lit, self.on, 1 - self.on), values)


def find_indicators(table: Matrix, switches: dict[int, int]) -> list[Indicators]:
    """Among the columns of 0 and 1, given with their code for 1: groups in which no row has two on."""
    if len(switches) < 2:
        return []
    columns, codes = np.array(list(switches)), np.array(list(switches.values()))
    known = ~table.holes[:, columns]
    on = known & (table.values[:, columns] == codes)
    lit, seen = on.astype(np.float32), known.astype(np.float32)
    apart, beside = lit.T @ lit == 0, lit.T @ seen
    telling = apart & (beside * beside.T >= _CHANCE_MEETINGS * np.maximum(seen.T @ seen, 1))
    free, groups = np.ones(len(columns), dtype=bool), []
    for exhaustive, allowed in ((True, apart), (False, telling)):  # a rare level avoids others by chance
        for first in range(len(columns)):
            members, open_, done = [first], free & allowed[first] & free[first], False
            while open_[members[-1] :].any() and not done:
                members.append(members[-1] + int(open_[members[-1] :].argmax()))
                open_ &= allowed[members[-1]]
                whole = known[:, members].all(axis=1)
                done = whole.sum() >= _FEWEST_ROWS and bool(on[:, members].any(axis=1)[whole].all())
            if len(members) > 1 and (done or not exhaustive):
                free[members] = False
                groups.append(Indicators(columns[members], codes[members], done))
    return groups
