"""Columns that go missing together, where a model must not lean on another's fills."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from hyperimpute_weighted import pool
from hyperimpute_weighted.fitting.pattern_matching import cells_to_hide, co_missing
from tests.tables import rmse, shifted


def twins(n=600, seed=0):
    """The truth, and a copy in which `a` and its multiple `b` are missing in the same rows."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    truth = pd.DataFrame({"x": x, "a": 5 + x + 0.5 * rng.normal(size=n)}).eval("b = 18 * a")
    return truth, truth.mask(np.outer(rng.random(n) < 0.4, [False, True, True]))


def test_a_twin_costs_nothing_and_stays_a_twin(make):
    truth, holed = twins()
    filled, alone = make(spread=0).fit_transform(holed), make(spread=0).fit_transform(holed[["x", "a"]])
    assert rmse(truth["a"], holed["a"], filled["a"]) < min(1.06 * rmse(truth["a"], holed["a"], alone["a"]), 0.7)
    assert rmse(filled["a"], holed["a"], filled["b"] / 18) < 0.15


def test_a_twin_that_is_there_is_used(make):
    truth, holed = twins()
    new = truth.assign(a=np.nan)
    assert rmse(truth, new, make(spread=0).fit(holed).transform(new)) < 0.06


def test_columns_that_are_never_known_together_get_no_invented_link(make):
    rng = np.random.default_rng(0)
    truth = pd.DataFrame(rng.normal(size=(800, 1)) + 0.3 * rng.normal(size=(800, 5)))
    holed, imputer = truth.copy(), make(spread=0)
    holed.iloc[:400, [1, 2]] = holed.iloc[400:, [3, 4]] = np.nan
    error = rmse(truth, holed, imputer.fit_transform(holed))
    assert error < 0.5  # the first column alone gives 0.42
    assert imputer.diagnostics()["error"].mean() == pytest.approx(error, rel=0.25)


def test_twins_that_first_go_missing_together_at_transform(make):
    truth, new = twins(seed=1)
    holed = twins()[0].assign(a=lambda frame: frame["a"].mask(np.arange(600) % 3 == 0))
    imputer = make(spread=0).fit(holed)
    filled, (low, high) = imputer.transform(new), imputer.intervals(new)
    inside = ((low <= truth) & (truth <= high))[new["a"].isna()]
    np.testing.assert_allclose(inside[["a", "b"]].mean(), 0.9, atol=0.07)
    assert rmse(truth["a"], new["a"], filled["a"]) < 0.55 and rmse(truth["b"], new["b"], filled["b"]) < 0.55 * 18


def test_a_category_does_not_lean_on_its_twin(make):
    truth, holed = twins()
    labels = pd.Series(np.where(truth["a"] > 5, "high", "low"))
    given, holes = holed.assign(a=labels.mask(holed["a"].isna())), holed["a"].isna()
    best = ((truth["x"] > 0) != (truth["a"] > 5))[holes].mean()
    assert (make().fit_transform(given)["a"] != labels)[holes].mean() < best + 0.08


def test_the_weights_survive_a_twin(ice):
    truth, holed = shifted()
    both, imputer = holed.assign(twin=3 * holed["y"]), ice()
    filled = imputer.fit_transform(both)
    assert rmse(truth, holed, filled[["x", "z", "y"]]) == pytest.approx(
        rmse(truth, holed, ice().fit_transform(holed)), rel=0.05
    )
    assert imputer.diagnostics()["auc"]["y"] == pytest.approx(ice().fit(holed).diagnostics()["auc"]["y"])


