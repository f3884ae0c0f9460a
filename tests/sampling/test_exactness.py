"""Draws that must not depend on rounding, or on rows that have next to no weight."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from hyperimpute_weighted import WeightedBlend, WeightedICE, WeightedMissForest
from hyperimpute_weighted.sampling.conditional.variance_function import VarianceFunction


def items(n=150):
    rng = np.random.default_rng(0)
    x = rng.normal(size=n)
    item = np.clip(np.rint(3.4 + x + rng.normal(size=n)), 1, 6)
    ticks = (1e17 * (x + rng.normal(size=n))).astype(np.int64)
    columns = {
        "item": item,
        "amount": np.exp(3 * x + rng.normal(size=n)),
        "single": (item / 10 - 0.3).astype("float32"),
        "money": [Decimal(int(tick)) / 7 for tick in ticks],
        "at": pd.to_datetime(ticks, utc=True).tz_convert("Europe/Paris"),
        "took": pd.to_timedelta(ticks[::-1]),
        "big": pd.array(rng.permutation(ticks), dtype="Int64"),
    }
    frame = pd.DataFrame(columns)
    return frame.mask(rng.random(frame.shape) < 0.2).assign(x=x, step=np.arange(n), site=np.arange(n) % 5)


@pytest.mark.parametrize(
    ("imputer", "columns"),
    [
        (WeightedICE(), None),
        (WeightedICE(as_published=True), None),
        (WeightedICE(time="step"), None),
        (WeightedICE(time="step", groups="site"), None),
        (WeightedMissForest(n_estimators=5), ["item", "x"]),
        (WeightedBlend(), ["item", "x"]),
    ],
)
def test_matching_gives_the_donors_very_value(imputer, columns):
    holed = items()[columns or slice(None)]
    for drawn in imputer.fit(holed).impute_multiple(holed, 2, method="pmm"):
        assert drawn.dtypes.equals(holed.dtypes) and drawn.index.equals(holed.index)
        for name in holed:
            assert set(drawn[name]) == set(holed[name].dropna()), name


def test_matching_keeps_to_bounds_that_no_donor_meets():
    holed = items()[["item", "x"]]
    drawn = WeightedICE(bounds={"item": (2.2, 2.8)}).fit(holed).impute_multiple(holed, 1, method="pmm")[0]
    assert drawn["item"][holed["item"].isna()].between(2.2, 2.8).all()


def test_an_indicator_goes_before_its_absolute_value_in_the_variance_function():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        indicator = rng.random(400) < 0.3
        design = np.column_stack([np.ones(400), rng.normal(size=400), indicator])
        residuals = rng.normal(size=400) * np.where(indicator, 4, 1)
        covariates = VarianceFunction.fit(design, np.array([0, 1.0, 0]), residuals, np.empty(0, dtype=int)).covariates
        assert covariates.combinations[2, 0] == 1 and not covariates.is_absolute[0]


def test_rows_of_next_to_no_weight_do_not_move_a_formulas_random_intercepts():
    rng = np.random.default_rng(0)
    group = np.arange(1200) // 40
    x, e = rng.normal(size=(2, 1200))
    is_slight = np.arange(1200) % 4 == 0
    y = x + rng.normal(size=30)[group] + 0.3 * e + is_slight * rng.normal(0, 10, 30)[group]
    holes = ~is_slight & (rng.random(1200) < 0.3)
    holed = pd.DataFrame({"y": y, "x": np.where(holes, np.nan, x), "group": group})
    weights = np.where(is_slight, 1e-6, 1)
    imputer = WeightedICE(groups="group").fit(holed, sample_weight=weights)
    drawn = imputer.impute_multiple(holed, 1, formula="y ~ x", sample_weight=weights)[0]
    conditional_sd = 0.3 / np.hypot(1, 0.3)
    assert (drawn["x"] - x)[holes].std() == pytest.approx(np.sqrt(2) * conditional_sd, rel=0.2)
