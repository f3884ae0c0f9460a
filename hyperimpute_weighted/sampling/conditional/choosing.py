"""The choice of a column's conditional model, from its observed values and by the Bayesian information criterion.

    the column                 its model
    one value                  that constant
    a category                 logistic or multinomial regression, or a linear discriminant if it has many levels
    a category of numbers      the same, or proportional odds if predictors are many and the order is borne out
    a number with few values   proportional odds, multinomial or negative binomial regression, whichever fits best
    any other number           a normal linear model, or negative binomial regression if it is a count that fits better
    a number with spikes       the same, with the linear model inside a hurdle model
    a number with gaps         a linear model for each cluster of its values, if that fits better

Fits are compared by their `evidence`: the log likelihood less log(n) / 2 for each parameter, which is -BIC / 2
(Schwarz, 1978).
"""

from dataclasses import dataclass, replace

import numpy as np

from ...numerics.families import Discriminant, Family, MultinomialLogit, NegativeBinomial, ProportionalOdds
from ..result import ColumnRecord
from .base import ConditionalModel, Parameters, RegressionData
from .candidate_terms import TermProposer, propose_terms
from .coded_order import RankedModel, as_ranks, follows_order
from .count_predictors import LogRateModel, LogRates
from .discrete import DiscreteFit, build_discrete_model, fit_discrete
from .hurdle import HurdleModel, split_at_spikes
from .linear_fit import LinearFit, best_linear_fit
from .linear_setup import build_linear_model, greatest_count
from .segments import SegmentModel, split_at_gaps
from .support import ObservedValues, within_limits

# Which models a column may have. All are heuristics.
_MAX_MULTINOMIAL_LEVELS = 20  # of a category
_MAX_DISCRETE_VALUES = 12  # the distinct values of a number that is modelled as discrete
_MAX_ORDINAL_VALUES = 30  # the same for an ordinal column
_MIN_ROWS_PER_VALUE = 4  # on average, for either
_MAX_SLOPES_PER_ROW = 1 / 3  # of a number's multinomial model. With more, it could hardly earn its penalty
_MAX_SEGMENTS = 6  # the clusters of a number that get a model each
_MAX_COUNT = 60  # above this, a rounded draw from the linear model does as well as a count model
_MAX_COUNT_STEP = 1.5  # in the column's units: a count moves in steps of 1, not of 2 or more
_EXTRA_COUNTS = 10  # a count model covers twice the greatest observed count, and this many values more

NO_LIMITS = (-np.inf, np.inf)


@dataclass(frozen=True)
class ConstantModel:
    """The model of a column that has the same value in all its training rows."""

    value: float

    @classmethod
    def within_limits(cls, value: float, values: ObservedValues | None) -> "ConstantModel":
        """Return the model of this value, or of the nearest that a number's bounds allow."""
        return cls(float(np.clip(value, *(NO_LIMITS if values is None else values.measure.limits))))

    def record(self, feature_names: list[str]) -> ColumnRecord:
        return ColumnRecord(("constant",))

    def draw_parameters(self, data: RegressionData, version: int, rng: np.random.Generator) -> Parameters:
        """Return the value for each row to impute, since nothing is uncertain."""
        return ConstantParameters(np.full(len(data.rows_to_impute), self.value))


