"""The linear imputer's time against the other linear ones, on whole tables and on Letter tiled to 400,000 rows."""

import pandas as pd
from matplotlib.figure import Figure

from ..drawing import ratio_dots
from ..methods import LINEAR
from ..setting import PAPER, WHOLE, Job, Setting
from ..summaries import across, against, ratios
from ..trials import run_timed, table_jobs

SERIAL = True
MEASURES = ("rmse", "seconds")
METHODS = ["weighted_ice", LINEAR, "ice", "iterative", "datafiller"]
run = run_timed


def jobs(setting: Setting) -> list[Job]:
    found = []
    for table in setting.tables([*PAPER, "letter+"]):
        runs = setting.pick(1, 2 if table == "mnist" else 3, 35)
        compared = METHODS[: setting.pick(-1, None, None)]
        found += table_jobs([table], 400_000 if table == "letter+" else WHOLE, runs, compared)
    return found


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    seconds = results.pivot_table("seconds", "table", "method", sort=False)
    shares = seconds.rdiv(seconds["weighted_ice"], axis=0).drop(columns=METHODS[:2]).add_prefix("over ")
    table = seconds[["weighted_ice"]].add_suffix(", seconds").join(shares)
    published = across(ratios(results, {LINEAR: (LINEAR, "ice")}, MEASURES), "method", "table", "seconds", 2)
    return {
        "time": table.map("{:.2f}".format),
        "rmse": across(results, "table", "method", "rmse"),
        "published": published,
    }


def figure(results: pd.DataFrame) -> Figure:
    runs = against(results[results["method"] != LINEAR], "ice", MEASURES)
    drawn = ratio_dots(runs, "table", "the host's ice", measures=MEASURES)
    drawn.axes[1].set_xscale("log")
    return drawn
