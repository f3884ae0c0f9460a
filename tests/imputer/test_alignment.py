"""Tables and weights that come in another order, and the containers that scikit-learn asks for."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer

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
