"""The command line of the benchmarks."""

import argparse
import sys
from pathlib import Path

from joblib import cpu_count

from . import studies
from .setting import PROFILES, Setting

_HERE = Path(__file__).parent
_SHARED = _HERE.parents[1] / "shared" / "data"


def parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks", description="Run studies, resuming from their results.")
    parser.add_argument("study", nargs="+", choices=["all", "docs", *studies.NAMES], help="docs only rewrites docs/")
    parser.add_argument("--profile", choices=PROFILES, default="standard")
    parser.add_argument("--data", type=Path, metavar="DIR", help="a folder of tables, in place of downloads")
    parser.add_argument("--table", type=Path, metavar="FILE", action="append", default=[], help="add a CSV file")
    parser.add_argument("--results", type=Path, metavar="DIR", help="default: benchmarks/results/PROFILE")
    parser.add_argument("--jobs", type=int, default=cpu_count(), help="workers; timed studies always use one")
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="a Dask cluster of one-thread workers, in place of --jobs"
    )
    parser.add_argument("--only", nargs="+", metavar="METHOD", help="run only the methods whose names start so")
    options = parser.parse_args(arguments)
    for path in [*options.table, *filter(None, [options.data])]:
        if not path.exists():
            parser.error(f"{path} does not exist")
    return options


def main(arguments: list[str] | None = None) -> None:
    options = parse(arguments)
    from .runner import run_study
    from .tables import TableError

    folder = options.results or _HERE / "results" / options.profile
    setting = Setting(options.profile, options.data or (_SHARED if _SHARED.is_dir() else None), tuple(options.table))
    failures = 0
    for name in studies.NAMES if "all" in options.study else options.study:
        if name == "docs":
            from .reports import rewrite_docs

            rewrite_docs(folder)
            continue
        try:
            source = getattr(studies.load(name), "SOURCE", name)
            failures += run_study(source, setting, folder, options.scheduler or options.jobs, options.only)
        except TableError as error:
            sys.exit(str(error))
        if not options.only and (folder / f"{source}.csv").exists():
            from .reports import show

            show(name, folder)
    if failures:
        sys.exit(f"{failures} runs failed. The status column of the results in {folder} says why.")


if __name__ == "__main__":
    main()
