from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

from tests.cli.samples import CLEAN
from tests.tables import mixed

READERS = {"csv": pd.read_csv, "xlsx": pd.read_excel, "parquet": pd.read_parquet}


def read(name):
    return READERS[name.split(".")[1]](name).astype({"day": "datetime64[s]", "code": float, "town": object})


@pytest.mark.parametrize("source", READERS)
@pytest.mark.parametrize("target", READERS)
def test_the_long_file_is_the_table_and_then_the_same_draws(cli, source, target):
    Path("in.csv").write_text(CLEAN, encoding="utf-8")
    table = read("in.csv")
    table.to_excel("in.xlsx", index=False), table.to_parquet("in.parquet")
    cli("impute", f"in.{source}", "-o", f"draw.{target}", "--draws", 2)
    assert f"Wrote long.{target}." in cli("impute", f"in.{source}", "-o", f"long.{target}", "--draws", 2, "--long")
    long = read(f"long.{target}")
    assert long[".imp"].tolist() == [0] * 40 + [1] * 40 + [2] * 40 and long[".id"].tolist() == [*range(1, 41)] * 3
    expected = pd.concat([table, read(f"draw_1.{target}"), read(f"draw_2.{target}")], ignore_index=True)
    pd.testing.assert_frame_equal(long.iloc[:, 2:].fillna({"town": "?"}), expected.fillna({"town": "?"}))


def test_text_is_spelled_so_that_r_reads_it(cli):
    rows = [f"{1 + row / 4:.2f};1.{200 + row},5;00{row % 3};{'ab'[row % 2]}".replace(".", ",", 1) for row in range(20)]
    Path("in.csv").write_text("\n".join(["A title", "x;y;zip;kind", "-200;1.000;001;", *rows]))
    assert "without the rows around it" in cli("impute", "in.csv", "-o", "out.csv", "--draws=1", "--long", "--na=-200")
    lines = Path("out.csv").read_text().splitlines()
    assert lines[:3] == [".imp,.id,x,y,zip,kind", "0,1,NA,1000,001,NA", "0,2,1.00,1200.5,000,a"]
    assert not pd.read_csv("out.csv")[21:].isna().to_numpy().any()


def test_a_value_spelled_na_is_not_taken_for_a_hole(cli):
    Path("in.csv").write_text("x,land\n0,\n" + "".join(f"{row},{['NA', 'ZA'][row % 2]}\n" for row in range(1, 20)))
    assert "na.strings" in cli("impute", "in.csv", "-o", "out.csv", "--draws=1", "--long", "--only-na")
    assert Path("out.csv").read_text().splitlines()[1:4] == ["0,1,0,", "0,2,1,ZA", "0,3,2,NA"]


def test_parquet_keeps_its_types(cli):
    mixed().to_parquet("in.parquet")
    cli("impute", "in.parquet", "-o", "out.parquet", "--draws", 2, "--long")
    assert pq.read_schema("out.parquet").types[2:] == pq.read_schema("in.parquet").types


def test_what_cannot_be_written_is_refused(cli):
    Path("in.csv").write_text(CLEAN, encoding="utf-8")
    assert "--draws 20" in cli("impute", "in.csv", "-o", "out.csv", "--long", code=1)
    assert "overwrite" in cli("impute", "in.csv", "-o", "in.csv", "--long", "--draws", 2, code=1)
    Path("in.csv").write_text(CLEAN.replace("code", ".id"), encoding="utf-8")
    assert "'.id' already" in cli("impute", "in.csv", "-o", "out.csv", "--long", "--draws", 2, code=1)
    assert not Path("out.csv").exists()


def test_a_formula_and_a_family_reach_the_draws(cli):
    Path("in.csv").write_text(CLEAN, encoding="utf-8")
    cli("impute", "in.csv", "-o", "out.csv", "--draws=1", "--formula", "price ~ size * town")
    assert pd.read_csv("out_1.csv").notna().all(axis=None)
    printed = cli(
        "impute", "in.csv", "-o", "out.csv", "--draws=1", "--formula=price ~ size", "--family=binomial", code=1
    )
    assert "coded 0 and 1" in printed
    assert "--draws 20" in cli("impute", "in.csv", "-o", "out.csv", "--formula=price ~ size", code=1)


def test_text_has_no_units(cli):
    Path("in.csv").write_text("x;mass\n0;\n" + "".join(f"{row};{row},5 kg\n" for row in range(1, 20)))
    cli("impute", "in.csv", "-o", "long.csv", "--draws", 1, "--long")
    assert pd.read_csv("long.csv")["mass"][1:3].tolist() == [1.5, 2.5]
