"""Quick refusals of a table that is too wide for what is asked of it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

# Anything but the factor model compares every column with every other, in time and memory that grow as their square.
MAX_PAIRED_COLUMNS = 5000

# What a fit of a wide table takes. They leave a margin of about a half over what the `shapes` study measures.
_BYTES_PER_CELL = 30
_BYTES_PER_SAMPLED_CELL = 130
_MOST_SAMPLED_CELLS = 30_000_000
_BYTES_PER_COLUMN = 15_000


def is_wide(X: Any) -> bool:
    """Return whether X has more columns than rows, so that much of a fit's time goes to reading them."""
    shape: tuple[int, ...] = getattr(X, "shape", ())
    return len(shape) == 2 and shape[1] > shape[0]


def refuse_beyond_memory(X: Any) -> None:
    """Raise if X has over `MAX_PAIRED_COLUMNS`, and its fit would need more memory than is free."""
    shape: tuple[int, ...] = getattr(X, "shape", ())
    if len(shape) != 2 or shape[1] <= MAX_PAIRED_COLUMNS:
        return
    import psutil

    n_cells = shape[0] * shape[1]
    needed = _BYTES_PER_CELL * n_cells + _BYTES_PER_SAMPLED_CELL * min(n_cells, _MOST_SAMPLED_CELLS)
    needed += _BYTES_PER_COLUMN * shape[1]
    if needed > (available := psutil.virtual_memory().available):
        raise MemoryError(
            f"X has {shape[0]:,} rows and {shape[1]:,} columns, whose fit needs about {needed / 1e9:.1f} GB of memory. "
            f"{available / 1e9:.1f} GB are free. Fit on fewer rows and transform the rest, or select columns."
        )


def refuse_pairing(n_columns: int, arguments: Mapping[str, Any]) -> None:
    """Raise if one of the arguments needs a model of each of too many columns."""
    gamma = arguments["gamma"]
    is_given = {
        **{name: arguments[name] is not None for name in ("time", "groups")},
        **{name: bool(arguments[name]) for name in ("predictors", "censored", "as_published")},
        "strategy='sample'": arguments["strategy"] == "sample",
        "a gamma above 0": not isinstance(gamma, str) and np.min(gamma) > 0,
    }
    for name in filter(is_given.get, is_given):
        refuse_if_too_wide(n_columns, name)


def refuse_if_too_wide(n_columns: int, what: str) -> None:
    """Raise if `what`, which fits a model for each column, is asked for too many."""
    if n_columns > MAX_PAIRED_COLUMNS:
        raise ValueError(
            f"X has {n_columns:,} columns, but {what} works on at most {MAX_PAIRED_COLUMNS:,}, since it needs a model "
            "of each. Select the ones you need, or do without it."
        )
