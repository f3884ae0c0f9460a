"""Which type a column gets in another format, and what is said or refused where a value has no place there."""

import datetime as dt
from decimal import Decimal
from pathlib import Path

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.files.books import book

DAYS = [dt.datetime(2024, 1, day) for day in (13, 14, 15)]
TYPED = {
    "1.10|2.50|3": [1.1, 2.5, 3],
    "1.5|2.25|3.0": [1.5, 2.25, 3],
    "1,234.50|12.00|-3.10": [1234.5, 12, -3.1],
    "1e-05|2.5E3|0.30000000000000004": [1e-05, 2500, 0.30000000000000004],
    " 1| 20|300": [1, 20, 300],
    "true|FALSE|true": [True, False, True],
    "13/01/2024|14/01/2024|15/01/2024": DAYS,
    "13 Jan 2024|14 Jan 2024|15 Jan 2024": DAYS,
    "2024-01-13|2024-01-14 00:00|2024-01-15T00:00:00": DAYS,
}
UNTYPED = [
    "1.9|1.10|1.11",
    "0.5|1.25|9007199254740993",
    "1|2|ask",
    "10.20.30.100|10.20.30.101|10.20.30.102",
    "Jan 2024|Feb 2024|Mar 2024",
    "2024-01-13|2024-01-14|today",
    "2016-12-31 23:59:58|2016-12-31 23:59:59|2016-12-31 23:59:60",
    "2024-01-13 10:00:00.1234567891|2024-01-13 10:00:00.1234567892|2024-01-13 10:00:00.1234567893",
]


def converted(cli, columns, name):
    """The output's columns, from these ones saved as text."""
    rows = zip(*(column.split("|") for column in columns), strict=True)
    Path("in.csv").write_text("\n".join(map("\t".join, [[f"c{place}" for place in range(len(columns))], *rows])))
    printed = cli("impute", "in.csv", "-o", name)
    if name.endswith(".parquet"):
        return printed, list(pq.read_table(name).to_pydict().values())
    return printed, [list(column[1:]) for column in zip(*openpyxl.load_workbook(name).active.values, strict=True)]


@pytest.mark.parametrize("name", ["out.xlsx", "out.parquet"])
def test_ordinary_columns_get_types_and_the_others_stay_text(cli, name):
    printed, found = converted(cli, [*TYPED, *UNTYPED], name)
    assert found == [*TYPED.values(), *(column.split("|") for column in UNTYPED)]
    assert f"wrote 'c{len(TYPED)}', " in printed


def test_what_excel_would_round_is_text_in_a_workbook_alone(cli):
    columns = ["1|2|1234567890123456", "1899-12-31|1950-01-01|1960-01-01", "|".join(f"{day}.000001" for day in DAYS)]
    assert converted(cli, columns, "out.xlsx")[1] == [column.split("|") for column in columns]
    assert not any(isinstance(column[0], str) for column in converted(cli, columns, "out.parquet")[1])


def test_a_workbook_shows_fixed_decimals_and_milliseconds(cli):
    converted(cli, ["1.10|1.20|1.25", "|".join(f"{day}.250" for day in DAYS)], "out.xlsx")
    formats = [cell.number_format for cell in openpyxl.load_workbook("out.xlsx").active[2]]
    assert formats == ["0.00", "yyyy-mm-dd h:mm:ss.000"]


@pytest.mark.parametrize(("text", "word"), [("x,w\n1, a \n2, a \n3,\n", " a "), ("x, w\n1, a\n2, a\n3, \n", "a")])
def test_padding_is_kept_in_cells_and_fills_unless_it_follows_every_separator(cli, text, word):
    Path("in.csv").write_text(text)
    cli("impute", "in.csv", "-o", "out.parquet")
    assert pq.read_table("out.parquet")["w"].to_pylist() == [word] * 3


def test_rows_that_parquet_has_no_place_for_are_named(cli):
    Path("in.csv").write_text("Homes\n\nx,y\n1,2.5\n2,\n3,4.5\nSource: a survey\n")
    assert "no place for row(s) 1, 7" in cli("impute", "in.csv", "-o", "out.parquet")


