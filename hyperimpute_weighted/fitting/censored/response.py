"""A censored column as the response of a regression: an interval in every row, on the scale where it is normal."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...numerics.matrix import Matrix
from ...numerics.spikes import find_spikes
from ...numerics.tobit import TobitFit, TobitLikelihood, fit_tobit
from ...state import saved
from .scale import CensoredScale, candidate_scales

OPEN = np.array([[-np.inf], [np.inf]])

_LIMIT_PROBABILITIES = np.linspace(0, 1, 41)
_CLEAR_LOG_ODDS = 5.0  # "very strong" evidence, by Kass and Raftery (1995)


class ScaledFit(NamedTuple):
    """A Tobit regression on one scale, with the log of that scale's posterior probability, up to a constant."""

    scale: CensoredScale
    fit: TobitFit
    log_probability: float


@saved("censored-response")
@dataclass
class CensoredResponse:
    """How to read one censored column of a matrix. All values are in the matrix's units."""

    column: int
    zero: float  # where the column's 0 lies, or NaN if that has no meaning
    step: float  # between its whole numbers, or 0. A whole number stands for the values that round to it
    limit_quantiles: np.ndarray  # 2 x probabilities: those of each end, for the rows whose limit is missing
    floor: float = -np.inf  # no value lies under it, unless its whole range does

    @classmethod
    def of(cls, table: Matrix, column: int, zero: float, step: float, limits: np.ndarray) -> "CensoredResponse":
        """`limits` is 2 x rows: each row's ends, also where it is observed. The censored rows' count, if any do."""
        limit_quantiles = np.tile(OPEN, len(_LIMIT_PROBABILITIES))
        for side, ends in enumerate(table.ranges[column].T):
            known = ends[np.isfinite(ends)] if np.isfinite(ends).any() else limits[side, np.isfinite(limits[side])]
            if len(known):
                limit_quantiles[side] = np.quantile(known, _LIMIT_PROBABILITIES)
        return cls(column, zero, step, limit_quantiles)

    def with_limits(self, ranges: np.ndarray, probability: float | np.ndarray = 0.5) -> np.ndarray:
        """Return 2 x rows of ranges with each missing limit at a quantile, or open if that would leave no range."""
        index = np.rint(np.ravel(probability) * (len(_LIMIT_PROBABILITIES) - 1)).astype(int)
        is_unknown = np.isnan(ranges)
        low, high = assumed = np.where(is_unknown, self.limit_quantiles[:, index], ranges)
        low, high = np.where(is_unknown & (low >= high), OPEN, assumed)
        return np.array([np.where(high > self.floor, np.maximum(low, self.floor), low), high])

    def unrounded(self, ranges: np.ndarray) -> np.ndarray:
        """Return 2 x rows of ranges, widened to all the values that round into them."""
        return ranges + np.array([[-0.5], [0.5]]) * self.step

    def rounded(self, values: np.ndarray, ranges: np.ndarray) -> np.ndarray:
        """Return values as the column holds them: whole if it is, and within their ranges."""
        if self.step and not np.isnan(self.zero):
            values = self.zero + self.step * np.rint((values - self.zero) / self.step)
        return np.clip(values, *ranges)

    def intervals(self, table: Matrix) -> np.ndarray:
        """Return what is known of each row's value, as 2 x rows. Nothing is, where the column does not apply."""
        ranges = self.with_limits(table.ranges[self.column].T)
        known = np.where(table.holes[:, self.column], ranges, OPEN)
        return self.unrounded(np.where(table.observed(self.column), table.values[:, self.column], known))

    def off_spikes(self, table: Matrix) -> np.ndarray:
        """Return a mask of all rows but those on a spike that no range holds, such as no income beside top-coded ones.

        The regression is then the second part of a hurdle model, which is the part that the censored values are from.
        """
        values = table.values[:, self.column]
        is_observed = table.observed(self.column)
        low, high = self.with_limits(table.ranges[self.column].T)[:, table.holes[:, self.column]]
        is_bounded = np.isfinite(low) | np.isfinite(high)
        distinct, frequencies = np.unique(values[is_observed], return_counts=True)
        if self.step and np.median(np.diff(distinct)) < 1.5 * self.step:  # among counts, the least is often commonest
            return np.ones(len(table), dtype=bool)
        spikes = find_spikes(distinct, frequencies)
        outside = [spike for spike in spikes if not (is_bounded & (low <= spike) & (spike <= high)).any()]
        return ~(is_observed & np.isin(values, outside))

    def fit_scales(
        self, design: np.ndarray, intervals: np.ndarray, weights: np.ndarray, max_penalty: float = np.inf
    ) -> list[ScaledFit]:
        """Fit the regression on each scale that the values allow. The Jacobian makes their likelihoods comparable."""
        is_point = intervals[0] == intervals[1]
        fits = []
        for scale in candidate_scales(intervals, self.zero - self.step / 2):
            likelihood = TobitLikelihood(design, scale.intervals(intervals), weights)
            fit = fit_tobit(likelihood, max_penalty)
            log_jacobian = weights[is_point] @ scale.log_jacobians(intervals[0, is_point])
            fits.append(ScaledFit(scale, fit, fit.evidence(likelihood) + log_jacobian + np.log(scale.prior)))
        return fits

    def with_floor(self, intervals: np.ndarray, weights: np.ndarray) -> "CensoredResponse":
        """Return the response whose ranges stop at 0, if the column by itself is clearly of a kind that is positive.

        A predictor may still make its regression fit best on the scale as it is, which would pass 0.
        """
        as_it_is, *positive = self.fit_scales(np.ones((len(weights), 1)), intervals, weights)
        is_positive = any(fit.log_probability - as_it_is.log_probability > _CLEAR_LOG_ODDS for fit in positive)
        return replace(self, floor=self.zero) if is_positive else self
