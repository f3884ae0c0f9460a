"""What a column's own series says about one of its cells, without that cell or any in its window."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..numerics.matrix import Matrix
from ..numerics.threads import parallel_map
from ..numerics.timeline import Timeline
from ..state import saved
from .cells import PanelCells, own_levels, tame_range, variances
from .kriging import TemporalCovariance
from .neighbourhood import BOTH_SIDES, NEAREST, ONE_SIDE, Neighbourhood
from .seasonality import SeasonalTrend
from .windows import ObservedCells

_MOST_LEVELS = 24
_FITTED_CELLS = 30_000


@saved("group-means")
@dataclass
class GroupMeans:
    """What is kept of each group at `fit`, for one column."""

    sums: np.ndarray  # groups x channels
    counts: np.ndarray


class NeighbourPrediction(NamedTuple):
    """About some cells. Each channel is weighed as the column itself is, so that their changes can be compared."""

    expected: list[np.ndarray]  # in each of the column's own channels
    doubt: np.ndarray
    alone: np.ndarray  # whether no other row says anything
    others: list[np.ndarray]  # in each related channel
    # What other weighings would add: interpolation, that which suits the unexplained part, and the profile.
    rivals: list[np.ndarray]
    unexplained: np.ndarray  # what the rest of the row will miss, and the variance that is left


@saved("series")
@dataclass
class SeriesModel:
    column: int
    levels: np.ndarray  # its own channels
    related: np.ndarray  # 2 x channels: columns and levels
    profile: SeasonalTrend
    covariances: list[TemporalCovariance]  # of its values, and of a number's unexplained part
    between: np.ndarray  # the variances between groups and within them, of the same
    within: np.ndarray
    kept: GroupMeans | None = None
    persistence: float = 0.0  # the chance that a level without a channel lasts from one known cell to the next
    explained: bool = True  # False where `predictors` keeps some of the row from the column, and so its surprises

    @classmethod
    def fit(cls, cells: PanelCells, table: Matrix, column: int, counted: np.ndarray | bool) -> "SeriesModel":
        """From the places that are `counted`."""
        line, levels = table.timeline, own_levels(table, column, _MOST_LEVELS)
        assert line is not None
        places = _stretches(np.flatnonzero(cells.known[:, column] & counted))
        values, groups = np.array([cells.channel(places, column, level) for level in levels]), line.groups[places]
        timed, codes = line.has_time[places] & (column != line.column), cells.values[places, column]
        if levels[0] < 0:
            values, surprises = (np.clip(own, *tame_range(own)) for own in (values[0], cells.surprises[places, column]))
            profile = SeasonalTrend.fit(
                values[timed].astype(float), line.local_times[places[timed]], groups[timed], line.in_seconds
            )
            parts = [(values - profile(line.local_times[places]))[None], surprises[None]]
        else:
            profile, parts = SeasonalTrend(0.0, *np.empty((4, 0))), [values]
        covariances = [
            TemporalCovariance.fit(part.T[timed], line.times[places[timed]], groups[timed]) for part in parts
        ]
        between, within, _ = np.transpose([variances(part, groups) for part in parts])
        if len(line.group_at_fit) == 1 and timed.any():  # a later stretch of one series may have a level of its own
            between = within
        series = cls(column, levels, np.empty((2, 0), int), profile, covariances, between, np.maximum(within, 1e-12))
        if table.layout.levels[column] > _MOST_LEVELS:
            rare = (np.diff(groups) == 0) & (codes[:-1] >= _MOST_LEVELS)
            series.persistence = float(np.count_nonzero(rare & (np.diff(codes) == 0)) / (rare.sum() + 1))
        return series

    @property
    def is_number(self) -> bool:
        return bool(self.levels[0] < 0)

    def bridge(self, cells: PanelCells, line: Timeline) -> None:
        """Move the guesses in a number's holes toward the line between their neighbours, as far as that is surer."""
        holes = cells.holes[:, self.column]
        if not (self.is_number and holes.any() and line.has_time.any()) or self.column == line.column:
            return
        at = np.flatnonzero(holes & line.has_time)
        reach = Neighbourhood.of(
            ObservedCells(line, cells.known[:, self.column]), at, np.ones((2, 1), int), True, NEAREST
        )
        values, covariance = cells.values[:, self.column], self.covariances[0]
        lags, which = np.unique(1 / (reach.closeness.sum(axis=0) + 1e-100), return_inverse=True)
        doubt, own = 2 * (covariance.variance - covariance(lags))[which], cells.surprises[at, self.column]
        values[at] += own / (own + doubt + 1e-30) * reach.line(reach.means(values[reach.places]), values[at])

    def means(self, cells: PanelCells, known: ObservedCells) -> GroupMeans:
        """For the groups that `fit` knows by name. They come first on its timeline."""
        line = known.timeline
        starts = line.starts[: np.count_nonzero(line.group_at_fit >= 0) + 1]
        named = slice(starts[-1])
        sums = [np.add.reduceat(own * known.mask[named], starts[:-1]) for own in self._channels(cells, line, named)]
        return GroupMeans(np.transpose(sums), np.diff(known.counts[starts]).astype(np.int32))

    def read(
        self, cells: PanelCells, known: ObservedCells, at: np.ndarray, windows: np.ndarray, last: np.ndarray | None
    ) -> NeighbourPrediction:
        """About the cells at some places.

        `last` is the latest time of each group at `fit`, where what is kept of the groups may be used.
        """
        line = known.timeline
        reach = Neighbourhood.of(
            known, at, windows, self.column != line.column, BOTH_SIDES if line.lookahead else ONE_SIDE
        )
        channels = list(self._channels(cells, line, reach.places))
        (levels, shares), channels = self._levels(reach, channels, line, at, last), list(map(reach.means, channels))
        remote = np.isnan(reach.offsets).all(axis=0)

        def weighed(part: int) -> tuple[csr_array, np.ndarray, np.ndarray]:
            """For the values or the surprises: the neighbours' weights, the level's, and the variance of the error."""
            weights, rest, variance = reach.kriging(self.covariances[part])
            variance = np.where(remote, self.within[part], variance) + rest**2 * (1 - shares[part]) * self.between[part]
            total = self.between[part] + self.within[part]
            return weights, (rest * shares[part]).astype(np.float32), np.clip(variance, 1e-8 * total, 2 * total)

        (weights, pull, variance), size = weighed(0), len(self.levels)
        kriged = [weights @ channel + pull * level for channel, level in zip(channels, levels, strict=True)]
        doubt, alone = np.sqrt(variance), remote & (shares[0] == 0)
        if not self.is_number:
            return NeighbourPrediction(kriged[:size], doubt, alone, kriged[size:], [], np.zeros((2, len(at))))
        weights, pull, variance = weighed(1)
        unexplained = np.array([weights @ channels[-1] + pull * levels[-1], np.where(alone, np.inf, variance)])
        turn = self.profile(line.local_times[at]) - kriged[-2]
        rivals = [reach.line(channels[0], expected := kriged[0] + turn), unexplained[0] - kriged[-1], turn]
        return NeighbourPrediction([expected], doubt, alone, kriged[1:-2], rivals, unexplained)

    def lent(self, table: Matrix, rows: np.ndarray) -> np.ndarray | None:
        """For a category: the nearest known level in each row's group, where that has no channel. Otherwise -1."""
        if table.timeline is None or not self.persistence:
            return None
        nearest_observed = table.timeline.nearest_observed(table.observed(self.column))[rows]
        codes = np.where(nearest_observed == rows, -1, table.values[nearest_observed, self.column]).astype(np.intp)
        return np.where(codes < _MOST_LEVELS, -1, codes)

    def _channels(self, cells: PanelCells, line: Timeline, places: np.ndarray | slice) -> Iterator[np.ndarray]:
        """Its own, the related ones, and for a number its profile and its unexplained part."""
        columns = np.append(np.full(len(self.levels), self.column), self.related[0])
        for column, level in zip(columns, np.append(self.levels, self.related[1]), strict=True):
            yield cells.channel(places, column, level)
        if self.is_number:
            yield self.profile(line.local_times[places]).astype(np.float32)
            yield cells.surprises[:, self.column][places] * self.explained

    def _levels(
        self, reach: Neighbourhood, channels: list[np.ndarray], line: Timeline, at: np.ndarray, last: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each channel's mean over the rest of the group, and the shares of it that values and surprises keep."""
        if not self.between.any():
            return np.zeros((len(channels), 1), np.float32), np.zeros((2, 1))
        sums, counts = (
            np.array(parallel_map(reach.sums, channels, worthwhile=len(at) > 20_000), np.float32),
            reach.counts,
        )
        if last is not None and self.kept is not None:
            group = line.group_at_fit[line.groups[at]]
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
