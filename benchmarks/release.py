"""A plugin as it was released: taken from this repository's history, and run in a process of its own.

That process imports this module, which therefore must not import the installed package.
"""

import subprocess
import sys
import warnings
from functools import cache
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZipFile

import pandas as pd
from joblib.externals.loky import ProcessPoolExecutor

from .tables import TableError

COMMIT = "27d79e7"
_CLASSES = {"weighted_ice": "WeightedICE", "weighted_blend": "WeightedBlend"}


def fill(plugin: str, holed: pd.DataFrame, seed: int, threads: int) -> pd.DataFrame:
    folder, process = _unpacked()
    return process.submit(_fill, folder.name, plugin, holed, seed, threads).result().set_axis(holed.index)


@cache
def _unpacked() -> tuple[TemporaryDirectory, ProcessPoolExecutor]:
    """Both are kept, because importing the host takes longer than most fills."""
    folder = TemporaryDirectory()
    archive = Path(folder.name, "release.zip")
    command = ["git", "archive", "--output", str(archive), COMMIT, "hyperimpute_weighted"]
    try:
        subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        raise TableError(f"The release is commit {COMMIT}, and git cannot read it. Run in a full clone.") from error
    with ZipFile(archive) as files:
        files.extractall(folder.name)
    return folder, ProcessPoolExecutor(1, timeout=120)


def _fill(folder: str, plugin: str, holed: pd.DataFrame, seed: int, threads: int) -> pd.DataFrame:
    if folder not in sys.path:
        sys.path.insert(0, folder)
    package = import_module("hyperimpute_weighted")
    if not Path(package.__path__[0]).is_relative_to(folder):
        raise RuntimeError("The installed package was imported in place of the release.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return getattr(package, _CLASSES[plugin])(random_state=seed, n_jobs=threads).fit_transform(holed)
