"""The choice of each column's lens, and what the lenses share."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..models.joint.model import JointModel
from ..numerics.matrix import Matrix
from ..numerics.threads import parallel_map
from ..state import saved
from .cells import PanelCells, own_levels
from .column_featuriser import ColumnFeaturiser
from .featurised import FeaturisedRows
from .keys import TargetEncoder
from .series import SeriesModel
from .windows import ObservedCells

_SEEN = 48  # columns that a column's model sees
_RELATED = 16  # channels whose changes it sees
_ROWS_A_CHANNEL = 12
_RELATED_LEVELS = 6
_AGREEMENT = 2.0  # minus the log of the chance that a column is constant within its groups by luck


@saved("survey", identifiers="names", featurisers="lenses")
@dataclass
class PanelFeaturiser:
    joint: JointModel  # of a row by itself
    identifiers: (
        np.ndarray
    )  # columns that only name a row's level or group. Their indicators are left out of every model
    series: list[SeriesModel] = field(default_factory=list)
    featurisers: dict[int, ColumnFeaturiser] = field(default_factory=dict)
    last: np.ndarray = field(default_factory=lambda: np.empty(0))  # each group's latest time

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
        """`confined` has the predictors that the user gave some columns."""
        featuriser, cells, line = cls(joint, identifiers), PanelCells.of(table, joint, identifiers), table.timeline
        columns = range(len(table.layout.levels))
        if line:
            counted = True if row_weights is None else row_weights[line.order] > 0
            featuriser.series = parallel_map(lambda column: SeriesModel.fit(cells, table, column, counted), columns)
            featuriser._bridge(cells, table)
            named = line.group_at_fit[line.groups]
            featuriser.last = np.full(named.max() + 1, -np.inf)
            np.fmax.at(featuriser.last, named[named >= 0], line.times[named >= 0])
        ties = _ties(joint)

        def column_featuriser(column: int) -> ColumnFeaturiser:
            allowed = np.setdiff1d(confined.get(column, columns), column)
            return featuriser._lens(
                table, cells, column, allowed[np.argsort(-ties[column, allowed], kind="stable")], keys
            )

        found = parallel_map(column_featuriser, columns)
        featuriser.featurisers = {
            own.column: own for own in found if own.series or own.keys or own.column in identifiers
        }
        return featuriser, cells

    def cells(self, table: Matrix) -> PanelCells | None:
        """None where no fill reads another row of the table."""
        if not self.series:
            return None
        self._bridge(cells := PanelCells.of(table, self.joint, self.identifiers), table)
        return cells

    def view(self, table: Matrix, cells: PanelCells | None, column: int, rows: np.ndarray) -> FeaturisedRows:
        return self.featurisers[column].view(table, cells, rows, self.last, self.identifiers)

    def _bridge(self, cells: PanelCells, table: Matrix) -> None:
        line = table.timeline
        assert line is not None
        parallel_map(lambda series: series.bridge(cells, line), self.series)

    def _lens(
        self, table: Matrix, cells: PanelCells, column: int, allowed: np.ndarray, keys: list[int]
    ) -> ColumnFeaturiser:
        """`allowed` runs from the closest column down."""
        named, line = np.isin(allowed, self.identifiers), table.timeline
        seen = np.append(allowed[~named][:_SEEN], allowed[named & (column in self.identifiers)])
        hidden = np.setdiff1d(np.arange(len(table.layout.levels)), np.append(seen, column))
        means = [
            TargetEncoder.fit(cells, table, key, column)
            for key in keys
            if key in allowed and column not in self.identifiers
        ]
        column_featuriser = ColumnFeaturiser(
            column, hidden, self.series[column] if line else None, [own for own in means if own]
        )
        if line and (series := column_featuriser.series):
            related = [
                (c, level) for c in seen if c not in self.identifiers for level in own_levels(table, c, _RELATED_LEVELS)
            ]
            room = min(_RELATED, max(int(cells.known[:, column].sum()) // _ROWS_A_CHANNEL, 2))
            series.related = np.array(related[:room], dtype=int).reshape(-1, 2).T
            series.explained = len(allowed) == len(table.layout.levels) - 1
            column_featuriser.time_invariant = is_time_invariant(table, column)
            if column_featuriser.time_invariant:
                named = table.observed(column)[line.order] & (line.group_at_fit[line.groups] >= 0)
                column_featuriser.constants = np.full(len(self.last), np.nan)
                column_featuriser.constants[line.group_at_fit[line.groups[named]]] = table.values[
                    line.order[named], column
                ]
            elif series.between.any() and len(self.last) > 1:
                series.kept = series.means(cells, ObservedCells(line, cells.known[:, column]))
        return column_featuriser


def _ties(joint: JointModel) -> np.ndarray:
    """Columns x columns: the largest partial correlation of their features, plus a part of the plain one."""
    precision, starts = joint.gaussian.precision, joint.layout.starts
    partial, plain = (
        np.abs(m) / np.sqrt(np.outer(m.diagonal(), m.diagonal())) for m in (precision, np.linalg.inv(precision))
    )
    return np.maximum.reduceat(np.maximum.reduceat(partial + plain / 4, starts, axis=0), starts, axis=1).round(9)


def is_time_invariant(table: Matrix, column: int) -> bool:
    """Whether the column is constant within each group, by more than chance."""
    line = table.timeline
    if line is None or len(line.group_at_fit) < 2:
        return False
    for places in (slice(2000), slice(None)):  # most columns fail early
        rows = line.order[places]
        known = table.observed(column)[rows]
        values, together = table.values[:, column][rows[known]], np.diff(line.groups[places][known]) == 0
        if (np.diff(values)[together] != 0).any():
            return False
    shares = np.unique(values, return_counts=True)[1] / len(values)
    return bool(-together.sum() * np.log(shares @ shares) > _AGREEMENT)


def group_identifiers(table: Matrix) -> np.ndarray:
    """The categories that say little more than which group a row is in.

    Beside the mean of a group's other rows, their indicators would give a row's own value away.
    """
    many = table.layout.levels > (max(len(table.timeline.group_at_fit) / 2, 3) if table.timeline else np.inf)
    return np.array([column for column in np.flatnonzero(many).tolist() if is_time_invariant(table, column)], dtype=int)
