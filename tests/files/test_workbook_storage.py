"""What other programs than Excel put in a workbook, and the formulas that read more than they name."""

import re
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import xlwt
from openpyxl.workbook.defined_name import DefinedName
from openpyxl.worksheet.table import Table
from python_calamine import CalamineWorkbook

from hyperimpute_weighted.files.xlsx.escapes import escaped, unescaped
from tests.files.books import book, edit, parts

SHEET = "xl/worksheets/sheet1.xml"
LINEAR = [["a", "b"], *([None if n == 5 else n, 2 * n] for n in range(1, 13))]  # the hole is A6


def rows_of(name):
    return CalamineWorkbook.from_path(name).get_sheet_by_index(0).to_python(skip_empty_area=False)


@pytest.mark.parametrize(
    ("top", "old", "new"),
    [
        (2, rb'<row r="\d+"', b"<row"),
        (2, rb'<row r="\d*[13579]"', b"<row"),
        (2, rb'<row r="(\d+)"', rb'<row r="1\1"'),
        (2, rb'<c r="A\d+"', b"<c"),
        (0, rb'<(row|c) r="A?\d+"', rb"<\1"),
    ],
)
def test_a_fill_goes_to_its_cell_whichever_references_are_left_out(cli, top, old, new):
    book([[]] * top + LINEAR).save("in.xlsx")
    edit("in.xlsx", added={SHEET: re.sub(old, new, parts("in.xlsx")[SHEET])})
    cli("impute", "in.xlsx", "-o", "out.xlsx")
    assert rows_of("out.xlsx")[top:] == [["a", "b"], *([n, 2 * n] for n in range(1, 13))]


@pytest.mark.parametrize(
    ("stored", "meant"),
    [
        ("caf_x00E9_", "café"),
        ("New_x0020_York_x002e_", "New York."),
        ("_xD83D__xDE00_", "😀"),
        ("a_xD83D_", "a_xD83D_"),
        ("a_x005f_x0041_", "a_x0041_"),
    ],
)
def test_escapes_are_read_and_written(cli, stored, meant):
    book([["x_x0020_1", "g"], *([n, None if n == 2 else stored] for n in range(6))]).save("in.xlsx")
    cli("impute", "in.xlsx", "-o", "filled.xlsx")
    cli("impute", "filled.xlsx", "-o", "out.csv")
    cli("impute", "out.csv", "-o", "new.xlsx")
    cli("impute", "new.xlsx", "-o", "again.csv")
    for name in ("out.csv", "again.csv"):
        assert pd.read_csv(name).to_dict("list") == {"x 1": list(range(6)), "g": [meant] * 6}


@pytest.mark.parametrize("text", ["_x0041_x0042_", "_x0041\1", "\uffff", "_x005F_"])
def test_an_escaped_text_reads_back(text):
    assert unescaped(escaped(text)) == text and escaped(text).isprintable()


@pytest.mark.parametrize("extension", ["xls", "xlsx"])
def test_the_built_in_formats_of_east_asia_and_thailand(cli, extension):
    cells = dict.fromkeys([*range(27, 32), 34, 35, 36, *range(50, 59), 71, 72, 73, 74, 81], (45306, "2024-01-15"))
    cells |= dict.fromkeys([32, 33, 75, 76], (0.5, "12:00:00")) | dict.fromkeys([59, 61, 67], (45306, "45306"))
    cells |= {77: (45306.5, "2024-01-15 12:00:00"), 79: (1.5, "36:00:00")}
    name = f"in.{extension}"
    if extension == "xls":
        sheet = (made := xlwt.Workbook()).add_sheet("data")
        for place, (key, (number, _)) in enumerate(cells.items()):
            sheet.write(0, place, f"f{key}")
            for row in (1, 2):
                sheet.write(row, place, number, xlwt.easyxf(num_format_str="0" * (place + 2)))
        made.save(name)
        data = Path(name).read_bytes()
        for place, key in enumerate(cells):  # in the XF record, after the font's index
            old = re.escape((165 + place).to_bytes(2, "little"))
            data = re.sub(rb"(?s)(?<=\xe0\x00\x14\x00..)" + old, key.to_bytes(2, "little"), data)
        Path(name).write_bytes(data)
    else:
        made = book([[f"f{key}" for key in cells], *[[number for number, _ in cells.values()]] * 2])
        for place, column in enumerate(made.active.iter_cols(min_row=2)):
            for cell in column:
                cell.number_format = "0" * (place + 2)
        made.save(name)
        edit(
            name, {b'<xf numFmtId="%d"' % (164 + place): b'<xf numFmtId="%d"' % key for place, key in enumerate(cells)}
        )
    cli("impute", name, "-o", "out.csv")
    assert pd.read_csv("out.csv", dtype=str).iloc[0].to_dict() == {f"f{key}": text for key, (_, text) in cells.items()}


def test_a_result_is_dropped_if_its_formula_reads_a_fill_that_it_does_not_name(cli):
    stale = [
        'SUMIF(B2:B13,">0",A2)',
        'AVERAGEIF(B2:B13, ">0", A2:A3)',
        '1+sumif(B:B,IF(B2>0,">0","<0"),$A$1)',
        'SUMIF(B2:B13,">0",Start)',
        'SUMIF(Data[b],">0",A2)',
        'SUMIF(B2:B13,">0",INDEX(A2:A3,1))',
        "LOOKUP(10,B2:B13,A2:A3)",
        "LOOKUP(5,{1,2,3,4,5},A2:A3)",
        "SUM(OFFSET(A2,0,0,9))",
        "SUM(A2:INDEX(B2:B13,9))",
        "Macro(B2)",
        "Beside",
    ]
    kept = ['SUMIF(B2:B5,">0",A2)', 'SUMIF(A2:A5,">0",B2)', 'SUMIF(B2:B13,">0")', "LOOKUP(4,B2:B5,A2:A3)"]
    kept += ["LOOKUP(B2,{1,2},{3,4})", 'SUMIF(Data[b],">0",Data[b])', "Start", "_xlfn.STDEV.S(B2:B13)"]
    made = book(LINEAR)
    made.active.add_table(Table(displayName="Data", ref="A1:B13"))
    for name, meaning in {"Start": "Sheet!$A$2", "Beside": "Sheet!$A1"}.items():
        made.defined_names[name] = DefinedName(name, attr_text=meaning)
    for row, formula in enumerate(stale + kept, 2):
        made.active.cell(row, 30, f"={formula}")
    made.save("in.xlsx")
    edit("in.xlsx", added={SHEET: re.sub(rb"<v ?/>|<v></v>", b"<v>777</v>", parts("in.xlsx")[SHEET])})
    cli("impute", "in.xlsx", "-o", "out.xlsx", "--rows", "2-13")
    sheet = openpyxl.load_workbook("out.xlsx", data_only=True).active
    assert [formula for row, formula in enumerate(stale + kept, 2) if sheet.cell(row, 30).value] == kept
    assert sheet["A6"].value == 5 and b'fullCalcOnLoad="1"' in parts("out.xlsx")["xl/workbook.xml"]
