"""The scenarios of the host's `compare_models`: its own holes, in up to 8 columns of a table scaled to [0, 1]."""

from typing import Any

import numpy as np
import pandas as pd

from hyperimpute_weighted.isolation import quietly

from .. import tables as sources
from ..setting import EXTRA, SMALLER, WHOLE, Job, Setting, grid
from ..summaries import against, intervals
from ..trials import SCORES, Problem

MEASURES = SCORES
METHODS = ["weighted_blend", "hyperimpute"]


def jobs(setting: Setting) -> list[Job]:
    seeds, names = range(setting.pick(1, 1, 35)), setting.tables([*SMALLER, *EXTRA])
    rows = [setting.pick(50, 1000, WHOLE)]
    return list(grid(table=names, rows=rows, axis=["MCAR", "MAR", "MNAR"], seed=seeds, method=METHODS))


def run(job: Job, setting: Setting) -> dict[str, Any]:
    frame = sources.sample(job["table"], job["rows"], job["seed"], setting).select_dtypes("number")
    with quietly():
        from hyperimpute.utils.benchmarks import ampute, scale_data

    np.random.seed(job["seed"])  # the host draws its holes from the global generator
    truth, holed, _ = ampute(scale_data(frame), job["axis"], 0.3)
    return Problem(truth, holed, pd.Series(1.0, truth.columns)).score(job["method"], job["seed"], original_scale=True)


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    runs = against(results, "hyperimpute").rename(columns={"axis": "mechanism"})
    return {"ratios": intervals(runs[runs["method"] == "weighted_blend"], ["mechanism"])}
