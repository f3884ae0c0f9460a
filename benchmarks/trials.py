"""The paper's experiment: a table, holes by its MAR design, and one method."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any
from zlib import crc32

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_info

from hyperimpute_weighted.evaluation.attempt import attempt, standardise, timed_fill
from hyperimpute_weighted.evaluation.holes import Design, ampute, paper_probabilities, punch

from . import methods, tables
from .setting import Job, Setting

SCORES = ("rmse", "wasserstein")
ALPHAS = (-3, -2, -1, 0, 1, 2, 3)
_SHIFTS = (2, -1, 3, -2, 1, -3)
_warmed: set[str] = set()


@dataclass
class Problem:
    truth: pd.DataFrame  # standardised
    holed: pd.DataFrame
    scales: pd.Series
    q95: float = np.nan  # the 95th percentile of the true odds of being missing, averaged over the columns

    @classmethod
    def of(cls, frame: pd.DataFrame, seed: int, alpha: float, rate: float = 0.3, columns: Any = None) -> "Problem":
        truth, scales = standardise(frame)
        rng = np.random.default_rng(seed)
        chances = paper_probabilities(Design.of(truth, "MAR", rate, alpha, columns, rng))
        holed = punch(truth, {place: rng.random(len(truth)) < chance for place, chance in chances.items()})
        tops = np.minimum([np.quantile(chance, 0.95) for chance in chances.values()], 1 - 1e-12)
        return cls(truth, holed, scales, float(np.mean(tops / (1 - tops))))

    @classmethod
    def amputed(cls, frame: pd.DataFrame, seed: int, pattern: str, strength: float = 1.0) -> "Problem":
        """Holes everywhere are completely at random, and the others depend on what stays observed."""
        truth, scales = standardise(frame)
        design: dict[str, Any] = {"pattern": pattern, "mechanism": "MCAR" if pattern == "everywhere" else "MAR"}
        holed = ampute(truth, strength=strength, random_state=seed, **design)
        return cls(truth, holed, scales)

    def score(self, method: str, seed: int, *, original_scale: bool = False) -> dict[str, Any]:
        return attempt(build(method, seed), self.truth, self.holed, self.scales if original_scale else None)

    def fill(self, method: str, seed: int) -> pd.DataFrame:
        return timed_fill(build(method, seed), self.holed)[0]


@lru_cache(maxsize=1)
def threads() -> int:
    """The threads that the runner gave this process."""
    return min(library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas")


def build(method: str, seed: int) -> Any:
    return methods.build(method, seed, threads())


def set_ups(table: str, runs: int, *, mcar: bool = False) -> list[Job]:
    """The paper's grid of seeds and alphas if there are runs enough. If not, each run gets a seed of its own."""
    if runs > 70:
        return [{"table": table, "seed": run // 7, "alpha": ALPHAS[run % 7]} for run in range(runs)]
    alphas, first = ALPHAS if mcar else _SHIFTS, crc32(table.encode())
    return [{"table": table, "seed": run, "alpha": alphas[(first + run) % len(alphas)]} for run in range(runs)]


def table_jobs(names: list[str], rows: int, runs: int, compared: list[str], *, mcar: bool = False) -> list[Job]:
    """Each method on the same holes of each table."""
    every = [set_up for table in names for set_up in set_ups(table, runs, mcar=mcar)]
    return [{**set_up, "rows": rows, "method": method} for set_up in every for method in compared]


def problem(job: Job, setting: Setting) -> Problem:
    return _problem(job["table"], job["rows"], job["seed"], job["alpha"], setting)


@lru_cache(maxsize=1)
def _problem(table: str, rows: int, seed: int, alpha: float, setting: Setting) -> Problem:
    return Problem.of(tables.sample(table, rows, seed, setting), seed, alpha)


def run_scaled(job: Job, setting: Setting) -> dict[str, Any]:
    """Against peers: errors in standard deviations."""
    return problem(job, setting).score(job["method"], job["seed"])


def run_timed(job: Job, setting: Setting) -> dict[str, Any]:
    """`run_scaled`, after a first small call has paid for the method's imports and its compiling."""
    if job["method"] not in _warmed:
        _warmed.add(job["method"])
        Problem.of(pd.DataFrame(np.random.default_rng(0).normal(size=(60, 3))), 0, 1).fill(job["method"], 0)
    return run_scaled(job, setting)


def run_original(job: Job, setting: Setting) -> dict[str, Any]:
    """Errors on the original scale, as in the paper."""
    return problem(job, setting).score(job["method"], job["seed"], original_scale=True)
