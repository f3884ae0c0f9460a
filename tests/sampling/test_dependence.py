"""The banded algebra of random intercepts and a Gaussian process in time, against the dense covariance matrix."""

import numpy as np
import pytest

from hyperimpute_weighted.sampling.conditional.clusters import Clusters
from hyperimpute_weighted.sampling.conditional.random_effects import RandomEffects

LENGTH_SCALE = 3.0


def dense_covariance(groups, times, intercept_variance, process_variance):
    """Return the covariance of all rows' random effects. The process is independent in a row without a time."""
    correlations = np.nan_to_num(np.exp(-np.abs(times[:, None] - times) / LENGTH_SCALE))
    np.fill_diagonal(correlations, 1)
    same_group = groups[:, None] == groups
    return np.where(same_group, intercept_variance + process_variance * correlations, 0)


@pytest.mark.parametrize(("intercept_variance", "process_variance"), [(0.7, 0.0), (0.0, 2.0), (0.7, 2.0)])
def test_it_solves_and_draws_as_the_dense_matrix_does(intercept_variance, process_variance):
    rng = np.random.default_rng(0)
    groups = np.repeat([0, 1, 2], [6, 1, 5])
    times = np.r_[0, 1, 1, 3, 7, np.nan, 2, 0, 0.5, 4, 5, 6]
    clusters = Clusters(groups, np.arange(12), times)
    random_effects = RandomEffects(clusters, intercept_variance, process_variance, LENGTH_SCALE)
    rows = np.array([0, 1, 2, 4, 5, 8, 11])
    weights = rng.uniform(0.5, 2, len(rows))
    residuals = rng.normal(size=len(rows))
    covariance = dense_covariance(groups, times, intercept_variance, process_variance)
    precision = np.linalg.inv(covariance[np.ix_(rows, rows)] + np.diag(1 / weights))

    solution, log_determinant = random_effects.solve(rows, weights, residuals[:, None])
    assert solution[:, 0] == pytest.approx(precision @ residuals, abs=1e-4)
    assert log_determinant - np.log(weights).sum() == pytest.approx(-np.linalg.slogdet(precision)[1], abs=1e-4)

    draws = np.array([random_effects.draw(rows, weights, residuals, rng) for _ in range(4000)])
    conditional_mean = covariance[:, rows] @ precision @ residuals
    conditional_covariance = covariance - covariance[:, rows] @ precision @ covariance[rows]
    assert draws.mean(axis=0) == pytest.approx(conditional_mean, abs=0.1)
    assert np.cov(draws.T) == pytest.approx(conditional_covariance, abs=0.2)
