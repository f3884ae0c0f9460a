"""The banded algebra of levels and waves, against the dense covariance matrix."""

import numpy as np
import pytest

from hyperimpute_weighted.sampling.conditional.random_effects import Clusters, RandomEffects


@pytest.mark.parametrize(("level", "wave"), [(0.7, 0.0), (0.0, 2.0), (0.7, 2.0)])
def test_it_solves_and_draws_as_the_dense_matrix_does(level, wave):
    rng = np.random.default_rng(0)
    groups, times = np.repeat([0, 1, 2], [6, 1, 5]), np.r_[0, 1, 1, 3, 7, np.nan, 2, 0, 0.5, 4, 5, 6]
    dependence = RandomEffects(Clusters(groups, np.arange(12), times), level, wave, 3.0)
    near = np.nan_to_num(np.exp(-np.abs(times[:, None] - times) / 3))
    np.fill_diagonal(near, 1)
    shared = (groups[:, None] == groups) * (level + wave * near)
    rows, weights, noise = np.array([0, 1, 2, 4, 5, 8, 11]), rng.uniform(0.5, 2, 7), rng.normal(size=7)
    inverse = np.linalg.inv(shared[np.ix_(rows, rows)] + np.diag(1 / weights))

    solved, log_size = dependence.solve(rows, weights, noise[:, None])
    assert solved[:, 0] == pytest.approx(inverse @ noise, abs=1e-4)
    assert log_size - np.log(weights).sum() == pytest.approx(-np.linalg.slogdet(inverse)[1], abs=1e-4)
    draws = np.array([dependence.effects(rows, weights, noise, rng) for _ in range(4000)])
    assert draws.mean(axis=0) == pytest.approx(shared[:, rows] @ inverse @ noise, abs=0.1)
    assert np.cov(draws.T) == pytest.approx(shared - shared[:, rows] @ inverse @ shared[rows], abs=0.2)
