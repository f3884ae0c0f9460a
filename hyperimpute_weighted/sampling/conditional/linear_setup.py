"""Building a normal linear model from its chosen fit: posterior draws of its hyperparameters, and limits on its draws.

`linear` defines the model and its symbols. The steps are:

1. With clustered rows, draw the variances of the random effects from their marginal posterior, by Metropolis steps.
2. Fit the model again by generalised least squares, under those random effects or else under its variance function.
3. For each version, draw a choice of terms and the coefficients of the variance function.
4. Set the limits of the draws. These rules are our heuristics.
"""

import numpy as np

from ...numerics.linalg import penalised_cholesky
from .base import RegressionData
from .linear import DrawLimits, LinearHyperparameters, NormalLinearModel
from .linear_fit import LinearFit, fit_linear
from .random_effects import RandomEffects
from .random_effects_sampler import IMPOSSIBLE, LogLikelihood, RandomEffectsSampler
from .support import TAIL_MARGIN, ObservedValues, ends_abruptly, tail_margin
from .transforms import ResponseTransform

# The limits of the draws. All are heuristics.
_MIN_COUNT_MARGIN = 5  # a count may always pass its greatest by this much: half of a small range is too little
_USUAL_PREDICTIONS = (0.1, 0.9)  # the quantiles of the holes' predictions that count as usual values
_MAX_OVERSHOOT = 1.5  # the SDs by which a draw may pass the greatest observed log or square root
_CROWDING_SHARE = 0.05  # predictions crowd past an end if more than this share of the holes' lie there,
_CROWDING_RATIO = 2  # over and above this many times the share of the training rows'
_MIN_CROWD = 10  # the fewest holes that show a shift towards the top

_RESPONSE_JITTER = 1e-12  # keeps the residual sum of squares positive. A guard, not tuned

# The effort that is spent on the variances of the random effects.
_MAX_METROPOLIS_ROWS = 5000
_METROPOLIS_STEPS_PER_VERSION = 4


def build_linear_model(
    data: RegressionData,
    fit: LinearFit,
    values: ObservedValues,
    spikes: np.ndarray,
    n_versions: int,
    rng: np.random.Generator,
    segment: tuple[float, float] = (-np.inf, np.inf),
) -> NormalLinearModel:
    """Return the model that `fit` describes, with `n_versions` draws of its hyperparameters.

    `spikes` are the values, if any, that the other part of a hurdle model draws. The draws keep within `segment`.
    """
    clusters = data.inputs.clusters
    if clusters is not None and clusters.has_random_effects:
        log_likelihood = _marginal_log_likelihood(data.sample(_MAX_METROPOLIS_ROWS, rng), fit)
        variance_draws = _draw_variances(RandomEffectsSampler(clusters), log_likelihood, n_versions, rng)
        fit = fit_linear(data, fit.transform, fit.terms, variance_draws[0])
    else:
        variance_draws = [RandomEffects()] * n_versions
        if len(fit.variance_function.coef):
            fit = fit_linear(data, fit.transform, fit.terms, RandomEffects(), fit.variance_function)

    versions = []
    term_choice = fit.selection.best
    for random_effects in variance_draws:
        term_choice = fit.selection.draw(term_choice, rng)
        versions.append(LinearHyperparameters(term_choice, fit.variance_function.draw_coef(rng), random_effects))

    limits = _draw_limits(data, fit, values)
    if len(spikes):
        limits = _without_end_spikes(limits, spikes, values, fit.transform)
    if np.isfinite(segment).any():
        low, high = np.clip(segment, *limits.values)
        limits = _narrowed(limits, low, high, values.step, fit.transform)
    return NormalLinearModel(
        transform=fit.transform,
        terms=fit.terms,
        fixed_penalty=fit.fixed_penalty,
        variance_function=fit.variance_function,
        residual_distribution=fit.residual_distribution,
        versions=versions,
        limits=limits,
        observed_values=values,
    )


def _draw_variances(
    sampler: RandomEffectsSampler, log_likelihood: LogLikelihood, n_versions: int, rng: np.random.Generator
) -> list[RandomEffects]:
    """Draw the variances of the random effects for each version, from a chain that starts at their posterior mode."""
    point, proposal_sds = sampler.find_mode(log_likelihood)
    draws = []
    for _ in range(n_versions):
        point = sampler.advance(point, log_likelihood, proposal_sds, _METROPOLIS_STEPS_PER_VERSION, rng)
        draws.append(sampler.at(point))
    return draws


def _marginal_log_likelihood(data: RegressionData, fit: LinearFit) -> LogLikelihood:
    """Return the log likelihood of the random effects' variances, with beta and sigma integrated out.

    It is the restricted likelihood (Harville, 1974), but for the prior of beta. Let sigma^2 V be the covariance of the
    rows and t their total variance over sigma^2. The prior precision of beta is P / t here, so that it stays the same
    however the variance is divided. With q terms beside the fixed ones, and up to a constant,

        -2 log likelihood = log|V| + log|X'V^-1 X + P / t| + df log(RSS) + q log(t)
    """
    terms = fit.terms
    choice = fit.selection.best
    rows = data.training_rows()
    weights = data.effective_weights(rows)
    response = fit.transform.forward(data.target[rows])
    augmented = np.column_stack([terms.design(data.inputs, choice)[rows], response - response.mean()])
    penalties = np.append(terms.penalties(choice, fit.fixed_penalty), _RESPONSE_JITTER)
    n_further_terms = len(terms.indices(choice)) - terms.n_fixed
    df = max(len(rows) - terms.n_fixed, 1)

    def log_likelihood(random_effects: RandomEffects) -> float:
        weighted, log_determinant = random_effects.solve(rows, weights, augmented)
        total_variance = random_effects.total_variance
        try:
            factor = penalised_cholesky(augmented.T @ weighted, penalties / total_variance)
        except np.linalg.LinAlgError:  # the random effects are so large that the rows' noise is lost to rounding
            return IMPOSSIBLE
        log_diagonal = np.log(np.diag(factor))
        half_log_information = log_diagonal[:-1].sum()
        half_log_rss = log_diagonal[-1]
        half_log_prior_variance = n_further_terms * np.log(total_variance) / 2
        return -log_determinant / 2 - half_log_information - df * half_log_rss - half_log_prior_variance

    return log_likelihood


