"""Which rows are the header and the data. In these files, | ends a row, and > marks each row of data."""

from pathlib import Path

import pytest

from tests.files.opened import opened

BODY = ">S0,21,60.5|>S1,34,70.2|>S2,45,|>S0,52,81.0|>S1,29,66.4|>S2,61,85.3"
HEAD = "site,age,weight"
PAIRS = ">21,60.5|>34,|>45,70.1|>52,81.0"
ANSWERS = ">9000,No,F|>9007,Yes,M|>9014,,F|>9021,No,|>9028,No,M|>9035,Yes,F"
STATES = ">Maine,1,2.5|>Ohio,3,|>Iowa,5,4.5"
WIDE = "|".join(f">P{n},{'FM'[n % 2]},{20 + 3 * n},{60.5 + n},2024-01-{13 + n},{n % 3 or ''}" for n in range(8))
NAMES = "name,sex,age,weight,seen,visits"

FILES = {
    "questions": f'{HEAD}|Site,How old?,Weight|"{{""Id"":""Q1""}}","{{""Id"":""Q2""}}","{{""Id"":""Q3""}}"|{BODY}',
    "responses": f"id,smokes,sex|,Response,Response|{ANSWERS}",
    "one unit": f"{HEAD}|,,kg|{BODY}",
    "years under the header": f"site,men,|,2019,2020|{BODY}",
    "years as the header": f"site,2019,2020|{BODY}",
    "a logger's header": f"TOA5,North,CR1000,1234,Std.32,a.CR1,555,T1|{HEAD}|id,years,kg|,Avg,Smp|{BODY}",
    "pairs of keys": f"Station,North,Lat,52.1|Operator,Bob,Lon,4.3|{HEAD},z|{BODY.replace('|', ',1|')},2",
    "statistics": f"{HEAD}|{BODY}|Mean,40.3,|SD,15.1,|N,6,",
    "keys under the table": f"{HEAD}|{BODY}||Last updated,2024-03-01|Count,6",
    "cells beside the table": f"{HEAD},,|{BODY.replace('|', ',,|')},,check this|,,,,and this",
    "joined files": f"{HEAD}|{BODY}|{HEAD}|{BODY}",
    "sections": f"{HEAD}|Women,,|{BODY}|Men,,|{BODY}",
    "sections that recur": f"{HEAD}|Women|{BODY}|Men|{BODY}|Women|{BODY}",
    "sections among names": f"state,a,b|North,,|{STATES}|South,,|>Texas,7,8.5|>Utah,,9.5",
    "a section among numbers": f"age,weight|{PAIRS}|Men,|{PAIRS}",
    "a padded note": f"{HEAD}|{BODY}|,,|Source: clinic survey 2024,,",
    "a note with a comma": f"{HEAD}|{BODY}||Source: clinic survey, 2024",
    "a note as wide as the table": f"age,weight|{PAIRS}|Source: clinic survey, 2024",
    "notes of any width": f"{HEAD}|{BODY}||* Weighed at home, in 2023, or 2024, in kg|and not checked|(a) 2024, 2025",
    "a comment inside": f"{HEAD}|{BODY}|# the scale was changed, in 2024|{BODY}",
    "a note over a total": f"{HEAD}|{BODY}|Source: a survey, 2024|Total,242,",
    "a total": f"{HEAD}|{BODY}|Total,242,400.1",
    "a total and a mean": f"{HEAD}|{BODY}|TOTAL,,400.1|Mean,40.3,72.7||Source: a survey",
    "a total among numbers": f"age,weight|{PAIRS}|Total,211.6",
    "a total first": f"{HEAD}|All sites,242,|{BODY}",
    "a sum without a name": f"{HEAD}|{BODY}|,242,363.4",
    "subtotals": f"{HEAD}|{BODY}|North total,242,|{BODY}|South total,242,|Grand total,484,",
    "keys and values": f"Station,North|Year,2024||age,weight|{PAIRS}",
    "keys without a gap": f"Station,North|Year,2024|age,weight|{PAIRS}",
    "one key": f"Station,North||age,weight|{PAIRS}",
    "keys over a wider table": f"Station,North|Year,2024|Height,310||{HEAD}|{BODY}",
    "padded keys": f"Station,North,|Year,2024,|,,|{HEAD}|{BODY}",
    "a commented header": f"# made in 2024|#{HEAD}|{BODY}",
    "a column named #": f"#,smokes,sex|{ANSWERS}",
    "a column named #id": "#id,sex|>a,F|>b,M|>c,|>d,F",
    "comments with commas": f"# one, two, three|# four, five, six|{HEAD}|{BODY}",
    "words scattered above": f"Draft,,,,,|do not,share,this,,with,anyone|ask,Ann,,,,first|{NAMES}|{WIDE}",
    "words scattered below": f"{NAMES}|{WIDE}|Checked,,,,,|,,by the,clinic,,|,,,,twice,",
    "words on both sides": f"Draft,,,,,June|{NAMES}|{WIDE}|,,,see,,|,,the,,,|,,,,log,",
    # These are data, though they look a little like the rows above.
    "a site without values": f"{HEAD}|>S1,,|{BODY}|>S0,,",
    "a name without values": f"state,a,b|{STATES}|>Texas,,|>Utah,7,9.5|>Idaho,,",
    "a word in the first row": f"{HEAD}|>S0,ask,60.5|{BODY}",
    "a word for a hole in the first row": f"{HEAD}|>S0,..,..|{BODY}|>S1,..,..",
    "a level that is called total": f"{HEAD}|{BODY}|>Total,3,4.5|{BODY}|>Total,6,7.5",
    "markers in the first rows": f"{HEAD}|>S0,NA,60.5|>S1,NA,NA|>S1,n.a.,n.a.|{BODY}",
    "All Saints": "church,a|>St Anne,1|>St Mary,2|>All Saints,3|>St Paul,4|>All Saints,9|>St John,|>All Saints,8",
    "Max": f"name,a,b|{STATES}|>Max,4,",
    "total cholesterol": f"test,a,b|{STATES}|>Total cholesterol,4,5.5",
    "a colon in a name": f"state,a,b|{STATES}|>Korea: South,4,5.5",
    "colours": "colour,a|>#ff0000,1|>#00ff00,2|>#0000ff,|>#000000,4",
    "a nameless last row with a word": f"{NAMES}|{WIDE}|>,F,ask,,,",
    "words under a row that is mostly holes": f"{NAMES}|>P8,F,,,,|>P9,M,ask,none,never,no|{WIDE}",
    "a gap in the table": f"{HEAD}|{BODY}||{BODY}",
    "one column": "x|>1|>2||>3",
}


