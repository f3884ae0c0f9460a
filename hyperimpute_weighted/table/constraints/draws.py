"""What the constraints tell a sampler: the range in which each cell must be drawn, given the rest of its row."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...numerics.matrix import Matrix
from .enforcement import ConstrainedFrame, shared_ranges
from .propagation import allowed_ranges


class Equality(NamedTuple):
    """The columns of the matrix that an equality ties together."""

    columns: list[int]
    result: int | None  # the derived one among them, if it is a formula


class DrawRanges:
    """The ranges of the draws in one table. `constrained` holds the table with its holes."""

    def __init__(self, constrained: ConstrainedFrame) -> None:
        self._constrained = constrained
        schema = constrained.schema
        self._columns = {
            variable: schema.column_of[place]
            for variable, place in enumerate(constrained.places)
            if place in schema.modelled
        }
        self._variables = {column: variable for variable, column in self._columns.items()}
        self._is_derived = np.array([place in schema.rules.derived for place in constrained.places])
        self._in_equality = np.zeros(len(constrained.places), dtype=bool)
        self._bound_places: set[int] = set()
        self.equalities = []
        for relation in constrained.system.relations:
            # A censored cell's model keeps to its range by itself, unless a limit is drawn too.
            drawn = [
                place for place in relation.coefficients if constrained.is_hole[constrained.places.index(place)].any()
            ]
            if drawn != [relation.where_missing]:
                self._bound_places.update(relation.coefficients)
            if relation.sense == "==" and not relation.premises:
                columns = [schema.column_of[place] for place in relation.coefficients if place in schema.modelled]
                result = None if relation.result is None else schema.column_of.get(relation.result)
                self.equalities.append(Equality(columns, result))
                self._in_equality[[self._variables[column] for column in columns]] = True

    def binds(self, column: int) -> bool:
        """Return whether the column's draws have a range. A derived column's are replaced, so they have none."""
        is_bound = self._constrained.schema.place_of[column] in self._bound_places
        return is_bound and not self._is_derived[self._variables[column]]

    def to_scores(self, column: int, numbers: np.ndarray) -> np.ndarray:
        """Return the ends of a numeric column's ranges as values of the matrix."""
        return self._constrained.cells[self._variables[column]].to_matrix(numbers)

    def to_numbers(self, column: int, values: np.ndarray) -> np.ndarray:
        """Return values of the matrix in the units of the ranges."""
        return self._constrained.cells[self._variables[column]].from_matrix(values)

    def to_matrix(self, column: int, numbers: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return, as values of the matrix, the nearest numbers in their ranges that the column likes to hold."""
        variable = self._variables[column]
        numbers = self._constrained.tiers[-2][variable].nearest(numbers, low, high)
        return self._constrained.cells[variable].to_matrix(numbers)

    def tolerance(self, column: int) -> float:
        """Return the error that a trip through the matrix may leave in a number."""
        cells = self._constrained.cells[self._variables[column]]
        return 1e-12 * (cells.scale + abs(cells.centre))

    def ranges(
        self,
        so_far: Matrix,
        column: int,
        rows: np.ndarray,
        units: np.ndarray,
        structurally_missing: Mapping[int, np.ndarray],
        has_draws: bool = True,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the greatest draw for each unit. A unit is a row, or a group that shares one draw.

        The holes of `so_far` are the cells that this sweep has yet to draw. The range is that given the row's present
        values, as in any Gibbs sampler. But cells of an equality could then never move, so those yet to be drawn count
        as free. So do all such cells, in a row whose present values leave no range, and everywhere unless the
        table `has_draws` in them from an earlier sweep.
        """
        constrained = self._constrained
        values = constrained.values[:, rows]
        is_hole = constrained.is_hole[:, rows]
        undrawn = np.zeros(values.shape, dtype=bool)
        for variable, other in self._columns.items():
            is_drawn = is_hole[variable].copy()
            for masks in (so_far.structurally_missing, structurally_missing):
                if other in masks:
                    is_drawn &= ~masks[other][rows]
            values[variable, is_drawn] = self.to_numbers(other, so_far.values[rows[is_drawn], other])
            undrawn[variable] = is_drawn & (so_far.holes[rows, other] | self._is_derived[variable])

        variable = self._variables[column]
        fewest = undrawn & self._in_equality[:, None]
        fewest[variable] = undrawn[variable]
        attempts = [(undrawn, domains) for domains in constrained.tiers]
        if has_draws:
            attempts.insert(0, (fewest, constrained.tiers[0]))
        low = np.full(len(rows), -np.inf)
        high = np.full(len(rows), np.inf)
        pending = np.flatnonzero(undrawn[variable])
        for free, domains in attempts:
            if not len(pending):
                break
            problems = constrained.problems(values[:, pending], free[:, pending], is_hole[:, pending])
            allowed = allowed_ranges(problems, domains)
            low[pending[allowed.feasible]] = allowed.low[variable, allowed.feasible]
            high[pending[allowed.feasible]] = allowed.high[variable, allowed.feasible]
            pending = pending[~allowed.feasible]

        _, first_rows = np.unique(units, return_index=True)
        if len(first_rows) < len(rows):
            low, high = shared_ranges(low, high, units)
        return low[first_rows], high[first_rows]
