"""A trial in long form is imputed as well as its wide form, with no further argument."""

import warnings

import numpy as np
import pandas as pd
import pytest

from hyperimpute_weighted import WeightedICE
from tests.studies import averaged, draws, last_means, with_dropout


def covariances(table):
    return table.pivot(index="id", columns="t", values="y").cov().to_numpy()


@pytest.mark.parametrize("formula", [None, "y ~ arm * C(t)", "y ~ arm * t + (1 + t | id)"])
def test_dropout_under_random_slopes_leaves_the_means_and_the_covariances(formula):
    complete, holed = with_dropout(4000)
    assert (last_means(complete) - last_means(holed) > 1).all()
    tables = draws(holed, formula=formula)
    assert averaged(last_means, tables) == pytest.approx(last_means(complete), abs=0.25)
    assert averaged(covariances, tables) == pytest.approx(covariances(complete), rel=0.07)


@pytest.mark.parametrize(
    ("scale", "tolerance"),
    [(lambda y: y > 15, 0.02), (lambda y: np.digitize(y, [12, 17, 22]), 0.05), (lambda y: np.exp(y / 10), 0.25)],
    ids=["binary", "ordinal", "skewed"],
)
def test_other_outcomes_keep_their_means_too(scale, tolerance):
    complete, holed = with_dropout(4000, scale=scale)
    assert (last_means(complete) - last_means(holed) > 2 * tolerance).all()
    assert averaged(last_means, draws(holed)) == pytest.approx(last_means(complete), abs=tolerance)


@pytest.mark.parametrize("spread", [0.0, 0.3], ids=["on schedule", "on other days"])
def test_subjects_may_start_on_their_own_dates(spread):
    complete, holed = with_dropout(3000)
    rng = np.random.default_rng(1)
    weeks = rng.integers(100, size=3000)[holed["id"]] + holed["t"] + rng.uniform(-spread, spread, len(holed))
    holed["date"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(7 * weeks, "D")
    tables = draws(holed.sample(frac=1, random_state=0), imputer={"time": "date"})
    assert "for each visit" in tables.describe()
    assert averaged(last_means, tables) == pytest.approx(last_means(complete), abs=0.3)


def test_dropout_may_depend_on_another_outcomes_history():
    complete, holed = with_dropout(4000)
    noise = np.random.default_rng(1).normal(0, 5, len(holed))
    both = holed.assign(score=holed["y"], y=holed["y"] + noise)
    assert averaged(last_means, draws(both)) == pytest.approx(
        last_means(complete.assign(y=complete["y"] + noise)), abs=0.35
    )


def test_a_gap_is_drawn_between_its_neighbours():
    complete, _ = with_dropout(2000)
    is_gap = (complete["t"] == 2) & (complete["id"] % 3 == 0)
    tables = draws(complete.assign(y=complete["y"].mask(is_gap)))
    precision = np.linalg.inv(covariances(complete))
    errors = np.array([(table["y"] - complete["y"])[is_gap] for table in tables])
    assert errors.var() == pytest.approx(
        2 / precision[2, 2], rel=0.15
    )  # the draw and the truth each have that variance


def test_with_many_visits_each_subject_gets_a_random_trend():
    complete, holed = with_dropout(500, n_visits=14)
    holed["y"] = complete["y"].mask(holed["y"].isna() & (holed["t"] > 8))
    tables = draws(holed, 3)
    assert "random intercepts and slopes for id" in tables.describe()
    assert averaged(last_means, tables) == pytest.approx(last_means(complete), abs=0.5)
    assert averaged(covariances, tables)[-1, -1] == pytest.approx(covariances(complete)[-1, -1], rel=0.12)


def test_missed_visits_without_rows_are_warned_of_and_the_advice_works():
    complete, holed = with_dropout(1000)
    X = holed.dropna()
    with pytest.warns(UserWarning, match="no row for some of the 5 visits in 't'"):
        imputer = WeightedICE(time="t", groups="id").fit(X)
    with pytest.warns(UserWarning, match="no row for some") as caught:
        imputer.impute_multiple(X, 1)
    names = {"X": X}
    exec(str(caught[0].message).partition("fit again: ")[2], names)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*no row")
        tables = draws(names["X"])
    assert tables[0].drop(columns="y").equals(complete.drop(columns="y"))
    assert averaged(last_means, tables) == pytest.approx(last_means(complete), abs=0.5)


@pytest.mark.filterwarnings("ignore:.*no row for some")
def test_a_skipped_visit_without_a_row_does_not_spoil_the_others():
    complete, holed = with_dropout(4000)
    has_row = (holed["t"] != 1) | (holed["id"] % 5 > 0)
    assert averaged(last_means, draws(holed[has_row])) == pytest.approx(last_means(complete), abs=0.25)


def test_a_fit_on_the_control_arm_is_warned_of():
    _, holed = with_dropout(200)
    imputer = WeightedICE(time="t", groups="id").fit(holed[holed["arm"] == "placebo"])
    with pytest.warns(UserWarning, match="not the table that fit was given.*reference.*refit=False"):
        imputer.impute_multiple(holed, 1)
    with pytest.warns(UserWarning, match="'arm' has new levels"):
        imputer.impute_multiple(holed[holed["arm"] == "drug"], 1)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "X is not the table")
        imputer.fit(holed).impute_multiple(holed.iloc[::-1], 1)