@pytest.mark.parametrize("method", ["auto", "residual", "pmm"])
def test_drawn_twins_keep_their_slope_and_their_noise(ice, method):
    import statsmodels.formula.api as smf

    holed = twins()[1]
    tables = ice().fit(holed).impute_multiple(holed, 10, method=method)
    pooled, known = pool([smf.ols("a ~ x", table).fit() for table in tables]), smf.ols("a ~ x", holed).fit()
    assert pooled["estimate"]["x"] == pytest.approx(known.params["x"], abs=0.025)
    drawn = tables[0][holed["a"].isna()]
    assert (drawn["a"] - drawn["x"]).std() == pytest.approx(0.5, abs=0.08)
    assert (drawn["a"] - drawn["b"] / 18).std() < (0.2 if method == "pmm" else 0.05)


def test_every_plugin_draws_twins_with_their_noise(make):
    holed = twins(300)[1]
    drawn = make().fit(holed).impute_multiple(holed, 1)[0][holed["a"].isna()]
    assert np.polyfit(drawn["x"], drawn["a"], 1)[0] == pytest.approx(1, abs=0.2)
    assert (drawn["a"] - drawn["x"]).std() == pytest.approx(0.5, abs=0.17)


def indicators(dtype, drop_first, n=1500):
    rng = np.random.default_rng(0)
    levels = rng.choice(list("abcd"), n, p=[0.4, 0.3, 0.2, 0.1])
    frame = pd.get_dummies(levels, drop_first=drop_first).astype(dtype)
    frame = frame.mask((rng.random((n, 1)) < 0.4) | (rng.random(frame.shape) < 0.03))
    return frame.assign(x=rng.normal(size=n) + (levels == "c"), flag=rng.integers(2, size=n))


@pytest.mark.parametrize(("dtype", "drop_first"), [(float, False), ("boolean", False), ("Int8", True)])
def test_indicators_of_one_category_never_have_two_on(ice, dtype, drop_first):
    holed = indicators(dtype, drop_first)
    imputer, labels = ice().fit(holed), holed.columns[:-2]
    drawn = pd.concat(imputer.impute_multiple(holed, 4))[labels].astype(int)
    for table in (drawn, imputer.transform(holed)[labels].astype(int)):
        assert set(table.sum(axis=1)) == ({0, 1} if drop_first else {1})
    shares = drawn[np.tile(holed[labels].isna().all(axis=1), 4)].mean()
    np.testing.assert_allclose(shares, holed[labels].astype(float).mean(), atol=0.035)


@pytest.mark.parametrize("seed", range(3))
def test_a_wide_table_of_weak_factors_beats_the_mean(ice, seed):
    rng = np.random.default_rng(seed)
    truth = pd.DataFrame(0.4 * rng.normal(size=(100, 3)) @ rng.normal(size=(3, 80)) + rng.normal(size=(100, 80)))
    holed = truth.mask((rng.random((100, 80)) < 0.3) & (np.arange(80) < 6))
    assert rmse(truth, holed, ice().fit_transform(holed)) < rmse(truth, holed, holed.fillna(holed.mean()))


def test_predictors_confine_the_joint_model_too(make):
    truth, holed = twins(200)
    holed = holed.assign(b=truth["b"], x=truth["x"].mask(np.arange(200) % 5 == 0))
    fills = [make(predictors={"a": ["x"]}).fit_transform(holed.assign(b=b))["a"] for b in (truth["b"], truth["x"] ** 2)]
    pd.testing.assert_series_equal(*fills)


def test_the_rehearsal_gives_the_observed_rows_the_missing_rows_holes():
    rng = np.random.default_rng(0)
    observed, missing = rng.random((20_000, 4)) < 0.1, rng.random((5000, 4)) < 0.1
    missing[:, :2] |= rng.random((5000, 1)) < 0.7
    missing[:, 2] = rng.random(5000) < expit(-1)
    holes = observed | cells_to_hide(observed, missing, np.ones(20_000), rng)
    np.testing.assert_allclose(holes.mean(axis=0), missing.mean(axis=0), atol=0.012)
    assert holes[holes[:, 0], 1].mean() > 0.9 and (holes[:, 3] == observed[:, 3]).all()
    assert co_missing(observed, missing).tolist() == [True, True, False, False]
