"""The benchmark of Grzesiak, Muller, Josse and Näf, "Do we need dozens of methods for real world missing value
imputation?": our fills on its tables and masks, ranked among the scores that it published.

The data are in `outside/tables` under `--data`, and have no fetcher. Without them the study has no jobs. The smoke
profile makes up a small table instead, and has no published scores to stand beside.
"""

import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hyperimpute_weighted.evaluation.attempt import timed_fill
from hyperimpute_weighted.evaluation.scores import energy_distance

from ..setting import Job, Setting, grid
from ..trials import build

_SCORES = ("energy", "nrmse")
_REFERENCE = "mice_cart"
# A run's rank among the published methods and itself, its score over the reference's, and its rival's rank.
MEASURES = (*_SCORES, *(f"{score}_{figure}" for score in _SCORES for figure in ("rank", "ratio", "rival_rank")))
METHODS = ["weighted_blend", "weighted_blend:strategy='sample'", "weighted_ice:strategy='sample'"]

_MOST_ROWS_FOR_ALL_MASKS = 1503
_ONE_MASK = "mar.0.2.1"
_MADE_UP = "made up"


def jobs(setting: Setting) -> list[Job]:
    if setting.profile == "smoke":
        return list(grid(table=[_MADE_UP], kind=["mixed"], mask=[_ONE_MASK], method=METHODS[-1:]))
    folder = _folder(setting)
    if folder is None:
        return []
    listed: list[Job] = []
    for name, categories in _categories(folder).items():
        with np.load(folder / f"{name}.npz") as masks:
            is_small = len(masks[_ONE_MASK]) <= _MOST_ROWS_FOR_ALL_MASKS
            keys = masks.files if is_small or setting.profile == "paper" else [_ONE_MASK]
        kind = "mixed" if categories else "numeric"
        listed += grid(table=[name], kind=[kind], mask=keys, method=METHODS)
    return listed


def run(job: Job, setting: Setting) -> dict[str, Any]:
    truth, categories, mask = load(job["table"], job["mask"], setting)
    holed = truth.mask(mask).astype(dict.fromkeys(categories, "category"))
    filled = timed_fill(build(job["method"], 0), holed)[0].astype(float)
    scores = {"energy": energy(truth, filled, categories), "nrmse": nrmse(truth, filled, mask)}
    return scores if job["table"] == _MADE_UP else scores | _standing(scores, job, setting)


def load(name: str, key: str, setting: Setting) -> tuple[pd.DataFrame, list[str], np.ndarray]:
    """Return a complete table of floats, the columns in it that are categories, and a mask that is True in holes."""
    if name == _MADE_UP:
        rng = np.random.default_rng(0)
        x, noise = rng.normal(size=(2, 100))
        truth = pd.DataFrame({"x": x, "y": np.exp(x + noise), "sign": np.sign(noise)})
        return truth, ["sign"], rng.random(truth.shape) < 0.2
    folder = _folder(setting)
    assert folder is not None
    with np.load(folder / f"{name}.npz") as masks:
        return pd.read_csv(folder / f"{name}.csv.gz").astype(float), _categories(folder)[name], masks[key]


def energy(truth: pd.DataFrame, filled: pd.DataFrame, categories: list[str]) -> float:
    """Return the benchmark's energy distance, in which categories are indicators of all their levels."""
    both = pd.get_dummies(pd.concat([truth, filled]), columns=categories).to_numpy(dtype=float)
    return energy_distance(*np.split(both, 2))


def nrmse(truth: pd.DataFrame, filled: pd.DataFrame, mask: np.ndarray) -> float:
    """Return the RMSE of all missing cells in raw units, over the SD of their true values."""
    true, imputed = truth.to_numpy()[mask], filled.to_numpy()[mask]
    return float(np.sqrt(np.mean((true - imputed) ** 2)) / true.std(ddof=1))


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return mean ranks, beside those of the best published method, and geometric means of ratios to mice's cart."""
    summaries = {}
    for score in _SCORES:
        ranked = results.assign(ratio=np.log(results[f"{score}_ratio"].astype(float)))
        runs = ranked.groupby(["kind", "method"], sort=False)
        summary = {
            "runs": runs[score].count(),
            "mean rank": runs[f"{score}_rank"].mean().round(1),
            "best published mean rank": runs[f"{score}_rival_rank"].mean().round(1),
            "over mice cart": np.exp(runs["ratio"].mean()).round(2),
        }
        summaries[score] = pd.DataFrame(summary).dropna(subset="mean rank").astype(object)
    return summaries


def _standing(scores: dict[str, float], job: Job, setting: Setting) -> dict[str, float]:
    """Return where a run stands among the published scores on its mask. A failure, which has none, ranks last.

    The rival is the published method with the best mean rank on the study's masks of this kind of table.
    """
    standing = {}
    for score, ours in scores.items():
        by_mask = _published(score, job["kind"], setting)
        theirs = by_mask.loc[(job["table"], job["mask"])]
        if theirs.isna().all():  # the mixed tables have no published NRMSE
            continue
        rival = by_mask.rank(axis=1, na_option="bottom").mean().idxmin()
        ranks = pd.concat([theirs, pd.Series({"ours": ours})]).rank(na_option="bottom")
        standing[f"{score}_rank"] = ranks["ours"]
        standing[f"{score}_rival_rank"] = ranks[rival]
        standing[f"{score}_ratio"] = ours / theirs[_REFERENCE]
    return standing


@cache
def _published(score: str, kind: str, setting: Setting) -> pd.DataFrame:
    """Return the published scores on the study's masks of one kind of table, as masks x methods."""
    folder = _folder(setting)
    assert folder is not None
    scores = pd.read_csv(folder / "scores.csv.gz")
    scores["mask"] = scores["mechanism"] + "." + scores["rate"].astype(str) + "." + scores["repeat"].astype(str)
    masks = sorted({(job["table"], job["mask"]) for job in jobs(setting) if job["kind"] == kind})
    return scores.set_index(["table", "mask", "method"])[score].unstack().loc[masks].dropna(axis=1, how="all")


def _folder(setting: Setting) -> Path | None:
    folder = setting.data and setting.data / "outside" / "tables"
    return folder if folder and folder.is_dir() else None


def _categories(folder: Path) -> dict[str, list[str]]:
    return json.loads((folder / "categories.json").read_text())
