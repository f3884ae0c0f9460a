"""The table as one column's model sees it: the row, and after it what other rows say."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..models.base import HeldOut, Task
from ..numerics.completed import Completed
from ..numerics.matrix import DesignLayout, Matrix
from ..state import saved
from .cells import PanelCells, blanked, tame_range
from .featurised import DistantCells, FeaturisedRows
from .keys import TargetEncoder
from .series import NeighbourPrediction, SeriesModel
from .windows import ENDLESS, ObservedCells

_FEWEST_ROWS, _MUTED = 20, 1e3  # with fewer rows, a regression on the context would only spoil the neighbours' fill
_FEWEST_KEPT = 5
_MOSTLY = 0.7
_FURTHER = 1.2  # times the doubt in the longest rehearsed gaps
_LEAST_SPREAD = 0.1  # below which a feature is not blown up to a spread of 1


class Feature(NamedTuple):
    """What a column of a view means, to name it by."""

    kind: str
    column: int
    level: int = -1


@saved("lens", time_invariant="steady")
@dataclass
class ColumnFeaturiser:
    """A view has the table's columns in their places, and more numbers after them.

    In a series, a number is replaced by its departure from what its neighbours predict, in standard errors of that
    prediction. So one model serves short gaps and long ones, and where it learns nothing the fill is the neighbours'.
    Related numbers become their changes against the same neighbours.
    """

    column: int
    hidden: np.ndarray  # columns that the model does not see
    series: SeriesModel | None
    keys: list[TargetEncoder]
    time_invariant: bool = False  # constant within a group, so a model is needed only where a whole group lacks it
    constants: np.ndarray | None = None  # a steady column's value in each group at `fit`, or NaN
    lonely: bool = False  # the model has learned from cells that no other row informs
    most_doubt: float = np.inf  # of the neighbours' prediction, beyond which the model is trusted ever less
    ranges: np.ndarray = field(default_factory=lambda: np.empty((2, 0)))  # of the added features
    centres: np.ndarray = field(default_factory=lambda: np.empty(0))
    spreads: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def relative(self) -> bool:
        return self.series is not None and self.series.is_number

    def view(
        self, table: Matrix, cells: PanelCells | None, rows: np.ndarray, last: np.ndarray, identifiers: np.ndarray
    ) -> FeaturisedRows:
        """Of rows that lack the column. `last` and `identifiers` are the survey's."""
        windows = np.full((2, len(rows)), ENDLESS if self.time_invariant else 1)
        means = [key.of_new(table, rows) for key in self.keys]
        raw, reading = self._raw(table, cells, rows, windows, means, None if self.time_invariant else last)
        view = FeaturisedRows(self._standardised(raw), self.column)
        view.offsets, view.factors = self._scale(raw)
        added = raw.values[:, len(table.layout.levels) :]
        np.clip(added, *self.ranges, out=added)  # a slope in a series' level would not hold beyond what was seen
        if self.series and reading:
            view.lent, view.persistence = self.series.lent(table, rows), self.series.persistence
            trust = np.clip(2 - reading.doubt / self.most_doubt, 0, 1) * (self.lonely | ~reading.alone)
            if self.series.explained and self.column not in identifiers and len(far := np.flatnonzero(trust < 1)):
                expected = np.array([reading.expected[0], np.where(reading.alone, np.inf, reading.doubt**2)])
                part = blanked(table.take(rows[far]), identifiers)
                part.holes[:, self.column] = True
                view.fallback = DistantCells(far, trust[far], part, expected[:, far], reading.unexplained[:, far])
        return view

    def fit_training_rows(
        self, table: Matrix, cells: PanelCells, observed: np.ndarray, missing: np.ndarray, rng: np.random.Generator
    ) -> tuple["ColumnFeaturiser", Matrix, np.ndarray]:
        """Return a copy that is fitted to the training rows, and then what its `training_rows` would return."""
        raw, rows, without_neighbours, most_doubt = self._raw_training_rows(table, cells, observed, missing, rng)
        fitted = replace(self, lonely=without_neighbours, most_doubt=most_doubt)
        fitted._measure(raw, len(table.layout.levels))
        return fitted, fitted._standardised(raw), rows

    def training_rows(
        self, table: Matrix, cells: PanelCells, observed: np.ndarray, missing: np.ndarray, rng: np.random.Generator
    ) -> tuple[Matrix, np.ndarray]:
        """A view to learn from, and its rows: the observed ones under windows like the missing ones', then those."""
        assert len(self.centres), "use the featuriser that fit_training_rows returns"
        raw, rows, _, _ = self._raw_training_rows(table, cells, observed, missing, rng)
        return self._standardised(raw), rows

    def _raw_training_rows(
        self, table: Matrix, cells: PanelCells, observed: np.ndarray, missing: np.ndarray, rng: np.random.Generator
    ) -> tuple[Matrix, np.ndarray, bool, float]:
        rows, count = np.append(observed, missing), len(observed)
        windows, blocks = np.full((2, len(rows)), ENDLESS if self.time_invariant else 1), np.arange(len(rows))
        if self.series and (line := table.timeline) and not self.time_invariant:
            known, at = ObservedCells(line, cells.known[:, self.column]), line.positions[observed]
            real = (
                missing[~table.structurally_missing[self.column][missing]]
                if self.column in table.structurally_missing
                else missing
            )
            windows[:, :count] = known.rehearsed(at, line.positions[real], rng)
            blocks = np.append(known.blocks(at, windows[:, :count]), len(table) + known.gaps(line.positions[missing]))
        means = [
            np.vstack([key.held_out(cells, table, self.column, observed, blocks[:count]), key.of_new(table, missing)])
            for key in self.keys
        ]
        raw, reading = self._raw(table, cells, rows, windows, means, None)
        raw.blocks = blocks if len(np.unique(blocks[:count])) < count else None
        kept, lonely, most_doubt = np.arange(len(rows)), False, np.inf
        if reading:
            usual, lonely = self._usual(raw, reading, count)
            kept = np.flatnonzero(usual)
        raw = raw.take(kept)
        for column in [*self.changed()[1:], *range(len(table.layout.levels) + 2 * self.relative, raw.values.shape[1])]:
            own = raw.values[:, column]
            np.clip(own, *tame_range(own[~raw.holes[:, column]]), out=own)
        if reading and self.relative and count:
            most_doubt = _FURTHER * float(np.quantile(reading.doubt[kept[kept < count]], 0.98))
        return raw, rows[kept], lonely, most_doubt

    def _usual(self, raw: Matrix, reading: NeighbourPrediction, count: int) -> tuple[np.ndarray, bool]:
        """The rows of a rehearsal but for gross outliers, and for those with no context unless most have none."""
        lonely = max(reading.alone[:count].mean(), reading.alone[count:].sum() / max(len(raw) - count, 1)) > _MOSTLY
        usual = lonely | ~reading.alone | (np.count_nonzero(~reading.alone[:count]) < _FEWEST_KEPT)
        if self.relative:
            departures = raw.values[:count, self.column]
            usual[:count] &= departures == np.clip(departures, *tame_range(departures[usual[:count]]))
        return usual, bool(lonely)

    def _scale(self, view: Matrix) -> tuple[np.ndarray, np.ndarray]:
        """The offset and the factor that take each row's number from the view's units back to the table's."""
        if not self.relative:
            return np.zeros(len(view)), np.ones(len(view))
        own = slice(first := len(self.centres) - len(self.features()), first + 2)
        expected, doubt = (view.values[:, own] * self.spreads[own] + self.centres[own]).T
        return expected + np.exp(doubt) * self.centres[self.column], np.exp(doubt) * self.spreads[self.column]

    def restored(self, task: Task, held: HeldOut) -> tuple[Task, HeldOut]:
        """A task on a view, and its held-out predictions, with the column and its doubt in the table's units."""
        if not self.relative:
            return task, held
        view = task.table
        assert isinstance(view, Completed) and held.predictions is not None
        (offsets, factors), values = self._scale(view), view.values.copy(order="F")
        values[:, self.column] = offsets + factors * values[:, self.column]
        task = replace(task, table=replace(view, values=values, conditional_sd=view.conditional_sd * factors))
        return task, HeldOut(held.rows, offsets[held.rows] + factors[held.rows] * held.predictions)

    def features(self) -> list[Feature]:
        """Those after the table's columns."""
        found = []
        if self.series:
            found += [Feature("nearby", self.column, level) for level in self.series.levels.tolist()]
            found += [
                Feature(kind, self.column) for kind in ("gap", "line", "residual", "cycle")[: 1 + 3 * self.relative]
            ]
            for column, level in self.series.related.T.tolist():
                found.append(Feature("change" if level >= 0 and self.relative else "nearby", column, level))
        return found + [Feature("mean", key.key) for key in self.keys for _ in range(key.means.shape[1])]

    def layout(self, levels: np.ndarray) -> DesignLayout:
        """Of a view, from the table's levels."""
        shown = np.where(np.isin(np.arange(len(levels)), self.hidden), 0, levels)
        return DesignLayout(np.append(shown, np.zeros(len(self.features()), dtype=int)))

    def changed(self) -> np.ndarray:
        """The table's columns that a view holds as changes."""
        if self.series is None or not self.relative:
            return np.empty(0, dtype=int)
        return np.append(self.column, self.series.related[0, self.series.related[1] < 0])

    def _raw(
        self,
        table: Matrix,
        cells: PanelCells | None,
        rows: np.ndarray,
        windows: np.ndarray,
        means: list[np.ndarray],
        last: np.ndarray | None,
    ) -> tuple[Matrix, NeighbourPrediction | None]:
        reading = None
        part, width = blanked(table.take(rows), self.hidden), len(table.layout.levels)
        values = np.empty((len(rows), width + len(self.features())), order="F")
        values[:, :width], added = np.where(part.holes, np.nan, part.values), [one for own in means for one in own.T]
        if self.series and (line := table.timeline):
            assert cells is not None
            known = ObservedCells(line, cells.known[:, self.column])
            expected, doubt, _, others, rivals, _ = reading = self.series.read(
                cells, known, line.positions[rows], windows, last
            )
            if self.relative:
                values[:, self.column] = (values[:, self.column] - expected[0]) / doubt
                for (column, level), nearby in zip(self.series.related.T, others, strict=True):
                    now = values[:, column]
                    if level < 0:
                        now[:] = (now - nearby) / doubt
                    else:
                        nearby[:] = np.where(np.isnan(now), np.nan, (now == level) - nearby) / doubt
                added = [one / doubt for one in added]
            added = [*expected, np.log(doubt), *(rival / doubt for rival in rivals), *others, *added]
        for place, feature in enumerate(added, width):
            values[:, place] = feature
        layout = self.layout(table.layout.levels)
        return Matrix(
            values,
            np.isnan(values),
            layout,
            structurally_missing=part.structurally_missing,
            level_likelihoods=part.level_likelihoods,
        ), reading

    def _measure(self, raw: Matrix, width: int) -> None:
        self.centres, self.spreads = np.zeros(raw.values.shape[1]), np.ones(raw.values.shape[1])
        least = [1.0 if feature.kind == "gap" else _LEAST_SPREAD for feature in self.features()]
        if self.relative and np.count_nonzero(~raw.holes[:, self.column]) < _FEWEST_ROWS:
            least = [_MUTED] * len(least)
        for column in [*self.changed(), *range(width, width + len(least))]:
            if len(seen := raw.values[~raw.holes[:, column], column]):
                self.centres[column] = seen.mean()
                self.spreads[column] = max(seen.std(), least[column - width] if column >= width else _LEAST_SPREAD)
        added = (raw.values[:, width:] - self.centres[width:]) / self.spreads[width:]
        self.ranges = np.array([np.fmin.reduce(added, initial=0), np.fmax.reduce(added, initial=0)])
        self.ranges[:, np.array([own.kind not in ("nearby", "gap") for own in self.features()], bool)] = [
            [-np.inf],
            [np.inf],
        ]

    def _standardised(self, raw: Matrix) -> Matrix:
        raw.values -= self.centres
        raw.values /= self.spreads
        return raw
