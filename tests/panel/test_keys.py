import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from hyperimpute_weighted.numerics.matrix import Matrix
from hyperimpute_weighted.panel.keys import integer_keys
from tests.panels import rmse, scattered, visits


def test_every_plugin_uses_a_key_with_no_argument(make):
    truth = visits()
    holed, imputer = scattered(truth, ["y"]), make()
    filled = imputer.fit_transform(holed)
    assert (error := rmse(filled, holed, truth, "y")) < 0.75
    assert imputer.diagnostics().loc["y", "error"] == pytest.approx(error, rel=0.25)
    assert_frame_equal(pickle.loads(pickle.dumps(imputer)).transform(holed[::7]), filled[::7], rtol=1e-6)


def test_a_key_of_integers_counts_too(ice):
    truth = visits().assign(id=lambda frame: frame["id"].str[1:].astype(int))
    holed, imputer = scattered(truth, ["y"]), ice()
    assert rmse(imputer.fit_transform(holed), holed, truth, "y") < 0.65
    assert rmse(imputer.impute_multiple(holed, 1)[0], holed, truth, "y") == pytest.approx(0.58 * np.sqrt(2), rel=0.15)


def test_measured_integers_are_no_key():
    rng = np.random.default_rng(0)
    area = rng.integers(300, size=30_000)
    values = np.column_stack(
        [area, area + rng.normal(size=30_000), rng.normal(size=300)[area], rng.normal(size=30_000)]
    )
    values = (values - values.mean(axis=0)) / values.std(axis=0)
    tables = [Matrix.of(values[:, columns], np.zeros(3, dtype=int)) for columns in ([0, 1, 3], [0, 1, 2])]
    assert [integer_keys(table, (0,)) for table in tables] == [[], [0]]


def test_a_key_of_noise_changes_no_fill(ice):
    rng = np.random.default_rng(0)
    holed = scattered(pd.DataFrame(rng.normal(size=(4000, 3)) @ rng.normal(size=(3, 3)), columns=list("abc")), "ab")
    keyed = holed.assign(key=rng.integers(1000, size=4000).astype(str))
    assert_frame_equal(ice().fit_transform(keyed)[list("abc")], ice().fit_transform(holed), atol=1e-3)


def test_a_key_fills_categories_and_has_its_own_holes_filled(ice):
    truth = visits(300).assign(region=lambda frame: "r" + frame["id"].str[-1])
    holed = scattered(truth, ["region", "y", "id"], 0.1)
    imputer, holes = ice(), holed["region"].isna() & holed["id"].notna()
    filled = imputer.fit_transform(holed)
    assert (filled["region"] == truth["region"])[holes].mean() > 0.95 and filled["id"].isin(truth["id"]).all()
    with pytest.warns(UserWarning, match="match no level"):
        assert imputer.transform(holed.assign(id="unseen")).notna().all(axis=None)


def test_a_key_works_on_dask(ice):
    holed = scattered(visits(), ["y"])
    lazy = pytest.importorskip("dask.dataframe").from_pandas(holed, npartitions=3)
    np.testing.assert_allclose(ice().fit_transform(lazy).compute()["y"], ice().fit_transform(holed)["y"])


@pytest.mark.parametrize("columns", [["id"], ["id", "copy"], ["id", "noise"]])
def test_a_table_of_little_but_keys_is_filled(ice, columns):
    truth = visits(150).assign(copy=lambda frame: frame["id"], noise=np.random.default_rng(0).normal(size=750))[columns]
    holed = scattered(truth, columns)
    imputer = ice().fit(holed)
    for table in imputer.transform(holed), imputer.impute_multiple(holed, 1)[0]:
        assert table.notna().all(axis=None) and table["id"].isin(truth["id"]).all()