@dataclass(frozen=True)
class ConstantParameters:
    """The one value that each row to impute can take."""

    values: np.ndarray

    def draw(self, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        """Return the values, once for each draw."""
        return np.tile(self.values, (n_draws, 1))


def choose_model(
    data: RegressionData,
    values: ObservedValues | None,
    n_versions: int,
    rng: np.random.Generator,
    ranks: np.ndarray | None = None,
) -> ConditionalModel:
    """Choose a column's model, and build it with `n_versions` draws of its hyperparameters.

    `values` describes a numeric or ordinal column. It is None for a category, which has `ranks` by code if its
    levels have an order.
    """
    training_values = np.unique(data.target[data.training_rows()])
    if len(training_values) == 1:
        return ConstantModel.within_limits(training_values[0], values)
    if ranks is not None and follows_order(data, ranks):
        ranked, levels = as_ranks(data, ranks), np.sort(ranks[training_values.astype(np.intp)]).astype(float)
        fit = fit_discrete(ranked, ProportionalOdds(len(levels)), levels, NO_LIMITS)
        return RankedModel(ranks, build_discrete_model(ranked, fit, n_versions, rng))
    if values is None:
        fit = fit_discrete(data, _category_family(len(training_values)), training_values, NO_LIMITS)
        return build_discrete_model(data, fit, n_versions, rng)

    # With two values the model is logistic, and a log odds is linear in a count, be that its cause or its effect.
    log_rates = LogRates.fit(data) if len(training_values) > 2 else None
    if log_rates is None:
        return _choose_for_number(data, values, training_values, n_versions, rng)
    model = _choose_for_number(log_rates.substitute(data), values, training_values, n_versions, rng)
    return LogRateModel(log_rates, model)


def _choose_for_number(
    data: RegressionData, values: ObservedValues, training_values: np.ndarray, n_versions: int, rng: np.random.Generator
) -> ConditionalModel:
    """Choose among the discrete models, the linear model and the hurdle model, and build the one that is chosen."""
    discrete_fit = _best_discrete_fit(data, values, training_values)
    if discrete_fit is not None and has_few_values(values):
        if isinstance(discrete_fit.regression.family, NegativeBinomial):
            discrete_fit = _with_greatest_count(discrete_fit, data, best_linear_fit(data, values), values)
        return build_discrete_model(data, discrete_fit, n_versions, rng)

    spikes = _modelled_spikes(values, _observed_training_values(data))
    spike_data, remainder_data = split_at_spikes(data, spikes)
    linear_fit = best_linear_fit(remainder_data, values)
    spike_fit = _fit_spikes(spike_data, len(spikes)) if len(spikes) else None

    if discrete_fit is not None:
        rival_evidence = linear_fit.rounded_evidence(remainder_data, values.step)
        if spike_fit is not None:
            rival_evidence += spike_fit.evidence
        if discrete_fit.evidence > rival_evidence and not len(values.gaps):
            discrete_fit = _with_greatest_count(discrete_fit, remainder_data, linear_fit, values)
            return build_discrete_model(data, discrete_fit, n_versions, rng)

    linear_model = _segment_model(remainder_data, linear_fit, values, spikes, n_versions, rng)
    if linear_model is None:
        linear_model = build_linear_model(remainder_data, linear_fit, values, spikes, n_versions, rng)
    if spike_fit is None:
        return linear_model
    spike_model = build_discrete_model(spike_data, spike_fit, n_versions, rng)
    return HurdleModel(spikes, spike_model, linear_model)


def _with_greatest_count(
    count_fit: DiscreteFit, data: RegressionData, linear_fit: LinearFit, values: ObservedValues
) -> DiscreteFit:
    """Give a count model's open tail an end. The linear fit to the `data` shows whether the holes lie at the top."""
    low, high = count_fit.limits
    return replace(count_fit, limits=(low, min(high, greatest_count(data, linear_fit, values))))


def _observed_training_values(data: RegressionData) -> np.ndarray:
    """Return the distinct values of the training rows, but for drawn ones, which may be gone after the next sweep."""
    return np.unique(data.target[data.restricted_to(data.known).training_rows()])


def _segment_model(
    data: RegressionData,
    linear_fit: LinearFit,
    values: ObservedValues,
    spikes: np.ndarray,
    n_versions: int,
    rng: np.random.Generator,
) -> ConditionalModel | None:
    """Return a model for each cluster of the values off the spikes, or None if `linear_fit` explains them as well.

    It does where a predictor accounts for the gap, as one does if the gap is only where the holes are.
    """
    distinct = _observed_training_values(data)
    above = np.unique(np.searchsorted(distinct, values.gaps.mean(axis=1)))  # the first value above each gap
    above = above[(above > 0) & (above < len(distinct))]
    if not 0 < len(above) < _MAX_SEGMENTS or np.diff([0, *above, len(distinct)]).min() < 2:
        return None
    gaps = np.column_stack([distinct[above - 1], distinct[above]])
    segment_data, parts = split_at_gaps(data, gaps)
    segment_fit = _fit_spikes(segment_data, len(gaps))
    fits = [best_linear_fit(part, values) for part in parts]
    if segment_fit.evidence + sum(fit.evidence for fit in fits) <= linear_fit.evidence:
        return None
    segments = np.array([-np.inf, *gaps.ravel(), np.inf]).reshape(-1, 2)
    models: list[ConditionalModel] = [
        build_linear_model(part, fit, values, spikes, n_versions, rng, (low, high))
        for part, fit, (low, high) in zip(parts, fits, segments, strict=True)
    ]
    return SegmentModel(gaps, build_discrete_model(segment_data, segment_fit, n_versions, rng), models)


def _category_family(n_levels: int) -> Family:
    """Return the family for unordered levels. With two levels, proportional odds is logistic regression."""
    if n_levels == 2:
        return ProportionalOdds(n_levels)
    if n_levels <= _MAX_MULTINOMIAL_LEVELS:
        return MultinomialLogit(n_levels)
    return Discriminant(n_levels)


def _best_discrete_fit(data: RegressionData, values: ObservedValues, training_values: np.ndarray) -> DiscreteFit | None:
    """Fit each discrete family that suits a numeric column, and return the best fit, or None if no family suits it."""
    n_values = len(training_values)
    limits = values.limits()
    fits = []
    if has_few_values(values):
        fits.append(fit_discrete(data, ProportionalOdds(n_values), training_values, limits))
        n_slopes = (n_values - 1) * data.inputs.base.shape[1]
        if 2 < n_values <= _MAX_DISCRETE_VALUES and n_slopes <= _MAX_SLOPES_PER_ROW * len(data.training_rows()):
            fits.append(fit_discrete(data, MultinomialLogit(n_values), training_values, limits))
    if _may_be_counts(values):
        fits.append(fit_counts(data, values))
    return max(fits, key=lambda fit: fit.evidence, default=None)


def fit_counts(data: RegressionData, values: ObservedValues, propose: TermProposer = propose_terms) -> DiscreteFit:
    """Fit a negative binomial regression, whose values go well past the greatest observed count."""
    n_counts = 2 * round(values.in_column_units[-1]) + _EXTRA_COUNTS
    possible_values = values.measure.zero + values.measure.unit * np.arange(n_counts)
    return fit_discrete(data, NegativeBinomial(n_counts), possible_values, values.limits(), propose)


def has_few_values(values: ObservedValues) -> bool:
    """Return whether the column has so few values, each so often, that it is always modelled as discrete."""
    n_distinct = len(values.distinct)
    max_distinct = _MAX_ORDINAL_VALUES if values.measure.is_ordinal else _MAX_DISCRETE_VALUES
    return n_distinct <= max_distinct and len(values.seen) >= _MIN_ROWS_PER_VALUE * n_distinct


def _may_be_counts(values: ObservedValues) -> bool:
    """Return whether the values are small whole numbers with an upper tail that thins out, as a rating's does not."""
    if values.measure.is_ordinal or not values.whole:
        return False
    if values.in_column_units[0] < 0 or values.in_column_units[-1] > _MAX_COUNT:
        return False
    has_unit_steps = values.step < _MAX_COUNT_STEP * values.measure.unit
    return has_unit_steps and values.has_thin_upper_tail


def _modelled_spikes(values: ObservedValues, training_values: np.ndarray) -> np.ndarray:
    """Return the spikes and isolated values that lie within the column's bounds and occur in the training rows.

    There are none unless they leave two other values for the linear model.
    """
    spikes = np.union1d(values.spikes, values.isolated)
    spikes = spikes[within_limits(spikes, values.measure.limits)]
    if len(np.setdiff1d(training_values, spikes)) < 2:
        return np.empty(0)
    return spikes[np.isin(spikes, training_values)]


def _fit_spikes(spike_data: RegressionData, n_spikes: int) -> DiscreteFit:
    """Fit the first part of a hurdle model: a logistic regression for one spike, or a multinomial one for several."""
    n_codes = n_spikes + 1
    return fit_discrete(spike_data, _category_family(n_codes), np.arange(n_codes, dtype=float), NO_LIMITS)
