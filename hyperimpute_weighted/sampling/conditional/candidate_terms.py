"""The terms that are proposed for a conditional model: its predictors, and basis expansions that it may add.

The predictors are fixed terms, unless there are too many for the rows. Each of these is an optional group of terms:

- a count itself, where the fixed term is its log rate (`count_predictors`);
- the indicators of the categories with many levels;
- curves in the propensity score, and its products with the predictors (after Little and An, 2004);
- logs, squares and smooth curves of single predictors, and products of two;
- the products of a survey's weights with the predictors;
- at one visit, the products of the column's other visits with an indicator;
- with clustered rows, the predictors' means in a row's group and in its neighbours, and seasonal harmonics;
- with random slopes, their products with the predictors that are constant within a group.

Only the predictors that correlate most with the target, or with its residuals, are expanded. `selection` then decides
which groups are in. The list, the screening and the prior odds are our heuristics.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .dependence_terms import cluster_terms, cross_level_terms, history_by_arm
from .screening import leading_axes, linearly_independent, rank_by_correlation, skewness
from .terms import Basis, CandidateGroup, ModelTerms, Predictors, TermGroup, TermLabel

# The prior odds that a group is in. A curve's are low, since one that is in by accident widens intervals.
_ODDS_CERTAIN = 1e100
_ODDS_ALL_PREDICTORS = 100.0  # where there are too many to be fixed terms
_ODDS_SINGLE_PREDICTOR = 3  # there too; divided by the number of predictors
_ODDS_COMPONENTS = 10.0  # there too
_ODDS_COUNT = 5.0
_ODDS_MANY_LEVELS = 1.0
_ODDS_PROPENSITY_LINEAR = 0.5
_ODDS_PROPENSITY_PRODUCTS = 0.05
_ODDS_WEIGHT_PRODUCTS = 10.0
_ODDS_LOG = 0.5
_ODDS_SQUARE = 0.15  # for a predictor, this and the next two are divided by the number of continuous predictors
_ODDS_SQUARE_OF_SKEWED = 0.1
_ODDS_SMOOTH_CURVE = 0.05
_ODDS_PRODUCT = 0.15  # divided by the number of pairs that are screened

# Which predictors get which terms. All are heuristics.
_ROWS_PER_TERM = 3  # that a predictor needs to be a fixed term, or to be singled out where none is
_FEW_PREDICTORS = 5  # so many are fixed terms with fewer rows too,
_SPARE_ROWS = 4  # if the rows outnumber them by this
_MAX_SINGLE_PREDICTORS = 10
_N_COMPONENTS = 6
_MIN_ROWS_FOR_COMPONENTS = 50
_MIN_ROWS_FOR_CURVES = 20
_MIN_CONTINUOUS_VALUES = 5  # the distinct values of a predictor that can have a curve,
_CONTINUITY_ROWS = 500  # which are counted in so many rows
_MIN_SKEWNESS_FOR_LOG = 1.0
_N_CURVED = 4  # predictors get curves for their correlation, and as many for that of their squares with the residuals
_N_PAIRED = 12  # the predictors whose products are screened
_N_PRODUCTS = 4
_N_TIMES_PROPENSITY = 8
_N_TIMES_WEIGHT = 8

# The shapes of the terms. All are heuristics.
_MAX_SDS = 5.0  # from its mean, beyond which a variable moves a curve or a product no further
_SDS_PAST_TRAINING = 1.0  # the same past the range of the training rows, for a curve
_KNOT_EXPONENT = 0.3  # a smooth curve has n^0.3 knots,
_KNOT_COUNT_RANGE = (4, 12)  # within these bounds,
_OUTER_KNOTS = (0.03, 0.97)  # at even quantiles between these
_MIN_KNOT_WIDTH = 0.05  # in SDs
_LOG_QUANTILES = (0.1, 0.5, 0.9)  # a log is shifted to make these equally far apart
_MIN_SHIFT_TO_MEDIAN = 0.02  # its origin lies below the least value by this share of the way up to the median,
_MIN_SHIFT_TO_UPPER = 1e-3  # and by this share of the way up to the upper quantile

# Guards, not tuned.
_NEGLIGIBLE = 1e-9  # an SD or a distance
_MIN_SD = 1e-12


TermProposer = Callable[[Predictors, np.ndarray, np.ndarray, int], ModelTerms]


def propose_terms(inputs: Predictors, rows: np.ndarray, target: np.ndarray, cost: int = 1) -> ModelTerms:
    """Return the terms for a model of the training `rows`, in which a term takes `cost` times a linear one's rows.

    Their `target` serves only to screen the candidates.
    """
    base = inputs.base[rows]
    fixed, ranked, candidates = _predictor_terms(base, target, cost)

    design = np.column_stack([np.ones(len(rows)), base[:, fixed]])
    gram = design.T @ design
    residuals = target - design @ np.linalg.solve(gram, target @ design)
    for feature, counts in inputs.counts.items():
        slopes = np.linalg.solve(gram, counts[rows] @ design)[1:]
        candidates.append(
            CandidateGroup(
                partial(_count_residuals, feature, fixed, slopes),
                _ODDS_COUNT,
                TermLabel("the count {} itself", (feature,)),
            )
        )
    if inputs.sparse.shape[1]:
        candidates.append(CandidateGroup(lambda present: present.sparse, _ODDS_MANY_LEVELS))
    if len(rows) >= _MIN_ROWS_FOR_CURVES:
        clipped_base = np.clip(base, -_MAX_SDS, _MAX_SDS)
        candidates += _propensity_terms(inputs, rows, ranked[:_N_TIMES_PROPENSITY])
        candidates += _predictor_curves(inputs, rows, clipped_base, ranked, residuals)
        candidates += _predictor_products(clipped_base, ranked[:_N_PAIRED], residuals)
        candidates += _weight_products(inputs.weight_feature, ranked)
        candidates += history_by_arm(inputs.history, base, ranked)
    if inputs.clusters is not None:
        candidates += cluster_terms(inputs.clusters, ranked)
        candidates += cross_level_terms(inputs.clusters, inputs.base, ranked)
    return ModelTerms(fixed, _standardised_groups(candidates, inputs, rows))


def plain_terms(inputs: Predictors, rows: np.ndarray, target: np.ndarray, cost: int = 1) -> ModelTerms:
    """Do as `propose_terms` does for a model that is fixed in advance. It has all the predictors, and no other term."""
    fixed, _, shrunken = _predictor_terms(inputs.base[rows], target, cost)
    candidates = [candidate._replace(prior_odds=_ODDS_CERTAIN) for candidate in shrunken[:1]]
    if inputs.sparse.shape[1]:
        candidates.append(CandidateGroup(lambda present: present.sparse, _ODDS_CERTAIN))
    return ModelTerms(fixed, _standardised_groups(candidates, inputs, rows))


def _predictor_terms(
    base: np.ndarray, target: np.ndarray, cost: int
) -> tuple[np.ndarray, np.ndarray, list[CandidateGroup]]:
    """Return the fixed features, all that vary from the strongest on, and their groups if they are too many to fix."""
    varying = np.flatnonzero(base.std(axis=0) > _NEGLIGIBLE)
    ranked = varying[rank_by_correlation(base[:, varying], target)]
    max_fixed = max(len(base) / (_ROWS_PER_TERM * cost), min(len(base) - _SPARE_ROWS, _FEW_PREDICTORS))
    if len(varying) <= max_fixed:
        return varying[linearly_independent(base[:, varying])], ranked, []
    return np.empty(0, dtype=np.intp), ranked, _shrunken_predictors(base, varying, ranked)


def _standardised_groups(candidates: list[CandidateGroup], inputs: Predictors, rows: np.ndarray) -> list[TermGroup]:
    """Centre and scale each candidate in the training rows, and drop those that are constant there."""
    groups = []
    for basis, prior_odds, label in candidates:
        values = basis(inputs)[rows].astype(float, copy=False)
        means = values.sum(axis=0) / len(rows)
        scale = float(np.linalg.norm(values - means) / np.sqrt(len(rows)))
        if scale > _NEGLIGIBLE:
            groups.append(TermGroup(basis, prior_odds, label, means, scale))
    return groups


def _shrunken_predictors(base: np.ndarray, features: np.ndarray, ranked: np.ndarray) -> list[CandidateGroup]:
    """Return groups for predictors that are too many to leave free. `base` has the training rows.

    They are shrunk together, as in a ridge regression. The strongest also get a prior each, so they can escape that.
    So do their leading principal components, which in a questionnaire are its scales.
    """
    n_rows = len(base)
    candidates = [CandidateGroup(partial(_features, features), _ODDS_ALL_PREDICTORS, TermLabel("a ridge penalty"))]
    if n_rows >= _MIN_ROWS_FOR_COMPONENTS:
        for components in np.split(leading_axes(base, _N_COMPONENTS), [1], axis=1):
            candidates.append(CandidateGroup(partial(_combinations, components), _ODDS_COMPONENTS))
    for feature in ranked[: min(n_rows // _ROWS_PER_TERM, _MAX_SINGLE_PREDICTORS)]:
        candidates.append(CandidateGroup(partial(_features, [feature]), _ODDS_SINGLE_PREDICTOR / len(features)))
    return candidates


def _propensity_terms(inputs: Predictors, rows: np.ndarray, features: np.ndarray) -> list[CandidateGroup]:
    """Return curves in the log odds of being missing, and the products of those log odds with `features`.

    Given the propensity score, observed and missing rows are alike (Little and An, 2004). So a curve in it puts the
    mean right under a wrong model, and its products with the predictors do so for their slopes.
    """
    if inputs.log_odds is None or not inputs.log_odds[rows].std() > _NEGLIGIBLE:
        return []
    score = _CurveVariable.of(lambda present: np.asarray(present.log_odds), inputs, rows)

    def products(present: Predictors) -> np.ndarray:
        return score.linear(present) * np.clip(present.base[:, features], -_MAX_SDS, _MAX_SDS)

    return [
        CandidateGroup(score.linear, _ODDS_PROPENSITY_LINEAR, TermLabel("the propensity score")),
        CandidateGroup(score.square, _ODDS_SQUARE, TermLabel("a curve in the propensity score")),
        CandidateGroup(
            score.smooth_basis(inputs, rows), _ODDS_SMOOTH_CURVE, TermLabel("a curve in the propensity score")
        ),
        CandidateGroup(products, _ODDS_PROPENSITY_PRODUCTS, TermLabel("interactions with the propensity score")),
    ]


def _weight_products(weight_feature: int | None, ranked: np.ndarray) -> list[CandidateGroup]:
    """Return the products of a survey's weights with the strongest predictors, whose slopes may differ by weight."""
    features = ranked[ranked != weight_feature][:_N_TIMES_WEIGHT]
    if weight_feature is None or not len(features):
        return []

    def products(inputs: Predictors) -> np.ndarray:
        return inputs.base[:, [weight_feature]] * np.clip(inputs.base[:, features], -_MAX_SDS, _MAX_SDS)

    return [CandidateGroup(products, _ODDS_WEIGHT_PRODUCTS, TermLabel("interactions with the row weights"))]


