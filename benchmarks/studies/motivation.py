"""The two-dimensional picture: a line fitted to the observed rows misses the missing ones."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import expit

from ..drawing import panels
from ..methods import LINEAR, twin
from ..setting import Job, Setting, grid
from ..summaries import intervals
from ..trials import SCORES, Problem

MEASURES = SCORES
METHODS = [twin(LINEAR), LINEAR]  # a plain line: the default would also bend it, by a change of scale


def jobs(setting: Setting) -> list[Job]:
    return list(grid(seed=range(setting.pick(2, 35, 35)), method=METHODS))


def _problem(seed: int) -> Problem:
    rng = np.random.default_rng(seed)
    x = rng.uniform(-2, 2, 800)
    truth = pd.DataFrame({"x": x, "y": 0.5 * x**2 + 0.3 * x + 0.2 * rng.normal(size=len(x))})
    holed = truth.assign(y=truth["y"].mask(rng.random(len(x)) < expit(2 * x - 1.5)))
    return Problem(truth, holed, pd.Series(1.0, truth.columns))


def run(job: Job, setting: Setting) -> dict[str, Any]:
    return _problem(job["seed"]).score(job["method"], job["seed"], original_scale=True)


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {"errors": intervals(results, ["method"])}


def figure(results: pd.DataFrame) -> Figure:
    posed, (drawn, axes) = _problem(0), panels(1, 2, sharey=True)
    x, y, holes = posed.truth["x"], posed.truth["y"], posed.holed["y"].isna()
    errors = results[results["seed"] == 0].set_index("method")["rmse"]
    for axis, method, title in zip(axes[0], METHODS, ["Unweighted", "Weighted"], strict=True):
        axis.scatter(x[~holes], y[~holes], s=6, color="silver", label="observed")
        axis.scatter(x[holes], y[holes], s=6, color="tab:orange", label="missing: true values")
        axis.scatter(x[holes], posed.fill(method, 0)["y"][holes], s=6, color="tab:blue", label="missing: fills")
        axis.set(title=f"{title} ridge: RMSE {errors[method]:.2f}", xlabel="x")
    axes[0, 0].set_ylabel("y")
    axes[0, 0].legend(frameon=False, markerscale=2, loc="upper center")
    return drawn