def _draw_limits(data: RegressionData, fit: LinearFit, values: ObservedValues) -> DrawLimits:
    """Return the limits of the column's support, and on the transformed scale a finite end for each open tail."""
    rows = data.training_rows()
    response = fit.transform.forward(data.target[rows])
    fitted = fit.predictions[rows]
    predicted = fit.predictions[data.rows_to_impute]

    abrupt_low = _has_upper_limit(-response, -fitted, -predicted)
    abrupt_high = _has_upper_limit(response, fitted, predicted)
    support = values.limits((abrupt_low, abrupt_high))
    transformed_support = _transformed_limits(support, values.step, fit.transform)

    # An outlying predictor can send a linear prediction anywhere, and the next column's draws would follow.
    margin = tail_margin(response)
    usual = np.append(response, np.quantile(predicted, _USUAL_PREDICTIONS)).clip(*transformed_support)
    low, high = np.clip([usual.min() - margin, usual.max() + margin], *transformed_support)
    if fit.transform.compresses_upper_tail:  # far out on such a scale, one draw would outweigh the rest of the column
        sd = response.std()
        high = min(high, max(response.max() + _MAX_OVERSHOOT * sd, low + sd))

    # Half the range of a log can be many times the range of the column, so the margin holds on that scale too.
    margin = tail_margin(values.seen)
    least, greatest = fit.transform.inverse(np.clip([usual.min(), usual.max()], low, high))
    if _holes_crowd_top(fitted, predicted) and not ends_abruptly(np.sort(response)):
        greatest += TAIL_MARGIN * np.ptp(values.distinct)  # the holes have more of a long tail than was observed
    low, high = np.clip(fit.transform.forward(np.array([least - margin, greatest + margin])), low, high)
    return DrawLimits(support, (low, high))


def greatest_count(data: RegressionData, fit: LinearFit, values: ObservedValues) -> float:
    """Return where the open tail of a count model ends, by the same margin. A shift towards the top lifts that."""
    if _holes_crowd_top(fit.predictions[data.training_rows()], fit.predictions[data.rows_to_impute]):
        return np.inf
    margin = max(tail_margin(values.seen), _MIN_COUNT_MARGIN * values.step)
    return float(values.rounded(values.distinct[-1] + margin))


def _holes_crowd_top(fitted: np.ndarray, predicted: np.ndarray) -> bool:
    """Return whether the holes' predictions lie among the training rows' highest far more often than by accident."""
    top = np.quantile(fitted, _USUAL_PREDICTIONS[1])
    return _crowds(fitted > top, predicted > top) and (predicted > top).sum() >= _MIN_CROWD


def _crowds(fitted_there: np.ndarray, predicted_there: np.ndarray) -> bool:
    """Return whether far more of the holes' predictions lie somewhere than of the training rows'. Both are masks."""
    return bool(predicted_there.mean() > _CROWDING_SHARE + _CROWDING_RATIO * fitted_there.mean())


def _has_upper_limit(response: np.ndarray, fitted: np.ndarray, predicted: np.ndarray) -> bool:
    """Return whether the observed values stop abruptly at their greatest, because the column itself ends there.

    `fitted` are the predictions of the training rows, and `predicted` those of the rows to impute. If the latter crowd
    past the greatest value, it is the missingness that cuts the values off, and the column goes on.
    """
    ordered = np.sort(response)
    return ends_abruptly(ordered) and not _crowds(fitted > ordered[-1], predicted > ordered[-1])


def _without_end_spikes(
    limits: DrawLimits, spikes: np.ndarray, values: ObservedValues, transform: ResponseTransform
) -> DrawLimits:
    """Move the limits inward of a spike at either end, which has its model: across the gap, or else by one step."""
    low, high = limits.values
    if low in spikes:
        low += values.step
    if high in spikes:
        high -= values.step
    for below, above in values.gaps:
        if np.isin(values.distinct[values.distinct <= below], spikes).all():
            low = max(low, min(above, high))
        elif np.isin(values.distinct[values.distinct >= above], spikes).all():
            high = min(high, max(below, low))
    return _narrowed(limits, low, high, values.step, transform)


def _narrowed(limits: DrawLimits, low: float, high: float, step: float, transform: ResponseTransform) -> DrawLimits:
    """Return the limits with new ends, which lie within the present ones."""
    transformed_low, transformed_high = np.clip(limits.transformed, *_transformed_limits((low, high), step, transform))
    return DrawLimits((low, high), (transformed_low, transformed_high))


def _transformed_limits(limits: tuple[float, float], step: float, transform: ResponseTransform) -> np.ndarray:
    """Return the limits of g(y) before rounding: values up to half a step outside `limits` are rounded onto them."""
    low, high = limits
    return transform.forward(np.array([low - step / 2, high + step / 2]))
