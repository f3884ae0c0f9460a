"""The flexible propensities, against density ratios that a line cannot follow."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.svm import LinearSVC

from tests.tables import mixed, rmse, shifted

rng = np.random.default_rng(0)
X = np.concatenate([rng.normal(0, 1, 8000), rng.normal(0, 0.5, 4000)])
TRUTH = pd.DataFrame({"x": X, "z": rng.normal(size=12_000), "y": X**2 + 0.1 * rng.normal(size=12_000)})
HOLED = TRUTH.assign(y=TRUTH["y"][:8000])
RATIO = 2 * np.exp(-1.5 * X[:8000] ** 2)  # N(0, 0.5^2) over N(0, 1)


@pytest.mark.parametrize("propensity", ["spline", "boosted", "auto", QuadraticDiscriminantAnalysis()], ids=str)
def test_weights_match_a_curved_density_ratio(ice, propensity):
    imputer = ice(propensity=propensity, gamma=1, clip=None).fit(HOLED)
    weights = pickle.loads(pickle.dumps(imputer)).weights(HOLED)["y"].dropna()
    assert np.abs(weights - RATIO).mean() < 0.12


def test_auto_corrects_a_shift_that_logistic_cannot_see(ice):
    logistic = ice()
    assert rmse(TRUTH, HOLED, ice(propensity="auto").fit_transform(HOLED)) < 0.6 * rmse(
        TRUTH, HOLED, logistic.fit_transform(HOLED)
    )
    assert "no shift" in logistic.diagnostics()["note"]["y"]


def test_auto_keeps_the_logistic_model_where_it_is_right(ice):
    holed = shifted()[1]
    pd.testing.assert_frame_equal(ice(propensity="auto").fit_transform(holed), ice().fit_transform(holed))


def test_auto_falls_back_to_equal_weights_under_mcar(ice):
    holed = shifted(slope=0)[1]
    imputer = ice(propensity="auto").fit(holed)
    assert (imputer.weights(holed)["y"].dropna() == 1).all() and "no shift" in imputer.diagnostics()["note"]["y"]


def test_a_classifier_that_memorises_the_mask_is_cross_fitted(ice):
    holed, forest = shifted()[1], ExtraTreesClassifier(30)
    row = ice(propensity=forest, gamma=1).fit(holed).diagnostics().loc["y"]
    # On its own training rows this forest gives every observed row the same odds, which would balance nothing.
    assert row["smd_after"] < 0.5 * row["smd_before"]
    assert not hasattr(forest, "estimators_")


@pytest.mark.parametrize("propensity", ["spline", "boosted", ExtraTreesClassifier(5)], ids=str)
def test_a_seed_fixes_the_result_on_a_mixed_table(ice, propensity):
    holed, weights = mixed(), np.linspace(1, 2, 150)
    imputers = [ice(propensity=propensity, gamma=1, max_iter=2, tol=0, n_jobs=count) for count in (1, 2)]
    pd.testing.assert_frame_equal(*(imputer.fit_transform(holed, sample_weight=weights) for imputer in imputers))


def test_a_classifier_without_probabilities_is_refused(ice):
    with pytest.raises(ValueError, match="predict_proba"):
        ice(propensity=LinearSVC()).fit(HOLED)
