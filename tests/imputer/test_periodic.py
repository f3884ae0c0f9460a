import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

from hyperimpute_weighted import WeightedICE
from tests.tables import assert_only_holes_changed

WIND = {"wind": 360}


def rms(first, second, period=360):
    """Return the root mean square distance round the circle."""
    differences = np.asarray(first, dtype=float) - np.asarray(second, dtype=float)
    return np.sqrt(np.mean(((differences + period / 2) % period - period / 2) ** 2))


def winds(n=500):
    """Return a direction that is another plus 50 degrees and noise of SD 20, the same with holes, and their mask."""
    rng = np.random.default_rng(0)
    aloft = rng.uniform(0, 360, n)
    truth = pd.DataFrame({"wind": (aloft + rng.normal(50, 20, n)) % 360, "aloft": aloft})
    holes = rng.random(n) < 0.3
    return truth, truth.assign(wind=truth["wind"].mask(holes)), holes


def test_every_plugin_fills_about_north(make):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"wind": rng.normal(0, 15, 40) % 360, "x": rng.normal(size=40)})
    X.loc[:9, "wind"] = np.nan
    assert rms(make(periodic=WIND).fit_transform(X)["wind"][:10], 0) < 30


def test_a_direction_all_round_has_the_right_fills_error_intervals_and_draws():
    truth, X, holes = winds()
    imputer = WeightedICE(periodic={"wind": 360, "aloft": 360})
    filled = imputer.fit_transform(X)
    assert_only_holes_changed(X, filled)
    assert filled["wind"].between(0, 360, "left").all()
    assert rms(filled["wind"][holes], truth["aloft"][holes] + 50) < 5
    assert imputer.diagnostics()["error"].to_dict() == pytest.approx({"wind": 20}, rel=0.15)

    low, high = (end["wind"] for end in imputer.intervals(X))
    assert (low > high).any()
    assert ((filled["wind"] - low) % 360 <= (high - low) % 360).all()
    assert ((truth["wind"] - low) % 360 <= (high - low) % 360)[holes].mean() == pytest.approx(0.9, abs=0.07)
    for method in ("auto", "residual"):
        drawn = imputer.impute_multiple(X, 1, method=method)[0]["wind"]
        assert rms(drawn[holes], truth["aloft"][holes] + 50) == pytest.approx(20, rel=0.25)


def test_a_series_about_north_beats_carrying_it_forward():
    rng = np.random.default_rng(0)
    wind = pd.Series(rng.normal(0, 25, 300)).ewm(alpha=0.1).mean().mul(4) % 360
    holes = rng.random(300) < 0.25
    X = pd.DataFrame({"hour": np.arange(300), "wind": wind.mask(holes)})
    filled = WeightedICE(time="hour", periodic=WIND).fit_transform(X)["wind"]
    assert rms(filled[holes], wind[holes]) < rms(X["wind"].ffill().bfill()[holes], wind[holes])


def test_it_predicts_through_its_cycle():
    rng = np.random.default_rng(0)
    hour = rng.integers(0, 24, 200)
    load = np.cos((hour - 3) * np.pi / 12)
    X = pd.DataFrame({"hour": hour, "load": np.where(np.arange(200) < 50, np.nan, load), "x": rng.normal(size=200)})
    filled = WeightedICE(periodic={"hour": 24}, predictors={"load": ["hour"]}).fit_transform(X)
    np.testing.assert_allclose(filled["load"], load, atol=0.02)


@pytest.mark.parametrize(
    ("values", "period", "dtype"),
    [
        (range(1, 13), 12, "float64"),
        (range(24), 24, "UInt8"),
        (range(-170, 180, 10), 360, "Int64"),
        (range(4), 4, "f4"),
    ],
)
def test_fills_keep_the_columns_turn_and_type(values, period, dtype):
    truth = pd.Series(np.random.default_rng(0).choice(values, 200))
    angles = 2 * np.pi * truth / period
    X = pd.DataFrame({"when": truth.astype(dtype).mask(truth.index < 60), "c": np.cos(angles), "s": np.sin(angles)})
    filled = WeightedICE(periodic={"when": period}, precision="observed").fit_transform(X)
    pd.testing.assert_series_equal(filled["when"], truth.astype(dtype), check_names=False)


