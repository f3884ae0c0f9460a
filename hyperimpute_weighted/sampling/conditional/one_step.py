"""The Bayesian bootstrap of a large regression by one Newton step, from an estimate that all the chains share.

With b the estimate on the pilot chain's table and I its penalised information, a draw is

    b + inv(I) (g - P b + sqrt(P) z),    z ~ N(0, 1),

where g is the gradient of the log likelihood at b, on a chain's present table and under its bootstrap weights, and P
is the prior precision. To first order that is the estimate under those weights (Andrews, 2002). The last term moves
the prior's centre at random, so that a shrunken coefficient keeps its posterior variance (Bardsley, Solonen, Haario and
Laine, 2014). A step costs two products with the design, and no fit.
"""

from dataclasses import dataclass

import numpy as np

from ...numerics.families import Family, GLMProblem
from ...numerics.linalg import inverses

# The sizes of regression, in coefficients, that are drawn so. A smaller one is cheap to fit in full, and the
# information of a larger one is too slow to invert. Heuristics.
_COEFFICIENTS = (16, 1200)
_MIN_TERMS = 8

# A step is too long to trust if its predicted gain in log likelihood is this many times that of a posterior draw.
_MAX_GAIN_RATIO = 4.0  # a heuristic
# Nor is it trusted if it earns under this share of that gain. Where levels are nearly separated, the log likelihood is
# far from quadratic, and a step can end where a whole level is misplaced.
_MIN_GAIN_SHARE = 0.5  # a heuristic
_MAX_SIZE_CHANGE = 0.05  # of the rows' total weight. A heuristic


@dataclass(frozen=True)
class OneStep:
    """The shared estimate, and what a step needs besides a gradient."""

    coef: np.ndarray
    covariance: np.ndarray  # inv(I), over the flattened coefficients
    total_weight: float  # of the rows behind both, which may be a sample of a long table

    @classmethod
    def of(cls, family: Family, problem: GLMProblem) -> "OneStep | None":
        """Fit the problem, or return None if the family or the size does not suit a single step."""
        penalised = family.penalised_likelihood(problem)
        if penalised is None or problem.design.shape[1] < _MIN_TERMS:
            return None
        likelihood, penalties = penalised
        if not _COEFFICIENTS[0] <= len(penalties) <= _COEFFICIENTS[1]:
            return None
        coef = family.fit(problem.without_empty_rows(), None).astype(float)
        covariance = inverses(likelihood.information(likelihood.fitted(coef.ravel())) + np.diag(penalties))
        return cls(coef, covariance, float(problem.weights.sum()))

    def draw(self, family: Family, problem: GLMProblem, rng: np.random.Generator) -> np.ndarray:
        """Return a draw of the coefficients. Where one step will not do, the problem is fitted in full."""
        penalised = family.penalised_likelihood(problem)
        assert penalised is not None
        likelihood, penalties = penalised
        start = self.coef.ravel()
        at_start = likelihood.fitted(start)
        prior_gradient = np.sqrt(family.without_intercepts(penalties)) * rng.normal(size=len(start)) - penalties * start
        gradient = likelihood.gradient(at_start) + prior_gradient
        step = self.covariance @ gradient
        coef = self.coef + step.reshape(self.coef.shape)

        # A sample's estimate is further from the whole table's than a draw is, and its information is less.
        is_same_size = abs(problem.weights.sum() / self.total_weight - 1) < _MAX_SIZE_CHANGE
        predicted_gain = gradient @ step / 2
        if is_same_size and predicted_gain < _MAX_GAIN_RATIO * len(step) / 2 and family.allows(coef):
            gain = likelihood.log_likelihood(likelihood.fitted(coef.ravel())) - likelihood.log_likelihood(at_start)
            gain += prior_gradient @ step - penalties @ step**2 / 2
            if gain > _MIN_GAIN_SHARE * predicted_gain:
                return coef
        return family.fit(problem.without_empty_rows(), self.coef)
