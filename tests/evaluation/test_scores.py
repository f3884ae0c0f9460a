import numpy as np
import pandas as pd
import pytest
from scipy.stats import energy_distance, wasserstein_distance
from sklearn.metrics import root_mean_squared_error

from hyperimpute_weighted import ampute, score

rng = np.random.default_rng(0)
TRUTH = pd.DataFrame(rng.normal(size=(200, 3)) * [1, 50, 2], columns=list("abc")).assign(kind=list("uuuv") * 50)
HOLED = ampute(TRUTH, columns=["a", "b", "kind"])
FILLED = HOLED.fillna({"a": 0.2, "b": -3, "kind": "u"})


@pytest.mark.parametrize("scaled", [True, False])
def test_scores_equal_scipys_and_scikit_learns(scaled):
    unit = TRUTH[["a", "b"]].std(ddof=0) if scaled else 1
    truth, filled, holes = TRUTH[["a", "b"]] / unit, FILLED[["a", "b"]] / unit, HOLED[["a", "b"]].isna().to_numpy()
    expected = [
        root_mean_squared_error(truth.to_numpy()[holes], filled.to_numpy()[holes]),
        sum(wasserstein_distance(truth[column], filled[column]) for column in "ab"),
        (TRUTH["kind"][HOLED["kind"].isna()] == "v").mean(),
    ]
    assert score(TRUTH, HOLED, FILLED, scaled=scaled).tolist() == pytest.approx(expected)


def test_holes_left_open_and_wrong_shapes_are_errors():
    with pytest.raises(ValueError, match="still has holes in column 'a'"):
        score(TRUTH, HOLED, HOLED)
    with pytest.raises(ValueError, match="shape"):
        score(TRUTH, HOLED, FILLED[:10])


def test_the_further_metrics_are_the_mean_absolute_error_and_scipys_energy_distance():
    true, noise = np.random.default_rng(0).normal(size=(2, 60))
    holes = np.arange(60) % 3 == 0
    filled = true + holes * noise
    tables = (pd.DataFrame(values) for values in (true, np.where(holes, np.nan, true), filled))
    scores = score(*tables, scaled=False, metrics=["mae", "energy"])
    assert scores["mae"] == pytest.approx(np.abs(noise[holes]).mean())
    assert scores["energy"] == pytest.approx(60 / 2 * energy_distance(true, filled) ** 2 / true.std(ddof=1))
    with pytest.raises(ValueError, match="metrics holds 'mse'"):
        score([[1.0]], [[1.0]], [[1.0]], metrics="mse")
