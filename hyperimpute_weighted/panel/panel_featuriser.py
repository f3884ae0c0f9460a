"""The featurisers of all columns of a table whose rows inform each other, and the choice of each column's features.

1. Each column's predictors are ranked by their correlations with it under the joint Gaussian, and the best are shown.
2. With a timeline, each column gets a model of its series (`series`), which also follows the best predictors.
   A numeric column's `jumps` are taken out first.
3. Each key that helps to predict the column gets a target encoder (`target_encoder`). One that determines a
   category with many levels gets a `lookup` instead, and the column's model serves the rows that it leaves.
4. A column that is constant within groups is marked as time-invariant, and its value in each group is saved.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..models.joint.model import JointModel
from ..numerics.matrix import Matrix
from ..numerics.occupancy import is_recorded_once
from ..numerics.threads import parallel_map
from ..numerics.timeline import Timeline
from ..state import saved
from .cells import Channel, PanelCells, channels_of
from .column_featuriser import ColumnFeaturiser
from .featurised import FeaturisedRows
from .jumps import JumpRule
from .lookup import Lookup
from .series import SeriesModel
from .target_encoder import MAX_TARGET_LEVELS, TargetEncoder

# The size of a view. These are heuristics.
_MAX_SHOWN_COLUMNS = 48  # a wider table shows only the related ones. Its residuals bring in the rest
_MIN_RELATED_CHANNELS, _MAX_RELATED_CHANNELS = 2, 16
_ROWS_PER_RELATED_CHANNEL = 12  # observed rows
_MAX_RELATED_LEVELS = 6  # of one nominal column
_MARGINAL_WEIGHT = 0.25  # of a marginal correlation, beside a partial one, in the ranking of predictors

# Time-invariant columns. These are heuristics.
_MIN_EVIDENCE = 2.0  # minus the log of the probability that a column is constant within its groups by accident
_IDENTIFIER_LEVELS_PER_GROUP = 0.5  # an identifier has more levels than this for each group,
_FEW_LEVELS = 3  # and more than this in all

_PILOT_ROWS = 2000  # affects only speed


class _RankedPredictors(NamedTuple):
    """The predictors of one column, the most strongly associated first."""

    allowed: np.ndarray  # all that the user permits
    shown: np.ndarray  # those that the column's model sees


@saved("survey", identifiers="names", featurisers="lenses", last_times="last")
@dataclass
class PanelFeaturiser:
    """The featuriser of each column that has one, and what they share."""

    joint: JointModel  # of a row by itself
    identifiers: np.ndarray  # columns that only name a row's level or group. No other column's model sees them
    series: list[SeriesModel] = field(default_factory=list)  # for every column, if there is a timeline
    featurisers: dict[int, ColumnFeaturiser] = field(default_factory=dict)  # by column
    last_times: np.ndarray = field(default_factory=lambda: np.empty(0))  # each group's latest time at `fit`
    jump_rules: dict[int, list[JumpRule]] = field(default_factory=dict)  # by column: for its values and its residuals
    lookups: dict[int, list[Lookup]] = field(default_factory=dict)  # by column

    @classmethod
    def of(
        cls,
        table: Matrix,
        row_weights: np.ndarray | None,
        joint: JointModel,
        identifiers: np.ndarray,
        keys: list[int],
        confined: Mapping[int, np.ndarray],
    ) -> tuple["PanelFeaturiser", PanelCells]:
        """Choose each column's features, and return the featuriser with the table's cells.

        `confined` has the predictors that the user gave some columns. The caller must replace each of the
        `featurisers` by the copy that its `fit_training_rows` returns.
        """
        timeline = table.timeline
        cells = PanelCells.of(table, joint, identifiers)
        predictors = _rank_predictors(joint, identifiers, confined)
        series: list[SeriesModel] = []
        last_times = np.empty(0)
        jump_rules: dict[int, list[JumpRule]] = {}
        if timeline is not None:
            jump_rules = _fit_jump_rules(table, timeline, cells)
            with_jumps = {column: rules for column, rules in jump_rules.items() if any(r.has_jumps for r in rules)}
            _remove_jumps(with_jumps, table, timeline, cells)
            series = _fit_series(table, timeline, cells, row_weights, predictors, identifiers)
            _interpolate_holes(series, cells, timeline)
            last_times = _last_times(timeline)

        lookups = _fit_lookups(table, row_weights, predictors, keys)

        def choose_features(column: int) -> ColumnFeaturiser:
            looked_up_by = [lookup.key for lookup in lookups.get(column, [])]
            allowed, shown = (np.setdiff1d(columns, looked_up_by) for columns in predictors[column])
            hidden = np.setdiff1d(np.arange(len(predictors)), np.append(shown, column))
            usable_keys = [] if column in identifiers else [key for key in keys if key in allowed]
            attempts = [TargetEncoder.fit(cells, table, key, column) for key in usable_keys]
            encoders = [encoder for encoder in attempts if encoder is not None]
            if timeline is None:
                return ColumnFeaturiser(column, hidden, series=None, keys=encoders)
            model = series[column]
            if is_time_invariant(table, column):
                constants = _group_constants(table, timeline, column, n_groups=len(last_times))
                return ColumnFeaturiser(column, hidden, model, encoders, time_invariant=True, constants=constants)
            if model.between.any() and len(last_times) > 1:
                model = model.with_group_totals(cells, timeline)
            return ColumnFeaturiser(column, hidden, model, encoders)

        chosen = parallel_map(choose_features, range(len(predictors)))
        featurisers = {
            featuriser.column: featuriser
            for featuriser in chosen
            if featuriser.series is not None or featuriser.keys or featuriser.column in identifiers
        }
        series_with_totals = [featuriser.series for featuriser in chosen if featuriser.series is not None]
        return cls(joint, identifiers, series_with_totals, featurisers, last_times, jump_rules, lookups), cells

    def cells(self, table: Matrix) -> PanelCells | None:
        """Return a table's cells as other rows read them, or None if no fill reads another row of the table."""
        if not self.series:
            return None
        assert table.timeline is not None
        cells = PanelCells.of(table, self.joint, self.identifiers)
        _remove_jumps(self.jump_rules, table, table.timeline, cells)
        _interpolate_holes(self.series, cells, table.timeline)
        return cells

    def view(self, table: Matrix, cells: PanelCells | None, column: int, rows: np.ndarray) -> FeaturisedRows:
        """Return these rows as the column's model sees them."""
        return self.featurisers[column].view(table, cells, rows, self.last_times, self.identifiers)