def _predictor_curves(
    inputs: Predictors, rows: np.ndarray, clipped_base: np.ndarray, ranked: np.ndarray, residuals: np.ndarray
) -> list[CandidateGroup]:
    """Return a square and a smooth curve for each of a few continuous predictors.

    A skewed predictor gets its square and its log, and those two curves are then in its log.
    """
    ordered = np.sort(clipped_base[:_CONTINUITY_ROWS, ranked], axis=0)
    n_distinct = 1 + (np.diff(ordered, axis=0) > 0).sum(axis=0)
    continuous = ranked[n_distinct >= _MIN_CONTINUOUS_VALUES]
    ranked_by_square = continuous[rank_by_correlation(clipped_base[:, continuous] ** 2, residuals)]

    candidates = []
    for feature in dict.fromkeys([*continuous[:_N_CURVED], *ranked_by_square[:_N_CURVED]]):
        values = inputs.base[:, feature]
        variable = _CurveVariable.of(partial(_features, feature), inputs, rows)
        curve = TermLabel("a curve in {}", (feature,))
        skew = skewness(values)
        if abs(skew) > _MIN_SKEWNESS_FOR_LOG:
            candidates.append(CandidateGroup(variable.square, _ODDS_SQUARE_OF_SKEWED / len(continuous), curve))
            variable = _CurveVariable.of(_shifted_log(feature, values, np.sign(skew)), inputs, rows)
            candidates.append(CandidateGroup(variable.linear, _ODDS_LOG, curve))
        candidates.append(CandidateGroup(variable.square, _ODDS_SQUARE / len(continuous), curve))
        candidates.append(
            CandidateGroup(variable.smooth_basis(inputs, rows), _ODDS_SMOOTH_CURVE / len(continuous), curve)
        )
    return candidates


