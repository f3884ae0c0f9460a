"""What SAS, SPSS and Stata mean by their formats and types."""

import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from hyperimpute_weighted.files import leap_seconds
from hyperimpute_weighted.files.formats import open_source
from hyperimpute_weighted.files.options import Reading

N = np.arange(30)
HOLED = np.where(N == 4, np.nan, N / 2)


def column_of(name, label):
    return pd.read_csv(name, dtype=str)[label].tolist()


@pytest.mark.parametrize(
    ("formats", "stored", "written"),
    [
        ("TIMEPT TODAYF DATEFLG DATETIMEF YYMMX HHMMF DATE2F YEARGRP MONTHF3. BEST12.", 3, "3"),
        (
            "DATE9. date9. NLDATE20. NLDATEYQ YYQ6. YYQRD MMYYS7. E8601DA10. JULIAN WEEKU EURDFDD YEAR4.",
            23000,
            "2022-12-21",
        ),
        (
            "DATETIME20.3 DTDATE9. DTYYQC NLDATM NLDATMYM E8601DN B8601LX DEUDFDT TOD8. TIMEAMPM",
            2e9,
            "2023-05-18 03:33:20",
        ),
        ("TIME8. TIME11.2 TOD8. TIMEAMPM HOUR MMSS HHMM5. NLTIME E8601TM B8601TZ", 45296, "12:34:56"),
    ],
)
def test_a_sas_format_is_known_by_its_whole_name(cli, formats, stored, written):
    forms = {f"c{place}": form for place, form in enumerate(formats.split())}
    pyreadstat.write_xport(
        pd.DataFrame(dict.fromkeys(forms, float(stored)) | {"x": HOLED}), "in.xpt", variable_format=forms
    )
    cli("impute", "in.xpt", "-o", "out.csv")
    first = pd.read_csv("out.csv", dtype=str).iloc[0]
    assert {form: first[label] for label, form in forms.items()} == dict.fromkeys(forms.values(), written)


def counted(time, leaps):
    return (dt.datetime.fromisoformat(time) - dt.datetime(1960, 1, 1)).total_seconds() * 1000 + 1000 * leaps


def test_statas_leap_seconds_are_taken_out(cli):
    leaps = {"1965-03-01 10:00:00": 0, "1972-06-30 23:59:59": 0, "1972-07-01 00:00:00": 1, "2016-12-31 23:59:59": 26}
    leaps |= {"2017-01-01 00:00:00": 27}
    frame = pd.DataFrame({"t": [counted(*pair) for pair in leaps.items()], "x": HOLED[:5]})
    pyreadstat.write_dta(frame, "in.dta", variable_format={"t": "%tCDDmonCCYY_HH:MM:SS"})
    cli("impute", "in.dta", "-o", "out.csv")
    assert column_of("out.csv", "t") == list(leaps)


def test_a_filled_time_gets_its_leap_seconds_back(cli):
    time = counted("2020-01-01", 27)
    pyreadstat.write_dta(pd.DataFrame({"t": time + 0 * HOLED, "x": N}), "in.dta", variable_format={"t": "%tC"})
    cli("impute", "in.dta", "-o", "out.dta")
    assert set(pd.read_stata("out.dta", convert_dates=False)["t"]) == {time}


def test_a_time_within_a_leap_second_leaves_its_column_as_counts(cli):
    time = counted("2017-01-01", 26)
    pyreadstat.write_dta(pd.DataFrame({"t": time + N, "x": HOLED}), "in.dta", variable_format={"t": "%tC"})
    assert "wrote 't' as Stata counts time" in cli("impute", "in.dta", "-o", "out.csv")
    assert pd.read_csv("out.csv")["t"][0] == time


def test_the_leap_seconds_are_those_of_the_time_zone_database():
    listed = Path(pytest.importorskip("tzdata").__file__).with_name("zoneinfo") / "leapseconds"
    days = [" ".join(line.split()[1:4]) for line in listed.read_text().splitlines() if line.startswith("Leap")]
    midnights = (pd.to_datetime(days).to_numpy("datetime64[us]") + np.timedelta64(1, "D")).astype(np.int64)
    for times, first in ((midnights - 1, 0), (midnights, 1)):
        assert ((leap_seconds.added(times) - times) / 1e6).tolist() == list(range(first, first + len(days)))


