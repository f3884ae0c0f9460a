"""Expected errors and intervals where a few rows are unlike all the others."""

import numpy as np
import pandas as pd
import pytest

from tests.tables import rmse


def hidden(truth, share, rng):
    return truth.mask(rng.random(truth.shape) < share)


def test_a_count_that_is_nearly_always_zero_knows_its_error(ice):
    rng = np.random.default_rng(0)
    count = (rng.random(4000) < 0.03) * (1.0 + rng.poisson(8, 4000))
    truth = pd.DataFrame({"count": count, "cost": count * rng.lognormal(6, 0.5, 4000), "age": rng.normal(size=4000)})
    holed, imputer = hidden(truth, 0.2, rng), ice()
    filled = imputer.fit_transform(holed)
    for label in ("count", "cost"):
        assert 0.5 < imputer.diagnostics()["error"][label] / rmse(truth[label], holed[label], filled[label]) < 2


@pytest.mark.parametrize("seed", range(3))
def test_one_row_off_an_exact_relation_does_not_set_the_error(ice, seed):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 100, (2, 600))
    truth = pd.DataFrame({"xmin": x, "xmax": x + 1, "ymin": y, "ymax": y + 1})
    holed = hidden(truth, 0.2, rng)
    truth.loc[0] = holed.loc[0] = [0, 100, 0, 100]
    imputer = ice()
    filled = imputer.fit_transform(holed)
    low, high = imputer.intervals(holed)
    assert 0.5 < imputer.diagnostics()["error"]["xmax"] / rmse(truth["xmax"], holed["xmax"], filled["xmax"]) < 2
    assert (high - low)["xmax"][holed["xmax"].isna() & holed["xmin"].notna()].quantile(0.9) < 10


def test_terms_that_are_each_within_range_do_not_sum_to_an_unseen_scale(ice):
    """The noise grows with a - b, which is small in the observed rows, and far larger in a quarter of the holes."""
    rng = np.random.default_rng(0)
    a, difference = rng.normal(size=1500), rng.normal(0, 0.4, 1500)
    difference[:125] = 2 * (a[:125].clip(1.5, 2))
    a[:125] = difference[:125] / 2
    y = np.exp(1.5 * difference.clip(max=1)) * rng.normal(size=1500)
    truth = pd.DataFrame({"a": a, "b": a - difference, "y": y})
    holed = truth.assign(y=truth["y"].mask(np.arange(1500) < 500))
    imputer = ice(bounds=None)
    filled = imputer.fit_transform(holed)
    low, high = imputer.intervals(holed)
    assert 0.5 < imputer.diagnostics()["error"]["y"] / rmse(truth["y"], holed["y"], filled["y"]) < 2
    assert (high - low)["y"].max() < 2 * np.ptp(y)


def test_one_extreme_value_that_few_holes_will_not_meet_inflates_neither_error(ice):
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 1000))
    y = np.where(np.arange(1000) < 30, np.nan, x + noise)
    y[-1] = 90
    found = ice(outliers="keep").fit(pd.DataFrame({"x": x, "y": y})).diagnostics().loc["y"]
    np.testing.assert_allclose([found["error"], found["baseline_error"]], [1, np.sqrt(2)], rtol=0.25)


def test_a_year_seen_in_four_rows_gets_a_warning_and_the_others_none(ice):
    rng = np.random.default_rng(0)
    level = np.sort(rng.uniform(25, 60, 150))
    holed = hidden(pd.DataFrame({year: level + rng.normal(size=150) for year in "abcd"}), 0.4, rng)
    holed["a"] = np.where(np.arange(150) >= 146, level, np.nan)
    with pytest.warns(UserWarning, match=r"Under 10 values are observed in 'a'\. "):
        ice().fit(holed)


@pytest.mark.parametrize("has_ceiling", [False, True])
def test_a_fill_that_is_clipped_to_the_observed_range_counts_in_the_error(ice, has_ceiling):
    rng = np.random.default_rng(0)
    x = np.append(5, rng.normal(size=499))
    truth = pd.DataFrame({"x": x, "y": np.minimum(x + rng.normal(0, 0.05, 500), 2 if has_ceiling else np.inf)})
    holed, imputer = truth.assign(y=truth["y"].mask(np.arange(500) < 25)), ice(outliers="keep")
    filled = imputer.fit_transform(holed)
    assert imputer.diagnostics()["error"]["y"] == pytest.approx(rmse(truth["y"], holed["y"], filled["y"]), rel=0.5)
