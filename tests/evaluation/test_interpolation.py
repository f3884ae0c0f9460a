import numpy as np
import pandas as pd
import pytest

from hyperimpute_weighted.evaluation.interpolation import carry_forward, interpolate

KEYS = {"time": "day", "groups": ["site", "unit"]}


@pytest.fixture
def shuffled():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"site": rng.choice(["x", "y"], 300), "unit": rng.integers(3, size=300)})
    return frame.assign(day=100 * rng.random(300), y=np.where(rng.random(300) < 0.5, np.nan, rng.normal(size=300)))


def test_each_series_gets_numpys_line(shuffled):
    filled = interpolate(shuffled, **KEYS)
    for _, rows in shuffled.groupby(["site", "unit"]):
        seen = rows.dropna().sort_values("day")
        np.testing.assert_allclose(filled["y"][rows.index], np.interp(rows["day"], seen["day"], seen["y"]))


def test_the_last_value_is_pandas_forward_fill_and_then_the_mean(shuffled):
    expected = shuffled.sort_values("day").groupby(["site", "unit"])["y"].ffill().fillna(shuffled["y"].mean())
    np.testing.assert_allclose(carry_forward(shuffled, **KEYS)["y"], expected.sort_index())


def test_dates_in_the_index_give_pandas_interpolation_in_time():
    days = pd.DatetimeIndex(["2024-03-30", "2024-03-31", "2024-04-01", "2024-04-09"], tz="Europe/Berlin", name="day")
    frame = pd.DataFrame({"y": [1, np.nan, np.nan, 7]}, index=days)
    pd.testing.assert_frame_equal(interpolate(frame, time="day"), frame.interpolate("time"))


def test_ties_missing_times_and_empty_groups():
    rows = [
        ("a", 0, 1, 1),
        ("a", 0, 3, 3),
        ("a", 0, None, 2),  # the mean of its ties
        ("a", 1, None, 5),
        ("a", 2, 8, 8),
        ("a", None, None, 4),  # its series' mean
        ("b", 1, None, 10),  # the column's mean
        (None, 1, 28, 28),
        (None, 2, None, 10),  # rows with no group are not one series
    ]
    frame = pd.DataFrame(rows, columns=["site", "day", "y", "expected"])
    filled = interpolate(frame, time="day", groups="site")
    assert filled["y"].tolist() == pytest.approx(frame["expected"].tolist())
    pd.testing.assert_frame_equal(filled[["site", "day"]], frame[["site", "day"]])


@pytest.mark.parametrize("dtype", [object, "category", "string"])
def test_a_category_takes_the_nearest_value(dtype):
    states = pd.Series([None, "on", None, None, None, "off", "off", None], dtype=dtype)
    frame = pd.DataFrame({"day": [0, 1, 2, 5, 6, 9, 10, 0], "site": [*"aaaaaaab"], "state": states})
    nearest, last = (fill(frame, time="day", groups="site")["state"] for fill in (interpolate, carry_forward))
    assert nearest.tolist() == ["on"] * 4 + ["off"] * 4 and nearest.dtype == states.dtype
    assert last.tolist() == ["off"] + ["on"] * 4 + ["off"] * 3


def test_without_time_a_fill_is_its_groups_mean(shuffled):
    expected = shuffled["y"].fillna(shuffled.groupby("site")["y"].transform("mean"))
    np.testing.assert_allclose(interpolate(shuffled, groups="site")["y"], expected)
