import subprocess
import sys
import time
from urllib.error import URLError

import numpy as np
import pandas as pd
import pytest

from benchmarks import reports, studies, tables
from benchmarks.gaussian_em import GaussianEM
from benchmarks.setting import Setting
from benchmarks.summaries import ratios
from tests.processes import ROOT

pytestmark = pytest.mark.current
RESULTS = ROOT / "benchmarks" / "results" / "standard"


def test_a_killed_run_goes_on_where_it_ended(tmp_path):
    command = [sys.executable, "-m", "benchmarks", "mnar", "--profile", "smoke", "--jobs", "1", "--results", tmp_path]
    path, total = tmp_path / "mnar.csv", len(studies.load("mnar").jobs(Setting("smoke")))
    with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not (path.exists() and path.read_text().count("\n") > 3):
            time.sleep(0.005)
        process.kill()
    kept = path.read_text().replace(",ok\n", ",kept\n")
    assert 3 <= kept.count("kept") < total
    path.write_text(kept + "1,0,half a li")
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    results = pd.read_csv(path)
    assert path.read_text().startswith(kept)
    assert len(results) == total and not results.duplicated(["axis", "level", "seed", "method"]).any()


def test_a_ratio_pairs_runs_on_the_same_holes():
    results = pd.DataFrame({"seed": [0, 1, 2, 1, 0], "method": list("aaabb"), "rmse": [1.0, 6, 9, 2, 4]})
    assert ratios(results, {"a/b": ("a", "b")}, ["rmse"])["rmse"].tolist() == [0.25, 3]


def test_a_set_up_is_reported_only_once_every_method_has_run_it():
    results = pd.DataFrame({"pattern": "few", "table": "t", "seed": [0, 0, 1], "method": list("aba")})
    assert studies.load("patterns").finished(results)["seed"].tolist() == [0, 0]


def test_gaussian_em_fills_one_incomplete_column_with_its_least_squares_line():
    x, noise = np.random.default_rng(0).normal(size=(2, 400))
    y = np.where(x > 0.5, np.nan, 1 + 2 * x + noise)
    line = np.polyfit(x[x <= 0.5], y[x <= 0.5], 1)
    filled = GaussianEM().fit_transform(pd.DataFrame({"x": x, "y": y}))
    np.testing.assert_allclose(filled[x > 0.5, 1], np.polyval(line, x[x > 0.5]), rtol=1e-3)


def test_a_table_that_cannot_be_downloaded_gets_a_clear_error(monkeypatch):
    def offline(**_):
        raise URLError("no route")

    monkeypatch.setattr(tables.datasets, "fetch_california_housing", offline)
    with pytest.raises(tables.TableError, match=r"'california'.*--data"):
        tables.sample("california", 100, 0, Setting())


def test_any_csv_can_be_added(tmp_path):
    pd.DataFrame(np.random.default_rng(0).normal(size=(50, 3))).assign(flat=1).to_csv(tmp_path / "gas.csv", index=False)
    setting = Setting("smoke", files=(tmp_path / "gas.csv",))
    assert "gas.csv" in {job["table"] for job in studies.load("twins").jobs(setting)}
    assert tables.sample("gas.csv", 20, 0, setting).shape == (20, 3)


@pytest.mark.parametrize("page", reports.pages(), ids=lambda page: page.name)
def test_the_docs_tables_are_those_of_the_committed_results(page):
    text = page.read_text(encoding="utf-8")
    assert reports.refreshed(text, RESULTS) == text
