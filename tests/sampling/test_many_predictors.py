"""Draws where a column's model has many coefficients: questionnaires, many categories and wide tables."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import softmax

from hyperimpute_weighted import WeightedICE
from hyperimpute_weighted.numerics.families import GLMProblem, MultinomialLogit, ProportionalOdds
from hyperimpute_weighted.numerics.likelihoods import MultinomialLikelihood
from hyperimpute_weighted.sampling.conditional.base import RegressionData
from hyperimpute_weighted.sampling.conditional.coded_order import follows_order
from hyperimpute_weighted.sampling.conditional.one_step import OneStep
from hyperimpute_weighted.sampling.conditional.terms import Predictors
from hyperimpute_weighted.sampling.mixing import margin_for, unmixed


def levels(n_rows, n_levels, rng, n_terms=18):
    design = np.column_stack([np.ones(n_rows), rng.normal(size=(n_rows, n_terms - 1))])
    probabilities = softmax(design @ rng.normal(0, 0.2, (n_terms, n_levels)), axis=1)
    return design, (probabilities.cumsum(axis=1) > rng.random((n_rows, 1))).argmax(axis=1)


def test_the_multinomial_likelihood_is_that_of_statsmodels():
    design, codes = levels(300, 3, rng := np.random.default_rng(0), n_terms=4)
    coef = rng.normal(size=(4, 3)) * [0, 1, 1]  # statsmodels fixes the first level's at 0
    ours, theirs = MultinomialLikelihood(design, codes, np.ones(300), 3), sm.MNLogit(codes, design)
    fitted, free = ours.fitted(coef.ravel()), np.arange(12).reshape(4, 3)[:, 1:].T.ravel()
    assert ours.log_likelihood(fitted) == pytest.approx(theirs.loglike(coef.ravel()[free]))
    np.testing.assert_allclose(ours.gradient(fitted)[free], theirs.score(coef.ravel()[free]))
    np.testing.assert_allclose(ours.information(fitted)[np.ix_(free, free)], -theirs.hessian(coef.ravel()[free]))


@pytest.mark.parametrize("family", [ProportionalOdds(2), MultinomialLogit(3)], ids=["logistic", "multinomial"])
def test_single_steps_have_the_estimates_and_the_standard_errors_of_statsmodels(family):
    design, codes = levels(2000, family.n_values, rng := np.random.default_rng(0))
    penalties = np.full(18, 0.1)
    one_step = OneStep.of(family, GLMProblem(design, codes, np.ones(2000), penalties))
    bootstraps = 2000 * rng.dirichlet(np.ones(2000), 400)
    draws = np.array([one_step.draw(family, GLMProblem(design, codes, ws, penalties), rng) for ws in bootstraps])
    slopes = draws[:, 1:] if draws.ndim == 2 else draws[:, 1:, 1] - draws[:, 1:, 0]
    expected = sm.MNLogit(codes, design).fit(disp=0)
    np.testing.assert_allclose(slopes.mean(axis=0), expected.params[1:, 0], atol=0.012)
    np.testing.assert_allclose(slopes.std(axis=0), expected.bse[1:, 0], rtol=0.15)


@pytest.mark.parametrize("change", ["other levels", "more rows"])
def test_a_table_unlike_the_pilots_is_fitted_in_full(change):
    design, codes = levels(2000, 2, rng := np.random.default_rng(0))
    family, penalties, n_rows = ProportionalOdds(2), np.full(18, 0.1), 2000 if change == "other levels" else 1000
    one_step = OneStep.of(family, GLMProblem(design[:n_rows], codes[:n_rows], np.ones(n_rows), penalties))
    problem = GLMProblem(design, 1 - codes if change == "other levels" else codes, np.ones(2000), penalties)
    np.testing.assert_allclose(one_step.draw(family, problem, rng), family.fit(problem, None), atol=0.01)


def test_steps_between_nearly_separated_levels_still_fit_the_rows():
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(600), rng.normal(size=(600, 9))])
    codes = design[:, 1].argsort().argsort() // 50
    family, penalties = MultinomialLogit(12), np.full(10, 0.001)
    one_step = OneStep.of(family, GLMProblem(design, codes, np.ones(600), penalties))
    for weights in 600 * rng.dirichlet(np.ones(600), 30):
        coef = one_step.draw(family, GLMProblem(design, codes, weights, penalties), rng)
        assert np.mean((design @ coef).argmax(axis=1) == codes) > 0.88


@pytest.mark.parametrize(("ranks", "is_in_order"), [([0, 1, 2, 3], True), ([1, 3, 0, 2], False)])
def test_numbered_levels_are_taken_as_a_scale_only_if_they_act_as_one(ranks, is_in_order):
    rng = np.random.default_rng(0)
    trait = rng.normal(size=400)
    inputs = Predictors(trait[:, None] + rng.normal(size=(400, 40)), np.empty((400, 0)))
    codes = np.digitize(2 * trait + rng.logistic(size=400), [-2, 0, 2]).astype(float)
    data = RegressionData(inputs, codes, np.ones(400), np.ones(400, dtype=bool), np.empty(0, dtype=int))
    assert follows_order(data, np.array(ranks)) == is_in_order


def test_a_questionnaires_total_keeps_its_spread():
    rng = np.random.default_rng(0)
    truth = pd.DataFrame(np.digitize(rng.normal(size=(250, 1)) + 0.8 * rng.normal(size=(250, 14)), [-0.5, 0.4, 1.3]))
    holed = truth.mask(rng.random(truth.shape) < 0.25)
    tables = WeightedICE().fit(holed).impute_multiple(holed, 4)
    assert all(set(table.stack()) == {0, 1, 2, 3} for table in tables)
    assert np.mean([table.sum(axis=1).std() for table in tables]) == pytest.approx(truth.sum(axis=1).std(), rel=0.025)


def test_screening_keeps_the_strong_predictors_and_those_of_the_holes():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(1000, 130))).add_prefix("x")
    truth = frame["x129"] + frame["x70"] + rng.normal(size=1000)
    frame["y"] = truth.mask(frame["x70"] + rng.normal(size=1000) > 0.5)
    drawn = pd.concat(WeightedICE().fit(frame).impute_multiple(frame, 5))
    fit = sm.OLS(drawn["y"], sm.add_constant(drawn[["x129", "x70"]])).fit()
    assert fit.params.tolist() == pytest.approx([0, 1, 1], abs=0.12) and fit.scale == pytest.approx(1, abs=0.2)


def test_many_mixed_columns_seldom_raise_an_alarm_but_a_stuck_one_does():
    rng = np.random.default_rng(0)
    alarms = [unmixed(rng.normal(size=(6, 20, 3)), margin_for(60)) for _ in range(3000)]
    assert 60 * np.mean(alarms) < 0.2 and margin_for(3) == 1
    assert unmixed(rng.normal(size=(20, 3)) + 0.3 * rng.normal(size=(6, 20, 3)), margin_for(60))
