"""What every imputer promises."""

import os
import pickle
import pickletools
import random
import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from hyperimpute.utils import serialization
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from tests.tables import assert_filled, assert_only_holes_changed, mixed, numbers, rmse, shifted


def test_only_holes_change_and_the_input_is_untouched(make):
    holed = mixed()
    assert_filled(holed, make().fit_transform(holed))
    assert_frame_equal(holed, mixed())


@pytest.mark.parametrize("convert", [np.asarray, lambda frame: frame.to_numpy().tolist()], ids=["array", "list"])
def test_arrays_and_lists_give_a_frame(make, convert):
    holed = numbers(40)
    assert_filled(holed.set_axis(range(3), axis=1), make().fit_transform(convert(holed)))


def test_each_type_is_imputed_in_its_own_type(make):
    x = np.tile(np.arange(12.0), 8)
    truth = pd.DataFrame(
        {
            "when": pd.Timestamp("2020-01-01", tz="Europe/Paris") + pd.to_timedelta(x, unit="D"),
            "took": pd.to_timedelta(x, unit="h"),
            "flag": pd.array(x > 5, dtype="boolean"),
            "word": np.where(x > 5, "late", "early"),
            "x": x,
        }
    )
    holed = truth.copy()
    for place, row in enumerate([14, 21, 11, 0]):
        holed.iloc[row, place] = None
    filled = make().fit_transform(holed)
    assert_filled(holed, filled)
    assert abs(filled["when"][14] - truth["when"][14]) <= pd.Timedelta(days=2)
    assert abs(filled["took"][21] - truth["took"][21]) <= pd.Timedelta(hours=2)
    assert filled["flag"][11] and filled["word"][0] == "early"


def test_a_nominal_predictor_is_not_read_as_an_order(make):
    group = np.repeat(list("abc"), [90, 70, 50])
    holed = pd.DataFrame({"group": group, "y": np.where(group == "b", 10.0, 0.0) + np.linspace(0, 0.1, 210)})
    holed.loc[[0, 100, 200], "y"] = np.nan
    np.testing.assert_allclose(make().fit_transform(holed)["y"][[0, 100, 200]], [0, 10, 0], atol=1)


def test_free_text_is_passed_through_with_one_warning(make):
    holed = numbers(60).assign(note=[None, *(f"note {row}" for row in range(59))], empty=np.nan)
    with pytest.warns(UserWarning, match="'note'.*'empty'") as caught:
        filled = make().fit_transform(holed)
    assert sum("Holes were left" in str(warning.message) for warning in caught) == 1
    assert_only_holes_changed(holed, filled)
    assert filled.isna().sum().tolist() == [0, 0, 0, 1, 60]


def test_transform_replays_the_fit_whatever_the_batch(make):
    holed, imputer = mixed(), make()
    filled = imputer.fit_transform(holed)
    assert_frame_equal(imputer.transform(holed), filled, rtol=1e-9)
    for rows in ([3], [149, 7, 20], list(range(0, 150, 2))):
        assert_frame_equal(imputer.transform(holed.iloc[rows]), filled.iloc[rows], rtol=1e-9)


def test_a_seed_fixes_the_result_on_any_number_of_cores(make):
    holed, imputer = mixed(), make(imputation_order="random", random_state=3)
    first = imputer.fit_transform(holed)
    assert_frame_equal(imputer.fit_transform(holed), first, check_exact=True)
    assert_frame_equal(clone(imputer).set_params(n_jobs=2).fit_transform(holed), first, rtol=1e-9)


def test_global_state_is_left_alone(make):
    def state():
        generators = random.getstate(), np.random.get_state()[1:3], torch.get_rng_state().tolist()
        return pickle.dumps(generators), list(warnings.filters), dict(os.environ), torch.get_num_threads()

    before = state()
    make(random_state=None).fit_transform(mixed(60))
    assert state() == before


def test_rescaling_a_column_rescales_its_fills(make):
    holed, factors, shifts = numbers(), [1e-9, 1e12, 3.0], [0, 5e12, -7]
    plain, scaled = make().fit_transform(holed), make().fit_transform(holed * factors + shifts)
    linear = make().name() == "weighted_ice"
    assert rmse(plain, holed, (scaled - shifts) / factors) < (1e-7 if linear else 0.1)


