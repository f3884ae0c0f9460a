"""`method="auto"`, against the distributions that the holes were cut from."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning

from hyperimpute_weighted import WeightedICE, pool
from hyperimpute_weighted.sampling import gibbs
from hyperimpute_weighted.sampling.mixing import unmixed
from tests.tables import numbers


def cut(make, n=4000, chance=lambda x: expit(x - 0.5), m=5, **arguments):
    """The hidden values of y, their x, and their draws."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=n)
    y, holes = pd.Series(make(x, rng)), rng.random(n) < chance(x)
    holed = pd.DataFrame({"x": x, "y": y.mask(holes)})
    tables = WeightedICE(**arguments).fit(holed).impute_multiple(holed, m)
    return y[holes], x[holes], pd.concat([table["y"][holes] for table in tables])


KINDS = {
    "lognormal": lambda x, rng: np.exp(0.8 * x + 0.6 * rng.normal(size=len(x))),
    "skewed noise": lambda x, rng: x + rng.exponential(size=len(x)),
    "growing noise": lambda x, rng: x + np.exp(0.5 * x) * rng.normal(size=len(x)),
    "curved": lambda x, rng: np.sin(2 * x) + 0.3 * rng.normal(size=len(x)),
    "share": lambda x, rng: expit(1.5 * x + rng.normal(size=len(x))),
    "zeros": lambda x, rng: np.exp(0.5 * x + 0.6 * rng.normal(size=len(x))) * (rng.random(len(x)) < expit(x)),
    "ceiling": lambda x, rng: np.minimum(x + rng.normal(size=len(x)), 1.3),
    "counts": lambda x, rng: rng.negative_binomial(3, 3 / (3 + np.exp(0.5 + 0.5 * x))).astype(float),
    "rating": lambda x, rng: np.digitize(x + rng.logistic(size=len(x)), [-2, -1.5, 0, 0.3, 2.5]) + 1.0,
}


@pytest.mark.parametrize("kind", KINDS)
def test_draws_have_the_distribution_of_the_hidden_values(kind):
    hidden, x, draws = cut(KINDS[kind])
    assert stats.ks_2samp(hidden, draws).statistic < 0.045
    assert draws.mean() == pytest.approx(hidden.mean(), abs=0.1 * hidden.std())
    assert stats.spearmanr(np.tile(x, 5), draws)[0] == pytest.approx(stats.spearmanr(x, hidden)[0], abs=0.07)


def test_a_sign_a_scale_and_a_spike_hold_exactly():
    assert cut(KINDS["lognormal"])[2].min() > 0 and cut(KINDS["share"])[2].between(0, 1).all()
    for kind, spike in (("zeros", 0), ("ceiling", 1.3)):
        hidden, _, draws = cut(KINDS[kind])
        assert (draws == spike).mean() == pytest.approx((hidden == spike).mean(), abs=0.04)
    assert set(cut(KINDS["rating"])[2]) == {1, 2, 3, 4, 5, 6} and (cut(KINDS["counts"])[2] % 1 == 0).all()
    assert cut(lambda x, rng: rng.uniform(18, 65, len(x)))[2].between(18, 65).all()


@pytest.mark.filterwarnings("ignore:Poor overlap")
def test_an_open_tail_is_passed_unless_the_bounds_are_strict():
    def line(x, rng):
        return x + 0.1 * rng.normal(size=len(x))

    with pytest.warns(UserWarning, match="extrapolated"):
        hidden, _, draws = cut(line, chance=lambda x: x > 0.5)
        strict = cut(line, chance=lambda x: x > 0.5, bounds="observed")[2]
    assert draws.mean() == pytest.approx(hidden.mean(), abs=0.05) and strict.max() < 0.85


def test_a_small_sample_gets_the_t_distribution_of_a_new_observation():
    holed = pd.DataFrame({"x": np.r_[np.linspace(-1, 1, 10), 3.0]})
    holed["y"] = np.r_[3 * holed["x"][:10] + np.random.default_rng(1).normal(size=10), np.nan]
    draws = [table["y"][10] for table in WeightedICE().fit(holed).impute_multiple(holed, 1500)]
    expected = smf.ols("y ~ x", holed).fit().get_prediction(holed[10:]).conf_int(obs=True, alpha=0.1)[0]
    assert np.quantile(draws, [0.05, 0.95]) == pytest.approx(expected, abs=0.06 * np.ptp(expected))


def test_the_propensity_mends_what_no_curve_of_one_predictor_can():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(3000, 20))
    index = x.sum(axis=1) / np.sqrt(20)
    y, holes = index**2 + 0.5 * rng.normal(size=3000), rng.random(3000) < expit(1.5 * index - 1)
    holed = pd.DataFrame(x).assign(y=np.where(holes, np.nan, y))
    tables = (WeightedICE(gamma=gamma).fit(holed).impute_multiple(holed, 3) for gamma in ("auto", 0))
    weighted, plain = (abs(np.mean([table["y"][holes] for table in own]) - y[holes].mean()) for own in tables)
    assert weighted < 0.2 and plain > 0.6


