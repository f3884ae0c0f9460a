"""R's mice and smcfcs, where they are installed: on Debian, as r-cran-mice, r-cran-pan and r-cran-smcfcs."""

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

METHODS = {"mice_pmm": "pmm", "mice_norm": "norm", "mice_2l.pan": "2l.pan", "smcfcs": "smcfcs"}


@cache
def installed(method: str) -> bool:
    packages = [method.partition("_")[0], *["pan"] * method.endswith(".pan")]
    call = ["Rscript", "-e", "; ".join(f"library({package})" for package in packages)]
    return shutil.which("Rscript") is not None and subprocess.run(call, capture_output=True).returncode == 0


def draw(
    method: str, tables: list[pd.DataFrame], m: int, seed: int, analysis: tuple[str, ...] = ()
) -> tuple[list[list[pd.DataFrame]], float]:
    """`m` draws of each of some tables with the same columns, and the seconds that those took once R had started."""
    with tempfile.TemporaryDirectory() as folder:
        given, drawn = Path(folder, "in.csv"), Path(folder, "out.csv")
        pd.concat(dict(enumerate(tables)), names=[".table"]).reset_index(0).to_csv(given, index=False)
        call = ["Rscript", Path(__file__).with_name("peers.R"), given, drawn, METHODS[method], m, seed, *analysis]
        done = subprocess.run(list(map(str, call)), capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(" ".join(done.stderr.split()))
        long, lengths = pd.read_csv(drawn), np.repeat([len(table) for table in tables], m)
    frames = [frame.reset_index(drop=True) for _, frame in long.groupby(np.repeat(range(len(lengths)), lengths))]
    return [frames[start : start + m] for start in range(0, len(frames), m)], float(done.stdout.split()[-1])
