"""A category of numbers or of ordered levels, such as a questionnaire's answers from 0 to 3, may be an ordinal scale.

A multinomial regression has a slope for each level. Where the rows cannot support so many, proportional odds in the
numbers' order keeps the column's associations far better, if that order is real. Both are fitted to a few summaries of
the predictors, and the Bayesian information criterion decides. This is our own heuristic.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...numerics.families import PENALTY, Family, GLMProblem, MultinomialLogit, ProportionalOdds
from ..result import ColumnRecord
from .base import ConditionalModel, Parameters, RegressionData
from .screening import leading_axes, scaled_correlations

# Heuristics.
_MAX_SLOPES_PER_ROW = 1 / 6  # up to which the multinomial model is kept in any case
_MIN_FEATURES = 12  # likewise
_N_COMPONENTS = 3
_N_STRONGEST = 3

_MIN_LIKELIHOOD = 1e-100  # a guard, not tuned


@dataclass(frozen=True)
class RankedModel:
    """A conditional model that is shown each level's rank in place of its code."""

    ranks: np.ndarray  # by code
    model: ConditionalModel

    def draw_parameters(self, data: RegressionData, version: int, rng: np.random.Generator) -> Parameters:
        """Draw the inner model's parameters."""
        inner = self.model.draw_parameters(as_ranks(data, self.ranks), version, rng)
        return RankedParameters(np.argsort(self.ranks).astype(float), inner)

    def record(self, feature_names: list[str]) -> ColumnRecord:
        return self.model.record(feature_names)


@dataclass(frozen=True)
class RankedParameters:
    """The parameters of a model of ranks."""

    codes: np.ndarray  # by rank
    ranks: Parameters

    def draw(self, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        """Draw ranks, and return their codes."""
        return self.codes[self.ranks.draw(n_draws, rng).astype(np.intp)]


def as_ranks(data: RegressionData, ranks: np.ndarray) -> RegressionData:
    """Return the data with ranks for the target's codes."""
    likelihoods = data.level_likelihoods
    if likelihoods is not None:
        likelihoods = likelihoods[:, np.argsort(ranks)]
    return replace(data, target=ranks[data.target.astype(np.intp)].astype(float), level_likelihoods=likelihoods)


def follows_order(data: RegressionData, ranks: np.ndarray) -> bool:
    """Return whether the multinomial model would be too large, and the levels act as if they were in this order."""
    rows = data.training_rows()
    levels, codes = np.unique(as_ranks(data, ranks).target[rows], return_inverse=True)
    base = data.inputs.base[rows]
    if len(levels) < 3 or base.shape[1] < _MIN_FEATURES:
        return False
    if (len(levels) - 1) * base.shape[1] <= _MAX_SLOPES_PER_ROW * len(rows):
        return False

    # The strongest predictors are chosen level by level, which does not favour the order.
    strengths = np.max([scaled_correlations(base, (codes == code) * 1.0) for code in range(len(levels))], axis=0)
    strongest = np.argsort(-strengths, kind="stable")[:_N_STRONGEST]
    design = np.column_stack([np.ones(len(rows)), base @ leading_axes(base, _N_COMPONENTS), base[:, strongest]])
    problem = GLMProblem(design, codes, data.effective_weights(rows), np.full(design.shape[1], PENALTY))
    return _evidence(ProportionalOdds(len(levels)), problem) > _evidence(MultinomialLogit(len(levels)), problem)


def _evidence(family: Family, problem: GLMProblem) -> float:
    """Return the log likelihood less log(n) / 2 for each slope."""
    n_rows, n_terms = problem.design.shape
    likelihoods = family.probabilities(problem.design, family.fit(problem, None))[np.arange(n_rows), problem.response]
    log_likelihood = problem.weights @ np.log(np.maximum(likelihoods, _MIN_LIKELIHOOD))
    return float(log_likelihood - family.n_slopes * (n_terms - 1) * np.log(n_rows) / 2)
