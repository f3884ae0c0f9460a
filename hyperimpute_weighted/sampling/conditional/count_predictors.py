"""A skewed count as a predictor of a number: it enters by its log rate, under a Poisson-gamma model.

A count grows exponentially with its causes. Imputing a cause linearly from the count flattens a Poisson regression, and
if both have holes, each drives the other's draws out of range. But a cause is linear in the count's log rate.

Let count ~ Poisson(rate), and let the rate be gamma with shape k and mean mu. That is a negative binomial regression,
where log(mu) is linear in the other predictors. Then the rate given the count is gamma too, and

    log E[rate | count] = log(count + k) - log(1 + k / mu)

This takes the count's place among the predictors. The count itself remains an optional term (`candidate_terms`), for
where a linear effect fits better. The substitution is our heuristic.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...numerics.families import PENALTY, GLMProblem, NegativeBinomial
from ..result import ColumnRecord
from .base import ConditionalModel, Parameters, RegressionData
from .screening import rank_by_correlation, scaled_correlations, skewness

# Which predictors are taken for such counts. All are heuristics.
_N_STRONGEST = 8  # the predictors of the column that are examined, and those on which a count is regressed
_MIN_Z_SCORE = 2.5  # of a count's correlation with the column, and of its overdispersion
_MIN_SKEWNESS = 0.7
_MIN_DISTINCT_VALUES = 5
_MIN_ROWS_PER_VALUE = 3
_MAX_COUNT = 1000

# Guards, not tuned.
_MIN_STEP = 1e-4  # a smaller gap between two values of a feature is rounding
_MAX_DISTANCE_FROM_WHOLE = 0.1
_MAX_OVERDISPERSION = 5  # 1 / k


@dataclass(frozen=True)
class LogRate:
    """The negative binomial regression that gives one count's log rate."""

    feature: int  # the one that holds the count
    zero: float  # the feature's value for a count of 0
    unit: float  # its step for a count of one more
    predictors: np.ndarray  # the features on which log(mu) depends
    coef: np.ndarray  # the intercept of log(mu), and then its slopes
    shape: float  # k

    @classmethod
    def fit(cls, feature: int, base: np.ndarray) -> "LogRate | None":
        """Regress a feature of `base`, rows x features, on the others that correlate most with it.

        Return None unless it is a skewed count, with the overdispersion that a cause left out of the regression gives.
        """
        values = base[:, feature]
        unit = _count_unit(values)
        if unit is None:
            return None
        counts = np.rint((values - values.min()) / unit)
        strongest = rank_by_correlation(base, values)[: 1 + _N_STRONGEST]  # the feature itself is among them
        predictors = strongest[strongest != feature]
        design = np.column_stack([np.ones(len(base)), base[:, predictors]])
        problem = GLMProblem(design, counts, np.ones(len(base)), np.full(design.shape[1], PENALTY))
        parameters = NegativeBinomial(0).fit(problem, None)  # fitting does not use the family's number of values
        coef, overdispersion = parameters[:-1], parameters[-1]

        # For Poisson counts, the estimate of 1 / k has the variance 2 / sum(mu^2) (Dean and Lawless, 1989).
        information = np.exp(2 * design @ coef).sum() / 2
        if overdispersion < _MIN_Z_SCORE / np.sqrt(information):
            return None
        return cls(feature, values.min(), unit, predictors, coef, 1 / min(overdispersion, _MAX_OVERDISPERSION))

    def predict(self, base: np.ndarray) -> np.ndarray:
        """Return log(count + k) - log(1 + k / mu) for each row of `base`."""
        counts = np.maximum(base[:, self.feature] - self.zero, 0) / self.unit
        log_means = self.coef[0] + base[:, self.predictors] @ self.coef[1:]
        return np.log(counts + self.shape) - np.logaddexp(0, np.log(self.shape) - log_means)


@dataclass(frozen=True)
class LogRates:
    """The log rates of all the counts that evidently predict one column."""

    rates: list[LogRate]
    means: np.ndarray  # of each log rate. They and the SDs standardise it
    sds: np.ndarray

    @classmethod
    def fit(cls, data: RegressionData) -> "LogRates | None":
        """Look for skewed counts among the column's strongest predictors. Return None if there are none."""
        rows = data.training_rows()
        target = data.target[rows]
        # sqrt(n) |correlation|
        z_scores = scaled_correlations(data.inputs.base[rows], target) / (target.std() * np.sqrt(len(rows)))
        strongest = np.argsort(-z_scores, kind="stable")[:_N_STRONGEST]

        # These regressions do not involve the column, so rows to impute serve too, up to as many again.
        base = data.inputs.base[np.union1d(rows, data.rows_to_impute[: len(rows)])]
        fits = [LogRate.fit(feature, base) for feature in strongest if z_scores[feature] > _MIN_Z_SCORE]
        rates = [rate for rate in fits if rate is not None]
        if not rates:
            return None
        log_rates = np.array([rate.predict(base) for rate in rates])
        return cls(rates, log_rates.mean(axis=1), log_rates.std(axis=1))

    def substitute(self, data: RegressionData) -> RegressionData:
        """Return the data with standardised log rates in place of the counts, which move to `Predictors.counts`."""
        features = [rate.feature for rate in self.rates]
        counts = {feature: data.inputs.base[:, feature] for feature in features}
        base = data.inputs.base.copy(order="F")
        log_rates = np.column_stack([rate.predict(base) for rate in self.rates])
        base[:, features] = (log_rates - self.means) / self.sds
        return replace(data, inputs=replace(data.inputs, base=base, counts=counts))


@dataclass(frozen=True)
class LogRateModel:
    """A conditional model that is shown log rates in place of the counts among its predictors."""

    log_rates: LogRates
    model: ConditionalModel

    def draw_parameters(self, data: RegressionData, version: int, rng: np.random.Generator) -> Parameters:
        """Compute the log rates from the chain's present values, and draw from the inner model."""
        return self.model.draw_parameters(self.log_rates.substitute(data), version, rng)

    def record(self, feature_names: list[str]) -> ColumnRecord:
        inner = self.model.record(feature_names)
        rates = tuple(f"the count {feature_names[rate.feature]} as a rate" for rate in self.log_rates.rates)
        return replace(inner, further_terms=(*rates, *inner.further_terms))


def _count_unit(values: np.ndarray) -> float | None:
    """Return the step between a feature's values if they lie at even steps and have a long upper tail, or else None."""
    gaps = np.diff(np.unique(values))
    steps = gaps[gaps > _MIN_STEP]
    n_distinct = len(steps) + 1
    if not _MIN_DISTINCT_VALUES <= n_distinct <= len(values) / _MIN_ROWS_PER_VALUE:
        return None
    if skewness(values) <= _MIN_SKEWNESS:
        return None
    unit = steps.min()
    counts = (values - values.min()) / unit
    if counts.max() > _MAX_COUNT or np.abs(counts - np.rint(counts)).max() > _MAX_DISTANCE_FROM_WHOLE:
        return None
    return unit
