"""The prediction of a cell from the rest of its series: a seasonal trend, a shrunken group mean, and kriging.

The model for a column's value in group i at time t is

    y_i(t) = m(t) + a_i + z_i(t)

where m is a trend that all groups share (`seasonality`), a_i is a random intercept (`group_means`), and z_i is a
stationary process with a nugget (`kriging`). The three parts are fitted separately. The prediction is simple kriging of
the detrended values d = y - m around the shrunken group mean (Cressie, 1993, chapter 3):

    y_hat(t) = m(t) + sum_k w_k d(t_k) + (1 - sum_k w_k) B mean(d)
    error variance = kriging variance + (1 - sum_k w_k)^2 (1 - B) Var(a_i)

The t_k are the times of a few neighbours (`neighbourhood`), w_k their kriging weights, mean(d) is over the rest of the
group, and B is its reliability. The variance is an approximation, which takes the two errors as independent. No cell
in the target's window is a neighbour (`windows`).

A nominal column has no trend, and the indicators of its commonest levels are kriged. A numeric column has a second
series, with variances of its own: its residuals from the regression on the rest of each row.

Any jumps have been taken out of the cells, and are added to the prediction again (`jumps`).

The prediction is not yet the fill. It is an input of the column's model, which may correct it (`features`).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..numerics.matrix import Matrix
from ..numerics.timeline import Timeline
from ..state import saved
from .anova import one_way_anova
from .cells import NO_LEVEL, Channel, PanelCells, channels_of
from .group_means import GroupHistory, GroupTotals, reliability, rest_of_group_means
from .jumps import Steps
from .kriging import TemporalCovariance
from .neighbour_prediction import MeanAndVariance, NeighbourPrediction
from .neighbourhood import BOTH_SIDES, NEAREST, PAST_ONLY, Neighbourhood
from .outliers import winsorised
from .seasonality import SeasonalTrend
from .windows import ObservedCells, Windows

# Limits on the work of a fit. These are heuristics.
_MAX_KRIGED_LEVELS = 24
_MAX_FITTED_CELLS = 30_000
_N_STRETCHES = 10  # in which those cells are taken from a longer column

# Guards, not tuned.
_MIN_WITHIN_VARIANCE = 1e-12
_TINY_VARIANCE = 1e-30
_MIN_ERROR_RATIO, _MAX_ERROR_RATIO = 1e-8, 2  # of a prediction's error variance to the series' total variance

_VALUES, _RESIDUALS = 0, 1  # a column's two series, as indices into `covariances`, `between` and `within`
_TREND_CHANNEL, _RESIDUAL_CHANNEL = -2, -1  # for a numeric column, in the order of `SeriesModel._read_channels`


class _LinearPredictor(NamedTuple):
    """The weights with which the targets of one series are predicted. They can be applied to any channel."""

    neighbour_weights: csr_array  # w, as targets x point values
    group_weights: np.ndarray  # (1 - sum w) B, for each target
    variances: np.ndarray  # of each target's error
    without_neighbours: np.ndarray  # whether neither a neighbour nor the group informs the target

    def __call__(self, point_values: np.ndarray, group_means: np.ndarray) -> np.ndarray:
        return self.neighbour_weights @ point_values + self.group_weights * group_means


@saved("series", trend="profile", group_totals="kept", uses_residuals="explained")
@dataclass
class SeriesModel:
    """The fitted model of one column's series."""

    column: int
    levels: np.ndarray  # the level of each of the column's channels
    related: np.ndarray  # `related_channels` as they are saved: a row of columns and a row of levels
    trend: SeasonalTrend
    # These three have an entry for the detrended values, and for a numeric column a second one for the residuals.
    covariances: list[TemporalCovariance]
    between: np.ndarray  # the variance of the groups' intercepts
    within: np.ndarray  # the variance within a group
    group_totals: GroupTotals | None = None  # at `fit`, in the order of `_read_channels`
    persistence: float = 0.0  # the probability that a level too rare to be kriged lasts to the next observed cell
    uses_residuals: bool = True  # False if `predictors` bars some columns, since the residuals depend on all

    @classmethod
    def fit(
        cls,
        cells: PanelCells,
        timeline: Timeline,
        table: Matrix,
        column: int,
        *,
        usable: np.ndarray | bool,
        related: list[Channel],
        uses_residuals: bool,
    ) -> "SeriesModel":
        """Fit the trend, the covariances and the variance components to the observed cells at `usable` positions."""
        channels = channels_of(table, column, _MAX_KRIGED_LEVELS)
        positions = _sample_stretches(np.flatnonzero(cells.observed[:, column] & usable))
        groups = timeline.groups[positions]
        is_timed = timeline.has_time[positions] & (column != timeline.column)  # the time must not predict itself

        values = np.array([cells.read(channel, positions) for channel in channels])
        if channels[0].is_numeric:
            numbers = winsorised(values[0])
            clock = timeline.local_times[positions]
            trend = SeasonalTrend.fit(
                numbers[is_timed].astype(float), clock[is_timed], groups[is_timed], timeline.in_seconds
            )
            residuals = winsorised(cells.residuals[positions, column])
            series = [(numbers - trend(clock))[None], residuals[None]]  # each is channels x cells
        else:
            trend = SeasonalTrend.constant(0.0)
            series = [values]

        times = timeline.times[positions[is_timed]]
        covariances = [TemporalCovariance.fit(one.T[is_timed], times, groups[is_timed]) for one in series]
        anovas = [one_way_anova(one, groups) for one in series]
        within = np.array([anova.within for anova in anovas])
        between = np.array([anova.between for anova in anovas])
        if len(timeline.group_at_fit) == 1 and is_timed.any():
            between = within  # a later stretch of a single series may have another mean
        for index, steps in enumerate([cells.value_steps.get(column), cells.residual_steps.get(column)]):
            if steps is not None:  # a later stretch may begin at any of the levels
                between = between.copy()
                between[index] += steps.values[positions].var()

        has_rare_levels = table.layout.levels[column] > _MAX_KRIGED_LEVELS
        return cls(
            column=column,
            levels=np.array([channel.level for channel in channels]),
            related=np.array(related, dtype=int).reshape(-1, 2).T,
            trend=trend,
            covariances=covariances,
            between=between,
            within=np.maximum(within, _MIN_WITHIN_VARIANCE),
            persistence=_persistence(cells.values[positions, column], groups) if has_rare_levels else 0.0,
            uses_residuals=uses_residuals,
        )

    def with_group_totals(self, cells: PanelCells, timeline: Timeline) -> "SeriesModel":
        """Return a copy that remembers each group's totals, for later rows of the same groups."""
        observed = ObservedCells(timeline, cells.observed[:, self.column])
        channels = list(self._read_channels(cells, timeline, slice(None)))
        n_timed = np.bincount(timeline.groups, timeline.has_time).astype(int)
        last_positions = timeline.starts[timeline.groups] + np.maximum(n_timed - 1, 0)[timeline.groups]
        for index, steps in self._steps_by_channel(cells).items():  # later rows go on from the group's last level
            channels[index] = channels[index] + (steps.values[last_positions] - steps.baseline).astype(np.float32)
        return replace(self, group_totals=GroupTotals.of(observed, iter(channels)))

    def _steps_by_channel(self, cells: PanelCells) -> dict[int, Steps]:
        """Return the jumps that were taken out of the channels, by their index in `_read_channels`."""
        columns = [self.column] * len(self.levels) + [channel.column for channel in self.related_channels]
        steps = {
            index: cells.value_steps[column] for index, column in enumerate(columns) if column in cells.value_steps
        }
        if self.uses_residuals and self.column in cells.residual_steps:
            steps[_RESIDUAL_CHANNEL] = cells.residual_steps[self.column]
        return steps

    @property
    def is_numeric(self) -> bool:
        return bool(self.levels[0] == NO_LEVEL)

    @property
    def related_channels(self) -> list[Channel]:
        """The channels of other columns that are predicted with this column's weights, to compare their changes."""
        return [Channel(column, level) for column, level in self.related.T.tolist()]

    def predict(
        self,
        cells: PanelCells,
        timeline: Timeline,
        targets: np.ndarray,
        windows: Windows,
        last_times: np.ndarray | None,
    ) -> NeighbourPrediction:
        """Predict the cells at the positions `targets` from what lies outside their windows.

        `last_times` has each group's latest time at `fit`. Pass None to do without the groups' totals at `fit`.
        """
        observed = ObservedCells(timeline, cells.observed[:, self.column])
        ranks = BOTH_SIDES if timeline.lookahead else PAST_ONLY
        neighbourhood = Neighbourhood.of(observed, targets, windows, ranks, use_time=self.column != timeline.column)
        points, means, counts = self._summarise_channels(cells, timeline, neighbourhood, targets, last_times)

        predictor = self._predictor(_VALUES, neighbourhood, counts)
        predicted = [predictor(*channel) for channel in zip(points, means, strict=True)]
        steps = self._steps_by_channel(cells)
        for index in steps.keys() - {0, _RESIDUAL_CHANNEL}:  # the related channels
            predicted[index] = predicted[index] + steps[index].values[targets]
        sds = np.sqrt(predictor.variances)
        without_neighbours = predictor.without_neighbours
        n_levels = len(self.levels)
        if not self.is_numeric:
            unused = MeanAndVariance(np.zeros(len(targets)), np.zeros(len(targets)))
            return NeighbourPrediction(predicted[:n_levels], sds, without_neighbours, predicted[n_levels:], [], unused)

        # The predictor is linear, so m(t) + predictor(y - m) = predictor(y) + (m(t) - predictor(m)).
        trend_correction = self.trend(timeline.local_times[targets]) - predicted[_TREND_CHANNEL]
        expected = predicted[0] + trend_correction

        predictor = self._predictor(_RESIDUALS, neighbourhood, counts)
        residual = MeanAndVariance(
            mean=predictor(points[_RESIDUAL_CHANNEL], means[_RESIDUAL_CHANNEL]).astype(float),
            variance=np.where(without_neighbours, np.inf, predictor.variances),
        )
        corrections = [
            neighbourhood.interpolation_minus(expected, points[0]),
            residual.mean - predicted[_RESIDUAL_CHANNEL],
            trend_correction,
        ]
        related = predicted[n_levels:_TREND_CHANNEL]
        if 0 in steps:
            expected = expected + steps[0].values[targets]
            sds = np.sqrt(sds**2 + steps[0].variances[targets])
        if _RESIDUAL_CHANNEL in steps:
            shifts = steps[_RESIDUAL_CHANNEL]
            residual = MeanAndVariance(
                residual.mean + shifts.values[targets], residual.variance + shifts.variances[targets]
            )
        return NeighbourPrediction([expected], sds, without_neighbours, related, corrections, residual)

    def _predictor(self, series: int, neighbourhood: Neighbourhood, group_counts: np.ndarray) -> _LinearPredictor:
        """Return the weights and error variances in the module's equations, for `_VALUES` or `_RESIDUALS`."""
        between = self.between[series]
        within = self.within[series]
        kriging = neighbourhood.kriging(self.covariances[series])
        reliabilities = reliability(group_counts, between, within)
        group_only = neighbourhood.has_no_neighbours()

        kriging_variances = np.where(group_only, within, kriging.variances)
        variances = kriging_variances + kriging.mean_weights**2 * (1 - reliabilities) * between
        total = between + within
        return _LinearPredictor(
            neighbour_weights=kriging.weights,
            group_weights=(kriging.mean_weights * reliabilities).astype(np.float32),
            variances=np.clip(variances, _MIN_ERROR_RATIO * total, _MAX_ERROR_RATIO * total),
            without_neighbours=group_only & (reliabilities == 0),
        )

    def _summarise_channels(
        self,
        cells: PanelCells,
        timeline: Timeline,
        neighbourhood: Neighbourhood,
        targets: np.ndarray,
        last_times: np.ndarray | None,
    ) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
        """Return each channel's point values, its means over the rest of each target's group, and their counts."""
        channels = list(self._read_channels(cells, timeline, neighbourhood.positions))
        if self.between.any():
            history = None
            if last_times is not None and self.group_totals is not None:
                history = GroupHistory(self.group_totals, last_times)
            means, counts = rest_of_group_means(neighbourhood, channels, timeline, targets, history)
        else:  # the means would get no weight, so one 0 serves all targets
            means = np.zeros((len(channels), 1), np.float32)
            counts = np.zeros(1)
        return [neighbourhood.point_values(channel) for channel in channels], means, counts

    def _read_channels(
        self, cells: PanelCells, timeline: Timeline, positions: np.ndarray | slice
    ) -> Iterator[np.ndarray]:
        """Yield the column's channels, then the related ones, and for a numeric column its trend and its residuals."""
        for level in self.levels.tolist():
            yield cells.read(Channel(self.column, level), positions)
        for channel in self.related_channels:
            yield cells.read(channel, positions)
        if self.is_numeric:
            yield self.trend(timeline.local_times[positions]).astype(np.float32)
            residuals = cells.residuals[:, self.column][positions]
            yield residuals if self.uses_residuals else 0 * residuals

    def interpolate_holes(self, cells: PanelCells, timeline: Timeline) -> None:
        """Improve a numeric column's holes in `cells`, in place, before other columns read them as related channels.

        A hole starts as the conditional mean given its row, with variance v. It moves toward the linear interpolation
        of its neighbours by inverse-variance weighting, that is by v / (v + u) of the way. The interpolation's variance
        is taken as u = 2 gamma(h), with 1 / h = 1 / h_before + 1 / h_after, which is exact for Brownian motion.
        """
        holes = cells.holes[:, self.column]
        if not (self.is_numeric and holes.any() and timeline.has_time.any()) or self.column == timeline.column:
            return
        targets = np.flatnonzero(holes & timeline.has_time)
        observed = ObservedCells(timeline, cells.observed[:, self.column])
        neighbourhood = Neighbourhood.of(observed, targets, Windows.uniform(len(targets), 1), NEAREST, use_time=True)

        lags, lag_of_target = np.unique(neighbourhood.interpolation_lags(), return_inverse=True)
        interpolation_variances = 2 * self.covariances[_VALUES].semivariance(lags)[lag_of_target]
        row_variances = cells.conditional_variances(targets, self.column)
        weights = row_variances / (row_variances + interpolation_variances + _TINY_VARIANCE)

        values = cells.values[:, self.column]
        points = neighbourhood.point_values(values[neighbourhood.positions])
        values[targets] += weights * neighbourhood.interpolation_minus(values[targets], points)

    def rare_neighbour_levels(self, table: Matrix, rows: np.ndarray) -> np.ndarray | None:
        """Return the level of each row's observed neighbour if it is too rare to be kriged, and otherwise -1.

        The neighbour is the previous observed cell of the group, or else the next. The result is None if no such level
        has been seen to last.
        """
        if table.timeline is None or not self.persistence:
            return None
        neighbours = table.timeline.nearest_observed(table.observed(self.column))[rows]
        levels = np.where(neighbours == rows, -1, table.values[neighbours, self.column]).astype(np.intp)
        return np.where(levels < _MAX_KRIGED_LEVELS, -1, levels)


def _persistence(levels: np.ndarray, groups: np.ndarray) -> float:
    """Estimate the probability that a rare level lasts to the group's next observed cell, as lasted / (cases + 1)."""
    cases = (np.diff(groups) == 0) & (levels[:-1] >= _MAX_KRIGED_LEVELS)
    lasted = cases & (np.diff(levels) == 0)
    return float(np.count_nonzero(lasted) / (cases.sum() + 1))


def _sample_stretches(positions: np.ndarray) -> np.ndarray:
    """Return all the positions if they are few, and otherwise evenly spaced stretches, which keep cells' neighbours."""
    if len(positions) <= _MAX_FITTED_CELLS:
        return positions
    length = _MAX_FITTED_CELLS // _N_STRETCHES
    starts = np.linspace(0, len(positions) - length, _N_STRETCHES).astype(int)
    return positions[(starts[:, None] + np.arange(length)).ravel()]
