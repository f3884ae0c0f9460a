"""Intervals and expected errors, against the truth that the holes hid."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hyperimpute_weighted import ampute
from hyperimpute_weighted.fitting.error_model import ErrorModel, conformal_quantiles
from tests.tables import mixed, rmse, shifted


def factors(n=2500, seed=0):
    rng = np.random.default_rng(seed)
    common = rng.normal(size=(n, 2))
    frame = pd.DataFrame(common @ rng.normal(size=(2, 5)) + 0.4 * rng.normal(size=(n, 5)), columns=list("abcde"))
    return frame.assign(a=np.exp(frame["a"] / frame["a"].std() / 2), b=100 * frame["b"])


def covered(truth, holed, ends):
    return ((ends[0] <= truth) & (truth <= ends[1])).to_numpy()[holed.isna().to_numpy()].mean()


@pytest.mark.parametrize("pattern", ["few", "everywhere", "blocks"])
@pytest.mark.parametrize("name", ["weighted_ice", "weighted_blend"])
def test_intervals_cover_and_errors_are_known_in_every_pattern(name, pattern):
    from hyperimpute.plugins.imputers import Imputers

    truth = factors()
    holed, imputer = ampute(truth, pattern=pattern), Imputers().get(name, n_jobs=1)
    filled, found = imputer.fit_transform(holed), imputer.diagnostics()
    for level, margin in ((0.5, 0.045), (0.9, 0.035), (0.99, 0.012)):
        assert covered(truth, holed, imputer.intervals(holed, level)) == pytest.approx(level, abs=margin)
    for key, fills in (("error", filled), ("baseline_error", holed.fillna(holed.mean()))):
        true = [rmse(truth[label], holed[label], fills[label]) for label in found.index]
        np.testing.assert_allclose(found[key], true, rtol=0.2)


def test_every_plugin_knows_its_error_under_a_shift(make):
    truth, holed = shifted(1500, slope=1)
    imputer = make()
    filled = imputer.fit_transform(holed)
    # No held-out row can show what trees miss in the few rows beyond all observed ones.
    overlap = truth["x"] < truth["x"][holed["y"].notna()].nlargest(3).min()
    true_error = rmse(truth[overlap], holed[overlap], filled[overlap])
    assert imputer.diagnostics()["error"]["y"] == pytest.approx(true_error, rel=0.3)
    low, high = imputer.intervals(holed)
    assert covered(truth, holed, (low, high)) == pytest.approx(0.9, abs=0.05)
    assert ((low <= filled) & (filled <= high)).all(axis=None)


def test_an_interval_is_narrower_where_the_fill_is_easier(ice):
    rng = np.random.default_rng(0)
    x, noisy, e = rng.normal(size=6000), rng.random(6000) < 0.5, rng.normal(size=6000)
    y = x + np.where(noisy, 1, 0.25) * e
    truth = pd.DataFrame({"x": x, "noisy": noisy, "y": y, "twin": y + 0.02 * rng.normal(size=6000)})
    holed = truth.mask(rng.random((6000, 4)) < [0, 0, 0.3, 0.6])
    low, high = ice().fit(holed).intervals(holed)
    widths = (high - low)["y"][holed["y"].isna()].groupby([holed["twin"].isna(), holed["noisy"]]).mean()
    assert widths[False].max() < 0.15 and widths[True, True] > 2 * widths[True, False]


def test_a_column_that_was_complete_at_fit_has_intervals(ice):
    truth = factors(5000)[list("bcde")]
    new = ampute(truth[2500:], pattern="everywhere", mechanism="MCAR")
    imputer = ice().fit(truth[:2500].assign(c=truth["c"][:2500].mask(np.arange(2500) % 2 == 0)))
    assert covered(truth[2500:], new, imputer.intervals(new)) == pytest.approx(0.9, abs=0.025)


def test_whole_numbers_get_no_more_than_their_level(ice):
    rng = np.random.default_rng(0)
    truth = pd.DataFrame({"x": (x := rng.normal(size=6000)), "y": np.rint(3 * x + 0.6 * rng.normal(size=6000))})
    holed = truth.astype({"y": "Int64"}).mask(rng.random((6000, 2)) < [0, 0.4])
    imputer = ice()
    assert rmse(truth, holed.astype(float), imputer.fit_transform(holed).astype(float)) == pytest.approx(
        imputer.diagnostics()["error"]["y"], rel=0.05
    )
    assert covered(truth, holed, [end.astype(float) for end in imputer.intervals(holed)]) == pytest.approx(
        0.9, abs=0.025
    )


def test_a_categorys_error_is_its_share_of_wrong_fills(ice):
    truth, holed = shifted(6000, slope=1)
    labels, holes = pd.Series(np.where(truth["x"] + truth["z"] > 0.3, "up", "down")), holed["y"].isna()
    imputer = ice(exclude=["z"])
    filled = imputer.fit_transform(holed.assign(y=labels.mask(holes)))["y"]
    expected = [(filled != labels)[holes].mean(), (labels[holes] != labels[~holes].mode()[0]).mean()]
    np.testing.assert_allclose(
        imputer.diagnostics().loc["y", ["error", "baseline_error"]].tolist(), expected, atol=0.03
    )


def test_the_frames_hold_numbers_and_times_in_their_own_types(ice):
    holed = mixed().set_axis(range(300, 0, -2))
    holed["when"] = (pd.Timestamp("2020") + pd.to_timedelta((30 * holed["c"]).round(), unit="D")).mask(
        holed["b"].isna()
    )
    imputer = pickle.loads(pickle.dumps(ice(exclude=["c"], bounds={"a": (-1, 1)}).fit(holed)))
    given = holed[["when", "count", "b", "a"]]
    for end in (ends := imputer.intervals(holed[holed.columns[::-1]])):
        pd.testing.assert_frame_equal(end.mask(given.isna()), given)
    assert (ends[0] < ends[1]).equals(given.isna().astype((ends[0] < ends[1]).dtypes))
    assert ends[0]["a"][given["a"].isna()].min() == pytest.approx(-1)
    misses = imputer.transform(holed)["when"] - pd.Timestamp("2020") - pd.to_timedelta(30 * holed["c"], unit="D")
    true = np.sqrt((misses[holed["when"].isna()].dt.total_seconds() ** 2).mean())
    assert imputer.diagnostics()["error"]["when"] == pytest.approx(true, rel=0.5)
    pd.testing.assert_frame_equal(imputer.intervals(holed[:9])[0], imputer.intervals(holed)[0][:9])


@pytest.mark.parametrize("level", [0, 1, 90, "0.9", None])
def test_a_bad_level_is_named(ice, level):
    with pytest.raises(ValueError, match="level="):
        ice().fit(mixed()).intervals(mixed(), level)


@pytest.mark.parametrize("n", [15, 60, 2000])
def test_weighted_quantiles_cover_a_shifted_normal(n):
    rng, coverage = np.random.default_rng(0), []
    for errors in rng.normal(size=(300, n)):
        ends = ErrorModel(conformal_quantiles(errors, np.exp(0.4 * errors)), 1.0).standardised_interval(0.9)
        coverage.append(np.diff(stats.norm(0.4).cdf(ends)))
    assert np.mean(coverage) == pytest.approx(0.9, abs=0.03)


def test_a_wide_table_with_holes_everywhere_knows_its_error(ice):
    rng = np.random.default_rng(0)
    truth = pd.DataFrame(rng.normal(size=(150, 8)) @ rng.normal(size=(8, 60)) + 2 * rng.normal(size=(150, 60)))
    holed, imputer = truth.mask(rng.random(truth.shape) < 0.3), ice()
    errors = np.sqrt(((imputer.fit_transform(holed) - truth)[holed.isna()] ** 2).mean())
    assert errors.median() < 2.45  # with the true covariance, 2.2
    assert 0.92 < (imputer.diagnostics()["error"] / errors).median() < 1.12


def test_a_strong_penalty_on_the_joint_gaussian_does_not_lower_the_stated_error(ice):
    """Many noisy predictors get such a penalty. No fill can have less error than the noise's 0.5."""
    rng = np.random.default_rng(0)
    truth = pd.DataFrame(rng.normal(size=(500, 4)) @ rng.normal(0, 0.5, (4, 30)) + rng.normal(0, 0.5, (500, 30)))
    holed = truth.mask(rng.random(truth.shape) < 0.1)
    imputer = ice()
    errors = (imputer.fit_transform(holed) - truth).to_numpy()[holed.isna()]
    assert (imputer.diagnostics()["error"] ** 2).mean() ** 0.5 == pytest.approx((errors**2).mean() ** 0.5, rel=0.05)
