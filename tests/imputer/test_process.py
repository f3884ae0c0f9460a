"""An imputer leaves the caller's process as it found it, and works in whatever state that is."""

import json
import os
import pickle
import random
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
import torch
from hyperimpute.plugins.prediction import Predictions
from pandas.testing import assert_frame_equal
from sklearn import config_context
from sklearn.calibration import CalibratedClassifierCV
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_info

from hyperimpute_weighted import WeightedHyperImpute, WeightedICE, WeightedMLP
from hyperimpute_weighted.isolation import quietly
from hyperimpute_weighted.numerics.threads import cores
from tests.processes import ROOT
from tests.tables import mixed, numbers


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def overlap(context):
    """Two threads enter, and the first one in is the first one out."""
    entered, joined, left = (threading.Event() for _ in range(3))

    def first():
        with context():
            entered.set()
            joined.wait()
        left.set()

    def second():
        entered.wait()
        with context():
            joined.set()
            left.wait()

    with ThreadPoolExecutor(2) as pool:
        for job in [pool.submit(first), pool.submit(second)]:
            job.result()


def test_overlapping_threads_restore_the_blas_limit():
    before = blas_threads()
    if before == {1}:
        pytest.skip("BLAS has one thread here, which is also the limit")
    overlap(lambda: cores(None))
    assert blas_threads() == before
    holed = numbers(500)
    imputer = WeightedICE().fit(holed)
    with ThreadPoolExecutor(4) as pool:
        for filled in pool.map(imputer.transform, [holed] * 40):
            assert_frame_equal(filled, imputer.transform(holed))
    assert blas_threads() == before


def test_overlapping_threads_restore_the_warning_filters():
    before = list(warnings.filters)
    overlap(quietly)
    assert warnings.filters == before


def test_networks_that_train_at_once_restore_torchs_threads():
    def fit(_):
        WeightedMLP(max_iter=1, tol=0, n_jobs=1).fit(numbers(40))
        return torch.get_num_threads()

    before = torch.get_num_threads()
    torch.set_num_threads(3)
    try:
        with ThreadPoolExecutor(4) as pool, ThreadPoolExecutor(1) as later:
            assert set(pool.map(fit, range(4))) == {3}
            assert later.submit(torch.get_num_threads).result() == 3
    finally:
        torch.set_num_threads(before)


@pytest.mark.parametrize(
    "seeds", [(["logistic_regression", "xgboost"], ["linear_regression"]), (["svc", "kneighbors"], ["svm"])]
)
def test_another_threads_random_numbers_run_on_undisturbed(seeds):
    def streams():
        return np.random.random(), random.random(), torch.rand(1).item()

    def reseed():
        np.random.seed(1), random.seed(1), torch.manual_seed(1)

    reseed()
    drawn, done = [], threading.Event()

    def draw():
        while not done.wait(0.0005):
            drawn.append(streams())

    with ThreadPoolExecutor(1) as pool:
        pool.submit(draw)
        try:
            filled = WeightedHyperImpute(*seeds, max_iter=1, tol=0).fit_transform(mixed())
        finally:
            done.set()
    reseed()
    assert len(drawn) > 10 and drawn == [streams() for _ in drawn]
    assert_frame_equal(WeightedHyperImpute(*seeds, max_iter=1, tol=0).fit_transform(mixed()), filled, check_exact=True)


def test_the_hosts_own_classifiers_still_reseed_for_other_callers():
    Predictions(category="classifier").get("kneighbors", random_state=7)
    assert np.random.random() == np.random.RandomState(7).random()


@pytest.mark.parametrize("mode", [torch.inference_mode, torch.no_grad])
def test_a_network_trains_in_any_mode_of_torch(mode):
    imputer = WeightedMLP(max_iter=1, tol=0, n_jobs=1)
    with mode():
        filled = imputer.fit_transform(numbers(40))
    assert_frame_equal(filled, imputer.fit_transform(numbers(40)), check_exact=True)


def test_metadata_routing_does_not_keep_row_weights_from_a_propensity():
    imputer = WeightedICE(propensity=CalibratedClassifierCV(LogisticRegression(), cv=2), gamma=1, n_jobs=1)
    holed, weights = numbers(300), np.linspace(1, 3, 300)
    with config_context(enable_metadata_routing=True):
        filled = imputer.fit_transform(holed, sample_weight=weights)
    assert_frame_equal(filled, imputer.fit_transform(holed, sample_weight=weights))


def run_script(code, **variables):
    """Return the JSON that `code` prints last, in a new interpreter with no limits on threads but `variables`."""
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_THREADS")} | variables
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, env=environment, capture_output=True, text=True, timeout=1200
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


LIMITS = """
import json, os, pickle
{route}
import scipy.linalg, sklearn.ensemble, threadpoolctl, torch, xgboost
torch_threads = torch.get_num_threads()
pools = {{library["filepath"]: library["num_threads"] for library in threadpoolctl.threadpool_info()}}
variables = {{name: value for name, value in os.environ.items() if name.endswith("_THREADS")}}
print(json.dumps(pools | variables | {{"torch": torch_threads}}))
"""
IMPORT = "from hyperimpute_weighted import WeightedICE"
FITS = """
from hyperimpute_weighted import WeightedBlend, WeightedMLP
from tests.tables import numbers
for imputer in WeightedBlend, WeightedMLP:
    imputer(max_iter=1, tol=0).fit(numbers(40))
"""


@cache
def limits_without_us(setup="", **variables):
    return run_script(LIMITS.format(route=setup), **variables)


