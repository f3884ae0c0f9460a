import contextlib
import os
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hyperimpute_weighted.files import limits
from tests.tables import mixed

pytestmark = pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="this system has no named pipes")
LONG = pd.DataFrame({"x": np.arange(600) + 0.5, "y": np.where(np.arange(600) % 9, np.arange(600) * 7.25, np.nan)})


@contextlib.contextmanager
def piped(data, named=False):
    """The name of a FIFO, or of a descriptor as /dev/stdin and process substitution give one."""
    if named:
        os.mkfifo(inlet := "fifo")
    else:
        outlet, inlet = os.pipe()

    def pour():
        with contextlib.suppress(BrokenPipeError), open(inlet, "wb") as file:
            file.write(data)

    threading.Thread(target=pour, daemon=True).start()
    yield "fifo" if named else f"/dev/fd/{outlet}"
    if not named:
        os.close(outlet)


@pytest.mark.parametrize(
    ("name", "named"),
    [("in.csv", False), ("in.csv", True), ("in.csv.gz", False), ("in.parquet", False), ("in.xlsx", True)],
)
def test_a_pipe_gives_all_that_the_file_gives(cli, name, named):
    save, load = {
        ".parquet": (LONG.to_parquet, pd.read_parquet),
        ".xlsx": (LONG.to_excel, pd.read_excel),
    }.get(Path(name).suffix, (LONG.to_csv, pd.read_csv))
    save(name, index=False)
    with piped(Path(name).read_bytes(), named) as pipe:
        cli("impute", pipe, "-o", f"piped-{name}")
    cli("impute", name, "-o", name)
    pd.testing.assert_frame_equal(load(f"piped-{name}"), load(name))
    assert load(name).count().tolist() == [600, 600]


@pytest.mark.current
def test_compare_reads_all_of_a_pipe(cli):
    with piped(mixed(300).to_csv(index=False).encode()) as pipe:
        assert "Read 300 rows" in cli("compare", pipe, "--method", "mean", "--repeats", 2)


@pytest.mark.parametrize("limit", ["MOST_PIPED_BYTES", "MOST_TEXT_BYTES"])
def test_a_pipe_has_a_size_limit(cli, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 1000)
    with piped(LONG.to_csv().encode()) as pipe:
        assert "the limit" in cli("impute", pipe, "-o", "out.csv", code=1)
    assert not list(Path().iterdir())
