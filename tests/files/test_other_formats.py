"""Each format and compression gives the fills of the plain text, and keeps to the limits."""

import bz2
import gzip
import io
import json
import lzma
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest
import xlwt
from scipy.io import arff

from hyperimpute_weighted.files import limits
from tests.files.books import edit

ROWS = [
    ["age", "weight", "site"],
    [21, 60.5, "A"],
    [34, None, "A"],
    [45, 70.1, None],
    [52, 81.5, "B"],
    [None, 79.5, "B"],
]
FRAME = pd.DataFrame(ROWS[1:], columns=ROWS[0]).convert_dtypes()
TEXT = FRAME.to_csv(index=False).encode()
HEADER = "% invented\n@RELATION r\n@attribute age integer\n@attribute weight real\n@attribute 'site' {A, B}\n@data\n"


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


def save_xls(name, merged=False):
    sheet = (book := xlwt.Workbook()).add_sheet("data", cell_overwrite_ok=True)
    for row, values in enumerate(ROWS):
        for place, value in enumerate(values):
            sheet.write(row, place, value)
    if merged:
        sheet.write_merge(2, 3, 2, 2, "A")
    book.save(name)


def save_ods(name, merged=False, repeats=1):
    def cell(row, value):
        spans = ' table:number-rows-spanned="2"' * (merged and row == 2 and value == "A")
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"{spans}><text:p>{value}</text:p></table:table-cell>'
        return (
            f'<table:table-cell office:value-type="float" office:value="{value}"/>' if value else "<table:table-cell/>"
        )

    start = f'<table:table-row table:number-rows-repeated="{repeats}">'
    rows = "".join(f"{start}{''.join(cell(row, v) for v in own)}</table:table-row>" for row, own in enumerate(ROWS))
    rest = '<table:table-row table:number-rows-repeated="1048000">'
    rest += '<table:table-cell table:number-columns-repeated="16384"/>'
    content = f'<office:document-content><table:table table:name="data">{rows}{rest}</table:table-row></table:table>'
    members = {"mimetype": "application/vnd.oasis.opendocument.spreadsheet", "META-INF/manifest.xml": "<m/>"}
    Path(name).write_bytes(zipped(members | {"content.xml": content + "</office:document-content>"}))


def plain():
    return FRAME.astype({"age": float, "weight": float, "site": object}).fillna({"site": ""})


PACKED = {
    "csv.gz": gzip.compress,
    "csv.bz2": bz2.compress,
    "csv.xz": lzma.compress,
    "csv.zip": lambda data: zipped({"folder/": "", "__MACOSX/._t.csv": "", "folder/t.csv": data}),
}
SAVERS = {
    **{end: lambda name, pack=pack: Path(name).write_bytes(pack(TEXT)) for end, pack in PACKED.items()},
    "feather": FRAME.to_feather,
    "jsonl": lambda name: FRAME.to_json(name, orient="records", lines=True),
    "jsonl.gz": lambda name: FRAME.to_json(name, orient="records", lines=True),
    "arff": lambda name: Path(name).write_text(HEADER + FRAME.to_csv(index=False, header=False, na_rep="?")),
    "sav": lambda name: pyreadstat.write_sav(plain(), name),
    "dta": lambda name: pyreadstat.write_dta(plain(), name),
    "xpt": lambda name: pyreadstat.write_xport(plain(), name),
    "xls": save_xls,
    "ods": save_ods,
    "xlsx": lambda name: FRAME.to_excel(name, index=False),
}
LOADERS = {
    **dict.fromkeys(PACKED, pd.read_csv),
    "feather": pd.read_feather,
    "jsonl": lambda name: pd.read_json(name, lines=True),
    "jsonl.gz": lambda name: pd.read_json(name, lines=True),
    "sav": lambda name: pyreadstat.read_sav(name)[0],
    "dta": pd.read_stata,
}