@pytest.mark.parametrize("count", [4, 30])
def test_levels_are_drawn_with_their_chances(count):
    centres = np.linspace(-2, 2, count)
    hidden, x, draws = cut(
        lambda x, rng: (x[:, None] * centres - centres**2 / 2 + rng.gumbel(size=(len(x), count))).argmax(axis=1),
        chance=lambda x: 0.3,
        categorical=["y"],
    )
    assert np.corrcoef(np.tile(x, 5), draws)[0, 1] == pytest.approx(np.corrcoef(x, hidden)[0, 1], abs=0.06)
    assert stats.ks_2samp(hidden, draws).statistic < 0.05


@pytest.mark.parametrize("binary", [False, True])
def test_groups_keep_their_clustering(binary):
    rng = np.random.default_rng(0)
    group = np.arange(3000) // 10
    y = rng.normal(size=300)[group] + rng.normal(size=3000)
    full = pd.DataFrame({"g": group, "x": rng.normal(size=3000), "y": (y > 0) * 1.0 if binary else y})
    holed = full.assign(y=full["y"].mask((rng.random(3000) < 0.5) | (group % 10 == 0)))

    def share(table):
        return table.groupby("g")["y"].mean().var() / table["y"].var()

    tables = WeightedICE(groups="g").fit(holed).impute_multiple(holed, 5)
    assert np.mean([share(table) for table in tables]) == pytest.approx(share(full), abs=0.05)


@pytest.mark.parametrize("binary", [False, True])
def test_time_keeps_the_serial_correlation_inside_gaps(binary):
    rng = np.random.default_rng(0)
    y = pd.Series(rng.normal(size=3000)).ewm(alpha=0.1).mean()
    y, holes = (y > 0) * 1.0 if binary else y, pd.Series(np.arange(3000) % 50 >= 30)
    holed = pd.DataFrame({"t": np.arange(3000), "y": y.mask(holes)}).sample(frac=1, random_state=0)
    drawn = [table["y"].sort_index() for table in WeightedICE(time="t").fit(holed).impute_multiple(holed, 4)]
    for lag in (1, 5):
        found = np.mean([series.where(holes).autocorr(lag) for series in drawn])
        assert found == pytest.approx(y.autocorr(lag), abs=0.1)


def test_the_rule_for_mixing_tells_noise_from_memory_and_from_drift():
    noise = np.random.default_rng(0).normal(size=(15, 20, 2))
    assert not unmixed(noise) and unmixed(noise.cumsum(axis=0)) and unmixed(noise + np.arange(15)[:, None, None] / 3)


def sweeps(holed):
    imputer = WeightedICE().fit(holed)
    imputer.impute_multiple(holed, 20)
    return len(next(axis for axis in imputer.plot("a").axes if axis.get_title() == "Chains: mean").lines[0].get_xdata())


def test_chains_run_longer_where_they_mix_slowly_and_warn_at_the_limit(monkeypatch):
    rng = np.random.default_rng(0)
    a = rng.normal(size=400)
    slow = pd.DataFrame({"a": a, "b": a + 0.7 * rng.normal(size=400)})
    slow.loc[8:209, "a"], slow.loc[210:, "b"] = np.nan, np.nan  # only 8 rows show how they go together

    assert sweeps(numbers()) <= 10 < sweeps(slow)
    monkeypatch.setattr(gibbs, "unmixed", lambda traces, margin: True)
    slow["c"] = np.append(np.nan, rng.normal(size=399))  # one hole cannot move an estimate
    with pytest.warns(ConvergenceWarning, match="not mixed in 'a', 'b':"):
        WeightedICE().fit(slow).impute_multiple(slow, 1)


def test_delta_shifts_numbers_by_so_much_and_two_levels_by_log_odds():
    rng = np.random.default_rng(0)
    holed = pd.DataFrame({"x": rng.normal(size=4000), "y": rng.normal(0, 7, 4000), "n": rng.poisson(90, 4000)})
    holed["smokes"] = np.where(rng.random(4000) < 0.7, "yes", "no")
    holed = holed.astype({"n": "Int64"}).mask(rng.random((4000, 4)) < [0, 0.3, 0.3, 0.5])
    imputer, holes = WeightedICE().fit(holed), holed.isna()
    plain, shifted = (imputer.impute_multiple(holed, 1, delta=own)[0] for own in (None, {"y": -3, "n": 0.4}))
    np.testing.assert_allclose(shifted["y"] - plain["y"], -3 * holes["y"], atol=1e-9)
    assert (shifted["n"] - plain["n"])[holes["n"]].mean() == pytest.approx(0.4, abs=0.05)
    tilted = pd.concat(
        table["smokes"][holes["smokes"]] for table in imputer.impute_multiple(holed, 4, delta={"smokes": -1})
    )
    assert (tilted == "yes").mean() == pytest.approx(expit(np.log(0.7 / 0.3) - 1), abs=0.03)
    with pytest.warns(UserWarning, match="past a limit"):
        assert imputer.impute_multiple(holed, 1, delta={"n": -100})[0]["n"].min() >= 0


