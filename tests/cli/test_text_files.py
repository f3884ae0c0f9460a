import csv
import gzip
import re
import shlex
from itertools import zip_longest
from pathlib import Path

import pytest

from hyperimpute_weighted.files import limits
from tests import native
from tests.cli.samples import CLEAN, FORMS, in_form


def impute(cli, data, *arguments, code=0):
    """What was printed, and the output's bytes."""
    Path("in.csv").write_bytes(data.encode() if isinstance(data, str) else data)
    printed = cli("impute", "in.csv", "-o", "out.csv", *arguments, code=code)
    return printed, None if code else Path("out.csv").read_bytes()


def test_only_holes_change_and_fills_are_spelled_as_their_column(cli):
    printed, output = impute(cli, CLEAN)
    assert "utf-8, separated by commas" in printed and "Filled 20 holes" in printed
    for before, after in zip(CLEAN.splitlines()[1:], output.decode().splitlines()[1:], strict=True):
        assert re.fullmatch(r"\d\.\d\d,\d+\.\d,(Zürich|Besançon),2024-\d\d-\d\d,\d{3}", after)
        assert all(old in ("", new) for old, new in zip(before.split(","), after.split(","), strict=True))
        size, price = map(float, after.split(",")[:2])
        assert price == pytest.approx(3000 + 900 * (size - 5), abs=200)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_files_fills_in_that_form(cli, form):
    expected = impute(cli, CLEAN)[1].decode()
    assert impute(cli, in_form(CLEAN, form))[1] == (expected.encode() if form == "gzip" else in_form(expected, form))


@pytest.mark.parametrize(
    ("text", "message", "option", "last_row"),
    [
        ("a;b\n1;1,000\n2;3,000\n3;\n", "1,000", ["--decimal", ","], r"3;\d,\d{3}"),
        ("a,b\n1,01/02/2024\n2,03/02/2024\n3,\n", "01/02/2024", ["--day-first"], r"3,0[23]/02/2024"),
        ("1,2.5\n2,3.5\n3,\n", "Row 1 looks like data", ["--no-header"], r"3,3\.\d"),
        ("2023,2024\n1,2.5\n2,3.5\n3,\n", "Row 1 looks like data", ["--header"], r"3,3\.\d"),
    ],
)
def test_an_ambiguous_file_names_the_cause_and_the_option(cli, text, message, option, last_row):
    printed, _ = impute(cli, text, code=1)
    assert message in printed and option[0] in printed
    assert re.fullmatch(last_row, impute(cli, text, *option)[1].decode().splitlines()[-1])


def test_a_stray_word_is_reported_and_kept_and_the_column_stays_numeric(cli):
    lines = CLEAN.splitlines()
    lines[5] = re.sub(r",[\d.]+,", ",ask,", lines[5], count=1)
    printed, output = impute(cli, "\n".join(lines))
    assert "'ask' in row 6" in printed and output.count(b",ask,") == 1
    assert output.decode().splitlines()[3].split(",")[1] not in CLEAN
    assert b"ask" not in impute(cli, "\n".join(lines), "--na", "ask")[1]


def test_a_marker_can_be_a_value(cli):
    assert impute(cli, "x,land\n1.5,NA\n1.6,NA\n9.5,DE\n1.4,\n", "--only-na")[1].count(b"NA") == 3


def test_a_quoted_fill_takes_no_padding_from_an_unquoted_cell(cli):
    output = impute(cli, 'x,note\n9.5, c\n1.5,"a,b"\n1.6,"a,b"\n1.4,\n')[1]
    assert list(csv.reader(output.decode().splitlines()))[-1] == ["1.4", "a,b"]


def test_quotes_and_line_ends_inside_a_cell_survive(cli):
    text = 'x,note\n1.5,"a ""b"",\nc"\n1.6,"a ""b"",\nc"\n9.5,5" nail\n1.4,'
    assert impute(cli, text)[1].decode() == text + '"a ""b"",\nc"'


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (b"a,b\n", "no rows"),
        (b"a,b\n1,2\n3,4\n5,6,7\n", "Row 4 has 3 fields"),
        (b'a,b\n1,2\n3,"4\n5,6\n', "Row 3 has a quote"),
        (b"a,b\n1,2.5\n3,1e999\n", "'b' holds an infinite value in row 3"),
        (bytes(range(256)), "not text"),
        (gzip.compress(CLEAN.encode())[:-20], "damaged"),
        (b"PK\x03\x04 cut off", "xlsx"),
        (b"PAR1 cut off", "Parquet"),
        (b"a," * 60_000 + b"\n" + b"1," * 60_000, "limit of 50,000"),
        (b"a,b\n1," + b"x" * 1_000_001, "cell over the limit"),
        (gzip.compress(b"0" * 3_000_000), "unpacks to over"),
    ],
    ids=range(12),
)
def test_a_bad_file_gets_one_line_and_nothing_is_lost(cli, monkeypatch, data, message):
    monkeypatch.setattr(limits, "MOST_TEXT_BYTES", 2_000_000)
    Path("out.csv").write_text("earlier work")
    printed, _ = impute(cli, data, code=1)
    assert message in printed and printed.count("\n") == 1
    assert Path("out.csv").read_text() == "earlier work" and len(list(Path().iterdir())) == 2


@pytest.mark.current
@pytest.mark.skipif(not native.FOLDER.is_dir(), reason="the real tables are not here")
@pytest.mark.parametrize("name", native.TABLES)
def test_a_real_file_keeps_its_observed_cells_as_text(cli, name):
    read = native.TABLES[name]
    needed = ["--no-header"] * ("header" in read) + ["--na", "-200"] * ("decimal" in read)
    printed, output = impute(cli, data := (native.FOLDER / name).read_bytes(), *needed)

    def cells(raw):
        lines, sep = raw.decode().splitlines(), read.get("sep", ",")
        return [shlex.split(line) for line in lines] if sep == r"\s+" else list(csv.reader(lines, delimiter=sep))

    holes, left = ("", "NA", "?", "-200", "-200,0"), 0
    for before, after in zip(cells(data), cells(output), strict=True):
        assert all(old == new or old.strip() in holes for old, new in zip_longest(before, after, fillvalue=""))
        assert any(before) or before == after
        left += any(before) * sum(new.strip() in holes for new in after[: 15 if "decimal" in read else None])
    assert left == sum(int(count.replace(",", "")) for count in re.findall(r"Left ([\d,]+)", printed))
    assert output != data
