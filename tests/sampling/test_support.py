"""Draws keep to the values that a column can have."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from hyperimpute_weighted import WeightedICE

N = 400


def draws(make_y, shift=0.0, **options):
    """Return the draws as tables x holes, the observed values, and the hidden ones."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=N)
    y = make_y(x, rng).astype(float)
    holes = rng.random(N) < expit(shift * x - 1)
    X = pd.DataFrame({"x": x, "y": np.where(holes, np.nan, y)})
    tables = WeightedICE().fit(X).impute_multiple(X, 5, **options)
    return np.array([table["y"][holes] for table in tables]), y[~holes], y[holes]


@pytest.mark.parametrize(
    "make_y",
    [
        lambda x, rng: (rng.random(N) < expit(x)) * (16 + rng.exponential(10, N)),
        lambda x, rng: (rng.random(N) < 0.98) * (16 + rng.geometric(0.1, N)),
        lambda x, rng: rng.integers(-1, 2, N) * (16 + rng.exponential(10, N)),
    ],
)
def test_no_draw_lies_between_zero_and_the_other_values(make_y):
    drawn, _, _ = draws(make_y)
    assert ((drawn == 0) | (np.abs(drawn) >= 16)).all()


@pytest.mark.parametrize("shift", [0, 1])
def test_two_clusters_keep_their_places_and_their_shares(shift):
    drawn, _, hidden = draws(lambda x, rng: np.where(x > 0.5, rng.uniform(170, 190, N), rng.uniform(1, 10, N)), shift)
    assert ((drawn <= 10) | ((drawn >= 170) & (drawn < 210))).all()
    assert (drawn > 100).mean() == pytest.approx((hidden > 100).mean(), abs=0.05)


def test_a_gap_that_is_only_where_the_holes_are_gets_draws():
    x = np.linspace(0, 10, N)
    y = x + np.random.default_rng(0).normal(0, 0.2, N)
    holes = np.abs(x - 5) < 2.5
    X = pd.DataFrame({"x": x, "y": np.where(holes, np.nan, y)})
    drawn = WeightedICE().fit(X).impute_multiple(X, 1)[0]["y"]
    assert np.abs(drawn - x).max() < 1.5


@pytest.mark.parametrize(("shift", "margin"), [(0, 0.52), (1, 1.01)])
def test_a_long_tail_ends_on_the_columns_scale(shift, margin):
    drawn, observed, _ = draws(lambda x, rng: 10 ** (4 + x + rng.normal(size=N)), shift)
    assert drawn.max() <= observed.max() + margin * np.ptp(observed)


@pytest.mark.parametrize(("lowest", "delta"), [(1, 1), (-2, -1)])
def test_delta_stops_at_the_ends_of_a_rating_scale(lowest, delta):
    with pytest.warns(UserWarning, match="delta took some draws of 'y' past a limit"):
        drawn, observed, _ = draws(lambda x, rng: lowest + np.clip(np.rint(2 + x), 0, 4), delta={"y": delta})
    assert set(drawn.ravel()) <= set(observed)


def test_delta_takes_a_count_past_its_greatest():
    drawn, _, _ = draws(lambda x, rng: rng.poisson(2, N), delta={"y": 10})
    assert drawn.min() >= 10


def test_a_count_with_few_values_ends_too_beside_a_far_predictor():
    rng = np.random.default_rng(1)
    x = np.append([5, 5], rng.normal(size=598))
    count = rng.poisson(np.exp(0.8 * x)).clip(max=11)
    X = pd.DataFrame({"x": x, "y": np.where(np.arange(600) < 60, np.nan, count)})
    greatest = max(table["y"].max() for table in WeightedICE().fit(X).impute_multiple(X, 3))
    assert X["y"].max() < greatest < 2 * X["y"].max()


@pytest.mark.parametrize("seed", range(3))
def test_point_fills_around_a_spike_make_no_cluster_of_their_own(seed):
    """A column that goes missing with its near copy also trains on its own holes, which start from the point fills."""
    rng = np.random.default_rng(seed)
    y = rng.choice([0, 5, 9], 300)
    y = y + (y != 5) * rng.random(300)
    X = pd.DataFrame({"y": y, "copy": y + rng.normal(0, 0.05, 300)}).mask(rng.random((300, 2)) < [0.15, 0.3])
    drawn = WeightedICE().fit(X).impute_multiple(X, 1)[0]["y"]
    assert ((drawn < 1.5) | (drawn == 5) | (drawn > 8.5)).all()
