"""The whole command on a large CSV, beside pandas merely reading and writing it. Each has a process of its own."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from hyperimpute_weighted import ampute

from ..setting import Job, Setting, grid

SERIAL = True
MEASURES = ("seconds", "peak_mb", "file_mb")
_COLUMNS = 16
# The pattern of holes, and the decimal places.
_TABLES: dict[str, tuple[Any, int]] = {"few, 3": ("few", 3), "few, 15": ("few", 15), "everywhere, 3": ("everywhere", 3)}
_CODE = {
    "pandas": "import pandas; pandas.read_csv('in.csv').to_csv('out.csv', index=False)",
    "command": "from hyperimpute_weighted.cli.main import app; app(['impute', 'in.csv', '-o', 'out.csv'])",
}
# A process inherits its parent's peak, so a small one stands between.
_MEASURE = """import resource, subprocess, sys
subprocess.run([sys.executable, "-c", sys.argv[1]], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024))"""


def jobs(setting: Setting) -> list[Job]:
    sizes, names = setting.pick([1000], [100_000, 1_000_000], [100_000, 1_000_000]), list(_TABLES)
    return list(grid(seed=range(setting.pick(1, 2, 5)), table=names[: setting.pick(1, 3, 3)], rows=sizes, method=_CODE))


def save_table(job: Job, path: Path) -> None:
    rng, rows, (pattern, places) = np.random.default_rng(job["seed"]), job["rows"], _TABLES[job["table"]]
    values = rng.normal(size=(rows, 4)) @ rng.normal(size=(4, _COLUMNS)) + rng.normal(size=(rows, _COLUMNS))
    holed = ampute(pd.DataFrame(values.round(places)).add_prefix("x"), pattern=pattern)
    pyarrow.csv.write_csv(pa.Table.from_pandas(holed), path)


def run(job: Job, setting: Setting) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        save_table(job, path := Path(folder, "in.csv"))
        start = time.perf_counter()
        peak = subprocess.check_output([sys.executable, "-c", _MEASURE, _CODE[job["method"]]], cwd=folder)
        return {
            "seconds": time.perf_counter() - start,
            "peak_mb": int(peak) / 1e6,
            "file_mb": path.stat().st_size / 1e6,
        }


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    ours, peer = (
        results[results["method"] == method].groupby(["table", "rows"], sort=False)[list(MEASURES)].mean()
        for method in ("command", "pandas")
    )
    shown = {
        "file (MB)": ours["file_mb"].round(),
        "seconds": ours["seconds"].round(1),
        "over pandas": (ours["seconds"] / peer["seconds"]).round(2),
        "peak (MB)": ours["peak_mb"].round(),
        "peak over pandas": (ours["peak_mb"] / peer["peak_mb"]).round(2),
    }
    table = pd.DataFrame(shown).set_axis([f"{name}, {rows:,}" for name, rows in ours.index])
    return {"ratios": table.rename_axis("holes, decimal places, rows")}
