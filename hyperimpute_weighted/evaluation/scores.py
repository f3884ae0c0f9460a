"""How far a filled table is from the truth."""

from typing import Any

import numpy as np
import pandas as pd

from ..imputer.hints import Table
from ..table.columns import learn_numeric
from ..table.dtypes import dense
from ..table.frames import Labels, as_frame


def score(truth: Table, holed: Table, filled: Table, *, scaled: bool = True) -> pd.Series:
    """Return the errors of the fills, on the cells that are holes in `holed` and known in `truth`.

    Rows are matched by position, because the host's imputers reset the index. So are columns, unless a table has
    the truth's labels in another order.

    Parameters
    ----------
    truth : DataFrame or array-like
        The table before the holes were made.
    holed : DataFrame or array-like
        The table that the imputer was given, as from `ampute`.
    filled : DataFrame or array-like
        The table that the imputer gave.
    scaled : bool, default=True
        Whether to measure numbers in standard deviations of the true column.

    Returns
    -------
    pandas.Series
        `rmse` pools all numeric holes. `wasserstein` sums, over the incomplete numeric columns, the distance between
        the whole true column and the whole filled one. `error_rate` is the share of wrong category fills. Each is NaN
        where there is no such cell.

    Examples
    --------
    >>> from hyperimpute_weighted import score
    >>> score([[1.0], [2.0], [4.0]], [[1.0], [None], [4.0]], [[1.0], [5.0], [4.0]], scaled=False).round(9).tolist()
    [3.0, 1.0, nan]
    """
    truth = as_frame(truth)
    holed, filled = _like(truth, holed, "holed"), _like(truth, filled, "filled")
    errors, distances, wrong = [], [], []
    for place, label in enumerate(truth.columns):
        true, filled_cells = dense(truth.iloc[:, place]), dense(filled.iloc[:, place])
        known = true.notna().to_numpy()
        holes = holed.iloc[:, place].isna().to_numpy() & known
        if not holes.any():
            continue
        if filled_cells.isna().to_numpy()[known].any():
            raise ValueError(f"filled still has holes in column {label!r}. Fill them, or drop that column.")
        column = learn_numeric(true, label)
        if column is None:
            wrong.append(true.to_numpy(dtype=object)[holes] != filled_cells.to_numpy(dtype=object)[holes])
            continue
        true_values, filled_values = np.empty((2, len(truth)))
        column.encode(true, label, true_values)
        column.encode(filled_cells, label, filled_values)
        unit = 1.0 if scaled else column.scale
        errors.append((filled_values - true_values)[holes] * unit)
        # Between two samples of one size, the distance is the mean gap between their order statistics.
        distances.append(np.abs(np.sort(true_values[known]) - np.sort(filled_values[known])).mean() * unit)
    return pd.Series(
        {
            "rmse": np.sqrt(np.mean(np.concatenate(errors) ** 2)) if errors else np.nan,
            "wasserstein": sum(distances) if distances else np.nan,
            "error_rate": np.concatenate(wrong).mean() if wrong else np.nan,
        }
    )


def _like(truth: pd.DataFrame, table: Any, name: str) -> pd.DataFrame:
    frame = as_frame(table)
    if frame.shape != truth.shape:
        raise ValueError(
            f"{name} has shape {frame.shape}, but truth has {truth.shape}. Pass the same rows and columns."
        )
    if truth.columns.is_unique and set(truth.columns) == set(frame.columns):
        return frame.iloc[:, Labels(truth.columns).locate_in(Labels(frame.columns))]
    return frame
