"""Level shifts in a series, such as a meter's reset, which are taken out before the series is modelled.

A series with jumps J_k at the times t_k is written as in intervention analysis (Box and Tiao, 1975):

    y(t) = s(t) + u(t),    s(t) = baseline + sum_k J_k 1(t >= t_k)

The trend, the variogram and the kriging see only u, and s is added to their prediction. The detection is our own
heuristic. A change between successive observed times is a jump if it is far larger than the column's ordinary changes
(see `numerics.fences`), and than the changes around it. A change over a gap is first divided by the gap's length.

A jump within a gap may have come at any time in it. At a share f of the way through, s has f J, and the variance
f (1 - f) J^2. Without lookahead, s keeps its value until the jump has been seen.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..numerics.fences import Fence
from ..numerics.timeline import Timeline
from ..state import saved

# These are heuristics.
_JUMP_RATIO = 4.0  # of a jump to the greatest ordinary change, and to the median of the changes around it
_CHANGES_AROUND = 5  # on each side


class _JumpInGap(NamedTuple):
    """A jump whose time is not known, since there are positions between the two observed times around it."""

    positions: slice
    shares: np.ndarray  # f at each of them
    size: float


class Steps(NamedTuple):
    """The step function s of one series, by position."""

    values: np.ndarray
    variances: np.ndarray  # above 0 only within a gap that holds a jump
    baseline: float  # s before a group's first jump
    in_gaps: list[_JumpInGap]

    def drawn(self, rng: np.random.Generator) -> np.ndarray:
        """Return s with each jump within a gap made at once, at a uniform random time."""
        values = self.values.copy()
        for positions, shares, size in self.in_gaps:
            values[positions] += size * ((shares > rng.random()) - shares)
        return values


class _Changes(NamedTuple):
    """The changes between the successive observed times of each group."""

    sizes: np.ndarray
    before: np.ndarray  # the first observed position at the earlier time
    after: np.ndarray  # and that at the later time
    lags: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, observed: np.ndarray, timeline: Timeline) -> "_Changes":
        """`values` and `observed` are by position. Values at one time are averaged."""
        positions = np.flatnonzero(observed & timeline.has_time)
        means = values[positions].astype(float, copy=False)
        if timeline.has_ties and len(positions):
            starts = np.flatnonzero(np.diff(timeline.first_at_time[positions], prepend=-1))
            means = np.add.reduceat(means, starts) / np.diff(starts, append=len(positions))
            positions = positions[starts]
        within_group = np.diff(timeline.groups[positions]) == 0
        lags = np.diff(timeline.times[positions])[within_group]
        return cls(np.diff(means)[within_group], positions[:-1][within_group], positions[1:][within_group], lags)

    def rates(self, usual_lag: float) -> np.ndarray:
        """Return the size of each change per usual lag. A change over a shorter time counts as it is."""
        return np.abs(self.sizes) / np.maximum(self.lags / usual_lag, 1)


@saved("jump-rule")
@dataclass
class JumpRule:
    """What counts as a jump in one series."""

    limit: float  # the greatest change per usual lag that is no jump
    usual_lag: float
    has_jumps: bool = False  # at `fit`
    baseline: float = 0.0  # keeps u near 0, where single precision resolves changes far smaller than the jumps

    @classmethod
    def fit(cls, values: np.ndarray, observed: np.ndarray, timeline: Timeline) -> "JumpRule":
        """Learn the rule from a series by position. One with too few changes to tell has no jumps."""
        changes = _Changes.of(values, observed, timeline)
        usual_lag = float(np.median(changes.lags)) if len(changes.lags) else 1.0
        fence = Fence.of(changes.rates(usual_lag), centre=0.0)
        rule = cls(np.inf if fence is None else _JUMP_RATIO * fence.greatest_ordinary, usual_lag)
        steps = rule._steps_of(changes, timeline)
        if steps is None:
            return rule
        return replace(rule, has_jumps=True, baseline=float(np.median((values - steps.values)[observed])))

    def steps(self, values: np.ndarray, observed: np.ndarray, timeline: Timeline) -> Steps | None:
        """Return s for a series by position, or None if it is 0 throughout."""
        return self._steps_of(_Changes.of(values, observed, timeline), timeline)

    def _steps_of(self, changes: _Changes, timeline: Timeline) -> Steps | None:
        jumps = self._jumps(changes, timeline)
        if not len(jumps) and not self.has_jumps:
            return None
        n_positions = len(timeline.order)
        sizes = changes.sizes[jumps]
        firsts_after = timeline.first_at_time[changes.after[jumps]]
        steps = Steps(np.full(n_positions, self.baseline), np.zeros(n_positions), self.baseline, [])
        for size, before, after in zip(sizes, changes.before[jumps], firsts_after, strict=True):
            steps.values[after : timeline.starts[timeline.groups[after] + 1]] += size
            if timeline.lookahead and after > before + 1:
                elapsed = timeline.times[before : after + 1] - timeline.times[before]
                shares = elapsed[:-1] / elapsed[-1]
                steps.values[before:after] += shares * size
                steps.variances[before:after] = shares * (1 - shares) * size**2
                steps.in_gaps.append(_JumpInGap(slice(before, after), shares, size))
        if not timeline.lookahead:
            steps.values[~timeline.has_time] = self.baseline  # a row without a time may be the earliest
        return steps

    def _jumps(self, changes: _Changes, timeline: Timeline) -> np.ndarray:
        """Return the indices of the changes that are jumps. A group whose changes are all large has none."""
        rates = changes.rates(self.usual_lag)
        large = np.flatnonzero(rates > self.limit)
        offsets = np.arange(-_CHANGES_AROUND, _CHANGES_AROUND + 1 if timeline.lookahead else 0)
        around = large[:, None] + offsets[offsets != 0]
        exists = (around >= 0) & (around < len(rates))
        around = np.where(exists, around, large[:, None])
        exists &= timeline.groups[changes.after[around]] == timeline.groups[changes.after[large]][:, None]
        is_far_smaller = exists & (_JUMP_RATIO * rates[around] < rates[large, None])
        return large[2 * is_far_smaller.sum(axis=1) > exists.sum(axis=1)]
