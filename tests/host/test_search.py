"""The host's model search under importance weights."""

import inspect
import pickle
import socket

import numpy as np
import pandas as pd
import pytest
from hyperimpute.plugins.imputers import Imputers
from hyperimpute.plugins.imputers import _hyperimpute_internals as internals
from pandas.testing import assert_frame_equal
from scipy.special import expit

from hyperimpute_weighted import WeightedHyperImpute
from hyperimpute_weighted.host.foreign import HostLearner
from hyperimpute_weighted.imputer.choices import Choice
from hyperimpute_weighted.models.boosted import Boosted
from hyperimpute_weighted.models.joint.fit import JointModelFit
from hyperimpute_weighted.models.linear import Ridge
from hyperimpute_weighted.weights.odds import Weights
from tests.tables import assert_filled, mixed, numbers, shifted, task_of

SEEDS = ["linear_regression", "xgboost_regressor"]


def bent(n):
    """`y` curves where most rows are observed, and is a straight line in many columns where most are missing."""
    rng = np.random.default_rng(0)
    x, others = rng.uniform(-1, 1, n), rng.normal(size=(n, 12))
    y = np.where(x < -0.5, 4 * np.sin(4 * np.pi * x), 0) + 0.45 * others.sum(axis=1)
    return pd.DataFrame(others).assign(x=x, y=np.where(rng.random(n) < expit(4 * x - 2), np.nan, y))


@pytest.mark.parametrize(("n", "optimizer"), [(600, "simple"), (4500, "simple"), (4500, "hyperband")])
def test_the_weighted_score_decides_which_model_wins(n, optimizer):
    holed = bent(n)
    assert not 500 <= holed["y"].count() <= 3000

    def winner(gamma):
        imputer = WeightedHyperImpute(regression_seed=SEEDS, optimizer=optimizer, n_inner_iter=1, tol=0, gamma=gamma)
        return imputer.fit(holed).models()["y"].name()

    assert winner(gamma=0) == "weighted_xgboost_regressor"
    # So little tempering that both are trained as before, and only the score differs.
    assert winner(gamma=1e-9) == "weighted_linear_regression"


@pytest.mark.parametrize("optimizer", ["simple", "hyperband", "bayesian"])
def test_each_optimizer_repeats_with_a_seed_and_opens_no_socket(optimizer, monkeypatch):
    attempts = []
    monkeypatch.setattr(socket.socket, "connect", lambda *arguments: attempts.append(arguments))
    monkeypatch.setattr(socket, "getaddrinfo", lambda *arguments, **_: attempts.append(arguments))
    holed = shifted(200)[1]
    holed["side"] = pd.Series(np.where(holed["z"] > 0, "u", "v")).mask(holed["x"] < -1)
    runs = []
    for disturbance in (1, 2):
        np.random.seed(disturbance)
        imputer = WeightedHyperImpute(["logistic_regression"], SEEDS, optimizer=optimizer, n_inner_iter=1, tol=0)
        runs.append((imputer.fit_transform(holed), imputer.trace(), imputer.models()["y"].get_args()))
    assert_frame_equal(runs[0][0], runs[1][0], check_exact=True)
    assert runs[0][1:] == runs[1][1:]
    assert runs[0][1]["models"]["y"] == ["weighted_xgboost_regressor"] and runs[0][1]["objective"]["y"][0] > 0.4
    assert not attempts


@pytest.mark.parametrize("name", ["catboost_regressor", "svm", "kneighbors_regressor"])
def test_a_host_plugin_gets_weights_or_a_resample(name):
    x = np.tile(np.linspace(-1, 1, 200), 2)
    task, arguments = task_of(x[:, None], np.repeat([0.0, 1.0], 200)), {}
    if name == "catboost_regressor":
        arguments = {"learning_rate": 0.5}
    model = HostLearner(Choice("regression", name, arguments)).fit(task, Weights(np.repeat([0.2, 1.8], 200)))
    assert model.predict(task.table, np.arange(400)).mean() > 0.8


@pytest.mark.parametrize("optimizer", ["simple", "bayesian"])
def test_host_plugins_can_be_seeds_and_are_saved(optimizer):
    holed, state = mixed()[["a", "c", "side"]], np.random.get_state()[1].copy()
    imputer = WeightedHyperImpute(
        ["catboost", "kneighbors", "svc"], ["svm"], optimizer=optimizer, n_inner_iter=1, tol=0
    )
    filled = imputer.fit_transform(holed)
    assert_filled(holed, filled)
    assert imputer.models()["a"].name() == "svm" and "failures" not in imputer.trace()
    assert_frame_equal(pickle.loads(pickle.dumps(imputer)).transform(holed), filled)
    np.testing.assert_array_equal(np.random.get_state()[1], state)


def breaking(error):
    def broken(*_):
        raise error

    return broken


