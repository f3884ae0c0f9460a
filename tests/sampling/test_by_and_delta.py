"""`by` imputes each level by itself, and `delta` may differ from row to row."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.special import expit, logit

from hyperimpute_weighted import WeightedICE
from tests.studies import averaged, draws, with_dropout


def arms(n_rows=2000):
    """The arms have opposite slopes, and noise of different sizes."""
    rng = np.random.default_rng(0)
    is_drug, (x, e) = np.arange(n_rows) % 2 == 1, rng.normal(size=(2, n_rows))
    y = np.where(is_drug, x + 2 * e, -x + 0.3 * e)
    holed = pd.DataFrame(
        {"arm": np.where(is_drug, "drug", "placebo"), "x": x, "y": np.where(rng.random(n_rows) < 0.4, np.nan, y)}
    )
    return holed.set_axis(rng.permutation(n_rows) + 100)


@pytest.mark.parametrize("options", [{"models": {"y": "linear"}}, {"method": "pmm"}, {"method": "residual"}])
def test_each_level_keeps_its_own_slope_and_noise(options):
    holed = arms()
    tables = WeightedICE().fit(holed).impute_multiple(holed, 3, by="arm", **options)
    for arm, slope, sd in [("drug", 1, 2), ("placebo", -1, 0.3)]:
        drawn = pd.concat([table[holed["y"].isna() & (holed["arm"] == arm)] for table in tables])
        assert np.polyfit(drawn["x"], drawn["y"], 1)[0] == pytest.approx(slope, abs=0.15 * sd)
        assert (drawn["y"] - slope * drawn["x"]).std() == pytest.approx(sd, rel=0.12)
    pd.testing.assert_frame_equal(tables[0].mask(holed.isna()), holed)
    assert tables.summary().loc["y", "missing"] == holed["y"].isna().sum()


def test_a_level_does_not_learn_from_the_others():
    holed = arms(300)
    changed = holed.assign(y=holed["y"] + 5 * (holed["arm"] == "drug"))
    imputer = WeightedICE().fit(holed)
    with pytest.warns(UserWarning, match="the mean of 'y' has moved"):
        after = imputer.impute_multiple(changed, 1, by="arm")[0].query("arm == 'placebo'")
    np.testing.assert_allclose(
        after["y"], imputer.impute_multiple(holed, 1, by="arm")[0].query("arm == 'placebo'")["y"]
    )


def test_by_serves_a_long_trial_an_index_level_and_polars():
    _, holed = with_dropout(200)
    tables = draws(holed.assign(arm=holed["arm"].mask(holed["y"].isna())), 2, by="arm", formula="y ~ arm * C(t)")
    assert tables[0]["arm"].equals(holed["arm"]) and "Each level of arm" in tables.describe()
    indexed, polars = arms(100).set_index("arm"), pl.from_pandas(arms(100))
    assert WeightedICE().fit(indexed).impute_multiple(indexed, 1, by="arm")[0].notna().all(axis=None)
    assert WeightedICE().fit(polars).impute_multiple(polars, 1, by="arm")[0]["y"].null_count() == 0


@pytest.mark.parametrize(
    ("by", "message"),
    [
        ("site", "not a column"),
        ("y", "'y', which is missing in"),
        ("x", "too few rows"),
        ("gone", "'y' has no observed value.*'gone' is True"),
        (["arm"], "one column"),
    ],
)
def test_a_bad_by_is_refused(by, message):
    holed = arms(100).assign(gone=lambda table: table["y"].isna())
    with pytest.raises(ValueError, match=message):
        WeightedICE().fit(holed).impute_multiple(holed, 1, by=by)


@pytest.mark.parametrize("options", [{}, {"refit": False}, {"by": "arm"}])
def test_a_shift_by_row_or_by_expression_moves_only_its_rows(options):
    holed = arms(200)
    imputer, by_row = WeightedICE().fit(holed), 4.0 * (holed["arm"] == "drug")
    plain = imputer.impute_multiple(holed, 1, **options)[0]
    for shift in ("4 * (arm == 'drug')", by_row, by_row.sort_index(), by_row.to_numpy(), by_row[holed["y"].isna()]):
        shifted = imputer.impute_multiple(holed, 1, delta={"y": shift}, **options)[0]
        np.testing.assert_allclose(shifted["y"] - plain["y"], by_row * holed["y"].isna(), atol=1e-9)


@pytest.mark.parametrize("refit", [True, False])
def test_the_log_odds_of_two_levels_are_shifted_by_row(refit):
    holed = arms(6000)[["arm", "y"]]
    holed["y"] = (holed["y"] > 0).astype(float).mask(holed["y"].isna())
    tables = WeightedICE().fit(holed).impute_multiple(holed, 5, delta={"y": "1.5 * (arm == 'drug')"}, refit=refit)
    shares = averaged(lambda table: table[holed["y"].isna()].groupby("arm")["y"].mean(), tables)
    assert shares == pytest.approx(
        expit(logit(holed.groupby("arm")["y"].mean().to_numpy()) + np.array([1.5, 0])), abs=0.035
    )


@pytest.mark.parametrize("refit", [True, False])
def test_a_shift_stops_at_a_constraint_with_a_warning(refit):
    holed = arms(200).assign(cap=lambda table: np.fmax(table["y"], table["x"] + 1))
    imputer = WeightedICE(constraints="y <= cap").fit(holed)
    with pytest.warns(UserWarning, match="delta took some draws of 'y' past a limit"):
        shifted = imputer.impute_multiple(holed, 1, delta={"y": 1}, refit=refit)[0]
    expected = np.minimum(imputer.impute_multiple(holed, 1, refit=refit)[0]["y"] + holed["y"].isna(), holed["cap"])
    np.testing.assert_allclose(shifted["y"], expected, atol=1e-6)


def test_a_time_is_shifted_by_a_series_of_durations():
    holed = arms(100)
    holed["y"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(holed["y"] * 100, "D")
    imputer, shifts = WeightedICE().fit(holed), pd.to_timedelta((holed["arm"] == "drug") * 10, "D")
    moves = imputer.impute_multiple(holed, 1, delta={"y": shifts})[0]["y"] - imputer.impute_multiple(holed, 1)[0]["y"]
    np.testing.assert_allclose(moves / pd.Timedelta(1, "D"), shifts.dt.days * holed["y"].isna(), atol=1e-3)


@pytest.mark.parametrize(
    ("shift", "message"),
    [
        ("2 * y", "no value in"),
        ("arm", "Give a number"),
        ("2 * (arm == 'Drug')", "the level 'Drug', which no row has"),
        (np.ones(3), "3 values, but X has 100 rows"),
        (pd.Series(np.ones(100)), "cannot be matched"),
        (np.ones((100, 2)), "Give a number"),
    ],
)
def test_a_shift_that_misses_a_row_is_refused(shift, message):
    holed = arms(100)
    with pytest.raises(ValueError, match=f"'y'.*{message}"):
        WeightedICE().fit(holed).impute_multiple(holed, 1, delta={"y": shift})
