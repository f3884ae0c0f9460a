"""Every observed cell survives, from any format to any other, as read by libraries and not by our readers."""

import csv
import datetime as dt
import gzip
import json
import math
import re
from decimal import Decimal

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from openpyxl.cell.rich_text import CellRichText

from tests.files.books import edit

ROWS = 5
FORMATS = ["csv", "csv.gz", "xlsx", "parquet"]
UNFILLED = ("unbounded", "list", "record")


def times(first, last):
    return st.datetimes(dt.datetime(first, 1, 1), dt.datetime(last, 12, 31))


def whole_milliseconds(time):
    return time.replace(microsecond=time.microsecond // 1000 * 1000)


FLOATS = st.integers(1, 10**9).map(lambda n: n / 7e3) | st.floats(-1e30, 1e30, allow_subnormal=False)
MARKS = st.sampled_from(["a", "é", "字", " ", ",", '"', "\n", "\r", "\r\n", "\t", "=", "<&", "_x0041_"])
WORDS = st.tuples(st.lists(MARKS, max_size=3), st.lists(MARKS, max_size=3)).map(
    lambda ends: "w".join(map("".join, ends))
)
INT64 = st.integers(-(2**63) + 1, 2**63 - 1)
NANOSECONDS = st.integers(-4 * 10**18, 4 * 10**18)

# A type would change these, so they must come back letter for letter.
CODES = {
    "id": st.integers(0, 9).map(lambda n: f"8900100000000000000{n}"),
    "phone": st.integers(10**7, 10**11).map("+{}".format),
    "share": st.integers(0, 100).map("{}%".format),
    "money": st.integers(0, 9999).map(lambda n: f"${n / 100:.2f}"),
    "zip": st.integers(0, 9999).map("{:05d}".format),
    "well": st.integers(10, 99).map("{}E3".format),
    "digits": st.integers(10**8, 10**9).map("0.1234567890123{}1".format),
    "zoned": st.tuples(times(1950, 2050), st.sampled_from(["Z", "-05:00", "+05:30"])).map(
        lambda pair: f"{pair[0]:%Y-%m-%dT%H:%M:%S}{pair[1]}"
    ),
    "century": times(1930, 2030).map("{:%d.%m.%y}".format),
    "words": WORDS,
}
TEXTS = CODES | {
    "price": st.integers(-9999, 9999).map(lambda n: f"{n / 100:.2f}"),
    "count": INT64.map(str),
    "float": FLOATS.map(repr),
    "day": times(1700, 2200).map("{:%Y-%m-%d}".format),
    "far": times(1000, 9999).map("{:%Y-%m-%d}".format),
    "stamp": NANOSECONDS.map(lambda n: str(pd.Timestamp(n))),
    "instant": times(1950, 2050).map(lambda time: time.isoformat(" ", "milliseconds")),
}
SHEET_CELLS = {
    "zip": st.integers(0, 9999),  # shown as 00000
    "count": st.integers(-(10**15) + 1, 10**15 - 1),
    "float": FLOATS,
    "instant": times(1901, 2200).map(whole_milliseconds),
    "clock": st.times().map(whole_milliseconds),
    "span": st.integers(0, 10**10).map(lambda n: dt.timedelta(milliseconds=n)),
    "flag": st.booleans(),
    "code": CODES["id"] | CODES["zip"] | CODES["phone"],
    "words": WORDS.filter(lambda text: not text.startswith("=")),
}
ARROW_CELLS = {
    "count": (pa.int64(), INT64),
    "unsigned": (pa.uint64(), st.integers(2**63, 2**64 - 1)),
    "float": (pa.float64(), FLOATS),
    "unbounded": (pa.float64(), st.sampled_from([math.inf, math.nan, -math.inf, 1.5])),
    "decimal": (pa.decimal128(38, 20), st.integers(-(10**37), 10**37).map(lambda n: Decimal(f"{n}E-20"))),
    "price": (pa.decimal128(9, 2), st.decimals(-999, 999, places=2)),
    "stamp": (pa.timestamp("ns"), NANOSECONDS.map(pd.Timestamp)),
    "zoned": (pa.timestamp("us", "+05:30"), times(1950, 2050).map(lambda time: time.replace(tzinfo=dt.timezone.utc))),
    "day": (pa.date32(), times(1700, 2200).map(dt.datetime.date)),
    "clock": (pa.time64("us"), st.times()),
    "span": (pa.duration("ns"), st.integers(-(10**16), 10**16).map(pd.Timedelta)),
    "bytes": (pa.binary(), st.binary(max_size=4).map(b"\xff".__add__)),
    "list": (pa.list_(pa.int64()), st.lists(INT64, max_size=2)),
    "record": (
        pa.struct({"word": pa.string(), "n": pa.float64()}),
        st.fixed_dictionaries({"word": WORDS, "n": FLOATS}),
    ),
    "words": (pa.string(), WORDS),
}


def tables(form):
    """Each column has a hole, at its own row."""
    kinds = {"xlsx": SHEET_CELLS, "parquet": {name: pair[1] for name, pair in ARROW_CELLS.items()}}.get(form, TEXTS)
    columns = {
        name: st.lists(cells, min_size=ROWS - 1, max_size=ROWS - 1).map(
            lambda found, row=place % ROWS: [*found[:row], None, *found[row:]]
        )
        for place, (name, cells) in enumerate(kinds.items())
    }
    return st.fixed_dictionaries(columns)


def save(table, name):
    rows = [list(table), *zip(*table.values(), strict=True)]
    if name.endswith(".parquet"):
        pq.write_table(pa.table({key: pa.array(cells, ARROW_CELLS[key][0]) for key, cells in table.items()}), name)
    elif name.endswith(".xlsx"):
        sheet = (book := openpyxl.Workbook()).active
        for row, values in enumerate(rows, 1):
            for column, (label, value) in enumerate(zip(table, values, strict=True), 1):
                cell = sheet.cell(row, column, value.replace("\r", "RETURN") if isinstance(value, str) else value)
                if "_x0041_" in str(value):  # in one run, it would stand for A
                    cell.value = CellRichText(re.split("(?<=_)(?=x0041_)", cell.value))
                if isinstance(value, float):
                    cell.value, cell.data_type = repr(value), "n"
                cell.number_format = "00000" if label == "zip" else cell.number_format
        book.save(name)
        edit(name, {b"RETURN": b"&#13;"} if any("\r" in str(word) for word in table["words"]) else {})
    else:
        with (gzip.open if name.endswith(".gz") else open)(name, "wt", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows(rows)


def load(name):
    if name.endswith(".parquet"):
        return pq.read_table(name).to_pydict()
    if name.endswith(".xlsx"):
        rows = list(openpyxl.load_workbook(name).active.values)
    else:
        with (gzip.open if name.endswith(".gz") else open)(name, "rt", encoding="utf-8", newline="") as file:
            rows = list(csv.reader(file))
    return {column[0]: column[1:] for column in zip(*rows, strict=True)}


def parsed(text, like):
    """The text as a value of the same kind as `like`."""
    match like:
        case bool():
            return {"True": True, "False": False}[text]
        case int() | Decimal():
            return Decimal(text)
        case float():
            return float(text)
        case dt.timedelta():
            sign, hours, minutes, seconds = re.fullmatch(r"(-?)(\d+):(\d\d):([\d.]+)", text).groups()
            size = pd.Timedelta(int(((int(hours) * 60 + int(minutes)) * 60 + Decimal(seconds)) * 10**9))
            return -size if sign else size
        case dt.datetime():
            return pd.Timestamp(text)
        case dt.date() | dt.time():
            return type(like).fromisoformat(text)
        case bytes():
            return bytes.fromhex(text.removeprefix("0x"))
    return json.loads(text)


def same(old, new):
    if isinstance(old, float) and math.isnan(old):
        return math.isnan(float(new))
    if isinstance(old, str) != isinstance(new, str):
        text, value = (old, new) if isinstance(old, str) else (new, old)
        if isinstance(old, str) and isinstance(new, float):
            return Decimal(old) == Decimal(repr(new))
        return parsed(text, value) == value
    if isinstance(old, Decimal) and isinstance(new, float):
        return old == Decimal(repr(new))
    return old == (new.date() if type(old) is dt.date and isinstance(new, dt.datetime) else new)


@pytest.mark.parametrize("target", FORMATS)
@pytest.mark.parametrize("source", FORMATS)
@settings(
    max_examples=5,
    derandomize=True,
    deadline=None,
    phases=[Phase.generate],  # shrinking would run the command thousands of times
    suppress_health_check=list(HealthCheck),
)
@given(data=st.data())
def test_every_observed_cell_survives(cli, source, target, data):
    save(table := data.draw(tables(source)), f"in.{source}")
    excluded = [f"--exclude={label}" for label in UNFILLED if label in table]
    cli("impute", f"in.{source}", "-o", f"out.{target}", "--max-iter", 1, "--gamma", 0, *excluded)
    found = load(f"out.{target}")
    assert list(found) == list(table)
    for label, cells in table.items():
        for old, new in zip(cells, found[label], strict=True):
            if old is None:
                assert new not in (None, "") or label in UNFILLED, label
            elif label == "zip" and source == "xlsx" and target != "xlsx":
                assert new == f"{old:05d}"
            elif label in CODES and isinstance(old, str):
                assert new == old, label
            else:
                assert same(old, new), (label, old, new)
