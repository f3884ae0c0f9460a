"""What a server pays for a saved imputer, beside a pickled `IterativeImputer`: start-up, memory, and one row.

Each imputer is opened in a new process, several times and in turn with the peer. Start-up ends with the first row's
fill.
"""

import json
import pickle
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from .. import tables as sources
from ..setting import Job, Setting, grid
from ..trials import build

SERIAL = True
METHODS = ["weighted_ice", "weighted_missforest", "weighted_blend"]
_FIGURES = {"start_seconds": "start-up", "peak_mb": "peak memory", "row_ms": "one row"}
MEASURES = (*_FIGURES, *(f"peer_{figure}" for figure in _FIGURES))
_HIDDEN_SHARE = 0.1
_N_ROWS = 60

_SERVE = """
import time
start = time.perf_counter()
import json, pickle, statistics, sys
import pandas as pd
if sys.argv[1].endswith(".zip"):
    from hyperimpute_weighted import load
    imputer = load(sys.argv[1])
else:
    imputer = pickle.load(open(sys.argv[1], "rb"))
table = pd.read_csv("rows.csv")
imputer.transform(table[:1])
start_seconds = time.perf_counter() - start
seconds = []
for row in [table[index : index + 1] for index in range(len(table))]:
    start = time.perf_counter()
    imputer.transform(row)
    seconds.append(time.perf_counter() - start)
peak_kb = int(next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1])
print(json.dumps([start_seconds, peak_kb / 1000, 1000 * statistics.median(seconds)]))
"""


def jobs(setting: Setting) -> list[Job]:
    if sys.platform != "linux":  # which alone says the peak of a child apart from its parent's
        return []
    names = setting.tables(["airfoil", "california", "letter"])
    return list(grid(table=names, method=METHODS[: setting.pick(1, 3, 3)]))


def run(job: Job, setting: Setting) -> dict[str, float]:
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    table = sources.sample(job["table"], setting.pick(100, 2000, 2000), 0, setting).select_dtypes("number")
    holed = table.astype(float).mask(np.random.default_rng(0).random(table.shape) < _HIDDEN_SHARE)
    with TemporaryDirectory() as name:
        folder = Path(name)
        holed[holed.isna().any(axis=1)][:_N_ROWS].to_csv(folder / "rows.csv", index=False)
        build(job["method"], 0).fit(holed).save(folder / "ours.zip")
        (folder / "peer.pkl").write_bytes(pickle.dumps(IterativeImputer().fit(holed)))
        runs = [_served(folder, "ours.zip") + _served(folder, "peer.pkl") for _ in range(setting.pick(1, 3, 3))]
    return dict(zip(MEASURES, np.min(runs, axis=0), strict=True))


def _served(folder: Path, file: str) -> list[float]:
    done = subprocess.run([sys.executable, "-c", _SERVE, file], cwd=folder, capture_output=True, check=True)
    return json.loads(done.stdout)


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    rows = results.set_index(["method", "table"]).sort_index(level=0, sort_remaining=False)
    ratios = pd.DataFrame({words: rows[figure] / rows[f"peer_{figure}"] for figure, words in _FIGURES.items()})
    return {"ratios": ratios.round(2).assign(**{"one row, ms": rows["row_ms"].round(1)})}
