"""Each likelihood's value, gradient and Hessian, against statsmodels at a point that is not the optimum."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit, softmax
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from hyperimpute_weighted.numerics import families as laws
from hyperimpute_weighted.sampling import substantive_model as families

N = 400
rng = np.random.default_rng(0)
DESIGN = np.column_stack([np.ones(N), rng.normal(size=(N, 2))])
LINEAR = DESIGN @ [0.3, 0.8, -0.5]
WEIGHTS = rng.integers(1, 4, N)
REPEATED = np.repeat(np.arange(N), WEIGHTS)  # a whole weight is that many copies of the row
POINT = np.array([0.1, 0.5, -0.2])
BINARY = (rng.random(N) < expit(LINEAR)).astype(int)
COUNTS = rng.poisson(np.exp(LINEAR) * rng.gamma(2, 0.5, N))
GRADES = np.digitize(LINEAR + rng.logistic(size=N), [-1, 0.3, 1.5])


def problem(response):
    return laws.GLMProblem(DESIGN, response, WEIGHTS.astype(float), np.zeros(3))


class UnitWeights:
    """A generator under which the Bayesian bootstrap leaves the weights as they are."""

    def exponential(self, size):
        return np.ones(size)


def likelihood_of(monkeypatch, module, fit):
    """The function that `fit` hands to the optimiser last."""
    handed, newton = [], laws.newton
    monkeypatch.setattr(module, "newton", lambda *given: handed.append(given[0]) or newton(*given))
    fit()
    return handed[-1]


def assert_agrees(likelihood, point, loglike, gradient, information):
    value, derivatives = likelihood(point)
    np.testing.assert_allclose(derivatives()[0], gradient, rtol=1e-4)
    np.testing.assert_allclose(derivatives()[1], information, rtol=1e-4, atol=1e-3)
    other_point = 1.3 * point
    assert value - likelihood(other_point)[0] == pytest.approx(loglike(point) - loglike(other_point), rel=1e-4)


def test_the_ordinal_likelihood(monkeypatch):
    likelihood = likelihood_of(monkeypatch, laws, lambda: laws.ProportionalOdds(4).fit(problem(GRADES), None))
    model = OrderedModel(GRADES[REPEATED], DESIGN[REPEATED, 1:], distr="logit")

    def loglike(point):  # statsmodels has the slopes first, and then the first cut and the logs of the gaps
        return model.loglike(np.r_[point[3:], point[0], np.log(np.diff(point[:3]))])

    point = np.array([-1.2, 0.2, 1.0, 0.5, -0.2])
    assert_agrees(likelihood, point, loglike, approx_fprime(point, loglike), -approx_hess(point, loglike))


def test_the_negative_binomial_likelihood(monkeypatch):
    likelihood = likelihood_of(
        monkeypatch, laws, lambda: laws.NegativeBinomial(0).fit(problem(COUNTS), np.append(POINT, 0.5))
    )
    model = sm.GLM(COUNTS[REPEATED], DESIGN[REPEATED], sm.families.NegativeBinomial(alpha=0.5))
    assert_agrees(likelihood, POINT, model.loglike, model.score(POINT), -model.hessian(POINT, observed=False))


@pytest.mark.parametrize(
    ("family", "response", "peer"),
    [("binomial", BINARY, sm.Logit), ("poisson", rng.poisson(np.exp(LINEAR)), sm.Poisson)],
)
def test_an_outcomes_likelihood(monkeypatch, family, response, peer):
    def fit():
        families.SubstantiveModel(family, problem(response[:, None]), np.zeros(N), UnitWeights())

    model = peer(response[REPEATED], DESIGN[REPEATED])
    likelihood = likelihood_of(monkeypatch, families, fit)
    assert_agrees(likelihood, POINT, model.loglike, model.score(POINT), -model.hessian(POINT))


def test_the_cox_likelihood_with_ties(monkeypatch):
    times = np.ceil(5 * np.random.default_rng(1).exponential(np.exp(-LINEAR)))

    def fit():
        families.SubstantiveModel("cox", problem(np.column_stack([times, BINARY])), np.zeros(N), UnitWeights())

    likelihood = likelihood_of(monkeypatch, families, fit)
    model = sm.PHReg(times[REPEATED], DESIGN[REPEATED, 1:], BINARY[REPEATED], ties="breslow")
    gradient, information = np.append(0, model.score(POINT[1:])), np.pad(-model.hessian(POINT[1:]), (1, 0))
    value, derivatives = likelihood(POINT)
    np.testing.assert_allclose(derivatives()[0], gradient, atol=1e-6)
    np.testing.assert_allclose(derivatives()[1], information, atol=1e-6)
    assert value == pytest.approx(model.loglike(POINT[1:]))


def test_the_multinomial_fit_and_its_scores():
    law, given = laws.MultinomialLogit(4), problem(GRADES)
    given.penalties += laws.PENALTY
    probabilities = law.chances(DESIGN, law.fit(given, None))
    model = sm.MNLogit(GRADES[REPEATED], DESIGN[REPEATED])
    np.testing.assert_allclose(probabilities[REPEATED], model.fit(disp=0).predict(), atol=0.01)

    point = np.outer(POINT, [1, -1, 2])
    probabilities = softmax(np.column_stack([np.zeros(N), DESIGN @ point]), axis=1)
    commonest = np.argsort(-np.bincount(GRADES), kind="stable")[:3]
    gradients = model.score(point.ravel("F")).reshape(3, 3)
    information = -model.hessian(point.ravel("F")).reshape(3, 3, 3, 3)
    for level, (score, weight) in zip(commonest, law.scores(probabilities, GRADES), strict=True):
        if level:  # statsmodels has no parameters for level 0
            np.testing.assert_allclose((WEIGHTS * score) @ DESIGN, gradients[level - 1])
            np.testing.assert_allclose((DESIGN.T * WEIGHTS * weight) @ DESIGN, information[level - 1, :, level - 1])
