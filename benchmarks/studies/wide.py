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
_EDGE = 1.4  # of the RMSE axis; a mean beyond it is written out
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
    runs = _ranked(results)
    drawn = ratio_dots(runs, "method", "the host's hyperimpute", None)
    means = runs.groupby("method", sort=False)["rmse"].mean()
    drawn.axes[0].set_xlim(means.min() - 0.1, _EDGE)
    for place, mean in enumerate(means):
        if mean > _EDGE:
            drawn.axes[0].text(_EDGE, place - 0.1, f"{mean:.2f} →", ha="right", va="bottom", fontsize=8)
    return drawn
