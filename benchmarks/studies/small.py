"""`weighted_ice` over the mean on tables of few rows, where a model can do harm."""

import pandas as pd

from ..setting import Job, Setting
from ..summaries import ratios
from . import patterns

MEASURES = ("rmse",)
METHODS = ["weighted_ice", "mean"]
run = patterns.run


def jobs(setting: Setting) -> list[Job]:
    designs, sizes = patterns.designs(setting, patterns.SIMULATED), setting.pick([100], [100, 300], [100, 300, 1000])
    return [{**job, "rows": rows, "method": method} for job in designs for rows in sizes for method in METHODS]


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    runs = ratios(results, {"": ("weighted_ice", "mean")}, MEASURES)
    by_table = runs.groupby(["rows", "pattern", "table"])["rmse"].mean().groupby(["rows", "pattern"])
    return {"ratios": pd.DataFrame({"mean": by_table.mean(), "worst table": by_table.max()}).map("{:.3f}".format)}
