"""What is kept of the held-out rows, to show their values against the fills that they would have got."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..fitting.expected_error import HeldOutFills
from ..table.schema import Schema
from .circles import held_out_on_circle
from .summary import ColumnSummary

_MAX_PAIRS = 200
_MAX_LEVELS = 8


def record_held_out(
    schema: Schema,
    summaries: dict[int, ColumnSummary],
    held_out_fills: dict[int, HeldOutFills],
    final_fills: dict[int, np.ndarray],
) -> None:
    """Give each summary a sample of its held-out rows, in place. `final_fills` are as `transform` would give them."""
    finished = {column: replace(held, fills=final_fills[column]) for column, held in held_out_fills.items()}
    for circle in schema.periodic.values():
        cosine, sine = (schema.column_of[place] for place in circle.components)
        components = [finished.pop(column) for column in (cosine, sine) if column in finished]
        if len(components) == 2 and (on_circle := held_out_on_circle(schema, circle, *components)):
            finished[cosine], summaries[cosine].absolute_shares = on_circle

    for column, held in finished.items():
        if n_levels := schema.kind_of(column).n_levels:
            summaries[column].confusion = _confusion(held, min(n_levels, _MAX_LEVELS))
        elif len(held.rows) > 1:
            summaries[column].held_out_pairs = _pairs(held)


def _pairs(held: HeldOutFills) -> np.ndarray:
    """Return values and fills as 2 x rows, for at most half of the rows, sorted so that no column can be linked.

    The rows are sampled by their weights (Efraimidis and Spirakis, 2006), so they resemble the rows to impute.
    """
    priorities = held.weights / _exponentials(len(held.rows))
    kept = np.argsort(-priorities)[: min(_MAX_PAIRS, len(held.rows) // 2)]
    kept = kept[np.lexsort([held.fills[kept], held.truth[kept]])]
    return np.array([held.truth[kept], held.fills[kept]], dtype=np.float32)


@lru_cache(maxsize=64)  # a wide table asks for the same sizes thousands of times
def _exponentials(size: int) -> np.ndarray:
    return np.random.default_rng(0).exponential(size=size)


def _confusion(held: HeldOutFills, n_shown: int) -> np.ndarray:
    """Return the weighted shares of the rows, as true levels x filled levels. The last level takes in the rest."""
    shares = np.zeros((n_shown, n_shown))
    truth, fills = (np.minimum(codes, n_shown - 1).astype(np.intp) for codes in (held.truth, held.fills))
    np.add.at(shares, (truth, fills), held.weights)
    return shares
