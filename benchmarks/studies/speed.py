"""The linear imputer's time against the other linear ones, on whole tables and on Letter tiled to 500,000 rows."""

import pandas as pd
from matplotlib.figure import Figure

from ..drawing import ratio_dots
from ..setting import PAPER, WHOLE, Job, Setting
from ..summaries import across, against
from ..trials import run_timed, table_jobs

SERIAL = True
MEASURES = ("rmse", "seconds")
METHODS = ["weighted_ice", "ice", "iterative", "datafiller"]
run = run_timed


def jobs(setting: Setting) -> list[Job]:
    found = []
    for table in setting.tables([*PAPER, "letter+"]):
        runs = setting.pick(1, 2 if table in ("mnist", "letter+") else 3, 35)
        compared = METHODS[: setting.pick(3, 4, 4)]
        found += table_jobs([table], 500_000 if table == "letter+" else WHOLE, runs, compared)
    return found


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    seconds = results.pivot_table("seconds", "table", "method", sort=False)
    shares = seconds.rdiv(seconds["weighted_ice"], axis=0).drop(columns="weighted_ice").add_prefix("over ")
    table = seconds[["weighted_ice"]].add_suffix(", seconds").join(shares)
    return {"time": table.map("{:.2f}".format), "rmse": across(results, "table", "method", "rmse")}


def figure(results: pd.DataFrame) -> Figure:
    drawn = ratio_dots(against(results, "ice", MEASURES), "table", "the host's ice", measures=MEASURES)
    drawn.axes[1].set_xscale("log")
    return drawn
