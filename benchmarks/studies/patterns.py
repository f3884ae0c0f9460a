"""Ours beside the other imputers, under each pattern of holes."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hyperimpute_weighted import ampute
from hyperimpute_weighted.evaluation.attempt import judge, standardise, timed_fill

from .. import tables as sources
from ..drawing import dots, panels
from ..methods import OURS, twin
from ..setting import EXTRA, NATIVE, PAPER, WHOLE, Job, Setting
from ..summaries import LABELS, across
from ..trials import SCORES, Problem, build, set_ups

MEASURES = (*SCORES, "coverage", "width", "error")
SIMULATED = ("blocks", "everywhere", "few")
PATTERNS = (*SIMULATED, "own")
PEERS = ["hyperimpute", "iterative_extra_trees", "miceforest", "knn", "gaussian_em"]
UNSPREAD = "weighted_blend:spread=0"
METHODS = [*OURS, *PEERS, UNSPREAD]
WEIGHTED = [UNSPREAD, "weighted_ice", "weighted_missforest", "weighted_mlp"]  # under "few", beside their twins


def designs(setting: Setting, patterns: tuple[str, ...] = PATTERNS) -> list[Job]:
    """The tables, seeds and patterns. Only under "few" does the strength of the shift vary."""
    found = []
    for pattern in patterns:
        for table in setting.incomplete_tables(NATIVE) if pattern == "own" else setting.tables([*PAPER, *EXTRA]):
            brief = WHOLE if pattern == "own" else 100  # a sample of the penguins may have no holes
            rows, runs = setting.pick((brief, 1), (500 if table == "mnist" else 3000, 3), (WHOLE, 35))
            found += [
                {**set_up, "rows": rows, "pattern": pattern, "alpha": set_up["alpha"] if pattern == "few" else 1}
                for set_up in set_ups(table, runs)
            ]
    return sorted(found, key=lambda job: (job["table"] == "mnist", job["seed"]))  # the peers take longest on MNIST


def jobs(setting: Setting) -> list[Job]:
    compared = {"few": [*METHODS, *map(twin, WEIGHTED)]}
    return [{**job, "method": method} for job in designs(setting) for method in compared.get(job["pattern"], METHODS)]


def problem(job: Job, setting: Setting) -> Problem:
    return _problem(job["table"], job["rows"], job["seed"], job["pattern"], job["alpha"], setting)


@lru_cache(maxsize=1)
def _problem(table: str, rows: int, seed: int, pattern: str, alpha: float, setting: Setting) -> Problem:
    if pattern != "own":
        return Problem.amputed(sources.sample(table, rows, seed, setting).select_dtypes("number"), seed, pattern, alpha)
    truth, scales = standardise(sources.incomplete(table, rows, seed, setting))
    return Problem(truth, ampute(truth, pattern="own", random_state=seed), scales)


def run(job: Job, setting: Setting) -> dict[str, Any]:
    """For ours, also the 90% intervals, and the median over the columns of the expected RMSE over the true one."""
    posed, imputer = problem(job, setting), build(job["method"], job["seed"])
    filled = timed_fill(imputer, posed.holed)[0]
    scores = judge(posed.truth, posed.holed, filled, None)
    if job["method"] not in OURS:
        return scores
    low, high = imputer.intervals(posed.holed, 0.9)
    truth = posed.truth[low.columns]
    hidden = posed.holed[low.columns].isna() & truth.notna()
    true_errors = np.sqrt(((filled[low.columns] - truth)[hidden] ** 2).mean())
    return scores | {
        "coverage": ((low <= truth + 1e-9) & (truth - 1e-9 <= high)).to_numpy()[hidden].mean(),
        "width": (high - low).to_numpy()[hidden].mean(),
        "error": (imputer.diagnostics()["error"] / true_errors).median(),
    }


def finished(results: pd.DataFrame) -> pd.DataFrame:
    """The set-ups that every method has run. In the middle of a run, an absent peer would flatter the others."""
    methods = results.groupby(["pattern", "table", "seed"])["method"].transform("nunique")
    return results[methods == methods.max()]


def _over_best_peer(results: pd.DataFrame) -> pd.DataFrame:
    """Each method's mean over the seeds, over that of the table's best peer in that pattern and measure."""
    means = results.groupby(["pattern", "table", "method"], sort=False)[list(SCORES)].mean()
    best = means[means.index.isin(PEERS, "method")].groupby(["pattern", "table"]).min()
    runs = (means / best.reindex(means.index.droplevel("method")).to_numpy()).reset_index()
    order = runs.groupby("method")["rmse"].transform("mean")
    return runs.assign(order=order, place=runs["pattern"].map(PATTERNS.index)).sort_values(["order", "place"])


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    results = finished(results[results["method"].isin(METHODS)])
    runs, shown = _over_best_peer(results), results[results["method"] != UNSPREAD]
    found = {measure: across(runs, "method", "pattern", measure) for measure in SCORES}
    by_table = {pattern: across(part, "table", "method", "rmse") for pattern, part in shown.groupby("pattern")}
    wide = results.pivot_table("rmse", ["pattern", "table"], "method")
    targets = {
        "weighted_ice over Gaussian EM, mean": (wide["weighted_ice"] / wide["gaussian_em"]).groupby("pattern").mean(),
        "weighted_blend:spread=0 over the best of all, worst table": (
            (wide[UNSPREAD] / wide.min(axis=1)).groupby("pattern").max()
        ),
    }
    gaps = pd.DataFrame(targets).T.rename_axis("RMSE").map("{:.3f}".format)
    return {**found, **by_table, "gaps": gaps, "headline": found["rmse"].drop(UNSPREAD)}


def figure(results: pd.DataFrame) -> Figure:
    runs = _over_best_peer(finished(results[results["method"].isin([*OURS, *PEERS])]))
    drawn, axes = panels(1, len(PATTERNS), 3.4, sharex=True, sharey=True)
    for axis, pattern in zip(axes[0], PATTERNS, strict=True):
        dots(axis, runs[runs["pattern"] == pattern].assign(ours=runs["method"].isin(OURS)), "method", "rmse", "ours")
        axis.set_xlim(0.78, 1.45)
        axis.set_title(f'pattern="{pattern}"')
    drawn.supxlabel(f"{LABELS['rmse']}, over that of each table's best peer", fontsize="medium")
    return drawn
