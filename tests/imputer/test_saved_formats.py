import gzip
import pickle
import pickletools
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hyperimpute.plugins.imputers.base import ImputerPlugin
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB

from hyperimpute_weighted import WeightedICE, state
from tests.fixtures.make import outputs, table, table_for
from tests.processes import ROOT, run
from tests.tables import numbers

FIXTURES = Path(__file__).parents[1] / "fixtures"


def fixture(name):
    """Each imputer of a fixture, with the outputs that it gave when it was saved."""
    with gzip.open(FIXTURES / f"{name}.pkl.gz") as file:
        return pickle.load(file)


def assert_outputs_are_as_saved(imputer, expected):
    for now, then in zip(outputs(imputer, table_for(imputer, 1)), expected, strict=True):
        for column, values in then.items():
            close = [pytest.approx(value, rel=1e-5) if isinstance(value, float) else value for value in values]
            assert now[column] == close, (imputer.name(), column)


@pytest.mark.filterwarnings("ignore:Outliers")
@pytest.mark.parametrize("version", range(1, state.FORMAT + 1))
def test_imputers_saved_in_every_format_open_whole(version):
    saved = fixture(f"format{version}")
    assert len(saved) >= 6
    for imputer, expected in saved:
        assert_outputs_are_as_saved(imputer, expected)
        titles = [axis.get_title() for axis in imputer.plot("a").axes]
        assert "Observed and filled values" in titles and ("series" in titles[0]) == (imputer.time is not None)
        assert ("Held-out values" in titles) == (version >= 5 and not imputer.as_published)
    assert saved[0][0].impute_multiple(table(1), 1)[0].notna().all(axis=None)


def test_a_saved_imputer_draws_alike_on_another_processor(tmp_path):
    """OpenBLAS is told to use an old processor's routines, which round differently."""
    new = numbers(3000, seed=1)
    imputers = [
        WeightedICE(strategy="sample", censored=limits).fit(numbers(300)) for limits in (None, {"b": (None, 9)})
    ]
    (tmp_path / "saved").write_bytes(pickle.dumps((imputers, new)))
    code = f"""
import json, pickle
imputers, new = pickle.load(open({str(tmp_path / "saved")!r}, "rb"))
tables = [[imputer.transform(new), *imputer.impute_multiple(new, 1, refit=False)] for imputer in imputers]
print(json.dumps([[table.to_numpy().tolist() for table in pair] for pair in tables]))
"""
    here = [[imputer.transform(new), *imputer.impute_multiple(new, 1, refit=False)] for imputer in imputers]
    np.testing.assert_allclose(run(code, ROOT, OPENBLAS_CORETYPE="Nehalem"), np.array(here), atol=1e-5)


@pytest.mark.current
@pytest.mark.parametrize("version", range(4, state.FORMAT + 1))
def test_a_saved_classifier_of_the_users_gives_the_same_weights(version):
    imputer, expected = fixture(f"format{version}-foreign")[0]
    assert isinstance(imputer.propensity, GaussianNB)
    assert_outputs_are_as_saved(imputer, expected)


@pytest.mark.current
@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the host saves its plugins as Python 3.11's bytecode")
@pytest.mark.parametrize("version", range(4, state.FORMAT + 1))
def test_a_saved_model_of_the_hosts_gives_the_same_fills(version):
    imputer, expected = fixture(f"format{version}-foreign")[1]
    assert set(imputer.diagnostics()["model"]) == {"kneighbors", "kneighbors_regressor"}
    assert_outputs_are_as_saved(imputer, expected)


def test_the_fixtures_hold_every_saved_class():
    """But for a blend's members, which no fixture can be sure to give a share. test_blend.py saves each of them."""
    paths = [path for path in (ROOT / "hyperimpute_weighted").rglob("*.py") if path.parent.name != "blend"]
    sources = "".join(path.read_text() for path in paths)
    tags = set(re.findall(r'(?m)^@saved\(\s*"([^"]+)"', sources))
    stored = set()
    for path in FIXTURES.glob("*.pkl.gz"):
        stored |= {
            value for _, value, _ in pickletools.genops(gzip.decompress(path.read_bytes())) if type(value) is str
        }
    assert len(tags) > 40 and tags - stored == set()


