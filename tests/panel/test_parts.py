import numpy as np
import pytest
import statsmodels.api as sm

from hyperimpute_weighted.numerics.timeline import Timeline
from hyperimpute_weighted.panel.cells import variances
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
    weights, variance = fitted.weights(np.array([[-1.0, -2, 1, 2], [-1, -2, np.nan, np.nan]]))
    np.testing.assert_allclose(weights, [[0.8 / 1.64, 0, 0.8 / 1.64, 0], [0.8, 0, 0, 0]], atol=0.06)
    np.testing.assert_allclose(variance, [1 / 1.64, 1], rtol=0.1)


def test_the_variances_of_groups_agree_with_a_mixed_model():
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(80), 6)
    values = 2 * rng.normal(size=80)[groups] + rng.normal(size=len(groups))
    fitted = sm.MixedLM(values, np.ones((len(values), 1)), groups).fit()
    np.testing.assert_allclose(variances(values[None], groups)[:2], [fitted.cov_re[0, 0], fitted.scale], rtol=0.01)


@pytest.mark.parametrize(
    ("period", "step", "dated"), [(86_400, 3600, True), (7 * 86_400, 86_400, True), (17, 1, False)]
)
def test_a_cycle_is_found_and_keeps_its_phase(period, step, dated):
    clock = np.arange(2000.0) * step
    wave, groups = 2 * np.sin(2 * np.pi * clock / period), np.zeros(1000, dtype=int)
    profile = SeasonalTrend.fit(
        wave[:1000] + 0.3 * drifting(1000, np.random.default_rng(0)), clock[:1000], groups, dated
    )
    assert np.std(profile(clock[1000:]) - wave[1000:]) < 0.15


def test_a_drift_is_not_taken_for_a_cycle():
    clock = np.arange(3000.0) * 3600
    profile = SeasonalTrend.fit(drifting(3000, np.random.default_rng(0), 0.99), clock, np.zeros(3000, dtype=int), True)
    assert not len(profile.frequencies)


@pytest.mark.parametrize("holes", [np.arange(6000) % 100 >= 80, np.random.default_rng(0).random(6000) < 0.3])
def test_rehearsed_cells_are_as_far_from_their_neighbours_as_the_holes(holes):
    known, missing = ObservedCells(one_series(6000), ~holes), np.flatnonzero(holes)
    windows = known.rehearsed(known.places, missing, np.random.default_rng(0))
    _, _, _, start, stop = known.outside(known.places, windows)
    inner = (start > 0) & (stop < len(known.places))
    spans = known.places[stop[inner]] - known.places[start[inner] - 1]
    wanted = known.distances(missing).sum(axis=0)
    assert spans.mean() == pytest.approx(wanted[wanted < 6000].mean(), rel=0.2)
    assert (known.places[start[inner] - 1] < known.places[inner]).all()
    assert (known.places[stop[inner]] > known.places[inner]).all()
