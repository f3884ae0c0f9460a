import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import optimize, stats

from hyperimpute_weighted import WeightedICE
from hyperimpute_weighted.table.constraints.adjustment import adjust
from hyperimpute_weighted.table.constraints.propagation import Domain, Relation, RowProblems
from tests.tables import assert_only_holes_changed

SHARES = list("abcd")
TOTAL = "a + b + c + d == 100"


def holed(frame, share=0.25, seed=1):
    return frame.mask(np.random.default_rng(seed).random(frame.shape) < share)


def patients(n=300, seed=0):
    rng = np.random.default_rng(seed)
    age = rng.normal(55, 10, n)
    return pd.DataFrame({"age": age, "onset": age * rng.beta(4, 1, n)})


def shares(n=300, seed=0):
    return pd.DataFrame(100 * np.random.default_rng(seed).dirichlet([1, 2, 3, 1], n), columns=SHARES)


def stays(n=200, zone=None, unit="D"):
    rng = np.random.default_rng(0)
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.uniform(0, 1460, n), unit="D").round(unit)
    end = start + pd.to_timedelta(rng.exponential(4, n), unit="D").round(unit)
    return pd.DataFrame({"start": start.tz_localize(zone), "end": end.tz_localize(zone)})


def outputs(imputer, X, **draws):
    """Return the fills, and a table of draws."""
    return [imputer.fit_transform(X), *imputer.impute_multiple(X, 1, **draws)]


def test_every_plugin_meets_them(make):
    X = holed(stays(40))
    filled = make(constraints=["start < end"]).fit_transform(X.mask(X["start"].eq(X["end"]), axis=0))
    assert (filled["start"] < filled["end"]).all()


@pytest.mark.parametrize("draws", [{}, {"method": "residual"}, {"method": "pmm"}, {"formula": "age ~ onset"}])
def test_draws_are_truncated_and_do_not_pile_up(draws):
    X = holed(patients(200))
    for table in outputs(WeightedICE(constraints="onset <= age"), X, **draws)[1:]:
        assert_only_holes_changed(X, table)
        assert (table["onset"] <= table["age"]).all()
        assert (table["age"] - table["onset"] < 1e-6).sum() <= 1


def test_draws_follow_the_truncated_distribution():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"y": rng.normal(size=2000), "cap": np.nan, "x": rng.normal(size=2000)})
    X.loc[:599, ["y", "cap"]] = np.nan, -1.0
    drawn = WeightedICE(constraints="y <= cap", exclude=["cap"]).fit(X).impute_multiple(X, 1)[0]["y"][:600]
    assert stats.kstest(drawn, stats.truncnorm(-np.inf, -1).cdf).statistic < 0.1


def test_a_total_holds_and_its_draws_have_the_right_spread():
    truth = shares(600)
    X = truth.copy()
    X.loc[:199, ["a", "c"]] = np.nan
    X.loc[200:249, "b"] = np.nan
    tables = outputs(WeightedICE(constraints=[TOTAL]), X)
    for table in tables:
        np.testing.assert_allclose(table.sum(axis=1), 100, rtol=1e-14)
        np.testing.assert_allclose(table["b"], truth["b"], rtol=1e-9)
        assert (table >= 0).all(axis=None)
    parts = pd.concat([(table["a"] / (table["a"] + table["c"]))[:200] for table in tables[1:]])
    assert stats.kstest(parts, stats.beta(1, 3).cdf).statistic < 0.15


def test_the_bounds_of_a_derived_column_hold():
    X = holed(shares(200))
    imputer = WeightedICE(derived={"d": "100 - a - b - c"}, bounds=dict.fromkeys(SHARES, (0, 100)))
    for table in outputs(imputer, X):
        assert (table >= 0).all(axis=None)
        np.testing.assert_allclose(table.sum(axis=1), 100)
        assert (table["d"] < 1e-6).sum() <= 2