def test_statas_floats_stay_in_single_precision(cli):
    dose = np.where(N == 7, np.nan, (N % 5 + 1) / 10).astype(np.float32)
    pd.DataFrame({"dose": dose, "x": HOLED}).to_stata("in.dta", write_index=False)
    assert open_source(Path("in.dta"), Reading()).frame["dose"].dtype == np.float32
    cli("impute", "in.dta", "-o", "out.csv")
    assert column_of("out.csv", "dose")[:3] == ["0.1", "0.2", "0.3"]
    cli("impute", "in.dta", "-o", "out.dta")
    after = pd.read_stata("out.dta")["dose"]
    assert after.dtype == np.float32 and after.notna().all() and (after == dose)[N != 7].all()


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata_keeps_its_types_and_missing_values(cli, version):
    frame = pd.DataFrame({kind: (N - 3).astype(kind) for kind in ("int8", "int16", "int32", "float32")})
    frame = frame.assign(x=HOLED, words="ab", essay="c" * (200 if version == 114 else 3000))
    frame.to_stata("in.dta", write_index=False, version=version)
    data = Path("in.dta").read_bytes()
    row = np.dtype("i1,<i2,<i4,<f4")
    missing = np.array((102, 32_767, 2_147_483_621, np.int32(0x7F00_1000).view("f4")), row)  # .a, .z, . and .b
    Path("in.dta").write_bytes(data.replace(np.array((9, 9, 9, 9), row).tobytes(), missing.tobytes()))
    cli("impute", "in.dta", "-o", "out.dta", *(f"--exclude={label}" for label in frame.columns[:4]))
    assert (
        pyreadstat.read_dta("out.dta")[1].readstat_variable_types
        == pyreadstat.read_dta("in.dta")[1].readstat_variable_types
    )
    before, after = (pd.read_stata(name, convert_missing=True).drop(columns="x") for name in ("in.dta", "out.dta"))
    assert after.equals(before) and list(map(str, after.iloc[12, :4])) == [".a", ".z", ".", ".b"]


def test_long_strings_of_format_119_are_right_or_refused(cli):
    pd.DataFrame({"x": HOLED, "essay": "c" * 3000}).to_stata("in.dta", write_index=False, version=119)
    if pyreadstat.read_dta("in.dta")[0]["essay"][0]:
        cli("impute", "in.dta", "-o", "out.csv")
        assert set(column_of("out.csv", "essay")) == {"c" * 3000}
    else:
        assert "Upgrade pyreadstat" in cli("impute", "in.dta", "-o", "out.csv", code=1)


def test_a_stata_column_is_widened_for_a_fill_that_its_type_cannot_hold(cli):
    pd.DataFrame({"a": (N * 4).astype(np.int16), "b": N.astype(np.int8)}).to_stata("in.dta", write_index=False)
    cli("impute", "in.dta", "-o", "out.dta", "--na", 29, "--derived", "b=a * 2")
    assert pd.read_stata("out.dta")["b"].tolist() == [*range(29), 232]


def test_stata_keeps_the_names_of_label_sets_and_shares_them(cli):
    answers = pd.Categorical(np.where(N % 2, "yes", "no"))
    frame = pd.DataFrame(
        {"yesno": answers, "other": answers, "size": pd.Categorical(np.where(N < 9, "S", "L")), "x": HOLED}
    )
    frame.to_stata("in.dta", write_index=False, version=118)
    start, tag, rest = Path("in.dta").read_bytes().partition(b"<value_label_names>")
    Path("in.dta").write_bytes(start + tag + rest.replace(b"other", b"yesno", 1))
    cli("impute", "in.dta", "-o", "out.dta")
    assert pyreadstat.read_dta("out.dta")[1].variable_to_label == {"yesno": "yesno", "other": "yesno", "size": "size"}
    assert Path("out.dta").read_bytes().count(b"<lbl>") == 2
    assert pd.read_stata("out.dta").iloc[1, :3].tolist() == ["yes", "yes", "S"]


@pytest.mark.parametrize("name", ["in.sav", "in.zsav"])
def test_spss_keeps_the_widths_of_strings(cli, name):
    words = np.where(N == 0, "", "é")
    widths = {"a": 3, "b": 8, "c": 20, "d": 255, "e": 600}
    padded = {label: [word.encode().ljust(width).decode() for word in words] for label, width in widths.items()}
    pyreadstat.write_sav(pd.DataFrame(padded | {"x": HOLED}), name, compress=name.endswith("zsav"))
    cli("impute", name, "-o", name, "--exclude", "b")
    after, about = pyreadstat.read_sav(name)
    assert [about.original_variable_types[label] for label in widths] == [f"A{width}" for width in widths.values()]
    assert after.iloc[1, :5].tolist() == ["é"] * 5 and after["b"][0] == ""
