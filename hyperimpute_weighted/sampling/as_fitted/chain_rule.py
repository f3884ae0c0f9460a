"""Joint draws of a table's holes from fitted models of one cell each, by the chain rule of probability:

    p(y_1, ..., y_k | x) = p(y_1 | x) p(y_2 | x, y_1) ... p(y_k | x, y_1, ..., y_(k-1)).

A hole is drawn from its column's model, counts as observed from then on, and the next follows. No parameter is drawn,
and nothing is iterated.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from ...fitting.base import ImputationModel
from ...fitting.distributions.cells import Distributions
from ...fitting.panel_imputation import copy_within_groups
from ...numerics.matrix import Matrix
from ...table.constraints.draws import DrawRanges
from ..consistency import StructuralMissingness, agree_with_indicators
from ..truncation import Truncation
from .co_missing import GaussianLink, QuantileFunction, normal_scores
from .order import Round, blocks_in_time, rounds
from .support import DrawSupport

_MAX_ATTEMPTS = 8  # at a draw within its column's ends, where it is put after that. A heuristic


class NumberDistributions(Protocol):
    """The distributions of a table's missing numbers."""

    columns: list[int]  # those that have any

    def distributions(self, column: int, rows: np.ndarray) -> Distributions: ...


@dataclass
class FittedColumns:
    """All that the draws take from a fit. The dicts and arrays are by column."""

    model: ImputationModel
    missing_cells: Callable[[Matrix], NumberDistributions]  # it also puts the point fills in the table
    supports: dict[int, DrawSupport]
    residual_ratios: dict[int, float]  # see `co_missing.py`
    order: list[np.ndarray]  # see `order.rounds`
    derived: list[int]  # these keep their point fills, which their formulas replace
    tilts: dict[
        int, np.ndarray
    ]  # from `delta`: rows x levels of factors on the probabilities, for one copy of the table