def test_row_weights_count():
    rng = np.random.default_rng(0)
    heavy = rng.random(2000) < 0.5
    holed = pd.DataFrame(
        {"x": rng.normal(size=2000), "y": np.where(np.arange(2000) < 500, np.nan, heavy + rng.normal(size=2000))}
    )
    weights = np.where(heavy, 9.0, 1.0)
    tables = WeightedICE().fit(holed).impute_multiple(holed, 5, sample_weight=weights)
    means = pool([np.average(table["y"][:500], weights=weights[:500]) for table in tables], [0] * 5)
    assert means["estimate"][0] == pytest.approx(0.9, abs=0.1)


def test_the_traces_are_not_saved():
    imputer = WeightedICE().fit(holed := numbers())
    before = pickle.dumps(imputer)
    imputer.impute_multiple(holed, 1)
    assert len(imputer.plot("a").axes) == len(pickle.loads(before).plot("a").axes) + 3
    assert pickle.dumps(imputer) == before


@pytest.mark.parametrize("unit", [1e-9, 1e-200, 1e200])
def test_the_unit_does_not_change_the_draws(unit):
    plain, scaled = (cut(lambda x, rng, by=by: by * KINDS["zeros"](x, rng), n=300)[2] for by in (1, unit))
    np.testing.assert_allclose(scaled / unit, plain, rtol=1e-5)


def test_a_count_and_its_cause_do_not_drive_each_other_out_of_range():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=600)
        full = pd.DataFrame({"x": x, "visits": rng.poisson(np.exp(0.4 + 0.7 * x))})
        holed = full.mask(rng.random(full.shape) < 0.35)
        drawn = pd.concat(WeightedICE().fit(holed).impute_multiple(holed, 5))
        assert drawn["x"].abs().max() < 6
        assert smf.poisson("visits ~ x", drawn).fit(disp=0).params["x"] == pytest.approx(0.7, abs=0.1)


@pytest.mark.parametrize("shape", [2, 1000])
def test_a_straight_effect_of_a_count_stays_straight_in_its_tail(shape):
    rng = np.random.default_rng(0)
    z = rng.normal(size=3000)
    count = rng.poisson(np.exp(0.5 + 0.6 * z) * rng.gamma(shape, 1 / shape, 3000))
    y = np.where(rng.random(3000) < expit(z - 0.5), np.nan, count + z + rng.normal(size=3000))
    holed = pd.DataFrame({"count": count, "z": z, "y": y})
    drawn = pd.concat(WeightedICE().fit(holed).impute_multiple(holed, 5)).query("count >= 7")
    assert (drawn["y"] - drawn["count"] - drawn["z"]).mean() == pytest.approx(0, abs=0.2)


def test_a_poisson_slope_is_kept_without_its_formula():
    rng = np.random.default_rng(0)
    z, d = rng.normal(size=(2, 10_000))
    full = pd.DataFrame({"x": 0.5 * z + d, "z": z, "y": rng.poisson(np.exp(0.4 * d + 0.6 * z))})
    holed = full.assign(x=full["x"].mask(rng.random(10_000) < expit(z - 1)))
    drawn = pd.concat(WeightedICE().fit(holed).impute_multiple(holed, 5))
    found, rows_to_impute = (smf.poisson("y ~ x + z", table).fit(disp=0).params["x"] for table in (drawn, full))
    assert found == pytest.approx(rows_to_impute, abs=0.02)


@pytest.mark.filterwarnings("ignore:Poor overlap", "ignore:Few observed rows")
def test_doubt_about_a_curve_is_not_taken_for_slow_mixing():
    rng = np.random.default_rng(0)
    x, e, f = rng.normal(size=(3, 600))
    holed = pd.DataFrame({"x": x, "a": np.where(x > -0.5, np.nan, x + 0.4 * x**2 + e), "b": f})
    holed.loc[rng.random(600) < 0.2, "b"] = np.nan
    assert sweeps(holed) <= 10


def test_an_outlying_predictor_does_not_send_draws_far_past_the_column():
    rng = np.random.default_rng(0)
    x, e = rng.normal(size=(2, 500))
    holed = pd.DataFrame({"x": np.append(x[1:], 90), "y": np.where(np.arange(500) >= 350, np.nan, np.roll(x, -1) + e)})
    drawn = pd.concat(WeightedICE().fit(holed).impute_multiple(holed, 5))
    assert holed["y"].max() < drawn["y"].max() < 10


def test_rows_without_noise_do_not_decide_the_model_of_the_rest():
    def partly_exact(x, rng):
        return np.where(x < -0.5, x, 2 * x + 0.5 + rng.normal(size=len(x)))

    hidden, _, draws = cut(partly_exact, n=1000)
    assert (draws.mean(), draws.std()) == pytest.approx((hidden.mean(), hidden.std()), abs=0.2)
