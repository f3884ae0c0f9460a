"""Multiple imputation."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from hyperimpute_weighted import pool
from tests.tables import assert_filled, mixed, numbers, shifted


def draws_of(imputer, holed, column, m=10, **arguments):
    """Imputations x holes."""
    frames = imputer.fit(holed).impute_multiple(holed, m, **arguments)
    return np.array([frame[column][holed[column].isna()] for frame in frames])


@pytest.mark.parametrize("method", ["auto", "residual", "pmm"])
def test_draws_change_only_holes_differ_and_repeat_on_any_cores(make, method):
    holed = mixed(80)[["a", "c", "side"]]
    imputer = make().fit(holed)
    frames = imputer.impute_multiple(holed, 2, method=method)
    for frame, again in zip(frames, imputer.set_params(n_jobs=2).impute_multiple(holed, 2, method=method), strict=True):
        assert_filled(holed, frame)
        assert_frame_equal(frame, again)
    assert (frames[0]["a"] != frames[1]["a"])[holed["a"].isna()].mean() > 0.5


@pytest.mark.parametrize("method", ["auto", "residual"])
def test_draws_keep_the_noise_that_point_fills_lose(make, method):
    rng = np.random.default_rng(0)
    x = rng.normal(size=1000)
    holed = pd.DataFrame({"x": x, "y": np.where(np.arange(1000) % 2, np.nan, x + rng.normal(size=1000))})
    assert (draws_of(make(), holed, "y", 2, method=method) - x[1::2]).std() == pytest.approx(1, abs=0.3)


def test_mean_matching_gives_observed_values_and_keeps_the_variance(ice):
    rng = np.random.default_rng(0)
    x = rng.normal(size=3000)
    y = 1.5 * np.clip(np.round(x + rng.normal(size=3000)), -2, 2)
    draws = draws_of(ice(), pd.DataFrame({"x": x, "y": np.where(np.arange(3000) % 2, np.nan, y)}), "y", method="pmm")
    assert set(draws.ravel()) == set(y)
    assert draws.std() == pytest.approx(y.std(), rel=0.05)
    assert np.corrcoef(draws[0], x[1::2])[0, 1] == pytest.approx(np.corrcoef(x, y)[0, 1], abs=0.05)


@pytest.mark.parametrize("method", ["auto", "residual"])
def test_categories_are_drawn_with_their_probabilities(ice, method):
    rng = np.random.default_rng(0)
    x = rng.normal(size=4000)
    labels = pd.Series(np.where(rng.random(4000) < expit(x), "yes", "no")).mask(np.arange(4000) % 2 == 1)
    shares = (draws_of(ice(), pd.DataFrame({"x": x, "y": labels}), "y", 20, method=method) == "yes").mean(axis=0)
    assert np.polyfit(expit(x[1::2]), shares, 1) == pytest.approx([1, 0], abs=0.12)


@pytest.mark.parametrize("method", ["auto", "residual", "pmm"])
@pytest.mark.parametrize("limits", [(0.0, 1.0), (50.0, 50.5)])
def test_draws_stay_inside_the_bounds_without_piling_on_them(ice, method, limits):
    draws = draws_of(ice(bounds={"a": limits}), numbers(600), "a", method=method)
    assert ((draws >= limits[0]) & (draws <= limits[1])).all() and np.isin(draws, limits).mean() < 0.01


def test_weights_remove_a_wrong_models_bias(ice):
    truth, holed = shifted(20_000, slope=1)
    target = truth["y"][holed["y"].isna()].mean()
    weighted, plain = (draws_of(ice(gamma=gamma), holed, "y", method="residual").mean() for gamma in ("auto", 0))
    assert abs(weighted - target) < abs(plain - target) / 3


@pytest.mark.parametrize("method", ["auto", "residual"])
def test_the_spread_between_draws_includes_the_models_uncertainty(ice, method):
    # Nine tenths of y are missing at random, so its mean is as uncertain as that of the observed tenth alone.
    holed = pd.DataFrame(np.random.default_rng(0).normal(size=(2000, 2)), columns=["x", "y"])
    holed.loc[200:, "y"] = np.nan
    frames = ice().fit(holed).impute_multiple(holed, 200, method=method)
    pooled = pool([frame["y"].mean() for frame in frames], [frame["y"].var() / 2000 for frame in frames])
    assert pooled["std_error"][0] == pytest.approx(holed["y"].sem(), rel=0.2)


@pytest.mark.filterwarnings("ignore:Poor overlap")
def test_collapsed_weights_are_tempered_with_a_warning(ice):
    holed = shifted(400, slope=20)[1]
    with pytest.warns(UserWarning, match="too few effective rows in 'y'"):
        assert np.isfinite(draws_of(ice(propensity=LogisticRegression(C=1e4)), holed, "y", method="residual")).all()


def test_the_published_method_keeps_its_draws_unless_an_analysis_is_named(ice):
    imputer, holed = ice(as_published=True), numbers()
    residual = draws_of(imputer, holed, "a", 2, method="residual")
    assert (draws_of(imputer, holed, "a", 2) == residual).all()
    assert (draws_of(imputer, holed, "a", 2, formula="c ~ a") != residual).all()


def test_new_data_may_have_new_holes_and_new_levels(ice):
    new = mixed(60, seed=3)
    new.loc[:5, "c"], new.loc[6, "side"] = np.nan, "sideways"
    assert_filled(new, ice().fit(mixed()).impute_multiple(new, 1)[0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sample_weight": None}, "sample_weight"),
        ({"m": 0}, "m=0"),
        ({"method": "norm"}, "method"),
        ({"X": numbers().assign(a=np.nan)}, "'a' has no observed value"),
    ],
)
def test_a_bad_call_is_refused(ice, arguments, message):
    good = {"X": numbers(), "sample_weight": np.linspace(1, 2, 150)}
    with pytest.raises(ValueError, match=message):
        ice().fit(**good).impute_multiple(**good | arguments)
