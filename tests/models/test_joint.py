"""The joint models and the regressions for each pattern, against closed forms and scikit-learn."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LinearRegression, Ridge

from hyperimpute_weighted.models.joint.fit import JointModelFit
from hyperimpute_weighted.models.joint.gaussian import Gaussian, IncompleteDesign
from hyperimpute_weighted.models.joint.gaussian_fit import fit_gaussian
from hyperimpute_weighted.numerics.matrix import Matrix
from tests.tables import rmse, shifted


def normal(n, size, rate, seed=0):
    """Rows, holes at random, and the true covariance. The mean is 0."""
    rng = np.random.default_rng(seed)
    loadings = rng.normal(size=(size, size)) / np.sqrt(size) + 0.4
    return rng.normal(size=(n, size)) @ loadings, rng.random((n, size)) < rate, loadings.T @ loadings


def conditional(covariance, row, holes):
    slopes = np.linalg.solve(covariance[np.ix_(~holes, ~holes)], covariance[np.ix_(~holes, holes)])
    return row[~holes] @ slopes, covariance[np.ix_(holes, holes)] - covariance[np.ix_(holes, ~holes)] @ slopes


@pytest.mark.parametrize(("n", "size", "rate"), [(3000, 3, 0.5), (400, 12, 0.3), (60, 40, 0.6)])
def test_holes_get_their_conditional_moments(n, size, rate):
    rows, holes, covariance = normal(n, size, rate)
    covariance += 0.01 * np.eye(size)
    expected, summed_covariances, weights = rows.copy(), np.zeros((size, size)), np.linspace(0.1, 2, n)
    for row, gone, weight in zip(expected, holes, weights, strict=True):
        row[gone], row_covariance = conditional(covariance, row, gone)
        summed_covariances[np.ix_(gone, gone)] += weight * row_covariance
    holed = IncompleteDesign.of(np.where(holes, 0, rows), holes)
    gram = Gaussian(np.zeros(size), np.linalg.inv(covariance)).grams(holed, weights[None])[0]
    np.testing.assert_allclose(holed.design, expected, atol=1e-9)
    np.testing.assert_allclose(gram[:-1, :-1], (expected.T * weights) @ expected + summed_covariances, atol=1e-7)


def test_grams_by_band_are_near_the_exact_ones():
    rows, holes, covariance = normal(4000, 4, 0.2)
    weightings = np.exp(np.outer([0, 0.5, 1], np.clip(rows[:, 0], -2, 2))) * np.linspace(0.5, 2, 4000)
    gaussian, holed = Gaussian(np.zeros(4), np.linalg.inv(covariance)), IncompleteDesign.of(rows, holes)
    exact, banded = gaussian.grams(holed, weightings), gaussian.grams_by_band(holed, weightings)
    np.testing.assert_allclose(banded[0], exact[0])
    np.testing.assert_allclose(banded / exact[:, -1:, -1:], exact / exact[:, -1:, -1:], atol=0.03)


def test_em_reaches_the_closed_form_of_a_monotone_pattern():
    rows = normal(3000, 2, 0)[0]
    gone = np.random.default_rng(1).random(3000) < expit(2 * rows[:, 0] + 1)
    fit = fit_gaussian(
        rows * ~np.outer(gone, [0, 1]).astype(bool),
        np.outer(gone, [0, 1]) > 0,
        np.ones(3000),
        np.arange(3000) % 3,
        np.arange(2),
    )
    regression = LinearRegression().fit(rows[~gone, :1], rows[~gone, 1])
    assert fit.gaussian().mean[1] == pytest.approx(regression.predict(rows[:, :1]).mean(), abs=0.01)
    assert abs(rows[~gone, 1].mean() - rows[:, 1].mean()) > 0.3


def test_a_complete_columns_surprises_are_standard_normal_in_every_pattern():
    rows, holes, covariance = normal(20_000, 4, 0.4)
    holes[:, 0] = False
    residuals = Gaussian(np.zeros(4), np.linalg.inv(covariance)).standardised_residuals(
        IncompleteDesign.of(rows, holes), np.array([0])
    )[0][:, 0]
    np.testing.assert_allclose(pd.Series(residuals).groupby(holes @ [0, 1, 2, 4]).std(), 1, atol=0.06)


def test_mixtures_follow_a_curve_that_one_gaussian_cannot():
    truth, holed = shifted(slope=0)
    table, deviation = Matrix.of(np.asfortranarray(holed / truth.std()), np.zeros(3, dtype=int)), truth.std().to_numpy()
    joint = JointModelFit(table, None, np.arange(3), True, 0).joint
    curved, straight = (
        rmse(truth, holed, model.complete(table)[0].values * deviation) for model in (joint, joint.gaussian_only)
    )
    assert curved < 0.45 and straight > 1.2  # the noise is 0.3


@pytest.mark.parametrize(("n", "size", "rate"), [(4000, 5, 0.3), (30_000, 12, 0.3), (30_000, 4, 0.2)])
def test_ice_is_the_regression_on_each_rows_own_cells(ice, n, size, rate):
    rows, holes, covariance = normal(n, size, rate)
    filled = ice(bounds=None).fit_transform(np.where(holes, np.nan, rows)).to_numpy()[:500]
    best = np.concatenate([conditional(covariance, *pair)[0] for pair in zip(rows[:500], holes[:500], strict=True)])
    assert np.sqrt(np.mean((filled[holes[:500]] - best) ** 2)) < 6 / np.sqrt(n)


@pytest.mark.parametrize("n", [2000, 40_000])
@pytest.mark.parametrize("row_weighted", [False, True])
def test_a_fixed_gamma_is_the_weighted_regression_on_all_rows(ice, n, row_weighted):
    holed = shifted(n)[1].eval("y = y - 0.85 * x**2")  # a gentler curve, so that y is not skewed
    rows = np.random.default_rng(0).uniform(0.2, 5, n) if row_weighted else None
    imputer, seen, X = ice(gamma=0.7, bounds=None), holed["y"].notna(), holed[["x", "z"]]
    filled = imputer.fit_transform(holed, sample_weight=rows)
    weights = (imputer.weights(holed)["y"] * (rows if row_weighted else 1))[seen]
    scaled, penalty = X / X.std(ddof=0), imputer._fit_state.model.models[2].penalty
    ridge = Ridge(penalty).fit(scaled[seen], holed["y"][seen], sample_weight=weights / weights.mean())
    np.testing.assert_allclose(filled["y"][~seen], ridge.predict(scaled[~seen]), atol=1e-4)
