"""Pattern matching of gaps: each training cell is cut off from its neighbours as far as the column's holes are.

Holes often come in runs, so a hole tends to be further from the nearest observed cell than an observed cell is. A model
that learned from observed cells as they are would trust neighbours too much. So each training cell gets a window in
which the column is hidden from it, and the windows are chosen so that the distances to the nearest visible cells match
those of the holes, quantile for quantile. This is our own heuristic.

Cross-validation then holds out stretches of about the length of a window (blocked cross-validation; Roberts et al.,
2017).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..numerics.timeline import Timeline
from .ranges import LeaveOutRanges

ENDLESS = 1 << 40  # a distance beyond the end of any group

# These are heuristics.
_LONGEST_DEFAULT_GAP = 30  # in positions, for a column that has no holes to go by
_BLOCK_QUANTILE = 0.7  # of the windows' lengths, which gives the length of a block
_LONGEST_UNBLOCKED = 3  # windows up to this length need no blocks
_GROUP_BLOCK_SHARE = 0.3  # if a larger share of the windows hide their whole group, each group is one block


class Windows(NamedTuple):
    """For each cell, how many positions away the nearest row on each side is that it may see.

    A cell at position p sees nothing strictly between p - before and p + after. With 1 and 1, only the cell itself is
    hidden. `ENDLESS` hides all of its group on that side.
    """

    before: np.ndarray
    after: np.ndarray

    @classmethod
    def uniform(cls, n_cells: int, distance: int) -> "Windows":
        """Return windows with the same distance for all cells, on both sides."""
        distances = np.broadcast_to(distance, n_cells)
        return cls(distances, distances)

    def followed_by(self, others: "Windows") -> "Windows":
        """Return these cells' windows and then the others'."""
        return Windows(np.append(self.before, others.before), np.append(self.after, others.after))

    def hide_whole_group(self) -> np.ndarray:
        """Return whether each window is endless on both sides."""
        return np.minimum(self.before, self.after) == ENDLESS


class GroupBounds(NamedTuple):
    """Where each group lies among a column's observed cells, as indices into `ObservedCells.positions`."""

    first: np.ndarray
    timed_end: np.ndarray  # the end of its cells that have a time. The others come last in a group
    end: np.ndarray  # of the cells that may be used. Without lookahead, those that have no time may not


