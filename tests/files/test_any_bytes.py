"""Whatever a file holds, it gives a table or a message, and its observed cells stay."""

import csv
import io
import json
import warnings
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hyperimpute_weighted.files import formats
from hyperimpute_weighted.files.characters import records
from hyperimpute_weighted.files.limits import LimitError
from hyperimpute_weighted.files.options import Reading
from hyperimpute_weighted.files.sources import Target
from tests.files.books import book, edit, parts

seeded = settings(max_examples=120, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
CELLS = ["", "", "1", "2.5", "-3", "1,5", "1.200", "1e5", "007", "12%", "5 kg", "$4", "NA", "a", "é", " b ", "Total"]
CELLS += ["true", "2024-01-13", "13/01/55", "20240115", "08:15", "# c", "Note: x", '"q"', "x\ny", "9" * 25, "1e999"]
PIECES = [*CELLS, *',,,;\t |"\n\n\n\r', "\r\n", "\ufeff", "\x1a"]
TABLES = st.integers(1, 4).flatmap(
    lambda width: st.lists(st.lists(st.sampled_from(CELLS), min_size=width, max_size=width), min_size=1, max_size=8)
)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(CELLS), st.lists, max_leaves=2
)
OBJECTS = st.lists(st.dictionaries(st.sampled_from(["a", "b", "é", ""]), JSON), min_size=1, max_size=6)
ARFF = b"@relation r\n@attribute a real\n@attribute 'b c' {x,'y z'}\n@data\n1,x\n?,'y z' % c\n{0 2, 1 ?}\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def filled_copy(data, **options):
    """The file with each hole filled by a neighbour, or None if it is refused."""
    Path("in").write_bytes(data)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            source = formats.open_source(Path("in"), Reading(**options))
    except ValueError as error:
        assert type(error) in (ValueError, LimitError), "the message is a library's own"
        return None
    filled = source.frame.ffill().bfill()
    if not any(column.isin([float("inf"), -float("inf")]).any() for _, column in filled.items()):  # fit refuses those
        formats.write_export(source.export(filled), Target(Path("other"), "text"), Path("other"))
        formats.write(source, filled, Target(Path("out"), source.format), Path("out"))
        return Path("out").read_bytes()
    return None


def damaged(data):
    cuts = st.tuples(
        st.integers(0, len(data)), st.integers(0, 12), st.binary(max_size=2) | st.sampled_from([b"0", b'"'])
    )
    return cuts.map(lambda cut: data[: cut[0]] + cut[2] + data[cut[0] + cut[1] :])


def share_read(check, *strategies, examples=120):
    """The share of the examples that were not refused. `check` returns an example's output, or None."""
    outputs = []

    @settings(seeded, max_examples=examples)
    @given(st.tuples(*strategies))
    def run(example):
        outputs.append(check(*example))

    run()
    return sum(output is not None for output in outputs) / len(outputs)


@pytest.mark.parametrize(
    ("contents", "least_read"),
    [
        (st.binary(), 0.0),
        (st.lists(st.sampled_from(PIECES), max_size=40).map("".join).map(str.encode), 0.1),
        (damaged(ARFF), 0.1),
    ],
    ids=["bytes", "pieces of a table", "damaged ARFF"],
)
def test_any_bytes_give_a_table_or_a_message(contents, least_read):
    def check(data):
        output = filled_copy(data)
        assert output != b""
        return output

    assert least_read <= share_read(check, contents, examples=80) < 1


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (b"a,b\n1,x\n,y\n3,\n", b"a,b\n1,x\n1,y\n3,y\n"),
        (b'{"a": 1}\n{"a": null}\n', b'{"a": 1}\n{"a": 1}\n'),
        (ARFF, ARFF.replace(b"\n?,", b"\n1,").replace(b"1 ?", b"1 'y z'")),
    ],
)
def test_a_sound_file_is_filled_and_not_refused(data, expected):
    assert filled_copy(data) == expected


def test_observed_fields_never_change():
    def check(rows, sep, ending):
        csv.writer(file := io.StringIO(), delimiter=sep, lineterminator="\r\n").writerows(rows)
        output = filled_copy(file.getvalue().replace("\r\n", ending).encode(), sep=sep, header=False)
        if output is not None:
            written = csv.reader(io.StringIO(output.decode(), newline=""), delimiter=sep)
            for before, after in zip(rows, written, strict=True):
                assert all(old in (new, "", "NA") for old, new in zip(before, after, strict=True))
        return output

    assert share_read(check, TABLES, st.sampled_from(",;\t"), st.sampled_from(["\n", "\r\n"])) > 0.6


def test_observed_members_never_change():
    def check(objects):
        output = filled_copy("\n".join(map(json.dumps, objects)).encode())
        if output is not None:
            for before, after in zip(objects, map(json.loads, output.splitlines()), strict=True):
                assert all(json.dumps(old) in ("null", "NaN", json.dumps(after[key])) for key, old in before.items())
        return output

    assert share_read(check, OBJECTS) > 0.5


def test_a_damaged_workbook_gives_a_table_or_a_message():
    def check(data):
        book([["a", "b", "c"], [1, "x", "=A2"], [None, "x", "=A3"], [3, None, True]]).save("book.xlsx")
        part = data.draw(
            st.sampled_from(["xl/worksheets/sheet1.xml"] * 4 + ["xl/workbook.xml", "xl/styles.xml", "_rels/.rels"])
        )
        edit("book.xlsx", added={part: data.draw(damaged(parts("book.xlsx")[part]))})
        output = filled_copy(Path("book.xlsx").read_bytes())
        assert output is None or output.startswith(b"PK")
        return output

    assert 0.05 < share_read(check, st.data(), examples=60) < 1


@settings(seeded, max_examples=300)
@given(TABLES, st.sampled_from(["\n", "\r\n", "\r"]), st.booleans(), st.data())
def test_the_fast_reader_cuts_what_the_careful_one_does(monkeypatch, rows, ending, spoilt, data):
    monkeypatch.setattr(records, "_FIRST_BYTES", 0)
    csv.writer(file := io.StringIO(), lineterminator="\r\n").writerows(rows)
    text = file.getvalue().replace("\r\n", ending)
    if spoilt:
        place = data.draw(st.integers(0, len(text)))
        text = text[:place] + data.draw(st.sampled_from(PIECES)) + text[place:]
    found = records.regular(text.encode(), ",")
    assert found or spoilt or len(rows[0]) == 1
    if found:
        careful, taken = records.careful(text.encode()[: found[1]], ",", 0, True)
        assert (found[0].fields, found[1]) == (careful.fields, taken)
        assert found[0].text(",") == careful.text(",") == text.encode()[:taken]


def test_a_long_file_is_filled_alike_by_both_readers(monkeypatch):
    rows = (f'{row},{"" if row % 7 == 3 else row / 4},"a,\r\n""{row % 3}"""' for row in range(4000))
    data = "\r\n".join(["A title", "n,x,word", *rows, "4000", "Source: a survey"]).encode()
    taken = []
    regular = records.regular
    monkeypatch.setattr(records, "_BLOCK_BYTES", 20_001)
    monkeypatch.setattr(records, "regular", lambda *given: taken.append(regular(*given)) or taken[-1])
    fast = filled_copy(data)
    monkeypatch.setattr(records, "regular", lambda *_: None)
    assert fast == filled_copy(data) and b",," not in fast and any(taken)
