"""Algorithm 2 of Shannon, Liu and Reluga (2026) for one column: from the odds of being missing to importance weights.

`estimate_odds` fits the propensity model eta(x) = P(observed | x), which gives each row the odds w = (1 - eta) / eta.
`Odds.weights` then gives the weights that the column's model is trained with:

    weight = clip(w)^gamma * the user's row weight,    scaled to a mean of 1 over the observed rows.

Clipping and tempering both accept some bias for less variance. At gamma = 0 the fit is unweighted, and at gamma = 1 it
has the full correction (Shimodaira, 2000; Sugiyama, Krauledat and Mueller, 2007).
"""

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.subsampling import mean_one
from .balance import effective_size
from .shift import Shift, WeightingSettings, assess_shift
from .split import MissingnessSplit
from .weighting import Weighting, clip_limits, exponentiate_in_place, tempered

# Heuristics for where bias matters more than variance, as in an estimate of a model's error.
LIGHT_CLIP = (0.0, 0.995)  # the quantiles to clip at
_MIN_EFFECTIVE_ROWS = 60
_DESCENDING_GAMMAS = tuple(tenths / 10 for tenths in range(10, -1, -1))

PROPENSITY_ROWS = 10_000  # of each group, at most, to which a propensity model is fitted. It bounds the work


@dataclass(frozen=True)
class Weights:
    """The weights that a column's model is trained with, and where they came from."""

    values: np.ndarray  # one for each row of the table: 0 leaves a row out, and the others have a mean of 1
    gamma: float = 0.0
    odds: "Odds | None" = None  # None for plain row weights, which no gamma changes
    weighting: Weighting | None = None  # the importance weights as a function of a row; None where they are all 1

    @property
    def effective_rows(self) -> float:
        """Kish's effective sample size."""
        return effective_size(self.values)

    def at(self, gamma: float) -> np.ndarray:
        """Return the values that the weights would have under another gamma."""
        if self.odds is None or gamma == self.gamma:
            return self.values
        return self.odds.weights(gamma).values