def _rank_predictors(
    joint: JointModel, identifiers: np.ndarray, confined: Mapping[int, np.ndarray]
) -> list[_RankedPredictors]:
    """Return the predictors of each column. Identifiers are shown only to the models of other identifiers."""
    associations = _associations(joint)
    columns = np.arange(len(associations))
    n_shown = _MAX_SHOWN_COLUMNS if len(columns) <= _MAX_SHOWN_COLUMNS + 1 else _MAX_RELATED_CHANNELS
    predictors = []
    for column in columns.tolist():
        allowed = np.setdiff1d(confined.get(column, columns), column)
        allowed = allowed[np.argsort(-associations[column, allowed], kind="stable")]
        is_identifier = np.isin(allowed, identifiers)
        shown = allowed[~is_identifier][:n_shown]
        if column in identifiers:
            shown = np.append(shown, allowed[is_identifier])
        predictors.append(_RankedPredictors(allowed, shown))
    return predictors


def _associations(joint: JointModel) -> np.ndarray:
    """Return columns x columns: the largest |partial correlation| + |correlation| / 4 between their features."""
    precision = joint.gaussian.precision
    partial = _absolute_correlations(precision)
    marginal = _absolute_correlations(np.linalg.inv(precision))
    by_feature = partial + _MARGINAL_WEIGHT * marginal
    starts = joint.layout.starts
    by_column = np.maximum.reduceat(np.maximum.reduceat(by_feature, starts, axis=0), starts, axis=1)
    return by_column.round(9)  # so that rounding errors do not decide the ranking


def _absolute_correlations(matrix: np.ndarray) -> np.ndarray:
    """Return |M_ij| / sqrt(M_ii M_jj). For a precision matrix, these are the absolute partial correlations."""
    return np.abs(matrix) / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))


def _fit_lookups(
    table: Matrix, row_weights: np.ndarray | None, predictors: list[_RankedPredictors], keys: list[int]
) -> dict[int, list[Lookup]]:
    """Return the lookups of each category that has too many levels for target encoding, if it has any."""
    usable = True if row_weights is None else row_weights > 0
    lookups: dict[int, list[Lookup]] = {}
    for column in np.flatnonzero(table.layout.levels > MAX_TARGET_LEVELS).tolist():
        for key in np.intersect1d(keys, predictors[column].allowed).tolist():
            if lookup := Lookup.fit(table, key, column, usable):
                lookups.setdefault(column, []).append(lookup)
    return lookups


def _fit_jump_rules(table: Matrix, timeline: Timeline, cells: PanelCells) -> dict[int, list[JumpRule]]:
    """Return the rules for the values and for the residuals of each numeric column but the time."""

    def fit(column: int) -> list[JumpRule]:
        both_series = table.values[:, column][timeline.order], cells.residuals[:, column]
        return [JumpRule.fit(series, cells.observed[:, column], timeline) for series in both_series]

    columns = [column for column in table.layout.numbers.tolist() if column != timeline.column]
    return dict(zip(columns, parallel_map(fit, columns), strict=True)) if timeline.has_time.any() else {}


