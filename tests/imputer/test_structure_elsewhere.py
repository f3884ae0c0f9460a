"""The arguments about columns, once saved and on Dask."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from hyperimpute_weighted import WeightedICE
from hyperimpute_weighted.imputer import distributed
from tests.imputer.test_saved_formats import modules_named
from tests.surveys import WHERE, punched, smokers

ARGUMENTS = {"where": WHERE, "derived": {"burden": "age * cough"}, "precision": "observed", "add_indicator": True}


def survey(n=200):
    frame = smokers(n).round(1)
    codes = np.clip(frame["age"] * 2 + 4, 0, 7).astype(int)
    frame["grade"] = pd.Categorical.from_codes(codes, list("hgfedcba"), ordered=True)
    frame["day"] = (pd.Timestamp("2020-03-26") + pd.to_timedelta(codes, unit="D")).dt.tz_localize("Europe/Berlin")
    return punched(frame.assign(burden=frame["age"] * frame["cough"]), ["smoker", "packs", "burden", "grade", "day"])


def test_a_saved_imputer_fills_alike(tmp_path):
    coded = survey().fillna({"packs": -9})
    imputer = WeightedICE(missing_values={"packs": np.float64(-9)}, **ARGUMENTS)
    filled, pickled = imputer.fit_transform(coded), pickle.dumps(imputer, protocol=3)
    assert {name for name in modules_named(pickled) if not name.startswith("numpy")} == {"hyperimpute_weighted"}
    opened = pickle.loads(pickled)
    assert_frame_equal(opened.transform(coded), filled)
    assert_frame_equal(opened.diagnostics(), imputer.diagnostics())
    assert_frame_equal(opened.impute_multiple(coded, 1)[0], imputer.impute_multiple(coded, 1)[0])


def test_dask_gives_the_fills_of_memory():
    holed = survey().rename_axis("row")
    arguments = ARGUMENTS | {"where": {"packs": "smoker == 'yes' and row >= 10"}}
    lazy = WeightedICE(**arguments).fit_transform(dd.from_pandas(holed, npartitions=3))
    found = lazy.compute()
    assert found.dtypes.equals(lazy.dtypes)
    assert_frame_equal(found.astype({"smoker": holed["smoker"].dtype}), WeightedICE(**arguments).fit_transform(holed))


def test_the_refit_on_all_partitions_leaves_out_the_rows_that_do_not_apply(monkeypatch):
    monkeypatch.setattr(distributed, "SAMPLE_ROWS", 500)
    holed = punched(smokers(3000).drop(columns="cough"), ["packs"])
    imputer, seen = WeightedICE(where=WHERE, gamma=0).fit(dd.from_pandas(holed, npartitions=2)), holed.dropna()
    fills = imputer.transform(pd.DataFrame({"age": [-1.0, 1], "smoker": "yes", "packs": np.nan}))["packs"]
    np.testing.assert_allclose(fills, np.polyval(np.polyfit(seen["age"], seen["packs"], 1), [-1, 1]), atol=0.02)


def test_dask_refuses_missing_values():
    frame = smokers(50)
    lazy, imputer = dd.from_pandas(frame, npartitions=2), WeightedICE(missing_values=-9, where=WHERE)
    for call in (imputer.fit, imputer.fit(frame).transform):
        with pytest.raises(ValueError, match="missing_values cannot be used with a Dask frame"):
            call(lazy)
