import pickle

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook

from hyperimpute_weighted import WeightedICE
from tests.surveys import punched, smokers

RULES = ["--where", "packs=smoker == 'yes'", "--derived", "the sum = age + cough"]
READERS = {"csv": pd.read_csv, "xlsx": pd.read_excel, "parquet": pd.read_parquet}


@pytest.mark.parametrize("extension", READERS)
@pytest.mark.parametrize("empty", [False, True])
def test_rules_hold_in_the_written_file(cli, extension, empty):
    frame = smokers(80).round(2)
    frame["the sum"] = np.nan if empty else (frame["age"] + frame["cough"]).round(2)
    punched(frame, ["packs", "cough", "the sum"]).to_csv("in.csv", index=False)
    said = cli("impute", "in.csv", "-o", f"out.{extension}", *RULES)
    filled = READERS[extension](f"out.{extension}")
    assert filled["packs"].notna().equals(frame["smoker"] == "yes")
    np.testing.assert_allclose(filled["the sum"], filled["age"] + filled["cough"], atol=1e-9)
    assert f"Left {frame['packs'].isna().sum()} holes in 'packs': it does not apply there." in said


def test_an_empty_column_of_a_workbook_gets_numbers(cli):
    frame = smokers(40).round(2).assign(**{"the sum": np.nan})
    frame.to_excel("in.xlsx", index=False)
    cli("impute", "in.xlsx", "-o", "out.xlsx", *RULES)
    assert load_workbook("out.xlsx").active["E2"].value == pytest.approx(frame["age"][0] + frame["cough"][0])


def test_the_summary_suggests_where(cli):
    smokers(80).to_csv("in.csv", index=False)
    assert "'packs': it is always missing where 'smoker' is 'no'" in cli(
        "impute", "in.csv", "-o", "out.csv", "--fill-all"
    )


def test_what_cannot_be_applied_is_one_line(cli, tmp_path):
    smokers(40).to_csv("in.csv", index=False)
    start = ["impute", "in.csv", "-o", "out.csv"]
    assert "is not COLUMN=EXPRESSION" in cli(*start, "--where", "smoker == 'yes'", code=1)
    assert "is not COLUMN=EXPRESSION" in cli(*start, "--where", "age >= 1", code=1)
    assert "twice" in cli(*start, "--where", "packs=age > 0", "--where", "packs=age < 1", code=1)
    (tmp_path / "model.pkl").write_bytes(pickle.dumps(WeightedICE(missing_values=0).fit(smokers(40).dropna())))
    assert "--na" in cli(*start, "--model", "model.pkl", code=1)


def test_constraints_hold_in_the_written_file(cli):
    parts = np.random.default_rng(0).multinomial(1000, [0.2, 0.3, 0.5], 80) / 10
    punched(pd.DataFrame(parts, columns=list("abc")).assign(x=range(80)), list("abc")).to_csv("in.csv", index=False)
    cli("impute", "in.csv", "-o", "out.csv", "--constraint", "a + b + c == 100", "--constraint", "a < b")
    np.testing.assert_allclose(pd.read_csv("out.csv")[list("abc")].sum(axis=1), 100, rtol=1e-14)


def test_a_periodic_column_is_filled_round_its_turn(cli):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"wind": rng.normal(0, 10, 60).round(1) % 360, "x": range(60)}).round(1)
    punched(frame, ["wind"]).to_csv("in.csv", index=False)
    assert "  wind: " in cli("impute", "in.csv", "-o", "out.csv", "--periodic", "wind=360")
    assert not pd.read_csv("out.csv")["wind"].between(40, 320).any()


def test_censored_values_are_written_within_their_range(cli):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"lead": rng.lognormal(size=60).round(1), "the limit": [0.55, 1.05] * 30, "x": range(60)})
    is_censored = frame["lead"] < frame["the limit"]
    frame.assign(lead=frame["lead"].mask(is_censored)).to_csv("in.csv", index=False)
    start = ["impute", "in.csv", "-o", "out.csv", "--censored"]
    for text in ("lead=0..the limit", "lead=,the limit"):
        assert "  lead: " in cli(*start, text)
        assert pd.read_csv("out.csv")["lead"].between(0, frame["the limit"])[is_censored].all()
    assert "is not COLUMN=LOW..HIGH" in cli(*start, "lead<0.5", code=1)
