"""`compare` with `time` and `groups`. Its workers are slow to start, so these tests make their attempts in place."""

from itertools import groupby

import numpy as np
import pandas as pd
import pytest
from sklearn.impute import SimpleImputer
from sklearn.preprocessing import FunctionTransformer

from hyperimpute_weighted import ampute, compare
from hyperimpute_weighted.evaluation import comparison, worker

pytestmark = pytest.mark.current
KEYS = {"time": "day", "groups": "site"}
MEASURED = ["a", "b", "c", "d"]


def table(sites, days):
    rng, (site, day) = np.random.default_rng(0), np.divmod(np.arange(sites * days), days)
    walks = rng.normal(size=(sites, days, 4)).cumsum(axis=1).reshape(-1, 4)
    frame = pd.DataFrame(walks, columns=MEASURED).assign(b=walks[:, 0] + 0.1 * walks[:, 1])
    return frame.assign(site=site, day=pd.to_datetime(day, unit="D"), height=site % 3)


@pytest.fixture
def in_place(monkeypatch):
    def attempt(self, method, seed, holed, budget):
        return worker._attempt(method, seed, holed, self._contest)[0]

    monkeypatch.setattr(comparison.Worker, "attempt", attempt)


@pytest.fixture
def shown(in_place):
    """Runs a comparison, and gives the table that a peer saw, with the results."""

    def run(frame, **arguments):
        seen = []
        peer = FunctionTransformer(lambda X: seen.append(X) or X.fillna(0))
        found = compare(frame, {"peer": peer}, repeats=1, **arguments)
        return seen[0], found

    return run


def test_interpolation_stays_within_each_group(in_place):
    frame = table(2, 200)
    frame = frame[["site", "day"]].assign(y=10.0 * frame["site"] + 1e-4 * frame["a"]).sample(frac=1, random_state=0)
    found = compare(frame.set_index("site"), [SimpleImputer()], **KEYS, repeats=2)
    assert found.index.tolist() == ["interpolation", "SimpleImputer"]
    assert found["rmse"].tolist() == pytest.approx([0, 1], abs=0.01)


def test_a_series_keeps_its_incomplete_rows_gets_gaps_and_is_scored_against_pandas(shown):
    frame = table(1, 2000).drop(columns=["site", "height"])
    frame.loc[1000:1099, MEASURED] = np.nan
    seen, found = shown(frame.sample(frac=1, random_state=0), time="day")
    holed = seen.sort_values(seen.columns[-1], ignore_index=True)[MEASURED]
    hidden = holed.isna() & frame[MEASURED].notna()
    assert sorted(hidden.mean()) == pytest.approx([0, 0, 0.285, 0.285], abs=0.02)
    runs = [len(list(run)) for name in MEASURED for hole, run in groupby(hidden[name]) if hole]
    assert np.mean(runs) > 20 and max(runs) <= 50
    truth = (frame[MEASURED] - frame[MEASURED].mean()) / frame[MEASURED].std(ddof=0)
    errors = (holed.interpolate(limit_direction="both") - truth).to_numpy()[hidden]
    assert found["rmse"]["interpolation"] == pytest.approx(np.sqrt(np.mean(errors**2)))


def test_a_panel_also_gets_dropout_but_no_holes_in_its_keys_or_traits(shown):
    seen, _ = shown(table(100, 10), **KEYS)
    assert seen.drop(columns=MEASURED).notna().all(axis=None)
    assert seen.shape[1] == 4 + 1 + 1 + 100  # the height, the time, and an indicator for each site
    assert sorted(seen[MEASURED].isna().mean()) == pytest.approx([0.15, 0.15, 0.3, 0.3], abs=0.04)
    gone = seen[MEASURED].isna().all(axis=1).to_numpy().reshape(100, 10)
    assert gone[:, -1].sum() == 30 and not gone[:, 0].any() and (gone[:, 1:] >= gone[:, :-1]).all()


def test_a_few_long_series_get_no_dropout(shown):
    assert shown(table(4, 100), **KEYS)[0][MEASURED].isna().any().sum() == 2


def test_the_pattern_picks_the_columns_of_the_gaps(shown):
    everywhere, blocks = (shown(table(1, 500), **KEYS, pattern=name)[0].isna() for name in ("everywhere", "blocks"))
    assert everywhere[MEASURED].mean().tolist() == pytest.approx([0.3] * 4, abs=0.01)
    assert not everywhere["a"].equals(everywhere["b"])
    assert blocks["a"].equals(blocks["b"]) and blocks[MEASURED].any().tolist() == [True, True, False, False]


def test_a_peer_is_spared_an_indicator_for_each_of_very_many_groups(shown):
    assert shown(table(201, 3), **KEYS)[0].shape[1] == 6


def test_groups_alone_give_amputes_holes_and_the_groups_mean(shown):
    frame = table(20, 10).drop(columns="day")
    frame.loc[:14, "c"] = np.nan
    truth = frame.dropna().drop(columns="site")
    holed = ampute(truth := (truth - truth.mean()) / truth.std(ddof=0))
    errors = (holed.groupby(frame["site"]).transform("mean").fillna(holed.mean()) - truth).to_numpy()[holed.isna()]
    assert shown(frame, groups="site")[1]["rmse"]["interpolation"] == pytest.approx(np.sqrt(np.mean(errors**2)))


@pytest.mark.parametrize(
    ("columns", "arguments", "message"),
    [
        (MEASURED, {"time": "hour"}, "time names 'hour'"),
        (MEASURED, {"pattern": "own"}, "pattern='own' is not allowed with time"),
        (MEASURED, {"mechanism": "MNAR"}, "mechanism='MNAR' is not allowed with time"),
        (MEASURED, {"strength": 2}, "strength=2 is not allowed with time"),
        (MEASURED, {"rate": 1}, "rate=1"),
        (MEASURED, {"rate": 1e-9}, "no observed number"),
        (["a", "b"], {"pattern": "blocks"}, "three numeric columns"),
        (["height"], {}, "varies within a series"),
        ([], {}, "no column but its time and groups"),
    ],
)
def test_bad_input_is_named(columns, arguments, message):
    with pytest.raises(ValueError, match=message):
        compare(table(5, 6)[["site", "day", *columns]], [SimpleImputer()], **KEYS | arguments)
