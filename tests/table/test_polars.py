import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from hyperimpute_weighted import WeightedICE
from tests.processes import run
from tests.surveys import WHERE, punched, smokers
from tests.tables import numbers

DAY = datetime.datetime(2020, 3, 1)
KINDS = {
    "big": (pl.Int64, lambda k: 2**62 + 1 + 2 * k),
    "unsigned": (pl.UInt64, lambda k: 2**63 + 1 + 2 * k),
    "small": (pl.Int8, lambda k: k),
    "flag": (pl.Boolean, lambda k: k > 2),
    "word": (pl.String, lambda k: "ab"[k > 2]),
    "bytes": (pl.Binary, lambda k: b"ab"[k > 2 :]),
    "level": (pl.Categorical, lambda k: "ab"[k > 2]),
    "grade": (pl.Enum(list("zfedcba")), lambda k: "fedcba"[k]),
    "price": (pl.Decimal(9, 1), lambda k: Decimal(k) / 10),
    "date": (pl.Date, lambda k: DAY.date() + datetime.timedelta(k)),
    "when": (pl.Datetime("ms", "Europe/Berlin"), lambda k: DAY + datetime.timedelta(k, hours=-1)),
    "took": (pl.Duration("us"), lambda k: datetime.timedelta(k)),
    "clock": (pl.Time, lambda k: datetime.time(1 + (k > 2))),
}


def typed(holes=()):
    columns = {
        name: pl.Series([None if row in holes else value(row % 6) for row in range(120)]).cast(dtype)
        for name, (dtype, value) in KINDS.items()
    }
    return pl.DataFrame({"x": pl.Series(np.arange(120) % 6 / 2, dtype=pl.Float32), **columns})


def test_every_type_comes_back_with_its_true_values():
    holed, imputer = typed(holes=(7, 10)), WeightedICE()
    assert_frame_equal(imputer.fit_transform(holed), typed(), check_exact=True)
    assert_frame_equal(imputer.transform(holed[7:8]), typed()[7:8], check_exact=True)
    assert imputer.transform(holed[:0]).schema == imputer.impute_multiple(holed, 1)[0].schema == holed.schema
    assert imputer.intervals(holed)[0]["big"][0] == 2**62 + 1
    assert imputer.weights(holed)["big"].null_count() == 2


@pytest.mark.filterwarnings("ignore:Holes were left")
def test_columns_that_take_no_part_are_the_same():
    others = {"list": [[1], None] * 75, "record": [{"a": 2**60 + 1}] * 150, "none": [None] * 150}
    holed = pl.from_pandas(numbers()).hstack(pl.DataFrame(others))
    holed = holed.with_columns(id=pl.Series([np.nan, None, 1.0] * 50), wide=pl.lit(5, pl.Int128))
    filled = WeightedICE(exclude=["id"]).fit_transform(holed)
    assert_frame_equal(filled.drop("a", "b"), holed.drop("a", "b"))
    np.testing.assert_allclose(filled["a"], WeightedICE().fit_transform(numbers())["a"], atol=0.01)


def test_nan_is_a_hole_as_null_is_and_the_new_arguments_work():
    holed = punched(smokers(200), ["smoker", "packs", "cough"])
    coded = pl.from_pandas(holed).with_columns(pl.col("packs").fill_null(-9), pl.col("cough").fill_null(np.nan))
    expected = WeightedICE(where=WHERE, add_indicator=True).fit_transform(holed)
    found = WeightedICE(where=WHERE, add_indicator=True, missing_values=-9).fit_transform(coded)
    assert_frame_equal(found, pl.from_pandas(expected))


@pytest.mark.parametrize("given", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize(("output", "kind"), [("pandas", pd.DataFrame), ("polars", pl.DataFrame)])
def test_set_output_chooses_the_container(given, output, kind):
    holed, imputer = numbers().assign(side=["u", "v"] * 75), WeightedICE().set_output(transform=output)
    expected = WeightedICE().fit_transform(holed)
    for found in (imputer.fit_transform(given(holed)), imputer.transform(given(holed[holed.columns[::-1]]))):
        assert type(found) is kind
        pd.testing.assert_frame_equal(found if output == "pandas" else found.to_pandas(), expected)


def test_what_cannot_work_says_what_to_do():
    with pytest.raises(ValueError, match="collect"):
        WeightedICE().fit(typed().lazy())
    imputer = WeightedICE().fit(pl.DataFrame({"x": [1.5, 2.5, 3.5], "word": ["a", "a", "a"]}))
    assert imputer.transform(pl.DataFrame({"x": [None], "word": [None]})).rows() == [(2.5, "a")]
    with pytest.raises(ValueError, match=r"'word' has the type .* cannot hold its fills"):
        imputer.transform(pl.DataFrame({"x": [1.0], "word": pl.Series([None], dtype=pl.Enum(["b"]))}))


@pytest.mark.current
def test_nothing_imports_polars_unasked(tmp_path):
    code = "import json, sys, hyperimpute_weighted.table.codec; print(json.dumps(list(sys.modules)))"
    assert not {"polars", "narwhals"} & set(run(code, tmp_path))