@pytest.fixture
def expected(cli):
    Path("plain.csv").write_bytes(TEXT)
    cli("impute", "plain.csv", "-o", "expected.csv")
    return [pytest.approx(row, abs=0.05) for row in pd.read_csv("expected.csv").to_numpy().tolist()]


@pytest.mark.parametrize("end", SAVERS)
def test_a_format_is_read_whatever_its_name(cli, expected, end):
    SAVERS[end](f"in.{end}")
    cli("impute", Path(f"in.{end}").rename("nameless"), "-o", "out.csv")
    assert pd.read_csv("out.csv").to_numpy().tolist() == expected


@pytest.mark.parametrize("end", LOADERS)
def test_a_format_is_written_from_text_and_in_place(cli, expected, end):
    SAVERS[end](f"own.{end}")
    cli("impute", f"own.{end}", "-o", f"own.{end}")
    cli("impute", "plain.csv", "-o", f"new.{end}")
    assert [LOADERS[end](f"{name}.{end}").to_numpy().tolist() for name in ("own", "new")] == [expected] * 2


@pytest.mark.parametrize("end", SAVERS)
@pytest.mark.parametrize("limit", ["size", "columns"])
def test_a_format_keeps_to_the_limits(cli, monkeypatch, end, limit):
    SAVERS[end](f"in.{end}")
    for name, most in (
        {"MOST_TEXT_BYTES": 40, "MOST_TYPED_BYTES": 40}.items() if limit == "size" else [("MAX_COLUMNS", 2)]
    ):
        monkeypatch.setattr(limits, name, most)
    printed = cli("impute", f"in.{end}", "-o", "out.csv", code=1)
    assert "the limit" in printed and printed.count("\n") == 1