def _predictor_products(clipped_base: np.ndarray, features: np.ndarray, residuals: np.ndarray) -> list[CandidateGroup]:
    """Return the few products of two of `features` that correlate most with the residuals."""
    first_indices, second_indices = np.triu_indices(len(features), 1)
    first, second = features[first_indices], features[second_indices]
    centred = clipped_base - clipped_base.mean(axis=0)
    best_pairs = rank_by_correlation(centred[:, first] * centred[:, second], residuals)[:_N_PRODUCTS]
    return [
        CandidateGroup(
            partial(_product, [first[pair], second[pair]]),
            _ODDS_PRODUCT / len(first),
            TermLabel("the interaction of {} and {}", (first[pair], second[pair])),
        )
        for pair in best_pairs
    ]


@dataclass(frozen=True)
class _CurveVariable:
    """One number for each row, in which a model may have a curve. It is clipped, so no curve extrapolates far."""

    read: Callable[[Predictors], np.ndarray]  # gives its raw value in every row
    mean: float
    sd: float
    low: float  # standardised, as is the next
    high: float

    @classmethod
    def of(cls, read: Callable[[Predictors], np.ndarray], inputs: Predictors, rows: np.ndarray) -> "_CurveVariable":
        """Standardise a variable over all rows, and set its limits a little past its range in the training `rows`."""
        values = read(inputs)
        mean = float(values.mean())
        sd = max(float(values.std()), _MIN_SD)
        in_training = values[rows]
        margin = _SDS_PAST_TRAINING * in_training.std()
        ends = np.array([in_training.min() - margin, in_training.max() + margin])
        low, high = np.clip((ends - mean) / sd, -_MAX_SDS, _MAX_SDS)
        return cls(read, mean, sd, low, high)

    def standardised(self, inputs: Predictors) -> np.ndarray:
        return np.clip((self.read(inputs) - self.mean) / self.sd, self.low, self.high)

    def linear(self, inputs: Predictors) -> np.ndarray:
        return self.standardised(inputs)[:, None]

    def square(self, inputs: Predictors) -> np.ndarray:
        return self.linear(inputs) ** 2

    def smooth_basis(self, inputs: Predictors, rows: np.ndarray) -> Basis:
        """Return the basis tanh((x - knot) / width), with knots at quantiles of the training `rows`.

        Sums of these smooth steps rise and fall freely among the rows, and flatten beyond them.
        """
        n_knots = int(np.clip(len(rows) ** _KNOT_EXPONENT, *_KNOT_COUNT_RANGE))
        knots = np.quantile(self.standardised(inputs)[rows], np.linspace(*_OUTER_KNOTS, n_knots))
        widths = np.maximum(np.gradient(knots), _MIN_KNOT_WIDTH)

        def basis(present: Predictors) -> np.ndarray:
            distances = self.standardised(present).astype(np.float32) - knots[:, None].astype(
                np.float32
            )  # knots x rows
            distances /= widths[:, None].astype(np.float32)
            return np.tanh(distances, out=distances).T

        return basis


