"""How far a filled table is from the truth."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from ..imputer.hints import Metrics, Table
from ..numerics.subsampling import slices
from ..table.columns import learn_numeric
from ..table.dtypes import dense
from ..table.frames import Labels, as_frame
from ..table.schema import Schema

_FURTHER_METRICS = ("mae", "energy")
_BLOCK_ROWS = 1000  # it bounds the memory


def score(
    truth: Table, holed: Table, filled: Table, *, scaled: bool = True, metrics: Metrics | None = None
) -> pd.Series:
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
    metrics : {"mae", "energy"} or list of them, optional
        Further scores to give.

    Returns
    -------
    pandas.Series
        `rmse` pools all numeric holes. `wasserstein` sums, over the incomplete numeric columns, the distance between
        the whole true column and the whole filled one. `error_rate` is the share of wrong category fills. Each is NaN
        where there is no such cell. `mae` is the mean absolute error of the numeric holes. `energy` is the energy
        distance between the true rows and the filled ones, times n / 2 (Székely and Rizzo, 2013). It is low if the
        fills keep the relations between columns, and is always in standard deviations. It uses the rows that `truth`
        has whole, and its time grows with the square of their number.

    Examples
    --------
    >>> from hyperimpute_weighted import score
    >>> score([[1.0], [2.0], [4.0]], [[1.0], [None], [4.0]], [[1.0], [5.0], [4.0]], scaled=False).round(9).tolist()
    [3.0, 1.0, nan]
    """
    further = further_metrics(metrics)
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
    scores = {
        "rmse": np.sqrt(np.mean(np.concatenate(errors) ** 2)) if errors else np.nan,
        "wasserstein": sum(distances) if distances else np.nan,
        "error_rate": np.concatenate(wrong).mean() if wrong else np.nan,
    }
    if "mae" in further:
        scores["mae"] = np.abs(np.concatenate(errors)).mean() if errors else np.nan
    if "energy" in further:
        scores["energy"] = _energy_of_frames(truth, filled)
    return pd.Series(scores)


def further_metrics(metrics: Any) -> list[str]:
    """Check the argument `metrics`, and return those that it adds. It may also name the usual ones."""
    names = [] if metrics is None else list(metrics) if pd.api.types.is_list_like(metrics) else [metrics]
    for name in names:
        if not isinstance(name, str) or name not in (*_FURTHER_METRICS, "rmse", "wasserstein", "error_rate"):
            raise ValueError(f"metrics holds {name!r}. Choose from {', '.join(map(repr, _FURTHER_METRICS))}.")
    return [name for name in _FURTHER_METRICS if name in names]


def energy_distance(true: np.ndarray, filled: np.ndarray) -> float:
    """Return n / 2 (2 mean|A - B| - mean|A - A| - mean|B - B|), over all pairs of two tables' n rows.

    Both are standardised by the true SDs. Rows that are the same in both cancel out of the sums, and so are left out.
    """
    n_rows, sds = len(true), true.std(axis=0, ddof=1)
    differs = (true != filled).any(axis=1)
    true, filled = (part[differs] / np.where(sds > 0, sds, 1) for part in (true, filled))

    def total(first: np.ndarray, second: np.ndarray) -> float:
        return sum(cdist(first[block], second).sum() for block in slices(len(first), _BLOCK_ROWS))

    return (2 * total(true, filled) - total(true, true) - total(filled, filled)) / (2 * n_rows)


def _energy_of_frames(truth: pd.DataFrame, filled: pd.DataFrame) -> float:
    """A category becomes an indicator for each level. Free text and empty columns are left out."""
    schema, places = Schema.learn(truth, class_threshold=0), list(range(truth.shape[1]))
    true, imputed = schema.encode(truth, places), schema.encode(filled, places)
    is_whole = ~np.isnan(true + imputed).any(axis=1)
    if is_whole.sum() < 2 or not true.size:
        return np.nan
    both = pd.DataFrame(np.vstack([true[is_whole], imputed[is_whole]]))
    design = pd.get_dummies(both, columns=np.flatnonzero(schema.levels()).tolist()).to_numpy(dtype=float)
    return energy_distance(*np.split(design, 2))


def _like(truth: pd.DataFrame, table: Any, name: str) -> pd.DataFrame:
    frame = as_frame(table)
    if frame.shape != truth.shape:
        raise ValueError(
            f"{name} has shape {frame.shape}, but truth has {truth.shape}. Pass the same rows and columns."
        )
    if truth.columns.is_unique and set(truth.columns) == set(frame.columns):
        return frame.iloc[:, Labels(truth.columns).locate_in(Labels(frame.columns))]
    return frame
