"""The promises, over random mixed frames."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hyperimpute.plugins.imputers import Imputers
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.tables import IMPUTERS, assert_only_holes_changed

KINDS = [
    ("float64", st.floats(-1e15, 1e15)),
    ("float32", st.floats(-1e3, 1e3, width=32)),
    ("Float64", st.floats(0, 1)),
    ("Int64", st.integers(-(2**63) + 1, 2**63 - 1)),
    ("Int8", st.integers(0, 3)),
    ("boolean", st.booleans()),
    ("string", st.sampled_from(["a", "b", "", "é"])),
    ("category", st.sampled_from(["x", "y", "z"])),
    ("object", st.sampled_from(["a", 1, 2.5, (1, 2)])),
    ("datetime64[ns]", st.datetimes(pd.Timestamp("1900"), pd.Timestamp("2100"))),
    ("timedelta64[ns]", st.timedeltas(pd.Timedelta(0), pd.Timedelta(days=999))),
]


@st.composite
def frames(draw):
    n = draw(st.integers(1, 40))
    columns = {}
    for place, (dtype, cells) in enumerate(draw(st.lists(st.sampled_from(KINDS), min_size=1, max_size=5))):
        columns[place] = pd.Series(draw(st.lists(st.none() | cells, min_size=n, max_size=n)), dtype=dtype)
    return pd.DataFrame(columns).set_axis(draw(st.lists(st.integers(0, 9), min_size=n, max_size=n)))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", IMPUTERS)
def test_promises_hold_on_random_frames(name):
    examples = 150 if name == "weighted_ice" else 15

    @settings(max_examples=examples, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
    @given(frames())
    def check(holed):
        before, imputer = holed.copy(), Imputers().get(name, n_inner_iter=3, n_jobs=1)
        filled = imputer.fit_transform(holed)
        pd.testing.assert_frame_equal(holed, before)
        assert_only_holes_changed(holed, filled)
        np.testing.assert_array_equal(filled.isna().any(), holed.isna().all())
        for column in holed.select_dtypes(["number", "datetime"]).dropna(axis=1, how="all"):
            assert (filled[column].min(), filled[column].max()) == (holed[column].min(), holed[column].max())
        pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(imputer)).transform(holed), filled)

    check()
