"""The support of a numeric column, as inferred from its observed values: its limits, its spikes and its steps.

Truncating draws to the observed range would bias intervals, so a tail is open unless the values give a reason for an
end: a sign that they all share, a spike at the end, a round number that they come close to, or an abrupt stop. All the
rules and thresholds here are our heuristics.

The working matrix holds a column centred and scaled. Values are in those, the matrix's units, unless they are said to
be in the column's units.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numerics.spikes import find_spikes

# Limits.
_ROUND_ENDS = (1.0, 10.0, 100.0)  # of a share or a correlation, a mark, and a percentage
_NEAR_ROUND_END = 0.85  # the share of a round end that the values must attain
_MIN_END_ROWS = 20  # from which an end is judged
_END_BANDS = 20  # with more rows, an end is judged from one in so many
_MIN_END_BANDS = 5  # the values must fill so many bands of that size
_ABRUPT_RATIO = 1.6  # of the last band's width to that of the one before. A normal tail has about 3.5, a uniform one 1
_ZERO_CLEARANCE = 1e-3  # a column without zeros stays off 0 by this share of its nearest value
TAIL_MARGIN = 0.5  # an open tail ends this share of the observed range past the usual values
_FEW_ROWS = 30  # the range of so few rows says little of the next value, so that share is at least this / n

# Gaps between the values.
_GAP_NEIGHBOURS = 10  # the distinct values on each side whose span a gap is compared with
_GAP_RATIO = 3.0  # of a gap's width to both spans. Among evenly spread values, one gap in 4^10 passes on one side
_SPIKE_GAP_RATIO = 1.0  # the same beside a spike, where a gap is to be expected
_MIN_GAP_ROWS = 4  # on each side

# Rating scales.
_MAX_RATING_STEPS = 11
_MIN_ROWS_PER_RATING = 4
_MAX_TOP_COUNT_SHARE = 0.02  # of the observed rows that hold the greatest value, in a count

# Whole numbers.
_MIN_WHOLE_ROWS = 10
_MAX_WHOLE = 1e9  # beyond this, the tolerance below would let fractions pass

# Allowances for rounding. Guards, not tuned.
_TOLERANCE = 1e-9
_WHOLE_TOLERANCE = 1e-12  # relative to the largest value


@dataclass(frozen=True)
class NumericScale:
    """What the table's schema says of a numeric or ordinal column, in the matrix's units."""

    zero: float  # where the column's 0 lies. NaN if that has no meaning, as for a date
    unit: float  # the length of the column's 1
    step: float  # between neighbouring draws, or 0 if the schema sets none
    limits: tuple[float, float]  # the bounds of the point fills
    open: bool  # whether a draw may pass those bounds
    is_ordinal: bool = False  # whether the column is ordinal


@dataclass
class ObservedValues:
    """The observed values of a numeric or ordinal column, and what they say of those that it could have."""

    measure: NumericScale
    seen: np.ndarray  # the value of each observed row

    @cached_property
    def _tally(self) -> tuple[np.ndarray, np.ndarray]:
        return np.unique(self.seen, return_counts=True)

    @property
    def distinct(self) -> np.ndarray:
        """The distinct values, sorted."""
        return self._tally[0]

    @property
    def frequencies(self) -> np.ndarray:
        """The number of rows that hold each distinct value."""
        return self._tally[1]

    @cached_property
    def in_column_units(self) -> np.ndarray:
        """The distinct values in the column's units. They are NaN if it has no zero."""
        return (self.distinct - self.measure.zero) / self.measure.unit

    @cached_property
    def whole(self) -> bool:
        """Whether the column holds whole numbers, even if its type is a float."""
        if len(self.seen) < _MIN_WHOLE_ROWS:
            return False
        values = self.in_column_units
        largest = np.abs(values).max()
        if not 1 - _TOLERANCE <= largest < _MAX_WHOLE:
            return False
        return bool(np.abs(values - np.rint(values)).max() <= _WHOLE_TOLERANCE * largest)

    @property
    def step(self) -> float:
        """The distance between neighbouring values that may be drawn, or 0 for a continuous column."""
        if self.measure.step:
            return self.measure.step
        return self.measure.unit if self.whole else 0.0

    def rounded(self, cells: np.ndarray) -> np.ndarray:
        """Return the cells rounded to the column's steps, if it has any."""
        if not self.step:
            return cells
        anchor = self.seen[0]
        return anchor + self.step * np.rint((cells - anchor) / self.step)

    @cached_property
    def spikes(self) -> np.ndarray:
        """The sorted values that are far commoner than their neighbours."""
        return find_spikes(self.distinct, self.frequencies)

    @cached_property
    def gaps(self) -> np.ndarray:
        """The stretches without any value that are far wider than the spacing on both sides, as gaps x 2 ends.

        Such a gap lies between no hours of work and the shortest contract, or between two clusters.
        """
        distinct = self.distinct
        if len(distinct) <= _GAP_NEIGHBOURS:
            return np.empty((0, 2))
        below = np.arange(len(distinct) - 1)  # the index of each gap's lower end
        above = below + 1
        spans_below = distinct[below] - distinct[np.maximum(below - _GAP_NEIGHBOURS, 0)]
        spans_above = distinct[np.minimum(above + _GAP_NEIGHBOURS, len(distinct) - 1)] - distinct[above]
        # A spike is a cluster by itself, so what lies on its far side says nothing of this gap.
        is_spike = np.isin(distinct, self.spikes)
        starts_at_zero = abs(self.in_column_units[0]) < _TOLERANCE  # which often means "none", however rare it is
        is_spike[0] |= starts_at_zero
        spans = np.maximum(np.where(is_spike[below], 0, spans_below), np.where(is_spike[above], 0, spans_above))
        ratios = np.where(is_spike[below] | is_spike[above], _SPIKE_GAP_RATIO, _GAP_RATIO)
        n_rows_below = np.cumsum(self.frequencies)[:-1]
        has_rows = np.minimum(n_rows_below, len(self.seen) - n_rows_below) >= _MIN_GAP_ROWS
        has_rows[0] |= starts_at_zero
        is_gap = has_rows & (np.diff(distinct) > np.maximum(ratios * spans, self.step + _TOLERANCE))
        return np.column_stack([distinct[below[is_gap]], distinct[above[is_gap]]])

    @property
    def isolated(self) -> np.ndarray:
        """The values that have a gap or the column's end on both sides. A hurdle model takes them for spikes."""
        if not len(self.gaps):
            return np.empty(0)
        segments = np.array([self.distinct[0], *self.gaps.ravel(), self.distinct[-1]]).reshape(-1, 2)
        return segments[segments[:, 0] == segments[:, 1], 0]

    @property
    def has_thin_upper_tail(self) -> bool:
        """Whether the greatest value is rare, as a count's is and a rating's is not."""
        return bool(self.frequencies[-1] <= max(1, _MAX_TOP_COUNT_SHARE * len(self.seen)))

    @property
    def is_rating(self) -> bool:
        """Whether the values are the few steps of a scale, such as 1 to 5. A count starts at 0 and thins out."""
        if not self.step or len(self.seen) < _MIN_ROWS_PER_RATING * len(self.distinct):
            return False
        is_count = abs(self.in_column_units[0]) < _TOLERANCE and self.has_thin_upper_tail
        return bool(0 < round(np.ptp(self.distinct) / self.step) <= _MAX_RATING_STEPS and not is_count)

    def limits(self, abrupt: tuple[bool, bool] = (False, False)) -> tuple[float, float]:
        """Return the least and the greatest value that may be drawn, which are infinite for open tails.

        `abrupt` says whether the model has judged the values to stop abruptly at their lower and at their upper end.
        """
        if not self.measure.open:
            return self.measure.limits
        abrupt_low, abrupt_high = abrupt
        return -self._upper_limit(-1, abrupt_low), self._upper_limit(1, abrupt_high)

    def shift_limits(self) -> tuple[float, float]:
        """Return the limits of a draw that `delta` has shifted. It may pass an abrupt stop, but not a scale's end."""
        return self.limits(abrupt=(self.is_rating, self.is_rating))

    def _upper_limit(self, sign: int, abrupt: bool) -> float:
        """Return the upper limit of the column times `sign`. With a sign of -1, that is minus its lower limit."""
        last = float((sign * self.distinct).max())
        if abrupt or sign * last in self.spikes:
            return last

        zero = sign * self.measure.zero
        in_column_units = sign * self.in_column_units
        least, greatest = in_column_units.min(), in_column_units.max()
        if greatest == 0:  # the values' sign holds
            return zero
        if greatest < 0:  # it does here too, and a column without zeros gets none
            return zero - (self.step or _ZERO_CLEARANCE * -greatest * self.measure.unit)

        for end in _ROUND_ENDS:
            starts_at_zero = sign > 0 and least >= 0
            may_be_correlation = end == 1 and least >= -1
            comes_close = _NEAR_ROUND_END * end <= greatest <= end + _TOLERANCE
            if (starts_at_zero or may_be_correlation) and comes_close and len(self.seen) >= _MIN_END_ROWS:
                return max(zero + end * self.measure.unit, last)
        return np.inf


def ends_abruptly(values: np.ndarray) -> bool:
    """Return whether sorted values lie about as densely at the top as just below it.

    Ages do so in a study of those under 65. The test compares the widths of the last two bands of equally many values.
    In a tail that thins out, the last is far wider.
    """
    band_size = max(_MIN_END_ROWS, len(values) // _END_BANDS)
    if len(values) < _MIN_END_BANDS * band_size:
        return False
    last_width = values[-1] - values[-1 - band_size]
    previous_width = values[-1 - band_size] - values[-1 - 2 * band_size]
    return bool(last_width < _ABRUPT_RATIO * previous_width)


def tail_margin(values: np.ndarray) -> float:
    """Return how far an open tail goes on past the usual values."""
    return float(np.ptp(values)) * max(TAIL_MARGIN, _FEW_ROWS / len(values))


def within_limits(values: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """Return whether each value lies between the limits, up to rounding."""
    low, high = limits
    return (values >= low - _TOLERANCE) & (values <= high + _TOLERANCE)