def test_the_bounds_of_a_curved_formula_move_its_parts():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"height": rng.normal(1.7, 0.1, 200), "bmi": rng.uniform(22, 28, 200)})
    X = holed(X.assign(weight=X["bmi"] * X["height"] ** 2), 0.4)
    for table in outputs(WeightedICE(derived={"bmi": "weight / height ** 2"}, bounds={"bmi": (22, 28)}), X):
        assert table["bmi"].between(22, 28).all()
        np.testing.assert_allclose(table["bmi"], table["weight"] / table["height"] ** 2, rtol=0.01)


@pytest.mark.parametrize(
    "convert",
    [
        lambda: stays(zone="Europe/Oslo"),
        lambda: stays(unit="ns"),
        lambda: stays().apply(lambda column: column.dt.date),
    ],
)
def test_dates_and_durations(convert):
    truth = convert()
    length = pd.to_datetime(truth["end"]) - pd.to_datetime(truth["start"])
    X = holed(truth[(length > pd.Timedelta(0)) & (length <= pd.Timedelta("5 days"))])
    imputer = WeightedICE(constraints=["start < end <= start + '5 days'", "start >= '2020-01-01'"])
    for table in outputs(imputer, X):
        assert_only_holes_changed(X, table)
        times = table.apply(pd.to_datetime)
        assert (times["end"] - times["start"]).between(pd.Timedelta(0), pd.Timedelta("5 days"), "right").all()
        if (pd.to_datetime(truth["end"]).dt.hour == 0).all():
            assert (times["end"].dt.hour == 0).all()


def test_a_duration_is_the_remainder():
    truth = stays().assign(stay=lambda X: X["end"] - X["start"], nights=lambda X: X["stay"].dt.days.astype("Int64"))
    filled = WeightedICE(constraints=["end - start == stay", "stay / '1 day' == nights"]).fit_transform(holed(truth))
    assert (filled["end"] - filled["start"] == filled["stay"]).all()
    assert (filled["stay"].dt.days == filled["nights"]).all()


def test_a_derived_duration_agrees_with_its_constrained_dates():
    X = holed(stays().assign(stay=lambda X: X["end"] - X["start"]), 0.35)
    filled = WeightedICE(constraints="start <= end", derived={"stay": "end - start"}).fit_transform(X)
    assert (filled["end"] - filled["start"] == filled["stay"]).all()
    assert (filled["stay"] >= pd.Timedelta(0)).all()


@pytest.mark.parametrize("dtype", ["UInt8", "float32"])
def test_whole_numbers_meet_an_equality_after_rounding(dtype):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"twos": rng.poisson(8, 150), "three pointers": rng.integers(0, 3, 150)})
    X = holed(X.assign(points=2 * X["twos"] + 3 * X["three pointers"]).astype(dtype), 0.35)
    constraint = "2 * twos + 3 * `three pointers` == points"
    for table in outputs(WeightedICE(constraints=constraint, precision="observed"), X):
        assert (table.dtypes == dtype).all()
        numbers = table.astype(float)
        assert numbers.eval(constraint).all()
        assert (numbers % 1 == 0).all(axis=None)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_inequalities_hold_to_the_last_digit_in_new_rows(dtype):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(400, 3)), columns=list("xyz")).astype(dtype)
    constraints = ["2 * x - y < 0.7", "x + y + z <= 0.1", "z >= -2.1"]
    imputer = WeightedICE(constraints=constraints).fit(X.query(" and ".join(constraints)))
    new = (3 * X).assign(z=X["z"].abs()).mask(rng.random((400, 3)) < 0.3).assign(x=np.nan).astype(dtype)
    filled = imputer.transform(new)
    for constraint in constraints:
        assert filled.eval(constraint).all()
    pd.testing.assert_frame_equal(imputer.transform(new[:7]), filled[:7], rtol=1e-5)