@pytest.mark.parametrize("version", [1, 2])
def test_an_imputer_without_a_record_of_its_errors_says_to_refit(version):
    imputer = fixture(f"format{version}")[0][0]
    with pytest.raises(ValueError, match="Refit"):
        imputer.intervals(table(1))
    low, high = imputer.fit(table(0)).intervals(table(1))
    assert (low["a"] < high["a"]).equals(table(1)["a"].isna())


def test_a_later_format_asks_for_an_upgrade():
    with pytest.raises(ValueError, match="Upgrade"):
        WeightedICE().__setstate__({"format": state.FORMAT + 1, "attributes": {}})


def test_a_tag_serves_one_type_and_an_unknown_one_is_named():
    with pytest.raises(ValueError, match="'kernel' of int is taken"):
        state.saved("kernel")(int)
    with pytest.raises(ValueError, match="holds a 'knn'"):
        WeightedICE().__setstate__({"format": state.FORMAT, "attributes": {"model": {"__saved__": "knn"}}})


def modules_named(pickled):
    return {argument.split()[0] for code, argument, _ in pickletools.genops(pickled) if code.name == "GLOBAL"}


def test_pandas_values_are_saved_as_plain_data():
    paris = pd.date_range("2020-03-01", periods=60, tz="Europe/Paris").to_series(index=range(60))
    few, holes = np.arange(60) % 3, np.arange(60) % 7 == 0
    columns = {
        "when": paris,
        paris[0]: paris[few].astype("category").array,
        ("a", 1): pd.cut(few, 3),
        "month": pd.Categorical(pd.period_range("2020", periods=3, freq="M")[few]),
        "took": pd.to_timedelta(few, unit="h").astype("category"),
    }
    holed = pd.DataFrame(columns).mask(np.tile(holes[:, None], 5)).assign(x=few + 0.5, y=0.5)
    bounds = {"when": (paris[9], paris[40].to_pydatetime())}
    imputer = WeightedICE(bounds=bounds, exclude=holed.columns[-1:], categorical={"x"}, empty_value=pd.NA).fit(holed)
    pickled = pickle.dumps(imputer, protocol=3)
    assert {name.split(".")[0] for name in modules_named(pickled)} == {"hyperimpute_weighted", "numpy"}
    opened = pickle.loads(pickled)
    assert opened.bounds == bounds and opened.gamma_ == imputer.gamma_ and opened.empty_value is pd.NA
    assert str(opened.bounds["when"][0].tz) == "Europe/Paris"
    pd.testing.assert_frame_equal(opened.transform(holed), imputer.transform(holed))


def test_a_users_classifier_comes_back():
    holed, imputer = numbers(), WeightedICE(propensity=LogisticRegression(C=3), gamma=1)
    opened = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(imputer.fit(holed)))))
    assert opened.propensity.C == 3
    pd.testing.assert_frame_equal(opened.weights(holed), imputer.weights(holed))


def test_a_classifier_that_no_longer_opens_stops_only_what_needs_it(monkeypatch):
    holed, imputer = numbers(), WeightedICE(propensity=GaussianNB(), gamma=1)
    pickled = pickle.dumps(imputer.fit(holed))
    monkeypatch.delattr("sklearn.naive_bayes.GaussianNB")
    opened = pickle.loads(pickled)
    pd.testing.assert_frame_equal(opened.transform(holed), imputer.transform(holed))
    pd.testing.assert_frame_equal(opened.diagnostics(), imputer.diagnostics())
    with pytest.raises(ValueError, match="saved GaussianNB does not run"):
        opened.weights(holed)
    with pytest.raises(ValueError, match="propensity=<a saved GaussianNB"):
        opened.impute_multiple(holed)
    again = pickle.dumps(opened)
    monkeypatch.undo()
    pd.testing.assert_frame_equal(pickle.loads(again).weights(holed), imputer.weights(holed))


class Wrapper(ImputerPlugin):
    def __init__(self, inner=None):
        super().__init__()
        self.inner = inner

    name = staticmethod(lambda: "wrapper")
    hyperparameter_space = staticmethod(list)

    def _fit(self, X):
        self.inner.fit(X)
        return self

    def _transform(self, X):
        return self.inner.transform(X)


def test_a_host_plugin_that_holds_ours_saves_and_loads():
    wrapper = Wrapper(WeightedICE(gamma=0.5)).fit(numbers())
    opened = Wrapper.load_dict(wrapper.save_dict())
    assert opened.inner.gamma == 0.5
    pd.testing.assert_frame_equal(opened.transform(numbers(seed=1)), wrapper.transform(numbers(seed=1)))
