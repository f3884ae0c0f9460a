"""A blank is not always missing, and the command `inspect`."""

import shlex

import numpy as np
import pandas as pd
import pytest

from hyperimpute_weighted import WeightedICE, inspect_missing
from tests.diagnostics.test_first_look import questionnaire


def test_the_command_leaves_and_names_the_blanks_unless_told_to_fill_all(cli):
    truth, holed = questionnaire()
    holed.to_csv("in.csv", index=False)
    printed = cli("impute", "in.csv", "-o", "out.csv")
    assert pd.read_csv("out.csv").isna().equals(truth.isna())
    assert "'packs', 'tried to quit': it applies only where smoker == 'yes'" in printed
    assert "'pets': it is a ticked box" in printed and "--fill-all" in printed and "Warning" not in printed
    assert "Note on 'packs'" in cli("impute", "in.csv", "-o", "out.csv", "--fill-all")
    assert pd.read_csv("out.csv").notna().all(axis=None)


def test_a_rule_of_the_users_wins_and_the_others_are_still_found(cli):
    truth, holed = questionnaire()
    holed.to_csv("in.csv", index=False)
    cli("impute", "in.csv", "-o", "out.csv", "--where", "income=age > 15")
    left = pd.read_csv("out.csv").isna()
    assert left["income"].equals(holed["age"] <= 15) and left["packs"].equals(truth["packs"].isna())


def records():
    """As REDCap exports them: a row of details for each record, and a row for each of its visits."""
    rng, record, instance = np.random.default_rng(0), np.arange(100) // 5, np.arange(100) % 5
    table = pd.DataFrame({"record_id": record, "form": "visit", "instance": instance, "score": rng.normal(size=100)})
    table.loc[instance == 0, ["form", "instance", "score"]] = None
    table.loc[[7, 13], "score"] = None
    return table.assign(sex=pd.Series(rng.choice(["f", "m"], 100)).where(instance == 0))


def test_a_records_details_are_left_blank_or_with_groups_are_its_own(cli):
    records().to_csv("in.csv", index=False)
    assert "--groups record_id" in cli("impute", "in.csv", "-o", "out.csv")
    assert (pd.read_csv("out.csv").notna() != records().notna()).sum().to_dict() == dict.fromkeys(records(), 0) | {
        "score": 2
    }
    cli("impute", "in.csv", "-o", "out.csv", "--groups", "record_id")
    assert pd.read_csv("out.csv")["sex"].tolist() == records()["sex"].ffill().tolist()
    filled = WeightedICE(**inspect_missing(records()).arguments).fit_transform(records())
    assert filled["sex"].equals(records()["sex"].ffill()) and filled["score"].count() == 80


def years(n_rows, n_years):
    rng = np.random.default_rng(0)
    values = rng.normal(75, 4, (n_rows, 1)) + rng.normal(0, 0.2, (n_rows, n_years))
    return pd.DataFrame(values).rename(columns=lambda year: f"y{year}").map("{:.1f}".format), rng


def test_a_sign_among_numbers_gets_a_hint_that_names_it(cli):
    table, rng = years(60, 30)
    table.mask(rng.random(table.shape) < np.linspace(0.05, 0.7, 30), ":").to_csv("in.csv", index=False)
    printed = cli("impute", "in.csv", "-o", "out.csv")
    assert "pass --na :" in printed and "missing_values" not in printed


@pytest.mark.parametrize("flag", ["e", " p", " (e)", "*"])
def test_flagged_numbers_are_kept_and_their_column_is_filled_with_numbers(cli, flag):
    table, rng = years(200, 3)
    flagged = table.assign(y1=table["y1"].mask(rng.random(200) < 0.3, table["y1"] + flag))
    holes = np.arange(200) % 10 == 0
    flagged.assign(y1=flagged["y1"].mask(holes, ":")).to_csv("in.csv", index=False)
    cli("impute", "in.csv", "-o", "out.csv", "--na", ":")
    filled = pd.read_csv("out.csv", dtype=str)["y1"]
    assert filled[~holes].tolist() == flagged["y1"][~holes].tolist()
    assert (filled[holes].astype(float) - table["y1"][holes].astype(float)).abs().max() < 1


def test_the_summary_of_a_wide_file_fits_one_screen_and_the_report_has_the_rest(cli, tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(80, 26)).round(2)).add_prefix("x").astype(object)
    table.iloc[5] = "broken"
    table.iloc[5, 0] = 0.5
    table.assign(**{f"e{number}": None for number in range(30)}).mask(rng.random((80, 56)) < 0.1).to_csv(
        "in.csv", index=False
    )
    lines = cli("impute", "in.csv", "-o", "out.csv", "--rows", "2-").splitlines()
    assert len(lines) <= 24 and sum("see --report" in line for line in lines) == 2
    assert len(cli("inspect", "in.csv", "--rows", "2-", "--report", "look.html").splitlines()) <= 24
    assert (tmp_path / "look.html").read_text().count("&#39;broken&#39;") > 18


def test_the_options_that_inspect_prints_can_be_pasted(cli):
    truth, holed = questionnaire()
    columns = ["smoker", "tried to quit", "attempts", "pets", "age"]
    holed[columns].assign(age=holed["age"].mask(holed.index % 9 == 0, -999)).to_csv("in.csv", index=False)
    options = [
        word
        for line in cli("inspect", "in.csv").splitlines()
        if line.startswith("    --")
        for word in shlex.split(line)
    ]
    cli("impute", "in.csv", "-o", "out.csv", "--fill-all", *options)
    filled = pd.read_csv("out.csv")
    assert filled.isna().equals(truth[columns].isna()) and filled["age"].min() >= 10
    assert "must not overwrite" in cli("inspect", "in.csv", "--report", "in.csv", code=1)


def test_inspect_offers_no_na_that_would_take_another_columns_values(cli):
    pd.DataFrame({"pulse": range(60, 120), "item": [1, 2, 3, 4, 5, 99] * 10}).to_csv("in.csv", index=False)
    printed = cli("inspect", "in.csv")
    assert "'item' has 99" in printed and "--na=" not in printed and "values of 'pulse'" in printed


def test_a_variable_of_the_analysis_is_drawn_in_every_row(cli):
    questionnaire()[1][["age", "smoker", "packs", "garden", "soil"]].to_csv("in.csv", index=False)
    cli("impute", "in.csv", "-o", "out.csv", "--draws", "1", "--formula", "packs ~ age")
    assert pd.read_csv("out_1.csv").isna().any().to_dict() == dict.fromkeys(
        ["age", "smoker", "packs", "garden"], False
    ) | {"soil": True}
