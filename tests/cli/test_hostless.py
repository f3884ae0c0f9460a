"""The command works without the host, and is the plugin all the same."""

import pickle

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hyperimpute.plugins.imputers import Imputers

from hyperimpute_weighted import WeightedICE, load
from hyperimpute_weighted.imputer.methods import WITHOUT_HOST
from tests.processes import run
from tests.tables import mixed, numbers

COMMANDS = """
import json, sys
from hyperimpute_weighted.cli.main import app
for more in ([], ["--draws", "2"], ["--model", "saved.pkl"]):
    app(["impute", "in.csv", "-o", "out.csv", *more], standalone_mode=False)
print(json.dumps(list(sys.modules)))
"""


def test_the_default_method_imports_neither_the_host_nor_torch(tmp_path):
    numbers().to_csv(tmp_path / "in.csv", index=False)
    (tmp_path / "saved.pkl").write_bytes(WeightedICE().fit(numbers()).save())
    assert not {"hyperimpute", "torch", "xgboost", "matplotlib", "openpyxl", "dask"} & set(run(COMMANDS, tmp_path))
    assert pd.read_csv(tmp_path / "out.csv").notna().all(axis=None)


def test_the_command_gives_and_saves_the_plugins_fills(cli):
    numbers().to_parquet("in.parquet")
    cli("impute", "in.parquet", "-o", "out.parquet", "--save-model", "saved.pkl")
    expected, saved = Imputers().get("weighted_ice").fit_transform(numbers()), pd.read_pickle("saved.pkl")
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet"), expected, check_exact=True)
    assert type(saved) is WeightedICE and saved.models()["a"].name() == "weighted_linear_regression"
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(saved)).transform(numbers()), expected)


@pytest.mark.parametrize("order", ["ascending", "descending", "random"])
@pytest.mark.parametrize("name", WITHOUT_HOST)
def test_the_hosts_scheduling_and_our_own_give_the_same_fills(name, order):
    holed, arguments = mixed(40)[["a", "b", "c"]], {"imputation_order": order, "max_iter": 1, "tol": 0, "gamma": 0}
    plugin, own = Imputers().get(name, **arguments), WITHOUT_HOST[name](**arguments)
    assert own.get_params() == plugin.get_params()
    pd.testing.assert_frame_equal(own.fit_transform(holed), plugin.fit_transform(holed), check_exact=True)


def test_a_parquet_file_with_lists_and_views_is_filled_around_them(cli):
    words = ["high" if value > 0 else "low" for value in numbers()["c"]]
    view = pa.string_view() if int(pa.__version__.split(".")[0]) >= 21 else pa.string()  # when Parquet took them up
    table = pa.table({**numbers(), "list": [None, *[[1]] * 149], "side": pa.array([None, *words[1:]], view)})
    pq.write_table(table, "in.parquet")
    assert "Left 1 holes in 'list': it holds lists" in cli("impute", "in.parquet", "-o", "out.parquet")
    filled = pq.read_table("out.parquet")
    assert filled["list"].to_pylist() == table["list"].to_pylist() and filled["side"].to_pylist() == words


def test_a_model_named_zip_is_saved_without_code_and_never_unpickled(cli, tmp_path):
    mixed().to_csv("in.csv", index=False)
    cli("impute", "in.csv", "-o", "first.csv", "--save-model", "saved.zip")
    cli("impute", "in.csv", "-o", "second.csv", "--model", "saved.zip")
    assert (tmp_path / "first.csv").read_text() == (tmp_path / "second.csv").read_text()
    assert load("saved.zip").name() == "weighted_ice"
    (tmp_path / "saved.zip").write_bytes(WeightedICE().fit(mixed()).save())
    assert "is a pickle" in cli("impute", "in.csv", "-o", "third.csv", "--model", "saved.zip", code=1)
