"""Dask frames, on a real cluster of two worker processes."""

import os
import sys
from decimal import Decimal
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from dask.distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal
from threadpoolctl import threadpool_info
from typer.testing import CliRunner

from hyperimpute_weighted import WeightedBlend, WeightedICE
from hyperimpute_weighted.cli.main import app
from hyperimpute_weighted.imputer import distributed
from tests.tables import rmse, shifted

SETTINGS = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
# The parabola is made gentler, so that `y` is not skewed, and its fills are those of the ridge regression.
TRUTH, HOLED = (frame.eval("y = y - 0.85 * x**2") for frame in shifted(60_000))
HOLED = HOLED.assign(z=HOLED["z"].mask(np.arange(60_000) % 5 == 0))
BANDS = pd.cut(TRUTH["x"], [-9, -1, 3.5, 9], labels=["low", "middle", "rare"]).astype("string")


@pytest.fixture(scope="module", autouse=True)
def client():
    with LocalCluster(**SETTINGS) as cluster, Client(cluster) as connected:
        yield connected


@pytest.fixture(autouse=True)
def small_sample(monkeypatch):
    monkeypatch.setattr(distributed, "SAMPLE_ROWS", 12_000)


@pytest.mark.parametrize("case", ["plain", "sorted, with a level in one partition", "an empty partition"])
def test_the_error_is_that_of_the_fit_in_memory(case):
    holed = HOLED.assign(band=BANDS).sort_values("x") if "sorted" in case else HOLED
    lazy = dd.from_pandas(holed, npartitions=6, sort=False)
    if "empty" in case:
        lazy = dd.concat([lazy, dd.from_pandas(holed[:0], npartitions=1)])
    filled = WeightedICE().fit_transform(lazy)
    assert isinstance(filled, dd.DataFrame)
    filled = filled.compute()
    assert_frame_equal(filled.where(holed.notna()), lazy.compute())
    errors = [
        rmse(TRUTH, HOLED, frame.sort_index()[list(TRUTH)]) for frame in (filled, WeightedICE().fit_transform(holed))
    ]
    assert errors[0] == pytest.approx(errors[1], rel=0.01)


def test_ridge_is_fitted_on_all_rows_with_the_whole_range():
    holed = HOLED.assign(z=TRUTH["z"])
    filled = WeightedICE(gamma=0).fit_transform(dd.from_pandas(holed, npartitions=5)).compute()
    assert_frame_equal(filled, WeightedICE(gamma=0).fit_transform(holed), atol=1e-4)


def test_a_skewed_column_is_learned_from_the_sample():
    truth, holed = shifted(60_000)
    filled = WeightedICE().fit_transform(dd.from_pandas(holed, npartitions=5)).compute()
    assert rmse(truth, holed, filled) < 0.8  # a weighted line has 1.2


def test_a_twin_column_does_no_harm():
    holed = HOLED.assign(twin=18 * HOLED["y"])
    filled = WeightedICE().fit_transform(dd.from_pandas(holed, npartitions=5)).compute()
    alone = WeightedICE().fit_transform(HOLED)
    assert rmse(TRUTH, HOLED, filled[list(TRUTH)]) == pytest.approx(rmse(TRUTH, HOLED, alone), rel=0.02)
    np.testing.assert_allclose(filled["twin"], 18 * filled["y"], atol=0.05)


def test_other_models_and_categories_fill_partitions_as_they_fill_a_frame():
    holed = HOLED.assign(band=BANDS.mask(np.arange(60_000) % 7 == 0))[:20_000]
    lazy = dd.from_pandas(holed, npartitions=3).astype({"band": "category"})
    imputer = WeightedBlend().fit(lazy)
    assert_frame_equal(imputer.transform(lazy).compute().astype({"band": "string"}), imputer.transform(holed))


def test_a_killed_worker_does_not_change_the_result(tmp_path):
    def deadly(frame):
        """Kills its worker on this partition's third reading, which is for the Gram matrices."""
        if frame.index[0] == 0:
            with (tmp_path / "readings").open("a") as file:
                file.write("x")
            if (tmp_path / "readings").stat().st_size == 3:
                os._exit(1)
        return frame

    lazy = dd.from_pandas(HOLED, npartitions=6)
    filled = WeightedICE().fit_transform(lazy.map_partitions(deadly, meta=lazy._meta)).compute()
    assert (tmp_path / "readings").stat().st_size > 4
    assert_frame_equal(filled, WeightedICE().fit_transform(lazy).compute(), check_exact=True)


def test_what_dask_cannot_do_is_refused():
    lazy, imputer = dd.from_pandas(HOLED[:100], npartitions=2), WeightedICE().fit(HOLED[:100])
    with pytest.raises(ValueError, match="missing: 'z'"):
        imputer.transform(lazy[["x", "y"]])
    with pytest.raises(ValueError, match="Dask"):
        imputer.impute_multiple(lazy)
    with pytest.raises(ValueError, match="sample_weight"):
        imputer.fit(lazy, sample_weight=np.ones(100))


