import pickle

import numpy as np
import pytest
from sklearn.ensemble import RandomForestRegressor
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from hyperimpute_weighted.models.forest import Forest
from hyperimpute_weighted.models.mlp import MLP
from hyperimpute_weighted.models.trees import PackedTree, mean_prediction
from hyperimpute_weighted.numerics.subsampling import thin
from hyperimpute_weighted.numerics.threads import cores
from hyperimpute_weighted.weights.odds import Weights
from tests.tables import task_of

rng = np.random.default_rng(0)
X = rng.normal(size=(600, 3)).astype(np.float32)
Y = np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2]
EVEN = Weights(np.ones(600))


def test_a_packed_tree_predicts_as_scikit_learns_does():
    regressor = DecisionTreeRegressor().fit(X[:300], Y[:300])
    on_thresholds = np.tile(regressor.tree_.threshold.astype(np.float32)[:, None], 3)
    new = np.vstack([X, on_thresholds])
    np.testing.assert_allclose(mean_prediction([PackedTree.of(regressor)], new, 0), regressor.predict(new), rtol=1e-6)
    classifier = DecisionTreeClassifier(max_depth=4).fit(X, np.where(Y > 0, 3, 1))
    chances = mean_prediction([PackedTree.of(classifier)], X, 4)
    np.testing.assert_allclose(chances[:, 1::2], classifier.predict_proba(X), atol=1e-6)


@pytest.mark.parametrize("n_rows", [1, 600])
def test_packed_trees_predict_together_as_scikit_learns_forest_does(n_rows):
    forest = RandomForestRegressor(45, random_state=0).fit(X, Y)
    trees = [PackedTree.of(tree) for tree in forest.estimators_]
    np.testing.assert_allclose(mean_prediction(trees, X[:n_rows], 0), forest.predict(X[:n_rows]), atol=1e-6)


def test_a_forests_size_does_not_grow_with_the_rows():
    values, sizes = rng.normal(size=(270_000, 5)), []
    for n in (20_000, 270_000):
        with cores(None):
            model = Forest(n_estimators=4).fit(task_of(values[:n, :4], values[:n, 4]), Weights(np.ones(n)))
        sizes.append(len(pickle.dumps(model)))
    assert sizes[1] <= 1.01 * sizes[0] < 4 * 60_000


def test_the_mlp_learns_a_curve_and_goes_on_from_its_last_fit():
    task, rows, learner = task_of(X, Y), np.arange(600), MLP()

    def error(model):
        return np.mean((model.predict(task.table, rows) - Y) ** 2)

    assert error(learner.fit(task, EVEN)) < 0.05 * Y.var()
    learner.n_iter = 1
    assert error(learner.fit(task, EVEN)) < 0.05 * Y.var() < error(MLP(n_iter=1).fit(task, EVEN))


def test_a_thinned_sample_keeps_the_weighted_mean():
    x = rng.normal(size=200_000)
    rows, weights = thin(np.exp(x), 20_000, rng)
    assert len(rows) == pytest.approx(20_000, rel=0.03)
    assert np.average(x[rows], weights=weights) == pytest.approx(1, abs=0.03)  # N(0, 1) tilted by exp(x) is N(1, 1)