def _remove_jumps(rules: dict[int, list[JumpRule]], table: Matrix, timeline: Timeline, cells: PanelCells) -> None:
    def remove(column: int) -> None:
        for_values, for_residuals = rules[column]
        values = table.values[:, column][timeline.order]
        observed = cells.observed[:, column]
        of_values = for_values.steps(values, observed, timeline)
        of_residuals = for_residuals.steps(cells.residuals[:, column], observed, timeline)
        cells.remove_steps(column, values, of_values, of_residuals)

    parallel_map(remove, list(rules))


def _fit_series(
    table: Matrix,
    timeline: Timeline,
    cells: PanelCells,
    row_weights: np.ndarray | None,
    predictors: list[_RankedPredictors],
    identifiers: np.ndarray,
) -> list[SeriesModel]:
    """Fit the series of every column, without the rows of weight 0."""
    usable = True if row_weights is None else row_weights[timeline.order] > 0
    n_columns = len(predictors)

    def fit(column: int) -> SeriesModel:
        allowed, shown = predictors[column]
        candidates = [other for other in shown.tolist() if other not in identifiers]
        related = _related_channels(table, candidates, n_observed=int(cells.observed[:, column].sum()))
        all_allowed = len(allowed) == n_columns - 1
        return SeriesModel.fit(
            cells, timeline, table, column, usable=usable, related=related, uses_residuals=all_allowed
        )

    return parallel_map(fit, range(n_columns), share=0.15)


def _related_channels(table: Matrix, ranked_columns: list[int], n_observed: int) -> list[Channel]:
    """Return the channels of the first columns, as many as a target with `n_observed` rows can support."""
    limit = min(_MAX_RELATED_CHANNELS, max(n_observed // _ROWS_PER_RELATED_CHANNEL, _MIN_RELATED_CHANNELS))
    channels = [channel for column in ranked_columns for channel in channels_of(table, column, _MAX_RELATED_LEVELS)]
    return channels[:limit]


def _interpolate_holes(series: list[SeriesModel], cells: PanelCells, timeline: Timeline) -> None:
    parallel_map(lambda model: model.interpolate_holes(cells, timeline), series)


def _last_times(timeline: Timeline) -> np.ndarray:
    """Return the latest time of each group that has a name, or -inf if it has no time."""
    groups = timeline.group_at_fit[timeline.groups]
    is_named = groups >= 0
    last_times = np.full(groups.max() + 1, -np.inf)
    np.fmax.at(last_times, groups[is_named], timeline.times[is_named])
    return last_times


def _group_constants(table: Matrix, timeline: Timeline, column: int, n_groups: int) -> np.ndarray:
    """Return a time-invariant column's value in each group that has a name, or NaN where it is never observed."""
    groups = timeline.group_at_fit[timeline.groups]
    used = table.observed(column)[timeline.order] & (groups >= 0)
    constants = np.full(n_groups, np.nan)
    constants[groups[used]] = table.values[timeline.order[used], column]
    return constants


def is_time_invariant(table: Matrix, column: int) -> bool:
    """Return whether the column is constant within each group, and is unlikely to be so by accident.

    Two independent values agree with probability q = sum p_v^2, where p_v is the share of the value v. So k successive
    pairs within groups all agree with a probability of about q^k, and we ask for -k log q > 2. A column that is
    recorded in just one row of each group, as a subject's details often are, counts too.
    """
    timeline = table.timeline
    if timeline is None or len(timeline.group_at_fit) < 2:
        return False
    for positions in (slice(_PILOT_ROWS), slice(None)):  # most columns fail on the first rows
        rows = timeline.order[positions]
        observed = table.observed(column)[rows]
        values = table.values[:, column][rows[observed]]
        in_same_group = np.diff(timeline.groups[positions][observed]) == 0
        if (np.diff(values)[in_same_group] != 0).any():
            return False
    if not in_same_group.any():
        _, groups = np.unique(timeline.groups, return_inverse=True)
        return bool(is_recorded_once(np.bincount(groups, observed), len(groups)))
    shares = np.unique(values, return_counts=True)[1] / len(values)
    return bool(-in_same_group.sum() * np.log(shares @ shares) > _MIN_EVIDENCE)


def group_identifiers(table: Matrix) -> np.ndarray:
    """Return the nominal columns that say little more than which group a row is in.

    Beside the mean of a group's other rows, their indicators would give a row's value away.
    """
    if table.timeline is None:
        return np.empty(0, dtype=int)
    n_groups = len(table.timeline.group_at_fit)
    has_many_levels = table.layout.levels > max(_IDENTIFIER_LEVELS_PER_GROUP * n_groups, _FEW_LEVELS)
    candidates = np.flatnonzero(has_many_levels).tolist()
    return np.array([column for column in candidates if is_time_invariant(table, column)], dtype=int)
