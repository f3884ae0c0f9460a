"""The time of `inspect_missing` beside that of `weighted_ice`'s fit, as rows and columns grow."""

import time
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from hyperimpute_weighted import inspect_missing

from ..setting import Job, Setting
from ..trials import build

SERIAL = True
MEASURES = ("seconds", "fit_seconds")
_SHAPES = [(400, 15), (4000, 15), (40_000, 15), (400_000, 15), (4000, 150), (4000, 1500), (100, 2000), (100, 20_000)]
_HIDDEN_SHARE = 0.1


def jobs(setting: Setting) -> list[Job]:
    return [{"rows": rows, "columns": columns} for rows, columns in _SHAPES[: setting.pick(1, None, None)]]


def run(job: Job, setting: Setting) -> dict[str, float]:
    """The table has five factors. Its first column is a category, which decides whether the second applies."""
    rng, shape = np.random.default_rng(0), (job["rows"], job["columns"])
    values = rng.normal(size=(shape[0], 5)) @ rng.normal(size=(5, shape[1])) + rng.normal(size=shape)
    table = pd.DataFrame(np.where(rng.random(shape) < _HIDDEN_SHARE, np.nan, values)).add_prefix("x")
    table["x0"] = np.where(values[:, 0] > 0, "yes", "no")
    table["x1"] = table["x1"].where(values[:, 0] > 0)
    repeats = 3 if values.size < 1e6 else 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit_seconds = _least_seconds(lambda: build("weighted_ice", 0).fit(table), repeats)
    return {"seconds": _least_seconds(lambda: inspect_missing(table), repeats), "fit_seconds": fit_seconds}


def _least_seconds(call: Callable[[], object], repeats: int) -> float:
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    rows = results.set_index(["columns", "rows"]).sort_index()
    table = pd.DataFrame({"seconds": rows["seconds"].round(3), "over the fit": rows["seconds"] / rows["fit_seconds"]})
    return {"time": table.round({"over the fit": 2})}
