"""The first step of the search for rules in `skips.py`: which columns may be which one's filter."""

from collections.abc import Collection

import numpy as np

from ...numerics.fences import spaced_sample
from ...numerics.matrix import Matrix
from ...table.schema import Schema
from .finding import neighbourhoods

BLANK_SHARE = 0.98  # of the rows in which a column does not apply. Real forms have a few contradictory answers
SIGNIFICANCE = 1e-3  # for the whole table
MAX_LEVELS = 40
_TAIL_SHARES = (0.03, 0.15)
_MAX_FILTERS = 6  # that are examined for one column
_SAMPLED_ROWS = 4000
ROUNDING = 1e-9  # in SDs


def screened_filters(
    schema: Schema, table: Matrix, targets: list[int], left_blank: Collection[int]
) -> dict[int, list[int]]:
    """Return for some targets the few columns at whose values they are most surprisingly often missing."""
    rows = spaced_sample(len(table), _SAMPLED_ROWS)
    sample = table if len(rows) == len(table) else table.take(rows)
    is_target = np.isin(np.arange(table.values.shape[1]), targets)
    candidates = {}
    for block, nearby in neighbourhoods(len(is_target)):
        block_targets = block.start + np.flatnonzero(is_target[block])
        if not len(block_targets):
            continue
        indicators, owners = _indicators(schema, sample, nearby, left_blank)
        holes = sample.holes[:, block_targets].astype(np.float32)
        sizes, counts = indicators.sum(axis=0)[:, None], indicators.T @ holes
        n_blank = counts * (counts >= BLANK_SHARE * sizes)
        n_explained = np.zeros((nearby.stop - nearby.start, len(block_targets)))
        features, indices = np.nonzero(n_blank)
        np.add.at(n_explained, (owners[features] - nearby.start, indices), n_blank[features, indices])
        n_explained[block_targets - nearby.start, np.arange(len(block_targets))] = 0
        # Two bounds on the probability: that those rows are all holes, and that the observed values all lie elsewhere.
        n_holes, least = holes.sum(axis=0), 1 / len(rows)
        log_probabilities = np.minimum(
            n_explained * np.log(np.maximum(n_holes / len(rows), least)),
            (len(rows) - n_holes) * np.log(np.maximum(1 - n_explained / len(rows), least)),
        )
        is_surprising = log_probabilities < np.log(SIGNIFICANCE / len(n_explained))
        for index in np.flatnonzero(is_surprising.any(axis=0)).tolist():
            best = np.argsort(log_probabilities[:, index], kind="stable")[:_MAX_FILTERS]
            candidates[int(block_targets[index])] = (nearby.start + best[is_surprising[best, index]]).tolist()
    return candidates


def _indicators(
    schema: Schema, sample: Matrix, columns: slice, left_blank: Collection[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Return rows x indicators, of each category's levels and each number's two ends, and the column of each."""
    levels = sample.layout.levels[columns]
    numbers = columns.start + np.flatnonzero(levels == 0)
    values = sample.values[:, numbers]
    ordered, n_values = np.sort(values, axis=0), np.count_nonzero(~np.isnan(values), axis=0)
    indices = np.arange(len(numbers))
    least = ordered[0]
    parts, below, above = [values == least], least, np.full(len(numbers), np.inf)
    for share in _TAIL_SHARES:
        ranks = (share * n_values).astype(int)
        low, high = ordered[ranks, indices], ordered[n_values - 1 - ranks, indices]
        parts += [(below < values) & (values <= low), (high <= values) & (values < above)]
        below, above = low, high
    owners = [numbers] * len(parts)
    for column in range(columns.start, columns.stop):
        kind = schema.kind_of(column)
        codes = sample.values[:, column, None]
        if column in left_blank:
            parts.append(sample.holes[:, [column]])
            owners.append(np.array([column]))
        if 0 < len(kind.coded_levels) <= MAX_LEVELS:
            parts.append(np.abs(codes - kind.fill_values()) < ROUNDING)
            owners.append(np.full(parts[-1].shape[1], column))
    return np.hstack(parts, dtype=np.float32), np.concatenate(owners)
