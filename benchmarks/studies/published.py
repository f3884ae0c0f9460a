"""`weighted_blend` in the designs of other papers, beside their figures. Our masks are drawn afresh."""

from typing import Any

import numpy as np
import pandas as pd

from hyperimpute_weighted.evaluation.holes import calibrated

from .. import tables as sources
from ..setting import EXTRA, WHOLE, Job, Setting
from ..trials import Problem

MEASURES = ("error",)
_MEANS, _MEDIANS = "weighted_blend:spread=0", "weighted_blend:strategy='median'"  # the least RMSE, and the least MAE
_FIGURES = {
    "DiffPuter, RMSE": {"letter": 0.481},
    "HyperImpute's notebook, RMSE": {"airfoil": 0.2020, "concrete": 0.1605, "wine_white": 0.0758, "letter": 0.0620},
    "UnmaskingTrees, MAE": {"airfoil": 0.0664, "blood": 0.0534, "concrete": 0.0519, "wine_white": 0.0509},
}


def jobs(setting: Setting) -> list[Job]:
    return [
        {"task": task, "table": table, "seed": seed, "method": _MEDIANS if task.endswith("MAE") else _MEANS}
        for task, figures in _FIGURES.items()
        for table in (["diabetes"] if setting.profile == "smoke" else figures)
        if setting.data or table not in EXTRA
        for seed in range(setting.pick(1, 3, 10))
    ]


def run(job: Job, setting: Setting) -> dict[str, Any]:
    rng, rows = np.random.default_rng(job["seed"]), setting.pick(100, WHOLE, WHOLE)
    truth = sources.sample(job["table"], rows, job["seed"], setting).select_dtypes("number").reset_index(drop=True)
    if job["task"].startswith("DiffPuter"):
        truth = truth.sample(frac=0.7, random_state=rng).reset_index(drop=True)
        truth = (truth - truth.mean()) / truth.std()
        holes = _logistic_holes(truth.to_numpy(), rng)
    elif job["task"].startswith("HyperImpute"):
        truth = _in_unit_range(truth)
        holes = rng.random(truth.shape) < 0.3 * (rng.permutation(truth.shape[1]) < 8)
    else:
        every_column = sources.unaltered(job["table"], setting).astype(float).iloc[: len(truth)]
        truth, holes = _holes_beside_an_outcome(_in_unit_range(every_column.sample(frac=0.8, random_state=rng)), rng)
    truth = truth.set_axis(truth.columns.astype(str), axis=1)
    filled = Problem(truth, truth.mask(holes), pd.Series(1.0, truth.columns)).fill(job["method"], job["seed"])
    errors = (filled - truth).to_numpy()[holes]
    return {"error": np.abs(errors).mean() if job["task"].endswith("MAE") else np.sqrt(np.mean(errors**2))}


def _in_unit_range(table: pd.DataFrame) -> pd.DataFrame:
    return (table - table.min()) / (table.max() - table.min())


def _holes_beside_an_outcome(truth: pd.DataFrame, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """The last column stays complete, and the others lose 20%. A row that loses all of those is left out."""
    holes = rng.random(truth.shape) < 0.2
    holes[:, -1] = False
    is_kept = ~holes[:, :-1].all(axis=1)
    return truth[is_kept].reset_index(drop=True), holes[is_kept]


def _logistic_holes(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """30% of the columns stay complete, and drive the holes of the others."""
    order, count = rng.permutation(values.shape[1]), int(0.3 * values.shape[1])
    holes = np.zeros(values.shape, dtype=bool)
    for column in order[count:]:
        driver = values[:, order[:count]] @ rng.normal(size=count)
        holes[:, column] = rng.random(len(values)) < calibrated(driver / driver.std(), 3 / 7)
    return holes


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    ours = results.groupby(["task", "table"])["error"].mean()
    theirs = [_FIGURES[task].get(table, np.nan) for task, table in ours.index]
    found = pd.DataFrame({"published": theirs, "weighted_blend": ours}).rename_axis(["design", "table"])
    return {"errors": found.map("{:.4f}".format)}
