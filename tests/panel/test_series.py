import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from tests.panels import drifting, gapped, rmse, scattered, sensors, visits, walks

PANEL = {"time": "t", "groups": "id"}


def test_every_plugin_beats_interpolation_and_saves_and_draws(make):
    truth = sensors(500)
    holed, imputer = scattered(truth, ["a"]), make(time="at")
    filled = imputer.fit_transform(holed)
    drawn = holed.assign(a=holed["a"].interpolate(limit_direction="both"))
    assert rmse(filled, holed, truth, "a") < 0.6 * rmse(drawn, holed, truth, "a")
    assert_frame_equal(pickle.loads(pickle.dumps(imputer)).transform(holed), filled)
    assert 1.05 < rmse(imputer.impute_multiple(holed, 1)[0], holed, truth, "a") / rmse(filled, holed, truth, "a") < 2.2


def test_a_lone_autoregression_is_filled_as_well_as_by_the_kalman_smoother(ice):
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    truth = pd.DataFrame({"t": range(2000), "y": drifting(2000, np.random.default_rng(0), 0.7)})
    holed = scattered(truth, ["y"], 0.4)
    best = holed.assign(y=SARIMAX(holed["y"]).smooth([0.7, 1.0]).smoothed_state[0])
    assert rmse(ice(time="t").fit_transform(holed), holed, truth, "y") < 1.03 * rmse(best, holed, truth, "y")


def test_long_gaps_use_the_other_columns_changes_and_know_their_error(ice):
    truth = sensors(4000)
    holed, imputer = gapped(truth, "b", 20, 80), ice(time="at")
    error, holes = rmse(imputer.fit_transform(holed), holed, truth, "b"), holed["b"].isna()
    assert error < 1.15 * 0.15 * np.sqrt(22 / 6)  # that of a Brownian bridge
    assert imputer.diagnostics().loc["b", "error"] == pytest.approx(error, rel=0.2)
    low, high = (end["b"][holes].to_numpy() for end in imputer.intervals(holed))
    assert 0.84 < truth["b"][holes].between(low, high).mean() < 0.96
    widths = (high - low).reshape(-1, 20).mean(axis=0)
    assert widths[10] > 1.15 * widths[0]


def test_a_daily_cycle_follows_the_local_clock_through_a_gap(ice):
    hours = pd.date_range("2024-03-01", periods=1500, freq="h", tz="Europe/Berlin")
    noise = np.random.default_rng(0).normal(size=1500)
    truth = pd.DataFrame({"y": 3 * np.sin(2 * np.pi * hours.hour / 24) + 0.3 * noise}).set_axis(hours.rename("at"))
    holed = gapped(truth, "y", 40, 170)
    assert rmse(ice(time="at").fit_transform(holed), holed, truth, "y") < 0.34


def test_holes_met_only_at_transform_use_their_series(ice):
    truth = walks(seed=1).assign(id=lambda frame: "new" + frame["id"])
    holed, imputer = scattered(truth, ["y"]), ice(**PANEL).fit(walks())
    assert rmse(imputer.transform(holed), holed, truth, "y") < 0.35  # a step has an SD of 0.31
    low, high = (end["y"] for end in imputer.intervals(holed))
    assert 0.8 < truth["y"].between(low, high)[holed["y"].isna()].mean() < 0.98


@pytest.mark.parametrize("lookahead", [True, False])
def test_a_series_may_outgrow_its_range_at_fit(ice, lookahead):
    truth = pd.DataFrame({"t": range(600), "y": np.random.default_rng(0).normal(0.5, 1, 600).cumsum()})
    holed = scattered(truth, ["y"])
    early, late = holed[:300], holed[300:]
    imputer = ice(time="t", lookahead=lookahead).fit(early)
    assert rmse(imputer.transform(holed)[300:], late, truth[300:], "y") < 3
    strict = ice(time="t", bounds="observed").fit(early).transform(late)
    assert strict["y"][late["y"].isna()].max() == early["y"].max()


