"""The prediction plugins, on their own."""

import pickle

import numpy as np
import optuna
import pandas as pd
import pytest
from hyperimpute.plugins.prediction import Predictions
from sklearn.metrics import get_scorer

from hyperimpute_weighted import WeightedICE, register
from hyperimpute_weighted.catalogue import PREDICTORS
from tests.tables import shifted

REGRESSORS, CLASSIFIERS = (
    [name for name, plugin in PREDICTORS.items() if plugin.category == category and plugin.model.listed]
    for category in ("regression", "classifier")
)
X = pd.DataFrame({"x[1]<2": np.tile(np.linspace(-1, 1, 200), 2), "kind": np.tile(["u", "v"], 200)})
SIGN = np.repeat([1, -1], 200)  # the two halves have the same predictors and opposite targets


def get(name, **arguments):
    register()
    return Predictions(category=PREDICTORS[name].category).get(name, **arguments)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", REGRESSORS)
def test_a_regressor_follows_the_heavier_rows(name, sign):
    x = X.iloc[:, 0]
    predicted = get(name).fit_predict(X, 100 + SIGN * x, sample_weight=np.where(sign == SIGN, 9, 1))
    assert np.polyfit(x, predicted[0], 1) == pytest.approx([0.8 * sign, 100], abs=0.15)  # (9 - 1) / (9 + 1)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", CLASSIFIERS)
def test_a_classifier_follows_the_heavier_rows(name, sign, n_classes):
    labels = pd.cut(SIGN * X.iloc[:, 0], n_classes, labels=["z", "a", "m"][:n_classes]).astype(str)
    heavy = sign == SIGN
    model = get(name).fit(X, labels, sample_weight=np.where(heavy, 30, 1))
    chances = model.predict_proba(X).to_numpy()
    assert (model.predict(X)[0] == labels)[heavy].mean() > 0.85
    assert model.classes_.tolist() == sorted(set(labels))
    np.testing.assert_allclose(chances.sum(axis=1), 1, atol=1e-5)


@pytest.mark.parametrize("name", REGRESSORS + CLASSIFIERS)
def test_sampled_hyperparameters_fit_and_the_model_pickles(name):
    trial = optuna.create_study(sampler=optuna.samplers.RandomSampler(0)).ask()
    arguments = get(name).sample_hyperparameters(trial)
    y = (X.iloc[:, 0] > 0).astype(int)
    model = get(name, **arguments).fit(X, y)
    assert arguments and np.corrcoef(model.predict(X)[0], y)[0, 1] > 0.8
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))


@pytest.mark.parametrize("name", REGRESSORS)
def test_equal_weights_are_no_weights(name):
    y = X.iloc[:, 0] ** 2
    pd.testing.assert_frame_equal(get(name).fit_predict(X, y, np.full(400, 7.0)), get(name).fit_predict(X, y))


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="'kind' has holes"):
        get("weighted_xgboost").fit(X.assign(kind=X["kind"].shift()), SIGN)
    with pytest.raises(ValueError, match="one value for each"):
        get("weighted_random_forest").fit(X, SIGN[:5])
    with pytest.raises(ValueError, match="device"):
        get("weighted_neural_nets", device="abacus").fit(X, SIGN)


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_scikit_learn_can_score_a_classifier_by_its_probabilities(name):
    x, model = X.iloc[:, 0], get(name)
    for y, scoring in ((x > 0, "roc_auc"), (pd.cut(x, 3, labels=False), "roc_auc_ovr")):
        assert get_scorer(scoring)(model.fit(X, y), X, y) > 0.95
    chances = model.predict_proba(X)
    assert isinstance(chances, pd.DataFrame) and chances[1].tolist() == chances[:, 1].tolist()


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_a_classifier_can_be_the_propensity(name):
    holed = shifted(300)[1]
    weights = WeightedICE(propensity=get(name), gamma=1, max_iter=1, tol=0).fit(holed).weights(holed)
    assert weights["y"].corr(holed["x"], method="spearman") > 0.3


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_one_class_is_predicted_with_certainty(name):
    model = get(name).fit(X, ["only"] * 400)
    assert set(model.predict(X)[0]) == {"only"}
    np.testing.assert_array_equal(model.predict_proba(X), np.ones((400, 1)))


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("name", CLASSIFIERS)
def test_a_class_without_weight_is_never_predicted(name, n_classes):
    y = np.arange(400) % n_classes
    assert 1 not in set(get(name).fit_predict(X, y, sample_weight=y != 1)[0])
