"""The time of 20 linear draws of Letter, against 20 runs of `IterativeImputer(sample_posterior=True)`."""

import time
from typing import Any

import pandas as pd

from ..drawers import DRAWERS
from ..setting import WHOLE, Job, Setting
from ..trials import problem, table_jobs

SERIAL = True
MEASURES = ("seconds",)
METHODS = ["weighted_ice", "iterative"]


def jobs(setting: Setting) -> list[Job]:
    return table_jobs([setting.pick("diabetes", "letter", "letter")], WHOLE, setting.pick(1, 1, 7), METHODS)


def run(job: Job, setting: Setting) -> dict[str, Any]:
    holed, start = problem(job, setting).holed, time.perf_counter()
    DRAWERS[job["method"]](holed, setting.pick(2, 20, 20), job["seed"], 10)
    return {"seconds": time.perf_counter() - start}


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {"time": results.groupby("method", sort=False)[["seconds"]].mean().round(1)}
