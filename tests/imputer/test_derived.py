import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hyperimpute_weighted import WeightedICE
from tests.surveys import DERIVED, WHERE, bodies, punched, smokers
from tests.tables import assert_filled, assert_only_holes_changed, rmse

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PARTS = ["height", "weight", "bmi"]


@pytest.mark.parametrize("published", [False, True])
def test_the_formula_holds_in_every_row_of_fills_and_draws(published):
    truth = bodies()
    holed, imputer = punched(truth, PARTS), WeightedICE(derived=DERIVED, as_published=published)
    filled = imputer.fit_transform(holed)
    for table in (
        filled,
        imputer.transform(holed),
        *imputer.impute_multiple(holed, 2),
        *imputer.impute_multiple(holed, 1, method="auto"),
    ):
        assert_filled(holed, table)
        assert_allclose(table["bmi"], table["weight"] / table["height"] ** 2, rtol=1e-9)
    lone = holed.isna().sum(axis=1) == 1
    assert_allclose(filled[lone], truth[lone], rtol=1e-9)


def test_intervals_and_the_error_are_those_of_the_computed_fills():
    truth = bodies(1500)
    holed = punched(truth, PARTS, 0.3)
    imputer = WeightedICE(derived=DERIVED).fit(holed)
    filled, (low, high) = imputer.transform(holed), imputer.intervals(holed)
    assert ((low <= filled) & (filled <= high)).all(axis=None)
    whole = holed[["height", "weight"]].notna().all(axis=1)
    assert (low["bmi"] == high["bmi"])[whole].all()
    assert truth["bmi"].between(low["bmi"], high["bmi"])[~whole & holed["bmi"].isna()].mean() == pytest.approx(
        0.9, abs=0.06
    )
    found = imputer.diagnostics().loc["bmi"]
    assert found["missing"] == holed["bmi"].isna().mean() and found["model"] == "formula"
    assert found["error"] == pytest.approx(rmse(truth["bmi"], holed["bmi"], filled["bmi"]), rel=0.2)


def test_formulas_chain_fill_empty_columns_and_keep_their_types():
    holed = punched(bodies(100), ["weight"]).assign(bmi=np.nan, heavy=None)
    imputer = WeightedICE(derived={"heavy": "bmi > 25", **DERIVED}, outliers="keep")
    filled = imputer.fit_transform(holed)
    assert_allclose(filled["bmi"], filled["weight"] / filled["height"] ** 2)
    assert filled["heavy"].tolist() == (filled["bmi"] > 25).tolist()
    row = imputer.transform(pd.DataFrame([dict.fromkeys(holed) | {"height": 2.0, "weight": 400.0}]))
    assert row["bmi"][0] == 100 and row["heavy"][0]


def test_a_total_of_whole_items_adds_up():
    rng = np.random.default_rng(0)
    items = np.clip(np.rint(rng.normal(size=(200, 1)) + rng.normal(size=(200, 3)) + 2), 0, [3, 6, 6]) * [1, 20, 20]
    frame = pd.DataFrame(items, columns=list("abc")).astype("Int8").assign(total=pd.array(items.sum(axis=1), "Int16"))
    holed = punched(frame, ["a", "b", "total"])
    filled = WeightedICE(derived={"total": "a + b + c"}).fit_transform(holed)
    assert_filled(holed, filled)
    assert filled["total"].tolist() == filled[["a", "b", "c"]].astype(int).sum(axis=1).tolist()


def test_a_duration_is_computed_from_filled_dates():
    start = pd.Series(pd.date_range("2020", periods=60))
    frame = pd.DataFrame({"start": start, "end": start + pd.to_timedelta(np.arange(60) % 7, unit="D")})
    holed = punched(frame.assign(stay=frame["end"] - frame["start"]), ["end", "stay"], 0.3)
    filled = WeightedICE(derived={"stay": "end - start"}).fit_transform(holed)
    assert_filled(holed, filled)
    assert (filled["stay"] == filled["end"] - filled["start"]).all()


def test_a_part_that_does_not_apply_leaves_the_result_open():
    truth = smokers(200)
    holed = punched(truth.assign(yearly=365 * truth["packs"]), ["packs", "yearly"])
    imputer = WeightedICE(where=WHERE, derived={"yearly": "365 * packs"})
    filled = imputer.fit_transform(holed)
    assert_only_holes_changed(holed, filled)
    assert_allclose(filled["yearly"], 365 * filled["packs"].where(truth["smoker"] == "yes"))
    assert imputer.diagnostics()["missing"]["yearly"] == (holed["yearly"].isna() & truth["packs"].notna()).mean()


def test_a_wrong_formula_is_warned_of_and_moves_no_part():
    holed = punched(bodies(100), PARTS).assign(height=lambda frame: 100 * frame["height"])
    with pytest.warns(UserWarning, match="does not give that column's observed values"):
        filled = WeightedICE(derived=DERIVED).fit_transform(holed)
    assert_allclose(filled["weight"], WeightedICE().fit_transform(holed)["weight"], atol=0.5)


def test_a_division_by_zero_leaves_the_hole():
    holed = bodies(50)
    holed.loc[3, ["height", "bmi"]] = 0, np.nan
    with pytest.warns(UserWarning, match="no value in some rows of 'bmi'"):
        filled = WeightedICE(derived=DERIVED, outliers="keep").fit_transform(holed)
    assert filled["bmi"].isna().tolist() == holed["bmi"].isna().tolist()


def test_bounds_that_are_given_hold_against_the_formula():
    new = pd.DataFrame({"height": [2.0], "weight": np.nan, "bmi": 30.0, "waist": 100.0})
    given = ("auto", "observed", {"weight": (0, 110)})
    fills = [WeightedICE(derived=DERIVED, bounds=own).fit(bodies()).transform(new)["weight"][0] for own in given]
    assert fills == pytest.approx([120, bodies()["weight"].max(), 110])
