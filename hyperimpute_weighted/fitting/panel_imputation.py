"""What the context stage learns: for each column that other rows inform, a lens and a chain for its view."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..numerics.matrix import Matrix
from ..numerics.threads import parallel_map
from ..numerics.timeline import Timeline
from ..panel.cells import blanked
from ..panel.column_featuriser import ColumnFeaturiser
from ..panel.featurised import FeaturisedRows
from ..panel.panel_featuriser import PanelFeaturiser
from ..state import saved
from ..weights.weighting import Weighting
from .filling import as_fills
from .indicators import Indicators
from .joint_imputation import JointImputationModel, ModelInputs, batches
from .published_imputation import SpreadMap, spread_fills

Views = Callable[[int, np.ndarray], FeaturisedRows]  # of a column, in some rows
NO_DOUBT = 1e-12  # of a fill that its group has observed


@saved("context-chain", featuriser="survey")
@dataclass
class PanelImputationModel:
    limits: np.ndarray
    featuriser: PanelFeaturiser
    plain: JointImputationModel  # for the columns without a lens
    chains: dict[int, JointImputationModel] = field(default_factory=dict)
    indicators: list[Indicators] = field(default_factory=list)
    spreads: dict[int, SpreadMap] = field(default_factory=dict)

    is_published = False

    def transform(self, table: Matrix) -> None:
        """Fill the table's holes in place. With a timeline, a row's fills depend on its group's other rows."""
        self.fill(table)
        spread_fills(table, self.spreads, self.limits)

    def fill(self, table: Matrix, view: Views | None = None) -> dict[int, np.ndarray]:
        """`transform` without the spread. Returns the standard deviation in each column's holes."""
        incomplete, conditional_sds, chances = np.flatnonzero(table.holes.any(axis=0)).tolist(), {}, {}
        view, switches = view or self._views(table), {c for group in self.indicators for c in group.columns.tolist()}
        if plain := [column for column in incomplete if column not in self.chains]:
            conditional_sds = self.plain.fill(rest := blanked(table, self.featuriser.identifiers), plain)
            table.values[:, plain] = rest.values[:, plain]
            chances = {c: np.eye(2)[rest.values[table.holes[:, c], c].astype(int)] for c in switches & {*plain}}
        for column in (column for column in incomplete if column in self.chains):
            rows = np.flatnonzero(table.holes[:, column])
            predictions, conditional_sds[column] = self._predict(view(column, rows))
            predictions = table.with_level_likelihoods(column, rows, predictions)
            time_invariant = table.timeline if self.featuriser.featurisers[column].time_invariant else None
            if time_invariant:
                predictions = _shared(time_invariant, rows, predictions)
            table.values[:, column][rows] = as_fills(predictions, table.limits(column, rows, self.limits[column]))
            if time_invariant:
                conditional_sds[column][copy_within_groups(table, self.featuriser.featurisers[column], rows)] = NO_DOUBT
            if column in switches:
                chances[column] = np.eye(2)[table.values[rows, column].astype(int)] if time_invariant else predictions
        for group in self.indicators:
            group.settle(table, np.arange(len(table)), chances)
        return conditional_sds

    def inputs(self, table: Matrix, view: Views | None = None) -> ModelInputs:
        """What gives the rows that a column's model sees, for a table that is filled."""
        view = view or self._views(table)

        def of(column: int, rows: np.ndarray) -> Matrix:
            if column not in self.chains:
                return blanked(table.take(rows), self.featuriser.identifiers)
            return self.chains[column].joints[0].gaussian_only.complete(view(column, rows).table)[0]

        return of

    def weights(self, table: Matrix, weightings: dict[int, Weighting]) -> dict[int, np.ndarray]:
        plain = {column: own for column, own in weightings.items() if column not in self.chains}
        weights, view = self.plain.weights(blanked(table, self.featuriser.identifiers), plain), self._views(table)
        for column in weightings.keys() - plain.keys():
            weights |= self.chains[column].weights(
                view(column, np.arange(len(table))).table, {column: weightings[column]}
            )
        return weights

    def _views(self, table: Matrix) -> Views:
        return partial(self.featuriser.view, table, self.featuriser.cells(table))

    def _predict(self, view: FeaturisedRows) -> tuple[np.ndarray, np.ndarray]:
        """In the table's units: the predictions, and their standard deviations."""
        table, chain = view.table, self.chains[view.column]

        def predict(piece: slice) -> tuple[np.ndarray, np.ndarray]:
            return chain.predict(Matrix(table.values[piece], table.holes[piece], table.layout), view.column)

        found = parallel_map(predict, batches(table, len(table)))
        predictions, conditional_sds = (np.concatenate(parts) for parts in zip(*found, strict=True))
        return view.finished(predictions, conditional_sds, self.featuriser.joint)


def copy_within_groups(table: Matrix, column_featuriser: ColumnFeaturiser, rows: np.ndarray) -> np.ndarray:
    """Give these filled rows their group's value, now or at `fit`, or else its first fill. Returns which had one."""
    line, cells = table.timeline, table.values[:, column_featuriser.column]
    assert line is not None and column_featuriser.constants is not None
    nearest_observed = line.nearest_observed(table.observed(column_featuriser.column))[rows]
    alone = np.sort(line.positions[rows[nearest_observed == rows]])
    _, first, which = np.unique(line.groups[alone], return_index=True, return_inverse=True)
    cells[line.order[alone]] = cells[line.order[alone[first]]][which]
    kept = np.append(column_featuriser.constants, np.nan)[line.group_at_fit[line.groups[line.positions[rows]]]]
    cells[rows] = np.where((nearest_observed == rows) & ~np.isnan(kept), kept, cells[nearest_observed])
    return (nearest_observed != rows) | ~np.isnan(kept)


def _shared(line: Timeline, rows: np.ndarray, predictions: np.ndarray) -> np.ndarray:
    """The mean prediction of each group, or of each of its moments where later rows may not count."""
    labels = (line.groups if line.lookahead else line.first_at_time)[line.positions[rows]]
    _, which, counts = np.unique(labels, return_inverse=True, return_counts=True)
    sums = np.zeros((len(counts), *predictions.shape[1:]))
    np.add.at(sums, which, predictions)
    return (sums.T / counts).T[which]
