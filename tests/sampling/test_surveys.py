"""Survey weights inform the draws."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from hyperimpute_weighted import WeightedICE, pool
from hyperimpute_weighted.sampling.survey_weights import weight_features


def survey(seed=0, n_rows=3000):
    """Rows of weight 4 have a greater x and y, and more often lack either."""
    rng = np.random.default_rng(seed)
    is_heavy = rng.random(n_rows) < 0.5
    x = is_heavy + rng.normal(size=n_rows)
    truth = pd.DataFrame({"x": x, "y": 0.5 * x + 2 * is_heavy + rng.normal(size=n_rows)})
    return truth, rng.random(n_rows) < np.where(is_heavy, 0.5, 0.15), np.where(is_heavy, 4.0, 1.0)


@pytest.mark.parametrize(("column", "formula"), [("y", None), ("y", "y ~ x"), ("x", None), ("x", "y ~ x")])
def test_weighted_estimates_are_those_of_the_complete_data(column, formula):
    truth, holes, weights = survey()
    holed = truth.assign(**{column: truth[column].mask(holes)})
    imputer = WeightedICE().fit(holed, sample_weight=weights)
    tables = imputer.impute_multiple(holed, 10, sample_weight=weights, formula=formula)
    for analysis in (f"{column} ~ 1", "y ~ x"):
        pooled = pool([smf.wls(analysis, table, weights=weights).fit() for table in tables])
        np.testing.assert_allclose(
            pooled["estimate"], smf.wls(analysis, truth, weights=weights).fit().params, atol=0.06
        )


def test_the_weights_unit_does_not_matter_and_equal_ones_predict_nothing():
    weights = np.array([1.0, 4, 0, 4, 1])
    assert weight_features(1000 * weights).ravel().tolist() == pytest.approx([-1, 1, 0, 1, -1])
    assert weight_features(0.1 * (weights > 0)).shape == (5, 0)


def test_donors_warn_of_weights_that_predict_the_holes_unless_a_column_holds_them():
    rng = np.random.default_rng(0)
    weights = rng.choice([1.0, 4.0], 600)
    holed = pd.DataFrame(
        {"x": rng.normal(size=600), "y": np.where(rng.random(600) < weights / 8, np.nan, rng.normal(size=600))}
    )
    with pytest.warns(UserWarning, match="lack 'y' differ in sample_weight"):
        WeightedICE().fit(holed).impute_multiple(holed, 1, method="pmm", sample_weight=weights)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*differ in sample_weight")
        WeightedICE().fit(holed.assign(w=weights)).impute_multiple(
            holed.assign(w=weights), 1, method="pmm", sample_weight=weights
        )


def test_a_slope_that_differs_a_little_by_weight_is_kept():
    def weighted_slope(table):
        return np.polyfit(table["x"], table["y"], 1, w=np.sqrt(weights))[0]

    errors = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        is_heavy, (x, e) = rng.random(1000) < 0.5, rng.normal(size=(2, 1000))
        complete, weights = pd.DataFrame({"x": x, "y": is_heavy + (0.5 + 0.25 * is_heavy) * x + e}), 1.0 + 3 * is_heavy
        holed = complete.assign(y=complete["y"].mask(rng.random(1000) < np.where(is_heavy, 0.5, 0.15)))
        tables = WeightedICE(random_state=seed).fit(holed).impute_multiple(holed, 5, sample_weight=weights)
        errors.append(np.mean([weighted_slope(table) for table in tables]) - weighted_slope(complete))
    assert abs(np.mean(errors)) < 0.012
