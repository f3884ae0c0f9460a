"""What a column's own series says about one of its cells, without that cell or any in its window."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..numerics.matrix import Matrix
from ..numerics.threads import parallel_map
from ..numerics.timeline import Timeline
from ..state import saved
from .cells import Cells, own_levels, variances
from .covariance import Covariance
from .profile import Profile
from .reach import Reach
from .windows import Known

_MOST_LEVELS = 24
_FITTED_CELLS = 30_000


@saved("group-means")
@dataclass
class GroupMeans:
    """What is kept of each group at `fit`, for one column."""

    sums: np.ndarray  # groups x channels
    counts: np.ndarray


class Reading(NamedTuple):
    """About some cells. Each channel is weighed as the column itself is, so that their changes can be compared."""

    expected: list[np.ndarray]  # in each of the column's own channels
    doubt: np.ndarray
    others: list[np.ndarray]  # in each related channel
    # What other weighings would add: interpolation, that which suits the unexplained part, and the profile.
    rivals: list[np.ndarray]


@saved("series")
@dataclass
class Series:
    column: int
    levels: np.ndarray  # its own channels
    related: np.ndarray  # 2 x channels: columns and levels
    profile: Profile
    covariances: list[Covariance]  # of its values, and of a number's unexplained part
    between: np.ndarray  # the variances between groups and within them, of the same
    within: np.ndarray
    kept: GroupMeans | None = None
    explained: bool = True  # False where `predictors` keeps some of the row from the column, and so its surprises

    @classmethod
    def fit(cls, cells: Cells, table: Matrix, column: int) -> "Series":
        line, levels = table.timeline, own_levels(table, column, _MOST_LEVELS)
        assert line is not None
        places = _stretches(np.flatnonzero(cells.known[:, column]))
        values, groups = np.array([cells.channel(places, column, level) for level in levels]), line.groups[places]
        timed = line.timed[places] & (column != line.column)
        used = timed & (levels[0] < 0)
        profile = Profile.fit(values[0, used].astype(float), line.clock[places[used]], groups[used], line.dated)
        parts = [values - values.mean(axis=1, keepdims=True)]
        if levels[0] < 0:
            parts = [values - profile(line.clock[places]), cells.surprises[None, places, column]]
        covariances = [Covariance.fit(part.T[timed], line.times[places[timed]], groups[timed]) for part in parts]
        between, within, _ = np.transpose([variances(part, groups) for part in parts])
        return cls(
            column, levels, np.empty((2, 0), dtype=int), profile, covariances, between, np.maximum(within, 1e-12)
        )

    @property
    def is_number(self) -> bool:
        return bool(self.levels[0] < 0)

    def bridge(self, cells: Cells, line: Timeline) -> None:
        """Move the guesses in a number's holes toward the line between their neighbours, as far as that is surer."""
        holes = cells.holes[:, self.column]
        if not (self.is_number and holes.any() and line.timed.any()) or self.column == line.column:
            return
        at = np.flatnonzero(holes & line.timed)
        first, last, _, start, stop = (known := Known(line, cells.known[:, self.column])).outside(
            at, np.ones((2, 1), int)
        )
        sides = np.append(known.places, 0).take([start - 1, stop])
        lags = np.where([start > first, stop < last], np.abs(line.times[sides] - line.times[at]), np.inf)
        reached, values, covariance = np.isfinite(lags).any(axis=0), cells.values[:, self.column], self.covariances[0]
        at, sides, closeness = at[reached], sides[:, reached], 1 / np.maximum(lags[:, reached], 1e-100)
        drawn = (closeness * values[sides]).sum(axis=0) / closeness.sum(axis=0)
        lags, which = np.unique(1 / closeness.sum(axis=0), return_inverse=True)
        doubt = 2 * (covariance.variance - covariance(lags))[which]
        share = cells.surprises[at, self.column] / (cells.surprises[at, self.column] + doubt + 1e-30)
        values[at] += share * (drawn - values[at])

    def means(self, cells: Cells, known: Known) -> GroupMeans:
        """For the groups that `fit` knows by name. They come first on its timeline."""
        line = known.timeline
        starts = line.starts[: np.count_nonzero(line.at_fit >= 0) + 1]
        named = slice(starts[-1])
        sums = [np.add.reduceat(own * known.mask[named], starts[:-1]) for own in self._channels(cells, line, named)]
        return GroupMeans(np.transpose(sums), np.diff(known.counts[starts]).astype(np.int32))

    def read(self, cells: Cells, known: Known, at: np.ndarray, windows: np.ndarray, last: np.ndarray | None) -> Reading:
        """About the cells at some places.

        `last` is the latest time of each group at `fit`, where what is kept of the groups may be used.
        """
        line, reach = known.timeline, Reach.of(known, at, windows, self.column != known.timeline.column)
        channels = list(self._channels(cells, line, reach.places))
        levels, shares = self._levels(reach, channels, line, at, last)
        weights, rest, variance = reach.kriging(self.covariances[0])
        pull = (rest * shares[0]).astype(np.float32)
        kriged = [weights @ channel + pull * level for channel, level in zip(channels, levels, strict=True)]
        variance = np.where(np.isnan(reach.offsets).all(axis=0), self.within[0], variance)
        variance += rest**2 * (1 - shares[0]) * self.between[0]
        doubt, size = (
            np.sqrt(np.clip(variance, *np.array([1e-8, 2]) * (self.between + self.within)[0])),
            len(self.levels),
        )
        if not self.is_number:
            return Reading(kriged[:size], doubt, kriged[size:], [])
        weights, rest, _ = reach.kriging(self.covariances[1])
        unexplained = weights @ channels[-1] + rest * shares[1] * levels[-1]
        turn = self.profile(line.clock[at]) - kriged[-2]
        expected = kriged[0] + turn
        rivals = [reach.line(channels[0], expected, line.lookahead) - expected, unexplained - kriged[-1], turn]
        return Reading([expected], doubt, kriged[1:-2], rivals)

    def _channels(self, cells: Cells, line: Timeline, places: np.ndarray | slice) -> Iterator[np.ndarray]:
        """Its own, the related ones, and for a number its profile and its unexplained part."""
        columns = np.append(np.full(len(self.levels), self.column), self.related[0])
        for column, level in zip(columns, np.append(self.levels, self.related[1]), strict=True):
            yield cells.channel(places, column, level)
        if self.is_number:
            yield self.profile(line.clock[places]).astype(np.float32)
            yield cells.surprises[:, self.column][places] * self.explained

    def _levels(
        self, reach: Reach, channels: list[np.ndarray], line: Timeline, at: np.ndarray, last: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each channel's mean over the rest of the group, and the shares of it that values and surprises keep."""
        if not self.between.any():
            return np.zeros((len(channels), 1), np.float32), np.zeros((2, 1))
        sums, counts = (
            np.array(parallel_map(reach.sums, channels, worthwhile=len(at) > 20_000), np.float32),
            reach.counts,
        )
        if last is not None and self.kept is not None:
            group = line.at_fit[line.groups[at]]
            # Unless these rows come after all of those, the two may be the same rows.
            apart = np.flatnonzero((group >= 0) & ((line.times[at] > last[group]) | ((counts == 0) & line.lookahead)))
            sums[:, apart] += self.kept.sums[group[apart]].T
            counts[apart] += self.kept.counts[group[apart]]
        evidence = counts * self.between[:, None]
        return np.divide(sums, np.maximum(counts, 1), out=sums), evidence / (evidence + self.within[:, None])


def _stretches(places: np.ndarray) -> np.ndarray:
    """A bounded part of a long column, in runs."""
    if len(places) <= _FITTED_CELLS:
        return places
    starts = np.linspace(0, len(places) - _FITTED_CELLS // 10, 10).astype(int)
    return places[(starts[:, None] + np.arange(_FITTED_CELLS // 10)).ravel()]
