"""The argument `by`: each level's rows are imputed as a table by themselves, and then put together again."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..numerics.matrix import Matrix
from ..sampling.result import ColumnRecord, SamplerResult
from ..table.codec import TableCodec
from ..table.frames import Labels

_MIN_ROWS_PER_LEVEL = 5  # on average. A column with fewer is a measurement or an identifier. A guard


def rows_by_level(by: Hashable, codec: TableCodec, table: Matrix) -> dict[Any, np.ndarray]:
    """Return the rows at each level of a column, or of a level of the index. The table has its point fills."""
    schema, index = codec.schema, codec.frame.index
    labels = Labels(schema.labels)
    if by not in labels and by in index.names:
        cells = pd.Series(index.get_level_values(by))
    else:
        place = labels.one(by, "by")
        cells = codec.series(place)
        if table.timeline and schema.structure and schema.column_of.get(place) in schema.structure.time_invariant:
            cells = cells.iloc[table.timeline.nearest_observed(cells.notna().to_numpy())]
    codes, levels = pd.factorize(cells)
    if (codes < 0).any():
        raise ValueError(
            f"by names {by!r}, which is missing in {(codes < 0).sum()} row(s). Drop them, or give them a level."
        )
    if len(levels) > max(len(cells) / _MIN_ROWS_PER_LEVEL, 1):
        raise ValueError(
            f"by names {by!r}, whose {len(levels)} levels have too few rows to learn from. Name one with fewer."
        )
    return {level: np.flatnonzero(codes == code) for code, level in enumerate(levels.tolist())}


def joined(table: Matrix, parts: list[tuple[np.ndarray, SamplerResult]]) -> SamplerResult:
    """Return the result for the whole table, from each level's rows and their result."""
    results = [result for _, result in parts]
    tables = []
    for index in range(len(results[0].tables)):
        values = table.values.copy(order="F")
        for rows, result in parts:
            values[rows] = np.where(table.holes[rows], result.tables[index].values, values[rows])
        tables.append(replace(table, values=values))

    records, traces = {}, {}
    for column in sorted({column for result in results for column in result.records}):
        drawn = [(rows, result) for rows, result in parts if column in result.records]
        records[column] = ColumnRecord.merged(result.records[column] for _, result in drawn)
        # The levels' statistics are averaged by their holes, over the last sweeps that all of them made.
        n_sweeps = min(len(result.traces[column]) for _, result in drawn)
        by_level = [result.traces[column][-n_sweeps:] for _, result in drawn]
        traces[column] = np.average(by_level, 0, [max(table.holes[rows, column].sum(), 1) for rows, _ in drawn])
    return SamplerResult(
        tables,
        records,
        traces,
        unmixed_columns=frozenset().union(*(result.unmixed_columns for result in results)),
        poor_overlap_columns=frozenset().union(*(result.poor_overlap_columns for result in results)),
        tempered_columns=frozenset().union(*(result.tempered_columns for result in results)),
    )
