"""SPSS, Stata and SAS."""

import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from hyperimpute_weighted.files.formats import open_source
from hyperimpute_weighted.files.options import Reading

N = np.arange(30)
PARTY = {1: "Left", 5: "Centre", 9: "Right"}


def survey(refused):
    return pd.DataFrame(
        {
            "age": np.where(N == 4, np.nan, 20 + N),
            "party": pd.Series([refused if n == 25 else 1 if n < 10 else 9 if n >= 20 else 5 for n in N]),
            "mood": np.where(N == 13, np.nan, N // 3),
            "income": np.where(N == 7, np.nan, 1000 + N / 7),
            "town": np.where(N == 2, "", np.where(N < 15, "Zürich", "Genf")),
            "day": [None if n == 17 else dt.date(2024, 1, 1 + n) for n in N.tolist()],
            "id": pd.Series([refused if n == 0 else n for n in N.tolist()]),
        }
    )


def assert_filled(before, after):
    holes = {
        "age": (4, 24),
        "party": (25, 9),
        "mood": (13, 4),
        "town": (2, "Zürich"),
        "day": (17, dt.date(2024, 1, 18)),
    }
    assert after["income"][7] == pytest.approx(1001, abs=0.1)
    expected = before.astype(object)
    for label, (row, value) in (holes | {"income": (7, after["income"][7])}).items():
        expected.loc[row, label] = value
    assert after.to_dict("list") == expected.to_dict("list")


@pytest.mark.parametrize("name", ["in.sav", "in.zsav"])
def test_spss_keeps_its_dictionary_and_fills_declared_missing_values(cli, name):
    dictionary = {
        "file_label": "A survey",
        "note": "Invented.",
        "column_labels": {"age": "How old are you?"},
        "variable_value_labels": {"party": PARTY | {-8: "Refused"}, "mood": {0: "Worst", 9: "Best"}},
        "missing_ranges": {"party": [{"lo": -9, "hi": -1}], "id": [-8]},
        "variable_measure": {"party": "nominal", "age": "scale"},
        "variable_format": {"age": "F3.0", "income": "DOLLAR10.2"},
    }
    pyreadstat.write_sav(survey(-8), name, compress=name.endswith("zsav"), **dictionary)
    before, old = pyreadstat.read_sav(name, user_missing=True)
    kinds = open_source(Path(name), Reading()).frame.dtypes
    assert kinds["party"] == "category" and kinds["mood"] != "category"
    start = Path(name).read_bytes()[:4]
    cli("impute", name, "-o", name, "--exclude", "id")
    after, new = pyreadstat.read_sav(name, user_missing=True)
    assert_filled(before, after)
    kept = ["file_label", "notes", "column_labels", "variable_value_labels", "missing_ranges", "variable_measure"]
    for field in (*kept, "original_variable_types"):
        assert getattr(new, field) == getattr(old, field)
    assert Path(name).read_bytes()[:4] == start


def test_stata_keeps_its_labels_and_extended_missing_values(cli):
    labels = {"party": PARTY | {"a": "Refused"}}
    missing = {"party": ["a"], "id": ["a"]}
    pyreadstat.write_dta(survey("a"), "in.dta", "A survey", {"age": "Age"}, 14, labels, missing, {"income": "%9.2f"})
    cli("impute", "in.dta", "-o", "out.dta", "--exclude", "id")
    (before, old), (after, new) = (pyreadstat.read_dta(name, user_missing=True) for name in ("in.dta", "out.dta"))
    assert_filled(before, after)
    for field in ("file_label", "column_labels", "variable_value_labels", "original_variable_types"):
        assert getattr(new, field) == getattr(old, field)
    assert pd.read_stata("out.dta")["party"][25] == "Right"


@pytest.mark.parametrize("version", [114, 117, 118])
def test_a_stata_file_that_pandas_wrote(cli, version):
    frame = pd.DataFrame(
        {
            "small": N.astype(np.int8),
            "single": np.where(N == 3, np.nan, N + 0.1).astype(np.float32),
            "level": pd.Categorical(np.where(N == 28, None, np.where(N < 15, "low", "high"))),
            "time": pd.Series(pd.date_range("2024-01-01", periods=30, freq="h")).mask(N == 9),
            "words": {114: "é" * 100, 117: "e" * 3000, 118: "é" * 3000}[version],
        }
    )
    frame.to_stata("in.dta", write_index=False, version=version)
    cli("impute", "in.dta", "-o", "out.dta")
    before, after = pd.read_stata("in.dta"), pd.read_stata("out.dta")
    pd.testing.assert_frame_equal(after.mask(before.isna()), before, check_dtype=False, check_exact=True)
    assert after["level"][28] == "high" and abs(after["time"][9] - pd.Timestamp("2024-01-01 09:00")).seconds < 3600


def test_an_old_stata_file_in_a_doubtful_code_page_needs_its_encoding(cli):
    town = "Plzeň".encode("cp1250").decode("latin-1")
    pd.DataFrame({"x": [1, 2, np.nan], "town": town}).to_stata("in.dta", write_index=False, version=114)
    assert "--encoding" in cli("impute", "in.dta", "-o", "out.dta", code=1)
    cli("impute", "in.dta", "-o", "out.dta", "--encoding", "cp1250")
    assert pd.read_stata("out.dta")["town"][0] == "Plzeň"


def test_labels_go_from_spss_to_stata_and_are_named_as_lost_elsewhere(cli):
    pyreadstat.write_sav(survey(-8), "in.sav", variable_value_labels={"party": PARTY}, missing_ranges={"party": [-8]})
    cli("impute", "in.sav", "-o", "out.dta")
    assert pd.read_stata("out.dta").loc[25, ["party", "day"]].tolist() == ["Right", pd.Timestamp("2024-01-26")]
    assert "no place for labels" in cli("impute", "in.sav", "-o", "out.csv")
    assert Path("out.csv").read_text().splitlines()[1] == "20,1,0,1000.0,Zürich,2024-01-01,-8"


@pytest.mark.parametrize(("name", "read"), [("out.sav", pyreadstat.read_sav), ("out.dta", pyreadstat.read_dta)])
def test_text_becomes_a_file_with_allowed_names_and_the_same_values(cli, name, read):
    rows = [f"{'' if n == 2 else n},{2**60 + n},2024-01-1{n},2024-01-1{n} 08:15:30,true" for n in range(5)]
    Path("in.csv").write_text("\n".join(["body mass (g),2nd id,in,at,At", *rows]))
    printed = cli("impute", "in.csv", "-o", name)
    found, about = read(name)
    assert found.iloc[2].tolist() == [
        2,
        str(2**60 + 2),
        dt.date(2024, 1, 12),
        pd.Timestamp("2024-01-12 08:15:30"),
        1,
    ]
    assert about.column_labels[:2] == ["body mass (g)", "2nd id"] and "wrote '2nd id' as text" in printed


def test_a_sas_transport_file_is_read_and_not_replaced(cli):
    pyreadstat.write_xport(survey(9).assign(town="Genf"), "in.xpt")
    cli("impute", "in.xpt", "-o", "out.csv")
    assert pd.read_csv("out.csv").loc[[4, 17], ["age", "day"]].to_numpy().tolist() == [
        [24, "2024-01-05"],
        [37, "2024-01-18"],
    ]
    assert "cannot be written" in cli("impute", "in.xpt", "-o", "in.xpt", code=1)


def test_what_would_be_lost_stops_a_fill_in_place(cli):
    pyreadstat.write_sav(survey(9), "in.sav")
    data = Path("in.sav").read_bytes()
    Path("in.sav").write_bytes(data[:76] + b"\1" + data[77:])  # WEIGHT BY age
    assert "weights in force" in cli("impute", "in.sav", "-o", "in.sav", code=1)
    assert "weights in force are not in the output" in cli("impute", "in.sav", "-o", "out.sav")
