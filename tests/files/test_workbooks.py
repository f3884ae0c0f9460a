import datetime as dt
import re
from pathlib import Path

import openpyxl
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.xml.constants import XLSM, XLSX

from tests.files.books import ROWS, book, edit, parts


def test_a_duration_is_filled_as_a_quantity(cli):
    book([["km", "took"], *([km, None if km == 30 else dt.timedelta(hours=km)] for km in range(1, 61))]).save("in.xlsx")
    cli("impute", "in.xlsx", "-o", "out.xlsx")
    assert abs(openpyxl.load_workbook("out.xlsx").active["B31"].value - dt.timedelta(hours=30)) < dt.timedelta(hours=1)


@pytest.mark.filterwarnings("ignore:Cell E1 is marked as a date")
def test_other_sheets_keep_their_rich_text_and_every_stored_digit(cli):
    made, rich = book(), CellRichText("plain ", TextBlock(InlineFont(b=True), "bold"))
    (other := made.create_sheet("other")).append([rich, "a_x005F_x000D_b", 111, 222, 333])
    other["D1"].number_format = other["E1"].number_format = "yyyy-mm-dd"
    made.save("in.xlsx")
    numbers = {b">111<": b">0.30000000000000004<", b">222<": b">45304.33333333912<", b">333<": b">20240113<"}
    edit("in.xlsx", numbers)
    cli("impute", "in.xlsx", "-o", "in.xlsx")
    xml = parts("in.xlsx")["xl/worksheets/sheet2.xml"]
    assert all(kept in xml for kept in [*numbers.values(), b"a_x005F_x000D_b"])
    assert openpyxl.load_workbook("in.xlsx", rich_text=True)["other"]["A1"].value == rich


def test_excels_escape_of_a_carriage_return_is_read_as_one(cli):
    book([["x", "note"], [1, "a_x000D_\nb"], [2, "_x005F_x000D_"]]).save("in.xlsx")
    cli("impute", "in.xlsx", "-o", "out.csv")
    assert Path("out.csv").read_bytes() == b'x,note\n1,"a\r\nb"\n2,_x000D_\n'


def test_the_summary_says_when_stored_results_are_dropped(cli):
    book().save("in.xlsx")
    assert "stored results" not in cli("impute", "in.xlsx", "-o", "out.xlsx")
    book([[*row, "=1+1" if index else "two"] for index, row in enumerate(ROWS)]).save("in.xlsx")
    edit(
        "in.xlsx", {re.search(rb"</f><v ?(/>|></v>)", parts("in.xlsx")["xl/worksheets/sheet1.xml"])[0]: b"</f><v>2</v>"}
    )
    assert "stored results are dropped" in cli("impute", "in.xlsx", "-o", "out.xlsx")
    assert "stored result" not in cli("impute", "in.xlsx", "-o", "out.csv")
    assert Path("out.csv").read_text().splitlines()[1] == "21,60.5,2"


def test_a_formula_without_a_stored_result_is_not_a_hole(cli):
    book([*ROWS, [60, "=B2*2"]]).save("in.xlsx")
    printed = cli("impute", "in.xlsx", "-o", "out.csv")
    assert "1 formula(s) have no stored result" in printed and "Filled 1 holes" in printed
    assert Path("out.csv").read_text().endswith("\n60,\n")


def macro_book(added=()):
    (made := book()).create_sheet("other")["A1"] = "kept"
    made.save("in.xlsm")
    edit("in.xlsm", {XLSX.encode(): XLSM.encode()}, {"xl/vbaProject.bin": b"code", **dict(added)})


@pytest.mark.parametrize("name", ["in.xlsm", "out.xlsm"])
def test_macros_and_other_sheets_are_kept(cli, name):
    macro_book()
    cli("impute", "in.xlsm", "-o", name)
    found, sheets = parts(name), openpyxl.load_workbook(name)
    assert found["xl/vbaProject.bin"] == b"code" and b"vbaProject.bin" in found["xl/_rels/workbook.xml.rels"]
    assert XLSM.encode() in found["[Content_Types].xml"]
    assert sheets["other"]["A1"].value == "kept" and 60 < sheets.active["B3"].value < 82


def test_the_summary_says_when_macros_are_left_behind(cli):
    macro_book()
    assert "macros are not in the output" in cli("impute", "in.xlsm", "-o", "out.xlsx")
    assert XLSX.encode() in parts("out.xlsx")["[Content_Types].xml"] and "xl/vbaProject.bin" not in parts("out.xlsx")


@pytest.mark.parametrize(
    ("part", "message"),
    [("xl/vbaProjectSignature.bin", "signature"), ("xl/media/image1.png", "pictures"), ("xl/connections.xml", "conn")],
)
def test_a_workbook_that_would_lose_content_is_not_replaced(cli, part, message):
    macro_book({part: b""})
    before = Path("in.xlsm").read_bytes()
    assert message in cli("impute", "in.xlsm", "-o", "in.xlsm", code=1)
    assert "Note: " in cli("impute", "in.xlsm", "-o", "out.xlsx")
    assert Path("in.xlsm").read_bytes() == before
