"""What weighting adds to the time of forests and networks."""

import pandas as pd
from matplotlib.figure import Figure

from ..drawing import ratio_dots
from ..methods import MODELS, twin
from ..setting import SMALLER, Job, Setting
from ..summaries import across, ratios, twins
from ..trials import run_timed, table_jobs

SERIAL = True
MEASURES = ("seconds",)
_FLEXIBLE = {model: name for model, name in MODELS.items() if model != "linear"}
run = run_timed


def jobs(setting: Setting) -> list[Job]:
    compared = [method for name in _FLEXIBLE.values() for method in (name, twin(name))]
    small = table_jobs(setting.tables(SMALLER), *setting.pick((100, 1), (4000, 1), (4000, 35)), compared)
    return small + table_jobs(setting.pick([], ["letter+"], ["letter+"]), 300_000, setting.pick(0, 1, 35), compared)


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {"ratios": across(ratios(results, twins(_FLEXIBLE), MEASURES), "method", "table", "seconds", 2)}


def figure(results: pd.DataFrame) -> Figure:
    return ratio_dots(ratios(results, twins(_FLEXIBLE), MEASURES), "table", "gamma=0", measures=MEASURES)