def untidy():
    """With tied and missing times, rows without a group, groups of one row, and one with no y."""
    frame = scattered(walks().assign(t=lambda frame: frame["t"].round()), ["x", "y", "height", "sex"])
    frame.loc[frame["id"] == "s3", ["y", "height", "sex"]] = np.nan
    frame.loc[::37, "t"], frame.loc[5::101, "id"], frame.loc[[50, 90], "id"] = np.nan, None, ["lone", "alone"]
    return frame


@pytest.mark.filterwarnings("ignore:Holes were left")
@pytest.mark.parametrize("lookahead", [True, False])
def test_the_order_of_rows_does_not_matter(ice, lookahead):
    holed, imputer = untidy(), ice(**PANEL, lookahead=lookahead)
    with pytest.warns(UserWarning, match="'id' .a row's group is not guessed"):
        filled = imputer.fit_transform(holed)
    assert filled.drop(columns="id").notna().all(axis=None) and filled["id"].equals(holed["id"])
    assert_frame_equal(imputer.transform(holed.sample(frac=1, random_state=0)).sort_index(), filled)


@pytest.mark.filterwarnings("ignore:Holes were left")
def test_without_lookahead_later_rows_change_no_earlier_fill(make):
    holed = untidy()
    imputer, later = make(**PANEL, lookahead=False, max_iter=1, tol=0).fit(holed), holed["t"] > 6
    changed = holed.assign(
        x=holed["x"].mask(later, 50), y=holed["y"].mask(later, -holed["y"]), sex=holed["sex"].mask(later)
    )
    before = imputer.transform(holed)[~later]
    assert_frame_equal(imputer.transform(changed)[~later], before, rtol=1e-7)
    assert_frame_equal(imputer.transform(holed[~later]), before, rtol=1e-7)


def test_without_lookahead_it_beats_the_last_value(ice):
    truth = walks()
    holed = truth.assign(y=scattered(truth, ["y"])["y"].where(truth["id"].duplicated(), truth["y"]))
    filled, carried = ice(**PANEL, lookahead=False).fit_transform(holed), holed.groupby("id").ffill()
    assert rmse(filled, holed, truth, "y") < 0.85 * rmse(carried, holed, truth, "y")


@pytest.mark.parametrize("arguments", [PANEL, {"groups": "id"}])
def test_a_column_that_is_constant_within_a_group_stays_so(ice, arguments):
    truth = walks()
    holed = scattered(truth, ["y", "height", "sex"], 0.5)
    holed.loc[holed["id"].isin(["s3", "s4"]), ["height", "sex"]] = np.nan
    imputer, known = ice(**arguments).fit(holed), holed.groupby("id")["height"].transform("count") > 0
    for table in (
        imputer.transform(holed),
        *imputer.impute_multiple(holed, 2),
        *imputer.impute_multiple(holed, 1, method="auto"),
    ):
        assert (table.groupby("id")[["height", "sex"]].nunique(dropna=False) == 1).all(axis=None)
        assert table["height"][known].equals(truth["height"][known])
    low, high = imputer.intervals(holed)
    assert (low["height"] == high["height"]).equals(known)
    assert imputer.diagnostics().loc["sex", "error"] < 0.08


