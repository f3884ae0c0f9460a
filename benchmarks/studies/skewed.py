"""Amounts and counts: holes in a fifth of each table's four most skewed columns, against stock boosted trees.

The tables have no fetcher. The smoke profile takes scikit-learn's table of wines instead.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor

from hyperimpute_weighted import ampute

from .. import tables as sources
from ..setting import Job, Setting, grid
from ..trials import build

TABLES = ("medexp", "lending_club", "AmesHousing", "adult-test", "california", "diamonds", "protein")
_PEERS = {"boosted trees, absolute loss": "absolute_error", "boosted trees, squared loss": "squared_error"}
_ABSOLUTE, _SQUARED = _PEERS
_MEDIAN = "median"
_OURS = [f"weighted_{name}{suffix}" for suffix in (":strategy='median'", "") for name in ("blend", "ice")]
METHODS = [*_OURS, *_PEERS, _MEDIAN]

_RANKS = (1, 2, 3, 4)  # of the columns, by their skewness
_LEVELS = (0.1, 0.5, 0.9)
_FIGURES = ("mae", "rmse", "bias", "expected_mae", *(f"miss{level}" for level in _LEVELS))
MEASURES = tuple(f"{figure}_{rank}" for figure in _FIGURES for rank in _RANKS)

_RATE = 0.2
_LEAST_DISTINCT = 20  # values of a column that counts as an amount
_WORSE = 1.05


def jobs(setting: Setting) -> list[Job]:
    if setting.profile == "smoke":
        return list(grid(table=["wine"], rows=[0], seed=[0], mechanism=["MAR"], method=METHODS[3:]))
    rows, n_seeds = setting.pick((0, 1), (4000, 1), (0, 5))
    names = TABLES if setting.data else ()
    return list(grid(table=names, rows=[rows], seed=range(n_seeds), mechanism=["MCAR", "MAR"], method=METHODS))


def problem(job: Job, setting: Setting) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the true values of the most skewed columns, and the whole table with holes in those."""
    frame = sources.unaltered(job["table"], setting)
    if 0 < job["rows"] < len(frame):
        frame = frame.sample(job["rows"], random_state=job["seed"]).reset_index(drop=True)
    numbers = frame.select_dtypes("number")
    skewness = numbers.loc[:, numbers.nunique() >= _LEAST_DISTINCT].skew().abs()
    columns = skewness.nlargest(len(_RANKS)).index.tolist()
    frame = frame.astype(dict.fromkeys(columns, float))
    return frame[columns], ampute(
        frame, mechanism=job["mechanism"], rate=_RATE, columns=columns, random_state=job["seed"]
    )


def run(job: Job, setting: Setting) -> dict[str, Any]:
    """Return each column's figures. Errors are in standard deviations."""
    truth, holed = problem(job, setting)
    hidden = truth.where(holed[truth.columns].isna())
    figures = {}
    if job["method"] in _OURS:
        imputer = build(job["method"], job["seed"])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            filled, quantiles = imputer.fit_transform(holed), imputer.quantiles(holed, _LEVELS)
        figures["expected_mae"] = imputer.diagnostics()["mae"] / truth.std()
        for level, quantile in zip(_LEVELS, quantiles, strict=True):
            figures[f"miss{level}"] = level_miss(hidden, quantile[truth.columns], level)
    elif job["method"] == _MEDIAN:
        filled = holed.fillna(holed[truth.columns].median())
    else:
        filled = _boosted_fills(holed, list(truth), _PEERS[job["method"]], job["seed"])
    errors = (filled[truth.columns] - hidden) / truth.std()
    figures |= {"mae": errors.abs().mean(), "rmse": np.sqrt((errors**2).mean()), "bias": errors.mean()}
    return {
        f"{figure}_{rank}": values[column]
        for figure, values in figures.items()
        for rank, column in zip(_RANKS, truth, strict=True)
    }


def level_miss(hidden: pd.DataFrame, quantiles: pd.DataFrame, level: float) -> pd.Series:
    """Return by how much the share of hidden values under their quantiles exceeds the level.

    With ties, as at a spike, a quantile q is right if P(y < q) <= level <= P(y <= q).
    """
    below, at_most = hidden.lt(quantiles).sum() / hidden.count(), hidden.le(quantiles).sum() / hidden.count()
    return (below - level).clip(lower=0) + (at_most - level).clip(upper=0)


def _boosted_fills(holed: pd.DataFrame, columns: list[str], loss: str, seed: int) -> pd.DataFrame:
    """Fit one model for each column. It takes categories and the other columns' holes as they are."""
    table = holed.astype(dict.fromkeys(holed.columns.difference(holed.select_dtypes("number").columns), "category"))
    filled = holed.copy()
    for column in columns:
        predictors, holes = table.drop(columns=column), holed[column].isna()
        model = HistGradientBoostingRegressor(loss=loss, categorical_features="from_dtype", random_state=seed)
        filled.loc[holes, column] = model.fit(predictors[~holes], holed[column][~holes]).predict(predictors[holes])
    return filled


def by_column(results: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each method and column, with its errors over those of the peers."""
    keys = ["table", "seed", "mechanism", "rank"]
    rows = pd.wide_to_long(results, list(_FIGURES), [*keys[:-1], "method"], "rank", sep="_").reset_index("method")
    rows = rows.reorder_levels(keys)

    def over(figure: str, method: str) -> np.ndarray:
        return rows[figure].to_numpy() / rows.loc[rows["method"] == method, figure].reindex(rows.index).to_numpy()

    ratios = {"over_absolute": over("mae", _ABSOLUTE), "over_squared": over("rmse", _SQUARED)}
    return rows.assign(**ratios, over_median=over("mae", _MEDIAN)).reset_index()


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    rows = by_column(results)
    methods = rows[rows["method"] != _MEDIAN].groupby("method", sort=False)
    errors = {
        "MAE over the trees'": methods["over_absolute"].mean().map("{:.2f}".format),
        "RMSE over the trees'": methods["over_squared"].mean().map("{:.2f}".format),
        "columns with an MAE 5% above the median's": methods["over_median"].agg(
            lambda ratios: f"{(ratios > _WORSE).sum()} of {len(ratios)}"
        ),
        "mean bias, in SDs": methods["bias"].mean().map("{:+.3f}".format),
    }
    shifted = rows[rows["method"].isin(_OURS) & (rows["mechanism"] == "MAR")]
    shifted = shifted.assign(mae_ratio=shifted["expected_mae"] / shifted["mae"]).groupby("method", sort=False)
    calibration = {
        f"quantile {level}: mean miss, in points": shifted[f"miss{level}"].agg(
            lambda miss: f"{100 * miss.abs().mean():.1f}"
        )
        for level in _LEVELS
    }
    calibration["`mae` over the true one, median"] = shifted["mae_ratio"].median().map("{:.2f}".format)
    return {"errors": pd.DataFrame(errors), "calibration": pd.DataFrame(calibration)}
