import numpy as np
import pandas as pd
import polars as pl
import pytest

from hyperimpute_weighted import stack
from tests.tables import mixed, numbers


def test_each_table_comes_back_out_of_the_stack(ice):
    X = mixed().rename(index="row {}".format)
    tables = ice().fit(X).impute_multiple(X, 2)
    long = stack(tables, X)
    assert list(long.columns) == [".imp", ".id", *X.columns] and long.index.is_unique
    for (number, part), expected in zip(long.groupby(".imp"), enumerate([X, *tables]), strict=True):
        assert number == expected[0]
        pd.testing.assert_frame_equal(part.drop(columns=".imp").set_index(".id").rename_axis(None), expected[1])
    pd.testing.assert_frame_equal(stack(iter(tables)), long[len(X) :].reset_index(drop=True))


def test_an_index_that_cannot_name_rows_becomes_columns():
    X = pd.DataFrame({"subject": [7, 7, 8], "week": [1, 2, 1], "y": [1.0, 2.0, 3.0]})
    for index in (["subject"], ["subject", "week"]):
        long = stack([X.set_index(index)] * 2)
        assert long[".id"].tolist() == [0, 1, 2] * 2
        pd.testing.assert_frame_equal(long[:3].drop(columns=[".imp", ".id"]), X)


def test_arrays_and_polars_frames(ice):
    X = numbers()
    expected = stack(ice().fit(X).impute_multiple(X, 2), X).to_numpy()
    np.testing.assert_array_equal(
        stack(ice().fit(X.to_numpy()).impute_multiple(X.to_numpy(), 2), X.to_numpy()), expected
    )
    frame = pl.from_pandas(X)
    long = stack(ice().fit(frame).impute_multiple(frame, 2), frame)
    assert long.schema == {".imp": pl.Int64, ".id": pl.Int64, **frame.schema}
    np.testing.assert_array_equal(long.to_numpy(), expected)


def test_tables_that_do_not_belong_together_are_refused():
    X = numbers()
    for arguments, message in [
        ((X,), "a list"),
        (([],), "a list"),
        (([X, X[::-1]],), "Table 2 does not have the rows"),
        (([X], X[["b", "a"]]), "X does not have the columns"),
        (([stack([X])],), "'.imp', '.id' already"),
    ]:
        with pytest.raises(ValueError, match=message):
            stack(*arguments)
