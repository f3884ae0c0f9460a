import numpy as np
import pytest
from sklearn import linear_model

from hyperimpute_weighted.models.base import Learner
from hyperimpute_weighted.models.linear import Logistic, Ridge
from hyperimpute_weighted.numerics.subsampling import mean_one
from hyperimpute_weighted.weights.odds import Weights
from tests.tables import task_of

rng = np.random.default_rng(0)
X, WEIGHTS, ROWS = rng.normal(size=(400, 3)), mean_one(rng.exponential(size=400)), np.arange(400)
Y = X @ [1, -2, 0.5] + rng.normal(size=400)


@pytest.mark.parametrize("n_classes", [2, 4])
def test_logistic_equals_scikit_learns(n_classes):
    codes = np.digitize(Y, np.quantile(Y, np.arange(1, n_classes) / n_classes))
    task = task_of(X, codes, n_classes)
    expected = linear_model.LogisticRegression(tol=1e-10, max_iter=1000).fit(X, codes, WEIGHTS).predict_proba(X)
    np.testing.assert_allclose(
        Logistic(tol=1e-9).fit(task, Weights(WEIGHTS)).predict(task.table, ROWS), expected, atol=2e-3
    )


def test_gram_cross_validation_equals_refitting_each_fold():
    arguments = task_of(X, Y), np.array([np.ones(400), WEIGHTS]), ROWS % 5
    np.testing.assert_allclose(Ridge().out_of_fold(*arguments), Learner.out_of_fold(Ridge(), *arguments), atol=1e-10)


def test_a_predictor_without_weighted_variance_is_dropped():
    weights = (ROWS < 200).astype(float)
    flat = np.where(weights > 0, 2 + 1e-8 * Y, 50.0)
    model = Ridge(1e-20).fit(task_of(np.column_stack([X, flat]), Y), Weights(weights))
    assert model.coef[3] == 0
    np.testing.assert_allclose(model.coef[:3], linear_model.LinearRegression().fit(X[:200], Y[:200]).coef_)