@pytest.mark.parametrize("end", SAVERS)
def test_a_file_that_is_cut_off_gets_one_line(cli, end):
    SAVERS[end](f"in.{end}")
    data = Path(f"in.{end}").read_bytes()
    Path(f"in.{end}").write_bytes(data[: len(data) // 3])
    assert cli("impute", f"in.{end}", "-o", "out.csv", code=1).count("\n") == 1


def test_repeated_rows_are_not_unrolled_past_the_limit(cli):
    save_ods("in.ods", repeats=10**9)
    assert "the limit" in cli("impute", "in.ods", "-o", "out.csv", code=1)


@pytest.mark.parametrize("save", [save_xls, save_ods])
def test_merged_cells_are_no_holes(cli, save):
    save("in", merged=True)
    assert "Filled 2 holes" in cli("impute", "in", "-o", "out.csv") and pd.read_csv("out.csv")["site"][2] == "A"


def test_the_older_spreadsheets_give_codes_and_dates_as_they_show_them(cli):
    sheet = (book := xlwt.Workbook()).add_sheet("data")
    for place, (name, value, form) in enumerate([("zip", 2134, "00000"), ("day", 45304, "dd/mm/yyyy")]):
        sheet.write(0, place, name)
        sheet.write(1, place, value, xlwt.easyxf(num_format_str=form))
    book.save("in.xls")
    cli("impute", "in.xls", "-o", "out.csv")
    assert Path("out.csv").read_text() == "zip,day\n02134,2024-01-13\n"
    save_ods("in.ods")
    edit("in.ods", {b'value="21"/>': b'value="21"><text:p>0021</text:p></table:table-cell>'})
    cli("impute", "in.ods", "-o", "out.csv")
    assert Path("out.csv").read_text().splitlines()[1] == "0021,60.5,A"


def test_ods_durations_go_past_a_day(cli):
    save_ods("in.ods")
    hours = {60.5: 23, 70.1: 40, 81.5: 50, 79.5: 48}
    spans = {
        f'"float" office:value="{old}"': f'"time" office:time-value="PT{new}H00M00S"' for old, new in hours.items()
    }
    edit("in.ods", {old.encode(): new.encode() for old, new in spans.items()})
    cli("impute", "in.ods", "-o", "out.csv")
    found = pd.to_timedelta(pd.read_csv("out.csv")["weight"]) / pd.Timedelta(hours=1)
    assert found.drop(1).tolist() == list(hours.values()) and 24 < found[1] < 40


def test_arrows_types_go_from_parquet_to_feather_and_text(cli):
    frame = FRAME.assign(hash=pd.Series([2**63 + 1] * 5, dtype="uint64"), month=pd.Period("2020-01"))
    frame.to_parquet("in.parquet")
    for name in ("out.feather", "out.csv"):
        cli("impute", "in.parquet", "-o", name)
    pd.testing.assert_series_equal(pd.read_feather("out.feather").dtypes, pd.read_parquet("in.parquet").dtypes)
    assert Path("out.csv").read_text().splitlines()[1].endswith(f",{2**63 + 1},2020-01")


def test_an_archive_of_several_files_names_them(cli):
    Path("in.zip").write_bytes(zipped({"a.csv": TEXT, "b.csv": TEXT}))
    assert "'a.csv', 'b.csv'" in cli("impute", "in.zip", "-o", "out.csv", code=1)


def test_json_lines_keep_every_other_byte(cli):
    line = '{{"n":{0}, "zip" : "00{1}","tags":[{1}],"ok":{2},"id":{3},"word":"\\u00e9{1}","day":"2024-01-{0}"}}\r\n'
    lines = [line.format(10 + n, n // 6, json.dumps(n > 5), 10**20 + n) for n in range(12)]
    holed = lines[1].replace('"000"', "null").replace(',"ok":false', "").replace('"2024-01-11"', "NaN")
    Path("in.jsonl").write_bytes("".join([lines[0], holed, "\n", *lines[2:], '{"n": 15, "word": ""}']).encode())
    cli("impute", "in.jsonl", "-o", "out.jsonl", "--exclude", "id")
    *found, last = Path("out.jsonl").read_bytes().decode().splitlines(keepends=True)
    assert found == [lines[0], lines[1].replace(',"ok":false', "").replace("}", ',"ok":false}'), "\n", *lines[2:]]
    assert json.loads(last)["word"] == ""


def test_a_json_array_is_refused_with_the_remedy(cli):
    FRAME.to_json("in.json", orient="records", indent=2)
    assert "Save it as JSON Lines" in cli("impute", "in.json", "-o", "out.csv", code=1)


def test_arff_is_filled_in_place(cli, expected):
    SAVERS["arff"]("in.arff")
    cli("impute", "in.arff", "-o", "in.arff")
    assert [[age, weight, site.decode()] for age, weight, site in arff.loadarff("in.arff")[0].tolist()] == expected


def test_arff_with_sparse_rows_quotes_and_coded_levels(cli):
    header = "@relation r\n@attribute x real\n@attribute code {7,1,30}\n@attribute s string\n@data\n"
    rows = [
        "{2 'it\\'s é'}",
        "{0 0.1, 2 'it\\'s é'}, {2}",
        "{0 0.2, 1 ?, 2 ?}",
        '9.5, 30, "a, b" % a comment',
        "9.6,1,'a, b'",
    ]
    Path("in.arff").write_text(header + "\n".join(rows), encoding="utf-8")
    cli("impute", "in.arff", "-o", "out.arff")
    rows[2] = "{0 0.2, 1 7, 2 'it\\'s é'}"
    assert Path("out.arff").read_text(encoding="utf-8") == header + "\n".join(rows)
    cli("impute", "in.arff", "-o", "out.csv")
    assert pd.read_csv("out.csv").iloc[0].tolist() == [0, 7, "it's é"]


def test_a_library_that_is_absent_names_the_install_command(cli, monkeypatch):
    SAVERS["xls"]("in.xls")
    monkeypatch.delitem(sys.modules, "hyperimpute_weighted.files.xls", raising=False)
    monkeypatch.setitem(sys.modules, "xlrd", None)
    assert "pip install ." in cli("impute", "in.xls", "-o", "out.csv", code=1)
