"""How a Parquet file is stored survives, alone and in a folder."""

import contextlib
import datetime as dt
import struct
from pathlib import Path

import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

from hyperimpute_weighted.cli import imputing
from hyperimpute_weighted.files import folders

NUMBERS = {"x": [1.5, 2.5, 3.5, 4.5, 5.5, 6.5], "y": [2.1, None, 6.3, 8.2, None, 12.4]}
USUAL = [dt.datetime(2024, 1, day, 12, 30, 15, 250) for day in range(1, 7)]
OPEN_ENDED = [*USUAL[:4], None, dt.datetime(9999, 12, 31, 23, 59, 59, 999999)]
INT96 = {"use_deprecated_int96_timestamps": True}


@pytest.fixture
def threads(monkeypatch):
    """Dask's threads in place of a cluster, and parts of one row group."""
    pytest.importorskip("dask.dataframe")
    monkeypatch.setattr(imputing, "_cluster", lambda *_: contextlib.nullcontext())
    monkeypatch.setattr(folders, "_PART_CELLS", 1)


@pytest.fixture(params=["file", "folder"])
def fill(request, cli):
    """Fills in/0, alone or as a folder, into out/0."""
    Path("in").mkdir()
    if request.param == "folder":
        request.getfixturevalue("threads")
        return lambda *more, **checks: cli("impute", "in", "-o", "out", *more, **checks)
    Path("out").mkdir()
    Path("in/0").symlink_to(Path("in.parquet").absolute())
    Path("out/0").symlink_to(Path("out.parquet").absolute())
    return lambda *more, **checks: cli("impute", "in.parquet", "-o", "out.parquet", *more, **checks)


def storage(name):
    about = pq.read_metadata(name)
    groups = map(about.row_group, range(about.num_row_groups))
    return [
        (group.num_rows, [(c.compression, c.physical_type) for c in map(group.column, range(group.num_columns))])
        for group in groups
    ]


def column(name, label, unit):
    return pq.ParquetFile(name, coerce_int96_timestamp_unit=unit).read()[label]


def replace_int96(name, old, new):
    """Each is a Julian day and its nanoseconds. pyarrow cannot write every such pair."""
    old, new, data = struct.pack("<qi", *old[::-1]), struct.pack("<qi", *new[::-1]), Path(name).read_bytes()
    assert old in data
    Path(name).write_bytes(data.replace(old, new))


@pytest.mark.parametrize("compression", ["zstd", "none", "lz4", {"x": "gzip", "y": "brotli"}], ids=str)
def test_compression_and_uneven_row_groups_are_kept(fill, compression):
    table = pa.table(NUMBERS)
    with pq.ParquetWriter("in/0", table.schema, compression=compression) as writer:
        for start, rows in [(0, 1), (1, 0), (1, 3), (4, 2)]:
            writer.write_table(table.slice(start, rows))
    fill()
    assert storage("out/0") == storage("in/0")
    assert pq.read_table("out/0")["x"] == table["x"] and pq.read_table("out/0")["y"].null_count == 0


def test_int96_times_keep_their_type_far_years_and_nanoseconds(fill):
    times = {
        "until": OPEN_ENDED,
        "fine": pa.array([-(10**17) - 1, 1, 2, 3, 4, 10**18 + 1], pa.timestamp("ns")),
    }
    pq.write_table(pa.table(NUMBERS | times), "in/0", row_group_size=4, **INT96)
    fill()
    assert storage("out/0") == storage("in/0")
    until = column("out/0", "until", "us").to_pylist()
    assert until.pop(4) is not None and until == [time for time in OPEN_ENDED if time]
    assert column("out/0", "fine", "ns").combine_chunks() == times["fine"]


def test_a_time_before_1970_survives_beside_a_far_one(fill):
    times = [dt.datetime(1970, 1, 2), *OPEN_ENDED[1:]]
    pq.write_table(pa.table(NUMBERS | {"until": times}), "in/0", compression="none", **INT96)
    replace_int96("in/0", (2440589, 0), (2440587, 3600 * 10**9))
    fill()
    assert column("out/0", "until", "us").to_pylist()[::5] == [dt.datetime(1969, 12, 31, 1), times[5]]


def test_nanoseconds_in_a_far_year_are_refused(fill):
    pq.write_table(pa.table(NUMBERS | {"until": OPEN_ENDED}), "in/0", compression="none", **INT96)
    replace_int96("in/0", (5373484, 86_399_999_999_000), (5373484, 86_399_999_999_999))
    assert "nanoseconds in 'until'" in fill(code=1) and not Path("out/0").exists()


def test_far_int96_times_survive_inside_lists_and_records(cli):
    nested = [[{"at": time}] for time in OPEN_ENDED]
    pq.write_table(pa.table(NUMBERS | {"nested": nested}), "in.parquet", **INT96)
    cli("impute", "in.parquet", "-o", "out.parquet", "--exclude", "nested")
    assert column("out.parquet", "nested", "us").to_pylist() == nested


def test_a_far_int96_time_reaches_text(cli):
    pq.write_table(pa.table(NUMBERS | {"until": OPEN_ENDED}), "in.parquet", **INT96)
    cli("impute", "in.parquet", "-o", "out.csv")
    assert Path("out.csv").read_text().endswith(",9999-12-31 23:59:59.999999\n")


def test_a_folder_has_the_files_that_pyarrows_dataset_reads(cli, threads):
    kept = {"000001_0": USUAL, "year=2024/part.c000": OPEN_ENDED}
    hidden = dict.fromkeys(["_temporary/0/0.parquet", ".staging/0.parquet", "_metadata"], USUAL)
    for name, times in (kept | hidden).items():
        Path("in", name).parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table(NUMBERS | {"until": times}), Path("in", name), **INT96)
    assert ds.dataset("in").files == [f"in/{name}" for name in kept]
    Path("in/README.md").write_text("About")
    printed = cli("impute", "in", "-o", "out")
    assert "Read 2 Parquet" in printed and "left out 'README.md'" in printed
    assert sorted(path for path in Path("out").rglob("*") if path.is_file()) == [Path("out", name) for name in kept]
    assert [column(f"out/{name}", "until", "us")[5].as_py() for name in kept] == [USUAL[5], OPEN_ENDED[5]]


@pytest.mark.parametrize(("name", "data"), [("000002_0", b"PAR1 cut off"), ("b.parquet", b"")])
def test_a_damaged_part_stops_a_folder(cli, name, data):
    Path("in").mkdir()
    pq.write_table(pa.table(NUMBERS), "in/a.parquet")
    Path("in", name).write_bytes(data)
    assert f"{name} is not a readable" in cli("impute", "in", "-o", "out", code=1) and not Path("out").exists()


@pytest.mark.parametrize("empty", [pa.null(), pa.float64()])
def test_a_folder_in_which_one_file_has_no_value_of_a_column(cli, threads, empty):
    Path("in").mkdir()
    pq.write_table(pa.table({"x": [1.5, 9.5], "word": pa.nulls(2, empty)}), "in/0.parquet")
    pq.write_table(pa.table({"x": [1.0, 9.0] * 9 + [-1], "word": ["a", "b"] * 9 + ["b"]}), "in/1.parquet")
    cli("impute", "in", "-o", "out", "--na=-1")
    out = ds.dataset("out").to_table().to_pydict()
    assert out["word"][:2] == ["a", "b"] and out["x"][-1] > 8
