import numpy as np
import pytest
import statsmodels.api as sm

from hyperimpute_weighted.numerics.timeline import Timeline
from hyperimpute_weighted.panel.anova import one_way_anova
from hyperimpute_weighted.panel.kriging import TemporalCovariance
from hyperimpute_weighted.panel.seasonality import SeasonalTrend
from hyperimpute_weighted.panel.windows import ObservedCells
from tests.panels import drifting


def one_series(n_rows):
    times = np.arange(n_rows, dtype=float)
    return Timeline(np.arange(n_rows), np.zeros(n_rows, dtype=int), times, times, np.zeros(1, dtype=int))


def test_kriging_of_an_autoregression_has_its_closed_form():
    values = drifting(30_000, np.random.default_rng(0), 0.8)
    fitted = TemporalCovariance.fit(
        values[:, None], np.arange(len(values), dtype=float), np.zeros(len(values), dtype=int)
    )
    weights, variance = fitted.kriging_weights(np.array([[-1.0, -2, 1, 2], [-1, -2, np.nan, np.nan]]))
    np.testing.assert_allclose(weights, [[0.8 / 1.64, 0, 0.8 / 1.64, 0], [0.8, 0, 0, 0]], atol=0.06)
    np.testing.assert_allclose(variance, [1 / 1.64, 1], rtol=0.1)


def test_the_variances_of_groups_agree_with_a_mixed_model():
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(80), 6)
    values = 2 * rng.normal(size=80)[groups] + rng.normal(size=len(groups))
    fitted = sm.MixedLM(values, np.ones((len(values), 1)), groups).fit()
    anova = one_way_anova(values[None], groups)
    np.testing.assert_allclose([anova.between, anova.within], [fitted.cov_re[0, 0], fitted.scale], rtol=0.01)


@pytest.mark.parametrize(
    ("period", "step", "in_seconds"), [(86_400, 3600, True), (7 * 86_400, 86_400, True), (17, 1, False)]
)
def test_a_cycle_is_found_and_keeps_its_phase(period, step, in_seconds):
    clock = np.arange(2000.0) * step
    wave = 2 * np.sin(2 * np.pi * clock / period)
    groups = np.zeros(1000, dtype=int)
    trend = SeasonalTrend.fit(
        wave[:1000] + 0.3 * drifting(1000, np.random.default_rng(0)), clock[:1000], groups, in_seconds
    )
    assert np.std(trend(clock[1000:]) - wave[1000:]) < 0.15


def test_a_drift_is_not_taken_for_a_cycle():
    clock = np.arange(3000.0) * 3600
    trend = SeasonalTrend.fit(drifting(3000, np.random.default_rng(0), 0.99), clock, np.zeros(3000, dtype=int), True)
    assert not len(trend.frequencies)


@pytest.mark.parametrize("holes", [np.arange(6000) % 100 >= 80, np.random.default_rng(0).random(6000) < 0.3])
def test_rehearsed_cells_are_as_far_from_their_neighbours_as_the_holes(holes):
    observed = ObservedCells(one_series(6000), ~holes)
    positions = observed.positions
    missing = np.flatnonzero(holes)
    windows = observed.matched_windows(positions, missing, np.random.default_rng(0))
    visible = observed.visible(positions, windows)
    inner = (visible.start > 0) & (visible.stop < len(positions))
    previous = positions[visible.start[inner] - 1]
    following = positions[visible.stop[inner]]
    distances = observed.distances(missing)
    hole_spans = distances.before + distances.after
    assert (following - previous).mean() == pytest.approx(hole_spans[hole_spans < 6000].mean(), rel=0.2)
    assert (previous < positions[inner]).all()
    assert (following > positions[inner]).all()
