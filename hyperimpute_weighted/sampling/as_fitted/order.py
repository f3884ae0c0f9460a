"""The order in which the chain rule draws a table's holes.

Any order would be right if the holes were drawn one at a time. To save time they are drawn in rounds, and a round
takes only holes that are nearly independent, given the cells so far. So it has at most one hole of a row.

1. A filter question of `where` comes before the columns that it governs.
2. A time-invariant column comes before the others. It is drawn once for each group.
3. A run of holes in a series is bisected, as in Lévy's construction of Brownian motion: first its middle, and then the
   middle of each part. Without `lookahead`, it is drawn forward in time. Without times, a group's holes are one run.
4. In a row, numbers come before categories, and those of smaller SD first. So a total follows its parts. Censored
   numbers come first of all, since the other columns' models see only a stand-in until they are drawn.
"""

from collections.abc import Iterator

import numpy as np

from ...numerics.matrix import Matrix
from ...numerics.timeline import Timeline
from ...table.schema import Schema

# Without lookahead, so many holes of a run are drawn one by one. The rest go in ever longer blocks, to bound the time.
_SINGLE_STEPS = 16

Round = dict[int, np.ndarray]  # by column, the rows to draw, in ascending order


def column_order(schema: Schema) -> list[np.ndarray]:
    """Return the matrix's columns in tiers. No rule of a column names one of its own tier, or of a later one."""
    rules = schema.rules
    depths = np.zeros(len(schema.labels), dtype=int)
    for place in rules.labels:
        depths[place] = 1 + depths[rules.parents(place)].max(initial=0)
    depths = depths[schema.place_of]
    sds = [np.inf if kind.is_nominal else kind.scale for kind in schema.modelled.values()]
    for column in schema.by_column(schema.censored):
        sds[column] = 0
    columns = np.argsort(sds, kind="stable")
    return [columns[depths[columns] == depth] for depth in np.unique(depths)]


def rounds(table: Matrix, to_draw: np.ndarray, order: list[np.ndarray], time_invariant: list[int]) -> Iterator[Round]:
    """Yield the rounds for a mask of cells. `order` is as from `column_order`."""
    for tier in order:
        columns = tier[to_draw[:, tier].any(axis=0)]
        is_invariant = np.isin(columns, time_invariant)
        for column in columns[is_invariant].tolist():
            yield {column: np.flatnonzero(to_draw[:, column])}

        columns = columns[~is_invariant]
        pending = to_draw[:, columns]
        ranks = np.zeros(pending.shape, dtype=np.int16)
        if table.timeline is not None:
            for index in range(len(columns)):
                ranks[:, index] = _ranks_in_runs(table.timeline, pending[:, index])
        for rank in np.unique(ranks[pending]):
            yield from _in_turn(pending & (ranks == rank), columns)


def blocks_in_time(timeline: Timeline | None, rows: np.ndarray) -> np.ndarray:
    """Number the blocks among a round's rows of one column. A block is a stretch of direct neighbours in a group."""
    if timeline is None:
        return np.arange(len(rows))
    positions, index_of_row = np.unique(timeline.positions[rows], return_inverse=True)
    starts_anew = (np.diff(positions) > 1) | (np.diff(timeline.groups[positions]) > 0)
    return np.append(0, np.cumsum(starts_anew))[index_of_row]


def _holes_before_in_run(timeline: Timeline, is_hole: np.ndarray) -> np.ndarray:
    """Return for each row with a hole the number of holes before it in its run. The other rows get 0."""
    holes = is_hole[timeline.order]
    starts_anew = ~holes & timeline.has_time
    starts_anew[timeline.starts[:-1][np.diff(timeline.starts) > 0]] = True
    holes_before = np.cumsum(holes) - holes
    in_run = holes_before - np.maximum.accumulate(np.where(starts_anew, holes_before, 0))
    return np.where(holes, in_run, 0)[timeline.positions]


def _ranks_in_runs(timeline: Timeline, is_hole: np.ndarray) -> np.ndarray:
    """Return a rank for each row's hole. Lower ranks are drawn first."""
    numbers = _holes_before_in_run(timeline, is_hole) + 1
    if timeline.lookahead:
        return -np.log2(numbers & -numbers)  # the greatest power of 2 that divides the hole's number
    return np.where(numbers <= _SINGLE_STEPS, numbers, np.ceil(_SINGLE_STEPS * (1 + np.log(numbers / _SINGLE_STEPS))))


def _in_turn(cells: np.ndarray, columns: np.ndarray) -> Iterator[Round]:
    """Yield each row's first cell of a mask, then its second, and so on."""
    turns = np.cumsum(cells, axis=1, dtype=np.int32) * cells
    for turn in range(1, turns.max() + 1):
        is_due = turns == turn
        yield {int(columns[index]): np.flatnonzero(is_due[:, index]) for index in np.flatnonzero(is_due.any(axis=0))}
