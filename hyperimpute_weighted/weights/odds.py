"""Algorithm 2 for one column: each observed row's odds of being missing, and the weights that they give."""

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.subsampling import mean_one
from .balance import effective_size
from .shift import Shift, WeightingSettings, assess_shift
from .split import MissingnessSplit
from .weighting import Weighting, clip_limits, powered, tempered

SAMPLE_ROWS = 10_000  # of each group
NEARLY_WHOLE = (0.0, 0.995)  # quantiles to clip at where a bias matters more than noise
_ENOUGH_ROWS = 60  # effective ones


@dataclass(frozen=True)
class Weights:
    """What a model trains with."""

    values: np.ndarray  # one for each row of the table: 0 leaves a row out, and the others have a mean of 1
    gamma: float = 0.0
    odds: "Odds | None" = None
    weighting: Weighting | None = None  # the importance weights as a function of a row; None where they are all 1

    @property
    def effective_rows(self) -> float:
        return effective_size(self.values)

    def at(self, gamma: float) -> np.ndarray:
        """The values under another gamma."""
        return self.values if self.odds is None or gamma == self.gamma else self.odds.weights(gamma).values


@dataclass(frozen=True)
class Odds:
    """Equal for all rows, until `estimate_odds` finds otherwise."""

    split: MissingnessSplit
    weighting_settings: WeightingSettings
    shift: Shift | None = None
    weighting: Weighting | None = None
    held_out: np.ndarray | None = None  # of the sampled rows, where the propensity's own would be overfitted
    fixed: np.ndarray | None = None  # each row's log odds, once they no longer follow the table

    @property
    def shifted(self) -> bool:
        return self.shift is not None and self.shift.found

    @property
    def tunable(self) -> bool:
        """Whether gamma is worth choosing."""
        return self.shifted or (
            self.weighting_settings.published and self.shift is not None and bool(self.shift.estimator)
        )

    @property
    def least_gamma(self) -> float:
        """Above 0 only where the user insists on weights, and a propensity can be fitted."""
        return min(self.weighting_settings.gammas or (0.0,)) if self.shift and self.shift.estimator else 0.0

    def gammas(self, own: tuple[float, ...]) -> tuple[float, ...]:
        """Those that are open to a model with this grid of its own."""
        return (self.weighting_settings.gammas or own) if self.tunable else (self.least_gamma,)

    def weights(self, gamma: float) -> Weights:
        """Each row's `odds ** gamma` times its row weight."""
        split, weighting = self.split, self.weighting if gamma else None
        if weighting is None:
            values = split.usable.astype(float)
        else:
            # Measured from the top of the clipped range, so that the weights cannot overflow.
            offset = gamma * weighting.high if np.isfinite(weighting.high) else 0.0
            values = powered(self.clipped(), gamma, offset)
            values *= split.usable
            mean = values.sum() / split.n_observed
            values /= mean
            weighting = replace(weighting, gamma=gamma, offset=offset + float(np.log(mean)))
        if split.row_weights is not None:
            values = mean_one(values * split.row_weights)
        return Weights(values, gamma, self, weighting)

    def importance(self, rows: np.ndarray) -> np.ndarray:
        """To judge a model by, on sorted observed rows: nearly whole weights, tempered only to leave enough rows."""
        log_odds, needed = self.log_odds(rows), min(_ENOUGH_ROWS, len(rows) / 2)
        log_odds = np.clip(log_odds, *clip_limits(log_odds, NEARLY_WHOLE))
        weightings = (tempered(log_odds, step / 10) for step in range(10, -1, -1))
        weights = next(weights for weights in weightings if effective_size(weights) >= needed)
        return weights if self.split.row_weights is None else weights * self.split.row_weights[rows]

    def clipped(self, rows: np.ndarray | None = None) -> np.ndarray:
        """The clipped log odds of some sorted observed rows, or of the whole table."""
        log_odds = self.log_odds(rows)
        return np.clip(log_odds, self.weighting.low, self.weighting.high, out=log_odds) if self.weighting else log_odds

    def log_odds(self, rows: np.ndarray | None = None) -> np.ndarray:
        table = self.split.table
        if self.weighting is None:
            return np.zeros(len(table) if rows is None else len(rows))
        if self.fixed is not None:
            return self.fixed.copy() if rows is None else self.fixed[rows]
        log_odds = self.weighting.propensity.log_odds(table if rows is None else table.take(rows))
        if (held_out := self.held_out) is not None:
            places = sampled = self.split.observed(SAMPLE_ROWS)
            held_out = held_out[: len(sampled)]
            if rows is not None:
                _, places, found = np.intersect1d(rows, sampled, assume_unique=True, return_indices=True)
                held_out = held_out[found]
            log_odds[places] = held_out
        return log_odds

    def frozen(self) -> "Odds":
        return self if self.weighting is None or self.fixed is not None else replace(self, fixed=self.log_odds())


def estimate_odds(last: Odds, shift: Shift | None = None) -> Odds:
    """The column's odds on the table as it is now. Unless `shift` is given it is assessed, and the propensity tuned."""
    shift = shift or assess_shift(last.split, last.weighting_settings)
    odds = Odds(last.split, last.weighting_settings, shift)
    if shift.estimator is None or not (odds.tunable or odds.least_gamma):
        return odds
    sample = odds.split.propensity_sample(SAMPLE_ROWS)
    model, held_out = shift.estimator.fit(sample)
    observed, _ = sample.split(model.log_odds(sample.table) if held_out is None else held_out)
    return replace(
        odds, weighting=Weighting(model, *clip_limits(observed, odds.weighting_settings.clip)), held_out=held_out
    )
