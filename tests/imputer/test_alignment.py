"""Tables and weights that come in another order, and the containers that scikit-learn asks for."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal
from sklearn import config_context
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer
from typer.testing import CliRunner

from hyperimpute_weighted.catalogue import PREDICTORS
from hyperimpute_weighted.cli.main import app
from hyperimpute_weighted.host.predictions import PLUGINS
from tests.tables import numbers

HOLED = numbers(40)
REORDERED = HOLED[["c", "a", "b"]]
QUICK = {"gamma": 0, "max_iter": 1, "tol": 0}


def test_a_union_predicts_the_same_from_reordered_columns(make):
    pipeline = make_pipeline(make_union(make(**QUICK)), Ridge()).fit(HOLED, HOLED["c"])
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        np.testing.assert_array_equal(pipeline.predict(REORDERED), pipeline.predict(HOLED))


@pytest.mark.parametrize("container", [pd.DataFrame, pl.from_pandas, dd.from_pandas])
def test_a_pipeline_gets_the_order_of_the_feature_names(ice, container):
    pipeline = make_pipeline(ice(add_indicator=True), FunctionTransformer(np.asarray)).fit(HOLED)
    expected = pipeline[0].transform(HOLED)[pipeline[0].get_feature_names_out()]
    np.testing.assert_allclose(pipeline.transform(container(REORDERED)), expected)


@pytest.mark.parametrize("container", [pd.DataFrame, pl.from_pandas, dd.from_pandas])
def test_a_plain_transform_keeps_the_order_of_x_and_warns(ice, container):
    imputer = ice().fit(HOLED)
    with pytest.warns(UserWarning, match="another order than at fit") as caught:
        assert list(imputer.transform(container(REORDERED)).columns) == ["c", "a", "b"]
    assert caught[0].filename == __file__


def test_the_command_keeps_a_files_order_without_a_warning(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    HOLED.to_csv("old.csv", index=False)
    REORDERED.to_csv("new.csv", index=False)
    CliRunner().invoke(app, "impute old.csv -o filled.csv --save-model model.pkl")
    result = CliRunner().invoke(app, "impute new.csv -o out.csv --model model.pkl")
    assert result.exit_code == 0 and "another order" not in result.output
    assert list(pd.read_csv("out.csv")) == ["c", "a", "b"]


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_dask_frame_is_refused_before_any_work_under_set_output(make, library):
    imputer = make().set_output(transform=library)
    with pytest.raises(ValueError, match=f"Dask frame, but .* {library} frame"):
        imputer.fit_transform(dd.from_pandas(HOLED, npartitions=2))
    assert not hasattr(imputer, "n_iter_")


def test_the_remedy_keeps_a_dask_frame_lazy_under_a_global_output_setting(ice):
    holed = HOLED.set_axis(HOLED.index + 100)
    lazy, imputer = dd.from_pandas(holed, npartitions=2), ice().fit(holed)
    with config_context(transform_output="pandas"):
        with pytest.raises(ValueError, match=r"set_output\(transform='default'\)"):
            imputer.transform(lazy)
        filled = imputer.set_output(transform="default").transform(lazy)
    assert_frame_equal(filled.compute(), imputer.transform(holed))


WEIGHTS = pd.Series(np.linspace(9, 1, len(HOLED)), HOLED.index)
OUT_OF_ORDER = "sample_weight has X's row labels, but its order is not X's"


def test_weights_in_another_order_get_a_warning(make):
    with pytest.warns(UserWarning, match=OUT_OF_ORDER):
        make(**QUICK).fit(HOLED, sample_weight=WEIGHTS.sort_values())


@pytest.mark.parametrize("index", [HOLED.index, HOLED.index // 2, pd.MultiIndex.from_product([range(20), ["u", "v"]])])
def test_weights_in_another_order_are_still_matched_by_position(ice, index):
    holed, weights = HOLED.set_axis(index), WEIGHTS.set_axis(index).sort_values()
    imputer = ice(**QUICK)
    with pytest.warns(UserWarning, match=OUT_OF_ORDER) as caught:
        filled = imputer.fit_transform(holed, sample_weight=weights)
    assert caught[0].filename == __file__
    assert_frame_equal(filled, imputer.fit_transform(holed, sample_weight=weights.to_numpy()))


@pytest.mark.parametrize("method", ["auto", "pmm"])
def test_the_draws_warn_of_weights_in_another_order(ice, method):
    with pytest.warns(UserWarning, match=OUT_OF_ORDER):
        ice(**QUICK).fit(HOLED).impute_multiple(HOLED, 1, method=method, sample_weight=WEIGHTS.sort_values())


@pytest.mark.parametrize("name", [name for name, plugin in PREDICTORS.items() if plugin.model.listed])
def test_a_prediction_plugin_warns_of_weights_or_outcomes_in_another_order(name):
    X, y = HOLED[["c"]], (HOLED["c"] > 0).astype(int)
    with pytest.warns(UserWarning, match="its order is not X's") as caught:
        PLUGINS[name](hyperparam_search_iterations=1).fit(X, y.sort_values(), WEIGHTS.sort_values())
    assert [str(warning.message).split()[0] for warning in caught] == ["y", "sample_weight"]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("X", "weights"),
    [
        (HOLED, WEIGHTS.sort_values().loc[HOLED.index]),
        (HOLED.set_axis(HOLED.index + 5), WEIGHTS),
        (HOLED.set_axis(pd.date_range("2020", periods=40)), WEIGHTS),
        (HOLED.to_numpy(), WEIGHTS.sort_values()),
    ],
)
def test_weights_that_do_not_have_the_labels_of_x_in_another_order_get_no_warning(ice, X, weights):
    ice(**QUICK).fit(X, sample_weight=weights)