def test_it_works_with_where_markers_and_indicators():
    X = winds(100)[1]
    X["speed"] = np.where(np.arange(100) < 10, 0, np.linspace(1, 9, 100))
    X["wind"] = X["wind"].where(X["speed"] > 0).fillna(-999)
    imputer = WeightedICE(periodic=WIND, where={"wind": "speed > 0"}, missing_values=-999, add_indicator=True)
    filled = imputer.fit_transform(X)
    assert list(filled) == list(imputer.get_feature_names_out()) and filled.shape[1] == 4
    assert filled["wind"].between(0, 360).equals(X["speed"] > 0)
    assert imputer.n_features_in_ == 3


@pytest.mark.filterwarnings("ignore:.*order")
def test_other_containers_and_a_saved_imputer_give_the_same_fills():
    _, X, holes = winds(100)
    imputer = WeightedICE(periodic={"wind": 360, "aloft": 360})
    filled = imputer.fit_transform(X)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(imputer)).transform(X), filled)
    pd.testing.assert_frame_equal(imputer.transform(X[["aloft", "wind"]]), filled[["aloft", "wind"]])
    pd.testing.assert_frame_equal(imputer.transform(X[holes].assign(wind=None)), filled[holes])
    np.testing.assert_allclose(imputer.transform(pl.from_pandas(X)).to_numpy(), filled)
    by_position = WeightedICE(periodic={0: 360, 1: 360}).fit_transform(X.to_numpy())
    pd.testing.assert_frame_equal(by_position, filled.set_axis(range(2), axis=1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"periodic": {"wind": 0}}, "positive periods"),
        ({"periodic": {"gust": 360}}, "'gust', which is not a column"),
        ({"periodic": {"wind": 6.28}}, "'wind' a period of 6.28, but its values"),
        ({"periodic": {"word": 2}}, "'word', which holds no numbers"),
        ({"bounds": {"wind": (0, 90)}}, "'wind' is in both periodic and bounds"),
        ({"time": "wind"}, "both periodic and time"),
        ({"constraints": ["wind <= aloft"]}, "'wind' is periodic"),
        ({"derived": {"aloft": "wind - 50"}}, "'wind' is periodic"),
        ({"as_published": True}, "has no periodic"),
    ],
)
def test_what_has_no_meaning_on_a_circle_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        WeightedICE(**{"periodic": WIND, **arguments}).fit(winds(20)[1].assign(word=["a", "b"] * 10))


def test_what_is_not_offered_is_refused():
    import dask.dataframe as dd

    X = winds(40)[1]
    imputer = WeightedICE(periodic=WIND).fit(X)
    for options in ({"method": "pmm"}, {"delta": {"wind": 5}}, {"formula": "aloft ~ wind"}):
        with pytest.raises(ValueError, match="periodic"):
            imputer.impute_multiple(X, 1, **options)
    for call in (imputer.transform, imputer.fit):
        with pytest.raises(ValueError, match="periodic cannot be used with a Dask"):
            call(dd.from_pandas(X, 2))


@pytest.mark.parametrize(("values", "period", "hidden"), [(range(-3, 4), 7, [-3, -1, 0, 2]), (range(1, 53), 52, [52])])
def test_whole_fills_are_values_of_the_turn_that_is_odd_or_counts_from_one(values, period, hidden):
    truth = pd.Series(np.tile(values, 160 // period), dtype=float)
    angles = 2 * np.pi * truth / period
    is_hole = truth.isin(hidden) & ((truth.index < 2 * period) | (len(hidden) == 1))
    X = pd.DataFrame({"when": truth.mask(is_hole), "c": np.cos(angles), "s": np.sin(angles)})
    assert WeightedICE(periodic={"when": period}).fit_transform(X)["when"].tolist() == truth.tolist()


def test_a_code_such_as_999_at_transform_gets_a_warning_and_another_convention_does_not(recwarn):
    X = winds(60)[1]
    imputer = WeightedICE(periodic=WIND).fit(X)
    imputer.transform(X.assign(wind=X["wind"] - 360))
    assert not recwarn
    with pytest.warns(UserWarning, match=r"'wind' has 1 value\(s\) far outside its turn at fit, such as 999"):
        imputer.transform(pd.DataFrame({"wind": [999, 10], "aloft": np.nan}))
