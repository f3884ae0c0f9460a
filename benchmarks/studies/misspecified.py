"""Holes whose log odds bend from a line (eta = 0) to a cubic, which a logistic propensity cannot follow."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hyperimpute_weighted.weights.estimators import KINDS

from .. import synthetic
from ..drawing import ratio_curves
from ..methods import LINEAR, twin
from ..setting import Job, Setting, grid
from ..summaries import across, ratios
from ..trials import SCORES

MEASURES = SCORES
_PROPENSITIES = {kind: f"{LINEAR},propensity={kind!r}" for kind in KINDS}


def jobs(setting: Setting) -> list[Job]:
    levels = setting.pick([0.0, 2.0], [0.0, 0.5, 1.0, 1.5, 2.0], [step / 5 for step in range(11)])
    compared = [*_PROPENSITIES.values(), twin(LINEAR)]
    return list(grid(level=levels, seed=range(setting.pick(2, 20, 245)), method=compared))


def run(job: Job, setting: Setting) -> dict[str, Any]:
    rng, eta = np.random.default_rng(job["seed"]), job["level"]
    frame = synthetic.draw(setting.pick(500, 5000, 20_000), rng)
    x = frame[synthetic.DRIVERS].to_numpy()
    bent = (1 - eta) * x + eta * (x**3 / 3 + x**2 / 2 - x - 1)
    posed = synthetic.with_holes(frame, synthetic.SLOPE * bent.sum(axis=1), rng)
    return posed.score(job["method"], job["seed"], original_scale=True)


def _ratios(results: pd.DataFrame) -> pd.DataFrame:
    return ratios(results, {label: (name, twin(LINEAR)) for label, name in _PROPENSITIES.items()})


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    runs = _ratios(results).rename(columns={"method": "propensity"})
    parts = {measure: across(runs, "propensity", "level", measure).add_prefix("eta ") for measure in SCORES}
    return {"ratios": pd.concat(parts, names=["measure"])}


def figure(results: pd.DataFrame) -> Figure:
    return ratio_curves({"eta": _ratios(results)}, "level")