def test_a_number_format_adds_its_zeros_and_rounds_nothing(cli):
    shown = {
        ("00000\\-0000", 21340001): "02134-0001",
        ('"ID-"000', 7): "ID-007",
        ("000", 12345): "12345",
        ("000.0", -1.25): "-001.25",
        ("#,##0.00", 1234.5): "1234.50",
        ("0%", 0.125): "0.125",
        ("[hh]:mm:ss", 1.25): "30:00:00",
        ("yyyy-mm-dd", 45304): "2024-01-13",
        ("yyyy-mm-dd", 45304.5): "2024-01-13 12:00:00",
        ("yyyy-mm-dd", 20240113): "20240113",
    }
    made = book([[f"c{place}" for place in range(len(shown))], [value for _, value in shown]])
    for cell, (form, _) in zip(made.active[2], shown, strict=True):
        cell.number_format = form
    made.save("in.xlsx")
    cli("impute", "in.xlsx", "-o", "out.csv")
    assert Path("out.csv").read_text().splitlines()[1].split(",") == list(shown.values())


def test_parquet_values_that_python_lacks_keep_every_digit_as_text(cli):
    columns = {
        "00:00:01.000000001": pa.array([10**9 + 1], pa.time64("ns")),
        '["00:00:01.000000001"]': pa.array([[10**9 + 1]], pa.list_(pa.time64("ns"))),
        '[{"key": "a", "value": "0.0000000001"}]': pa.array(
            [[("a", Decimal("1E-10"))]], pa.map_(pa.string(), pa.decimal128(12, 10))
        ),
        "unmarked é": pa.array(["unmarked é".encode()]),
        "0x0001": pa.array([b"\0\1"]),
    }
    pq.write_table(pa.table(list(columns.values()), names=list("abcde")), "in.parquet")
    assert "'e' in hexadecimal" in cli("impute", "in.parquet", "-o", "out.xlsx", *(f"--exclude={c}" for c in "abc"))
    assert list(openpyxl.load_workbook("out.xlsx").active.values)[1] == tuple(columns)


@pytest.mark.parametrize(
    ("cells", "name", "message"),
    [
        (pa.array(["a\x01b"]), "out.xlsx", "A2 has a control character"),
        (pa.array(["a\uffffb"]), "out.xlsx", "A2 has a control character"),
        (pa.array(["a" * 32_768]), "out.xlsx", "A2 is longer"),
        (pa.array([[10**15]], pa.list_(pa.timestamp("ms"))), "out.csv", "Column 'a' has a value that only Parquet"),
    ],
)
def test_a_value_that_cannot_be_kept_is_refused_in_one_line(cli, cells, name, message):
    pq.write_table(pa.table({"a": cells, "b": [1.5]}), "in.parquet")
    printed = cli("impute", "in.parquet", "-o", name, "--exclude", "a", code=1)
    assert message in printed and printed.count("\n") == 1 and not Path(name).exists()


@pytest.mark.parametrize(
    ("encoding", "town", "name"),
    [
        ("cp1250", "Plzeň", "out.xlsx"),
        ("cp1250", "Łódź", "out.parquet"),
        ("cp1254", "Muğla", "out.parquet"),
        ("koi8-r", "Москва", "out.parquet"),
    ],
)
def test_a_doubtful_code_page_is_not_transcoded_until_it_is_named(cli, encoding, town, name):
    Path("in.csv").write_text(f"x,town\n1,{town}\n2,{town}\n3,\n", encoding)
    assert "--encoding" in cli("impute", "in.csv", "-o", name, code=1) and not Path(name).exists()
    cli("impute", "in.csv", "-o", "out.csv")
    assert Path("out.csv").read_text(encoding).count(town) == 3
    cli("impute", "in.csv", "-o", "out.parquet", "--encoding", encoding)
    assert pq.read_table("out.parquet")["town"].to_pylist() == [town] * 3


def test_letters_that_the_likely_code_pages_share_need_no_encoding(cli):
    Path("in.csv").write_text("x,town\n1,München\n2,Besançon\n3,Köln\n", "cp1252")
    cli("impute", "in.csv", "-o", "out.parquet")
    assert pq.read_table("out.parquet")["town"].to_pylist() == ["München", "Besançon", "Köln"]
