import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from hyperimpute_weighted import WeightedICE
from tests.surveys import WHERE, punched, smokers
from tests.tables import assert_only_holes_changed

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def follows_the_rule(filled):
    return filled["smoker"].notna().all() and filled["packs"].notna().equals(filled["smoker"] == "yes")


def test_every_plugin_fills_only_where_a_filled_condition_holds(make):
    holed = punched(smokers(120), ["smoker", "packs"])
    filled = (imputer := make(where=WHERE, max_iter=1, tol=0, gamma=0)).fit_transform(holed)
    assert_only_holes_changed(holed, filled)
    assert follows_the_rule(filled)
    assert_frame_equal(imputer.transform(holed), filled)


@pytest.mark.parametrize("published", [False, True])
def test_a_column_is_learned_from_the_rows_where_it_applies(published):
    holed = punched(smokers().drop(columns="cough"), ["packs"])
    smokes, imputer = holed["smoker"] == "yes", WeightedICE(where=WHERE, as_published=published)
    holes, seen = smokes & holed["packs"].isna(), holed.dropna()
    line = np.polyval(np.polyfit(seen["age"], seen["packs"], 1), holed["age"][holes])
    np.testing.assert_allclose(imputer.fit_transform(holed)["packs"][holes], line, atol=0.1)
    found = imputer.diagnostics().loc["packs"]
    assert found["missing"] == holes.mean() and "no shift" in found["note"]
    assert published or found["error"] == pytest.approx(1, abs=0.15)
    assert imputer.weights(holed)["packs"].notna().equals(holed["packs"].notna())


def test_a_column_with_no_real_hole_at_fit_fills_later_ones_as_well():
    whole = smokers().drop(columns="cough")
    imputer = WeightedICE(where=WHERE)
    assert_frame_equal(imputer.fit_transform(whole), whole)
    assert imputer.diagnostics()["missing"]["packs"] == 0
    new = pd.DataFrame({"age": [-1.0, 1, 1], "smoker": ["yes", "yes", "no"], "packs": np.nan})
    np.testing.assert_allclose(imputer.transform(new)["packs"], [4, 8, np.nan], atol=0.2)
    low, high = imputer.intervals(new)
    np.testing.assert_allclose((high - low)["packs"], [3.3, 3.3, np.nan], atol=0.6)


@pytest.mark.parametrize("method", ["residual", "auto"])
@pytest.mark.parametrize("skipped", [False, True])
def test_draws_keep_the_share_of_smokers_and_the_rule(skipped, method):
    truth = smokers(2000).drop(columns="cough")
    holed = punched(truth, ["smoker", "packs"], 0.3)
    asked = holed["smoker"].notna()
    if skipped:  # whoever skips the question skips its follow-up
        holed["packs"] = holed["packs"].where(asked)
    tables = WeightedICE(where=WHERE).fit(holed).impute_multiple(holed, 3, method=method)
    assert all(map(follows_the_rule, tables))
    drawn = pd.concat([table[~asked] for table in tables])
    assert (drawn["smoker"] == "yes").mean() == pytest.approx((holed["smoker"][asked] == "yes").mean(), abs=0.05)
    assert (drawn["packs"] - 2 * drawn["age"]).std() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("method", ["residual", "auto"])
def test_cells_that_do_not_apply_do_not_flatten_another_columns_draws(method):
    holed = punched(smokers(), ["cough", "packs", "smoker"], 0.3)
    tables = WeightedICE(where=WHERE).fit(holed).impute_multiple(holed, 3, method=method)
    slopes = [np.polyfit(*table.dropna()[["packs", "cough"]].to_numpy().T, 1)[0] for table in tables]
    assert np.mean(slopes) == pytest.approx(2, abs=0.08)


def test_conditions_chain_and_see_index_levels():
    frame = smokers(200).assign(wave=np.arange(200) % 2)
    frame["brand"] = pd.Series(np.where(frame["age"] > 0.5, "old", "new")).where((frame["packs"] > 6) & frame["wave"])
    holed = punched(frame, ["packs", "brand"]).set_index(["wave", "smoker"])
    imputer = WeightedICE(where={"brand": "packs > 6 and wave == 1", **WHERE})
    filled = imputer.fit_transform(holed).reset_index()
    asked = ((filled["packs"] > 6) & (filled["wave"] == 1)) | holed["brand"].notna().to_numpy()
    assert follows_the_rule(filled) and filled["brand"].notna().equals(asked)
    with pytest.raises(ValueError, match="index level 'wave'"):
        imputer.transform(holed.droplevel("wave"))


def test_a_value_observed_outside_the_condition_stays_and_teaches_nothing():
    holed = punched(smokers(300), ["packs"])
    zeros = holed.assign(packs=holed["packs"].mask(holed["smoker"] == "no", 0))
    filled, smokes = WeightedICE(where=WHERE).fit_transform(zeros), holed["smoker"] == "yes"
    assert (filled["packs"][~smokes] == 0).all()
    np.testing.assert_allclose(
        filled[smokes]["packs"], WeightedICE(where=WHERE).fit_transform(holed)[smokes]["packs"], atol=0.1
    )


def test_a_condition_reads_levels_and_their_order_as_at_fit():
    often = pd.Categorical.from_codes(np.arange(90) % 3, ["never", "weekly", "daily"], ordered=True)
    frame = pd.DataFrame(
        {"often": often, "site": np.arange(90) % 2, "n": np.where(often > "never", np.arange(90.0), np.nan)}
    )
    imputer = WeightedICE(where={"n": "often >= 'weekly' and site == 1"}).fit(frame)
    new = pd.DataFrame({"often": ["daily", "never", "daily"], "site": ["1", "1", "0"], "n": np.nan})
    assert imputer.transform(new)["n"].notna().tolist() == [True, False, False]


def test_without_where_a_note_names_the_level_that_decides():
    holed = punched(smokers(300), ["packs", "cough"])
    with pytest.warns(UserWarning, match="Blanks that seem"):
        notes = WeightedICE().fit(holed).diagnostics()["note"]
    assert "always missing where 'smoker' is 'no'" in notes["packs"] and "where" not in notes["cough"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"where": {"packs": "packs > 0"}}, "cycle"),
        ({"where": {"packs": "cough > 0"}, "derived": {"cough": "2 * packs"}}, "cycle"),
        ({"where": {"pack": "age > 0"}}, "'pack', which is not a column"),
        ({"where": {"packs": "smoker == yes"}}, "'yes', which is not a column"),
        ({"where": {"packs": "smoker == 'Yes'"}}, "holds in no row"),
        ({"where": {"packs": "age + 1"}}, "not true or false"),
        ({"where": {"packs": "smoker.isna()"}}, "not an expression"),
        ({"where": "age > 0"}, "a dict of strings"),
        ({"derived": {"cough": len}}, "a dict of strings"),
        ({"derived": {"cough": "age"}, "exclude": ["cough"]}, "both excluded and derived"),
    ],
)
def test_a_bad_rule_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        WeightedICE(**arguments).fit(smokers(40))
