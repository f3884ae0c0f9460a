"""Small panels of every shape, where samples and groups run empty."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def random_panel(seed):
    rng = np.random.default_rng(seed)
    n_rows = int(rng.choice([4, 9, 25, 70]))
    subject, t = (
        rng.integers(rng.choice([1, 3, n_rows]), size=n_rows),
        rng.integers(rng.choice([2, 8, 1000]), size=n_rows),
    )
    columns = {
        "x": rng.normal(size=n_rows) + subject,
        "count": pd.array(rng.integers(50, size=n_rows), dtype="Int64"),
        "rare": (rng.random(n_rows) < 0.1) * 2.5,
        "kind": rng.choice(list("abc"), n_rows),
        "own": subject * 1.5,
        "day": pd.Timestamp("2020") + pd.to_timedelta(t + subject, unit="D"),
    }
    frame = pd.DataFrame(columns).iloc[:, rng.permutation(6)[: rng.integers(1, 5)]].assign(t=t + 0.5)
    holes = rng.random(frame.shape) < rng.choice([0.05, 0.3, 0.7], frame.shape[1])
    holes[0] = False
    arguments = [{"time": "t"}, {"groups": "id"}, {"time": "t", "groups": "id"}][seed % 3]
    if "time" in arguments:
        arguments["lookahead"] = bool(seed % 2)
    return frame.mask(holes).assign(id=subject), arguments


@pytest.mark.parametrize("seed", range(24))
def test_promises_hold_on_random_panels(ice, seed):
    holed, arguments = random_panel(seed)
    imputer = ice(**arguments)
    filled = imputer.fit_transform(holed)
    assert_frame_equal(imputer.transform(holed[::-1])[::-1], filled)
    for table in (filled, *imputer.impute_multiple(holed, 1), *imputer.impute_multiple(holed, 1, method="auto")):
        assert table.notna().all(axis=None)
        assert_frame_equal(table.mask(holed.isna()), holed)
    low, high = imputer.intervals(holed)
    assert ((low <= filled[low.columns]) & (filled[low.columns] <= high)).all(axis=None)
    assert (imputer.weights(holed).fillna(1) > 0).all(axis=None)
    assert (
        imputer.transform(holed.assign(**{holed.columns[0]: holed.iloc[:, 0].mask(holed.index >= 0)}))
        .notna()
        .all(axis=None)
    )