def test_it_beats_the_mean_on_a_shifted_table(make):
    truth, holed = shifted(1000)
    assert rmse(truth, holed, make().fit_transform(holed)) < 0.7 * rmse(truth, holed, holed.fillna(holed.mean()))


def test_row_weights_reach_the_fit(make):
    x = np.tile(np.linspace(-1, 1, 100), 2)
    holed = pd.DataFrame({"x": x, "y": np.repeat([0.0, 10.0], 100) + 0.01 * x})
    holed.loc[[20, 150], "y"] = np.nan
    fills = make().fit_transform(holed, sample_weight=np.repeat([1.0, 30.0], 100))["y"][[20, 150]]
    assert (fills > 7.5).all()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("gamma", 1.5),
        ("gamma", []),
        ("clip", (0.9, 0.1)),
        ("propensity", "tree"),
        ("tol", -1),
        ("n_inner_iter", 0),
        ("imputation_order", 3),
        ("baseline_imputer", "mode"),
        ("categorical", ["nowhere"]),
        ("exclude", ["nowhere"]),
        ("predictors", {"a": ["a"]}),
        ("bounds", {"a": (2, 1)}),
        ("n_jobs", 0),
        ("random_state", "seed"),
    ],
)
def test_a_bad_argument_is_named(make, name, value):
    with pytest.raises(ValueError, match=name):
        make(**{name: value}).fit(numbers(20))


@pytest.mark.parametrize("weights", [[1.0] * 19, [-1.0] * 20, [0.0] * 20, [np.nan] * 20, ["a"] * 20])
def test_bad_row_weights_are_refused(make, weights):
    with pytest.raises(ValueError, match="sample_weight"):
        make().fit(numbers(20), sample_weight=weights)


def test_too_many_columns_are_refused(make):
    with pytest.raises(ValueError, match="50,001 columns"):
        make().fit(np.zeros((2, 50_001)))


def test_transform_needs_a_fit(make):
    with pytest.raises(NotFittedError):
        make().transform(numbers(20))


def test_it_works_in_a_grid_search_with_pandas_output(make):
    holed = numbers(60)
    pipeline = Pipeline([("fill", make()), ("model", Ridge())]).set_output(transform="pandas")
    search = GridSearchCV(pipeline, {"fill__gamma": [0, 1]}, cv=2, error_score="raise")
    assert search.fit(holed, holed["c"]).best_score_ > 0.9
    assert search.best_estimator_[0].get_feature_names_out().tolist() == ["a", "b", "c"]


def test_a_saved_imputer_gives_the_same_fills(make):
    imputer, new = make().fit(mixed()), mixed(30, seed=5)
    for opened in (
        pickle.loads(pickle.dumps(imputer)),
        serialization.load(serialization.save(imputer)),
        type(imputer).load(imputer.save()),
        type(imputer).load_dict(imputer.save_dict()),
    ):
        assert_frame_equal(opened.transform(new), imputer.transform(new), check_exact=True)
        assert_frame_equal(opened.diagnostics(), imputer.diagnostics())


def test_a_pickle_is_plain_data_without_the_table(make):
    holed, weights = mixed(), np.linspace(0.5, 1, 150)
    saved = pickle.dumps(make().fit(holed, sample_weight=weights), protocol=3)
    modules = {argument.split()[0] for code, argument, _ in pickletools.genops(saved) if code.name == "GLOBAL"}
    assert {name for name in modules if not name.startswith(("numpy", "builtins"))} == {"hyperimpute_weighted"}
    assert holed["c"].to_numpy()[:5].tobytes() not in saved
    assert weights[:5].tobytes() not in saved


def test_models_and_trace_name_each_incomplete_column(make):
    imputer = make().fit(mixed())
    models, trace = imputer.models(), imputer.trace()["models"]
    assert list(models) == list(trace) == list(imputer.gamma_) == ["a", "b", "side", "count"]
    for column, model in models.items():
        assert len(trace[column]) == imputer.n_iter_
        assert trace[column][-1] == model.name()


def test_predictors_limit_what_a_column_sees(make):
    holed = numbers().assign(other=np.arange(150.0))
    arguments = {"predictors": {"a": ["c"], "b": ["c"]}, "tol": 0, "n_inner_iter": 3}
    filled = make(**arguments).fit_transform(holed)
    changed = make(**arguments).fit_transform(holed.assign(other=holed["a"].isna() * 9.5))
    assert_frame_equal(changed[["a", "b"]], filled[["a", "b"]], rtol=1e-9)