def test_a_failing_candidate_is_reported(monkeypatch):
    monkeypatch.setattr(Boosted, "fit", breaking(MemoryError("no room")))
    imputer = WeightedHyperImpute(regression_seed=SEEDS)
    with pytest.warns(UserWarning, match="weighted_xgboost_regressor: MemoryError: no room"):
        imputer.fit(numbers())
    assert "candidate model failed" in imputer.diagnostics()["note"]["a"]
    assert "no room" in imputer.trace()["failures"]["a"][0]
    monkeypatch.setattr(Ridge, "out_of_fold", breaking(ValueError("singular")))
    with pytest.raises(RuntimeError, match="Every candidate failed"):
        imputer.fit(numbers())


@pytest.mark.parametrize("optimizer", ["simple", "hyperband", "bayesian"])
def test_ctrl_c_stops_the_search(optimizer, monkeypatch):
    monkeypatch.setattr(Boosted, "fit", breaking(KeyboardInterrupt()))
    with pytest.raises(KeyboardInterrupt):
        WeightedHyperImpute(regression_seed=SEEDS, optimizer=optimizer).fit(numbers())


def test_an_unknown_seed_is_refused():
    with pytest.raises(ValueError, match="regression_seed names 'forest'"):
        WeightedHyperImpute(regression_seed=["forest"]).fit(numbers())


@pytest.mark.parametrize(
    ("arguments", "searches"),
    [
        ({"select_lazy": False}, 8),
        ({}, 4),  # two columns agree on a model, and the others take it
        ({"select_model_by_column": False}, 2),
        ({"select_lazy": False, "select_model_by_iteration": False}, 4),
    ],
)
def test_the_hosts_scheduling_arguments_decide_when_it_searches(arguments, searches):
    rng = np.random.default_rng(0)
    holed = pd.DataFrame(rng.normal(size=(100, 1)) + 0.3 * rng.normal(size=(100, 4))).mask(rng.random((100, 4)) < 0.1)
    imputer = WeightedHyperImpute(regression_seed=SEEDS, n_inner_iter=2, tol=0, **arguments).fit(holed)
    assert sum(map(len, imputer.trace()["objective"].values())) == searches


def test_patience_stops_the_chain_and_the_hook_sees_each_sweep(monkeypatch):
    seen = []
    imputer = WeightedHyperImpute(regression_seed=SEEDS, n_inner_iter=9, select_patience=1)
    imputer.set_params(inner_loop_hook=lambda sweep, frame: seen.append((sweep, int(frame.count().sum()))))
    monkeypatch.setattr(JointModelFit, "step", lambda _: 1.0)  # nothing changes, so the score never improves
    assert imputer.fit(shifted(100, slope=0)[1]).converged_ and seen == [(0, 300), (1, 300), (2, 300)]
    assert imputer.set_params(tol=0, n_inner_iter=5).fit(shifted(100, slope=0)[1]).n_iter_ == 5


@pytest.mark.parametrize("name", ["ice", "missforest", "hyperimpute"])
def test_a_plugin_takes_its_host_twins_arguments_in_order(name):
    theirs, ours = (list(inspect.signature(Imputers().get_type(n)).parameters) for n in (name, f"weighted_{name}"))
    assert ours[: len(theirs)] == theirs


@pytest.mark.parametrize(
    ("owner", "method", "uses"),
    [
        ("IterativeErrorCorrection", "_get_imputation_order", ["imputation_order_strategy", "imputation_order"]),
        ("IterativeErrorCorrection", "_check_similar", ["column_to_model", "select_lazy", "_is_same_type"]),
        ("IterativeErrorCorrection", "_impute_single_column", ["mask", "limits", "_get_neighbors_for_col"]),
        ("IterativeErrorCorrection", "_setup", ["_select_seeds", "categorical_cols"]),
        ("SimpleOptimizer", "evaluate", ["_eval_params", "candidate", "seeds"]),
        ("HyperbandOptimizer", "evaluate", ["_eval_params", "_sample", "s_max", "B", "eta", "model_best_score"]),
        ("HyperbandOptimizer", "_sample_model", ["_hash_dict", "visited"]),
        ("BayesianOptimizer", "evaluate_plugin", ["evaluate_plugin_args", "bo_studies", "inner_patience"]),
    ],
)
def test_the_host_still_has_the_private_names_we_use(owner, method, uses):
    source = inspect.getsource(getattr(getattr(internals, owner), method))
    assert [name for name in uses if f"self.{name}" not in source] == [], f"The host changed {owner}.{method}."


def test_hyperbands_winner_is_fitted_at_full_size():
    imputer = WeightedHyperImpute(regression_seed=["random_forest_regressor"], optimizer="hyperband", max_iter=1, tol=0)
    holed = pd.DataFrame({"x": np.arange(60) % 2 / 2, "y": np.where(np.arange(60) < 5, np.nan, np.arange(60) % 2 / 2)})
    imputer.fit(holed)  # one tree predicts it perfectly, so no longer trial can beat the shortest
    assert len(imputer._fit_state.model.models[1].trees) == imputer.models()["y"].n_estimators == 50
    assert imputer.models()["y"].hyperparam_search_iterations is None
