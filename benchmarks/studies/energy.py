"""How near a table with drawn values is to the true one, as a joint distribution."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from ..drawers import DRAWERS
from ..setting import PAPER_RUNS, SMALLER, Job, Setting
from ..summaries import across
from ..trials import problem, table_jobs

MEASURES = ("energy",)
_POINTS = {"weighted_blend, point fills": "weighted_blend", "weighted_ice, point fills": "weighted_ice"}
METHODS = [*DRAWERS, *_POINTS]
_TABLES = [*SMALLER, "concrete", "power_plant", "protein", "wine_white"]


def jobs(setting: Setting) -> list[Job]:
    return table_jobs(setting.tables(_TABLES), *setting.pick((100, 1), (2000, 1), (10_000, PAPER_RUNS)), METHODS)


def run(job: Job, setting: Setting) -> dict[str, Any]:
    """The energy distance between the incomplete rows, as filled and as they were."""
    posed, method = problem(job, setting), job["method"]
    if method in _POINTS:
        frames = [posed.fill(_POINTS[method], job["seed"])]
    else:
        frames = DRAWERS[method](posed.holed, setting.pick(2, 10, 10), job["seed"], 10)
    rows, numeric = posed.holed.isna().any(axis=1).to_numpy(), posed.scales.index
    true, *filled = (frame[numeric].to_numpy(dtype=float)[rows] for frame in (posed.truth, *frames))
    distances = [2 * cdist(true, x).mean() - cdist(x, x).mean() for x in filled]
    return {"energy": 1000 * (np.mean(distances) - cdist(true, true).mean())}


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {"distances": across(pd.concat([results.assign(table="mean"), results]), "method", "table", "energy", 1)}
