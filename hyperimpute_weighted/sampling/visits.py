"""Subjects who share a few visits, as in a trial, and the wide form of their table."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics.matrix import DesignLayout, Matrix
from .conditional.clusters import Clusters

# When subjects share their visits. These are heuristics.
_MAX_VISITS = 30
MAX_MODELLED_VISITS = 12  # that get a regression each
_MAX_SKIPPED_SHARE = 0.2  # of the visits up to each subject's last row, those that have no row
_MAX_IRREGULARITY = 0.5  # the share of the variance of the times that a schedule may leave

_TIME_DIGITS = 6  # times that agree to so many decimals of a step are one visit. A guard against rounding


@dataclass(frozen=True)
class Visits:
    """Where each subject's visits are in a long table. A subject is an innermost group."""

    rows: np.ndarray  # subjects x visits: the row, or -1 if the table has none

    @classmethod
    def of(cls, clusters: Clusters | None) -> "Visits | None":
        """Return the visits if there are any: a few common times, or common times since each subject's first row."""
        if clusters is None or clusters.times is None or np.isnan(clusters.times).any() or len(clusters.sizes) < 2:
            return None
        for times in (clusters.times, clusters.elapsed_times):
            distinct, visit_of_row = np.unique(times.round(_TIME_DIGITS), return_inverse=True)
            if len(distinct) > _MAX_VISITS:
                continue
            rows = np.full((len(clusters.sizes), len(distinct)), -1)
            rows[clusters.groups, visit_of_row] = np.arange(len(times))
            has_ties = (rows >= 0).sum() < len(times)
            n_due = through_last(rows >= 0).sum()
            if not has_ties and n_due - len(times) <= _MAX_SKIPPED_SHARE * n_due:
                return cls(rows)
        return None

    @classmethod
    def by_position(cls, clusters: Clusters | None) -> "Visits | None":
        """Return each subject's first row, second row and so on as visits, if those keep roughly to a schedule."""
        if clusters is None or not clusters.is_short_panel or clusters.sizes.max() > _MAX_VISITS:
            return None
        elapsed = clusters.elapsed_times
        positions = np.argsort(clusters.order) - (np.cumsum(clusters.sizes) - clusters.sizes)[clusters.groups]
        usual = np.bincount(positions, elapsed) / np.bincount(positions)
        if not (elapsed - usual[positions]).var() < _MAX_IRREGULARITY * elapsed.var():
            return None
        rows = np.full((len(clusters.sizes), len(usual)), -1)
        rows[clusters.groups, positions] = np.arange(len(positions))
        return cls(rows)

    @property
    def count(self) -> int:
        return self.rows.shape[1]

    @cached_property
    def has_row(self) -> np.ndarray:
        """Subjects x visits: whether the table has a row."""
        return self.rows >= 0

    def wide(self, by_row: np.ndarray) -> np.ndarray:
        """Return an array with a row for each row of the table as subjects x visits, with 0 where there is no row."""
        cells = by_row[self.rows]
        cells[~self.has_row] = 0
        return cells

    def is_function_of_visit(self, values: np.ndarray) -> bool:
        """Return whether some rows x features are the same for all subjects at each visit, as the time is."""
        return all((values[rows[rows >= 0]] == values[rows.max()]).all() for rows in self.rows.T)


def through_last(marked: np.ndarray) -> np.ndarray:
    """Return, for a mask of subjects x visits, whether each visit is at or before the subject's last marked one."""
    return np.logical_or.accumulate(marked[:, ::-1], axis=1)[:, ::-1]


@dataclass(frozen=True)
class WideView:
    """The rows of one visit, with some cells of the same subjects' other visits as further columns."""

    visit: int
    rows: np.ndarray  # of the table, sorted
    columns: np.ndarray  # for each further column, the table's column
    other_visits: np.ndarray  # and its visit
    sources: np.ndarray  # rows x further columns: the table's row that has the cell, or -1
    offsets: np.ndarray  # the same shape: what is added to that cell
    layout: DesignLayout

    @classmethod
    def of(cls, table: Matrix, visits: Visits, visit: int, others: dict[int, list[int]]) -> "WideView":
        """Return the view with, for some columns, their cells at the visits that `others` lists.

        Where a subject has no row for such a visit, the nearest of those visits stands in, and a number is moved by
        the difference between the two visits' means.
        """
        subjects = np.flatnonzero(visits.has_row[:, visit])
        subjects = subjects[np.argsort(visits.rows[subjects, visit])]
        pairs = np.array([(column, other) for column, listed in others.items() for other in listed], int).reshape(-1, 2)
        sources = np.full((len(subjects), len(pairs)), -1)
        offsets = np.zeros(sources.shape)
        for index, (column, other) in enumerate(pairs):
            is_category = table.layout.levels[column] > 0
            means = visits.wide(table.values[:, column]).sum(axis=0) / visits.has_row.sum(axis=0)
            offsets[:, index] = -1 if is_category else means[other]  # for a subject with none of the visits
            for stand_in in sorted(others[column], key=lambda listed: -abs(listed - other)):
                has_row = visits.has_row[subjects, stand_in]
                sources[has_row, index] = visits.rows[subjects[has_row], stand_in]
                offsets[has_row, index] = 0 if is_category else means[other] - means[stand_in]
        layout = DesignLayout(np.append(table.layout.levels, table.layout.levels[pairs[:, 0]]))
        return cls(visit, visits.rows[subjects, visit], pairs[:, 0], pairs[:, 1], sources, offsets, layout)

    @property
    def further_columns(self) -> np.ndarray:
        """Their indices in the view, where they follow the table's columns."""
        return np.arange(len(self.layout.levels) - len(self.columns), len(self.layout.levels))

    def further_names(self, names: list[str]) -> list[str]:
        """Return the names of the further columns, given the table's."""
        pairs = zip(self.columns, self.other_visits, strict=True)
        return [f"{names[column]} at {'earlier' if other < self.visit else 'later'} visits" for column, other in pairs]

    def cells_of(self, by_cell: np.ndarray) -> np.ndarray:
        """Return an array of the table's shape as one of the view's, with 0 where no row stands in."""
        further = by_cell[self.sources, self.columns] * (self.sources >= 0)
        return np.concatenate([by_cell.T.take(self.rows, axis=1), further.T]).T

    def matrix(self, table: Matrix) -> Matrix:
        """Return the view of a table as it now is."""
        values = self.cells_of(table.values)
        values[:, table.values.shape[1] :] += self.offsets
        return Matrix(values, self.cells_of(table.holes), self.layout)
