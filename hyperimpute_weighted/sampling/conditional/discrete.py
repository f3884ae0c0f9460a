"""Imputation of a column with few values by a generalised linear model and the Bayesian bootstrap (Rubin, 1981).

The family is logistic, proportional odds, multinomial, linear discriminant or negative binomial. Each Gibbs step does
the following.

1. Multiply each row's weight by an independent Exp(1) draw. Rows that depend on each other share one draw.
2. Fit the family under those weights. The estimate is an approximate draw from the posterior (Newton and Raftery,
   1994) which, unlike a normal approximation, survives perfect prediction. With many coefficients, a single Newton step
   takes the place of that fit (`one_step`).
3. With clustered rows, draw their random effects and condition the probabilities on them (`copula`).
4. Draw each missing value from its row's probabilities.

`fit_discrete` scores a family, so that it can be compared with others. `build_discrete_model` turns the chosen fit into
a model.
"""

from dataclasses import dataclass
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from ...numerics.families import PENALTY, Family, GLMProblem
from ...weights.balance import effective_size
from ..result import ColumnRecord
from . import copula
from .base import Parameters, RegressionData
from .candidate_terms import TermProposer, propose_terms
from .one_step import OneStep
from .random_effects import RandomEffects
from .selection import TermPosterior, TermSelection
from .support import within_limits
from .terms import ModelTerms, TermChoice

# The least probability of a value. Guards, not tuned.
_MIN_LIKELIHOOD = 1e-100  # where its log is taken
_MIN_PROBABILITY = 1e-12  # in a draw
_MIN_PRIOR_PROBABILITY = 1e-6  # before it is multiplied by a level's likelihood, which may overrule the model

# The versions of a large model share a few choices of terms, since each choice costs a fit. Beside the uncertainty of
# so many coefficients, that of the choice is small. Heuristics.
_MANY_COEFFICIENTS = 40
_CHOICES_IF_LARGE = 4
_COST_IF_LARGE = 2  # a level says less than a number, so many slopes need this many times the rows to be left free

_MAX_COPULA_ROWS = 2000  # from which the variances of the random effects are drawn. It limits the time that takes


@dataclass(frozen=True)
class DiscreteRegression:
    """The form of the regression: its family, the values that the family's codes stand for, and its terms."""

    family: Family
    values: np.ndarray  # sorted, in the matrix's units. A value's code is its index here
    terms: ModelTerms

    def problem(self, data: RegressionData, choice: TermChoice, multipliers: np.ndarray | float = 1.0) -> GLMProblem:
        """Return the regression with each row's weight times its multiplier. It has all rows, some with no weight.

        The weights are scaled to sum to the effective sample size before that, so the penalty keeps its strength.
        """
        weights = data.weights * multipliers
        weights *= effective_size(data.weights) / weights.sum()
        design = self.terms.design(data.inputs, choice)
        return GLMProblem(design, nearest(self.values, data.target), weights, self.terms.penalties(choice, PENALTY))

    def score_intervals(self, data: RegressionData, probabilities: np.ndarray) -> copula.ScoreIntervals:
        """Return the intervals in which the latent normal scores of the observed training rows lie."""
        rows = data.restricted_to(data.known).training_rows()
        return copula.ScoreIntervals.of(rows, nearest(self.values, data.target[rows]), probabilities[rows])


@dataclass(frozen=True)
class DiscreteFit:
    """One candidate family, fitted to the fixed terms."""

    regression: DiscreteRegression
    limits: tuple[float, float]  # the least and the greatest value that may be drawn
    selection: TermSelection
    evidence: float  # the log likelihood less log(n) / 2 for each parameter, which is -BIC / 2 (Schwarz, 1978)


class DiscreteHyperparameters(NamedTuple):
    """One version of the model: a posterior draw of what is too slow to draw at every Gibbs step."""

    term_choice: TermChoice
    random_effects: RandomEffects | None  # None for independent rows
    one_step: OneStep | None  # None where each Gibbs step makes a full fit


@dataclass
class DiscreteChainState:
    """What one version carries from one Gibbs step to the next."""

    coef: np.ndarray | None = None  # the last estimate, from which the next one starts
    effects: np.ndarray | None = None  # the present random effect of every row. None for independent rows


