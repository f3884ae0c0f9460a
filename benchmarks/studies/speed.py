"""The linear imputer's time against the other linear ones, on whole tables and on Letter tiled to 500,000 rows."""

import pandas as pd
from matplotlib.figure import Figure

from ..drawing import ratio_dots
from ..setting import PAPER, WHOLE, Job, Setting
from ..summaries import across, against
from ..trials import Problem, problem, run_scaled, table_jobs

SERIAL = True
MEASURES = ("rmse", "seconds")
METHODS = ["weighted_ice", "ice", "iterative", "datafiller"]
_warmed: set[str] = set()


def jobs(setting: Setting) -> list[Job]:
    found = []
    for table in setting.tables([*PAPER, "letter+"]):
        runs = setting.pick(1, 2 if table in ("mnist", "letter+") else 3, 35)
        compared = METHODS[: setting.pick(3, 4, 4)]
        found += table_jobs([table], 500_000 if table == "letter+" else WHOLE, runs, compared)
    return found


def run(job: Job, setting: Setting) -> dict[str, float]:
    """Time a method, after a first small call has paid for its imports and its compiling."""
    if job["method"] not in _warmed:
        _warmed.add(job["method"])
        Problem.of(problem(job, setting).truth.iloc[:200, :6], 0, 1).fill(job["method"], 0)
    return run_scaled(job, setting)


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    seconds = results.pivot_table("seconds", "table", "method", sort=False)
    shares = seconds.rdiv(seconds["weighted_ice"], axis=0).drop(columns="weighted_ice").add_prefix("over ")
    table = seconds[["weighted_ice"]].add_suffix(", seconds").join(shares)
    return {"time": table.map("{:.2f}".format), "rmse": across(results, "table", "method", "rmse")}


def figure(results: pd.DataFrame) -> Figure:
    drawn = ratio_dots(against(results, "ice", MEASURES), "table", "the host's ice", measures=MEASURES)
    drawn.axes[1].set_xscale("log")
    return drawn