class ChainRule:
    """One draw of a table. `_so_far` has the cells drawn up to now as observed ones, and the others as holes."""

    def __init__(
        self,
        fitted: FittedColumns,
        table: Matrix,
        structural_missingness: StructuralMissingness | None,
        draw_ranges: DrawRanges | None,
        rng: np.random.Generator,
    ) -> None:
        """`table` holds its point fills."""
        self._fitted, self._model, self._table, self._rng = fitted, fitted.model, table, rng
        self._structural_missingness, self._draw_ranges = structural_missingness, draw_ranges
        self._time_invariant = fitted.model.time_invariant_columns() if table.timeline else []
        self._draws = table.values.copy(order="F")  # also of the cells that turn out not to apply
        self._latent = table.values.copy(order="F")  # see `co_missing.py`
        self._is_drawn = np.zeros_like(table.holes)
        self._so_far = replace(
            table,
            values=table.values.copy(order="F"),
            holes=table.holes.copy(order="F"),
            structurally_missing=dict(table.structurally_missing),
        )
        self._co_missing = {column: self._model.co_missing_columns(column) for column in table.incomplete_columns()}
        self._linked = {
            column for target, others in self._co_missing.items() if len(others) for column in (target, *others)
        }

    def run(self) -> Matrix:
        """Return a copy of the table with draws in its holes."""
        for cells in rounds(self._table, self._cells_to_draw(), self._fitted.order, self._time_invariant):
            # Columns that may not see the same draws are asked together.
            by_hidden: dict[tuple[int, ...], Round] = {}
            for column, rows in cells.items():
                others = self._co_missing[column]
                hidden = others[self._is_drawn[:, others].any(axis=0)]
                by_hidden.setdefault(tuple(hidden.tolist()), {})[column] = rows
            for hidden_columns, its_cells in by_hidden.items():
                self._draw_round(its_cells, list(hidden_columns))
            self._blank_what_does_not_apply()
        return replace(self._table, values=self._draws)

    def _cells_to_draw(self) -> np.ndarray:
        """Return a mask of the holes that get a draw. Those that their group has observed become observed."""
        to_draw = self._table.holes.copy(order="F")
        to_draw[:, self._fitted.derived] = False
        for column, rows in self._table.outliers.items():  # their fills are never shown
            to_draw[rows, column] = False
        for column in self._time_invariant:
            assert self._model.featuriser is not None
            rows = np.flatnonzero(self._table.holes[:, column])
            known = rows[copy_within_groups(self._so_far, self._model.featuriser.featurisers[column], rows)]
            to_draw[known, column] = self._so_far.holes[known, column] = False
        return to_draw

    def _draw_round(self, cells: Round, hidden_columns: list[int]) -> None:
        """Draw some holes from their models, which see the cells so far but for the draws of `hidden_columns`."""
        if self._so_far.timeline is None:  # no other row matters
            shown_rows = np.sort(np.concatenate(list(cells.values())))
        else:
            shown_rows = np.arange(len(self._so_far))
        shown = replace(self._so_far.take(shown_rows), timeline=self._so_far.timeline)
        is_hidden = self._is_drawn[shown_rows] & np.isin(np.arange(len(shown.layout.levels)), hidden_columns)
        shown.holes |= is_hidden
        shown.structurally_missing = {
            column: rows & ~is_hidden[:, column] for column, rows in shown.structurally_missing.items()
        }
        is_category = shown.layout.levels > 0
        numbers = None if is_category[list(cells)].all() else self._fitted.missing_cells(shown)

        for column, rows in cells.items():
            among_shown = np.searchsorted(shown_rows, rows)
            link = None
            if column in self._linked:
                link = GaussianLink(
                    self._model, column, self._so_far.take(rows), self._latent[rows], is_hidden[among_shown]
                )
            if is_category[column]:
                holes = np.flatnonzero(shown.holes[:, column])
                probabilities = self._model.probabilities(shown, column)[np.searchsorted(holes, among_shown)]
                if link and hidden_columns:
                    probabilities = probabilities * link.level_factors(probabilities.shape[1])
                self._draw_levels(column, rows, probabilities)
            elif numbers and column in numbers.columns:  # a constant has no distribution, and keeps its fill
                distributions = numbers.distributions(column, among_shown)
                quantiles_at: QuantileFunction = distributions.quantiles
                if link and hidden_columns:
                    residual_ratio = self._fitted.residual_ratios.get(column, 1.0)
                    quantiles_at = link.quantile_function(distributions, residual_ratio, shown.timeline is not None)
                self._draw_numbers(column, rows, quantiles_at, link)

    def _draw_levels(self, column: int, rows: np.ndarray, probabilities: np.ndarray) -> None:
        if (tilts := self._fitted.tilts.get(column)) is not None:
            probabilities = probabilities * tilts[rows % len(tilts)]
        cumulative = np.cumsum(probabilities, axis=1)

        def attempt() -> np.ndarray:
            return (cumulative > self._uniforms(rows)[:, None] * cumulative[:, -1:]).argmax(axis=1).astype(float)

        draws = self._within_constraints(column, rows, attempt)
        self._keep(column, rows, agree_with_indicators(self._model, self._so_far, column, rows, draws))

    def _draw_numbers(
        self, column: int, rows: np.ndarray, quantiles_at: QuantileFunction, link: GaussianLink | None
    ) -> None:
        """A draw beyond an end of the support is put on it if that can hold mass. Otherwise it is made again."""
        support = self._fitted.supports[column]
        low, high = support.ranges(self._table.values[rows, column])
        least_accepted = np.where(support.holds_mass_at(low), -np.inf, low)
        greatest_accepted = np.where(support.holds_mass_at(high), np.inf, high)
        attempts: list[tuple[np.ndarray, np.ndarray]] = []  # the uniform numbers, and their draws

        def attempt() -> np.ndarray:
            uniforms = self._uniforms(rows)
            quantiles = quantiles_at(uniforms)
            for _ in range(_MAX_ATTEMPTS - 1):
                is_outside = (quantiles < least_accepted) | (quantiles > greatest_accepted)
                if not is_outside.any():
                    break
                uniforms = np.where(is_outside, self._uniforms(rows), uniforms)
                quantiles = quantiles_at(uniforms)
            attempts.append((uniforms, support.rounded(quantiles, low, high)))
            return attempts[-1][1]

        draws = self._within_constraints(column, rows, attempt)
        if link:
            tried_uniforms, tried_draws = np.array(attempts).transpose(1, 0, 2)
            accepted = np.abs(tried_draws - draws).argmin(axis=0)
            means, sds = link.latent_moments()
            self._latent[rows, column] = means + sds * normal_scores(tried_uniforms[accepted, np.arange(len(rows))])
        self._keep(column, rows, draws)

    def _uniforms(self, rows: np.ndarray) -> np.ndarray:
        """Return a uniform number for each row. Neighbours in time that are drawn at once share theirs."""
        return self._rng.random(len(rows))[blocks_in_time(self._so_far.timeline, rows)]

    def _within_constraints(self, column: int, rows: np.ndarray, attempt: Callable[[], np.ndarray]) -> np.ndarray:
        """Return a draw for each row, from as many attempts as it takes. A time-invariant one is its group's first."""
        timeline = self._so_far.timeline
        units = first_of_unit = np.arange(len(rows))  # the rows of a unit share one draw
        if timeline and column in self._time_invariant:
            positions = timeline.positions[rows]
            _, units = np.unique(timeline.groups[positions], return_inverse=True)
            in_time = np.argsort(positions)
            first_of_unit = in_time[np.unique(units[in_time], return_index=True)[1]]

        attempts = _Attempts(attempt, first_of_unit)
        if self._draw_ranges is None or not self._draw_ranges.binds(column):
            return attempts.draw(1, self._rng)[0, units]
        low, high = self._draw_ranges.ranges(self._so_far, column, rows, units, {}, has_draws=False)
        return Truncation(self._draw_ranges, column, low, high).draw(attempts, 1, self._rng)[0, units]

    def _keep(self, column: int, rows: np.ndarray, draws: np.ndarray) -> None:
        self._so_far.values[rows, column] = self._draws[rows, column] = draws
        self._so_far.holes[rows, column] = False
        self._is_drawn[rows, column] = True

    def _blank_what_does_not_apply(self) -> None:
        """Hide from the models each draw that the drawn filter questions rule out."""
        if self._structural_missingness is None:
            return
        so_far = self._so_far
        for column, does_not_apply in self._structural_missingness(so_far).items():
            is_ruled_out = does_not_apply & self._is_drawn[:, column]
            so_far.values[is_ruled_out, column] = so_far.placeholder(column)
            so_far.structurally_missing[column] = is_ruled_out | so_far.structurally_missing.get(column, False)


class _Attempts(NamedTuple):
    """Repeated draws of some rows, as `Truncation` asks for them."""

    attempt: Callable[[], np.ndarray]  # one draw for each row, from a random stream of its own
    first_of_unit: np.ndarray  # the rows whose draws count

    def draw(self, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        return np.array([self.attempt()[self.first_of_unit] for _ in range(n_draws)])
