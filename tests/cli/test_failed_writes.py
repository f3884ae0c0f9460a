"""A full disk, or a signal, leaves nothing behind and gives one line that names the output."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hyperimpute_weighted.files import formats
from tests.processes import ROOT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits, signals and /dev/full")

# The disk fills up once the input has been read.
FULL = """
import resource
from hyperimpute_weighted.cli.imputing import Job
def limited(self, new=Job._new_imputer, **arguments):
    resource.setrlimit(resource.RLIMIT_FSIZE, ({0}, {0}))
    return new(self, **arguments)
Job._new_imputer = limited
"""
SIGNALLED = """
import os, signal
from hyperimpute_weighted.files import folders, formats
def then_signal(write):
    def written(*arguments):
        result = write(*arguments)
        os.kill(os.getpid(), signal.{0})
        return result
    return written
formats.write, folders.Folder.fill = then_signal(formats.write), then_signal(folders.Folder.fill)
"""


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(600, 3)), columns=list("abc"))
    frame.loc[::9, "a"] = np.nan
    for folder in ("temporary", "parts"):
        Path(folder).mkdir()
    frame.to_csv("in.csv", index=False)
    for part in range(3):
        frame.to_parquet(f"parts/{part}.parquet")
    return frame


def failure(setup, *arguments, stdout=subprocess.DEVNULL):
    """Run the command in a new process, check that no file has changed, and return its exit code and its errors."""

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*") if "dask-" not in str(path)}

    before = contents()
    code = f"{setup}\nfrom hyperimpute_weighted.cli.main import app\napp()"
    environment = os.environ | {"PYTHONPATH": str(ROOT), "TMPDIR": str(Path("temporary").resolve())}
    command = [sys.executable, "-B", "-c", code, "impute", *arguments, "--n-jobs=1"]
    done = subprocess.run(command, env=environment, stdout=stdout, stderr=subprocess.PIPE, text=True)
    assert contents() == before
    return done.returncode, done.stderr


@pytest.mark.parametrize("extension", ["csv", "csv.zip", "xlsx", "parquet", "feather", "sav", "dta", "jsonl"])
def test_a_full_disk_in_each_format(extension):
    Path(name := f"out.{extension}").write_text("an older output")
    assert failure(FULL.format(3000), "in.csv", "-o", name) == (
        1,
        f"Error: {name} could not be written: File too large.\n",
    )


def test_a_full_disk_in_place(table):
    table.to_excel("in.xlsx", index=False)
    message = "Error: in.xlsx could not be written: File too large.\n"
    assert failure(FULL.format(3000), "in.xlsx", "-o", "in.xlsx") == (1, message)


@pytest.mark.parametrize(("option", "name"), [("--mask", "m.xlsx"), ("--report", "r.html"), ("--save-model", "m.pkl")])
def test_a_full_disk_at_a_further_output(table, option, name):
    table.head(12).round(1).to_csv("in.csv", index=False)
    message = f"Error: {name} could not be written: File too large.\n"
    setup = "import matplotlib.font_manager" + FULL.format(1000)  # it may have its cache to write
    assert failure(setup, "in.csv", "-o", "out.csv", option, name) == (1, message)


def test_a_full_disk_under_a_folder():
    pytest.importorskip("dask.distributed")
    setup = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))"  # the workers inherit it
    assert failure(setup, "parts", "-o", "out") == (1, "Error: out could not be written: File too large.\n")


def test_a_full_disk_under_standard_output():
    with Path("/dev/full").open("wb") as full:
        ended = failure("", "in.csv", "-o", "-", "--mask", "mask.csv", stdout=full)
    assert ended == (1, "Error: Standard output could not be written: No space left on device.\n")


def test_a_full_disk_under_the_inputs_temporary_copy(table):
    table.to_stata("in.dta")
    setup = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))"
    assert "in.dta: Its temporary copy could not be written in" in failure(setup, "in.dta", "-o", "out.dta")[1]


@pytest.mark.parametrize(("name", "source"), [("SIGTERM", "in.csv"), ("SIGHUP", "in.csv"), ("SIGTERM", "parts")])
def test_a_signal_during_a_write(name, source):
    if source == "parts":
        pytest.importorskip("dask.distributed")
    setup = f"import signal; signal.signal(signal.{name}, signal.SIG_DFL)" + SIGNALLED.format(name)
    ended = failure(setup, source, "-o", "out", "--report", "report.html")
    assert ended == (128 + getattr(signal, name), f"Error: out was not written: stopped by {name}.\n")


def test_an_ignored_signal_stays_ignored_and_the_handlers_are_put_back(cli, monkeypatch):
    def write(*arguments, write=formats.write):
        signal.raise_signal(signal.SIGHUP)
        return write(*arguments)

    monkeypatch.setattr(formats, "write", write)
    hangup, termination = signal.signal(signal.SIGHUP, signal.SIG_IGN), signal.getsignal(signal.SIGTERM)
    try:
        cli("impute", "in.csv", "-o", "out.csv")
    finally:
        signal.signal(signal.SIGHUP, hangup)
    assert Path("out.csv").exists() and signal.getsignal(signal.SIGTERM) == termination
