"""Holes driven more and more by a column that the imputer never sees."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .. import synthetic
from ..drawing import ratio_curves
from ..methods import LINEAR, twin
from ..setting import Job, Setting, grid
from ..summaries import across, ratios, twins
from ..trials import SCORES

MEASURES = SCORES
_MODEL = {"linear": LINEAR}


def jobs(setting: Setting) -> list[Job]:
    levels = setting.pick([0, 4], [0, 1, 2, 4, 6, 10], list(range(11)))
    compared = [LINEAR, twin(LINEAR)]
    return list(grid(axis=synthetic.DRIVERS, level=levels, seed=range(setting.pick(3, 20, 245)), method=compared))


def run(job: Job, setting: Setting) -> dict[str, Any]:
    rng = np.random.default_rng(job["seed"])
    frame = synthetic.draw(setting.pick(500, 5000, 20_000), rng)
    slopes = [job["level"] if name == job["axis"] else synthetic.SLOPE for name in synthetic.DRIVERS]
    posed = synthetic.with_holes(frame.drop(columns=job["axis"]), frame[synthetic.DRIVERS].to_numpy() @ slopes, rng)
    return posed.score(job["method"], job["seed"], original_scale=True)


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    runs = ratios(results, twins(_MODEL)).rename(columns={"axis": "hidden"})
    parts = {measure: across(runs, "hidden", "level", measure).add_prefix("slope ") for measure in SCORES}
    return {"ratios": pd.concat(parts, names=["measure"])}


def figure(results: pd.DataFrame) -> Figure:
    runs = ratios(results, twins(_MODEL))
    drawn = ratio_curves({f"slope of the hidden {name}": part for name, part in runs.groupby("axis")}, "level")
    for axis, name in zip(drawn.axes, 2 * synthetic.DRIVERS, strict=True):
        axis.axvline(synthetic.crossover(name), color="grey", ls=":")
    return drawn