@dataclass(frozen=True)
class Odds:
    """Each row's odds that one column is missing.

    `Odds(split, weighting_settings)` has equal odds for all rows, and is where `estimate_odds` starts from. The odds
    are computed from the table at each call, so they follow its current fills until they are `frozen`.
    """

    split: MissingnessSplit
    weighting_settings: WeightingSettings
    shift: Shift | None = None  # the result of the test for a shift; None before it is run
    weighting: Weighting | None = None  # the propensity model and its clipping limits; None for equal odds
    held_out: np.ndarray | None = None  # log odds of the propensity sample's rows, if the model was cross-fitted
    fixed: np.ndarray | None = None  # log odds of all rows, once they are frozen

    @property
    def shifted(self) -> bool:
        """Whether there is evidence that the missing rows differ from the observed ones."""
        return self.shift is not None and self.shift.detected

    @property
    def tunable(self) -> bool:
        """Whether gamma is worth choosing. The paper's algorithm chooses it whatever the evidence of a shift."""
        return self.shifted or (self.weighting_settings.published and self._has_estimator)

    @property
    def least_gamma(self) -> float:
        """The least gamma allowed. It is above 0 only where the user asks for that, and a propensity can be fitted."""
        return self.weighting_settings.least_gamma if self._has_estimator else 0.0

    @property
    def _has_estimator(self) -> bool:
        return self.shift is not None and self.shift.estimator is not None

    def gammas(self, default_grid: tuple[float, ...]) -> tuple[float, ...]:
        """Return the gammas to choose from: the user's, or else the learner's default grid."""
        if not self.tunable:
            return (self.least_gamma,)
        return self.weighting_settings.gammas or default_grid

    def weights(self, gamma: float) -> Weights:
        """Return the training weights, clip(odds)^gamma times the row weights, with a mean of 1 on the usable rows."""
        if self.weighting is None or gamma == 0:
            values = self.split.usable.astype(float)
            weighting = None
        else:
            values, weighting = self._tempered(self.weighting, gamma)
        if self.split.row_weights is not None:
            values = mean_one(values * self.split.row_weights)
        return Weights(values, gamma, self, weighting)

    def _tempered(self, weighting: Weighting, gamma: float) -> tuple[np.ndarray, Weighting]:
        """Return each row's clip(odds)^gamma at a mean of 1, and the weighting that puts new rows on the same scale."""
        # Measured from the top of the clipped range, so that the weights cannot overflow.
        offset = gamma * weighting.high if np.isfinite(weighting.high) else 0.0
        values = exponentiate_in_place(self.clipped(), gamma, offset)
        values *= self.split.usable
        mean = values.sum() / self.split.n_observed
        values /= mean
        return values, replace(weighting, gamma=gamma, offset=offset + float(np.log(mean)))

    def evaluation_weights(self, rows: np.ndarray) -> np.ndarray:
        """Return weights for some sorted observed rows, under which a mean over them estimates the missing rows' mean.

        These weights judge a model, and do not train it. So they are hardly clipped, and are tempered only as far as it
        takes to leave enough effective rows. They include the user's row weights.
        """
        log_odds = self.log_odds(rows)
        low, high = clip_limits(log_odds, LIGHT_CLIP)
        log_odds = np.clip(log_odds, low, high)

        needed_rows = min(_MIN_EFFECTIVE_ROWS, len(rows) / 2)
        candidates = (tempered(log_odds, gamma) for gamma in _DESCENDING_GAMMAS)  # the last has equal weights
        weights = next(candidate for candidate in candidates if effective_size(candidate) >= needed_rows)
        return weights if self.split.row_weights is None else weights * self.split.row_weights[rows]

    def clipped(self, rows: np.ndarray | None = None) -> np.ndarray:
        """Return the clipped log odds of some sorted observed rows, or of the whole table, as a new array."""
        log_odds = self.log_odds(rows)
        if self.weighting is not None:
            np.clip(log_odds, self.weighting.low, self.weighting.high, out=log_odds)
        return log_odds

    def log_odds(self, rows: np.ndarray | None = None) -> np.ndarray:
        """Return the log odds of some sorted observed rows, or of the whole table, as a new array."""
        table = self.split.table
        if self.weighting is None:
            return np.zeros(len(table) if rows is None else len(rows))
        if self.fixed is not None:
            return self.fixed.copy() if rows is None else self.fixed[rows]
        log_odds = self.weighting.propensity.log_odds(table if rows is None else table.take(rows))
        if self.held_out is None:
            return log_odds

        # A cross-fitted model was trained on the sampled observed rows, so those take their held-out log odds.
        sampled_rows = self.split.observed(PROPENSITY_ROWS)
        held_out = self.held_out[: len(sampled_rows)]
        if rows is None:
            log_odds[sampled_rows] = held_out
        else:
            _, in_rows, in_sample = np.intersect1d(rows, sampled_rows, assume_unique=True, return_indices=True)
            log_odds[in_rows] = held_out[in_sample]
        return log_odds

    def frozen(self) -> "Odds":
        """Return odds that keep their present values when the table's fills change."""
        if self.weighting is None or self.fixed is not None:
            return self
        return replace(self, fixed=self.log_odds())


def estimate_odds(last: Odds, shift: Shift | None = None) -> Odds:
    """Estimate a column's odds of being missing from the table as it is now (Algorithm 2).

    Only the split and the settings of `last` are used. Pass an earlier `shift` to reuse its test and its tuned
    estimator. The odds stay equal, and no model is fitted, if gamma is bound to be 0.
    """
    split = last.split
    settings = last.weighting_settings
    if shift is None:
        shift = assess_shift(split, settings)

    equal_odds = Odds(split, settings, shift)
    needs_weights = equal_odds.tunable or equal_odds.least_gamma > 0
    if shift.estimator is None or not needs_weights:
        return equal_odds

    sample = split.propensity_sample(PROPENSITY_ROWS)
    propensity, held_out = shift.estimator.fit(sample)
    log_odds = propensity.log_odds(sample.table) if held_out is None else held_out
    observed_log_odds, _ = sample.split(log_odds)
    low, high = clip_limits(observed_log_odds, settings.clip)
    return replace(equal_odds, weighting=Weighting(propensity, low, high), held_out=held_out)
