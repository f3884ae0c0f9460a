import re
import subprocess
import sys
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow.parquet as pq
import pytest

from hyperimpute_weighted import WeightedICE
from tests.cli.samples import CLEAN
from tests.processes import run
from tests.tables import mixed


@pytest.fixture
def expected(cli):
    """The clean file, in place, and its fills as a frame."""
    Path("in.csv").write_text(CLEAN, encoding="utf-8")
    cli("impute", "in.csv", "-o", "expected.csv")
    return pd.read_csv("expected.csv", parse_dates=["day"])


def test_a_workbook_keeps_its_other_cells_and_gives_the_same_fills(cli, expected):
    with pd.ExcelWriter("in.xlsx") as writer:
        pd.read_csv("in.csv", parse_dates=["day"]).to_excel(writer, sheet_name="homes", index=False, startrow=2)
        writer.sheets["homes"]["A1"] = "Homes"
        writer.book.create_sheet("sums")["A2"] = "=1+1"
    cli("impute", "in.xlsx", "-o", "out.xlsx")
    pd.testing.assert_frame_equal(pd.read_excel("out.xlsx", header=2), expected)
    book = openpyxl.load_workbook("out.xlsx")
    assert (book["homes"]["A1"].value, book["sums"]["A2"].value) == ("Homes", "=1+1")


def test_text_written_to_a_workbook_stays_text(cli):
    Path("in.csv").write_text("x,note,code\n1.5,=1+1,007\n1.6,=1+1,008\n1.4,,009\n")
    cli("impute", "in.csv", "-o", "new.xlsx")
    sheet = (book := openpyxl.load_workbook("new.xlsx")).active
    sheet["B4"] = None
    book.save("holed.xlsx")
    cli("impute", "holed.xlsx", "-o", "again.xlsx")
    for name in ("new.xlsx", "again.xlsx"):
        found = [(cell.value, cell.data_type) for cell in openpyxl.load_workbook(name).active[4]]
        assert found == [(1.4, "n"), ("=1+1", "s"), ("009", "s")]


def test_parquet_keeps_its_schema_and_index(cli):
    holed = mixed().set_axis(pd.Index(range(300, 0, -2), name="id").tolist())
    holed.loc[300, "site"] = None
    holed.to_parquet("in.parquet")
    cli("impute", "in.parquet", "-o", "out.parquet")
    assert pq.read_schema("out.parquet").equals(pq.read_schema("in.parquet"), check_metadata=True)
    expected = WeightedICE().fit_transform(pd.read_parquet("in.parquet"))
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet"), expected)


def test_the_outputs_name_sets_its_format(cli, expected):
    cli("impute", "in.csv", "-o", "out.parquet")
    cli("impute", "out.parquet", "-o", "out.tsv.gz")
    found = pd.read_csv("out.tsv.gz", sep="\t", parse_dates=["day"])
    pd.testing.assert_frame_equal(found, expected, atol=0.05, check_exact=False)


def test_draws_a_report_and_a_saved_model(cli, expected):
    cli("impute", "in.csv", "-o", "draw.csv", "--draws", 2, "--report", "report.html", "--save-model", "model.pkl")
    assert not pd.read_csv("draw_1.csv").equals(pd.read_csv("draw_2.csv"))
    assert "price" in Path("report.html").read_text(encoding="utf-8")
    Path("new.csv").write_text("".join(CLEAN.splitlines(keepends=True)[:8]), encoding="utf-8")
    cli("impute", "new.csv", "-o", "new.csv", "--model", "model.pkl")
    pd.testing.assert_frame_equal(pd.read_csv("new.csv", parse_dates=["day"]), expected[:7])


def test_the_main_arguments_reach_the_imputer(cli, expected):
    arguments = ["--method", "weighted_blend", "--exclude", "code", "--spread", 0, "--n-jobs", 1]
    printed = cli("impute", "in.csv", "-o", "out.csv", *arguments)
    assert "with weighted_blend" in printed and "Left 5 holes in 'code': it is excluded" in printed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere.csv", "-o", "out.csv"], "nowhere.csv"),
        (["in.csv", "-o", "nowhere/out.csv"], "does not exist"),
        (["in.csv", "-o", "out.csv", "--gamma", 2], "gamma"),
        (["in.csv", "-o", "out.csv", "--method", "ice"], "--method"),
        (["in.csv", "-o", "out.csv", "--model", "in.csv"], "not a saved imputer"),
        (["in.csv", "-o", "out.csv", "--report", "in.csv"], "overwrite the input"),
        (["in.csv", "-o", "out.csv", "--encoding", "ascii"], "--encoding"),
    ],
)
def test_a_bad_option_gets_one_line(cli, expected, arguments, message):
    printed = cli("impute", *arguments, code=1)
    assert message in printed and printed.count("\n") == 1 and not Path("out.csv").exists()


def test_ctrl_c_loses_nothing(cli, expected, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("hyperimpute_weighted.imputer.estimator.Imputer._report_page", interrupt)
    cli("impute", "in.csv", "-o", "in.csv", "--report", "report.html", code=130)
    assert Path("in.csv").read_text(encoding="utf-8") == CLEAN
    assert sorted(path.name for path in Path().iterdir()) == ["expected.csv", "in.csv"]


def test_the_summary_leads_with_the_quality_of_the_fills(cli):
    mixed(600).assign(noise=mixed(600, seed=7)["b"]).to_csv("in.csv", index=False)
    lines = cli("impute", "in.csv", "-o", "out.csv").splitlines()
    assert lines[0].startswith("Expected error") and re.fullmatch(r"  noise: 1\.\d+, no better than the mean", lines[1])
    assert re.fullmatch(r"  side: \d\.\d% wrong, \d\d% less than the mode's", next(x for x in lines if "side:" in x))


@pytest.mark.current
def test_compare_prints_a_row_for_each_method(cli):
    mixed().to_csv("in.csv", index=False)
    printed = cli("compare", "in.csv", "--method", "weighted_ice", "--method", "mean", "--repeats", 2)
    assert [line.split()[0] for line in printed.splitlines()[-2:]] == ["weighted_ice", "mean"]
    assert "only returns the mean" in printed
    assert "pattern='rows' is not allowed" in cli("compare", "in.csv", "--pattern", "rows", code=1)


@pytest.mark.current
def test_help_needs_no_heavy_import(tmp_path):
    command = [Path(sys.executable).with_name("hyperimpute-weighted"), "impute", "--help"]
    assert "files that you trust" in " ".join(subprocess.check_output(command, text=True).split())
    loaded = run("import json, sys, hyperimpute_weighted.cli.main; print(json.dumps(list(sys.modules)))", tmp_path)
    assert not {"hyperimpute", "pandas", "numpy"} & set(loaded)
