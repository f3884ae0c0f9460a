"""How the linear imputer's time and memory grow with rows and with columns."""

import tracemalloc

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..drawing import curves, legend, log_x, panels
from ..setting import Job, Setting, grid
from ..trials import Problem, build

SERIAL = True
MEASURES = ("seconds", "memory")
METHODS = ["weighted_ice", "iterative"]
_COLUMNS, _ROWS = 15, 20_000  # held fixed while the other grows


def jobs(setting: Setting) -> list[Job]:
    rows = setting.pick([1000, 2000], [15_000, 150_000, 1_500_000], [15_000, 150_000, 1_500_000, 5_000_000])
    columns = setting.pick([5, 10], [15, 50, 150, 500], [15, 50, 150, 500, 1500])
    return [*grid(axis=["rows"], level=rows, method=METHODS), *grid(axis=["columns"], level=columns, method=METHODS)]


def run(job: Job, setting: Setting) -> dict[str, float]:
    """Seconds, then in a second pass the peak of what the method allocates, over the table's size."""
    shape = (job["level"], _COLUMNS) if job["axis"] == "rows" else (_ROWS, job["level"])
    rng = np.random.default_rng(0)
    values = np.tanh(rng.normal(size=(shape[0], 4)) @ rng.normal(size=(4, shape[1]))) + 0.3 * rng.normal(size=shape)
    posed = Problem.of(pd.DataFrame(values), 0, 2)
    seconds = min(posed.score(job["method"], 0)["seconds"] for _ in range(1 if values.size > 5e6 else 2))
    imputer = build(job["method"], 0)
    tracemalloc.start()
    imputer.fit_transform(posed.holed)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"seconds": seconds, "memory": peak / values.nbytes}


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    table = results.pivot_table(list(MEASURES), ["axis", "level"], "method", sort=False)
    table.columns = [f"{method}, {measure}" for measure, method in table.columns]
    return {"growth": table.map("{:.2f}".format)}


def figure(results: pd.DataFrame) -> Figure:
    drawn, axes = panels(2, 2, 2.6)
    for column, (name, runs) in enumerate(results.groupby("axis")):
        for axis, measure, label in zip(axes[:, column], MEASURES, ["seconds", "extra memory / table"], strict=True):
            curves(axis, runs, "level", measure, None)
            log_x(axis)
            axis.set(xlabel=name, ylabel=label)
        axes[0, column].set_yscale("log")
        axes[1, column].set_ylim(0)
    legend(drawn)
    return drawn
