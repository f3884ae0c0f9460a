import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

rng = np.random.default_rng(0)
X = rng.normal(size=3000)
TRUTH = pd.DataFrame({"x": X, "y": X + rng.normal(size=3000)})
HOLES = rng.random(3000) < expit(0.5 * X)
HOLED = TRUTH.assign(y=TRUTH["y"].mask(HOLES))


def test_full_spread_restores_the_missing_values_deviation(make):
    imputer = make(spread=1)
    filled = imputer.fit_transform(HOLED)
    assert filled["y"][HOLES].std() == pytest.approx(TRUTH["y"][HOLES].std(), rel=0.2)
    assert filled["y"][HOLES].std() > 1.1 * make(spread=0).fit_transform(HOLED)["y"][HOLES].std()
    pd.testing.assert_frame_equal(imputer.transform(HOLED[:7]), filled[:7])


def test_the_map_is_monotone_and_a_share_goes_part_of_the_way(ice):
    none, half, full = (ice(spread=share).fit_transform(HOLED)["y"][HOLES] for share in (0, 0.5, 1))
    assert full[none.sort_values().index].round(9).is_monotonic_increasing
    inside = (full > full.min()) & (full < full.max())
    np.testing.assert_allclose(half[inside], (none + full)[inside] / 2)
    assert full.std() / none.std() == pytest.approx(np.sqrt(1 + 1 / X[HOLES].var()), rel=0.06)


def test_the_spread_is_that_of_the_missing_rows(ice):
    # The noise grows with a column that has no effect on the mean, and that drives the holes.
    x, noisy = rng.normal(size=6000), rng.random(6000) < 0.5
    truth = pd.DataFrame({"x": x, "noisy": noisy, "y": x + np.where(noisy, 2, 0.1) * rng.normal(size=6000)})
    holes = rng.random(6000) < np.where(noisy, 0.7, 0.05)
    filled = ice(spread=1).fit_transform(truth.assign(y=truth["y"].mask(holes)))
    assert filled["y"][holes].std() == pytest.approx(truth["y"][holes].std(), rel=0.1)
    assert truth["y"][~holes].std() < 0.75 * truth["y"][holes].std()


def test_a_column_that_the_others_hardly_predict_is_not_made_worse_than_its_mean(ice):
    rng = np.random.default_rng(1)
    x, holes = rng.normal(size=4000), rng.random(4000) < 0.3
    truth = pd.Series(0.15 * x + rng.normal(size=4000))
    holed = pd.DataFrame({"x": x, "y": truth.mask(holes)})
    part, full = (ice(spread=share).fit_transform(holed)["y"][holes] for share in (0.4, 1))
    assert ((part - truth[holes]) ** 2).mean() < truth[holes].var()  # four tenths of the way would add 12%
    assert full.std() == pytest.approx(truth[holes].std(), rel=0.1)