def test_decimals_stay_on_their_step():
    truth = shares(150).round(1)
    X = holed(truth.assign(d=(100 - truth[["a", "b", "c"]].sum(axis=1)).round(1)))
    for table in outputs(WeightedICE(constraints=[TOTAL], precision="observed"), X):
        pd.testing.assert_frame_equal(table, table.round(1), check_exact=True)
        np.testing.assert_allclose(table.sum(axis=1), 100, rtol=1e-14)


def test_truth_values_and_ordered_numbers():
    rng = np.random.default_rng(0)
    grades = pd.CategoricalDtype([0, 1, 2, 4, 8, 16], ordered=True)
    pair = np.sort(rng.choice(grades.categories, (120, 2)), axis=1)
    X = pd.DataFrame({"low": pair[:, 0], "high": pair[:, 1]}).astype(grades)
    choice = rng.integers(0, 3, 120)
    X = holed(X.assign(p=pd.array(choice == 0, "boolean"), q=pd.array(choice == 1, "boolean")), 0.4)
    for table in outputs(WeightedICE(constraints=["low <= high", "p + q <= 1"]), X):
        assert table.dtypes.equals(X.dtypes)
        assert (table["low"] <= table["high"]).all()
        assert not (table["p"] & table["q"]).any()


def test_the_less_certain_fill_moves_more():
    rng = np.random.default_rng(0)
    x = rng.normal(size=500)
    X = pd.DataFrame({"x": x, "sure": x + 0.1 * rng.normal(size=500), "vague": rng.normal(size=500), "cap": np.nan})
    X.loc[:99, ["sure", "vague"]] = np.nan
    new = pd.DataFrame({"x": [0.0], "sure": np.nan, "vague": np.nan, "cap": -1.0})
    imputer = WeightedICE(constraints="sure + vague <= cap", exclude=["cap"]).fit(X)
    moves = (imputer.transform(new) - imputer.transform(new.assign(cap=9.0))).loc[0, ["sure", "vague"]]
    variances = imputer.diagnostics()["error"][["sure", "vague"]] ** 2
    np.testing.assert_allclose(moves / moves.sum(), variances / variances.sum(), rtol=1e-4)


def test_the_adjustment_is_the_least_squares_one():
    rng = np.random.default_rng(0)
    A, sds, fills = rng.normal(size=(3, 4)), np.array([0.5, 1, 1, 2]), 2 * rng.normal(size=(4, 10))
    senses = ["==", "<=", "<="]
    relations = [Relation(np.arange(4), a, s, 0.5, 2e-16, 1.0, False) for a, s in zip(A, senses, strict=True)]
    problems = RowProblems(relations, fills, np.ones((4, 10), dtype=bool), np.ones((3, 10), dtype=bool))
    adjusted, _ = adjust(problems, [[Domain(-1.5, 1.5)] * 4], sds, drawn=False)
    for fill, values in zip(fills.T, adjusted.T, strict=True):
        best = optimize.minimize(
            lambda x, fill=fill: (((x - fill) / sds) ** 2).sum(),
            np.zeros(4),
            bounds=[(-1.5, 1.5)] * 4,
            constraints=[
                optimize.LinearConstraint(A[:1], 0.5, 0.5),
                optimize.LinearConstraint(A[1:], -np.inf, 0.5),
            ],
        )
        np.testing.assert_allclose(values, best.x, atol=0.005)


def test_they_override_the_observed_range_but_not_given_bounds():
    new = pd.DataFrame({"age": [np.nan], "onset": [150.0]})
    assert WeightedICE(constraints="onset <= age").fit(patients()).transform(new)["age"][0] == 150
    bounded = WeightedICE(constraints="onset <= age", bounds={"age": (0, 120)}).fit(patients())
    with pytest.warns(UserWarning, match="1 row.* 'onset <= age', or leave no fill"):
        assert bounded.transform(new)["age"][0] <= 120