@dataclass(frozen=True)
class DiscreteParameters:
    """The distribution of each row to impute over a few values."""

    values: np.ndarray  # the same for all rows, or rows to impute x values
    cumulative_masses: np.ndarray  # rows to impute x values. A row's masses need not sum to 1

    def draw(self, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        """Draw by inverting each row's distribution function."""
        thresholds = rng.random((n_draws, len(self.cumulative_masses), 1)) * self.cumulative_masses[:, -1:]
        indices = (self.cumulative_masses > thresholds).argmax(axis=2)
        return np.broadcast_to(self.values, self.cumulative_masses.shape)[np.arange(indices.shape[1]), indices]


@dataclass(frozen=True)
class DiscreteModel:
    """The conditional model of a column with few values. Of its fields, only `states` changes as the chains run."""

    regression: DiscreteRegression
    limits: tuple[float, float]  # the least and the greatest value that may be drawn
    versions: list[DiscreteHyperparameters]
    states: list[DiscreteChainState]  # one for each version

    def draw_parameters(self, data: RegressionData, version: int, rng: np.random.Generator) -> Parameters:
        """Draw the parameters, and update the version's state."""
        term_choice, random_effects, one_step = self.versions[version]
        state, family = self.states[version], self.regression.family
        problem = self.regression.problem(data, term_choice, _bootstrap_multipliers(data, rng))
        if one_step is None:
            state.coef = family.fit(problem.without_empty_rows(), state.coef)
        else:
            state.coef = one_step.draw(family, problem, rng)
        probabilities = family.probabilities(problem.design[data.rows_to_impute], state.coef)
        if random_effects is not None:
            assert state.effects is not None
            random_effects = random_effects.given(data.inputs.clusters)
            intervals = self.regression.score_intervals(data, family.probabilities(problem.design, state.coef))
            state.effects = copula.update_effects(state.effects, intervals, random_effects, rng)
            probabilities = copula.conditional_probabilities(
                probabilities, data.rows_to_impute, state.effects, random_effects
            )
        masses = self._predictive_masses(probabilities, data.level_likelihoods)
        return DiscreteParameters(np.clip(self.regression.values, *self.limits), np.cumsum(masses, axis=1))

    def record(self, feature_names: list[str]) -> ColumnRecord:
        further_terms = self.regression.terms.usual_terms(
            [version.term_choice for version in self.versions], feature_names
        )
        further_terms += (self.versions[0].random_effects or RandomEffects()).in_words()
        return ColumnRecord((self.regression.family.name,), further_terms=further_terms)

    def _predictive_masses(self, probabilities: np.ndarray, level_likelihoods: np.ndarray | None) -> np.ndarray:
        """Return unnormalised probabilities: the model's, times any level likelihoods, and 0 outside the limits.

        If no value lies within the limits, all keep their mass, and the draws are clipped.
        """
        values = self.regression.values
        masses = np.maximum(probabilities, _MIN_PROBABILITY)
        if level_likelihoods is not None:
            masses = np.maximum(masses, _MIN_PRIOR_PROBABILITY) * level_likelihoods[:, values.astype(np.intp)]
        allowed = within_limits(values, self.limits)
        if allowed.any():
            masses[:, ~allowed] = 0
        return masses


def fit_discrete(
    data: RegressionData,
    family: Family,
    values: np.ndarray,
    limits: tuple[float, float],
    propose: TermProposer = propose_terms,
) -> DiscreteFit:
    """Fit a family over the sorted `values` to the fixed terms, and search for the further terms that it needs.

    The search uses a quadratic approximation to the log likelihood at this fit, so no further term is fitted here.
    """
    rows = data.training_rows()
    codes = nearest(values, data.target[rows])
    weights = data.effective_weights(rows)
    is_large = data.inputs.base.shape[1] * family.n_slopes > _MANY_COEFFICIENTS
    terms = propose(data.inputs, rows, codes.astype(float), family.n_slopes * (_COST_IF_LARGE if is_large else 1))
    design = terms.design(data.inputs, terms.all_groups)[rows]

    fixed_design = design[:, : terms.n_fixed]
    coef = family.fit(GLMProblem(fixed_design, codes, weights, terms.fixed_penalties(PENALTY)), None)
    probabilities = family.probabilities(fixed_design, coef)
    likelihoods = probabilities[np.arange(len(rows)), codes]
    log_likelihood = weights @ np.log(np.maximum(likelihoods, _MIN_LIKELIHOOD))
    evidence = log_likelihood - coef.size * np.log(len(rows)) / 2

    grams = [
        _working_gram(design, weights * scores, weights * information)
        for scores, information in family.derivatives(probabilities, codes)
    ]
    selection = TermSelection.search(TermPosterior(terms, grams, PENALTY))
    return DiscreteFit(DiscreteRegression(family, values, terms), limits, selection, evidence)


def build_discrete_model(
    data: RegressionData, fit: DiscreteFit, n_versions: int, rng: np.random.Generator
) -> DiscreteModel:
    """Return the model that `fit` describes, with `n_versions` draws of its hyperparameters."""
    term_choices = []
    term_choice = fit.selection.best
    is_large = len(fit.regression.terms.indices(term_choice)) * fit.regression.family.n_slopes > _MANY_COEFFICIENTS
    for _ in range(min(n_versions, _CHOICES_IF_LARGE) if is_large else n_versions):
        term_choice = fit.selection.draw(term_choice, rng)
        term_choices.append(term_choice)
    term_choices = list(islice(cycle(term_choices), n_versions))

    regression, family = fit.regression, fit.regression.family
    one_steps = _one_steps(regression, data, term_choices)

    clusters = data.inputs.clusters
    if clusters is None or not clusters.has_random_effects:
        versions = [DiscreteHyperparameters(choice, None, one_steps[choice]) for choice in term_choices]
        return DiscreteModel(regression, fit.limits, versions, [DiscreteChainState() for _ in versions])

    subsample = data.sample(_MAX_COPULA_ROWS, rng)
    problem = regression.problem(subsample, term_choices[0])
    coef = family.fit(problem.without_empty_rows(), None)
    intervals = regression.score_intervals(subsample, family.probabilities(problem.design, coef))
    draws = copula.draw_posterior(clusters, intervals, n_versions, rng)
    versions = [
        DiscreteHyperparameters(choice, draw.random_effects, one_steps[choice])
        for choice, draw in zip(term_choices, draws, strict=True)
    ]
    states = [DiscreteChainState(effects=draw.effects) for draw in draws]
    states[0].coef = coef  # it was estimated with that version's terms
    return DiscreteModel(regression, fit.limits, versions, states)


def _one_steps(
    regression: DiscreteRegression, data: RegressionData, term_choices: list[TermChoice]
) -> dict[TermChoice, OneStep | None]:
    """Return the shared estimate for each distinct choice of terms."""
    return {choice: OneStep.of(regression.family, regression.problem(data, choice)) for choice in set(term_choices)}


def nearest(values: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return, for each cell, the index of the nearest of the sorted `values`."""
    midpoints = (values[1:] + values[:-1]) / 2
    return np.searchsorted(midpoints, cells)


def _bootstrap_multipliers(data: RegressionData, rng: np.random.Generator) -> np.ndarray:
    """Draw the Bayesian bootstrap's Exp(1) multiplier for every row. Clusters are resampled whole."""
    multipliers = rng.exponential(size=len(data.target))
    clusters = data.inputs.clusters
    return multipliers if clusters is None else multipliers[clusters.blocks]


def _working_gram(design: np.ndarray, scores: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Return the Gram matrix of the working regression of Fisher scoring, for one linear predictor.

    `scores` and `information` are each row's, in that linear predictor. The matrix is X' diag(information) X, bordered
    by X' scores. Its corner is left at 0, since term selection does not use it where the dispersion is known.
    """
    n_terms = design.shape[1]
    gram = np.zeros((n_terms + 1, n_terms + 1))
    gram[:-1, :-1] = design.T @ (information[:, None] * design)
    gram[-1, :-1] = gram[:-1, -1] = scores @ design
    return gram
