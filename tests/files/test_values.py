"""What a column's texts are read as, and how a fill is spelled."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hyperimpute_weighted.files.cells.number_spelling import NumberSpelling
from hyperimpute_weighted.files.sentinels import warn_of_sentinels
from tests.files.opened import opened


def column(cells, **options):
    return opened("x\tn\n" + "".join(f"{cell}\t{row}\n" for row, cell in enumerate(cells.split("|"))), **options)


def days(*texts):
    return list(map(pd.Timestamp, texts))


def minutes(*counts):
    return [pd.Timedelta(minutes=count) for count in counts]


@pytest.mark.parametrize(
    ("cells", "values", "fill", "text"),
    [
        ("12 kg|15 kg|18kg", [12, 15, 18], 14, "14 kg"),
        ("1 year|2 years|3 years", [1, 2, 3], 4, "4 years"),
        ("21,5 kg/m2|30,1 kg/m2|19,0 kg/m2", [21.5, 30.1, 19], 22.04, "22,0 kg/m2"),
        ("-3.5°C|0.0°C|12.5°C", [-3.5, 0, 12.5], -0.01, "0.0°C"),
        ("₹120|₹1,20,000.50|-₹5", [120, 120000.5, -5], -1234.5, "-₹1,234.5"),
        ("R$ 5|R$ 7|9", [5, 7, 9], 6, "R$ 6"),
        ("12%|0.15|18%|0.07", [12, 15, 18, 7], 14, "14%"),
        ("12%|15|0.5%", [12, 15, 0.5], 14.0, "14%"),
        ("1.125|2|3.375", [1.125, 2, 3.375], 2.5, "2.5"),
        ("20240115|20240220|20241130", days("2024-01-15", "2024-02-20", "2024-11-30"), *days("2024-03-01"), "20240301"),
        ("20240115|20240299|20241177", [20240115, 20240299, 20241177], 20240500, "20240500"),
        ("13/01/55|14/02/99|15/03/04", days("1955-01-13", "1999-02-14", "2004-03-15"), *days("1970-05-06"), "06/05/70"),
        ("13JAN2024|02FEB2024", days("2024-01-13", "2024-02-02"), *days("2024-01-20"), "20JAN2024"),
        ("2024-01|2024-03", days("2024-01-01", "2024-03-01"), *days("2024-02-03"), "2024-02"),
        (
            "2024-01-15|15/03/2024|2024-02-20|3 May 2024",
            days("2024-01-15", "2024-03-15", "2024-02-20", "2024-05-03"),
            *days("2024-04-01"),
            "2024-04-01",
        ),
        ("08:15|09:45|13:00", minutes(495, 585, 780), *minutes(545.6), "09:06"),
        ("8:15 AM|12:05 PM|12:10 AM", minutes(495, 725, 10), *minutes(800), "1:20 PM"),
        ("26:00:30|1:00:00", minutes(1560.5, 60), *minutes(1500), "25:00:00"),
        ("22:30|23:15|00:20|01:00|23:50", minutes(1350, 1395, 1460, 1500, 1430), *minutes(1445), "00:05"),
        ("2005-06|2006-07|2007-08", ["2005-06", "2006-07", "2007-08"], "2006-07", "2006-07"),
        ("1:10|1:40|1:10|1:40", ["1:10", "1:40"] * 2, "1:40", "1:40"),
        ("1.2.10|2.1.12|1.2.10|2.1.12", ["1.2.10", "2.1.12"] * 2, "1.2.10", "1.2.10"),
        ("East|EAST|east.|West|West ", ["East"] * 3 + ["West"] * 2, "East", "East"),
        ("AA|Aa|aa|Aa", ["AA", "Aa", "aa", "Aa"], "aa", "aa"),
        ("a|A|b|B", list("aAbB"), "a", "a"),
        ("1st|2nd|3rd|4th|1st", ["1st", "2nd", "3rd", "4th", "1st"], "2nd", "2nd"),
        ("5 kg|500 g|7 kg|300 g", ["5 kg", "500 g", "7 kg", "300 g"], "5 kg", "5 kg"),
    ],
)
def test_a_column_is_read_and_a_fill_is_spelled_like_it(cells, values, fill, text, tmp_path):
    source = column(cells + "|")
    assert source.frame["x"].dropna().tolist() == values
    filled = source.frame.copy()
    filled.iloc[-1, 0] = fill
    source.rewrite(filled, None, tmp_path / "out")
    assert [line.split("\t")[0] for line in (tmp_path / "out").read_text().splitlines()[1:]] == [
        *cells.split("|"),
        text,
    ]


@pytest.mark.parametrize("cells", ["900|5k|800|700", "$5|€7|$8|$9", "5 kg|7 lb|8 kg|9 kg"])
def test_a_number_in_another_unit_is_not_used(cells):
    source = column(cells)
    assert source.frame["x"].isna().tolist() == [False, True, False, False] and "not used" in source.remarks[0]


def test_points_that_may_part_thousands_need_the_option():
    with pytest.raises(ValueError, match=r"1\.200\. Pass --decimal"):
        column("950|1.200|870")
    assert column("950|1.200|870", decimal=",").frame["x"].tolist() == [950, 1200, 870]


@pytest.mark.parametrize("cells", ["East|EAST|West", "12 kg|15 kg|18 kg", "08:15|09:45", "20240115|20240220"])
def test_a_categorical_column_is_taken_as_it_is_spelled(cells):
    assert list(map(str, column(cells, nominal=("x",)).frame["x"])) == cells.split("|")


def test_recurring_hours_are_levels_unless_they_have_holes_or_order_the_rows():
    hours = "|".join([f"{hour}:00" for hour in range(10, 20)] * 20)
    assert column(hours).frame["x"][2] == "10:00"
    assert column(hours + "|").frame["x"][2] == column(hours, time="x").frame["x"][2] == pd.Timedelta(hours=10)


def test_a_column_of_one_value_is_pointed_out(cli):
    Path("in.csv").write_text("age,cats\n21,Cats\n34,\n45,Cats\n")
    assert "Note on 'cats': one value fills every hole" in cli("impute", "in.csv", "-o", "out.csv")


def test_the_markers_that_were_met_are_named():
    assert column("NA|ZA|NA|?|").remarks == [
        "took 'NA' (2), '?' (1) for holes, also among the words of 'x'; see --only-na"
    ]


def test_a_saved_model_gets_its_own_levels_and_times(cli):
    rows = [f"{site},{hour % 24:02}:30,{score}" for site, hour, score in [("East", 22, 1), ("West", 25, 9)] * 9]
    Path("in.csv").write_text("\n".join(["site,bed,score", *rows, "East,22:40,1", "East,22:50,1", "West,01:40,9"]))
    cli("impute", "in.csv", "-o", "out.csv", "--save-model", "model.pkl")
    Path("new.csv").write_text("site,bed,score\nWEST,,\n,01:35,\n")
    cli("impute", "new.csv", "-o", "new.csv", "--model", "model.pkl")
    assert pd.read_csv("new.csv")[["site", "score"]].to_numpy().tolist() == [["WEST", 9], ["West", 9]]


@pytest.mark.parametrize(
    ("values", "code"),
    [
        ([3.5, 2.5, 3.1, 4.2, -999], "-999"),
        ([3.5, 2.5, 3.1, 4.2, -200], "-200"),
        ([1, 2, 3, 4, 5, 98, 99], "98 99"),
        ([12, -999, 31, 25, -888], "-999 -888"),
        ([12.5, 31, 25, 9.96921e36], "9.96921e+36"),
        (days("2024-03-01", "2024-03-09", "1900-01-01"), "1900-01-01"),
        (days("1903-03-01", "1910-03-09", "1900-01-01"), None),
        ([500, 2000, 1200, -200, -200], "-200"),
        ([1, 2, 3, 4, -9], "-9"),
        ([20, 60, 85, 99], None),
        ([-1, -1, 0, 1, 1], None),
        ([-3, -3, 0, 1, 2, 5], None),
        ([0, 0, 0, 50, 51, 52], None),
    ],
)
def test_a_number_that_may_stand_for_a_hole_gets_a_warning(values, code):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_of_sentinels(pd.DataFrame({"x": values}))
    assert [str(own.message).split()[0] for own in caught] == (code or "").split()


def test_typed_columns_take_markers_and_compact_dates(cli):
    n = np.arange(20)
    columns = {
        "count": pa.array(np.where(n == 3, -200, n), pa.int16()),
        "size": pa.array(np.where(n == 5, -200, n + 0.5), pa.float32()),
        "word": pa.array(np.where(n == 7, "none", np.where(n < 10, "low", "high"))).dictionary_encode(),
        "day": pa.array(pd.date_range("2024-01-20", periods=20).strftime("%Y%m%d").astype(int), mask=n == 12),
        "kept": np.where(n == 1, -200, n),
    }
    pq.write_table(pa.table(columns), "in.parquet")
    cli("impute", "in.parquet", "-o", "out.parquet", "--na=-200", "--na", "none", "--where", "kept=count > 5")
    out = pq.read_table("out.parquet")
    assert out.schema == pa.table(columns).schema and out["kept"][1].as_py() == -200
    found = [out[label][row].as_py() for label, row in (("count", 3), ("size", 5), ("word", 7), ("day", 12))]
    assert found[:3] == [pytest.approx(3, abs=1), pytest.approx(5.5, abs=1), "low"]
    assert found[3] in (20240131, 20240201, 20240202)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.lists(st.floats(-1e22, 1e22) | st.floats(-1, 1)), st.integers(0, 4), st.integers(0, 22), st.sampled_from(".,")
)
def test_a_column_of_fills_is_spelled_to_its_places(numbers, fewest, more, mark):
    texts = NumberSpelling(mark, fewest, fewest + more, "", 0, "", "", "%")(np.array(numbers, dtype=float)).to_pylist()
    for number, text in zip(numbers, texts, strict=True):
        assert fewest <= len(text[:-1].partition(mark)[2]) <= fewest + more and "e" not in text
        assert float(text[:-1].replace(",", ".")) == pytest.approx(number, abs=0.51 / 10 ** (fewest + more), rel=1e-15)
