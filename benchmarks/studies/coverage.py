"""Bias, coverage and width of 95% intervals from multiple imputation, beside R's mice and smcfcs."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from hyperimpute_weighted import pool

from .. import processes, r_peers
from ..designed_studies import DESIGNED_STUDIES
from ..drawing import dots, legend, panels
from ..processes import Analysis, Process
from ..setting import Job, Setting
from ..trials import build

PROCESSES = processes.PROCESSES | DESIGNED_STUDIES
_TARGETS, _FIGURES = ("mean", "slope"), ("bias", "coverage", "width")
MEASURES = ("repeats", *(f"{target}_{figure}" for target in _TARGETS for figure in _FIGURES))
_COMPLETE, _RESIDUAL, _BLEND = "complete data", "weighted_ice, residual", "weighted_blend"
_TWO_LEVEL = "mice_2l.pan"
_DRAWERS = [_COMPLETE, "weighted_ice", _RESIDUAL, *r_peers.METHODS, _BLEND]
METHODS = [*_DRAWERS, *PROCESSES]
_BLENDED = ("strong", "covariate", "skewed", "wrong model")  # at a fifth of the repeats
_BATCHES = 20


def jobs(setting: Setting) -> list[Job]:
    def applies(seed: int, task: str, method: str) -> bool:
        if method == _BLEND:
            return task in _BLENDED[: setting.pick(0, 4, 4)] and seed < _BATCHES // 5
        if method in r_peers.METHODS:
            suits = {"smcfcs": PROCESSES[task].analysis, _TWO_LEVEL: PROCESSES[task].two_level}.get(method, True)
            return r_peers.installed(method) and bool(suits)
        return True

    every = (
        (seed, task, method)
        for seed in range(setting.pick(1, _BATCHES, _BATCHES))
        for task in PROCESSES
        for method in _DRAWERS
    )
    return [dict(zip(("seed", "task", "method"), job, strict=True)) for job in every if applies(*job)]


def run(job: Job, setting: Setting) -> dict[str, Any]:
    """The means over one batch of repeats."""
    size, m, process, method = setting.pick(1, 25, 100), setting.pick(2, 5, 20), PROCESSES[job["task"]], job["method"]
    seeds = range(job["seed"] * size, (job["seed"] + 1) * size)
    complete, holed = zip(*map(process.tables, seeds), strict=True)
    if method == _COMPLETE:
        draws = [[table] for table in complete]
    elif method in r_peers.METHODS:
        draws = _by_r(method, process, list(holed), m, job["seed"])
    else:
        draws = [_ours(method, process, table, m, seed) for table, seed in zip(holed, seeds, strict=True)]
    found: dict[str, Any] = {"repeats": size}
    for target, (truth, analysis) in process.targets.items():
        estimate, low, high = np.array([_interval(analysis, tables) for tables in draws]).T
        figures = estimate - truth, (low <= truth) & (truth <= high), high - low
        found |= {f"{target}_{name}": own.mean() for name, own in zip(_FIGURES, figures, strict=True)}
    return found


def _by_r(method: str, process: Process, holed: list[pd.DataFrame], m: int, seed: int) -> list[list[pd.DataFrame]]:
    """Each of R's methods gets the table in the form that serves it best."""
    is_trial = "time" in process.structure
    if method == "smcfcs":
        # smcfcs 1.7 never redraws a Poisson outcome from its crude start, so it does better without those rows.
        given = [table.dropna(subset=table.filter(["y"]).columns) for table in holed]
        return r_peers.draw(method, given, m, seed, process.analysis or ())[0]
    if method == _TWO_LEVEL:
        given = [table.assign(arm_by_t=table["arm"] * table["t"]) if is_trial else table for table in holed]
        return r_peers.draw(method, given, m, seed, process.two_level)[0]
    if not is_trial:
        return r_peers.draw(method, holed, m, seed)[0]
    wide = [
        table.pivot(index=["id", "arm"], columns="t", values="y").add_prefix("y").reset_index("arm") for table in holed
    ]
    return [
        [holed[0].assign(y=table.drop(columns="arm").to_numpy().ravel()) for table in tables]
        for tables in r_peers.draw(method, wide, m, seed)[0]
    ]


def _ours(method: str, process: Process, holed: pd.DataFrame, m: int, seed: int) -> list[pd.DataFrame]:
    imputer = build(method.partition(",")[0], seed).set_params(**process.structure)
    options = {"method": "residual"} if method == _RESIDUAL else {"formula": process.formula, "family": process.family}
    weights = holed[process.weights] if process.weights else None
    given = holed.drop(columns=process.weights or [])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        tables = imputer.fit(given, sample_weight=weights).impute_multiple(given, m, sample_weight=weights, **options)
    return [table.assign(**{process.weights: weights}) for table in tables] if process.weights else tables


def _interval(analysis: Analysis, tables: list[pd.DataFrame]) -> tuple[float, ...]:
    estimates, variances, dfs = zip(*map(analysis, tables), strict=True)
    if len(tables) == 1:
        return estimates[0], *stats.t.interval(0.95, dfs[0], estimates[0], np.sqrt(variances[0]))
    return tuple(pool(estimates, variances, df_complete=min(dfs)).loc[0, ["estimate", "ci_low", "ci_high"]])


def _by_target(results: pd.DataFrame) -> pd.DataFrame:
    """A row for each batch and target, in the order of the processes and of the methods."""
    parts = [
        results.rename(columns={f"{target}_{figure}": figure for figure in _FIGURES}).assign(target=target)
        for target in _TARGETS
    ]
    runs = pd.concat(parts).dropna(subset="coverage")
    places = {"first": runs["task"].map(list(PROCESSES).index), "then": runs["method"].map(_DRAWERS.index)}
    return runs.assign(design=runs["task"] + ": " + runs["target"], **places).sort_values(["first", "target", "then"])


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    runs = _by_target(results)
    means = runs.groupby(["design", "method"], sort=False)[list(_FIGURES)].mean()
    cells = pd.Series([f"{c:.1%}, {b:+.3f}, {w:.3f}" for b, c, w in means.to_numpy()], means.index)
    methods = [method for method in _DRAWERS if method in set(runs["method"])]
    table = cells.unstack().reindex(index=runs["design"].unique(), columns=methods).fillna("")
    repeats = runs.groupby(["method", "design"])["repeats"].sum().groupby("method").min()
    table.loc["fewest repeats"] = repeats.map("{:.0f}".format)
    return {"intervals": table.rename_axis(index="design", columns=None)}


def figure(results: pd.DataFrame) -> Figure:
    drawn, axes = panels(1, 1, 10.5)
    dots(axes[0][0], _by_target(results), "design", "coverage", line=0.95)
    axes[0][0].set_xlabel("coverage of 95% intervals")
    legend(drawn)
    return drawn
