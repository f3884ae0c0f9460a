"""All 327,346 rows of flights, categories included, through each plugin: error, time and peak memory."""

import resource
import sys
from pathlib import Path
from typing import Any

import pandas as pd
from joblib.externals.loky import ProcessPoolExecutor

from ..methods import OURS
from ..setting import WHOLE, Job, Setting
from ..trials import run_scaled, table_jobs

SERIAL = True
MEASURES = ("rmse", "wasserstein", "seconds", "gigabytes")
METHODS = [*OURS, "miceforest"]


def jobs(setting: Setting) -> list[Job]:
    if setting.profile == "smoke" or not setting.data:
        return table_jobs(["penguins"], WHOLE, 1, ["weighted_ice"])
    return table_jobs(["flights"], WHOLE, setting.pick(1, 1, 7), METHODS)


def run(job: Job, setting: Setting) -> dict[str, Any]:
    with ProcessPoolExecutor(1) as fresh:  # a process's peak never goes down
        return fresh.submit(_measure, job, setting).result()


def _measure(job: Job, setting: Setting) -> dict[str, Any]:
    return {**run_scaled(job, setting), "gigabytes": peak_bytes() / 1e9}


def peak_bytes() -> int:
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # Linux's `ru_maxrss` starts from the parent's peak, which earlier studies have raised.
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    means = results.groupby("method", sort=False)[list(MEASURES)].mean()
    return {"flights": means.round({"rmse": 3, "wasserstein": 3, "seconds": 1, "gigabytes": 2})}