def assert_limits_hold(route, setup="", **variables):
    expected = limits_without_us(setup, **variables)
    limits = run_script(LIMITS.format(route=f"{setup}\n{route}"), **variables)
    assert {name: limits[name] for name in limits if name in expected or name.endswith("_THREADS")} == expected


@pytest.mark.parametrize(
    "route",
    [
        FITS,
        "import hyperimpute_weighted; hyperimpute_weighted.register()",
        "import hyperimpute_weighted.evaluation.worker",  # as a worker of `compare` does
        f"pickle.loads({pickle.dumps(WeightedICE())!r})",
        f"{IMPORT}; from hyperimpute.plugins.imputers import Imputers; Imputers().get('weighted_ice')",
    ],
    ids=["fit", "register", "compare", "pickle", "loader"],
)
def test_the_users_limit_on_threads_holds_by_every_route(route):
    assert_limits_hold(route, OMP_NUM_THREADS="1")


@pytest.mark.parametrize(
    "variables",
    [{}, {"OPENBLAS_NUM_THREADS": "1"}, {"MKL_NUM_THREADS": "1"}, {"OMP_NUM_THREADS": "3"}],
    ids=["none", "openblas", "mkl", "above the hosts"],
)
def test_every_library_has_the_threads_that_it_would_have_without_us(variables):
    assert_limits_hold(IMPORT, **variables)


def test_threadpoolctls_limits_hold():
    assert_limits_hold(
        FITS, "import sklearn.ensemble, threadpoolctl, torch, xgboost; threadpoolctl.threadpool_limits(1)"
    )


def test_our_fits_keep_the_users_limit_after_the_host_has_overwritten_it():
    code = """
from hyperimpute.plugins.imputers import Imputers
from hyperimpute_weighted.numerics.threads import cores, thread_count
with cores(None):
    print(thread_count())
"""
    assert run_script(code, OMP_NUM_THREADS="1") == 1


FORKING = """
import json, multiprocessing, threading, warnings
import numpy as np
warnings.simplefilter("ignore")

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
needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="only Linux lets these libraries fork")


def run_forking(code):
    return run_script(FORKING + code, OMP_NUM_THREADS="2", OPENBLAS_NUM_THREADS="2", OMP_WAIT_POLICY="passive")


@needs_fork
def test_a_forked_child_gives_its_parents_fills():
    outcomes = run_forking("""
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
outcomes = {}
for name, imputer in imputers.items():
    fills, weights = imputer.fit_transform(holed), imputer.weights(holed)

    def repeat():
        for n_jobs in 1, None, 2:
            opened = pickle.loads(pickle.dumps(imputer.set_params(n_jobs=n_jobs)))
            np.testing.assert_allclose(opened.weights(holed), weights, atol=1e-5)
            for filled in imputer.transform(holed), opened.transform(holed), opened.fit_transform(holed):
                np.testing.assert_allclose(filled, fills, atol=1e-5)
        return "same"

    outcomes[name] = in_child(repeat)
print(json.dumps(outcomes))
""")
    assert outcomes == dict.fromkeys(outcomes, "same") and len(outcomes) == 6


@needs_fork
def test_a_child_may_import_us_after_its_parent_used_openmp():
    code = """
def fit():
    from xgboost import XGBClassifier
    from hyperimpute_weighted import WeightedBlend
    from tests.tables import numbers
    propensity = XGBClassifier(n_estimators=3, n_jobs=2)
    return len(WeightedBlend(propensity=propensity, max_iter=1, tol=0, n_jobs=1).fit_transform(numbers(60)))

use_openmp()
print(json.dumps(in_child(fit)))
"""
    assert run_forking(code) == 60


@needs_fork
def test_our_fits_leave_the_users_own_openmp_working_in_a_child():
    code = """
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
print(json.dumps(in_child(lambda: [use_openmp(), grow_on_two_threads()])))
"""
    assert run_forking(code) == ["returned", True]


@needs_fork
def test_a_fork_during_another_threads_work_names_spawn():
    during_fit, during_import, afterwards, from_inside = run_forking("""
from hyperimpute_weighted import WeightedHyperImpute, WeightedMLP
from hyperimpute_weighted.isolation import quietly
from hyperimpute_weighted.models import networks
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
    def hold_a_lock():
        with networks._SETTING_THREADS:
            inside.set()
            forked.wait()
    thread = threading.Thread(target=within, args=[hold_a_lock], daemon=True)
    thread.start()
    inside.wait()
    outcome = in_child(fit)
    forked.set()
    thread.join()
    return outcome

outcomes = [fork_beside(within_fit), fork_beside(within_import), in_child(fit)]
within_fit(lambda: outcomes.append(in_child(fit)))
print(json.dumps(outcomes[:4]))
""")
    assert "RuntimeError" in during_fit and "spawn" in during_fit
    assert during_import == during_fit
    assert afterwards == from_inside == 40


@pytest.mark.parametrize(
    ("function", "message"),
    [
        ("torch.zeros", "Cannot re-initialize CUDA in forked subprocess."),
        (
            "torch.autograd.grad",
            "Unable to handle autograd's threading in combination with fork-based multiprocessing.",
        ),
    ],
)
def test_torchs_refusal_after_a_fork_names_spawn(function, message, monkeypatch):
    """These are torch's errors on a machine with a GPU."""

    def refuse(*args, **kwargs):
        raise RuntimeError(message)

    monkeypatch.setattr(function, refuse)
    with pytest.raises(RuntimeError, match="spawn"):
        WeightedMLP(max_iter=1, tol=0, n_jobs=1).fit(numbers(40))
