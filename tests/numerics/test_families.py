"""Each likelihood's value, gradient and Hessian, against statsmodels at a point that is not the optimum."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit, softmax
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from hyperimpute_weighted.numerics.families import PENALTY, GLMProblem, MultinomialLogit
from hyperimpute_weighted.numerics.likelihoods import (
    CoxPartialLikelihood,
    LogisticLikelihood,
    NegativeBinomialLikelihood,
    ProportionalOddsLikelihood,
)
from hyperimpute_weighted.sampling.substantive_model import SUBSTANTIVE_MODELS

N = 400
rng = np.random.default_rng(0)
DESIGN = np.column_stack([np.ones(N), rng.normal(size=(N, 2))])
LINEAR = DESIGN @ [0.3, 0.8, -0.5]
WEIGHTS = rng.integers(1, 4, N)
REPEATED = np.repeat(np.arange(N), WEIGHTS)  # a whole weight is that many copies of the row
POINT = np.array([0.1, 0.5, -0.2])
BINARY = (rng.random(N) < expit(LINEAR)).astype(int)
COUNTS = rng.poisson(np.exp(LINEAR) * rng.gamma(2, 0.5, N))
LEVELS = np.digitize(LINEAR + rng.logistic(size=N), [-1, 0.3, 1.5])
POISSON_COUNTS = rng.poisson(np.exp(LINEAR))
TIMES = np.ceil(5 * np.random.default_rng(1).exponential(np.exp(-LINEAR)))  # many are tied


def problem(response):
    return GLMProblem(DESIGN, response, WEIGHTS.astype(float), np.zeros(3))


class UnitWeights:
    """A generator under which the Bayesian bootstrap leaves the weights as they are."""

    def exponential(self, size):
        return np.ones(size)


def assert_agrees(likelihood, point, loglike, gradient, information):
    fitted = likelihood.fitted(point)
    np.testing.assert_allclose(likelihood.gradient(fitted), gradient, rtol=1e-4)
    np.testing.assert_allclose(likelihood.information(fitted), information, rtol=1e-4, atol=1e-3)
    other_point = 1.3 * point
    difference = likelihood.log_likelihood(fitted) - likelihood.log_likelihood(likelihood.fitted(other_point))
    assert difference == pytest.approx(loglike(point) - loglike(other_point), rel=1e-4)


def test_the_ordinal_likelihood():
    likelihood = ProportionalOddsLikelihood(DESIGN[:, 1:], LEVELS, WEIGHTS, n_levels=4)
    model = OrderedModel(LEVELS[REPEATED], DESIGN[REPEATED, 1:], distr="logit")

    def loglike(point):  # statsmodels has the slopes first, and then the first cut and the logs of the gaps
        return model.loglike(np.r_[point[3:], point[0], np.log(np.diff(point[:3]))])

    point = np.array([-1.2, 0.2, 1.0, 0.5, -0.2])
    assert_agrees(likelihood, point, loglike, approx_fprime(point, loglike), -approx_hess(point, loglike))


def test_the_negative_binomial_likelihood():
    likelihood = NegativeBinomialLikelihood(DESIGN, COUNTS, WEIGHTS, dispersion=0.5)
    model = sm.GLM(COUNTS[REPEATED], DESIGN[REPEATED], sm.families.NegativeBinomial(alpha=0.5))
    assert_agrees(likelihood, POINT, model.loglike, model.score(POINT), -model.hessian(POINT, observed=False))


@pytest.mark.parametrize(
    ("family", "response", "likelihood", "peer"),
    [
        ("binomial", BINARY, LogisticLikelihood(DESIGN, BINARY, WEIGHTS), sm.Logit),
        ("poisson", POISSON_COUNTS, NegativeBinomialLikelihood(DESIGN, POISSON_COUNTS, WEIGHTS, 0.0), sm.Poisson),
    ],
    ids=["binomial", "poisson"],
)
def test_an_outcomes_likelihood(family, response, likelihood, peer):
    model = peer(response[REPEATED], DESIGN[REPEATED])
    assert_agrees(likelihood, POINT, model.loglike, model.score(POINT), -model.hessian(POINT))

    # The same likelihood row by row, as SMC-FCS uses it.
    outcome = SUBSTANTIVE_MODELS[family].draw(problem(response[:, None]), np.zeros(N), UnitWeights())
    np.testing.assert_allclose(outcome.coef, model.fit(disp=0).params, atol=0.01)
    linear = DESIGN @ POINT
    score, information = outcome.derivatives(linear)
    np.testing.assert_allclose((WEIGHTS * score) @ DESIGN, model.score(POINT), rtol=1e-4)
    np.testing.assert_allclose((DESIGN.T * WEIGHTS * information) @ DESIGN, -model.hessian(POINT), rtol=1e-4)
    here, there = outcome.log_likelihood(np.array([linear, 1.3 * linear]), np.arange(N)) @ WEIGHTS
    assert here - there == pytest.approx(model.loglike(POINT) - model.loglike(1.3 * POINT), rel=1e-4)


def test_the_cox_likelihood_with_ties():
    likelihood = CoxPartialLikelihood(DESIGN, np.c_[np.full(N, -1), TIMES, np.zeros(N), BINARY], WEIGHTS, np.zeros(N))
    model = sm.PHReg(TIMES[REPEATED], DESIGN[REPEATED, 1:], BINARY[REPEATED], ties="breslow")
    gradient = np.append(0, model.score(POINT[1:]))  # statsmodels has no intercept
    information = np.pad(-model.hessian(POINT[1:]), (1, 0))
    fitted = likelihood.fitted(POINT)
    np.testing.assert_allclose(likelihood.gradient(fitted), gradient, atol=1e-6)
    np.testing.assert_allclose(likelihood.information(fitted), information, atol=1e-6)
    assert likelihood.log_likelihood(fitted) == pytest.approx(model.loglike(POINT[1:]))


def test_the_cox_likelihood_with_strata_and_late_entry():
    entries = TIMES * np.random.default_rng(2).random(N) * (np.arange(N) % 3 > 0)
    likelihood = CoxPartialLikelihood(DESIGN, np.c_[entries, TIMES, LEVELS, BINARY], WEIGHTS, np.zeros(N))
    options = {"entry": entries[REPEATED], "strata": LEVELS[REPEATED], "ties": "breslow"}
    model = sm.PHReg(TIMES[REPEATED], DESIGN[REPEATED, 1:], BINARY[REPEATED], **options)
    fitted = likelihood.fitted(POINT)
    np.testing.assert_allclose(likelihood.gradient(fitted)[1:], model.score(POINT[1:]), atol=1e-6)
    np.testing.assert_allclose(likelihood.information(fitted)[1:, 1:], -model.hessian(POINT[1:]), atol=1e-6)
    assert likelihood.log_likelihood(fitted) == pytest.approx(model.loglike(POINT[1:]))


def test_an_ordinal_outcomes_likelihood():
    outcome = SUBSTANTIVE_MODELS["ordinal"].draw(problem(LEVELS[:, None]), np.zeros(N), UnitWeights())
    peer = OrderedModel(LEVELS[REPEATED], DESIGN[REPEATED, 1:], distr="logit").fit(method="newton", disp=0)
    np.testing.assert_allclose(outcome.coef[1:], peer.params[:2], atol=0.01)
    linear, rows = DESIGN @ outcome.coef, np.arange(N)
    below, here, above = outcome.log_likelihood(linear + np.array([[-1e-3], [0], [1e-3]]), rows)
    assert WEIGHTS @ here == pytest.approx(peer.llf, rel=1e-4)
    score, information = outcome.derivatives(linear)
    np.testing.assert_allclose(score, (above - below) / 2e-3, atol=1e-5)
    np.testing.assert_allclose(information, (2 * here - above - below) / 1e-6, atol=1e-5)


def test_the_multinomial_fit_and_its_scores():
    family = MultinomialLogit(4)
    given = problem(LEVELS)
    given.penalties += PENALTY
    probabilities = family.probabilities(DESIGN, family.fit(given, None))
    model = sm.MNLogit(LEVELS[REPEATED], DESIGN[REPEATED])
    np.testing.assert_allclose(probabilities[REPEATED], model.fit(disp=0).predict(), atol=0.01)

    point = np.outer(POINT, [1, -1, 2])
    probabilities = softmax(np.column_stack([np.zeros(N), DESIGN @ point]), axis=1)
    commonest = np.argsort(-np.bincount(LEVELS), kind="stable")[:3]
    gradients = model.score(point.ravel("F")).reshape(3, 3)
    information = -model.hessian(point.ravel("F")).reshape(3, 3, 3, 3)
    for level, (score, weight) in zip(commonest, family.derivatives(probabilities, LEVELS), strict=True):
        if level:  # statsmodels has no parameters for level 0
            np.testing.assert_allclose((WEIGHTS * score) @ DESIGN, gradients[level - 1])
            np.testing.assert_allclose((DESIGN.T * WEIGHTS * weight) @ DESIGN, information[level - 1, :, level - 1])
