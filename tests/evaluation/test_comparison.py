import os
import time

import numpy as np
import pandas as pd
import pytest
from hyperimpute.plugins.imputers._hyperimpute_internals import IterativeErrorCorrection
from scipy import stats
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.impute import KNNImputer, SimpleImputer
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.preprocessing import FunctionTransformer

from hyperimpute_weighted import ampute, compare, score
from hyperimpute_weighted.evaluation.downstream import Downstream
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


def test_a_target_adds_a_downstream_score_beside_two_ways_to_do_without_an_imputer():
    rng = np.random.default_rng(0)
    signal = rng.normal(size=300)
    table = pd.DataFrame(signal[:, None] + 0.2 * rng.normal(size=(300, 3)), columns=list("abc"))
    table["y"] = signal + rng.normal(size=300)  # so no model has an R^2 above 0.5
    spy = FunctionTransformer(lambda X: X.fillna(0) if list(X) == list("abc") else 1 / 0)
    found = compare(table, {"ours": "weighted_ice", "spy": spy}, target="y", repeats=2, metrics=["mae", "energy"])
    assert set(found.index) == {"ours", "spy", "trees' own handling", "mean with indicators"}
    assert found["downstream"].between(0.2, 0.5).all() and found["downstream"].is_monotonic_decreasing
    assert (
        found["rmse"].count() == 2
        and (found.loc["ours", ["mae", "energy"]] < found.loc["spy", ["mae", "energy"]]).all()
    )


def test_the_downstream_score_of_classes_is_scikit_learns_auc():
    table = mixed(200).dropna().reset_index(drop=True)
    target, predictors = table["a"] > 0, table[["b", "c"]]
    folds = KFold(5, shuffle=True, random_state=3)
    probabilities = cross_val_predict(
        HistGradientBoostingClassifier(), predictors, target, cv=folds, method="predict_proba"
    )
    score = Downstream.of(target, "up", None, None).score(predictors, seed=3)
    assert score == pytest.approx(roc_auc_score(target, probabilities[:, 1]), abs=0.005)


def test_a_group_is_held_out_whole():
    """Each subject has a level of its own, which only its other rows could give away."""
    rng, subject = np.random.default_rng(0), np.arange(600) // 20
    predictors, target = pd.DataFrame({"x": rng.normal(size=30)[subject]}), pd.Series(rng.normal(size=30)[subject])
    assert Downstream.of(target, "y", None, None).score(predictors, 0) > 0.5
    assert Downstream.of(target, "y", pd.DataFrame({"id": subject}), None).score(predictors, 0) < 0.1


@pytest.mark.parametrize("target", ["note", "nowhere"])
def test_a_target_that_cannot_be_predicted_is_named(target):
    with pytest.raises(ValueError, match=f"target names '{target}'"):
        compare(TABLE, ["mean"], target=target)
