"""The values that a number's draws may take, as kept at `fit`. A single new row could not show them.

The rules are those of `conditional/support.py`. Values are in the units of the working matrix.
"""

from dataclasses import dataclass

import numpy as np

from ...numerics.fences import spaced_sample
from ...numerics.matrix import Matrix
from ...state import saved
from ...weights.split import usable_rows
from ..conditional.support import NumericScale, ObservedValues, ends_abruptly, tail_margin

# If more than this share of the fills lie at an end, the missingness cut the values off there, and the column goes on.
_CROWDING_SHARE = 0.05  # a heuristic

_MAX_ROWS = 5000  # it bounds the time


@saved("draw-support")
@dataclass
class DrawSupport:
    """The steps and the ends of one numeric or ordinal column. Each pair is for the lower end and the upper one."""

    step: float  # between neighbouring draws, or 0
    is_whole: bool  # whether the values are whole numbers, even if their type is a float
    is_open: bool  # whether a draw may pass the limits of the point fills
    limits: np.ndarray  # from the bounds, the sign and the like. Not even `delta` passes them
    extremes: np.ndarray  # the least and the greatest observed value
    margins: np.ndarray  # by which a draw may pass those
    spikes: np.ndarray

    @classmethod
    def of(cls, table: Matrix, column: int, scale: NumericScale, row_weights: np.ndarray | None) -> "DrawSupport":
        """Learn from a filled table."""
        cells = table.values[:, column]
        is_usable = usable_rows(table, column, row_weights)
        observed = cells if is_usable.all() else cells[np.flatnonzero(is_usable)]
        extremes = np.array([observed.min(), observed.max()])
        if len(observed) > _MAX_ROWS:
            observed = np.append(observed[spaced_sample(len(observed), _MAX_ROWS)], extremes)
        values = ObservedValues(scale, np.sort(observed))

        is_censored = column in table.ranges  # its ranges, and not its observed values, say how far it goes
        margins = np.full(2, np.inf if is_censored else tail_margin(values.seen))
        if scale.open and table.timeline is None:  # a series that trends stops abruptly too, but only so far
            holes = np.flatnonzero(table.holes[:, column])
            fills = cells[holes[spaced_sample(len(holes), _MAX_ROWS)]]
            for end, sign in enumerate((-1, 1)):
                is_crowded = np.sum(sign * fills >= sign * extremes[end]) > _CROWDING_SHARE * len(fills)
                if ends_abruptly(np.sort(sign * values.seen)) and not is_crowded:
                    margins[end] = 0
        return cls(
            values.step, values.whole, scale.open, np.array(values.shift_limits()), extremes, margins, values.spikes
        )

    def shift_limits(self) -> tuple[float, float]:
        """Return the limits of a draw that `delta` has shifted."""
        return self.limits[0], self.limits[1]

    def ranges(self, fills: np.ndarray) -> np.ndarray:
        """Return the least and the greatest draw for holes with these point fills, as 2 x holes.

        An open tail ends its margin past the last observed value, or past the fill if that is further.
        """
        low = np.maximum(np.minimum(self.extremes[0], fills) - self.margins[0], self.limits[0])
        high = np.minimum(np.maximum(self.extremes[1], fills) + self.margins[1], self.limits[1])
        # A series may have outgrown the limits, and `bounds` may lie far from the observed values.
        return np.array([np.minimum(low, fills), np.maximum(high, fills)])

    def holds_mass_at(self, ends: np.ndarray) -> np.ndarray:
        """Return whether many true values can lie on each of these ends, as on a spike or on the last step."""
        return np.isin(ends, self.spikes) | bool(self.step)

    def rounded(self, draws: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return the nearest values that lie on the column's steps and within their ranges."""
        if self.step:
            anchor, step = self.extremes[0], self.step
            first_steps = np.ceil(np.round((low - anchor) / step, 6))
            last_steps = np.floor(np.round((high - anchor) / step, 6))
            draws = anchor + step * np.clip(np.rint((draws - anchor) / step), first_steps, last_steps)
        return np.clip(draws, low, high)
