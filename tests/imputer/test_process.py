"""An imputer leaves the caller's process as it found it, and works in whatever state that is."""

import random
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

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
