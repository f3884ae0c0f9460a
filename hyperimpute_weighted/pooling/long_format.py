"""Several imputed tables as one, in the long format of R's mice (van Buuren and Groothuis-Oudshoorn, 2011).

It is what `complete(imp, "long")` gives there: the tables under each other, after two columns that say which
imputation and which row of the original table each row is.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..table.frames import as_frame, is_labelled, listing
from ..table.polars_frames import is_polars

if TYPE_CHECKING:
    import polars as pl

IMPUTATION = ".imp"
ROW = ".id"


def stack(
    tables: "Iterable[pd.DataFrame | pl.DataFrame | ArrayLike]",
    X: "pd.DataFrame | pl.DataFrame | ArrayLike | None" = None,
) -> "pd.DataFrame | pl.DataFrame":
    """Put several imputed tables under each other, in the long format of R's mice.

    Parameters
    ----------
    tables : list of pandas.DataFrame, polars.DataFrame or array-like
        The imputed tables, as `impute_multiple` gives them. All have the same rows and columns.
    X : pandas.DataFrame, polars.DataFrame or array-like, optional
        The table that was imputed. It comes first, as it is given, missing values and all.

    Returns
    -------
    pandas.DataFrame or polars.DataFrame
        The columns `.imp` and `.id`, and then those of the tables. `.imp` numbers the tables from 1, and X is `.imp`
        0. `.id` is the row's label. Polars frames give a Polars frame.

    Notes
    -----
    If the rows' labels repeat or have several levels, `.id` is the row's position, and the index becomes columns.

    Examples
    --------
    >>> import pandas as pd
    >>> from hyperimpute_weighted import stack
    >>> stack([pd.DataFrame({"a": [1.0, 2.0]}), pd.DataFrame({"a": [1.0, 3.0]})])
       .imp  .id    a
    0     1    0  1.0
    1     1    1  2.0
    2     2    0  1.0
    3     2    1  3.0
    """
    numbered = _numbered_tables(tables, X)
    if all(is_polars(table) for table in numbered.values()):
        return _stack_polars(numbered)
    return _stack_pandas(numbered)


def check_labels(labels: list[Any]) -> None:
    """Raise a ValueError if a column has the name of one that the long format adds."""
    taken = [label for label in labels if isinstance(label, str) and label in (IMPUTATION, ROW)]
    if taken:
        raise ValueError(f"The table has {listing(taken)} already, which the long layout needs. Rename or drop that.")


def _numbered_tables(tables: Any, X: Any) -> dict[int, Any]:
    """Return the tables by their `.imp`, in order: X as 0 if it is given, and the imputed ones from 1."""
    is_collection = not hasattr(tables, "columns") and pd.api.types.is_list_like(tables)
    imputed = list(tables) if is_collection else []
    if not imputed:
        raise ValueError("tables must be a list of one or more tables, as impute_multiple gives.")
    if X is None:
        return dict(enumerate(imputed, start=1))
    return dict(enumerate([X, *imputed]))


def _stack_pandas(tables: dict[int, Any]) -> pd.DataFrame:
    """Return the long format, as a pandas frame, of tables of any kind."""
    frames = {number: as_frame(table) for number, table in tables.items()}
    first = frames[1]
    if 0 in tables:
        has_labels = is_labelled(tables[0]) or isinstance(tables[0], pd.Series)
        if not has_labels and frames[0].shape == first.shape:  # a bare array X takes the labels of its imputations
            frames[0] = frames[0].set_axis(first.columns, axis=1).set_axis(first.index)
    for number, frame in frames.items():
        _check_like_first(number, frame, first, same_rows=frame.index.equals(first.index))
    check_labels(list(first.columns))

    index = first.index
    index_identifies_rows = index.is_unique and index.nlevels == 1
    row_numbers = np.tile(np.arange(len(index)), len(frames))
    long = pd.concat(frames.values()).reset_index(drop=index_identifies_rows, allow_duplicates=True)
    long.insert(0, ROW, index[row_numbers] if index_identifies_rows else row_numbers)
    long.insert(0, IMPUTATION, np.repeat(list(frames), len(index)))
    return long


def _stack_polars(tables: dict[int, Any]) -> Any:
    """Return the long format of Polars frames or series. They have no index, so `.id` counts the rows from 0."""
    import polars as pl

    frames = {number: table if hasattr(table, "columns") else table.to_frame() for number, table in tables.items()}
    first = frames[1]
    for number, frame in frames.items():
        _check_like_first(number, frame, first, same_rows=len(frame) == len(first))
    check_labels(list(first.columns))

    row_numbers = pl.int_range(pl.len()).alias(ROW)
    parts = []
    for number, frame in frames.items():
        imputation = pl.lit(number, pl.Int64).alias(IMPUTATION)
        parts.append(frame.select(imputation, row_numbers, pl.all()))
    return pl.concat(parts, how="vertical_relaxed")


def _check_like_first(number: int, frame: Any, first: Any, *, same_rows: bool) -> None:
    """Raise a ValueError unless the frame whose `.imp` is `number` has the rows and the columns of the first."""
    if same_rows and pd.Index(frame.columns).equals(pd.Index(first.columns)):
        return
    name = f"Table {number}" if number else "X"
    what_differs = "columns" if same_rows else "rows"
    raise ValueError(
        f"{name} does not have the {what_differs} of the first table, in the same order. "
        "Pass draws of one table, and that table."
    )
