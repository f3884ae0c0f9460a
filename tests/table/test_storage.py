"""How a number or a time is stored does not change what a rule or a series makes of it."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

from hyperimpute_weighted import WeightedICE

STORAGES = ["float32", "Float32", "float[pyarrow]", "float16", "halffloat[pyarrow]", "Sparse[float32]", "category"]


def doses(storage="float32"):
    rng = np.random.default_rng(0)
    dose = (np.arange(120) % 6 / 10).astype("float16" if storage in ("float16", "halffloat[pyarrow]") else "float32")
    plain = pd.DataFrame({"dose": dose, "x": rng.normal(size=120), "effect": rng.normal(size=120)})
    plain.loc[:29, "effect"] = np.nan
    return plain, plain.astype({"dose": storage})


@pytest.mark.parametrize("storage", [*STORAGES, "polars", "listed"])
@pytest.mark.parametrize(
    ("condition", "for_pandas"),
    [
        *[(text, text) for text in ["dose > 0.1", "dose <= 0.3", "dose == 0.1", "dose * 2 > 0.2"]],
        ("dose in [0.1, 0.3]", "dose == 0.1 or dose == 0.3"),
    ],
)
def test_a_constant_is_compared_in_the_columns_precision(storage, condition, for_pandas):
    plain, stored = doses(storage if storage in STORAGES else "float32")
    if storage == "polars":
        stored = pl.DataFrame({name: pl.Series(cells.to_numpy(), nan_to_null=True) for name, cells in plain.items()})
    imputer = WeightedICE(where={"effect": condition}, categorical=["dose"] if storage == "listed" else None)
    is_filled = ~np.isnan(imputer.fit_transform(stored)["effect"].to_numpy())
    assert is_filled[:30].tolist() == plain.eval(for_pandas)[:30].tolist()


@pytest.mark.parametrize("storage", STORAGES)
def test_so_it_is_in_a_derived_column(storage):
    plain, stored = doses(storage)
    derived = {"high": "dose > 0.1", "micrograms": "dose * 1000 * 1000"}
    filled = WeightedICE(derived=derived).fit_transform(stored.assign(high=np.nan, micrograms=np.nan))
    assert filled["high"].tolist() == plain.eval("dose > 0.1").tolist()
    np.testing.assert_allclose(filled["micrograms"], plain["dose"].astype(float) * 1e6, rtol=1e-3)


def load():
    """Hourly readings that follow the local clock through a change to summer time, with gaps of half a day."""
    at = pd.Series(pd.date_range("2024-03-10", periods=1000, freq="h", tz="Europe/Berlin"))
    truth = 10.0 * at.dt.hour.between(8, 17) + np.random.default_rng(0).normal(size=1000)
    return pd.DataFrame({"at": at, "load": truth.mask(np.arange(1000) % 100 > 87)})


SPELLINGS = {
    "iso": lambda at: at.map(pd.Timestamp.isoformat),
    "space": lambda at: at.astype(str).astype("string[pyarrow]"),
    "compact": lambda at: at.dt.strftime("%Y-%m-%dT%H:%M:%S.%f%z").astype("category"),
    "objects": lambda at: pd.Series([datetime.datetime.fromisoformat(t.isoformat()) for t in at], dtype=object),
    "zoned objects": lambda at: at.astype(object),
    "zoned category": lambda at: at.astype("category"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_times_with_offsets_follow_the_local_clock_as_zoned_times_do(spelling):
    zoned = load()
    zoned.loc[500, "at"] = pd.NaT
    spelled = zoned.assign(at=SPELLINGS[spelling](load()["at"]).mask(zoned["at"].isna()))
    imputer = WeightedICE(time="at", exclude=["at"])
    expected = imputer.fit_transform(zoned)["load"]
    pd.testing.assert_series_equal(imputer.fit_transform(spelled)["load"], expected)


def test_an_imputer_that_learned_its_cycles_in_utc_keeps_to_it():
    zoned = load()
    in_utc = zoned.assign(at=zoned["at"].dt.tz_convert("UTC"))
    state = WeightedICE(time="at", exclude=["at"]).fit(in_utc).__getstate__()

    def forget(part):
        if isinstance(part, dict):
            part.pop("reads_offsets", None)
            for inner in part.values():
                forget(inner)

    forget(state)
    opened = WeightedICE()
    opened.__setstate__(state)
    spelled = zoned.assign(at=SPELLINGS["iso"](zoned["at"]))
    pd.testing.assert_series_equal(opened.transform(spelled)["load"], opened.transform(in_utc)["load"])


def test_a_condition_may_compare_times_of_several_offsets():
    frame = load().assign(at=lambda t: SPELLINGS["objects"](t["at"]))
    filled = WeightedICE(where={"load": "at > '2024-04-01T00:00+02:00'"}).fit_transform(frame)
    assert filled["load"].isna().equals(frame["load"].isna() & (load()["at"] <= "2024-04-01"))


def test_dates_as_strings_get_the_advice_to_convert_them():
    frame = load().assign(at=lambda t: t["at"].astype(str).mask(t.index == 3))
    with pytest.warns(UserWarning, match=r"'at' .*pd\.to_datetime"):
        WeightedICE().fit(frame)
