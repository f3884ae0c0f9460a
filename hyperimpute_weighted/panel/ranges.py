"""Leave-out sums: for many cells at once, the sum over a range of values without a stretch around the cell.

Each sum is read off one array of running totals, so its cost does not depend on the length of the range.
"""

from typing import NamedTuple

import numpy as np

_N_BLOCKS = 8  # into which `leaving_out_blocks` cuts a range; a heuristic

# Running totals are kept in fixed point.
TICKS_PER_UNIT = 2.0**24
_MAX_VALUE = 1e9  # a guard, so that a value in ticks fits in 64 bits


class LeaveOutRanges(NamedTuple):
    """For each cell, the indices from `first` to `end` without those from `start` to `stop`. Upper ends are exclusive.

    first            start        stop             end
      |----- used -----|-- left out --|---- used ----|
    """

    first: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    end: np.ndarray

    def sizes(self) -> np.ndarray:
        """Return the number of indices that each cell uses."""
        return (self.start - self.first) + (self.end - self.stop)

    def sums(self, totals: np.ndarray) -> np.ndarray:
        """Return the sum of the values that each cell uses, in ticks, from their `running_totals`."""
        before = totals.take(self.start) - totals.take(self.first)
        after = totals.take(self.end) - totals.take(self.stop)
        return before + after

    def shifted(self, shifts: np.ndarray) -> "LeaveOutRanges":
        """Return the ranges with each cell's shift added to its indices."""
        return LeaveOutRanges(self.first + shifts, self.start + shifts, self.stop + shifts, self.end + shifts)

    def leaving_out_blocks(self, is_training: np.ndarray) -> "LeaveOutRanges":
        """Return the ranges with what a training cell leaves out widened to whole blocks of an eighth of its range.

        A mean that lacks one cell alone falls as that cell rises, so a tree could read the cell's value from it.
        """
        if not is_training.any():
            return self
        block_size = np.where(is_training, np.maximum((self.end - self.first) // _N_BLOCKS, 1), 1)
        rounded_down = self.start - (self.start - self.first) % block_size
        rounded_up = self.stop + (self.first - self.stop) % block_size
        return self._replace(start=rounded_down, stop=np.minimum(rounded_up, self.end))


def running_totals(values: np.ndarray) -> np.ndarray:
    """Return the sum of the values before each index, and then of all, as whole numbers of ticks.

    Integers add up exactly. So a group's sums owe no rounding error to other groups, or to the order of tied rows.
    """
    totals = np.zeros(len(values) + 1, dtype=np.int64)
    totals[1:] = np.clip(values, -_MAX_VALUE, _MAX_VALUE) * np.float32(TICKS_PER_UNIT)
    return np.cumsum(totals, out=totals)
