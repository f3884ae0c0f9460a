"""Ours beside the other imputers, on every table."""

import pandas as pd
from matplotlib.figure import Figure

from ..drawing import ratio_dots
from ..methods import OURS
from ..setting import EXTRA, PAPER, PAPER_RUNS, WHOLE, Job, Setting
from ..summaries import across, against, intervals
from ..trials import SCORES, run_scaled, table_jobs

MEASURES = SCORES
METHODS = [
    *OURS,
    "weighted_blend:spread=1",
    "hyperimpute",
    "iterative_extra_trees",
    "miceforest",
    "knn",
    "ice",
    "iterative",
    "datafiller",
]
run = run_scaled


def jobs(setting: Setting) -> list[Job]:
    found = []
    for table in setting.tables([*PAPER, *EXTRA]):
        sizes = setting.pick((60, 1), (1000, 1) if table == "mnist" else (4000, 2), (WHOLE, PAPER_RUNS))
        found += table_jobs([table], *sizes, METHODS[: setting.pick(-1, None, None)])
    return found


def _ranked(results: pd.DataFrame) -> pd.DataFrame:
    runs = against(results, "hyperimpute")
    return runs.loc[runs.groupby("method")["rmse"].transform("mean").sort_values(kind="stable").index]


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {"overall": intervals(_ranked(results), ["method"]), "rmse": across(results, "method", "table", "rmse")}


def figure(results: pd.DataFrame) -> Figure:
    return ratio_dots(_ranked(results), "method", "the host's hyperimpute", None)
