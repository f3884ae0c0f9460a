"""`compare` hands `time` and `groups` to our imputers."""

import numpy as np
import pandas as pd
import pytest

from hyperimpute_weighted import WeightedICE, compare
from hyperimpute_weighted.evaluation.structure import Structure

pytestmark = pytest.mark.current
RNG = np.random.default_rng(0)
SITE, DAY = np.divmod(np.arange(600), 20)
WALKS = RNG.normal(size=(30, 20, 2)).cumsum(axis=1).reshape(600, 2) + 10 * RNG.normal(size=(30, 2))[SITE]
PANEL = pd.DataFrame(WALKS, columns=["a", "b"]).assign(site=SITE, day=pd.to_datetime(DAY, unit="D"))


def test_our_imputers_use_the_series_whether_named_or_given():
    """The columns are unrelated and a site's number says nothing, so without its series a fill is off by about 1."""
    given = WeightedICE(random_state=0)
    shuffled = PANEL.sample(frac=1, random_state=0).set_index("site")
    found = compare(shuffled, {"named": "weighted_ice", "given": given}, time="day", groups="site", repeats=1)
    assert (found["status"] == "ok").all() and found["rmse"]["named"] < 1.1 * found["rmse"]["interpolation"] < 0.7
    assert found["rmse"]["given"] == pytest.approx(found["rmse"]["named"])
    assert given.time is None and given.groups is None


def test_our_imputers_get_the_dates_themselves_and_keep_their_other_arguments():
    imputer, beside = Structure.split(PANEL, "day", "site")[1].inform(WeightedICE(lookahead=False))
    assert beside[imputer.time].equals(PANEL["day"]) and beside[imputer.groups[0]].equals(PANEL["site"])
    assert imputer.lookahead is False
