"""Prediction intervals for a column's fills, by weighted, normalised conformal prediction.

The calibration data are held-out residuals, truth - prediction, of rows in which the column is observed.

1. Normalise (Papadopoulos, Gammerman and Vovk, 2008; Lei, G'Sell, Rinaldo, Tibshirani and Wasserman, 2018). Each row
   gets a scale, sd * exp(t'b). Here sd is the joint model's conditional SD of the cell, and b comes from a
   ridge-penalised gamma regression of |residual| / sd on terms t of the row. It is fitted under the square roots of the
   importance weights, which are less noisy than those. A standardised residual is residual / scale.
2. Weight (Tibshirani, Barber, Candès and Ramdas, 2019). The rows to impute differ from the observed rows, so the
   quantiles of the standardised residuals are taken under importance weights.
3. A row's interval is its prediction plus its scale times a lower and an upper quantile.

The same residuals serve steps 1 and 2, with leave-one-out scales in place of a separate sample, and the quantiles are
interpolated. So the coverage is approximate, and not guaranteed.

Predictions, residuals and scales are all in the units of the working matrix.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit, ndtri

from ..models.base import softened
from ..numerics.gamma import fit_gamma_ridge
from ..numerics.matrix import Matrix
from ..state import saved
from ..weights.balance import effective_size

# The log odds of the probabilities at which quantiles are kept. Saved models depend on it.
_LOG_ODDS_GRID = np.linspace(-6, 6, 49)

# The tails of the standardised residuals. Heuristics.
_TAIL_SPAN = 2.0  # in log odds: a tail is extrapolated at the slope over such a span
_TAIL_STEPS = 8  # the same span, in steps of the grid
_FEW_RESIDUALS = 5  # fewer say too little of their tails, and so get a slope of at least `_MIN_TAIL_SLOPE`
_MIN_TAIL_SLOPE = 0.5

# The gamma regression for the scale. Heuristics.
_MAX_FEATURES = 24
_ROWS_PER_FEATURE = 100  # above `_MAX_FEATURES`, features are screened, and one is kept for so many rows
_N_KNOTS = 3
_PENALTIES = 10.0 ** np.arange(0, 5)  # in pseudo-observations
_BLOCK_PENALTY = 100  # the least penalty for each further row of a block, whose other rows are never left out
_SCORING_STEPS = 6

# Guards, not tuned.
_SIZE_FLOOR_SHARE = 0.02  # of the mean size of a residual, added to each: a gamma response must be above 0
_SIZE_FLOOR = 1e-9  # in conditional SDs, for where all residuals are 0
_MIN_FEATURE_SD = 0.3  # so that the indicator of a rare level does not rank high on a few rows
_RANKING_DECIMALS = 9  # so that rounding errors do not choose between features


# The strings are the names under which the saved format has those fields.
@saved("error-model", max_conditional_sd="most_doubt", term_ranges="ranges")
@dataclass
class ErrorModel:
    """The distribution of a fill's error: the row's scale times a standardised residual.

    The last five fields describe the gamma regression. Where they are None, the scale is the conditional SD alone.
    """

    quantiles: np.ndarray  # of the standardised residuals, at `_LOG_ODDS_GRID`
    max_conditional_sd: float  # the largest conditional SD of a held-out row
    features: np.ndarray | None = None  # the features of the design that the scale depends on
    knots: np.ndarray | None = None  # the predictions at which the log scale may bend
    term_ranges: np.ndarray | None = None  # 2 x terms: the held-out rows' minima and maxima, to which terms are clipped
    coef: np.ndarray | None = None  # one for each term
    max_scale: float = np.inf  # above which the regression lifts no row's scale

    def scales(self, table: Matrix, predictions: np.ndarray, conditional_sds: np.ndarray) -> np.ndarray:
        """Return the scale sd * exp(t'b) of each row of `table`, with sd and t kept within the held-out rows' range."""
        conditional_sds = np.minimum(conditional_sds, self.max_conditional_sd)
        if self.features is None or self.knots is None or self.term_ranges is None or self.coef is None:
            return conditional_sds
        terms = _scale_terms(table.design(features=self.features), predictions, conditional_sds, self.knots)
        lowest, highest = self.term_ranges
        return _capped_scales(conditional_sds, np.clip(terms, lowest, highest) @ self.coef, self.max_scale)

    def unseen_variance(self, conditional_sds: np.ndarray) -> np.ndarray:
        """Return the variance that each row adds by missing more predictors than any held-out row did.

        No residual shows it, so it comes from the joint model: the excess of sd^2 over the largest that was held out.
        """
        return np.maximum(conditional_sds.astype(float) ** 2 - self.max_conditional_sd**2, 0)

    def standardised_quantiles(self, log_odds: np.ndarray) -> np.ndarray:
        """Return the standardised residuals' quantiles at some log odds. Beyond the grid, they go on linearly."""
        on_grid = np.interp(log_odds, _LOG_ODDS_GRID, self.quantiles)
        spans_beyond_grid = np.maximum(np.abs(log_odds) - _LOG_ODDS_GRID[-1], 0) / _TAIL_SPAN
        lower_change, upper_change = self.quantiles[[0, -1]] - self.quantiles[[_TAIL_STEPS, -1 - _TAIL_STEPS]]
        return on_grid + spans_beyond_grid * np.where(log_odds < 0, lower_change, upper_change)

    def standardised_interval(self, level: float) -> np.ndarray:
        """Return the standardised residuals' quantiles at (1 - level) / 2 and (1 + level) / 2."""
        return self.standardised_quantiles(logit((1 + level) / 2) * np.array([-1, 1]))

    def ends(self, level: float, scales: np.ndarray, conditional_sds: np.ndarray) -> np.ndarray:
        """Return the lower and upper ends of each row's interval, less its prediction, as 2 x rows.

        The conformal interval is the scale times `standardised_interval`. A row's `unseen_variance` v widens it as
        independent normal noise would: the half-width h becomes sqrt(h^2 + z^2 v), for the level's normal quantile z.
        """
        lower, upper = self.standardised_interval(level)[:, None] * scales
        middle = (lower + upper) / 2
        z = ndtri((1 + level) / 2)
        half_width = np.sqrt((upper - lower) ** 2 / 4 + z**2 * self.unseen_variance(conditional_sds))
        return np.array([middle - half_width, middle + half_width])


def fit_error_model(
    table: Matrix,
    rows: np.ndarray,
    features: np.ndarray,
    predictions: np.ndarray,
    residuals: np.ndarray,
    conditional_sds: np.ndarray,
    weights: np.ndarray,
) -> tuple[ErrorModel, np.ndarray]:
    """Calibrate on the held-out `rows` of `table`. The last four arguments have a value for each of those rows.

    Return the model, and each row's scale as it would be had the row been left out of the gamma regression. Only such
    scales calibrate a conformal interval, since a fitted scale has already adapted to its row's residual.
    """
    abs_residuals = np.abs(residuals) / conditional_sds
    abs_residuals += _SIZE_FLOOR_SHARE * abs_residuals.mean() + _SIZE_FLOOR

    design = table.design(rows, features)
    if len(features) > _MAX_FEATURES:
        kept = _screen_features(design, abs_residuals)
        features = features[kept]
        design = design[:, kept]
    knots = np.quantile(predictions, (np.arange(_N_KNOTS) + 0.5) / _N_KNOTS)
    terms = _scale_terms(design, predictions, conditional_sds, knots)

    # The rows of a block, such as one subject's, are dependent. That raises the penalty and lowers the sample size.
    # Their correlation is not estimated, so the design effect is a heuristic between 1 and the rows of a block.
    rows_per_block = 1.0 if table.blocks is None else len(rows) / len(np.unique(table.blocks[rows]))
    penalties = np.maximum(_PENALTIES, _BLOCK_PENALTY * (rows_per_block - 1))
    tempered_weights = np.sqrt(weights)
    coef, left_out_log_scales = fit_gamma_ridge(
        terms, abs_residuals, tempered_weights, penalties, n_steps=_SCORING_STEPS
    )
    # Terms that are each within their range can still sum to far more than in any held-out row. And at a row with
    # extreme terms, the fit itself can overshoot every residual.
    greatest_fitted = (conditional_sds * np.exp(terms @ coef)).max()
    max_scale = float(min(greatest_fitted, (conditional_sds * abs_residuals).max()))
    scales = _capped_scales(conditional_sds, left_out_log_scales, max_scale)

    model = ErrorModel(
        quantiles=conformal_quantiles(residuals / scales, weights, design_effect=np.sqrt(rows_per_block)),
        max_conditional_sd=float(conditional_sds.max()),
        features=features,
        knots=knots,
        term_ranges=np.array([terms.min(axis=0), terms.max(axis=0)]),
        coef=coef,
        max_scale=max_scale,
    )
    return model, scales


def conformal_quantiles(errors: np.ndarray, weights: np.ndarray, design_effect: float = 1.0) -> np.ndarray:
    """Return the weighted quantiles of the standardised residuals `errors`, at `_LOG_ODDS_GRID`.

    Conformal prediction allows for a small sample by putting the i-th smallest of n residuals at the probability
    i / (n + 1). With weights, n is Kish's effective sample size over `design_effect`, and i = n F + 1/2, where F is the
    share of the weight below the residual plus half of its share.

    Past the smallest and the largest residual, the quantiles are linear in the log odds: the tails fall exponentially.
    """
    order = np.argsort(errors)
    ordered = errors[order]
    shares = weights[order] / weights.sum()
    n = effective_size(weights) / design_effect
    ranks = n * (np.cumsum(shares) - shares / 2) + 0.5
    log_odds = logit(ranks / (n + 1))

    central_quantiles = np.interp([-_TAIL_SPAN, 0.0, _TAIL_SPAN], log_odds, ordered)
    min_slope = _MIN_TAIL_SLOPE if len(errors) < _FEW_RESIDUALS else 0.0
    lower_slope, upper_slope = np.maximum(np.diff(central_quantiles) / _TAIL_SPAN, min_slope)
    lower_tail = lower_slope * np.minimum(_LOG_ODDS_GRID - log_odds[0], 0)
    upper_tail = upper_slope * np.maximum(_LOG_ODDS_GRID - log_odds[-1], 0)
    return np.interp(_LOG_ODDS_GRID, log_odds, ordered) + lower_tail + upper_tail


def _capped_scales(conditional_sds: np.ndarray, log_factors: np.ndarray, max_scale: float) -> np.ndarray:
    """Return sd * exp(t'b), but at most `max_scale` or sd: a rare pattern's few residuals may be small by luck."""
    return np.minimum(conditional_sds * np.exp(log_factors), np.maximum(max_scale, conditional_sds))


def _screen_features(design: np.ndarray, abs_residuals: np.ndarray) -> np.ndarray:
    """Return the sorted indices of the design's features that correlate most with the log size of the residuals."""
    log_abs_residuals = np.log(abs_residuals)
    feature_sds = np.maximum(design.std(axis=0), _MIN_FEATURE_SD)
    strengths = np.abs((log_abs_residuals - log_abs_residuals.mean()) @ design) / feature_sds
    ranking = np.argsort(-strengths.round(_RANKING_DECIMALS), kind="stable")
    n_kept = min(_MAX_FEATURES, len(design) // _ROWS_PER_FEATURE)
    return np.sort(ranking[:n_kept])


def _scale_terms(
    design: np.ndarray, predictions: np.ndarray, conditional_sds: np.ndarray, knots: np.ndarray
) -> np.ndarray:
    """Return the design t of the gamma regression, as rows x terms.

    It has the ones, the log of the conditional SD, a linear spline in the prediction, and each feature and its absolute
    value. All terms share one ridge penalty, so a term that is doubled is shrunk less, and one that is halved is shrunk
    more. Those factors are heuristics.
    """
    soft_predictions = softened(predictions)
    soft_design = softened(design)
    spline = [np.abs(soft_predictions - knot) for knot in softened(knots)]
    ones = np.ones(len(predictions))
    return np.column_stack(
        [ones, 2 * np.log(conditional_sds), 2 * soft_predictions, *spline, soft_design, np.abs(soft_design) / 2]
    )
