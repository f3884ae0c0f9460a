"""Arrow's streams, and its less usual types."""

import gzip
import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

N = np.arange(40)
X = pa.array(N / 2, mask=N == 4)
LEVELS = ["low"] * 20 + ["high"] * 20
INDICES = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]


def save(table, name="in.arrow", new=pa.ipc.new_file, **options):
    with new(name, table.schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
        writer.write_table(table, max_chunksize=16)


@pytest.mark.parametrize("values", [pa.string(), pa.string_view()], ids=str)
@pytest.mark.parametrize("index", [*INDICES, None])
def test_words_of_any_type_are_filled_and_converted(cli, index, values):
    if index:
        codes = pa.array([2 if n == 36 else None if n == 2 else n // 20 for n in N.tolist()], index)
        words = pa.DictionaryArray.from_arrays(codes, pa.array(["low", "high", "-"], values))
    else:
        words = pa.array(["-" if n == 36 else None if n == 2 else LEVELS[n] for n in N], values)
    save(table := pa.table({"x": X, "g": words, "whole": words}))
    for name in ("out.csv", "out.parquet", "out.arrow"):
        cli("impute", "in.arrow", "-o", name, "--na=-", "--exclude", "whole")
    after = pa.ipc.open_file("out.arrow").read_all()
    assert after.schema == table.schema and after["whole"].to_pylist() == words.to_pylist()
    assert after["g"].to_pylist() == pq.read_table("out.parquet")["g"].to_pylist() == LEVELS
    assert pd.read_csv("out.csv")["g"].tolist() == LEVELS


@pytest.mark.parametrize("kind", [pl.Categorical, pl.Enum(["low", "high"]), pl.String], ids=str)
@pytest.mark.parametrize("writer", ["ipc", "ipc_stream", "parquet"])
def test_what_polars_writes_is_filled_and_converted(cli, kind, writer):
    words = pl.Series([None if n == 2 else LEVELS[n] for n in N], dtype=kind)
    frame = pl.DataFrame({"x": X.to_pylist(), "g": words, "tags": pl.Series([["low"]] * 40, dtype=pl.List(kind))})
    frame = frame.with_columns(record=pl.struct(name=pl.lit("a")))
    getattr(frame, f"write_{writer}")("in.bin")
    cli("impute", "in.bin", "-o", "out.csv")
    assert pd.read_csv("out.csv")[["g", "tags"]].to_dict("list") == {"g": LEVELS, "tags": ['["low"]'] * 40}
    cli("impute", "in.bin", "-o", "out.parquet")
    assert pq.read_table("out.parquet").select(["g", "tags"]).to_pydict() == {"g": LEVELS, "tags": [["low"]] * 40}
    cli("impute", "in.bin", "-o", "in.bin")
    if writer == "parquet":  # the oldest Polars cannot read its own categories once the oldest pyarrow has written them
        assert pq.read_table("in.bin")["g"].to_pylist() == LEVELS
        return
    after = getattr(pl, f"read_{writer}")("in.bin")
    assert after.schema == frame.schema and after["g"].to_list() == LEVELS


@pytest.mark.parametrize("name", ["in.arrow", "in.parquet"])
def test_single_precision_is_written_with_its_shortest_digits(cli, name):
    single = pa.array((N + 2) / 10, pa.float32())
    nested = pa.array([[0.1, None]] * 40, pa.list_(pa.float32()))
    table = pa.table({"single": single, "half": np.full(40, 0.3, np.float16), "nested": nested, "x": X})
    (save if name == "in.arrow" else pq.write_table)(table, name)
    for output in ("out.csv", "out.xlsx", "out.jsonl", "out.dta"):
        cli("impute", name, "-o", output)
    assert Path("out.csv").read_text().splitlines()[1] == '0.2,0.3,"[0.1, null]",0.0'
    assert [cell.value for cell in openpyxl.load_workbook("out.xlsx").active[2]][:2] == [0.2, 0.3]
    assert list(json.loads(Path("out.jsonl").read_text().splitlines()[0]).values()) == [0.2, 0.3, [0.1, None], 0]
    assert pa.array(pd.read_stata("out.dta")["single"]).equals(single)


@pytest.mark.parametrize(
    "options", [{}, {"compression": "lz4"}, {"compression": "zstd"}, {"use_legacy_format": True}], ids=str
)
def test_a_stream_stays_a_stream_unless_feather_is_named(cli, options):
    parts = [pa.array(part).dictionary_encode() for part in (LEVELS[:20], LEVELS[20:])]  # each has its dictionary
    save(pa.table({"x": X, "y": N, "g": pa.chunked_array(parts)}), new=pa.ipc.new_stream, **options)
    Path("in.gz").write_bytes(gzip.compress(Path("in.arrow").read_bytes()))
    cli("impute", "in.gz", "-o", "out.feather")
    cli("impute", "in.arrow", "-o", "out.arrow")
    for table in (pa.ipc.open_file("out.feather").read_all(), pa.ipc.open_stream("out.arrow").read_all()):
        assert table["x"].to_pylist() == pytest.approx(N / 2, abs=0.1) and table["g"].to_pylist() == LEVELS


def test_a_stream_that_is_cut_or_joined_to_another_is_refused(cli):
    save(pa.table({"x": X, "y": N}), new=pa.ipc.new_stream)
    data = Path("in.arrow").read_bytes()
    for damaged, message in ((data[:-30], "not a readable Arrow stream"), (data * 2, "More follows the end")):
        Path("in.arrow").write_bytes(damaged)
        assert message in cli("impute", "in.arrow", "-o", "out.csv", code=1)
