"""The choice of each column's lens, and what the lenses share."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..models.joint import Joint
from ..numerics.matrix import Matrix
from ..numerics.threads import parallel_map
from ..state import saved
from .cells import Cells, own_levels
from .keys import KeyMeans
from .lens import Lens
from .series import Series
from .view import View
from .windows import Known

_SEEN = 48  # columns that a column's model sees
_RELATED = 16  # channels whose changes it sees
_ROWS_A_CHANNEL = 12
_RELATED_LEVELS = 6
_AGREEMENT = 2.0  # minus the log of the chance that a column is constant within its groups by luck


@saved("survey")
@dataclass
class Survey:
    joint: Joint  # of a row by itself
    names: np.ndarray  # columns that only name a row's level or group. Their indicators are left out of every model
    series: list[Series] = field(default_factory=list)
    lenses: dict[int, Lens] = field(default_factory=dict)
    last: np.ndarray = field(default_factory=lambda: np.empty(0))  # each group's latest time

    @classmethod
    def of(
        cls,
        table: Matrix,
        row_weights: np.ndarray | None,
        joint: Joint,
        names: np.ndarray,
        keys: list[int],
        confined: Mapping[int, np.ndarray],
    ) -> tuple["Survey", Cells]:
        """`confined` has the predictors that the user gave some columns."""
        survey, cells, line = cls(joint, names), Cells.of(table, joint, names), table.timeline
        columns = range(len(table.layout.levels))
        if line:
            counted = True if row_weights is None else row_weights[line.order] > 0
            survey.series = parallel_map(lambda column: Series.fit(cells, table, column, counted), columns)
            survey._bridge(cells, table)
            named = line.at_fit[line.groups]
            survey.last = np.full(named.max() + 1, -np.inf)
            np.fmax.at(survey.last, named[named >= 0], line.times[named >= 0])
        ties = _ties(joint)

        def lens(column: int) -> Lens:
            allowed = np.setdiff1d(confined.get(column, columns), column)
            return survey._lens(table, cells, column, allowed[np.argsort(-ties[column, allowed], kind="stable")], keys)

        found = parallel_map(lens, columns)
        survey.lenses = {own.column: own for own in found if own.series or own.keys or own.column in names}
        return survey, cells

    def cells(self, table: Matrix) -> Cells | None:
        """None where no fill reads another row of the table."""
        if not self.series:
            return None
        self._bridge(cells := Cells.of(table, self.joint, self.names), table)
        return cells

    def view(self, table: Matrix, cells: Cells | None, column: int, rows: np.ndarray) -> View:
        return self.lenses[column].view(table, cells, rows, self.last, self.names)

    def _bridge(self, cells: Cells, table: Matrix) -> None:
        line = table.timeline
        assert line is not None
        parallel_map(lambda series: series.bridge(cells, line), self.series)

    def _lens(self, table: Matrix, cells: Cells, column: int, allowed: np.ndarray, keys: list[int]) -> Lens:
        """`allowed` runs from the closest column down."""
        named, line = np.isin(allowed, self.names), table.timeline
        seen = np.append(allowed[~named][:_SEEN], allowed[named & (column in self.names)])
        hidden = np.setdiff1d(np.arange(len(table.layout.levels)), np.append(seen, column))
        means = [KeyMeans.fit(cells, table, key, column) for key in keys if key in allowed and column not in self.names]
        lens = Lens(column, hidden, self.series[column] if line else None, [own for own in means if own])
        if line and (series := lens.series):
            related = [
                (c, level) for c in seen if c not in self.names for level in own_levels(table, c, _RELATED_LEVELS)
            ]
            room = min(_RELATED, max(int(cells.known[:, column].sum()) // _ROWS_A_CHANNEL, 2))
            series.related = np.array(related[:room], dtype=int).reshape(-1, 2).T
            series.explained = len(allowed) == len(table.layout.levels) - 1
            lens.steady = is_steady(table, column)
            if lens.steady:
                named = table.observed(column)[line.order] & (line.at_fit[line.groups] >= 0)
                lens.constants = np.full(len(self.last), np.nan)
                lens.constants[line.at_fit[line.groups[named]]] = table.values[line.order[named], column]
            elif series.between.any() and len(self.last) > 1:
                series.kept = series.means(cells, Known(line, cells.known[:, column]))
        return lens


def _ties(joint: Joint) -> np.ndarray:
    """Columns x columns: the largest partial correlation of their features, plus a part of the plain one."""
    precision, starts = joint.gaussian.precision, joint.layout.starts
    partial, plain = (
        np.abs(m) / np.sqrt(np.outer(m.diagonal(), m.diagonal())) for m in (precision, np.linalg.inv(precision))
    )
    return np.maximum.reduceat(np.maximum.reduceat(partial + plain / 4, starts, axis=0), starts, axis=1).round(9)


def is_steady(table: Matrix, column: int) -> bool:
    """Whether the column is constant within each group, by more than chance."""
    line = table.timeline
    if line is None or len(line.at_fit) < 2:
        return False
    for places in (slice(2000), slice(None)):  # most columns fail early
        rows = line.order[places]
        known = table.observed(column)[rows]
        values, together = table.values[:, column][rows[known]], np.diff(line.groups[places][known]) == 0
        if (np.diff(values)[together] != 0).any():
            return False
    shares = np.unique(values, return_counts=True)[1] / len(values)
    return bool(-together.sum() * np.log(shares @ shares) > _AGREEMENT)


def naming(table: Matrix) -> np.ndarray:
    """The categories that say little more than which group a row is in.

    Beside the mean of a group's other rows, their indicators would give a row's own value away.
    """
    many = table.layout.levels > (max(len(table.timeline.at_fit) / 2, 3) if table.timeline else np.inf)
    return np.array([column for column in np.flatnonzero(many).tolist() if is_steady(table, column)], dtype=int)
