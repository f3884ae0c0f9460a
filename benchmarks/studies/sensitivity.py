"""The gain from weighting on Letter, as rows, columns and the missing rate change."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .. import tables as sources
from ..drawing import log_x, ratio_curves
from ..methods import MODELS, twin
from ..setting import PAPER_RUNS, Job, Setting
from ..summaries import intervals, ratios, twins
from ..trials import SCORES, Problem, set_ups

MEASURES = SCORES


def jobs(setting: Setting) -> list[Job]:
    axes: dict[str, Any] = {
        "rows": setting.pick([100], [250, 1000, 2500], [250, 500, 1000, 2000, 5000, 10_000, 20_000]),
        "columns": setting.pick([4], [4, 8, 12], [4, 6, 8, 10, 12, 14, 16]),
        "missing rate": setting.pick([0.5], [0.1, 0.5, 0.7], [0.1, 0.2, 0.3, 0.5, 0.7]),
    }
    models = list(MODELS.values())[: setting.pick(1, 3, 3)]
    return [
        {**set_up, "axis": axis, "level": level, "method": method}
        for name in models
        for axis, levels in axes.items()
        for level in levels
        for set_up in set_ups(
            setting.pick("diabetes", "letter", "letter"), setting.pick(2, 18 if name == models[0] else 3, PAPER_RUNS)
        )
        for method in (name, twin(name))
    ]


def run(job: Job, setting: Setting) -> dict[str, Any]:
    design = {"rows": setting.pick(200, 500, 20_000), "columns": 16, "missing rate": 0.3, job["axis"]: job["level"]}
    frame = sources.sample(job["table"], int(design["rows"]), job["seed"], setting)
    kept = np.sort(np.random.default_rng(job["seed"]).permutation(frame.shape[1])[: int(design["columns"])])
    posed = Problem.of(frame.iloc[:, kept], job["seed"], job["alpha"], design["missing rate"])
    return posed.score(job["method"], job["seed"], original_scale=True)


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    runs = ratios(results, twins(MODELS))
    groups = runs.groupby(["method", "axis", "level"])[list(SCORES)]
    harmless = (groups.mean() - 1.96 * groups.sem() <= 1).sum().map(lambda count: f"{count} of {groups.ngroups}")
    return {
        "axes": intervals(runs, ["method", "axis"]),
        "claims": harmless.to_frame("intervals below or across 1").rename_axis("measure"),
    }


def figure(results: pd.DataFrame) -> Figure:
    drawn = ratio_curves(dict(list(ratios(results, twins(MODELS)).groupby("axis"))), "level")
    for axis in drawn.axes[2::3]:
        log_x(axis)
    return drawn
