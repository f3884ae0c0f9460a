import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hyperimpute_weighted import WeightedBlend, WeightedHyperImpute, WeightedICE, WeightedMissForest, WeightedMLP
from hyperimpute_weighted.sampling.conditional.tree_donor_draws import DonorInputs
from hyperimpute_weighted.sampling.conditional.tree_donors import DonorData, TreeDonorModel
from hyperimpute_weighted.sampling.realistic.balancing import balanced_choice
from tests.surveys import WHERE, punched, smokers


def sampler(**arguments):
    return WeightedICE(strategy="sample", **{"random_state": 0, "n_jobs": 1, **arguments})


def holed(truth, columns, rate=0.3, seed=1, together=False):
    rng, frame = np.random.default_rng(seed), truth.copy()
    rows = rng.random(len(truth)) < rate
    for column in columns:
        frame[column] = frame[column].mask(rows if together else rng.random(len(truth)) < rate)
    return frame


def rmse(filled, truth, frame, column):
    return np.sqrt(((filled[column] - truth[column])[frame[column].isna()] ** 2).mean())


@pytest.fixture(scope="module")
def shoppers():
    """`spend` is 0 or at least 16, `y` is x plus noise of SD 0.5, and `pet` is a cat in 70% of rows."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=1000)
    spend = np.where(x + rng.normal(size=1000) > 0.7, 16 + rng.lognormal(3 + x / 2, 0.7), 0.0)
    pet = np.where(rng.random(1000) < 0.7, "cat", "dog")
    truth = pd.DataFrame({"x": x, "y": x + 0.5 * rng.normal(size=1000), "spend": spend, "pet": pet})
    frame = holed(truth, ["y", "spend", "pet"])
    imputer = sampler()
    return truth, frame, imputer, imputer.fit_transform(frame)


def test_fills_are_observed_values_with_the_true_distribution(shoppers):
    truth, frame, _, filled = shoppers
    pd.testing.assert_frame_equal(filled.mask(frame.isna()), frame)
    for column in ("y", "spend"):
        rows = frame[column].isna()
        assert filled[column].isin(frame[column].dropna()).all()
        assert stats.ks_2samp(filled[column][rows], truth[column][rows]).statistic < 0.08
    assert (filled["y"] - filled["x"])[frame["y"].isna()].std() == pytest.approx(0.5, rel=0.15)
    assert (filled["pet"] == "cat")[frame["pet"].isna()].mean() == pytest.approx(0.7, abs=0.05)


def test_the_reported_error_is_that_of_the_draws(shoppers):
    errors = shoppers[2].diagnostics()["error"]
    assert errors["y"] == pytest.approx(0.5 * np.sqrt(2), rel=0.12)
    assert errors["pet"] == pytest.approx(2 * 0.7 * 0.3, abs=0.05)
    others = shoppers[2].diagnostics().loc["y", ["baseline_error", "mae", "baseline_mae"]].astype(float)
    np.testing.assert_allclose(others, np.sqrt([2 * 1.25, 0.5 * 2 / np.pi, 2.5 * 2 / np.pi]), rtol=0.12)


@pytest.mark.parametrize("plugin", [WeightedBlend, WeightedHyperImpute, WeightedMissForest, WeightedMLP])
def test_every_plugin_draws(shoppers, plugin):
    frame = shoppers[1].iloc[:120, :2]
    filled = plugin(strategy="sample", random_state=0, n_jobs=1).fit_transform(frame)
    assert 0.3 < (filled["y"] - filled["x"])[frame["y"].isna()].std() < 0.8


def test_dask_and_the_published_method_are_refused(shoppers):
    _, frame, imputer, _ = shoppers
    with pytest.raises(ValueError, match="strategy"):
        sampler(as_published=True).fit(frame)
    lazy = pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=2)
    for call in (sampler().fit, imputer.transform):
        with pytest.raises(ValueError, match="strategy='sample' cannot be used with a Dask frame"):
            call(lazy)


def test_transform_repeats_the_fills_after_saving_and_on_threads(shoppers):
    _, frame, imputer, filled = shoppers
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(imputer)).transform(frame), filled, check_exact=True)
    pd.testing.assert_frame_equal(sampler(n_jobs=2).fit(frame).transform(frame), filled, check_exact=True)


def test_rows_sent_one_by_one_get_draws_of_their_own_in_a_column_that_was_complete(shoppers):
    truth, _, imputer, _ = shoppers
    rows = [pd.DataFrame({"x": [np.nan], "y": 1 + i * 1e-6, "spend": 0.0, "pet": "cat"}) for i in range(30)]
    draws = pd.concat(map(imputer.transform, rows))["x"]
    assert draws.isin(truth["x"]).all()
    assert draws.mean() == pytest.approx(0.65, abs=0.3) and 0.2 < draws.std() < 0.65


def test_multiple_imputation_does_not_depend_on_the_strategy(shoppers):
    frame = shoppers[1].iloc[:150, :2]
    ours, usual = sampler(spread=0.4).fit(frame), WeightedICE(spread=0.4, random_state=0, n_jobs=1).fit(frame)
    pd.testing.assert_frame_equal(ours.impute_multiple(frame, 2)[1], usual.impute_multiple(frame, 2)[1])


@pytest.mark.parametrize("together", [True, False])
def test_dates_four_days_apart_stay_so_and_keep_their_range(together):
    rng = np.random.default_rng(0)
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(1460, size=400), "D")
    truth = pd.DataFrame({"start": start, "end": start + pd.to_timedelta(rng.integers(3, 6, 400), "D")})
    frame = holed(truth.assign(age=rng.normal(size=400)), ["start", "end"], together=together)
    filled = sampler().fit_transform(frame)
    assert (filled["end"] - filled["start"]).dt.days.between(1, 7).mean() > 0.98
    both = frame["start"].isna() & frame["end"].isna()
    assert filled["start"][both].std() / truth["start"].std() == pytest.approx(1, abs=0.2)


def test_a_total_stays_the_sum_of_its_parts():
    parts = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 3)), columns=list("abc"))
    filled = sampler(bounds=None).fit_transform(holed(parts.assign(total=parts.sum(axis=1)), ["a", "b", "total"], 0.15))
    assert (filled["total"] - filled[list("abc")].sum(axis=1)).abs().max() < 0.05


def test_copies_of_a_category_that_go_missing_together_agree_and_vary():
    codes = np.random.default_rng(0).choice(3, 400, p=[0.5, 0.3, 0.2])
    truth = pd.DataFrame({"name": np.array(list("abc"))[codes], "code": np.array(list("ABC"))[codes]})
    frame = holed(truth, ["name", "code"], together=True)
    filled = sampler().fit_transform(frame)[frame["name"].isna()]
    assert (filled["name"].str.upper() == filled["code"]).all()
    assert (filled["name"] == "a").mean() == pytest.approx(0.5, abs=0.1)


def test_a_key_with_many_levels_is_looked_up_from_its_code():
    codes = np.random.default_rng(0).integers(60, size=900)
    truth = pd.DataFrame({"name": [f"n{code}" for code in codes], "code": [f"c{code}" for code in codes]})
    frame = holed(truth, ["name", "code"], 0.2)
    filled = sampler().fit_transform(frame)
    assert (filled["name"].str[1:] == filled["code"].str[1:])[frame.isna().any(axis=1)].mean() > 0.9
    assert filled["name"][frame.isna().all(axis=1)].nunique() > 15


def test_row_weights_weigh_the_donors():
    rng = np.random.default_rng(0)
    truth = pd.DataFrame({"x": rng.normal(size=800), "y": rng.normal(size=800)})
    frame = holed(truth, ["y"])
    filled = sampler().fit_transform(frame, sample_weight=np.where(frame["y"] > 0, 9, 1))
    assert (filled["y"] > 0)[frame["y"].isna()].mean() == pytest.approx(0.9, abs=0.05)


def test_importance_weights_weigh_the_donors():
    rng = np.random.default_rng(0)
    x = rng.normal(size=400)
    frame = pd.DataFrame({"x": x, "y": (x**2 + rng.normal(size=400))}).mask(
        np.outer(rng.random(400) < 1 / (1 + np.exp(1 - 2 * x)), [False, True])
    )
    imputer = sampler(gamma=1).fit(frame)
    expected = imputer.weights(frame)["y"][frame["y"].dropna().sort_values().index]
    np.testing.assert_allclose(imputer._fit_state.sampler.columns[1].plain.weights, expected / expected.mean())


def test_bounds_leave_out_the_donors_beyond_them(shoppers):
    frame = shoppers[1].iloc[:300, :2]
    fills = sampler(bounds={"y": (0, 1)}).fit_transform(frame)["y"][frame["y"].isna()]
    assert fills.between(0, 1, inclusive="neither").all()


def test_a_follow_up_is_drawn_just_where_its_drawn_filter_holds():
    truth = smokers(400)
    frame = punched(truth, ["smoker", "packs"])
    filled = sampler(where=WHERE).fit_transform(frame)
    assert filled["smoker"].notna().all() and filled["packs"].notna().equals(filled["smoker"] == "yes")
    assert filled["packs"].mean() == pytest.approx(truth["packs"].mean(), abs=0.25)


def test_draws_meet_the_constraints_without_piling_up_on_them():
    truth = pd.DataFrame(np.sort(np.random.default_rng(0).uniform(size=(300, 2))), columns=["onset", "age"])
    frame = holed(truth, ["onset", "age"])
    imputer = sampler(constraints=["onset <= age"])
    filled = imputer.fit_transform(frame)
    assert (filled["onset"] <= filled["age"]).all() and (filled["age"] - filled["onset"] < 1e-6).mean() < 0.02
    pd.testing.assert_frame_equal(imputer.transform(frame), filled)


def test_a_periodic_column_is_drawn_on_both_sides_of_north():
    rng = np.random.default_rng(0)
    frame = holed(pd.DataFrame({"wind": rng.normal(0, 20, 400) % 360, "x": rng.normal(size=400)}), ["wind"])
    fills = sampler(periodic={"wind": 360}).fit_transform(frame)["wind"][frame["wind"].isna()]
    assert ((fills + 180) % 360 - 180).std() == pytest.approx(20, rel=0.2)


def test_a_derived_column_follows_its_drawn_parts():
    parts = pd.DataFrame(np.random.default_rng(0).uniform(1, 2, size=(200, 2)), columns=["a", "b"])
    frame = holed(parts.assign(ratio=parts["a"] / parts["b"]), ["a", "ratio"], together=True)
    filled = sampler(derived={"ratio": "a / b"}).fit_transform(frame)
    np.testing.assert_allclose(filled["ratio"], filled["a"] / filled["b"])
    assert filled["a"][frame["a"].isna()].std() == pytest.approx(12**-0.5, rel=0.2)


@pytest.mark.parametrize("levels", ["abc", "bc"])
def test_one_hot_columns_get_one_level_in_its_true_share(levels):
    rng = np.random.default_rng(0)
    truth = pd.get_dummies(pd.Series(rng.choice(list("abc"), 600, p=[0.5, 0.3, 0.2])), dtype=float)[list(levels)]
    frame = holed(truth.assign(x=rng.normal(size=600)), levels, together=True)
    filled = sampler().fit_transform(frame)[frame["b"].isna()][list(levels)]
    assert filled.sum(axis=1).isin([1] if "a" in levels else [0, 1]).all()
    np.testing.assert_allclose(filled.mean(), truth.mean(), atol=0.07)


def test_a_series_is_drawn_near_its_neighbours_also_beyond_the_fitted_range():
    rng = np.random.default_rng(0)
    walks = np.cumsum(rng.normal(size=(2500, 2)), axis=0) + np.where(np.arange(2500) < 500, 0, 100)[:, None]
    truth = pd.DataFrame({"t": np.arange(2500), "y": walks[:, 0], "z": walks[:, 1]})
    imputer = sampler(time="t").fit(holed(truth[:500], ["y"], 0.15))
    later = holed(truth[500:], ["y", "z"], 0.15)
    filled = imputer.transform(later)
    for column in "yz":  # between two known steps the SD is sqrt(1 / 2), so a draw is off by 1
        assert 0.8 < rmse(filled, truth[500:], later, column) < 1.4


def test_a_jump_in_a_series_is_no_residual():
    steps = np.random.default_rng(0).normal(size=600) + 500 * (np.arange(600) == 300)
    truth = pd.DataFrame({"t": np.arange(600), "y": np.cumsum(steps)})
    frame = holed(truth, ["y"], 0.15)
    frame[295:305] = truth[295:305]
    assert 0.8 < rmse(sampler(time="t").fit_transform(frame), truth, frame, "y") < 1.4


@pytest.mark.filterwarnings("ignore:.*outlier")
def test_an_outlier_stays_and_is_no_donor(shoppers):
    frame = shoppers[1].iloc[:300, :2].copy()
    frame.loc[0, "y"] = 1e4
    filled = sampler().fit_transform(frame)
    assert filled["y"][0] == 1e4 and filled["y"][1:].max() < 5


def test_without_lookahead_later_values_change_no_draw():
    truth = pd.DataFrame({"t": np.arange(200), "y": np.cumsum(np.random.default_rng(0).normal(size=200))})
    frame = holed(truth, ["y"], 0.2)
    imputer = sampler(time="t", lookahead=False).fit(frame)
    changed = frame.assign(y=frame["y"] + 5 * (frame["t"] >= 150))
    pd.testing.assert_frame_equal(imputer.transform(changed)[:150], imputer.transform(frame)[:150])


def test_a_time_invariant_column_gets_one_draw_for_each_group():
    rng = np.random.default_rng(0)
    heights = rng.normal(170, 10, 120)
    truth = pd.DataFrame(
        {"id": np.repeat(np.arange(120), 4), "height": np.repeat(heights, 4), "y": rng.normal(size=480)}
    )
    frame = holed(truth, ["height", "y"], 0.2)
    frame.loc[frame["id"] < 40, "height"] = np.nan
    filled = sampler(groups="id").fit_transform(frame)
    assert (filled.groupby("id")["height"].nunique() == 1).all()
    is_known = frame.groupby("id")["height"].transform("count") > 0
    assert filled["height"][is_known].equals(truth["height"][is_known])
    assert filled["height"][~is_known].std() == pytest.approx(10, rel=0.3)


def test_balancing_steadies_the_mean_and_favours_no_candidate():
    rng = np.random.default_rng(0)
    candidates = rng.exponential(size=(4, 40, 1))
    choices = np.array([balanced_choice(candidates, rng) for _ in range(400)])
    assert np.abs((choices[:, :, None] == np.arange(4)).mean(axis=0) - 0.25).max() < 0.09
    assert candidates[choices, np.arange(40)].mean(axis=1).std() < 0.5 / np.sqrt(40)


def test_tree_donors_do_not_read_the_values_from_their_own_index():
    rng = np.random.default_rng(0)
    design, target = rng.integers(2, size=(400, 1)).astype(float), rng.normal(size=400)
    data = DonorData(DonorInputs(design), target + design[:, 0], np.ones(400), is_nominal=False)
    draws = TreeDonorModel().draw_parameters(data, rng).draw(DonorInputs(np.ones((2000, 1))), rng)
    assert draws.mean() == pytest.approx(1, abs=0.3) and draws.std() == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    "columns",
    [
        {"a": [1.5, np.nan, 2.5]},
        {"a": [1.0, np.nan], "b": [np.nan, "u"]},
        {"a": [3.0, 3.0, np.nan, 3.0], "b": [1.5, 2.5, 3.5, np.nan]},
    ],
)
def test_tiny_tables_get_their_observed_values(columns):
    frame = pd.DataFrame(columns)
    filled = sampler().fit_transform(frame)
    assert all(filled[column].isin(frame[column].dropna()).all() for column in frame)
