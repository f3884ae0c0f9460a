import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.optimize import minimize
from sklearn.gaussian_process.kernels import Matern

from hyperimpute_weighted import WeightedBlend, state
from hyperimpute_weighted.models import kernel
from hyperimpute_weighted.models.base import Predictor
from hyperimpute_weighted.models.blend.learner import Blend, ClassBlend
from hyperimpute_weighted.models.blend.member import Member
from hyperimpute_weighted.models.blend.members import MEMBERS
from hyperimpute_weighted.models.blend.stack import stacking_shares
from hyperimpute_weighted.models.boosted import Boosted
from hyperimpute_weighted.models.forest import Forest
from hyperimpute_weighted.models.linear import Ridge
from hyperimpute_weighted.weights.odds import Weights
from tests.tables import task_of

rng = np.random.default_rng(0)


def test_the_kernel_is_scikit_learns_matern():
    points, landmarks = rng.normal(size=(30, 4)), rng.normal(size=(5, 4))
    np.testing.assert_allclose(kernel._matern(points, landmarks), Matern(nu=1.5)(points, landmarks))


def test_the_shares_minimise_the_weighted_risk_on_the_simplex():
    y, weights = rng.normal(size=20_000), rng.exponential(size=20_000)
    errors = rng.normal(size=(2, 20_000)) * [np.where(weights > 1, 0.5, 2), np.ones(20_000)]
    predictions = y + np.vstack([errors, 3 * errors[1] + rng.normal(size=20_000)])
    expected = minimize(
        lambda shares: np.average((shares @ predictions - y) ** 2, weights=weights),
        np.full(3, 1 / 3),
        bounds=3 * [(0, 1)],
        constraints={"type": "eq", "fun": lambda shares: shares.sum() - 1},
    ).x
    np.testing.assert_allclose(stacking_shares(task_of(y[:, None], y), predictions, weights, 0), expected, atol=0.005)


@pytest.mark.parametrize("n", [1500, 15_000], ids=["folds", "one held-out part"])
def test_the_blend_beats_ridge_and_boosting_alone(n):
    X = rng.normal(size=(n + 1000, 5))
    mean = X.sum(axis=1) + np.sin(X[:, 0] + X[:, 1]) + (X[:, 2] > 0.5)
    task, weights = task_of(X, mean + 0.3 * rng.normal(size=len(X))), Weights((np.arange(len(X)) < n) * 1.0)
    learners, new = (Blend(), Ridge(), Boosted()), np.arange(n, len(X))
    errors = [np.std(learner.fit(task, weights).predict(task.table, new) - mean[new]) for learner in learners]
    assert errors[0] < 0.9 * min(errors[1:])


def test_a_blend_of_classes_gives_probabilities():
    X = rng.normal(size=(900, 2))
    task = task_of(X, codes := (X[:, 0] > 0).astype(int) + (X[:, 0] * X[:, 1] > 0), 3)
    probabilities = (
        ClassBlend().fit(task, Weights((np.arange(900) < 600) * 1.0)).predict(task.table, np.arange(600, 900))
    )
    np.testing.assert_allclose(probabilities.sum(axis=1), 1, atol=1e-5)
    assert (probabilities.argmax(axis=1) == codes[600:]).mean() > 0.95


@pytest.mark.parametrize("name", MEMBERS)
def test_a_members_model_is_saved_as_plain_data(name):
    X, member = rng.normal(size=(100, 2)), MEMBERS[name]()
    number, category = task_of(X, X.sum(axis=1)), task_of(X, X[:, 0] > 0, 2)
    task = category if member.supports(category) else number
    packed = state.pack({"model": member.fit(task, Weights(np.ones(100)))})
    assert b"hyperimpute_weighted" not in pickle.dumps(packed)


def test_a_new_member_needs_one_class_and_one_entry(monkeypatch):
    @dataclass
    class Ripple(Predictor):
        coef: np.ndarray

        def predict(self, table, rows):
            return np.polyval(self.coef, np.sin(40 * table.values[rows, 0]))

    class RippleMember(Member):
        def fit(self, task, weights):
            return Ripple(np.polyfit(np.sin(40 * task.table.values[:, 0]), task.target, 1, w=weights.values**0.5))

    x = rng.normal(size=200)
    truth = np.column_stack([x, np.sin(40 * (x - x.mean()) / x.std())])
    holed = np.where((np.arange(200) % 5 == 0)[:, None] & [False, True], np.nan, truth)
    monkeypatch.setitem(MEMBERS, "ripple", RippleMember)
    assert np.abs(WeightedBlend(spread=0).fit_transform(holed) - truth).max(axis=None) < 0.05


def test_a_member_that_earns_nothing_in_the_first_fold_is_spared_the_rest(monkeypatch):
    fitted = []

    class Contrary(Member):
        def fit(self, task, weights):
            fitted.append(model := Ridge().fit(task, weights))
            return replace(model, coef=-model.coef)

    monkeypatch.setitem(MEMBERS, "contrary", Contrary)
    X = rng.normal(size=(900, 2))
    Blend().fit(task_of(X, X.sum(axis=1) + 0.3 * rng.normal(size=900)), Weights(np.ones(900)))
    assert len(fitted) == 1


@pytest.mark.parametrize("n_classes", [0, 3])
def test_a_saved_forest_is_the_same_in_under_half_the_space(n_classes):
    X = rng.normal(size=(2000, 3))
    task = task_of(X, np.digitize(X[:, 0] + rng.normal(size=2000), [-1, 1]) if n_classes else X.sum(axis=1), n_classes)
    holder, rows = state.Stored(), np.arange(2000)
    holder.forest = Forest(3, extra=True).fit(task, Weights(np.ones(2000)))
    saved = pickle.dumps(holder)
    np.testing.assert_array_equal(
        pickle.loads(saved).forest.predict(task.table, rows), holder.forest.predict(task.table, rows)
    )
    assert len(saved) < 0.5 * len(pickle.dumps(holder.forest))