def _shifted_log(feature: int, values: np.ndarray, sign: float) -> Callable[[Predictors], np.ndarray]:
    """Return the function log(x - origin) of a skewed feature, where x is the feature times the `sign` of its skewness.

    The origin (low high - median^2) / (low + high - 2 median) makes the logs of three quantiles equally far apart, as
    they are for a shifted lognormal distribution. It is kept a little below the least value.
    """
    oriented = sign * values
    least = oriented.min()
    low, median, high = np.quantile(oriented, _LOG_QUANTILES)
    if low + high > 2 * median + _NEGLIGIBLE:
        origin = (low * high - median**2) / (low + high - 2 * median)
    else:
        origin = least - 1
    min_shift = max(_MIN_SHIFT_TO_MEDIAN * (median - least), _MIN_SHIFT_TO_UPPER * (high - least), _NEGLIGIBLE)
    shift = max(least - origin, min_shift)
    return lambda inputs: np.log(np.maximum(sign * inputs.base[:, feature] - least, 0) + shift)


def _count_residuals(feature: int, fixed: np.ndarray, slopes: np.ndarray, inputs: Predictors) -> np.ndarray:
    """Return what a regression on the `fixed` features leaves of the count whose log rate is `feature`."""
    all_slopes = np.zeros(inputs.base.shape[1])  # so that no predictor is copied
    all_slopes[fixed] = slopes
    return (inputs.counts[feature] - inputs.base @ all_slopes)[:, None]


def _features(features: np.ndarray | list[int] | int, inputs: Predictors) -> np.ndarray:
    return inputs.base[:, features]


def _combinations(loadings: np.ndarray, inputs: Predictors) -> np.ndarray:
    return inputs.base @ loadings


def _product(features: list[int], inputs: Predictors) -> np.ndarray:
    return np.clip(inputs.base[:, features], -_MAX_SDS, _MAX_SDS).prod(axis=1, keepdims=True)
