"""The user's limits on threads hold. A library reads them as it loads, so each way in needs a new interpreter."""

import pickle
from functools import cache

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from hyperimpute_weighted import WeightedICE
from hyperimpute_weighted.numerics.boosters import grow
from hyperimpute_weighted.numerics.threads import cores
from tests.processes import run_with_threads

LIMITS = """
import json, os, pickle

def limits():
    import scipy.linalg, sklearn.ensemble, threadpoolctl, torch, xgboost
    torch_threads = torch.get_num_threads()
    pools = {library["filepath"]: library["num_threads"] for library in threadpoolctl.threadpool_info()}
    variables = {name: value for name, value in os.environ.items() if name.endswith("_THREADS")}
    return pools | variables | {"torch": torch_threads}
"""
IMPORT = "from hyperimpute_weighted import WeightedICE"
FITS = """
from hyperimpute_weighted import WeightedBlend, WeightedMLP
from tests.tables import numbers
for imputer in WeightedBlend, WeightedMLP:
    imputer(max_iter=1, tol=0).fit(numbers(40))
"""
LOADER = "from hyperimpute.plugins.imputers import Imputers; Imputers().get('weighted_ice')"


def limits_after(route, **variables):
    return run_with_threads(f"{LIMITS}\n{route}\nprint(json.dumps(limits()))", **variables)


@cache
def limits_without_us(**variables):
    return limits_after("", **variables)


def assert_same(limits, expected):
    """We may load further libraries, but set no further variable."""
    assert {name: limits[name] for name in limits if name in expected or name.endswith("_THREADS")} == expected


@pytest.mark.parametrize(
    "route",
    [
        FITS + LOADER,
        "import hyperimpute_weighted; hyperimpute_weighted.register()",
        "import hyperimpute_weighted.evaluation.worker",  # as a worker of `compare` does
        f"pickle.loads({pickle.dumps(WeightedICE())!r})",
    ],
    ids=["fit and loader", "register", "compare", "pickle"],
)
def test_the_users_limit_on_threads_holds_by_every_route(route):
    assert_same(limits_after(route, OMP_NUM_THREADS="1"), limits_without_us(OMP_NUM_THREADS="1"))


@pytest.mark.parametrize(
    "variables",
    [{}, {"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}, {"OMP_NUM_THREADS": "3"}],
    ids=["none", "each blas", "above the hosts"],
)
def test_every_library_has_the_threads_that_it_would_have_without_us(variables):
    assert_same(limits_after(IMPORT, **variables), limits_without_us(**variables))


def test_threadpoolctls_limits_hold():
    code = f"""{LIMITS}
import sklearn.ensemble, threadpoolctl, torch, xgboost
threadpoolctl.threadpool_limits(1)
before = limits()
{FITS}
print(json.dumps([limits(), before]))
"""
    assert_same(*run_with_threads(code))


def test_our_fits_keep_the_users_limit_after_the_host_has_overwritten_it():
    code = """
from hyperimpute.plugins.imputers import Imputers
from hyperimpute_weighted.numerics.threads import cores, thread_count
with cores(None):
    print(thread_count())
"""
    assert run_with_threads(code, OMP_NUM_THREADS="1") == 1


@pytest.mark.parametrize(("n_jobs", "allowed", "expected"), [(2, 2, 2), (1, 2, 1), (2, 1, 1)])
def test_boosting_gets_the_threads_of_n_jobs_within_the_users_limit(n_jobs, allowed, expected, monkeypatch):
    import xgboost

    seen, update = set(), xgboost.Booster.update

    def watched(*arguments):
        seen.update(library["num_threads"] for library in threadpool_info() if library["user_api"] == "openmp")
        update(*arguments)

    monkeypatch.setattr(xgboost.Booster, "update", watched)
    with threadpool_limits(allowed, "openmp"), cores(n_jobs):
        grow(np.eye(4), np.arange(4.0), np.ones(4), 1, objective="reg:squarederror", max_bin=8)
    assert seen == {expected}
