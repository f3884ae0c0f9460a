import os
import time

import numpy as np
import pandas as pd
import pytest
from hyperimpute.plugins.imputers._hyperimpute_internals import IterativeErrorCorrection
from scipy import stats
from sklearn.impute import KNNImputer, SimpleImputer
from sklearn.preprocessing import FunctionTransformer

from hyperimpute_weighted import ampute, compare, score
from tests.tables import mixed

pytestmark = pytest.mark.current
TABLE = mixed(300).assign(note=[f"note {row}" for row in range(300)])


@pytest.fixture(scope="module")
def found():
    methods = {
        "ours": "weighted_ice",
        "host": "ice",
        "neighbours": KNNImputer(),
        "mean": SimpleImputer(),
        "raises": FunctionTransformer(lambda X: 1 / 0),
        "leaves holes": FunctionTransformer(),
        "sleeps": FunctionTransformer(lambda X: time.sleep(600)),
        "crashes": FunctionTransformer(lambda X: os._exit(1)),
    }
    return compare(TABLE, methods, repeats=3, time_budget=15, n_jobs=2)


def test_working_methods_beat_the_mean_and_the_callers_host_is_untouched(found):
    working = found.loc[["ours", "host", "neighbours"]]
    assert (working["status"] == "ok").all() and (working["rmse"] < 0.8 * found["rmse"]["mean"]).all()
    assert found["rmse"].dropna().is_monotonic_increasing
    assert IterativeErrorCorrection._impute_single_column.__module__.startswith("hyperimpute.")


def test_a_method_that_only_returns_the_mean_is_flagged(found):
    assert found["status"]["mean"] == "only returns the mean"


def test_failures_are_shown_and_not_dropped(found):
    assert "ZeroDivisionError" in found["status"]["raises"]
    assert "still has holes" in found["status"]["leaves holes"]
    assert found["status"]["sleeps"].startswith("out of time")
    assert found["status"]["crashes"].startswith("failed")
    assert len(found) == 8 and found["rmse"].count() == 4


def test_the_scores_and_intervals_are_those_of_the_repeats(found):
    truth, errors = TABLE.drop(columns="note").dropna().astype({"count": float}), []
    for seed in range(3):
        holed = ampute(truth, random_state=seed)
        errors.append(score(truth, holed, holed.fillna(holed.mean(numeric_only=True)))["rmse"])
    expected = [np.mean(errors), *stats.ttest_1samp(errors, 0).confidence_interval()]
    assert found.loc["mean", ["rmse", "rmse_low", "rmse_high"]].tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    "arguments", [{"methods": ["nice"]}, {"methods": []}, {"methods": [KNNImputer]}, {"repeats": 0}, {"time_budget": 0}]
)
def test_a_bad_argument_is_named(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        compare(TABLE, **arguments)


def test_too_few_complete_rows_are_refused():
    with pytest.raises(ValueError, match="0 complete rows"):
        compare(pd.DataFrame(np.arange(90.0).reshape(30, 3)).mask(np.tile(np.eye(3, dtype=bool), (10, 1))))


def test_own_patterns_need_no_complete_row():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(90, 3))).mask(np.tile(np.eye(3, dtype=bool), (30, 1)))
    holed = ampute(table, pattern="own")
    expected = score(table, holed, holed.fillna(holed.mean()))["rmse"]
    assert compare(table, [SimpleImputer()], pattern="own", repeats=1)["rmse"].item() == pytest.approx(expected)
