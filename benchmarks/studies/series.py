"""Series and panels, with scattered holes, gaps and dropout: ours beside interpolation and statsmodels."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from hyperimpute_weighted.evaluation.interpolation import carry_forward, interpolate

from .. import series_peers
from ..series_tables import BUNDLED, LOADERS, SeriesTable, load
from ..setting import Job, Setting, grid
from ..trials import build

MEASURES = ("rmse", "coverage", "error")
PLUGINS = ["weighted_ice", "weighted_blend"]
UNTOLD = " without time"  # and without `groups`
FORECAST = "weighted_ice:lookahead=False"
PLAIN = {"interpolation": interpolate, "last value": carry_forward}
MODELS = {
    "Kalman smoother": series_peers.kalman,
    "dynamic factors": series_peers.dynamic_factors,
    "mixed model": series_peers.mixed_model,
}
METHODS = [
    *PLUGINS,
    *(plugin + UNTOLD for plugin in PLUGINS),
    *MODELS,
    *PLAIN,
    FORECAST,
]
_SET_UP = ["table", "pattern"]


def jobs(setting: Setting) -> list[Job]:
    smoke = setting.profile == "smoke"
    found: list[Job] = []
    for name in ["grunfeld"] if smoke else LOADERS if setting.data else BUNDLED:
        table = load(name, setting.data)
        methods = [method for method in METHODS if method != ("dynamic factors" if table.groups else "mixed model")]
        if smoke:
            methods = [method for method in methods if not method.startswith("weighted_blend")]
        found += grid(table=[name], pattern=table.patterns, seed=range(setting.pick(1, 3, 35)), method=methods)
    return found


def run(job: Job, setting: Setting) -> dict[str, Any]:
    table, method, seed = load(job["table"], setting.data), job["method"], job["seed"]
    holed = table.holed(job["pattern"], seed)
    if method in PLAIN:
        filled = PLAIN[method](holed, **table.keys)
    elif method in MODELS:
        filled = series_peers.fill(MODELS[method], table, holed)
    else:
        imputer = build(method.removesuffix(UNTOLD), seed)
        return _calibrated(imputer if method.endswith(UNTOLD) else imputer.set_params(**table.keys), table, holed)
    return {"rmse": table.rmse(holed, filled)}


def _calibrated(imputer: Any, table: SeriesTable, holed: pd.DataFrame) -> dict[str, Any]:
    """Also the coverage of 90% intervals, and the median over the columns of the expected RMSE over the true one."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        filled = imputer.fit_transform(holed)
        low, high = (end[table.measured] for end in imputer.intervals(holed, 0.9))
    truth, errors = table.frame[table.measured], table.errors(holed, filled)
    true_errors = np.sqrt((errors**2).mean()) * truth.std(ddof=0)
    return {
        "rmse": table.rmse(holed, filled),
        "coverage": ((low <= truth + 1e-9) & (truth - 1e-9 <= high)).to_numpy()[errors.notna()].mean(),
        "error": (imputer.diagnostics()["error"] / true_errors).median(),
    }


def _means(results: pd.DataFrame, measure: str) -> pd.DataFrame:
    """A column a method. One that lacks a seed that others have run is left blank, as its mean would not compare."""
    runs = results.set_index([*_SET_UP, "seed", "method"])[measure].unstack().reindex(columns=METHODS)
    means = runs.groupby(_SET_UP).agg(lambda values: values.mean(skipna=False))
    return means.reindex([name for name in LOADERS if name in results["table"].to_numpy()], level="table")


def _shown(table: pd.DataFrame, form: str = "{:.3f}") -> pd.DataFrame:
    return table.map(lambda value: "" if pd.isna(value) else form.format(value))


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    rmse, ours = _means(results, "rmse"), [*PLUGINS, FORECAST]
    gains = pd.DataFrame({f"{plugin} over interpolation": rmse[plugin] / rmse["interpolation"] for plugin in PLUGINS})
    overall = pd.DataFrame({("mean", ""): gains.mean(skipna=False), ("worst", ""): gains.max(skipna=False)}).T
    forecast = rmse[[FORECAST, "last value"]].assign(ratio=rmse[FORECAST] / rmse["last value"])
    coverage = _shown(_means(results, "coverage")[ours], "{:.1%}").add_suffix(", coverage")
    return {
        "rmse": _shown(rmse.drop(columns=[FORECAST, "last value"])),
        "ratios": _shown(pd.concat([gains, overall]).rename_axis(_SET_UP)),
        "forecast": _shown(forecast),
        "intervals": coverage.join(_shown(_means(results, "error")[ours], "{:.2f}").add_suffix(", error")),
    }
