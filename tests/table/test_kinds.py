"""Fills of the right kind: on a step, in an order, at a local midnight, spelled like their batch, or none."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from hyperimpute_weighted import WeightedICE
from tests.tables import assert_filled, numbers

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
X, NOISE = np.random.default_rng(0).normal(size=(2, 200))
HOLES = np.arange(200) % 5 == 0
COUNTS = np.clip(np.rint(8 + 3 * X + NOISE), 0, 16).astype(int)


def beside_x(values):
    return pd.DataFrame({"x": X, "y": pd.Series(values).mask(HOLES)})


@pytest.mark.parametrize(
    ("step", "dtype"),
    [
        ("1", float),
        ("0.5", float),
        ("0.01", float),
        ("100", float),
        ("0.1", "float32"),
        ("25", "Int64"),
        ("0.05", object),
    ],
)
def test_fills_and_draws_are_on_the_observed_step(step, dtype):
    grid = pd.Series([Decimal(step) * count for count in range(17)])
    grid = grid if dtype is object else grid.astype(float).astype(dtype)
    holed, imputer = beside_x(grid[COUNTS].array), WeightedICE(precision="observed")
    filled = imputer.fit_transform(holed)
    assert_filled(holed, filled)
    unrounded = WeightedICE().fit_transform(beside_x(COUNTS))["y"]
    assert filled["y"].tolist() == grid[unrounded.round().astype(int)].tolist()
    for table in (
        imputer.impute_multiple(holed, 1)[0],
        *imputer.impute_multiple(holed, 1, method="auto"),
        *imputer.intervals(holed),
    ):
        assert set(table["y"]) <= set(grid)


def test_times_keep_their_step_and_numbers_without_one_are_not_rounded():
    holed = beside_x(pd.Timestamp("2020") + pd.to_timedelta(15 * COUNTS, unit="min"))
    filled = WeightedICE(precision="observed").fit_transform(holed)["y"]
    assert (filled == filled.dt.round("15min")).all() and filled[HOLES].nunique() > 5
    assert_frame_equal(
        WeightedICE(precision="observed").fit_transform(numbers()), WeightedICE().fit_transform(numbers())
    )


def test_an_ordered_category_is_filled_as_its_codes_are():
    codes, grades = np.minimum(COUNTS // 2, 7), list("HAGBFCED")
    holed, imputer = beside_x(pd.Categorical.from_codes(codes, grades, ordered=True)), WeightedICE()
    filled = imputer.fit_transform(holed)
    assert_filled(holed, filled)
    assert filled["y"].cat.codes.tolist() == WeightedICE().fit_transform(beside_x(pd.array(codes)))["y"].tolist()
    assert imputer.transform(holed.astype({"y": object}))["y"].tolist() == filled["y"].tolist()
    assert list(imputer.intervals(holed)[0]) == ["x"]
    assert set(WeightedICE(bounds={"y": ("B", "F")}).fit_transform(holed)["y"][HOLES]) == {"B", "F"}


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Asia/Kolkata", "America/Sao_Paulo", "+03:00"])
def test_dates_in_a_zone_are_filled_with_local_dates(zone):
    days = pd.date_range("2017-09-01", periods=240)  # in São Paulo, 15 October began at 01:00
    truth = pd.DataFrame({"x": np.arange(240.0), "y": days.tz_localize(zone, nonexistent="shift_forward")})
    holed = truth.assign(y=truth["y"].mask(np.arange(240) % 5 == 4)).iloc[:-1]
    imputer = WeightedICE()
    assert_frame_equal(imputer.fit_transform(holed), truth.iloc[:-1])
    for table in (
        imputer.impute_multiple(holed, 1)[0],
        *imputer.impute_multiple(holed, 1, method="auto"),
        *imputer.intervals(holed),
    ):
        assert table["y"].isin(truth["y"]).all()


def test_local_dates_keep_within_their_bounds():
    holed = beside_x((pd.Timestamp("2020-06-01") + pd.to_timedelta(COUNTS, unit="D")).tz_localize("Europe/Berlin"))
    bounds = pd.Timestamp("2020-06-07 05:00", tz="Europe/Berlin"), pd.Timestamp("2020-06-10 20:00", tz="Europe/Berlin")
    assert set(WeightedICE(bounds={"y": bounds}).fit_transform(holed)["y"][HOLES].dt.day) == {8, 9, 10}


@pytest.mark.parametrize("high", ["2020-06-01 09:00", pd.Timestamp("2020-06-01 09:00")])
def test_a_bound_that_names_no_zone_is_local(high):
    holed = beside_x(pd.Timestamp("2020-06-01", tz="Asia/Tokyo") + pd.to_timedelta(COUNTS, unit="h"))
    fills = WeightedICE(bounds={"y": (None, high)}).fit_transform(holed)["y"][HOLES]
    assert fills.max() == pd.Timestamp("2020-06-01 09:00", tz="Asia/Tokyo")


@pytest.mark.parametrize(("then", "now"), [(float, str), (str, float), (int, str)])
def test_codes_match_their_spelling_as_strings(then, now):
    codes = np.arange(200) % 3 + 1
    frame = pd.DataFrame({"code": codes, "y": 10 * codes + NOISE})
    imputer = WeightedICE().fit(frame.astype({"code": then}))
    new = pd.DataFrame({"code": [now(1), now(2), now(3), None], "y": [np.nan, np.nan, np.nan, 30]})
    filled = imputer.transform(new)
    np.testing.assert_allclose(filled["y"], [10, 20, 30, 30], atol=0.5)
    assert filled["code"][3] == now(3) and filled["code"].dtype == new["code"].dtype
    with pytest.warns(UserWarning, match="of 'code', .* match no level"):
        imputer.transform(new.assign(code=list("abcd")))


@pytest.mark.parametrize("n", [6, 12, 40])
def test_a_short_column_of_addresses_is_free_text(n):
    holed = pd.DataFrame({"x": X[:n], "mail": [None, *(f"user{row}@example.org" for row in range(1, n))]})
    with pytest.warns(UserWarning, match=r"'mail' \(free text"):
        assert_frame_equal(WeightedICE().fit_transform(holed), holed)
    assert WeightedICE(categorical=["mail"]).fit_transform(holed)["mail"].notna().all()