def test_an_interval_is_cut_to_its_row_and_holds_its_fill():
    truth = patients(1000)
    X = holed(truth)
    imputer = WeightedICE(constraints="onset <= age").fit(X)
    low, high = imputer.intervals(X)
    filled = imputer.transform(X)
    assert ((low <= filled) & (filled <= high)).all(axis=None)
    assert not (high["onset"] > X["age"]).any()
    assert not (low["age"] < X["onset"]).any()
    assert ((low <= truth) & (truth <= high)).to_numpy()[X.isna()].mean() > 0.86


def test_an_interval_knows_what_two_constraints_imply():
    a = np.random.default_rng(0).uniform(0, 5, 200)
    X = pd.DataFrame({"a": a, "b": 10 - a})
    X[:40] = np.nan
    low, high = (
        WeightedICE(constraints=["a + b == 10", "a + 2 <= b"], bounds=None)
        .fit(X[~(X["a"] > 4)])
        .intervals(X[:1], level=0.9999)
    )
    assert high["a"][0] <= 4
    assert low["b"][0] >= 6


def test_a_cell_that_does_not_apply_binds_nothing():
    X = patients(200).assign(ill=lambda X: np.where(np.arange(200) % 3, "yes", "no"))
    X = holed(X.assign(onset=X["onset"].where(X["ill"] == "yes")))
    for table in outputs(WeightedICE(constraints="onset <= age", where={"onset": "ill == 'yes'"}), X):
        assert table["onset"].notna().equals(table["ill"] == "yes")
        assert not (table["onset"] > table["age"]).any()


def test_conditions_and_formulas_follow_a_moved_fill():
    X = patients(200).assign(pension=lambda X: (X["age"] * 2).where(X["age"] > 50), root=lambda X: X["age"] ** 0.5)
    imputer = WeightedICE(constraints="onset <= age", where={"pension": "age > 50"}, derived={"root": "age ** 0.5"})
    new = pd.DataFrame({"age": np.nan, "onset": [144.0], "pension": np.nan, "root": np.nan})
    filled = imputer.fit(holed(X)).transform(new)
    assert filled[["age", "root"]].iloc[0].tolist() == [144, 12]
    assert filled["pension"].notna().all()


def test_a_time_invariant_fill_suits_all_rows_of_its_group():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"id": np.repeat(np.arange(40), 4), "visit": np.tile(np.arange(4), 40)})
    X["cap"] = np.repeat(rng.uniform(50, 100, 40), 4)
    X["dose"] = X["cap"] * rng.random(160)
    X.loc[:39, "cap"] = np.nan
    for table in outputs(WeightedICE(time="visit", groups="id", constraints="dose <= cap"), X):
        assert (table["dose"] <= table["cap"]).all()
        assert (table.groupby("id")["cap"].nunique() == 1).all()


def test_observed_rows_that_break_one_stay_and_are_named():
    X = holed(patients(100))
    X.loc[7] = 40, 45
    with pytest.warns(UserWarning, match=r"1 row\(s\) break the constraint 'onset <= age'.* 7\."):
        filled = WeightedICE(constraints="onset <= age").fit_transform(X)
    assert_only_holes_changed(X, filled)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        WeightedICE(constraints=TOTAL).fit_transform(holed(shares()))


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (["x * n <= 3"], "not linear"),
        (["log(x) <= 3"], "not linear"),
        (["x / 0 <= 3"], "not linear"),
        (["square <= 3"], "not linear, since the formula for 'square'"),
        (["x != n"], "not a linear relation"),
        (["x < 1 or x > 2"], "not a linear relation"),
        (["x + n"], "not a linear relation"),
        (["x <= y"], "'y', which is not a column"),
        (["word <= 3"], "'word', which does not hold numbers"),
        (["end - start <= 30"], "mixes numbers with times"),
        (["end <= '3 days'"], "compares a time with a duration"),
        (["end <= 'soon'"], "no date"),
        (["x < n", "n < x"], "No row can meet"),
        (["start < end", "end <= start"], "No row can meet"),
        (["x >= 200"], "No row can meet"),
        (["2 * n == 7"], "No row can meet"),
        ({"x": "x > 0"}, "a list of strings"),
    ],
)
def test_what_cannot_be_met_is_refused(constraints, message):
    X = stays(20).assign(x=np.linspace(0, 1, 20), n=np.arange(20), word=["a", "b"] * 10, square=lambda X: X["x"] ** 2)
    with pytest.raises(ValueError, match=message):
        WeightedICE(constraints=constraints, bounds={"x": (0, 100)}, derived={"square": "x ** 2"}).fit(X)


