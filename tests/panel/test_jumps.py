"""A level shift or a reset does not spoil the fills elsewhere in a series. The oracle is linear interpolation."""

import pickle

import numpy as np
import pandas as pd
import pytest

from hyperimpute_weighted import WeightedICE

GAPS = np.concatenate([np.arange(start, start + 6) for start in (40, 110, 200, 290, 470, 530, 600, 680)])


def ice(**arguments):
    return WeightedICE(time="hour", n_jobs=1, random_state=0, **arguments)


def meter(start, seed=0):
    """Return 720 hours of a meter that begins at `start`, and is reset to 0 in hour 400 unless that is None."""
    rng = np.random.default_rng(seed)
    hours = np.arange(720)
    used = np.cumsum(rng.gamma(4, 0.25, 720))
    reading = used if start is None else np.where(hours < 400, start + used, used - used[399])
    return pd.DataFrame({"hour": hours, "reading": reading, "noise": rng.normal(size=720)})


def holed(frame, rows=GAPS):
    return frame.assign(reading=frame["reading"].mask(frame["hour"].isin(rows)))


def rmse(fills, frame):
    return np.sqrt(np.mean((fills - frame["reading"])[frame["hour"].isin(GAPS)] ** 2))


def interpolation_error(frame):
    return rmse(holed(frame)["reading"].interpolate(), frame)


@pytest.mark.parametrize("start", [0, 5e4, 5e7])
def test_a_reset_of_any_size_costs_nothing_far_from_it(start):
    frame = meter(start)
    imputer = ice()
    filled = imputer.fit_transform(holed(frame))
    assert rmse(filled["reading"], frame) < 1.3 * interpolation_error(frame)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(imputer)).transform(holed(frame)), filled)


def test_a_jump_in_a_related_column_leaves_it_useful():
    frame = meter(None).assign(other=meter(5e4)["reading"])
    assert rmse(ice().fit_transform(holed(frame))["reading"], frame) < 0.5 * interpolation_error(frame)


def test_a_reset_after_fit_does_not_leak_into_the_holes_beside_it():
    frame = meter(500, seed=1)
    filled = ice().fit(holed(meter(None))).transform(holed(frame, [398, 401]))
    assert (filled["reading"] - frame["reading"]).abs().max() < 2


def test_intervals_are_narrow_far_from_a_reset_and_wide_in_a_gap_that_holds_it():
    frame = meter(5e4)
    table = holed(frame, [*GAPS, 399, 400])
    low, high = (end["reading"] for end in ice().fit(table).intervals(table))
    assert frame["reading"].between(low, high)[GAPS].mean() > 0.7
    assert (high - low)[GAPS].max() < 10
    assert (high - low)[[399, 400]].min() > 2e4


def test_draws_stay_near_the_series():
    frame = meter(5e4)
    (drawn,) = ice().fit(holed(frame)).impute_multiple(holed(frame), 1)
    assert rmse(drawn["reading"], frame) < 3 * interpolation_error(frame)


def test_without_lookahead_a_later_reset_changes_no_fill():
    frame = holed(meter(5e4), [*GAPS, 398, 399])
    imputer = ice(lookahead=False).fit(frame)
    pd.testing.assert_frame_equal(imputer.transform(frame[:400]), imputer.transform(frame)[:400])


def test_each_meter_of_a_panel_has_its_own_reset():
    frame = pd.concat([meter(start, seed).assign(site=seed) for seed, start in enumerate([None, 3e3, 8e4])])
    frame = frame.reset_index(drop=True)
    assert rmse(ice(groups="site").fit_transform(holed(frame))["reading"], frame) < 1.3 * interpolation_error(frame)
