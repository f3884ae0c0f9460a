"""The conditional models that `models` fixes in advance. The data choose nothing of their form.

Each has the predictors as they are, any terms of the formula and any random effects. It has no transform, hurdle,
curve or variance function, and the linear model's noise is normal. So these are the methods of mice: "linear" is its
norm, "logistic" logreg, "ordinal" polr, "multinomial" polyreg, "pmm" pmm and "trees" rf.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...numerics.families import Family, MultinomialLogit, ProportionalOdds
from ..result import ColumnRecord
from .base import ConditionalModel, Parameters, RegressionData
from .candidate_terms import plain_terms
from .choosing import NO_LIMITS, ConstantModel, fit_counts
from .coded_order import RankedModel, as_ranks
from .discrete import DiscreteParameters, build_discrete_model, fit_discrete
from .linear import NormalLinearModel
from .linear_fit import fit_linear
from .linear_setup import build_linear_model
from .random_effects import RandomEffects
from .residuals import NORMAL_NOISE
from .support import NumericScale, ObservedValues, within_limits
from .transforms import ResponseTransform
from .trees import TreeModel

_N_DONORS = 10  # as Morris, White and Royston (2014) advise


def fixed_model(
    name: str,
    data: RegressionData,
    values: ObservedValues | None,
    n_versions: int,
    rng: np.random.Generator,
    ranks: np.ndarray | None,
) -> ConditionalModel:
    """Return the model of this name, which must suit the column. The other arguments are those of `choose_model`."""
    training_values = np.unique(data.target[data.training_rows()])
    if len(training_values) == 1:
        return ConstantModel.within_limits(training_values[0], values)
    if name == "trees":
        return TreeModel.of(data, values, rng)
    if ranks is not None and name not in ("logistic", "multinomial"):  # a category is shown as the ranks of its levels
        ranked = as_ranks(data, ranks)
        scale = NumericScale(zero=0.0, unit=1.0, step=1.0, limits=(0, len(ranks) - 1), open=False)
        rank_values = ObservedValues(scale, ranked.target[ranked.known])
        return RankedModel(ranks, fixed_model(name, ranked, rank_values, n_versions, rng, None))
    if name in ("logistic", "ordinal", "multinomial"):
        family: Family = (MultinomialLogit if name == "multinomial" else ProportionalOdds)(len(training_values))
        fit = fit_discrete(data, family, training_values, values.limits() if values else NO_LIMITS, plain_terms)
        return build_discrete_model(data, fit, n_versions, rng)

    assert values is not None
    if name == "count":
        return build_discrete_model(data, fit_counts(data, values, plain_terms), n_versions, rng)
    linear_model = _normal_model(data, values, n_versions, rng)
    return MatchingModel(linear_model) if name == "pmm" else linear_model


def _normal_model(
    data: RegressionData, values: ObservedValues, n_versions: int, rng: np.random.Generator
) -> NormalLinearModel:
    rows = data.training_rows()
    fit = fit_linear(data, ResponseTransform(), plain_terms(data.inputs, rows, data.target[rows]), RandomEffects())
    model = build_linear_model(data, fit, values, np.empty(0), n_versions, rng)
    return replace(
        model,
        variance_function=model.variance_function.constant(),
        residual_distribution=NORMAL_NOISE,
        versions=[version._replace(variance_coef=np.empty(0)) for version in model.versions],
    )


@dataclass(frozen=True)
class MatchingModel:
    """Predictive mean matching (Little, 1988): a hole takes the value of an observed row with a like prediction.

    All rows are predicted by one draw of the coefficients. With a single predictor that would leave the donors the same
    in every table, so their probabilities are those of a Bayesian bootstrap (Rubin, 1981).
    """

    linear_model: NormalLinearModel

    def draw_parameters(self, data: RegressionData, version: int, rng: np.random.Generator) -> Parameters:
        """Return each hole's donors: those next to it in the order of the predictions."""
        predictions = self.linear_model.draw_means(data, version, rng)
        donors = data.restricted_to(data.known).training_rows()
        limits = self.linear_model.observed_values.limits()
        is_allowed = within_limits(data.target[donors], limits)
        donors = donors[is_allowed] if is_allowed.any() else donors
        donors = rng.permutation(donors)  # so that tied predictions come in no fixed order
        donors = donors[np.argsort(predictions[donors], kind="stable")]
        masses = data.weights[donors] * rng.exponential(size=len(donors))

        to_impute = predictions[data.rows_to_impute]
        below, above = (np.searchsorted(predictions[donors], to_impute, side) for side in ("left", "right"))
        n_donors = min(_N_DONORS, len(donors))
        firsts = np.clip(rng.integers(below, above, endpoint=True) - n_donors // 2, 0, len(donors) - n_donors)
        pools = firsts[:, None] + np.arange(n_donors)
        return DiscreteParameters(np.clip(data.target[donors[pools]], *limits), np.cumsum(masses[pools], axis=1))

    def record(self, feature_names: list[str]) -> ColumnRecord:
        return replace(self.linear_model.record(feature_names), models=("pmm",))
