"""Which format an output gets, and which libraries a format loads."""

import gzip
from pathlib import Path

import pandas as pd
import pytest

from hyperimpute_weighted.cli.imputing import Job
from tests.processes import run

TEXT = "x,y\n1,2.5\n2,\n3,4.5\n"


@pytest.mark.parametrize("name", ["out.xls", "out.JSON", "out.ods", "out.arff", "out.csv.7z", "out.parquet.gz"])
def test_an_unknown_extension_is_refused_before_fitting(cli, monkeypatch, name):
    monkeypatch.delattr(Job, "_new_imputer")
    Path("in.csv").write_text(TEXT)
    printed = cli("impute", "in.csv", "-o", name, code=1)
    assert f"{name} cannot be written" in printed and printed.count("\n") == 1
    assert list(Path().iterdir()) == [Path("in.csv")]


@pytest.mark.parametrize("name", ["out", "out.TXT", "v1.2.dat", "out.gz", "out.test", "out.test.gz"])
def test_text_extensions_none_and_the_inputs_own_give_text(cli, name):
    Path("in.test").write_text(TEXT)
    cli("impute", "in.test", "-o", name)
    data = Path(name).read_bytes()
    assert (gzip.decompress(data) if name.endswith(".gz") else data).startswith(b"x,y")


@pytest.mark.parametrize(("name", "output"), [("000001_0", "000001_0"), ("a.csv", "a.csv"), ("a.c000", "b.c000")])
def test_a_file_keeps_its_format_in_place_and_under_its_own_extension(cli, name, output):
    pd.DataFrame({"x": [1, 2, 3], "y": [2.5, None, 4.5]}).to_parquet(name)
    cli("impute", name, "-o", output)
    assert pd.read_parquet(output)["y"].count() == 3


def test_a_csv_loads_no_library_of_another_format(tmp_path):
    (tmp_path / "in.csv").write_text(TEXT.replace("y", "größe"), encoding="utf-8")
    code = """
import json, sys
from pathlib import Path
sys.modules["charset_normalizer"] = None  # SciPy imports it where it can, so here any need of it must fail
from hyperimpute_weighted.files import formats
from hyperimpute_weighted.files.options import Reading
source = formats.open_source(Path("in.csv"), Reading())
source.check(target := formats.target_for(Path("out.csv"), source, Path("in.csv")))
formats.write(source, source.frame, target, target.name)
print(json.dumps(list(sys.modules)))
"""
    assert not {"openpyxl", "pyarrow.parquet", "dask"} & set(run(code, tmp_path))
