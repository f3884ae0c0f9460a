"""Tables with holes in their categories too: the share of wrong fills."""

from typing import Any

import pandas as pd

from hyperimpute_weighted.evaluation.attempt import standardise

from .. import tables as sources
from ..setting import PAPER_RUNS, WHOLE, Job, Setting
from ..summaries import across
from ..trials import Problem, table_jobs

MEASURES = ("error_rate", "rmse")
METHODS = ["weighted_blend", "weighted_ice", "hyperimpute", "miceforest"]


def jobs(setting: Setting) -> list[Job]:
    names = ["abalone", "diamonds", "flights"] if setting.data and setting.profile != "smoke" else ["penguins"]
    return table_jobs(names, *setting.pick((80, 1), (2000, 2), (WHOLE, PAPER_RUNS)), METHODS)


def run(job: Job, setting: Setting) -> dict[str, Any]:
    """Every category gets holes, beside the numbers that the paper's design picks."""
    frame = standardise(sources.sample(job["table"], job["rows"], job["seed"], setting))[0]
    picked = Problem.of(frame, job["seed"], job["alpha"]).holed.isna().any()
    posed = Problem.of(frame, job["seed"], job["alpha"], columns=frame.columns[picked | (frame.dtypes == "object")])
    return posed.score(job["method"], job["seed"])


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {"errors": across(results, "method", "table", "error_rate")}
