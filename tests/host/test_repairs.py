import pandas as pd
import pytest

from tests.processes import ROOT, run

pytestmark = [pytest.mark.current, pytest.mark.skipif(pd.__version__ < "3", reason="the host works on pandas 2")]
SETUP = """
import json, pandas as pd
from hyperimpute.plugins.imputers import Imputers
from hyperimpute.plugins.prediction import Predictions
from hyperimpute_weighted import repair_host
from tests.tables import mixed, numbers, rmse

truth = numbers(600).dropna().reset_index(drop=True)
holed = truth.mask(numbers(len(truth), seed=1).isna())
def error(name, **arguments):
    return rmse(truth, holed, Imputers().get(name, **arguments).fit_transform(holed.copy()))
found = {"pandas": pd.__version__, "mean": error("mean"), "ours": error("weighted_ice"), "unrepaired": error("ice")}
"""
REPAIRED = """
repair_host()
repair_host()
found |= {"ice": error("ice"), "EM": error("EM"), "missforest": error("missforest", max_iter=1)}
found["hyperimpute"] = error("hyperimpute", n_inner_iter=1)
model = Predictions(category="classifier").get("logistic_regression").fit(truth, truth["c"] > 0)
found["accuracy"] = float((model.predict(truth).squeeze() == (truth["c"] > 0)).mean())
words = Imputers().get("ice", max_iter=1).fit_transform(mixed()[["c", "side"]])
found["words"] = float(((words["side"] == "high") == (words["c"] > 0)).mean())
import doctest, hyperimpute_weighted.host.repairs as repairs
example = doctest.testmod(repairs)
assert example.attempted and not example.failed
"""


def test_the_repaired_host_imputes():
    found = run(SETUP + REPAIRED + "print(json.dumps(found))", ROOT)
    assert found["unrepaired"] == pytest.approx(found["mean"])  # also shows that using our plugin patches nothing
    for name in ("ice", "missforest", "hyperimpute"):
        assert found[name] < 0.75 * found["mean"]
    assert found["EM"] < found["mean"]
    assert found["accuracy"] > 0.95 and found["words"] > 0.95
