"""The time of 20 draws by `weighted_ice`, its fit included, against peers. All get one thread, as R has no more."""

import time
import warnings
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from .. import methods, r_peers
from ..drawers import DRAWERS
from ..processes import PROCESSES
from ..setting import WHOLE, Job, Setting
from ..tables import with_own_holes
from ..trials import problem

SERIAL = True
MEASURES = ("seconds",)
_OURS = "weighted_ice"
_WITH_FORMULA = [name for name, process in PROCESSES.items() if process.formula]
_FREE_TEXT = ["name", "ticket", "cabin", "boat", "home.dest"]  # of titanic3. mice passes over text
METHODS = [_OURS, "mice_pmm", "smcfcs", "iterative", "boys", "titanic3", *_WITH_FORMULA]


def jobs(setting: Setting) -> list[Job]:
    peers = dict.fromkeys(setting.incomplete_tables(["boys", "titanic3"]), "mice_pmm")
    peers |= dict.fromkeys(_WITH_FORMULA[: setting.pick(1, 3, 3)], "smcfcs")
    peers[setting.pick("diabetes", "letter", "letter")] = "iterative"
    return [
        {"table": table, "seed": seed, "method": method}
        for seed in range(setting.pick(1, 3, 7))
        for table, peer in peers.items()
        if peer not in r_peers.METHODS or r_peers.installed(peer)
        for method in (_OURS, peer)
    ]


def run(job: Job, setting: Setting) -> dict[str, Any]:
    holed, process, m, seed = _holed(job, setting), PROCESSES.get(job["table"]), setting.pick(2, 20, 20), job["seed"]
    if job["method"] in r_peers.METHODS:
        return {"seconds": r_peers.draw(job["method"], [holed], m, seed, (process and process.analysis) or ())[1]}
    options = {"formula": process.formula, "family": process.family} if process else {}
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        imputer = methods.build(_OURS, seed, 1)
        imputer.fit(holed[:200]).impute_multiple(holed[:200], 1, **options)  # R's imports are not timed either
        start = time.perf_counter()
        if job["method"] == _OURS:
            imputer.fit(holed).impute_multiple(holed, m, **options)
        else:
            DRAWERS[job["method"]](holed, m, seed, 5)
        return {"seconds": time.perf_counter() - start}


def _holed(job: Job, setting: Setting) -> pd.DataFrame:
    if (table := job["table"]) in PROCESSES:
        return PROCESSES[table].tables(job["seed"])[1]
    if table in ("diabetes", "letter"):
        return problem({**job, "rows": WHOLE, "alpha": 1}, setting).holed
    frame = with_own_holes(table, setting).drop(columns=_FREE_TEXT, errors="ignore")
    return frame.sample(frac=1, random_state=job["seed"]).reset_index(drop=True)


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    means = results.groupby(["table", "method"], sort=False)["seconds"].mean().reset_index("method")
    ours, peers = means[means["method"] == _OURS]["seconds"], means[means["method"] != _OURS]
    shown = {"peer": peers["method"], "its seconds": peers["seconds"].round(1), "ours": ours.round(1)}
    return {"time": pd.DataFrame({**shown, "ratio": (ours / peers["seconds"]).round(2)})}
