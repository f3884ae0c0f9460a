import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from tests.tables import shifted


@pytest.mark.parametrize("seed", range(5))
def test_no_shift_is_found_under_mcar(ice, seed):
    row = ice().fit(shifted(seed=seed, slope=0)[1]).diagnostics().loc["y"]
    assert "no shift" in row["note"]
    assert row["gamma"] == 0 and row["auc"] == pytest.approx(0.5, abs=0.05)


def test_the_figures_match_their_definitions(ice):
    holed = shifted()[1]
    imputer = ice().fit(holed)
    table, missing, weights = imputer.diagnostics(), holed["y"].isna(), imputer.weights(holed)["y"].dropna()
    figures = ["gamma", "auc", "ess", "smd_before", "smd_after", "gain"]
    assert list(table) == ["missing", "model", *figures, "note", "error", "baseline_error", "mae", "baseline_mae"]
    assert list(table.index) == ["y"]
    row, seen, unseen = table.loc["y"], holed["x"][~missing], holed["x"][missing]
    pooled = np.sqrt((seen.var(ddof=0) + unseen.var(ddof=0)) / 2)
    assert row["missing"] == missing.mean()
    assert row["auc"] == pytest.approx(roc_auc_score(missing, holed["x"]), abs=0.01)
    assert row["ess"] == pytest.approx(weights.sum() ** 2 / (weights**2).sum())
    assert row["smd_before"] == pytest.approx((unseen.mean() - seen.mean()) / pooled)
    assert row["smd_after"] == pytest.approx((unseen.mean() - np.average(seen, weights=weights)) / pooled)
    assert row["gain"] > 0.1 and row["note"] == "shift found and corrected"


def test_a_complete_table_has_no_rows(ice):
    assert ice().fit(shifted(50)[0]).diagnostics().shape == (0, 13)
