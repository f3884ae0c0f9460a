import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.__main__ import main
from benchmarks.studies import outside

pytestmark = pytest.mark.current


def test_the_energy_of_one_column_is_scipys():
    true = np.random.default_rng(0).normal(size=50)
    filled = np.where(np.arange(50) < 20, 0.0, true)
    expected = 50 / 2 * stats.energy_distance(true, filled) ** 2 / true.std(ddof=1)
    assert outside.energy(pd.DataFrame(true), pd.DataFrame(filled), []) == pytest.approx(expected)


def test_the_study_is_skipped_without_its_data_but_for_the_smoke_profile(tmp_path, capsys):
    options = ["outside", "--jobs", "1", "--data", str(tmp_path), "--results", str(tmp_path)]
    main(options)
    assert "Skipped outside" in capsys.readouterr().out
    main([*options, "--profile", "smoke"])
    assert pd.read_csv(tmp_path / "outside.csv")["status"].tolist() == ["ok"]


def test_a_run_is_ranked_among_the_published_scores_with_failures_last(tmp_path):
    folder = tmp_path / "outside" / "tables"
    folder.mkdir(parents=True)
    rng = np.random.default_rng(0)
    pd.DataFrame(rng.normal(size=(60, 2))).to_csv(folder / "t.csv.gz", index=False)
    np.savez(folder / "t.npz", **{"mar.0.2.1": rng.random((60, 2)) < 0.2})
    (folder / "categories.json").write_text(json.dumps({"t": []}))
    scores = {"method": ["best", "mice_cart", "failed"], "energy": [1e-9, 100, np.nan], "nrmse": np.nan}
    pd.DataFrame(scores).assign(table="t", mechanism="mar", rate=0.2, repeat=1).to_csv(folder / "scores.csv.gz")
    main(["outside", "--jobs", "1", "--data", str(tmp_path), "--results", str(tmp_path), "--only", "weighted_ice"])
    (run,) = pd.read_csv(tmp_path / "outside.csv").itertuples()
    assert (run.energy_rank, run.energy_rival_rank) == (2, 1)
    assert run.energy_ratio == pytest.approx(run.energy / 100, rel=1e-3)
