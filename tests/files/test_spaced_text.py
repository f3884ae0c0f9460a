"""Text that spaces separate, and rows that the user names."""

import re
from pathlib import Path

import pytest

from tests.files.opened import opened

HEADER = "  yyyy  mm  tmax  rain\n            degC    mm\n"
RECORDS = "".join(
    f"  2000  {month:2}  {month + 0.5:4}  {'---' if month == 3 else month * 3}\n" for month in range(1, 13)
)
LONG = "Rain from the new gauge is given to the nearest unit, and so is all the rest.\n"


@pytest.mark.parametrize(
    "prose",
    [
        f"Exampleton\nLat 50.0 Lon -1.0, 10m up\nMissing data is ---.\n{LONG}",
        f"Exampleton Weather Station Records\n{LONG}Provisional\n",
        f"{LONG}All values are monthly.\n",
        "All values are monthly.\n",
    ],
)
def test_prose_with_a_word_for_each_column_is_not_the_header(prose):
    frame = opened(prose + HEADER + RECORDS, na=("---",)).frame
    assert list(frame) == ["yyyy", "mm", "tmax", "rain"] and frame.count().tolist() == [12, 12, 12, 11]


def test_abbreviated_names_are_not_prose():
    assert list(opened("Year mon. temp. prec.\nyr month degC mm\n" + RECORDS).frame)[:2] == ["Year", "mon."]


def test_a_message_names_the_row_that_does_not_fit():
    with pytest.raises(ValueError, match="Row 17 has 5 fields, and the table 4: it ends in 'Provisional'"):
        opened("Missing data is ---.\n" + LONG + HEADER + RECORDS + "  2001 1 2.5 7 Provisional\n", na=("---",))
    with pytest.raises(ValueError, match="Row 1, taken for the header, has 5 fields"):
        opened("yyyy mm max temp rain\n" + RECORDS)


def test_rows_may_start_above_the_detected_table(cli):
    text = "1\n2,4\n" + "".join(f"{n},{2 * n},{3 * n}\n" for n in range(3, 13))
    Path("in.csv").write_text(text)
    assert "skipped" not in cli("impute", "in.csv", "-o", "out.csv", "--no-header", "--rows", "1-")
    lines = Path("out.csv").read_text().splitlines()
    assert lines[2:] == text.splitlines()[2:] and re.fullmatch(r"1,\d+,\d+ 2,4,\d+", " ".join(lines[:2]))


@pytest.mark.parametrize(
    "row", ["{} {} {}", "{}\t{}  {} % c", "{}, {} {}", ",{},,{} , {},", "{{0 {} 1 {} 2 {}}} {{2}}"]
)
def test_arff_is_split_as_weka_splits_it(cli, row):
    def text(hole):
        rows = [row.format(hole if n == 3 else n, 2 * n, "lo" if n < 6 else "'very hi'") for n in range(12)]
        header = "@relation r\n@attribute a real\n@attribute b real\n@attribute g {lo 'very hi'}\n@data\n"
        return header + "\n".join([*rows, "{0 1 1 2}"])

    Path("in.arff").write_text(text("?"))
    cli("impute", "in.arff", "-o", "out.arff")
    assert Path("out.arff").read_text() == text(3)
    cli("impute", "in.arff", "-o", "out.csv")
    assert Path("out.csv").read_text().splitlines()[-2:] == ["11,22,very hi", "1,2,lo"]


def test_arff_between_commas_may_have_spaces_without_quotes(cli):
    Path("in.arff").write_text(
        "@relation r\n@attribute a real\n@attribute g {New York, Rome}\n@data\n1,New York\n{0 2}\n"
    )
    cli("impute", "in.arff", "-o", "out.csv")
    assert Path("out.csv").read_text() == "a,g\n1,New York\n2,New York\n"