@pytest.mark.filterwarnings("ignore:.*order")
def test_other_containers_and_a_saved_imputer_give_the_same_fills():
    import dask.dataframe as dd

    X = holed(shares(100))
    imputer = WeightedICE(constraints=[TOTAL, "a <= 60"])
    filled = imputer.fit_transform(X)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(imputer)).transform(X), filled)
    pd.testing.assert_frame_equal(imputer.transform(X[SHARES[::-1]])[SHARES], filled)
    pd.testing.assert_frame_equal(imputer.transform(dd.from_pandas(X, 2)).compute(scheduler="sync"), filled)
    np.testing.assert_allclose(imputer.transform(pl.from_pandas(X)).to_numpy(), filled)
    by_position = WeightedICE(constraints=["`0` + `1` + `2` + `3` == 100", "`0` <= 60"])
    np.testing.assert_allclose(by_position.fit_transform(X.to_numpy()), filled)


@pytest.mark.parametrize("n_levels", [3, 8])  # modelled as a category, and as a number
def test_probabilities_are_truncated_to_the_levels_that_a_row_allows(n_levels):
    low, high = np.sort(np.random.default_rng(0).integers(0, n_levels, (2, 120)), axis=0)
    X = pd.DataFrame({"low": low, "high": pd.Series(pd.Categorical(high, ordered=True)).mask(np.arange(120) < 40)})
    free = WeightedICE().fit(X).probabilities(X, "high")
    allowed = free * (free.columns.to_numpy() >= low[:, None])
    assert allowed.sum(axis=1).min() < 0.999
    probabilities = WeightedICE(constraints="low <= high").fit(X).probabilities(X, "high")
    np.testing.assert_allclose(probabilities, allowed.div(allowed.sum(axis=1), axis=0), atol=1e-9)


def test_a_cell_that_a_filled_condition_rules_out_has_no_probabilities_and_binds_none():
    rng = np.random.default_rng(0)
    age = rng.uniform(0, 36, 120)
    X = pd.DataFrame({"age": age, "twin": age, "job": np.where(age > 18, rng.integers(2, 4, 120), np.nan)})
    X["rooms"] = np.where(age > 18, 3, rng.integers(1, 4, 120))
    imputer = WeightedICE(where={"job": "age > 18"}, constraints="job <= rooms").fit(X)
    new = pd.DataFrame({"age": np.nan, "twin": [3, 30], "job": np.nan, "rooms": np.nan})
    assert imputer.probabilities(new, "job").isna().to_numpy().tolist() == [[True, True], [False, False]]
    assert (imputer.probabilities(new, "rooms")[1] > 0).tolist() == [True, False]


def test_rows_in_which_empty_value_breaks_one_are_named():
    X = pd.DataFrame({"total": np.arange(-2.0, 18), "part": np.nan})
    with pytest.warns(UserWarning, match=r"2 row\(s\) break the constraint 'part <= total'"):
        WeightedICE(constraints="part <= total", empty_value=0).fit(X)


def test_the_warning_of_an_outlier_says_that_a_constraint_still_reads_it():
    imputer = WeightedICE(constraints="onset <= age").fit(patients(60))
    with pytest.warns(UserWarning, match="'onset' has 4500.0 .* A constraint or a formula still reads it"):
        filled = imputer.transform(pd.DataFrame({"age": [np.nan], "onset": [4500.0]}))
    assert filled["age"].item() == 4500
