"""The prediction plugins, on their own."""

import pickle

import numpy as np
import optuna
import pandas as pd
import pytest
from hyperimpute.plugins.prediction import Predictions

REGRESSORS = ["linear_regression", "random_forest_regressor", "xgboost_regressor", "neural_nets_regression"]
CLASSIFIERS = ["logistic_regression", "random_forest", "xgboost", "neural_nets"]
X = pd.DataFrame({"x[1]<2": np.tile(np.linspace(-1, 1, 200), 2), "kind": np.tile(["u", "v"], 200)})
SIGN = np.repeat([1, -1], 200)  # the two halves have the same predictors and opposite targets


def get(name, **arguments):
    category = "regression" if name in REGRESSORS else "classifier"
    return Predictions(category=category).get(f"weighted_{name}", **arguments)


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
        get("xgboost").fit(X.assign(kind=X["kind"].shift()), SIGN)
    with pytest.raises(ValueError, match="one value for each"):
        get("random_forest").fit(X, SIGN[:5])
    with pytest.raises(ValueError, match="device"):
        get("neural_nets", device="abacus").fit(X, SIGN)
