"""A key with 1,000 levels, given or withheld: what one of pure noise costs, and what an informative one gains."""

from typing import Any

import numpy as np
import pandas as pd

from hyperimpute_weighted.evaluation.attempt import attempt

from .. import tables as sources
from ..setting import WHOLE, Job, Setting, grid
from ..trials import Problem, build, set_ups

MEASURES = ("rmse",)
METHODS = ["weighted_ice", "weighted_blend"]
_EFFECTS = {"noise": 0.0, "informative": 0.5}  # how far a level shifts a column, in its standard deviations


def jobs(setting: Setting) -> list[Job]:
    rows, runs = setting.pick((200, 1), (5000, 3), (WHOLE, 35))
    methods = METHODS[: setting.pick(1, None, None)]
    return [
        {**set_up, "rows": rows, **variant}
        for table in setting.tables(["california", "letter", "protein"])
        for set_up in set_ups(table, runs)
        for variant in grid(key=_EFFECTS, use=["withheld", "given"], method=methods)
    ]


def run(job: Job, setting: Setting) -> dict[str, Any]:
    """Each row draws its level at random. Given or withheld, the table and its holes are the same."""
    frame = sources.sample(job["table"], job["rows"], job["seed"], setting).select_dtypes("number")
    rng, levels = np.random.default_rng([job["seed"], 1]), setting.pick(40, 1000, 1000)
    codes = rng.integers(levels, size=len(frame))
    shifts = _EFFECTS[job["key"]] * frame.std().to_numpy() * rng.normal(size=(levels, frame.shape[1]))
    posed = Problem.of(frame + shifts[codes], job["seed"], job["alpha"])
    key = pd.DataFrame({"the key": [f"k{code}" for code in codes]}, dtype=object) if job["use"] == "given" else None
    return attempt(build(job["method"], job["seed"]), posed.truth, posed.holed, beside=key)


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    paired = results.pivot_table("rmse", ["key", "table", "method", "seed", "alpha"], "use", sort=False)
    means = (
        paired.reindex(columns=["withheld", "given"]).dropna().groupby(["key", "table", "method"], sort=False).mean()
    )
    means["ratio"] = means["given"] / means["withheld"]
    return {"rmse": means.sort_index(level="key", ascending=False, sort_remaining=False).map("{:.3f}".format)}
