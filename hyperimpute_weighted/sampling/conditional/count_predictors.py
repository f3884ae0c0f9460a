"""A skewed count as a predictor of a number: by its log rate, and along a line too where that fits better.

A count grows exponentially with its causes. A line back from it flattens a Poisson regression, and if both have holes
each drives the other's draws out of range. A cause is linear in the count's log rate.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...numerics.families import PENALTY, GLMProblem, NegativeBinomial
from .base import ConditionalModel, RegressionData, Sampler
from .terms import skew, ties

_STRONGEST = 8
_EVIDENT = 2.5  # standard errors
_SKEWED = 0.7
_FEWEST_VALUES, _GREATEST_COUNT = 5, 1000


@dataclass(frozen=True)
class Rate:
    """About the mean of a row's log rate given its count, under a negative binomial regression on other predictors."""

    feature: int
    least: float
    unit: float
    causes: np.ndarray
    coef: np.ndarray
    shape: float  # of the rates' gamma distribution

    @classmethod
    def of(cls, feature: int, base: np.ndarray) -> "Rate | None":
        """None unless the feature has even steps, a long upper tail, and the excess variance that a cause leaves."""
        values = base[:, feature]
        steps = (gaps := np.diff(np.unique(values)))[gaps > 1e-4]  # smaller ones are rounding
        if not _FEWEST_VALUES <= len(steps) + 1 <= len(values) / 3 or skew(values) <= _SKEWED:
            return None
        counts = (values - values.min()) / steps.min()
        if counts.max() > _GREATEST_COUNT or np.abs(counts - np.rint(counts)).max() > 0.1:
            return None
        strongest = np.argsort(-ties(base, values), kind="stable")[: 1 + _STRONGEST]
        causes = strongest[strongest != feature]
        design = np.column_stack([np.ones(len(base)), base[:, causes]])
        problem = GLMProblem(design, np.rint(counts), np.ones(len(base)), np.full(design.shape[1], PENALTY))
        coef = NegativeBinomial(0).fit(problem, None)
        if coef[-1] < _EVIDENT / np.sqrt(np.exp(2 * design @ coef[:-1]).sum() / 2):
            return None
        return cls(feature, values.min(), steps.min(), causes, coef[:-1], 1 / min(coef[-1], 5))

    def __call__(self, base: np.ndarray) -> np.ndarray:
        counts = np.maximum(base[:, self.feature] - self.least, 0) / self.unit
        expected = self.coef[0] + base[:, self.causes] @ self.coef[1:]
        return np.log(counts + self.shape) - np.logaddexp(0, np.log(self.shape) - expected)


@dataclass(frozen=True)
class Rates:
    """Those of the counts that are evidently tied to a column, with what standardises them."""

    rates: list[Rate]
    centre: np.ndarray
    size: np.ndarray

    @classmethod
    def of(cls, data: RegressionData) -> "Rates | None":
        base, target = data.inputs.base[rows := data.rows()], data.target[rows]
        strengths = ties(base, target) / (target.std() * np.sqrt(len(rows)))
        base = data.inputs.base[np.union1d(rows, data.wanted[: len(rows)])]
        strongest = np.argsort(-strengths, kind="stable")[:_STRONGEST]
        rates = [rate for own in strongest[strengths[strongest] > _EVIDENT] if (rate := Rate.of(own, base))]
        logs = np.array([rate(base) for rate in rates])
        return cls(rates, logs.mean(axis=1), logs.std(axis=1)) if rates else None

    def __call__(self, data: RegressionData) -> RegressionData:
        """With them in place of their counts."""
        base, features = data.inputs.base.copy(), [rate.feature for rate in self.rates]
        base[:, features] = (np.column_stack([rate(base) for rate in self.rates]) - self.centre) / self.size
        counts = {feature: data.inputs.base[:, feature] for feature in features}
        return replace(data, inputs=replace(data.inputs, base=base, counts=counts))


@dataclass
class Rated:
    rates: Rates
    model: ConditionalModel

    def posterior(self, data: RegressionData, version: int, rng: np.random.Generator) -> Sampler:
        return self.model.posterior(self.rates(data), version, rng)
