"""The mask, the standard streams, and what the command says of itself."""

import io
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from hyperimpute_weighted.cli.main import app
from hyperimpute_weighted.files import formats, progress
from tests.cli.samples import CLEAN, in_form


@pytest.mark.parametrize("output", ["out.csv", "out.parquet"])
@pytest.mark.parametrize("mask", ["mask.csv", "mask.xlsx", "mask.parquet"])
def test_the_mask_has_the_outputs_shape_and_marks_only_the_fills(cli, output, mask):
    def load(name):
        return {"csv": pd.read_csv, "xlsx": pd.read_excel, "parquet": pd.read_parquet}[name.partition(".")[2]](name)

    Path("in.csv").write_bytes(in_form(in_form(CLEAN, "total").decode(), "footnote"))
    cli("impute", "in.csv", "-o", output, "--mask", mask, "--exclude", "code")
    filled = load("in.csv").isna().head(len(load(output))) & load(output).notna()
    assert load(mask).to_dict("list") == filled.astype(int).to_dict("list") and filled.sum(axis=None).sum() == 15


def test_the_mask_of_a_file_without_a_header_has_none(cli):
    Path("in.csv").write_text("1,2.5,\n2,,\n3,4.5,\n")
    cli("impute", "in.csv", "-o", "out.csv", "--no-header", "--mask", "mask.csv")
    assert Path("mask.csv").read_text() == "0,0,0\n0,1,0\n0,0,0\n"


@pytest.mark.parametrize("form", ["CRLF", "utf-16", "gzip"])
def test_a_dash_is_standard_input_and_output(cli, form):
    Path("in.csv").write_bytes(in_form(CLEAN, form))
    cli("impute", "in.csv", "-o", "out.csv")
    done = CliRunner().invoke(app, ["impute", "-", "-o", "-"], in_form(CLEAN, form))
    assert done.stdout_bytes == Path("out.csv").read_bytes() and "Filled 20 holes" in done.stderr
    assert sorted(path.name for path in Path().iterdir()) == ["in.csv", "out.csv"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "-", "--draws", 2], "--long"),
        (["-o", "-", "--mask", "-"], "same name"),
        (["-o", "out.csv", "--mask", "in.csv"], "overwrite the input"),
        (["-o", "out.csv", "--mask", "mask.png"], "cannot be written"),
    ],
)
def test_outputs_that_cannot_be_are_refused(cli, arguments, message):
    Path("in.csv").write_text(CLEAN, encoding="utf-8")
    assert message in cli("impute", "in.csv", *arguments, code=1) and len(list(Path().iterdir())) == 1


def test_a_file_too_large_for_memory_names_the_remedy(cli, monkeypatch):
    def exhaust(*_):
        raise MemoryError

    monkeypatch.setattr(formats, "open_source", exhaust)
    assert "does not fit in memory. Pass it as a folder" in cli("impute", "in.csv", "-o", "out.csv", code=1)


def test_the_version_and_the_short_help(cli):
    assert cli("--version").split() == ["hyperimpute-weighted", version("hyperimpute-weighted")]
    assert "--mask" in cli("impute", "-h") and "compare" in cli("-h")


@pytest.mark.parametrize("terminal", [True, False])
def test_a_bar_shows_only_on_a_terminal(tmp_path, monkeypatch, terminal):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr(progress, "_DELAY", 0)
    (tmp_path / "in.csv").write_text(CLEAN, encoding="utf-8")
    formats.open_source(tmp_path / "in.csv", formats.Reading())
    assert ("Reading" in screen.getvalue()) == terminal
