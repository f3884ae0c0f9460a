"""Under a cap on memory, as clusters set, a small file is filled and one that unpacks to too much is refused."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from tests.tables import numbers

pytestmark = [pytest.mark.current, pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")]
CAPPED = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (1_600_000_000,) * 2)
from hyperimpute_weighted.cli.main import app
try:
    app(["impute", "in.feather", "-o", "out.feather"])
finally:
    import pyarrow
    print(pyarrow.default_memory_pool().backend_name)
"""


def capped(folder):
    variables = {"PATH": os.environ["PATH"], "OMP_NUM_THREADS": "1"}  # each thread takes addresses
    command = [sys.executable, "-c", CAPPED]
    return subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True, timeout=120)


def test_a_small_file_is_filled(tmp_path):
    numbers().reset_index(drop=True).to_feather(tmp_path / "in.feather")
    assert (done := capped(tmp_path)).returncode == 0, done.stderr
    assert pd.read_feather(tmp_path / "out.feather").notna().all(axis=None)
    assert done.stdout.endswith("system\n")  # any other reserves addresses, and which caps then hang varies by machine


def test_a_file_that_unpacks_to_more_is_refused_in_one_line(tmp_path):
    part = pa.table({"a": np.zeros(10_000_000)})
    options = pa.ipc.IpcWriteOptions(compression="zstd")
    with pa.ipc.new_file(str(tmp_path / "in.feather"), part.schema, options=options) as writer:
        for _ in range(25):
            writer.write_table(part)
    done = capped(tmp_path)
    assert done.returncode == 1 and done.stderr.count("\n") == 1 and "does not fit in memory" in done.stderr