@dataclass
class ObservedCells:
    """One column's observed cells on a timeline."""

    timeline: Timeline
    mask: np.ndarray  # whether the column is observed at each position

    @cached_property
    def positions(self) -> np.ndarray:
        return np.flatnonzero(self.mask)

    @cached_property
    def n_before(self) -> np.ndarray:
        """The number of observed cells before each position, and then in all.

        It is also the index in `positions` of the first observed cell from that position on.
        """
        counts = np.zeros(len(self.mask) + 1, dtype=np.intp)
        counts[1:] = self.mask
        return np.cumsum(counts, out=counts)

    @cached_property
    def group_bounds(self) -> GroupBounds:
        timeline = self.timeline
        first = self.n_before[timeline.starts[:-1]]
        end = self.n_before[timeline.starts[1:]]
        n_untimed = np.bincount(timeline.groups[self.mask & ~timeline.has_time], minlength=len(first))
        timed_end = end - n_untimed
        return GroupBounds(first, timed_end, end if timeline.lookahead else timed_end)

    def visible(self, positions: np.ndarray, windows: Windows) -> LeaveOutRanges:
        """Return the observed cells that each of these cells may see, as indices into `self.positions`.

        They are those of its group outside its window. Without lookahead they must also be strictly earlier, so a
        cell without a time sees none.
        """
        timeline = self.timeline
        groups = timeline.groups[positions]
        first = self.group_bounds.first[groups]
        end = self.group_bounds.end[groups]

        def index_of(boundaries: np.ndarray) -> np.ndarray:
            return np.clip(self.n_before[np.clip(boundaries, 0, len(self.mask))], first, end)

        first_hidden = positions - windows.before + 1
        if timeline.lookahead:
            return LeaveOutRanges(first, index_of(first_hidden), index_of(positions + windows.after), end)
        first_hidden = np.minimum(first_hidden, timeline.first_at_time[positions])
        start = np.where(timeline.has_time[positions], index_of(first_hidden), first)
        return LeaveOutRanges(first, start, stop=end, end=end)

    def distances(self, positions: np.ndarray) -> Windows:
        """Return each cell's distances to the nearest other observed cells that it may see, or `ENDLESS` for none."""
        visible = self.visible(positions, Windows.uniform(len(positions), 1))
        previous = self.positions.take(visible.start - 1, mode="clip")
        following = self.positions.take(visible.stop, mode="clip")
        return Windows(
            before=np.where(visible.start > visible.first, positions - previous, ENDLESS),
            after=np.where(visible.stop < visible.end, following - positions, ENDLESS),
        )

    def matched_windows(self, positions: np.ndarray, hole_positions: np.ndarray, rng: np.random.Generator) -> Windows:
        """Return windows for the observed cells at `positions` that make their distances like those of the holes.

        Each cell draws one hole and takes both its distances, so that its location within a gap is one that occurs.
        A window cannot bring a neighbour closer, so the drawn distances are then dealt out again by rank.
        """
        current = self.distances(positions)
        if len(hole_positions):
            drawn = self.distances(rng.choice(hole_positions, len(positions)))
        else:
            drawn = _default_distances(len(positions), rng)
        if not self.timeline.has_time.any():
            return _match_without_time(current, drawn, rng)

        matched = Windows(_match_ranks(current.before, drawn.before), _match_ranks(current.after, drawn.after))
        # The sides are matched separately, so two endless distances may meet by accident.
        matched.before[matched.hide_whole_group() & ~drawn.hide_whole_group()] = 1
        return self._within_groups(positions, matched)

    def _within_groups(self, positions: np.ndarray, windows: Windows) -> Windows:
        """Shorten the finite windows so that the group's first and last observed cells stay visible."""
        groups = self.timeline.groups[positions]

        def shortened(distances: np.ndarray, outermost: np.ndarray) -> np.ndarray:
            longest = np.abs(self.positions.take(outermost, mode="clip") - positions)
            return np.where(distances < ENDLESS, np.clip(distances, 1, np.maximum(longest, 1)), ENDLESS)

        return Windows(
            before=shortened(windows.before, self.group_bounds.first[groups]),
            after=shortened(windows.after, self.group_bounds.end[groups] - 1),
        )

    def gap_labels(self, hole_positions: np.ndarray) -> np.ndarray:
        """Return a label for each hole, counting from 0, that is the same for the holes of one gap."""
        # Both terms rise along the timeline, so their sum changes exactly where a cell is observed or a group ends.
        gaps = self.n_before[hole_positions] + self.timeline.groups[hole_positions]
        return np.unique(gaps, return_inverse=True)[1]

    def block_labels(self, positions: np.ndarray, windows: Windows) -> np.ndarray:
        """Return the block of each training cell, named by a position. Cross-validation holds out whole blocks.

        A block is a stretch of one group that is as long as most windows. Stretches that start at one time are merged.
        """
        timeline = self.timeline
        before = np.where(windows.before < ENDLESS, windows.before, 1)
        after = np.where(windows.after < ENDLESS, windows.after, 1)
        length = int(np.quantile(before + after - 1, _BLOCK_QUANTILE))
        if windows.hide_whole_group().mean() > _GROUP_BLOCK_SHARE:
            length = ENDLESS
        elif length <= _LONGEST_UNBLOCKED:
            length = 1
        index_in_group = positions - timeline.starts[timeline.groups[positions]]
        return timeline.first_at_time[positions - index_in_group % length]


def _default_distances(n_cells: int, rng: np.random.Generator) -> Windows:
    """Draw distances for a column without holes, which may have some at `transform`.

    Half the cells get a gap of 1, and the others a length that is log-uniform up to 30. The distance on each side is
    uniform up to that length, and rounded up.
    """
    lengths = _LONGEST_DEFAULT_GAP ** np.maximum(rng.uniform(-1, 1, n_cells), 0)
    before = np.ceil(lengths * rng.random(n_cells)).astype(int)
    after = np.ceil(lengths * rng.random(n_cells)).astype(int)
    return Windows(before, after)


def _match_ranks(current: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """Give the cell with the k-th shortest current distance the k-th shortest drawn one.

    Cells with equal current distances are ranked by their draws, which keeps the two sides of a draw together as far
    as possible.
    """
    matched = np.empty_like(current)
    matched[np.lexsort((drawn, current))] = np.sort(drawn)
    return matched


def _match_without_time(current: Windows, drawn: Windows, rng: np.random.Generator) -> Windows:
    """Return windows for groups that have no order, where a hole sees either all of its group or nothing.

    A share q of the drawn holes see nothing, and a share p of the training cells are alone in their group already. So
    a cell that drew such a hole follows it only with probability (q - p) / (q (1 - p)), which makes the total q.
    """
    drew_isolated = drawn.hide_whole_group()
    current_share = current.hide_whole_group().mean()
    target_share = drew_isolated.mean()
    follows = rng.random(len(drew_isolated)) * target_share * (1 - current_share) < target_share - current_share
    distances = np.where(drew_isolated & follows, ENDLESS, 1)
    return Windows(distances, distances)
