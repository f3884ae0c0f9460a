import datetime as dt
import re
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.chart import BarChart, Reference
from openpyxl.comments import Comment
from openpyxl.styles import PatternFill
from openpyxl.utils.datetime import MAC_EPOCH
from openpyxl.workbook.defined_name import DefinedName
from openpyxl.worksheet.table import Table
from openpyxl.xml.constants import XLSM, XLSX
from python_calamine import CalamineWorkbook

from hyperimpute_weighted.files.formats import open_source
from hyperimpute_weighted.files.options import Reading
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


def with_results(made, name="in.xlsx"):
    """Saved with 777 as the stored result of every formula."""
    made.save(name)
    edit(name, {re.search(rb"<v ?/>|<v></v>", b"".join(parts(name).values()))[0]: b"<v>777</v>"})


def test_only_the_results_that_follow_from_a_fill_are_dropped(cli):
    made = book()
    made.active.title = "Al's data"
    made.active.add_table(Table(displayName="People", ref="A1:B5"))
    made.defined_names["weights"] = DefinedName("weights", attr_text="'Al''s data'!$B$2:$B$5")
    made.defined_names["ages"] = DefinedName("ages", attr_text="'Al''s data'!$A$2:$A$5")
    kept = ["=1+1", "='Al''s data'!B2", "=SUM('Al''s data'!A:A)", "=SUM(ages)", "=SUM(People[age])", "=A1", '="B3"']
    kept += ["=People[[#This Row],[age]]", "=B3"]
    dropped = [
        "=A11*2",
        "='Al''s data'!$B$3",
        "=A10",
        "=SUM('Al''s data'!3:3)",
        "=SUM(weights)",
        "=SUM(People[weight])",
    ]
    dropped += ["=SUM(People[[age]:[weight]])", '=INDIRECT("A1")', "=SUM(first:last!B3)"]
    sums = made.create_sheet("sums")
    for formula in kept + dropped:
        sums.append([formula])
    with_results(made)
    assert f"{len(dropped)} formula(s) may depend on a fill" in cli("impute", "in.xlsx", "-o", "out.xlsx")
    results = [cell.value for cell in openpyxl.load_workbook("out.xlsx", data_only=True)["sums"]["A"]]
    assert results == [777] * len(kept) + [None] * len(dropped)
    again = openpyxl.load_workbook("out.xlsx")
    assert [cell.value for cell in again["sums"]["A"]] == kept + dropped and again.calculation.fullCalcOnLoad


def test_a_shared_formula_is_followed_row_by_row_and_its_result_from_a_hole_is_unused(cli):
    with_results(book([[*row, f"=B{index + 1}*2" if index else "twice"] for index, row in enumerate(ROWS)]))
    followers = {f"<f>B{row}*2</f>".encode(): b'<f t="shared" si="0"/>' for row in (3, 4, 5)}
    edit("in.xlsx", {b"<f>B2*2</f>": b'<f t="shared" si="0" ref="C2:C5">B2*2</f>', **followers})
    assert open_source(Path("in.xlsx"), Reading()).frame["twice"].isna().tolist() == [False, True, False, False]
    cli("impute", "in.xlsx", "-o", "out.xlsx")
    assert pd.read_excel("out.xlsx")["twice"].fillna(0).tolist() == [777, 0, 777, 777]
    assert "1 formula(s) use a hole" in cli("impute", "in.xlsx", "-o", "out.csv")


def test_a_formula_that_was_dragged_past_the_data_makes_no_rows(cli):
    rows = [*ROWS, [None, None], [None, None]]
    with_results(book([[*row, f"=A{index + 1}*2" if index else "twice"] for index, row in enumerate(rows)]))
    assert "rows 6, 7 alone" in cli("impute", "in.xlsx", "-o", "out.xlsx")
    assert pd.read_excel("out.xlsx")["weight"].count() == 4


def test_nothing_but_the_filled_cell_changes(cli):
    made, chart = book(), BarChart()
    chart.add_data(Reference(made.active, 2, 1, 2, 5))
    made.active.add_chart(chart, "E2")
    made.active["B3"].fill, made.active["B3"].comment = PatternFill("solid", fgColor="FFFF00"), Comment("lost", "")
    made.save("in.xlsx")
    edit("in.xlsx", added={"xl/connections.xml": b"<any/>", "xl/media/image1.png": b"picture"})
    before = parts("in.xlsx")
    cli("impute", "in.xlsx", "-o", "in.xlsx")
    after, cell = parts("in.xlsx"), rb'<c r="B3" s="1"[^>]*?(/>|>.*?</c>)'
    assert {part: re.sub(cell, b"", data) for part, data in after.items()} == {
        part: re.sub(cell, b"", data) for part, data in before.items()
    }
    assert 60 < openpyxl.load_workbook("in.xlsx").active["B3"].value < 82


