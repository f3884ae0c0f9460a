"""A forked child works, or says to use spawn. It never hangs.

Each script forks from a new interpreter, and puts what its children did in `outcomes`. Two scripts share one.
"""

import sys

import pytest

from hyperimpute_weighted import WeightedMLP
from tests.processes import run_with_threads
from tests.tables import numbers

FORKING = """
import json, multiprocessing, threading, warnings
import numpy as np
warnings.simplefilter("ignore")
outcomes = {}

def in_child(function):
    "Return the function's result in a forked child, or its error, or 'hung'."
    def report():
        try:
            sender.send(function())
        except Exception as error:
            sender.send(repr(error))
    receiver, sender = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("fork").Process(target=report)
    child.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(180) else "hung"
    finally:
        child.kill()

def use_openmp():
    import sklearn.ensemble, torch, xgboost
    X = np.random.default_rng(0).normal(size=(300, 3))
    xgboost.XGBRegressor(n_estimators=2, n_jobs=2).fit(X, X[:, 0])
    sklearn.ensemble.HistGradientBoostingRegressor(max_iter=2).fit(X, X[:, 0])
    torch.ones(1_000_000).exp()
    return "returned"
"""

IMPORT_IN_CHILD = """
def import_and_fit():
    from xgboost import XGBClassifier
    from hyperimpute_weighted import WeightedBlend
    from tests.tables import numbers
    propensity = XGBClassifier(n_estimators=3, n_jobs=2)
    return len(WeightedBlend(propensity=propensity, max_iter=1, tol=0, n_jobs=1).fit_transform(numbers(60)))

use_openmp()
outcomes["import"] = in_child(import_and_fit)
"""

SAME_FILLS = """
import pickle
from sklearn.ensemble import HistGradientBoostingClassifier
from xgboost import XGBClassifier
from hyperimpute_weighted import WeightedBlend, WeightedHyperImpute, WeightedICE, WeightedMLP
from tests.tables import numbers

holed, quick = numbers(60), {"max_iter": 1, "tol": 0, "gamma": 1}
imputers = {
    "blend": WeightedBlend(**quick),
    "torch": WeightedMLP(**quick),
    "boosted propensity": WeightedICE(propensity="boosted", **quick),
    "scikit-learn propensity": WeightedICE(propensity=HistGradientBoostingClassifier(max_iter=3), **quick),
    "XGBoost propensity": WeightedICE(propensity=XGBClassifier(n_estimators=3, n_jobs=2), **quick),
    "host's model": WeightedHyperImpute(["kneighbors"], ["kneighbors_regressor"], **quick),
}
use_openmp()
outcomes["fills"] = {}
for name, imputer in imputers.items():
    fills, weights = imputer.fit_transform(holed), imputer.weights(holed)

    def repeat():
        for n_jobs in 1, None, 2:
            opened = pickle.loads(pickle.dumps(imputer.set_params(n_jobs=n_jobs)))
            np.testing.assert_allclose(opened.weights(holed), weights, atol=1e-5)
            for filled in imputer.transform(holed), opened.transform(holed), opened.fit_transform(holed):
                np.testing.assert_allclose(filled, fills, atol=1e-5)
        return "same"

    outcomes["fills"][name] = in_child(repeat)
"""

USERS_OPENMP_IN_CHILD = """
from hyperimpute_weighted import WeightedBlend, WeightedMLP
from hyperimpute_weighted.numerics.boosters import grow
from hyperimpute_weighted.numerics.threads import cores
from tests.tables import numbers

for imputer in WeightedBlend, WeightedMLP:
    for n_jobs in 1, 2:
        imputer(max_iter=1, tol=0, n_jobs=n_jobs).fit(numbers(40))

def grow_on_two_threads():  # as a long table does
    with cores(2):
        return len(grow(np.eye(50), np.arange(50), np.ones(50), 2, objective="reg:squarederror", max_bin=8)) > 0

grow_on_two_threads()
outcomes["openmp"] = in_child(lambda: [use_openmp(), grow_on_two_threads()])
"""

FORK_BESIDE_A_THREAD = """
from hyperimpute_weighted import WeightedHyperImpute, WeightedMLP
from hyperimpute_weighted.isolation import quietly
from tests.tables import numbers

def fit():
    return len(WeightedMLP(max_iter=1, tol=0, n_jobs=1).fit_transform(numbers(40)))

def within_fit(function):
    seeds = ["logistic_regression"], ["linear_regression"]
    WeightedHyperImpute(*seeds, max_iter=1, tol=0, inner_loop_hook=lambda *_: function()).fit(numbers(40))

def within_import(function):
    with quietly():
        function()

def fork_beside(within):
    inside, forked = threading.Event(), threading.Event()
    def stay_inside():
        inside.set()
        forked.wait()
    thread = threading.Thread(target=within, args=[stay_inside], daemon=True)
    thread.start()
    assert inside.wait(180)
    outcome = in_child(fit)
    forked.set()
    thread.join()
    return outcome

outcomes["beside"] = [fork_beside(within_fit), fork_beside(within_import)]
outcomes["alone"] = [in_child(fit)]
within_fit(lambda: outcomes["alone"].append(in_child(fit)))
"""


def run_forking(*scripts):
    if sys.platform != "linux":
        pytest.skip("only Linux lets these libraries fork")
    code = "".join([FORKING, *scripts, "print(json.dumps(outcomes))"])
    return run_with_threads(code, OMP_NUM_THREADS="2", OPENBLAS_NUM_THREADS="2", OMP_WAIT_POLICY="passive")


def test_a_child_may_import_us_and_gives_its_parents_fills_after_the_parent_used_openmp():
    outcomes = run_forking(IMPORT_IN_CHILD, SAME_FILLS)  # the first needs a parent that has not imported us
    assert outcomes["import"] == 60
    assert outcomes["fills"] == dict.fromkeys(outcomes["fills"], "same") and len(outcomes["fills"]) == 6


def test_our_fits_leave_openmp_working_in_a_child_and_a_fork_during_one_names_spawn():
    outcomes = run_forking(USERS_OPENMP_IN_CHILD, FORK_BESIDE_A_THREAD)
    assert outcomes["openmp"] == ["returned", True]
    during_fit, during_import = outcomes["beside"]
    assert "RuntimeError" in during_fit and "spawn" in during_fit
    assert during_import == during_fit
    afterwards, from_inside, *_ = outcomes["alone"]
    assert afterwards == from_inside == 40


def test_torchs_refusal_after_a_fork_names_spawn(monkeypatch):
    """This is torch's error on a machine with a GPU."""

    def refuse(*args, **kwargs):
        raise RuntimeError("Cannot re-initialize CUDA in forked subprocess.")

    monkeypatch.setattr("torch.zeros", refuse)
    with pytest.raises(RuntimeError, match="spawn"):
        WeightedMLP(max_iter=1, tol=0, n_jobs=1).fit(numbers(40))
