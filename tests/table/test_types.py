"""Arrow's types, and fills whose type must not depend on their batch."""

import datetime
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from hyperimpute_weighted import WeightedICE

CODES = np.arange(60) % 6
HOLES = np.arange(60) % 7 == 3
WORDS = ["high" if code > 2 else "low" for code in CODES]
COMPOUND = {
    "list": (lambda: pa.list_(pa.int64()), lambda code: [code]),
    "list_view": (lambda: pa.list_view(pa.int64()), lambda code: [code]),
    "struct": (lambda: pa.struct([("a", pa.int64())]), lambda code: {"a": code}),
    "map": (lambda: pa.map_(pa.string(), pa.int64()), lambda code: [("a", code)]),
    "interval": (pa.month_day_nano_interval, lambda code: (code, 1, 1)),
    "uuid": (getattr(pa, "uuid", None), lambda code: uuid.UUID(int=code).bytes),
    "json": (getattr(pa, "json_", None), lambda code: f'{{"a": {code}}}'),
}


def beside_numbers(values, kind):
    cells = pa.array([None if hole else value for value, hole in zip(values, HOLES, strict=True)], kind)
    y = np.where(np.arange(60) % 5 == 0, np.nan, 0.3 * CODES)
    return pd.DataFrame({"x": 1.1 * CODES, "y": y, "c": pd.arrays.ArrowExtensionArray(cells)})


@pytest.mark.parametrize("name", [name for name, (kind, _) in COMPOUND.items() if kind])
def test_a_compound_arrow_column_is_passed_through(name):
    kind, value = COMPOUND[name]
    holed, imputer = beside_numbers([value(code) for code in CODES.tolist()], kind()), WeightedICE()
    with pytest.warns(UserWarning, match=r"'c' \(lists, records"):
        filled = imputer.fit_transform(holed)
    assert pa.array(filled["c"]).equals(pa.array(holed["c"]))
    pd.testing.assert_frame_equal(filled[["x", "y"]], WeightedICE().fit_transform(holed[["x", "y"]]))
    assert "lists, records" in imputer.diagnostics()["note"]["c"]
    with pytest.raises(ValueError, match="'c' holds lists or the like"):
        WeightedICE(categorical=["c"]).fit(holed)


@pytest.mark.parametrize(
    ("kind", "words"), [(pa.string_view(), WORDS), (pa.binary_view(), [w.encode() for w in WORDS])]
)
def test_a_view_is_imputed_and_stays_a_view(kind, words):
    holed, imputer = beside_numbers(words, kind), WeightedICE()
    assert pa.array(imputer.fit_transform(holed)["c"]).equals(pa.array(words, kind))
    assert pa.array(imputer.transform(holed[3:4])["c"]).equals(pa.array(words[3:4], kind))


@pytest.mark.parametrize(
    ("y", "fill"),
    [
        (pd.Series(range(0, 120, 3)), 58),
        (pd.Series(range(0, 120, 3), dtype="Int64"), 58),
        (pd.Series(range(0, 120, 3), dtype=object), 58),
        (pd.Series([Decimal(row * 25).scaleb(-2) for row in range(40)]), Decimal("4.83")),
    ],
)
def test_a_whole_or_decimal_column_is_rounded_alike_in_any_batch(y, fill):
    imputer = WeightedICE().fit(pd.DataFrame({"x": np.arange(40.0), "y": y}))
    rows = [{"x": 19.31, "y": None}, {"x": 4.0, "y": y[4] if isinstance(fill, int) else Decimal(1)}]
    batches = [pd.DataFrame(rows[:1]), pd.DataFrame(rows), pd.DataFrame(rows, dtype=object), pd.DataFrame(rows)[:1]]
    assert [imputer.transform(batch)["y"][0] for batch in batches] == [fill] * 4


def test_rounding_keeps_within_the_bounds():
    whole = pd.DataFrame({"x": np.arange(40.0), "y": range(40)})
    imputer = WeightedICE(bounds={"y": (4.4, 20.6)}).fit(whole)
    assert imputer.transform(pd.DataFrame({"x": [0.0, 39.0], "y": np.nan}))["y"].tolist() == [5, 20]


def test_arrow_times_beyond_the_range_of_nanoseconds_are_filled():
    days = [datetime.datetime(9000, 1, 1 + code) for code in CODES]
    filled = WeightedICE().fit_transform(beside_numbers(days, pa.timestamp("us")))
    assert pa.array(filled["c"]).equals(pa.array(days, pa.timestamp("us")))