@pytest.mark.parametrize("levels", [2, 1000])
@pytest.mark.parametrize("arguments", [{"time": "t"}, {"groups": "t"}])
def test_tied_rows_do_not_give_a_cell_away_however_they_are_sorted(ice, levels, arguments):
    y = np.random.default_rng(0).integers(levels, size=1200) + 0.5
    truth = pd.DataFrame({"t": np.arange(1200) // 40, "y": (y - y.mean()) / y.std()})
    holed = scattered(truth, ["y"]).sort_values(["t", "y"])
    imputer = ice(**arguments)
    assert (
        rmse(imputer.fit_transform(holed).sort_index(), holed.sort_index(), truth, "y")
        < 1.02 * truth["y"][holed["y"].isna()].std()
    )
    assert imputer.diagnostics().loc["y", "error"] > 0.93


def test_tied_rows_share_what_their_moment_has_in_common(ice):
    rng, t = np.random.default_rng(0), np.arange(1200) // 10
    truth = pd.DataFrame({"t": t, "y": 3 * rng.normal(size=120)[t] + rng.normal(size=1200)})
    holed = scattered(truth, ["y"])
    assert rmse(ice(time="t").fit_transform(holed), holed, truth, "y") < 1.1 * np.sqrt(1 + 1 / 7)


def test_a_cell_without_neighbours_is_filled_from_its_row(ice):
    noise = np.random.default_rng(0).normal(0, 0.1, 720)
    truth = walks()[["id", "t", "y"]].assign(twin=lambda frame: frame["y"] + noise)
    imputer, new = ice(**PANEL).fit(scattered(truth, ["y"])), truth.assign(id="new" + truth["id"], y=np.nan)
    assert rmse(imputer.transform(new), new, truth, "y") < 0.12
    low, high = (end["y"] for end in imputer.intervals(new))
    assert 0.8 < truth["y"].between(low, high).mean() < 0.98


def test_a_spike_and_rows_of_no_weight_leave_distant_fills_alone(ice):
    truth = pd.DataFrame({"t": range(1000), "y": np.random.default_rng(0).normal(size=1000).cumsum()})
    holed = scattered(truth, ["y"])
    spiked = holed.assign(y=holed["y"].mask(holed["t"] == 980, 9999))
    junk = holed.assign(y=holed["y"].mask(holed["t"] > 900, 50 * (-1) ** holed["t"]))
    clean = rmse(ice(time="t").fit_transform(holed)[:850], holed[:850], truth[:850], "y")
    for filled in ice(time="t").fit_transform(spiked), ice(time="t").fit_transform(junk, None, junk["t"] <= 900):
        assert rmse(filled[:850], holed[:850], truth[:850], "y") < 1.1 * clean


def test_a_level_among_many_lasts_though_one_subject_moves(ice):
    truth = visits(200).assign(town=lambda frame: "t" + (frame["id"].str[1:].astype(int) % 100).astype(str))
    truth.loc[0, "town"] = "t50"
    holed = scattered(truth, ["town"])
    filled = ice(time="visit", groups="id").fit_transform(holed)
    assert (filled["town"] == truth["town"])[holed["town"].isna()].mean() > 0.97


def test_a_later_wave_gets_its_subjects_constants_however_they_are_spelled(ice):
    truth = walks().assign(id=lambda frame: frame["id"].str[1:].astype(int))
    wave = truth.groupby("id").tail(1)
    new = wave.assign(id=wave["id"].astype(str), height=np.nan, sex=None)
    filled = ice(**PANEL).fit(truth.drop(wave.index)).transform(new)
    assert (filled["sex"] == wave["sex"]).all() and np.allclose(filled["height"], wave["height"], rtol=1e-12)


def test_a_formula_does_not_move_a_constant(ice):
    truth = walks().assign(ratio=lambda frame: (frame["y"] / frame["height"]).round(4))
    filled = ice(**PANEL, derived={"ratio": "y / height"}).fit_transform(scattered(truth, ["height"]))
    assert filled["height"].equals(truth["height"])


def test_a_lasting_state_is_filled_from_its_neighbours(ice):
    states = np.random.default_rng(0).choice(list("abcd"), 60).repeat(15)
    truth = pd.DataFrame({"t": range(900), "state": states})
    holed = scattered(truth, ["state"])
    assert (ice(time="t").fit_transform(holed)["state"] == truth["state"])[holed["state"].isna()].mean() > 0.9


def test_groups_give_a_subjects_level_and_remember_it(ice):
    truth = visits()
    holed, imputer = scattered(truth, ["y"]), ice(groups="id")
    assert rmse(imputer.fit_transform(holed), holed, truth, "y") < 0.63
    alone = truth[truth["visit"] == 2].assign(y=np.nan)
    assert rmse(imputer.transform(alone), alone, truth.loc[alone.index], "y") < 0.63
    assert imputer.transform(alone.assign(id="new"))["y"].to_numpy() == pytest.approx(truth["y"].mean(), abs=0.5)


def test_a_second_name_for_the_group_does_not_give_a_cell_away(make):
    truth = visits(40).assign(name=lambda frame: "Subject " + frame["id"])
    holed, imputer = scattered(truth, ["y"]), make(groups="id")
    error = rmse(imputer.fit_transform(holed), holed, truth, "y")
    assert error < 0.9 and imputer.diagnostics().loc["y", "error"] > 0.45


def test_index_levels_lists_and_kinds_of_time_say_the_same(ice):
    holed = scattered(visits(60), ["y"]).assign(copy=lambda frame: frame["visit"] + 0.5)
    expected = ice(time="visit", groups="id", exclude="visit").fit_transform(holed)["y"].to_numpy()
    days = pd.to_timedelta(holed["visit"], unit="D")
    ordinal = pd.Categorical.from_codes(holed["visit"], list("vwxyz"), ordered=True)
    for time in (days, days + pd.Timestamp("2020"), (days + pd.Timestamp("2020")).astype(str), ordinal):
        frame = holed.assign(visit=time, site=holed["id"].str[:2], id=holed["id"].str[2:]).set_index(["site", "visit"])
        filled = ice(time="visit", groups=["site", "id"]).fit_transform(frame)
        np.testing.assert_allclose(filled["y"], expected, atol=1e-3)


def test_rules_and_polars_work_beside_a_series(ice):
    polars = pytest.importorskip("polars")
    truth = walks().assign(y=lambda frame: frame["y"].where(frame["sex"] == "f"))
    holed = scattered(truth, ["x", "y"])
    imputer = ice(**PANEL, where={"y": "sex == 'f'"})
    filled, women = imputer.fit_transform(polars.from_pandas(holed)).to_pandas(), truth["sex"] == "f"
    assert filled["y"].notna().equals(women) and rmse(filled[women], holed[women], truth[women], "y") < 0.35
    assert imputer.impute_multiple(holed, 1)[0]["y"].notna().equals(women)


@pytest.mark.parametrize("n_rows", [0, 1, 2, 3, 7])
def test_tiny_tables_are_filled(ice, n_rows):
    holed = scattered(walks(4, 3), ["x", "y"], 0.3)
    assert ice(**PANEL).fit(holed).transform(holed[:n_rows]).notna().all(axis=None)
    few = pd.DataFrame({"t": range(n_rows + 2), "y": [1.5, np.nan, *np.linspace(2, 3, n_rows)]})
    assert 1.5 <= ice(time="t").fit_transform(few)["y"][1] <= 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time": "when"}, "time names 'when', which is not a column"),
        ({"groups": ["id", "site"]}, "groups names 'site'"),
        ({"time": "sex"}, "no sure order"),
        ({"time": "t", "groups": "t"}, "both the time and"),
        ({"groups": "id", "lookahead": False}, "needs time"),
        ({"time": "t", "as_published": True}, "no time or groups"),
    ],
)
def test_bad_arguments_are_named(ice, arguments, message):
    with pytest.raises(ValueError, match=message):
        ice(**arguments).fit(scattered(walks(5), ["y"]))


def test_dask_is_refused(ice):
    holed = scattered(walks(5), ["y"])
    lazy = pytest.importorskip("dask.dataframe").from_pandas(holed, npartitions=2)
    for call in (ice(**PANEL).fit, ice(**PANEL).fit(holed).transform):
        with pytest.raises(ValueError, match="span partitions"):
            call(lazy)


def test_the_plot_draws_the_series_with_its_fills_and_intervals(ice):
    holed, imputer = scattered(sensors(200), ["a"]), ice(time="at")
    filled, holes = imputer.fit_transform(holed), holed["a"].isna()
    axis = imputer.plot("a").axes[0]
    np.testing.assert_allclose(axis.lines[-1].get_ydata(), filled["a"][holes])
    ends = np.transpose([end["a"][holes] for end in imputer.intervals(holed)])
    np.testing.assert_allclose(np.array(axis.collections[0].get_segments())[..., 1], ends)