def test_fills_of_every_type_go_between_before_and_after_the_stored_cells(cli):
    def row(n):
        day = dt.datetime(2024, 1, 1 + n)
        return [n > 5, day, n + 0.5, "a & <b>" if n < 6 else " é ", dt.time(8, n), 20240101 + n, f"{n} kg"]

    made = book([list("abcdefg"), *map(row, range(12)), [None, None, 11.5, *[None] * 4]])
    made.epoch = MAC_EPOCH
    made.save("in.xlsx")
    cli("impute", "in.xlsx", "-o", "out.xlsx")
    *_, last = openpyxl.load_workbook("out.xlsx").active.values
    assert last in [(*row(n)[:2], 11.5, *row(n)[3:]) for n in (10, 11)]


def test_a_sheet_as_other_programs_write_it(cli):
    """With a prefix on each tag, cells without their names, and the styles in another place."""
    made = book()
    made.active["B2"].number_format = "0.0"
    made.save("in.xlsx")
    found = parts("in.xlsx")
    xml = re.sub(rb' r="[AB]\d"', b"", re.sub(rb"<(/?)(?=\w)", rb"<\1x:", found["xl/worksheets/sheet1.xml"]))
    found |= {"xl/worksheets/sheet1.xml": xml.replace(b"xmlns=", b"xmlns:x="), "styles.xml": found.pop("xl/styles.xml")}
    with zipfile.ZipFile("in.xlsx", "w") as archive:
        for part, data in found.items():
            archive.writestr(part, data.replace(b'Target="styles.xml"', b'Target="/styles.xml"'))
    cli("impute", "in.xlsx", "-o", "out.xlsx")
    assert 60 < CalamineWorkbook.from_path("out.xlsx").get_sheet_by_index(0).to_python()[2][1] < 82


@pytest.mark.parametrize("far", ["A1048576", "XFD1"])
def test_a_sheets_size_is_that_of_its_values(cli, far):
    (made := book()).active[far].fill = PatternFill("solid", fgColor="FFFF00")
    made.save("in.xlsx")
    assert "Read 4 rows x 2 columns" in cli("impute", "in.xlsx", "-o", "out.xlsx")


def test_the_only_sheet_with_a_table_is_taken(cli):
    notes = (made := book()).create_sheet("notes", 0)
    notes["A1"], notes["A2"] = "About this file", "It is invented."
    made.save("in.xlsx")
    assert "sheet 'Sheet'" in cli("impute", "in.xlsx", "-o", "out.xlsx")
    made.copy_worksheet(made["Sheet"])
    made.save("in.xlsx")
    assert "--sheet" in cli("impute", "in.xlsx", "-o", "out.xlsx", code=1)
    assert "sheet 'Sheet Copy'" in cli("impute", "in.xlsx", "-o", "out.xlsx", "--sheet", "Sheet Copy")


def test_merged_cells_hold_their_ranges_value_but_a_merged_title_is_no_data(cli):
    made = book([["Weights"], ["site", *ROWS[0]], *([site, *row] for site, row in zip("N S ", ROWS[1:], strict=True))])
    for cells in ("A1:C1", "A3:A4", "A5:A6"):
        made.active.merge_cells(cells)
    made.save("in.xlsx")
    assert "Filled 1 holes" in cli("impute", "in.xlsx", "-o", "out.csv")
    assert pd.read_csv("out.csv", header=1)["site"].tolist() == list("NNSS")
    cli("impute", "in.xlsx", "-o", "out.xlsx")
    assert b'r="A4"' not in parts("out.xlsx")["xl/worksheets/sheet1.xml"]


def test_a_formula_without_a_stored_result_is_not_a_hole(cli):
    book([*ROWS, [60, "=B2*2"]]).save("in.xlsx")
    printed = cli("impute", "in.xlsx", "-o", "out.csv")
    assert "1 formula(s) have no stored result" in printed and "Filled 1 holes" in printed
    assert Path("out.csv").read_text().endswith("\n60,\n")


@pytest.mark.parametrize("part", ["xl/worksheets/sheet1.xml", "xl/styles.xml"])
def test_xml_that_expands_past_the_parsers_own_limit_gets_one_line(cli, part):
    entities = b"".join(b'<!ENTITY a%d "%s">' % (level + 1, b"&a%d;" % level * 10) for level in range(7))
    book().save("in.xlsx")
    edit("in.xlsx", added={part: b'<!DOCTYPE x [<!ENTITY a0 "aaaaaaaaaa">%s]><x>&a7;' % entities})
    printed = cli("impute", "in.xlsx", "-o", "out.csv", code=1)
    assert "not a readable xlsx" in printed and printed.count("\n") == 1


def macro_book():
    (made := book()).create_sheet("other")["A1"] = "kept"
    made.save("in.xlsm")
    link = b'<Relationship Id="m" Type="x/vbaProject" Target="vbaProject.bin"/>'
    changes = {
        XLSX.encode(): XLSM.encode(),
        b'Target="theme/theme1.xml" Id="rId4" />': b'Target="theme/theme1.xml" Id="rId4" />' + link,
    }
    edit("in.xlsm", changes, {"xl/vbaProject.bin": b"code"})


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
    assert XLSX.encode() in parts("out.xlsx")["[Content_Types].xml"]
    assert not any("vba" in part or b"vba" in data for part, data in parts("out.xlsx").items())
