"""The default fills of skewed columns, spikes and linear relations, against the means that made the data."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from hyperimpute_weighted import WeightedBlend, WeightedICE, WeightedMissForest
from hyperimpute_weighted.fitting.distributions.cells import LocationScale, SpikesAndRest
from hyperimpute_weighted.fitting.distributions.marginal import Marginal
from hyperimpute_weighted.fitting.error_model import ErrorModel

QUICK = {"max_iter": 1, "tol": 0, "gamma": 0}


def incomes(n_rows, seed=0):
    """Return a table, its holes, the true incomes and their conditional means. High incomes go missing."""
    rng = np.random.default_rng(seed)
    x, z, noise = rng.normal(size=(3, n_rows))
    mu = 10 + 0.7 * x + 0.4 * z
    income, holes = np.exp(mu + 0.5 * noise), rng.random(n_rows) < expit(x - 1)
    frame = pd.DataFrame({"x": x, "wealth": np.exp(z), "income": np.where(holes, np.nan, income)})
    return frame, holes, income, np.exp(mu + 0.5**2 / 2)


def test_a_smeared_mean_is_that_of_the_hurdle_lognormal():
    normal = ErrorModel(stats.norm.ppf(expit(np.linspace(-6, 6, 49))), 1.0)
    rest = LocationScale(normal, np.array([5.0, 7.0]), np.array([0.3, 0.8]), np.ones(2))
    twice_exp = Marginal(np.array([0.0]), 1.0, 1e9, width=2.0)  # 2 sinh(t) is exp(t) here
    means = SpikesAndRest(twice_exp, np.array([[0.25, 0.5]]), rest).means()
    assert means == pytest.approx([0.75 * np.exp(5 + 0.3**2 / 2), 0.5 * np.exp(7 + 0.8**2 / 2)], rel=0.015)


def test_the_fills_of_a_lognormal_column_are_its_means_and_keep_its_total():
    frame, holes, _, means = incomes(5000)
    imputer = WeightedICE()
    filled = imputer.fit_transform(frame)
    fills = filled["income"][holes]
    assert np.median(np.abs(np.log(fills / means[holes]))) < 0.04  # a median would be off by 0.125
    assert fills.sum() == pytest.approx(means[holes].sum(), rel=0.04)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(imputer)).transform(frame.iloc[:9]), filled.iloc[:9])


def test_a_long_table_learns_its_skew_from_a_sample():
    frame, holes, _, means = incomes(40_000)
    fills = WeightedICE(gamma=0).fit_transform(frame)["income"][holes]
    assert np.median(np.abs(np.log(fills / means[holes]))) < 0.03


def test_a_skewed_predictor_serves_a_normal_column():
    rng = np.random.default_rng(0)
    z, noise = rng.normal(size=(2, 1500))
    frame = pd.DataFrame(
        {"wealth": np.exp(1.5 * z), "score": np.where(rng.random(1500) < 0.3, np.nan, z + 0.3 * noise)}
    )
    errors = (WeightedICE().fit_transform(frame)["score"] - z)[frame["score"].isna()]
    assert np.sqrt((errors**2).mean()) < 0.1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("spread", [0, 0.4])
def test_non_smokers_get_no_cigarettes(spread, seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.integers(1, 6, (400, 20))).add_prefix("q")
    frame["smokes"] = np.where(rng.random(400) < 0.3, "yes", "no")
    frame["per_week"] = (rng.integers(10, 140, 400) * (frame["smokes"] == "yes")).astype(float)
    frame.loc[rng.random(400) < 0.2, "per_week"] = np.nan
    fills = (
        WeightedICE(spread=spread).fit_transform(frame)["per_week"][frame["per_week"].isna()].groupby(frame["smokes"])
    )
    assert fills.max()["no"] <= 1
    assert fills.mean()["yes"] == pytest.approx(75, rel=0.15)


def test_spread_in_a_long_tail_costs_less_than_moving_every_fill_a_share_of_the_way():
    frame, holes, *_ = incomes(4000)
    none, part, full = (WeightedICE(spread=s, gamma=0).fit_transform(frame)["income"][holes] for s in (0, 0.4, 1))
    in_proportion = none + 0.4 * (full - none)
    assert ((part - none) ** 2).sum() < 0.75 * ((in_proportion - none) ** 2).sum()
    assert part.sum() == pytest.approx(in_proportion.sum(), rel=0.01)
    distances = [stats.wasserstein_distance(fills, full) for fills in (part, in_proportion)]
    assert distances[0] == pytest.approx(distances[1], rel=0.03)


def shares(n_others=0):
    rng = np.random.default_rng(0)
    truth = pd.DataFrame(100 * rng.dirichlet([2, 3, 4, 1], 400), columns=list("abcd"))
    others = pd.DataFrame(rng.normal(size=(400, n_others))).add_prefix("other")
    return truth, truth.mask(rng.random(truth.shape) < 0.15).join(others)


@pytest.mark.parametrize(("imputer", "n_others"), [(WeightedICE, 0), (WeightedICE, 25), (WeightedMissForest, 0)])
def test_shares_of_100_take_the_remainder(imputer, n_others):
    truth, frame = shares(n_others)
    fitted = imputer(**QUICK)
    filled = fitted.fit_transform(frame)[truth.columns]
    has_one = frame.isna().sum(axis=1) == 1
    within_range = truth.clip(frame.min(), frame.max(), axis=1)
    np.testing.assert_allclose(filled[has_one], within_range[has_one], atol=1e-9)
    np.testing.assert_allclose(filled[~has_one].sum(axis=1), 100)
    pd.testing.assert_frame_equal(fitted.transform(frame)[truth.columns], filled)
    low, high = fitted.intervals(frame)
    assert (high - low)[has_one].max(axis=None) < 1e-6 < (high - low)[~has_one].max(axis=None)


def test_the_error_knows_that_every_hole_is_a_remainder():
    truth, _ = shares()
    frame = truth.mask(np.arange(400)[:, None] % 10 == np.arange(4))
    imputer = WeightedICE()
    errors = (imputer.fit_transform(frame) - truth)[frame.isna()]  # one remainder is clipped to the observed range
    np.testing.assert_allclose(imputer.diagnostics()["error"], np.sqrt((errors**2).mean()), atol=0.02)


def test_a_part_of_which_nothing_is_left_is_exactly_zero():
    rng = np.random.default_rng(0)
    first, extra = rng.integers(500, 2000, 600), (rng.random(600) < 0.3) * rng.integers(50, 500, 600)
    frame = pd.DataFrame({"first": first, "extra": np.where(np.arange(600) < 120, np.nan, extra), "all": first + extra})
    imputer = WeightedICE()
    for filled in (imputer.fit_transform(frame), *imputer.quantiles(frame, [0.1, 0.9])):
        np.testing.assert_array_equal(filled["extra"] == 0, extra == 0)


def test_a_relation_does_not_use_a_column_that_predictors_leaves_out():
    truth, frame = shares()
    errors = WeightedICE(predictors={"a": ["b"]}).fit_transform(frame)["a"] - truth["a"]
    assert errors[frame["a"].isna() & (frame.isna().sum(axis=1) == 1)].abs().mean() > 5


def test_one_giant_does_not_make_a_loose_relation_a_rule():
    rng = np.random.default_rng(0)
    people = np.append(np.exp(rng.normal(size=599)), 1000)
    truth = pd.DataFrame({"people": people, "cars": people * np.exp(0.5 * rng.normal(size=600))})
    frame = truth.assign(cars=truth["cars"].mask(np.arange(600) % 5 == 0))
    low, high = WeightedICE().fit(frame).intervals(frame)
    widths = (high - low)["cars"][frame["cars"].isna()]
    assert widths[truth["people"] < 0.5].mean() < 0.3 * widths[truth["people"] > 2].mean()


def test_stays_of_four_days_over_four_years_end_after_they_start():
    rng = np.random.default_rng(0)
    start = pd.Timestamp("2020") + pd.to_timedelta(rng.integers(0, 1460, 500), unit="D")
    truth = pd.DataFrame({"start": start, "end": start + pd.to_timedelta(rng.poisson(4, 500), unit="D")})
    frame = truth.mask(rng.random(truth.shape) < 0.15).assign(age=rng.normal(50, 10, 500))
    imputer = WeightedBlend(**QUICK)
    filled = imputer.fit_transform(frame)
    stays = (filled["end"] - filled["start"])[frame.isna().any(axis=1)] / pd.Timedelta(days=1)
    assert stays.between(0, 6).all() and stays.median() == pytest.approx(4, abs=0.5)
    low, high = imputer.intervals(frame, 0.9)
    for column, other in (("start", "end"), ("end", "start")):
        rows = frame[column].isna() & frame[other].notna()
        assert truth[column].between(low[column], high[column])[rows].mean() > 0.8
        assert (high[column] - low[column])[rows].max() < pd.Timedelta(days=10)
