"""Run a study's jobs, writing each result as it arrives, so that a new start goes on where the last one ended."""

import csv
import json
import os
import platform
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

from joblib import Parallel, cpu_count, delayed, parallel_config
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

from . import studies
from .setting import Job, Setting
from .tables import TableError

_PACKAGES = ("hyperimpute", "numpy", "pandas", "scikit-learn", "xgboost", "torch", "miceforest", "datafiller")


def run_study(name: str, setting: Setting, folder: Path, workers: int | str, only: list[str] | None = None) -> int:
    """Run the jobs that have no result yet, and return how many failed. `workers` may be a Dask scheduler's address."""
    study, path = studies.load(name), folder / f"{name}.csv"
    jobs = list(study.jobs(setting))
    if not jobs:
        print(f"Skipped {name}: its data are not there. See --data.")
        return 0
    keys = list(jobs[0])
    columns, done = [*keys, *study.MEASURES, "status"], _finished(path, keys)
    jobs = [job for job in jobs if tuple(map(str, job.values())) not in done]
    jobs = [job for job in jobs if not only or str(job.get("method")).startswith(tuple(only))]
    if not jobs:
        return 0
    serial = getattr(study, "SERIAL", False)
    folder.mkdir(parents=True, exist_ok=True)
    _record_machine(folder, name, "serial" if serial else "Dask" if isinstance(workers, str) else f"{workers} workers")
    failures = 0
    with path.open("a", newline="") as file:
        writer = csv.DictWriter(file, columns, extrasaction="ignore", lineterminator="\n")
        if not file.tell():
            writer.writeheader()
        for row in tqdm(_results(name, jobs, setting, 1 if serial else workers), desc=name, total=len(jobs)):
            writer.writerow(row)
            file.flush()
            failures += row["status"].startswith("failed")
    return failures


def _results(name: str, jobs: list[Job], setting: Setting, workers: int | str) -> Iterator[dict[str, Any]]:
    if isinstance(workers, str):
        from dask.distributed import Client, as_completed

        with Client(workers) as client:
            futures = [client.submit(_run_job, name, job, setting, pure=False) for job in jobs]
            yield from (future.result() for future in as_completed(futures))
        return
    with parallel_config("loky", inner_max_num_threads=1):
        parallel = Parallel(workers, return_as="generator_unordered", batch_size=1)
        yield from parallel(delayed(_run_job)(name, job, setting) for job in jobs)


def _run_job(name: str, job: Job, setting: Setting) -> dict[str, Any]:
    from hyperimpute_weighted.evaluation.attempt import OK, failure

    from .trials import threads

    study = studies.load(name)
    try:
        with threadpool_limits(threads()):  # the host sets thread counts of its own on import
            found = study.run(job, setting)
    except TableError:
        raise
    except Exception as error:  # noqa: BLE001 - a method's failure is a result
        return {**job, "status": failure(error)}
    measures = {key: _written(found[key]) for key in study.MEASURES if key in found}
    return {**job, **measures, "status": found.get("status", OK)}


def _written(measure: float | str) -> str:
    return measure if isinstance(measure, str) else f"{measure:.5g}"


def _finished(path: Path, keys: list[str]) -> set[tuple[str, ...]]:
    if not path.exists():
        return set()
    os.truncate(path, path.read_bytes().rfind(b"\n") + 1)  # a kill can leave half a line
    with path.open(newline="") as file:
        return {tuple(row[key] for key in keys) for row in csv.DictReader(file)}


def _record_machine(folder: Path, study: str, mode: str) -> None:
    details = Path("/proc/cpuinfo")
    names = [line for line in details.read_text().splitlines() if "model name" in line] if details.exists() else []
    installed = {found.name: found.version for found in metadata.distributions()}
    record = {
        "processor": names[0].split(":")[1].strip() if names else platform.processor(),
        "cores": cpu_count(),
        "mode": mode,
        "python": platform.python_version(),
        **{name: installed.get(name) for name in _PACKAGES},
    }
    (folder / f"{study}.json").write_text(json.dumps(record) + "\n")
