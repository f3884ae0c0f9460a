import numpy as np
import pytest
from scipy import optimize, stats

from hyperimpute_weighted.numerics import correlated_intervals, truncated_normal
from hyperimpute_weighted.numerics.tobit import TobitFit, TobitLikelihood

ENDS = np.array([(-np.inf, -1), (-np.inf, np.inf), (-0.5, 2), (9, np.inf), (-31, -30), (1, 1.001)]).T


def test_a_truncated_normal_is_scipys():
    means, variances = truncated_normal.moments(*ENDS)
    np.testing.assert_allclose(means, stats.truncnorm.mean(*ENDS), atol=1e-8)
    np.testing.assert_allclose(variances, stats.truncnorm.var(*ENDS), atol=1e-6)
    for p in (0.01, 0.6):
        np.testing.assert_allclose(truncated_normal.quantiles(p, *ENDS), stats.truncnorm.ppf(p, *ENDS), rtol=1e-8)


def test_the_regression_has_the_maximum_likelihood_that_scipy_finds():
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(300), rng.normal(size=(300, 2))])
    weights, multiples = rng.uniform(0.5, 2, (2, 300))
    t = design @ [0.3, 1, -0.5] + 0.7 * multiples * rng.normal(size=300)
    low, high = np.where(rng.random(300) < 0.5, [np.floor(t), np.ceil(t)], t)
    low[t < -1], high[t < -1], low[t > 2], high[t > 2] = -np.inf, -1, 2, np.inf

    def loss(point):
        normal = stats.norm(design @ point[:3], point[3] * multiples)
        return -weights @ np.log(np.where(low == high, normal.pdf(t), normal.cdf(high) - normal.cdf(low)))

    expected = optimize.minimize(loss, [0, 1, 0, 1], method="L-BFGS-B", bounds=[(-2, 2)] * 3 + [(0.5, 2)], tol=1e-13)
    likelihood = TobitLikelihood(design, np.array([low, high]), weights, multiples)
    fit = TobitFit(np.array([0, 0, 0, 1.0]), penalty=1e-6).refitted(likelihood)
    np.testing.assert_allclose([*fit.beta, fit.sigma], expected.x, atol=1e-4)
    assert likelihood.log_likelihood(likelihood.fitted(fit.coef)) == pytest.approx(-expected.fun)

    steps = 1e-5 * np.eye(4)
    gradients = [[likelihood.gradient(likelihood.fitted(fit.coef + sign * step)) for step in steps] for sign in (-1, 1)]
    information = likelihood.information(likelihood.fitted(fit.coef))
    np.testing.assert_allclose(information, np.subtract(*gradients) / 2e-5, rtol=1e-5)


def test_correlated_intervals_give_the_moments_of_a_simulation():
    correlations = 0.7 + 0.3 * np.eye(4)
    z = np.random.default_rng(0).multivariate_normal(np.zeros(4), correlations, 200_000)
    expected = z[(z[:, 1:] < 0).all(axis=1), 0]
    intervals = np.where(z[:2000] < 0, np.array([-np.inf, 0])[:, None, None], z[:2000])
    row = np.array([[[-np.inf] * 4], [[np.inf, 0, 0, 0]]])

    in_row = correlated_intervals.first_given_others(row, correlations)
    in_group = correlated_intervals.each_given_its_group(row[:, 0], np.zeros(4, dtype=int), 0.7)
    for means, variances in (in_row, in_group):
        np.testing.assert_allclose([means[0], variances[0]], [expected.mean(), expected.var()], atol=0.03)
    learned = correlated_intervals.learn_correlations(intervals[:, :600], np.ones(600))
    np.testing.assert_allclose(learned, correlations, atol=0.06)
    rho = correlated_intervals.learn_intraclass_correlation(intervals.reshape(2, -1), np.arange(8000) // 4)
    assert rho == pytest.approx(0.7, abs=0.03)
