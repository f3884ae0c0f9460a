import base64
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from hyperimpute_weighted import WeightedICE, inspect_missing, load
from tests.processes import ROOT
from tests.tables import mixed, numbers

AMES = ROOT.parent / "shared" / "data" / "native" / "AmesHousing.txt"


def questionnaire(n=400, seed=0):
    """Five kinds of blank that are no missing value, and 5% of true holes in every answer."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"age": rng.integers(10, 70, n), "smoker": rng.choice(["yes", "no"], n)})
    frame["packs"] = pd.Series(rng.gamma(2, size=n)).where(frame["smoker"] == "yes")
    frame["tried to quit"] = pd.Series(rng.choice(["yes", "no"], n)).where(frame["smoker"] == "yes")
    frame["attempts"] = pd.Series(rng.integers(1, 9, n)).where(frame["tried to quit"] == "yes")
    frame["income"] = pd.Series(rng.normal(30, 5, n)).where(frame["age"] >= 18)
    frame["garden"] = np.where(rng.random(n) < 0.3, 0, rng.uniform(10, 90, n))
    frame["soil"] = pd.Series(rng.choice(["clay", "sand"], n)).where(frame["garden"] > 0)
    frame["pets"] = pd.Series(["x"] * n).where(rng.random(n) < 0.3)
    frame["pet's age"] = pd.Series(rng.uniform(0, 15, n)).where(frame["pets"].notna())
    answers = ["packs", "attempts", "income", "soil", "pet's age"]
    return frame, frame.assign(**frame[answers].mask(rng.random((n, 5)) < 0.05))


def test_each_kind_of_blank_gets_its_rule():
    assert inspect_missing(questionnaire()[1]).arguments == {
        "where": {
            "packs": "smoker == 'yes'",
            "tried to quit": "smoker == 'yes'",
            "attempts": "`tried to quit` == 'yes'",
            "income": "age >= 18",
            "soil": "garden > 0",
            "pet's age": "pets == 'x'",
        },
        "exclude": ["pets"],
    }


def test_auto_fills_just_the_true_holes_now_and_after_saving(tmp_path):
    (truth, holed), (new_truth, new) = questionnaire(), questionnaire(seed=1)
    imputer = WeightedICE(where="auto")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert imputer.fit_transform(holed).isna().equals(truth.isna())
    imputer.save(tmp_path / "saved.zip")
    assert imputer.where == "auto" and load(tmp_path / "saved.zip").transform(new).isna().equals(new_truth.isna())
    assert imputer.impute_multiple(holed, m=1)[0].isna().equals(truth.isna())


def test_the_default_fills_them_with_one_warning_that_an_empty_where_turns_off():
    holed = questionnaire()[1][["smoker", "packs", "garden", "soil", "pets"]]
    with pytest.warns(UserWarning, match="in 'packs', 'soil', 'pets'.*where='auto'") as caught:
        assert WeightedICE().fit_transform(holed).notna().all(axis=None)
    assert len(caught) == 1
    with warnings.catch_warnings(record=True) as caught:
        WeightedICE(where={}).fit(holed)
    assert not [warning for warning in caught if "Blanks" in str(warning.message)]


@pytest.mark.parametrize("rate", [0.1, 0.5, 0.95])
def test_holes_at_random_give_no_rule(rate):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        table = pd.DataFrame({f"c{size}": rng.integers(size, size=300).astype(str) for size in (2, 3, 10, 35)})
        table = table.assign(zeros=rng.poisson(0.3, 300) * rng.random(300), a=rng.normal(size=300), same=2007)
        holed = table.assign(**table[["c2", "a", "same"]].mask(rng.random((300, 3)) < rate))
        assert inspect_missing(holed).findings.query("finding != 'outlier'").empty, seed


def test_holes_that_are_missing_at_random_are_never_sure_to_mean_does_not_apply():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"x": rng.normal(size=2000), "grade": rng.integers(1, 6, 2000), "site": rng.choice(list("abc"), 2000)}
    )
    holes = {
        "steep": rng.random(2000) < expit(5 * table["x"]),
        "beyond": table["x"] > 1,
        "graded": rng.random(2000) < table["grade"].map({1: 0.1, 2: 0.3, 3: 0.6, 4: 0.9, 5: 1}),
        "unmeasured": table["site"] == "c",
    }
    look = inspect_missing(
        table.assign(**{name: np.where(mask, np.nan, rng.normal(size=2000)) for name, mask in holes.items()})
    )
    assert look.arguments == {} and {"beyond", "unmeasured"} <= set(look.findings["column"])
    depends_on = look.columns["depends_on"]
    assert (depends_on["steep"].split(",")[0], depends_on["unmeasured"]) == ("high x", "site = c")


@pytest.mark.skipif(not AMES.exists(), reason="needs the Ames housing table")
def test_ames_gets_its_pool_garage_basement_and_fireplace_rules():
    houses = pd.read_csv(AMES, sep="\t")
    where = inspect_missing(houses).arguments["where"]
    amounts = {
        "Pool QC": "Pool Area",
        "Garage Type": "Garage Area",
        "Bsmt Qual": "Total Bsmt SF",
        "Fireplace Qu": "Fireplaces",
    }
    for label, amount in amounts.items():
        assert houses.eval(where[label]).equals(houses[amount] > 0)
    assert "Lot Frontage" not in where


def test_counts_and_patterns_are_pandas_own_with_codes_as_holes():
    holed = mixed().assign(note=[None, *(f"note {row}" for row in range(149))])
    coded = holed.assign(
        a=holed["a"].fillna(-999),
        side=holed["side"].fillna("?"),
        b=holed["b"].astype(str).mask(holed["b"].isna(), "n/a"),
    )
    look = inspect_missing(coded)
    assert look.arguments == {"missing_values": {"a": [-999], "b": ["n/a"], "side": ["?"]}}
    assert look.columns["n_missing"].to_dict() == holed.isna().sum().to_dict()
    incomplete = ["a", "b", "side", "count", "note"]
    assert look.patterns.set_index(incomplete)["n_rows"].to_dict() == holed[incomplete].isna().value_counts().to_dict()
    assert look.columns["depends_on"]["a"].startswith("high") and look.columns["depends_on"]["b"] == ""


def test_an_outlier_is_named_and_is_no_hole():
    holed = numbers(300)
    holed.loc[7, "c"] = 4321.0
    look = inspect_missing(holed)
    assert look.findings.loc[0, "evidence"].startswith("has 4321.0 in row 7") and look.columns["n_missing"]["c"] == 0


def test_a_panel_and_a_series_get_their_groups_and_time():
    rng, row = np.random.default_rng(0), np.arange(240)
    panel = pd.DataFrame(
        {"town": [f"t{number}" for number in row // 6], "year": 2000 + row % 6, "y": rng.normal(size=240)}
    )
    assert inspect_missing(panel.sample(frac=1, random_state=0)).arguments == {"groups": "town", "time": "year"}
    visits = pd.DataFrame({"patient_id": rng.integers(60, size=240), "y": rng.normal(size=240)})
    assert inspect_missing(visits).arguments == {"groups": "patient_id"}
    log = pd.DataFrame({"at": pd.date_range("2020", periods=240, freq="h"), "noise": rng.normal(size=240)})
    assert inspect_missing(log).arguments == {}
    assert inspect_missing(log.assign(level=log["noise"].cumsum())).arguments == {"time": "at"}


def test_relations_that_hold_in_every_observed_row_become_constraints_that_a_fit_takes():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.gamma(4, 5, size=(400, 3)).round(2), columns=["food", "rent paid", "other"])
    table["total"] = table["food"] + table["rent paid"]
    table["celsius"] = rng.normal(-40, 1, 400)
    table["fahrenheit"] = 1.8 * table["celsius"] + 32 + 0 * table["food"]
    table["start"] = pd.Timestamp("2020") + pd.to_timedelta(rng.integers(300, size=400), unit="D")
    table["end"] = table["start"] + pd.to_timedelta(rng.integers(60, size=400), unit="D")
    holed = table.mask(rng.random(table.shape) < 0.15)
    arguments = inspect_missing(holed).arguments
    assert arguments == {
        "constraints": ["total == food + `rent paid`", "fahrenheit == 1.8 * celsius + 32", "start <= end"]
    }
    filled = WeightedICE(**arguments).fit_transform(holed)
    np.testing.assert_allclose(filled["total"], filled["food"] + filled["rent paid"])

    broken = table.copy()
    broken.loc[3, ["total", "fahrenheit"]] += 0.01
    broken.loc[3, "end"] = broken.loc[3, "start"] - pd.Timedelta(days=1)
    assert inspect_missing(broken).arguments == {}


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"a": [1.0]}),
        pd.DataFrame({"a": [None] * 30, "b": [[1]] * 30}),
        questionnaire()[1].to_numpy(),
        questionnaire()[1].set_axis(["a", "b"] * 5, axis=1),
        questionnaire()[1].set_axis(pd.MultiIndex.from_product([["a", "b"], range(5)]), axis=1),
        questionnaire()[1].convert_dtypes(dtype_backend="pyarrow"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_any_table_can_be_shown_and_its_arguments_fitted(table):
    look = inspect_missing(table)
    assert (
        f"{len(table)} rows" in repr(look) and f"{len(table)} rows" in look._repr_html_() and look.plot().get_children()
    )
    assert WeightedICE(**look.arguments).fit_transform(table).shape == table.shape


def test_names_and_levels_stay_text_and_the_report_opens_with_the_findings(tmp_path):
    holed = questionnaire()[1][["smoker", "packs", "soil"]].replace({"yes": "<b>", "no": r"$\oops$"})
    holed.columns = ["<script>x</script>", "<i>packs", "$x$"]
    report = WeightedICE(where="auto").fit(holed).report(tmp_path / "report.html").read_text(encoding="utf-8")
    for page in (inspect_missing(holed)._repr_html_(), report):
        assert not re.search("<script|<i>", page) and "&lt;script&gt;x&lt;/script&gt;` == &#39;&lt;b&gt;" in page
        assert b"&lt;i&gt;packs" in base64.b64decode(re.search('base64,([^"]+)', page)[1])
    assert report.index("Does not apply") < report.index("How good the fills are")


@pytest.mark.parametrize(
    ("label", "levels"),
    [("completed", ["yes", "no"]), ("status", ["on study", "withdrawn"]), ("y_missing", [0, 1]), ("lab", ["A", "B"])],
)
def test_a_dropouts_outcome_is_still_filled(label, levels):
    rng = np.random.default_rng(0)
    has_left = rng.random(200) < 0.3
    trial = pd.DataFrame(
        {label: np.array(levels)[has_left.astype(int)], "y": np.where(has_left, np.nan, rng.random(200))}
    )
    assert inspect_missing(trial).findings["sure"].tolist() == [False]


@pytest.mark.parametrize("arguments", [{"periodic": {"wind": 360}}, {"bounds": {"wind": (0, 360)}}])
def test_another_argument_about_a_column_does_not_turn_its_rule_off(arguments):
    rng = np.random.default_rng(0)
    speed = rng.gamma(2, size=300) * (rng.random(300) < 0.7)
    weather = pd.DataFrame({"speed": speed, "wind": np.where(speed > 0, rng.uniform(0, 360, 300), np.nan)})
    holed = weather.assign(wind=weather["wind"].mask(weather.index % 20 == 0))
    assert WeightedICE(where="auto", **arguments).fit_transform(holed).isna().equals(weather.isna())


def test_a_measurement_that_is_named_like_a_time_orders_no_series():
    x, noise = np.random.default_rng(0).normal(size=(2, 200))
    assert inspect_missing(pd.DataFrame({"reaction_time": x, "errors": x + 0.3 * noise})).arguments == {}


def test_a_follow_up_that_only_a_few_answer_is_found():
    rng = np.random.default_rng(0)
    travel = pd.Series(rng.choice(["bus", "car", "foot"], 200)).mask(np.arange(200) % 50 == 0, "other")
    table = pd.DataFrame({"travel": travel, "which": pd.Series(["boat", "tram", "tram"] * 67).where(travel == "other")})
    assert inspect_missing(table[:200]).arguments == {"where": {"which": "travel == 'other'"}}


def test_an_ordered_category_that_is_bounded_to_one_level_is_no_ticked_box():
    grades = pd.Categorical([*"abcdef", None] * 10, categories=list("abcdef"), ordered=True)
    holed = pd.DataFrame({"grade": grades, "x": np.random.default_rng(0).normal(size=70)})
    filled = WeightedICE(bounds={"grade": ("c", "c")}).fit_transform(holed)
    assert set(filled["grade"][holed["grade"].isna()]) == {"c"}
