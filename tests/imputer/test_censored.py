import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import optimize, stats

from hyperimpute_weighted import WeightedBlend, WeightedICE
from tests.tables import assert_only_holes_changed

UNDER_ONE = {"level": (0, 1)}


def levels(n=600, seed=0):
    """A lognormal level, half of which is under 1, with its cause z and its effect y."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=n)
    log_level = 0.6 * z + 0.8 * rng.normal(size=n)
    return pd.DataFrame({"level": np.exp(log_level), "z": z, "y": 1 + log_level + 0.5 * z + rng.normal(0, 0.6, n)})


def hidden(truth, **masks):
    return truth.assign(**{column: truth[column].mask(mask) for column, mask in masks.items()})


def at_random(n, share=0.25):
    return np.random.default_rng(1).random(n) < share


def ice(**arguments):
    return WeightedICE(n_jobs=1, **{"censored": UNDER_ONE} | arguments)


def coverage(imputer, X, truth, column="level"):
    low, high = imputer.intervals(X)
    return truth[column].between(low[column], high[column])[X[column].isna()].mean()


def errors(filled, X, truth, column="level"):
    return (filled[column] - truth[column])[X[column].isna()]


def rmse(filled, X, truth, column="level"):
    return np.sqrt((errors(filled, X, truth, column) ** 2).mean())


def outputs(imputer, X):
    draws = [imputer.impute_multiple(X, 1, refit=refit)[0] for refit in (True, False)]
    return [imputer.transform(X), *imputer.intervals(X), imputer.quantiles(X, 0.999), *draws]


def slopes(table):
    design = np.column_stack([np.ones(len(table)), np.log(table["level"]), table["z"]])
    return np.linalg.lstsq(design, table["y"], rcond=None)[0]


def test_fills_and_quantiles_are_those_of_the_weighted_maximum_likelihood_fit():
    truth = levels(1500)[["level", "z"]]
    weights = np.resize([1.0, 4.0], 1500)
    truth["level"] *= np.where(weights > 1, 1.5, 1)
    X = hidden(truth, level=truth["level"] < 1)
    is_censored, z = X["level"].isna(), X["z"]

    def loss(point):
        normal = stats.norm(point[0] + point[1] * z, np.exp(point[2]))
        return -weights @ np.where(is_censored, normal.logcdf(0), normal.logpdf(np.log(truth["level"])))

    intercept, slope, log_sd = optimize.minimize(loss, np.zeros(3)).x
    new = X[is_censored].head(3)
    expected = [stats.lognorm(np.exp(log_sd), scale=np.exp(intercept + slope * value)) for value in new["z"]]
    imputer = ice(outliers="keep").fit(X, sample_weight=weights)
    means = [one.expect(ub=1, conditional=True) for one in expected]
    np.testing.assert_allclose(imputer.transform(new)["level"], means, rtol=0.01)
    np.testing.assert_allclose(
        imputer.quantiles(new, 0.2)["level"], [e.ppf(0.2 * e.cdf(1)) for e in expected], rtol=0.01
    )


@pytest.mark.parametrize("case", ["left", "heavy", "right", "normal", "brackets", "limits"])
def test_fills_are_unbiased_and_intervals_cover_and_the_error_is_as_stated(case):
    truth = levels(1000)
    level = truth["level"]
    if case == "normal":  # its censored values are negative, although no observed one is
        truth["level"] = level = np.log(level)
    truth["low"], truth["high"] = np.floor(2 * level) / 2, np.floor(2 * level) / 2 + 0.5
    truth["limit"] = np.resize([0.4, 0.8, 1.6], 1000)
    ends, mask = {
        "left": ((0, 0.5), level < 0.5),
        "heavy": ((None, 1.7), level < 1.7),
        "right": ((1.5, None), level > 1.5),
        "normal": ((None, 0.1), level < 0.1),
        "brackets": (("low", "high"), np.arange(1000) % 2 == 0),
        "limits": ((0, "limit"), level < truth["limit"]),
    }[case]
    truth = truth[["level", "z", "y", *(end for end in ends if isinstance(end, str))]]
    X = hidden(truth, level=mask, y=at_random(1000)).assign(detected=~mask)
    imputer = ice(censored={"level": ends})
    filled = imputer.fit_transform(X)
    assert_only_holes_changed(X, filled)
    assert abs(errors(filled, X, truth).mean()) < 0.15 * rmse(filled, X, truth)
    assert 0.85 < coverage(imputer, X, truth) < 0.95
    row = imputer.diagnostics().loc["level"]
    assert row["mae"] == pytest.approx(errors(filled, X, truth).abs().mean(), rel=0.15)
    assert row["error"] == pytest.approx(rmse(filled, X, truth), rel=0.25)
    assert (row["model"], "lognormal" in row["note"]) == ("tobit", case != "normal")


@pytest.mark.parametrize("strategy", ["mean", "median", "sample"])
def test_each_strategy_fills_from_the_truncated_distribution_and_survives_saving(strategy):
    truth = levels(400)
    X = hidden(truth, level=truth["level"] < 1, y=at_random(400))
    imputer = ice(strategy=strategy)
    filled = imputer.fit_transform(X)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(imputer)).transform(X), filled)
    fills, true_values = (table["level"][X["level"].isna()] for table in (filled, truth))
    assert fills.between(0, 1).all()
    assert imputer.diagnostics().loc["level", "error"] == pytest.approx(rmse(filled, X, truth), rel=0.15)
    assert (fills.std() > 0.9 * true_values.std()) == (strategy == "sample")
    if strategy == "median":
        np.testing.assert_allclose(filled["level"], imputer.quantiles(X, 0.5)["level"])


@pytest.mark.parametrize("scale", [np.log, np.asarray])
def test_other_columns_know_that_the_cell_was_in_its_range(scale):
    truth = levels(1000)
    is_low = truth["level"] < 1
    truth["level"] = scale(truth["level"])
    X = hidden(truth, level=is_low, y=at_random(1000, 0.4))
    imputer = ice(censored={"level": (None, float(scale(1)))})
    filled, as_random = imputer.fit_transform(X), ice(censored=None).fit_transform(X)
    assert abs(errors(filled, X, truth, "y")[is_low].mean()) < 0.15
    assert rmse(filled, X, truth, "y") < 0.9 * rmse(as_random, X, truth, "y")
    assert 0.85 < coverage(imputer, X, truth, "y") < 0.95


def test_the_blend_does_not_spread_a_censored_column():
    truth = levels(120)
    X = hidden(truth, level=(truth["level"] < 1) | (truth["z"] < -1))
    imputer = WeightedBlend(censored=UNDER_ONE, where={"level": "z >= -1"}, n_jobs=1).fit(X)
    pd.testing.assert_series_equal(imputer.transform(X)["level"], ice(where=imputer.where).fit_transform(X)["level"])


@pytest.mark.parametrize(
    "call", [{}, {"method": "residual"}, {"refit": False}, {"formula": "y ~ np.log(level) + z"}], ids=str
)
def test_draws_give_back_the_regression_on_a_censored_covariate(call):
    truth = levels(1000)
    X = hidden(truth, level=truth["level"] < 1, z=at_random(1000, 0.1))
    tables = ice().fit(X).impute_multiple(X, 4, **call)
    assert all(table["level"][X["level"].isna()].between(0, 1, "neither").all() for table in tables)
    np.testing.assert_allclose(np.mean([slopes(table) for table in tables], axis=0), slopes(truth), atol=0.08)


def test_draws_give_back_the_regression_of_a_censored_outcome_on_an_incomplete_covariate():
    truth = levels(1000)
    X = hidden(truth, y=truth["y"] < 1, z=at_random(1000, 0.4))
    tables = ice(censored={"y": (None, 1)}).fit(X).impute_multiple(X, 4, formula="y ~ np.log(level) + z")
    np.testing.assert_allclose(np.mean([slopes(table) for table in tables], axis=0), slopes(truth), atol=0.06)


def test_two_censored_columns_inform_each_other():
    logs = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.85], [0.85, 1]], 600)
    truth = pd.DataFrame(np.exp(logs), columns=["level", "other"])
    X = truth.mask(truth < [1, 0.5])
    imputer = ice(censored=UNDER_ONE | {"other": (0, 0.5)})
    alone = ice().fit_transform(X[["level"]])
    assert rmse(imputer.fit_transform(X), X, truth) < 0.85 * rmse(alone, X, truth)
    assert 0.85 < coverage(imputer, X, truth) < 0.95
    correlations = [np.log(table).corr().iloc[0, 1] for table in (truth, *imputer.impute_multiple(X, 4))]
    assert np.mean(correlations[1:]) == pytest.approx(correlations[0], abs=0.025)


@pytest.mark.parametrize("structure", [{"groups": "site"}, {"groups": "site", "time": "day"}], ids=str)
def test_the_rest_of_a_group_informs_fills_and_draws(structure):
    rng, site = np.random.default_rng(0), np.arange(480) // 6
    log_level = 0.9 * rng.normal(size=80)[site] + rng.normal(0, 0.4, 480)
    truth = pd.DataFrame({"level": np.exp(log_level), "site": site, "day": np.arange(480) % 6})
    X = hidden(truth, level=log_level < 0)
    imputer = ice(**structure)
    assert rmse(imputer.fit_transform(X), X, truth) < 0.9 * rmse(ice().fit_transform(X[["level"]]), X, truth)
    assert 0.82 < coverage(imputer, X, truth) < 0.96
    drawn = np.log(imputer.impute_multiple(X, 1)[0]["level"])
    assert drawn.groupby(site).var().mean() == pytest.approx(0.16, rel=0.3)


def test_without_lookahead_later_rows_change_no_fill():
    truth = levels(200).assign(day=range(200))
    X = hidden(truth, level=truth["level"] < 1)
    imputer = ice(time="day", lookahead=False).fit(X)
    pd.testing.assert_frame_equal(imputer.transform(X[:100]), imputer.transform(X)[:100])


def test_a_missing_limit_is_filled_and_holds_and_an_excluded_one_is_open():
    truth = levels(400).assign(limit=np.resize([0.4, 0.8, 1.6], 400))
    X = hidden(truth, level=truth["level"] < truth["limit"], limit=at_random(400, 0.4))
    imputer = ice(censored={"level": (0, "limit")})
    with pytest.warns(UserWarning, match="'level' lack their limit in 'limit'"):
        tables = [
            imputer.fit_transform(X),
            *imputer.impute_multiple(X, 1),
            *imputer.impute_multiple(X, 1, method="pmm"),
        ]
    for table in tables:
        assert (table["level"] <= table["limit"])[X["level"].isna()].all()
    assert coverage(imputer, X, truth) > 0.85

    new = pd.DataFrame({"level": np.nan, "z": 2.0, "y": 4.0, "limit": [0.4, np.nan, np.inf]})
    fills = ice(censored={"level": (0, "limit")}, exclude="limit").fit(X).transform(new)["level"]
    assert fills[0] < 0.4 < 3 < fills[1] == pytest.approx(fills[2])


def test_a_column_that_is_censored_only_later_is_filled_in_its_range_row_by_row():
    truth = levels(seed=1)
    X = hidden(truth, level=truth["level"] < 1, y=at_random(600))
    imputer = ice().fit(levels())
    assert 0.85 < coverage(imputer, X, truth) < 0.95
    filled = imputer.transform(X)
    for row in np.flatnonzero(X["level"].isna())[:3]:
        pd.testing.assert_frame_equal(imputer.transform(X.iloc[[row]]), filled.iloc[[row]])
    np.testing.assert_allclose(imputer.transform(pl.from_pandas(X))["level"], filled["level"])


@pytest.mark.parametrize("dtype", ["Int64", "float64"])
def test_counts_under_an_observed_limit_stay_under_it(dtype):
    truth = levels(400)
    truth["level"] = np.random.default_rng(0).poisson(6 * np.exp(0.5 * truth["z"]))
    X = hidden(truth, level=truth["level"] < 5).astype({"level": dtype})
    imputer = ice(censored={"level": (0, 5)}).fit(X)
    filled, *others = (table["level"][X["level"].isna()] for table in outputs(imputer, X))
    assert filled.between(0, 4).all()
    assert all(set(values) <= {0, 1, 2, 3, 4} for values in others)
    assert coverage(imputer, X, truth) > 0.85


def test_a_spike_outside_the_range_does_not_bend_the_tail():
    truth = levels(1000)
    truth["level"] *= ~at_random(1000, 0.4)
    X = hidden(truth, level=truth["level"] > 2)
    assert 0.83 < coverage(ice(censored={"level": (2, None)}).fit(X), X, truth) < 0.96


def test_dates_are_censored_by_a_date_or_a_column():
    truth = levels(200)
    truth["end"] = pd.Timestamp("2024-01-01") + pd.to_timedelta((30 * truth.pop("y")).round(), unit="D")
    X = hidden(truth, end=truth["end"] > "2024-03-01").assign(seen=pd.Timestamp("2024-03-02"))
    for limit in ("2024-03-02", "seen"):
        for table in outputs(ice(censored={"end": (limit, None)}).fit(X), X):
            assert (table["end"][X["end"].isna()] >= "2024-03-02").all()


def test_the_other_rules_hold_beside_it():
    truth = levels(200)
    truth["total"], truth["tested"] = truth["level"] * (1 + np.exp(truth["y"])), truth["z"] > -1
    X = hidden(truth, level=(truth["level"] < 1) | ~truth["tested"], total=at_random(200, 0.05))
    X["log_level"] = np.log(X["level"])
    rules = {"where": {"level": "tested"}, "derived": {"log_level": "log(level)"}, "constraints": ["level <= total"]}
    imputer = ice(**rules).fit(X)
    is_censored = X["level"].isna() & X["tested"]
    for table in (imputer.transform(X), *imputer.impute_multiple(X, 1)):
        assert table["level"].notna().equals(X["tested"])
        assert (table["level"] <= table["total"].clip(upper=1))[is_censored].all()
        np.testing.assert_allclose(table["log_level"], np.log(table["level"]))
        assert abs((table["level"] - truth["level"])[is_censored].mean()) < 0.07


def test_bounds_that_hold_no_observed_value_get_a_warning_that_names_censored(recwarn):
    truth = levels(100)
    X = hidden(truth, level=truth["level"] < 0.5)
    ice(censored=None, bounds={"level": (0, 100)}).fit(X)
    assert not [warning for warning in recwarn if "censored" in str(warning.message)]
    with pytest.warns(UserWarning, match=r"censored=\{'level': \(0, 0.5\)\}"):
        ice(censored=None, bounds={"level": (0, 0.5)}).fit(X)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"censored": {"level": 0.5}}, "pairs"),
        ({"censored": {"lvl": (0, 1)}}, "'lvl', which is not a column"),
        ({"censored": {"level": (0, "lod")}}, "'lod', which is not a column"),
        ({"censored": {"level": (1, 0)}}, "'level'.*low at most high"),
        ({"censored": {"level": (None, None)}}, "'level'.*no limit"),
        ({"censored": {"level": (0, np.nan)}}, "'level' has the end nan"),
        ({"censored": {"level": (0, "level")}}, "'level' has that column as its limit"),
        ({"censored": {"level": (0, "site")}}, "'site', which does not hold numbers"),
        ({"censored": {"level": (0, "z")}}, "'level' has its low end above its high end in .* row"),
        ({"censored": {"level": (None, "y"), "y": (0, 1)}}, "'y', which is censored too"),
        ({"censored": {"site": (0, 1)}}, "'site', which is a category"),
        ({"censored": {"empty": (0, 1)}}, "'empty', which has no observed value"),
        ({"censored": {"constant": (0, 1)}}, "'constant' is censored, and has under two"),
        ({"censored": {"dose": (0, 1)}, "groups": "site"}, "'dose' is censored and constant within each group"),
        ({"censored": {"level": (1e6, None)}}, "'level' has a limit very far"),
        ({"exclude": "level"}, "'level', which is excluded"),
        ({"derived": {"level": "exp(y)"}}, "'level', which is derived"),
        ({"time": "level"}, "'level' is both censored and the time"),
        ({"constraints": "level > 2"}, "No row can meet"),
        ({"censored": {"level": (0, 0.9)}, "bounds": "observed"}, "No row can meet"),
        ({"as_published": True}, "has no censored"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    truth = levels(40).assign(site=list("abcd") * 10, dose=[1.5, 2.5, 3.5, np.nan] * 10, empty=np.nan, constant=2.5)
    with pytest.raises(ValueError, match=message):
        ice(**arguments).fit(hidden(truth, level=truth["level"] < 1))


def test_draws_that_cannot_be_right_are_refused():
    truth = levels(60)
    X = hidden(truth, level=truth["level"] < 1)
    imputer = ice().fit(X)
    with pytest.raises(ValueError, match="delta names 'level'"):
        imputer.impute_multiple(X, 1, delta={"level": 1})
    with pytest.raises(ValueError, match=r"'level' is censored.*'poisson'"):
        imputer.impute_multiple(X, 1, formula="level ~ z", family="poisson")


def test_shares_of_a_total_may_all_be_censored():
    truth = pd.DataFrame(100 * np.random.default_rng(0).dirichlet([1, 1, 1], 80), columns=list("abc"))
    X = truth.mask(truth < 8)
    filled = ice(censored=dict.fromkeys("abc", (0, 8)), constraints="a + b + c == 100").fit_transform(X)
    has_one_hole = X.isna().sum(axis=1) == 1
    np.testing.assert_allclose(filled[has_one_hole], truth[has_one_hole])
    with pytest.raises(ValueError, match=r"No row can meet the constraints \['a >= .*'a >= 9'\]"):
        ice(censored={"a": (0, 8)}, constraints="a >= 9").fit(X)


def test_a_time_without_a_zone_is_local_as_an_end_and_refused_as_a_column():
    midnight = pd.Timestamp("2020-01-01", tz="Asia/Tokyo")
    truth = levels(60)
    X = truth[["z"]].assign(at=midnight + pd.to_timedelta(5 * truth["level"].mask(truth["level"] < 1), unit="h"))
    local = ice(censored={"at": (None, "2020-01-01 05:00")}).fit_transform(X)
    zoned = ice(censored={"at": (None, midnight + pd.Timedelta("5h"))}).fit_transform(X)
    pd.testing.assert_frame_equal(local, zoned)
    X["limit"] = pd.Timestamp("2020-01-01 05:00")
    for arguments in ({"censored": {"at": (None, "limit")}}, {"censored": None, "constraints": "at >= limit"}):
        with pytest.raises(ValueError, match="'at', which has a time zone, with 'limit', which has none"):
            ice(**arguments).fit(X)


@pytest.mark.parametrize("exclude", [None, ["limit"]])
def test_a_limit_that_is_no_number_at_transform_is_refused(exclude):
    truth = levels(60).assign(limit=[1, 2] * 30)
    X = hidden(truth, level=truth["level"] < truth["limit"])
    imputer = ice(censored={"level": (0, "limit")}, exclude=exclude).fit(X)
    with pytest.raises(ValueError, match=r"'limit' is a censoring limit .* but holds '<1'"):
        imputer.transform(X.assign(limit=["<1", "2"] * 30))