def content(marked):
    return marked.replace(">", "").replace("|", "\n") + "\n"


@pytest.mark.parametrize("name", FILES)
def test_the_rows_of_data_are_found(name):
    source, rows = opened(content(FILES[name])), FILES[name].split("|")
    assert source.frame.index.tolist() == [number for number, row in enumerate(rows, 1) if row.startswith(">")]
    if sum(bool(row.strip(",")) for row in rows) > len(source.frame) + 1:
        assert any(remark.startswith(("left", "skipped")) for remark in source.remarks)


@pytest.mark.parametrize("above", ["Draft,,,,,|a,b,c,,d,e|f,g,,,,h", "Who,Who,Size,Size,When,When", "Draft,,,,,June"])
def test_the_names_are_the_full_row_over_the_numbers(above):
    assert list(opened(content(f"{above}|{NAMES}|{WIDE}|,,,see,,|,,the,,,|,,,,log,")).frame) == NAMES.split(",")


@pytest.mark.parametrize(
    ("marked", "option"),
    [
        ("red,small,yes|blue,large,no|red,,yes|blue,large,no|,small,yes|red,small,no", "--no-header"),
        ("2024-01-13,a|2024-01-14,b|2024-01-15,|2024-01-16,c", "--no-header"),
        ("Station,North|Year,2024||name,score|Ann,3|Bob,4|Cy,", "--header-row"),
    ],
)
def test_an_unclear_header_names_its_option(marked, option):
    with pytest.raises(ValueError, match=option):
        opened(content(marked))


def test_the_other_rows_are_neither_used_nor_filled(cli):
    Path("clean.csv").write_text(content(f"{HEAD}|{BODY}"))
    Path("messy.csv").write_text(content(f"{HEAD}|,years,kg|Women,,|{BODY}|Total,242,||Source: a survey, 2024"))
    for name in ("clean.csv", "messy.csv"):
        cli("impute", name, "-o", name)
    body = Path("clean.csv").read_text().removeprefix(HEAD)
    assert Path("messy.csv").read_text() == f"{HEAD}\n,years,kg\nWomen,,{body}Total,242,\n\nSource: a survey, 2024\n"


def test_the_options_override_the_rules(cli):
    Path("in.csv").write_text(content(f"a,b,c|1,2,3|{HEAD}|Women,,|{BODY}|Total,242,"))
    printed = cli("impute", "in.csv", "-o", "out.csv", "--header-row", 3, "--rows", "4-6,8,11-")
    assert "Read 5 rows" in printed and "Filled 3 holes" in printed
    assert Path("out.csv").read_text().splitlines()[6] == "S2,45,"
    for option in (["--rows", "x"], ["--rows", "99-"], ["--header-row", 99], ["--header-row", 2, "--no-header"]):
        assert option[0] in cli("impute", "in.csv", "-o", "out.csv", *option, code=1)
