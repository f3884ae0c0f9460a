"""A Parquet table that is larger than its workers' memory, through the command, on one worker and on two."""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hyperimpute_weighted import WeightedICE, ampute, score
from hyperimpute_weighted.cli.imputing import Job as Imputation
from hyperimpute_weighted.files.options import Reading

from ..setting import Job, Setting, grid

SERIAL = True
MEASURES = ("seconds", "table_gb", "memory_limit_gb", "rmse", "rmse_of_one_file_in_memory")
_COLUMNS = 15
_LIMIT = 1.1e9  # bytes, for each worker
_MIXING = np.random.default_rng(0).normal(size=(4, _COLUMNS))


def jobs(setting: Setting) -> list[Job]:
    return list(grid(rows=[setting.pick(4000, 20_000_000, 200_000_000)], workers=setting.pick([1], [1, 2], [1, 2])))


def _part(index: int, rows: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    rng = np.random.default_rng([index, 1])
    values = np.tanh(rng.normal(size=(rows, 4)) @ _MIXING) + 0.3 * rng.normal(size=(rows, _COLUMNS))
    truth = pd.DataFrame(values).add_prefix("x")
    return truth, ampute(truth, strength=2, columns=truth.columns[:4])


def run(job: Job, setting: Setting) -> dict[str, Any]:
    from dask.distributed import LocalCluster

    rows = min(250_000, job["rows"] // 2)
    local = {"threads_per_worker": 1, "memory_limit": _LIMIT, "host": "127.0.0.1", "dashboard_address": None}
    with tempfile.TemporaryDirectory() as name, LocalCluster(n_workers=job["workers"], **local) as cluster:
        source, output = Path(name, "in"), Path(name, "out")
        source.mkdir()
        for index in range(job["rows"] // rows):
            _part(index, rows)[1].to_parquet(source / f"{index}.parquet", use_dictionary=False)
        start = time.perf_counter()
        Imputation(source, output, Reading(), None, {}, scheduler=cluster.scheduler_address).run()
        seconds, filled = time.perf_counter() - start, pd.read_parquet(output / "0.parquet")
    truth, holed = _part(0, rows)
    errors = [score(truth, holed, fills)["rmse"] for fills in (filled, WeightedICE().fit_transform(holed))]
    sizes = [8 * _COLUMNS * job["rows"] / 1e9, _LIMIT * job["workers"] / 1e9]
    return dict(zip(MEASURES, [seconds, *sizes, *errors], strict=True))


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    table = results.set_index("workers").sort_index()[list(MEASURES)].round({"seconds": 0}).round(4)
    return {"time": table.rename(columns=lambda name: name.replace("_", " ").replace("gb", "(GB)"))}
