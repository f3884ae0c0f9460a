"""Bias, coverage and width of 95% intervals from multiple imputation, where the truth is known."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import expit

from hyperimpute_weighted import pool

from ..drawers import DRAWERS
from ..drawing import dots, legend, panels
from ..setting import Job, Setting, grid

MEASURES = tuple(f"{term}_{figure}" for term in ("mean", "slope") for figure in ("bias", "coverage", "width"))
# For each: the coefficient of x1^2 - 1 in y, and the log odds that y is missing.
_PROCESSES: dict[str, tuple[float, Any]] = {
    "right model": (0.0, lambda x: x - 1),
    "right model, two columns": (0.0, lambda x: x - 1),
    "wrong model": (0.5, lambda x: x - 1),
    "both models wrong": (0.5, lambda x: x**2 - 2),
    "wrong model, poor overlap": (0.5, lambda x: 4 * x - 2),
}
_DRAWERS = ["weighted_ice", "weighted_ice:gamma=0", "statsmodels_mice", "iterative"]
METHODS = [*_DRAWERS, *_PROCESSES]
_ROWS, _BATCHES = 1000, 20
_TRUTH = np.array([0.0, 1.0])  # the mean of y, and its least-squares slope on x1 beside x2


def jobs(setting: Setting) -> list[Job]:
    return list(grid(seed=range(setting.pick(1, _BATCHES, _BATCHES)), task=_PROCESSES, method=_DRAWERS))


def _holed(task: str, rng: np.random.Generator) -> pd.DataFrame:
    curve, log_odds = _PROCESSES[task]
    x1, x2, noise = rng.normal(size=(3, _ROWS))
    frame = pd.DataFrame({"x1": x1, "x2": x2, "y": x1 + 0.5 * x2 + curve * (x1**2 - 1) + noise})
    frame.loc[rng.random(_ROWS) < expit(log_odds(x1)), "y"] = np.nan
    if task.endswith("two columns"):
        frame.loc[rng.random(_ROWS) < expit(-x1 - 1), "x2"] = np.nan
    return frame


def _analyse(frame: pd.DataFrame) -> tuple[list[float], list[float]]:
    x1, x2, y = frame.to_numpy().T
    design = np.column_stack([x1, x2, np.ones(_ROWS)])
    coef, squares = np.linalg.lstsq(design, y, rcond=None)[:2]
    slope_variance = squares[0] / (_ROWS - 3) * np.linalg.inv(design.T @ design)[0, 0]
    return [y.mean(), coef[0]], [y.var(ddof=1) / _ROWS, slope_variance]


def run(job: Job, setting: Setting) -> dict[str, Any]:
    """The means over one batch of repeats."""
    size, found = setting.pick(1, 25, 100), []
    m = setting.pick(2, 20 if job["task"] == "wrong model" else 5, 20)
    for seed in range(job["seed"] * size, (job["seed"] + 1) * size):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frames = DRAWERS[job["method"]](_holed(job["task"], np.random.default_rng(seed)), m, seed, 5)
        pooled = pool(*zip(*map(_analyse, frames), strict=True), df_complete=_ROWS - 3)
        low, high = pooled["ci_low"], pooled["ci_high"]
        found.append(np.column_stack([pooled["estimate"] - _TRUTH, (low <= _TRUTH) & (high >= _TRUTH), high - low]))
    return dict(zip(MEASURES, np.mean(found, axis=0).ravel(), strict=True))


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    means = results.groupby(["task", "method"], sort=False)[list(MEASURES)].mean().loc[list(_PROCESSES)]
    shown = {
        name.replace("_", ": "): means[name].map(("{:.1%}" if "cover" in name else "{:.3f}").format) for name in means
    }
    return {"intervals": pd.DataFrame(shown).rename_axis(["process", "method"])}


def figure(results: pd.DataFrame) -> Figure:
    drawn, axes = panels(1, 2, 3.6, sharey=True)
    for axis, term in zip(axes[0], ("mean", "slope"), strict=True):
        dots(axis, results, "task", f"{term}_coverage", line=0.95)
        axis.set_xlabel(f"coverage of the {term}")
    legend(drawn)
    return drawn