@pytest.mark.parametrize("own_cluster", [True, False])
def test_the_command_fills_a_folder_of_parquet_files(client, tmp_path, own_cluster):
    holed = HOLED.assign(band=BANDS, count=TRUTH["x"].round().astype("Int64").mask(HOLED["z"].isna()))
    names = [Path("a.parquet"), Path("empty.parquet"), Path("more/b.parquet")]
    (tmp_path / "in" / "more").mkdir(parents=True)
    for name, part in zip(names, [holed[:30_000], holed[:0], holed[30_000:]], strict=True):
        part.to_parquet(tmp_path / "in" / name, index=False)
    where = ["--n-jobs", "1"] if own_cluster else ["--scheduler", client.scheduler.address]
    result = CliRunner().invoke(app, ["impute", str(tmp_path / "in"), "-o", str(tmp_path / "out"), *where])
    assert f"Filled {holed.isna().sum().sum():,} holes" in result.output, result.exception
    filled = pd.concat([pd.read_parquet(tmp_path / "out" / name) for name in names], ignore_index=True)
    assert_frame_equal(filled.where(holed.notna()), holed)
    assert rmse(TRUTH, HOLED, filled[list(TRUTH)]) < 0.7 * rmse(TRUTH, HOLED, HOLED.fillna(HOLED.mean()))


def test_workers_import_neither_the_host_nor_torch():
    with LocalCluster(**SETTINGS | {"n_workers": 1}) as cluster, Client(cluster) as fresh:
        lazy = dd.from_pandas(HOLED, npartitions=2)
        assert WeightedICE().fit_transform(lazy).compute().notna().all(axis=None)
        (loaded,) = fresh.run(eval, "list(__import__('sys').modules)").values()
    assert "hyperimpute_weighted.fitting.joint_imputation" in loaded and not {"hyperimpute", "torch"} & set(loaded)


@pytest.mark.current
def test_the_benchmark_runner_takes_a_cluster(client, tmp_path):
    from benchmarks.__main__ import main

    shared = ["motivation", "--profile", "smoke", "--only", "weighted", "--results"]
    main([*shared, str(tmp_path / "dask"), "--scheduler", client.scheduler.address])
    found = pd.read_csv(tmp_path / "dask" / "motivation.csv").groupby("method")["rmse"].mean()
    assert found["weighted_ice:as_published=True"] < found["weighted_ice:as_published=True,gamma=0"]
    assert any(client.run(lambda: "benchmarks.runner" in sys.modules).values())


def typed_table(folder):
    """Three Parquet files, of which only the second has holes."""
    for part in range(3):
        x = TRUTH["x"].to_numpy()[part::12]
        holes = (np.arange(len(x)) % 5 == 0) & (part == 1)
        amounts = [Decimal(f"{value:.3f}") for value in x]
        cells = {"count": (10 * x).astype(int), "flag": x > 0, "amount": amounts, "day": (100 * x).astype("M8[D]")}
        columns = {name: pa.array(values, mask=holes) for name, values in cells.items()}
        pq.write_table(pa.table({"x": x, **columns}), folder / f"{part}.parquet")
    return pd.read_parquet(folder)


@pytest.mark.parametrize("convert_string", [True, False])
def test_every_partition_has_the_declared_types_and_the_tables_bounds(tmp_path, convert_string):
    in_memory = WeightedICE(gamma=0).fit(holed := typed_table(tmp_path))
    with dask.config.set({"dataframe.convert-string": convert_string}):
        imputer = WeightedICE(gamma=0).fit(lazy := dd.read_parquet(tmp_path))
        filled = imputer.transform(lazy)
        assert [list(part.compute().dtypes) for part in filled.partitions] == [list(filled.dtypes)] * 3
        found, expected = filled.compute(), imputer.transform(holed)
    assert found["count"].dtype == float and found["flag"].dtype == bool
    np.testing.assert_allclose(found["count"], expected["count"])
    np.testing.assert_allclose(found["amount"].astype(float), expected["amount"].astype(float))
    for one, other in zip(imputer._fit_state.schema.columns, in_memory._fit_state.schema.columns, strict=True):
        assert (one.low, one.high) == (other.low, other.high)


def test_objects_that_dask_turned_into_strings_are_filled_as_in_memory(tmp_path):
    imputer = WeightedICE().fit(holed := typed_table(tmp_path))
    lazy = dd.from_pandas(holed, npartitions=3)
    assert lazy["flag"].dtype == "string"
    found, expected = imputer.transform(lazy).compute(), imputer.transform(holed)
    assert_frame_equal(found, expected)


def test_threads_of_one_process_leave_blas_as_it_was():
    before = threadpool_info()
    WeightedICE().fit(HOLED[:500]).transform(dd.from_pandas(HOLED, npartitions=30)).compute(scheduler="threads")
    assert threadpool_info()[: len(before)] == before


def test_a_censored_column_is_filled_and_informs_the_others_as_in_memory():
    holed = HOLED[:14_000].assign(x=TRUTH["x"].where(TRUTH["x"] > 0))
    imputer = WeightedICE(censored={"x": (None, 0)})
    filled = imputer.fit_transform(dd.from_pandas(holed, npartitions=2)).compute()
    assert (filled["x"][holed["x"].isna()] <= 0).all()
    assert ((filled - imputer.fit_transform(holed)) ** 2).mean().max() < 0.05**2
