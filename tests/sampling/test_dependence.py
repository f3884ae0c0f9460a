"""The algebra of nested random effects and a Gaussian process in time, against the dense covariance matrix."""

import numpy as np
import pytest

from hyperimpute_weighted.sampling.conditional.clusters import Clusters, Grouping
from hyperimpute_weighted.sampling.conditional.random_effects import RandomEffects

LENGTH_SCALE = 3.0
GROUPS, OUTER_GROUPS = np.repeat([0, 1, 2, 3], [6, 1, 3, 2]), np.repeat([0, 1], [7, 5])
TIMES = np.r_[0, 1, 1, 3, 7, np.nan, 2, 0, 0.5, 4, 5, 6]
SLOPES = np.linspace(-1, 1, 12)[:, None] ** [1, 2]
INTERCEPT = np.array([[0.8]])
CORRELATED = np.array([[0.8, 0, 0], [0.4, 0.6, 0], [-0.3, 0.2, 0.5]])


def dense_covariance(groupings, factors, process_variance):
    """Return the covariance of all rows' random effects. The process is independent in a row without a time."""
    correlations = np.nan_to_num(np.exp(-np.abs(TIMES[:, None] - TIMES) / LENGTH_SCALE))
    np.fill_diagonal(correlations, 1)
    covariance = (GROUPS[:, None] == GROUPS) * process_variance * correlations
    for grouping, factor in zip(groupings, factors, strict=True):
        design = np.c_[np.ones(12), SLOPES][:, : len(factor)]
        covariance += (grouping.groups[:, None] == grouping.groups) * (design @ factor @ factor.T @ design.T)
    return covariance


@pytest.mark.parametrize(
    ("factors", "process_variance"),
    [
        ([INTERCEPT], 0.0),
        ([0 * INTERCEPT], 2.0),
        ([INTERCEPT], 2.0),
        ([CORRELATED, INTERCEPT], 0.0),
        ([INTERCEPT, CORRELATED], 2.0),
    ],
)
def test_it_solves_and_draws_as_the_dense_matrix_does(factors, process_variance):
    rng = np.random.default_rng(0)
    groupings = [
        Grouping("", groups, SLOPES if len(factor) > 1 else None)
        for groups, factor in zip([GROUPS, OUTER_GROUPS], factors, strict=False)
    ]
    random_effects = RandomEffects(
        Clusters(groupings, np.arange(12), TIMES), tuple(factors), process_variance, LENGTH_SCALE
    )
    rows = np.array([0, 1, 2, 4, 5, 8, 11])
    weights = rng.uniform(0.5, 2, len(rows))
    residuals = rng.normal(size=len(rows))
    covariance = dense_covariance(groupings, factors, process_variance)
    precision = np.linalg.inv(covariance[np.ix_(rows, rows)] + np.diag(1 / weights))
    assert random_effects.row_variances == pytest.approx(1 + covariance.diagonal())

    solution, log_determinant = random_effects.solve(rows, weights, residuals[:, None])
    assert solution[:, 0] == pytest.approx(precision @ residuals, abs=1e-4)
    assert log_determinant - np.log(weights).sum() == pytest.approx(-np.linalg.slogdet(precision)[1], abs=1e-4)

    draws = np.array([random_effects.draw(rows, weights, residuals, rng) for _ in range(4000)])
    conditional_mean = covariance[:, rows] @ precision @ residuals
    conditional_covariance = covariance - covariance[:, rows] @ precision @ covariance[rows]
    assert draws.mean(axis=0) == pytest.approx(conditional_mean, abs=0.1)
    assert np.cov(draws.T) == pytest.approx(conditional_covariance, abs=0.2)
