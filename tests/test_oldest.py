"""What `make test-oldest` adds: its environment is the declared one, and agrees with the current one."""

import os
import pickle
from importlib.metadata import requires, version

import numpy as np
import pandas as pd
import pytest
from packaging.requirements import Requirement
from packaging.version import Version
from sklearn.ensemble import GradientBoostingClassifier

from hyperimpute_weighted import WeightedICE
from tests.host.test_repairs import SETUP
from tests.lower_bounds import lower_bounds
from tests.processes import ROOT, run
from tests.tables import numbers

CURRENT = os.environ.get("CURRENT_PYTHON")
pytestmark = pytest.mark.skipif(not CURRENT, reason="`make test-oldest` runs these")


def test_every_library_is_at_its_lower_bound():
    needed = [Requirement(line) for line in requires("hyperimpute-weighted")]
    names = {found.name for found in needed if not found.marker or found.marker.evaluate({"extra": "dask"})}
    assert set(lower_bounds()) == names - {"hyperimpute"} | {"polars"}
    assert {
        name: version(name) for name, bound in lower_bounds().items() if Version(version(name)) != Version(bound)
    } == {}


def test_the_repaired_host_imputes_as_it_did_on_pandas_2():
    then = run(SETUP + "print(json.dumps(found))", ROOT)
    now = run(SETUP + "repair_host(); print(json.dumps(error('ice')))", ROOT, CURRENT)
    assert now == pytest.approx(then["unrepaired"], rel=0.01) and now < 0.75 * then["mean"]


def test_an_imputer_saved_here_fills_alike_on_the_current_libraries(tmp_path):
    holed = numbers()
    holed["when"] = pd.Timestamp("2020", tz="Europe/Paris") + pd.to_timedelta(holed["b"].round(), unit="D")
    bounds = {"when": (holed["when"].min(), holed["when"].max())}
    imputer = WeightedICE(bounds=bounds, propensity=GradientBoostingClassifier(n_estimators=5), gamma=1).fit(holed)
    (tmp_path / "saved.pkl").write_bytes(pickle.dumps(imputer))
    holed.to_parquet(tmp_path / "holed.parquet")
    code = """
import json, pickle, sys, warnings, pandas as pd
from hyperimpute_weighted import WeightedICE
sys.modules["pytz"] = None
warnings.simplefilter("error", UserWarning)
imputer = pickle.load(open("saved.pkl", "rb"))
repr(imputer)
print(json.dumps(imputer.transform(pd.read_parquet("holed.parquet"))["a"].tolist()))
"""
    np.testing.assert_allclose(run(code, tmp_path, CURRENT), imputer.transform(holed)["a"])


@pytest.mark.parametrize("n_classes", [2, 4])
def test_trees_saved_on_the_current_xgboost_predict_alike_here(tmp_path, n_classes):
    code = f"""
import json, pickle, numpy as np
from hyperimpute_weighted import WeightedXGBoost
X = np.linspace(0, 1, 60)[:, None]
model = WeightedXGBoost(n_estimators=3).fit(X, (X[:, 0] ** 4 * {n_classes - 0.01}).astype(int))
pickle.dump(model, open("saved.pkl", "wb"))
print(json.dumps(model.predict_proba(X).to_numpy().tolist()))
"""
    expected, opened = run(code, tmp_path, CURRENT), pickle.loads((tmp_path / "saved.pkl").read_bytes())
    np.testing.assert_allclose(opened.predict_proba(np.linspace(0, 1, 60)[:, None]), expected, atol=1e-6)
