"""A folder of Parquet files, filled on a Dask cluster into a folder of the same shape."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from . import parquet


def files_in(folder: Path) -> list[Path]:
    files = [path for path in sorted(folder.resolve().rglob("*")) if path.suffix in (".parquet", ".pq", ".parq")]
    files = [path for path in files if path.is_file() and not path.name.startswith((".", "_"))]
    if not files:
        raise ValueError("This folder has no .parquet files. Name a file, or a folder of them.")
    names = parquet.open_file(files[0]).schema_arrow.names
    for path in files:
        if parquet.open_file(path).schema_arrow.names != names:
            raise ValueError(f"{path.name} has other columns than {files[0].name}. Keep one table in a folder.")
    return files


@contextmanager
def cluster(scheduler: str | None, n_jobs: int | None) -> Iterator[None]:
    try:
        from dask.distributed import Client, KilledWorker
    except ImportError as error:
        raise ValueError("A folder needs Dask. Install this package with its extra: pip install '.[dask]'") from error
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "silence_logs": logging.ERROR}
    with Client(scheduler) if scheduler else Client(n_workers=n_jobs if n_jobs and n_jobs > 0 else None, **local):
        try:
            yield
        except KilledWorker as error:
            raise ValueError("Workers kept dying on one part. Give them more memory, or smaller row groups.") from error


def lazy_frame(files: list[Path]) -> Any:
    import dask.dataframe as dd

    meta = parquet.to_frame(parquet.open_file(files[0]).schema_arrow.empty_table())
    parts = [(path, groups) for path in files for groups in parquet.parts(path)]
    return dd.from_map(parquet.read_part, parts, meta=meta, enforce_metadata=False)


def fill_folder(filler: Any, files: list[Path], folder: Path, target: Path) -> pd.DataFrame:
    """Returns the holes that each column had, and has left."""
    import dask

    shared, fill = dask.delayed(filler, traverse=False), dask.delayed(parquet.fill_file)
    counts = dask.compute(*(fill(shared, path, target / path.relative_to(folder.resolve())) for path in files))
    return sum(counts[1:], counts[0])
