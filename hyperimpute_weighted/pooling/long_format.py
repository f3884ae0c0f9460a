"""Several imputed tables as one, in the long layout of R's mice."""

from typing import Any

import numpy as np
import pandas as pd

from ..table.frames import as_frame, is_labelled, listing
from ..table.polars_frames import is_polars

IMPUTATION, ROW = ".imp", ".id"


def stack(tables: Any, X: Any = None) -> Any:
    """The tables under each other. `.imp` numbers them from 1, and X, holes and all, is `.imp` 0.

    `.id` is a row's label in the index. If labels repeat or have several levels, it is the row's position, and the
    index becomes columns. Polars frames give a Polars frame.

    >>> stack([pd.DataFrame({"a": [1.0, 2.0]}), pd.DataFrame({"a": [1.0, 3.0]})]).to_numpy().tolist()
    [[1.0, 0.0, 1.0], [1.0, 1.0, 2.0], [2.0, 0.0, 1.0], [2.0, 1.0, 3.0]]
    """
    if hasattr(tables, "columns") or not pd.api.types.is_list_like(tables) or not (tables := list(tables)):
        raise ValueError("tables must be a list of one or more tables, as impute_multiple gives.")
    given = dict(enumerate(tables, 1)) if X is None else dict(enumerate([X, *tables]))
    polars = all(map(is_polars, given.values()))
    frames = {number: _polars(table) if polars else as_frame(table) for number, table in given.items()}
    first = frames[1]
    if X is not None and not is_labelled(X) and not isinstance(X, pd.Series) and frames[0].shape == first.shape:
        frames[0] = frames[0].set_axis(first.columns, axis=1).set_axis(first.index)
    for number, frame in frames.items():
        same_rows = len(frame) == len(first) if polars else frame.index.equals(first.index)
        if not same_rows or not pd.Index(frame.columns).equals(pd.Index(first.columns)):
            raise ValueError(
                f"{f'Table {number}' if number else 'X'} does not have the {'columns' if same_rows else 'rows'} of "
                "the first table, in the same order. Pass draws of one table, and that table."
            )
    check_labels(list(first.columns))
    return _stack_polars(frames) if polars else _stack_pandas(frames)


def check_labels(labels: list[Any]) -> None:
    if taken := [label for label in labels if isinstance(label, str) and label in (IMPUTATION, ROW)]:
        raise ValueError(f"The table has {listing(taken)} already, which the long layout needs. Rename or drop that.")


def _stack_pandas(frames: dict[int, pd.DataFrame]) -> pd.DataFrame:
    index, long = frames[1].index, pd.concat(frames.values())
    labels_serve = index.is_unique and index.nlevels == 1
    long = long.reset_index(drop=labels_serve, allow_duplicates=True)
    positions = np.tile(np.arange(len(index)), len(frames))
    long.insert(0, ROW, index[positions] if labels_serve else positions)
    long.insert(0, IMPUTATION, np.repeat(list(frames), len(index)))
    return long


def _polars(table: Any) -> Any:
    return table if hasattr(table, "columns") else table.to_frame()


def _stack_polars(frames: dict[int, Any]) -> Any:
    import polars as pl

    ids = pl.int_range(pl.len()).alias(ROW)
    parts = [frame.select(pl.lit(n, pl.Int64).alias(IMPUTATION), ids, pl.all()) for n, frame in frames.items()]
    return pl.concat(parts, how="vertical_relaxed")
