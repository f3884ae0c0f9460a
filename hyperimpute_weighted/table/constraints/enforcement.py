"""Hold the filled cells of a frame to the constraints. The table codec calls this on the way out."""

from dataclasses import replace
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd

from ...numerics.timeline import Timeline
from ..rule_frame import RuleFrame
from ..schema import Schema
from .adjustment import adjust, solve_exactly
from .cells import ColumnCells, LevelCells, NumericCells, as_floats
from .propagation import AllowedRanges, Domain, Relation, RowProblems, allowed_ranges
from .system import LinearRelation

_LEAST_RELATIVE_ERROR = 1e-3  # in SDs. It keeps the metric well conditioned: a guard, not tuned
_BATCH_ROWS = 50_000  # adjusted at once, to bound the memory


class ConstrainedFrame:
    """The constrained columns of one frame, as arrays of variables x rows.

    `unfilled` is the frame with its holes, and `filled` the same with their fills. A relation applies to a row in
    which all its cells have a value.
    """

    def __init__(self, schema: Schema, unfilled: RuleFrame, filled: RuleFrame) -> None:
        assert schema.constraints is not None
        self.schema = schema
        self.system = schema.constraints
        self.places = list(self.system.origins)  # of each variable
        self._filled = filled
        self.values = self.read(filled)
        self.is_hole = np.array([unfilled.holes(place) for place in self.places])
        self.cells = [_cells_of(schema, place, filled[place]) for place in self.places]
        # Only a model's or a formula's fills may move.
        is_movable = np.array([place in schema.modelled for place in self.places])
        self.free = self.is_hole & ~np.isnan(self.values) & is_movable[:, None]
        self.relations = [self._compiled(relation) for relation in self.system.relations]

    def read(self, frame: RuleFrame) -> np.ndarray:
        """Return a frame's cells as variables x rows, with NaN in the holes. An infinite limit binds nothing either."""
        kinds = self.schema.columns
        cells = [as_floats(kinds[place], frame[place], origin) for place, origin in self.system.origins.items()]
        return np.where(np.isinf(cells), np.nan, cells)

    # What each variable may be.

    @cached_property
    def sds(self) -> np.ndarray:
        """Each variable's expected error. A column that had no fills at `fit` is taken to be as hard as the others."""
        errors = self.system.relative_errors
        usual = float(np.median(list(errors.values()))) if errors else 1.0
        relative_errors = np.array([errors.get(place, usual) for place in self.places])
        return np.maximum(relative_errors, _LEAST_RELATIVE_ERROR) * [cells.scale for cells in self.cells]

    @cached_property
    def tiers(self) -> list[list[Domain]]:
        """The domains of the variables, from the preferred to the last resort.

        The constraints override first the observed range but for its sign, then the sign, and then the observed step.
        They never override the user's bounds or a column's type.
        """
        by_variable = []
        for place, cells in zip(self.places, self.cells, strict=True):
            preferred = cells.preferred()
            possible = cells.possible()
            if place in self.system.bounded:
                low, high = cells.bounds()
                possible = _within(possible, low, high)
            unbounded = _within(replace(preferred, low=-np.inf, high=np.inf), possible.low, possible.high)
            same_sign = _within(unbounded, *cells.sign_bounds())
            in_range = _within(unbounded, preferred.low, preferred.high)
            by_variable.append([in_range, same_sign, unbounded, possible])
        return [list(domains) for domains in zip(*by_variable, strict=True)]

    def problems(self, values: np.ndarray, free: np.ndarray, is_hole: np.ndarray) -> RowProblems:
        """Return the problems of rows with these cells. A relation without a free cell is left out of its row."""
        has_value = ~np.isnan(values)
        applies = np.zeros((len(self.relations), values.shape[1]), dtype=bool)
        for index, (source, relation) in enumerate(zip(self.system.relations, self.relations, strict=True)):
            applies[index] = has_value[relation.variables].all(axis=0) & free[relation.variables].any(axis=0)
            applies[index] &= applies[source.premises].all(axis=0) & self._concerns(source, is_hole)
            if source.result in self.schema.rules.misfits:  # such a formula binds only the cells that it computes
                applies[index] &= is_hole[self.places.index(source.result)]
        return RowProblems(self.relations, np.nan_to_num(values), free, applies)

    def _concerns(self, relation: LinearRelation, is_hole: np.ndarray) -> np.ndarray | np.bool_:
        """Return whether a relation is meant for each row. An end of `censored` is only where its cell is missing."""
        return np.True_ if relation.where_missing is None else is_hole[self.places.index(relation.where_missing)]

    # Before the holes are filled.

    def refuse_contradiction(self) -> None:
        """Raise an error if no row at all could meet the constraints, or none that lacks a censored value.

        Censored columns are tried one at a time, since no row need lack them all: shares of 100 cannot all be small.
        """
        centres = np.array([[cells.centre] for cells in self.cells])
        all_free = np.ones(centres.shape, dtype=bool)
        domains = self.tiers[-1]
        for missing in (None, *self.schema.censored):
            is_hole = np.array([[place == missing or place not in self.schema.censored] for place in self.places])
            problem = self.problems(centres, all_free, is_hole)
            if allowed_ranges(problem, domains).feasible[0] and solve_exactly(problem, domains, self.sds) is not None:
                continue
            texts = [one.text for one in self.system.relations if one.text and one.where_missing in (None, missing)]
            raise ValueError(
                f"No row can meet the constraints {list(dict.fromkeys(texts))!r}, together with any bounds and "
                "formulas and with the types of their columns. Correct or take out one of them."
            )

    def conflicting_rows(self, structurally_missing: dict[int, np.ndarray]) -> dict[str, np.ndarray]:
        """Return, by its text, the numbers of the rows that break each constraint, or will whatever their fills."""
        values = self.values.copy()
        free = np.zeros(values.shape, dtype=bool)
        for variable, place in enumerate(self.places):
            if place in self.schema.modelled:
                free[variable] = self.is_hole[variable] & ~structurally_missing.get(place, np.False_)
                values[variable, free[variable]] = self.cells[variable].centre
            elif self.schema.gets_empty_value(place) and isinstance(self.schema.empty_value, Real):
                values[variable, self.is_hole[variable]] = self.schema.empty_value  # a fill that does not move
        rows = np.flatnonzero(free.any(axis=0))
        problems = self.problems(values[:, rows], free[:, rows], self.is_hole[:, rows])
        impossible = ~allowed_ranges(problems, self.tiers[-1]).feasible
        values[free] = np.nan
        if impossible.any():  # the fills will meet as many constraints as they can, and break the others
            adjusted, _ = adjust(problems.take(impossible), self.tiers, self.sds, drawn=False)
            values[:, rows[impossible]] = np.where(problems.free[:, impossible], adjusted, values[:, rows[impossible]])

        broken = {text: np.zeros(values.shape[1], dtype=bool) for text in self.system.texts}
        for source, relation in zip(self.system.relations, self.relations, strict=True):
            if source.text:
                broken[source.text] |= relation.is_broken(values) & self._concerns(source, self.is_hole)
        return {text: np.flatnonzero(is_broken) for text, is_broken in broken.items() if is_broken.any()}

    # Fills and draws.

    def enforce(self, timeline: Timeline | None, drawn: bool) -> dict[int, np.ndarray]:
        """Move the fills of the rows that break a constraint, in place. Return a mask of the moved cells, by place."""
        before = self.values.copy()
        if timeline is not None:
            self._settle_time_invariant(timeline)
        rows = np.flatnonzero(self._needs_adjusting())
        for start in range(0, len(rows), _BATCH_ROWS):
            batch = rows[start : start + _BATCH_ROWS]
            problems = self.problems(self.values[:, batch], self.free[:, batch], self.is_hole[:, batch])
            adjusted, _ = adjust(problems, self.tiers, self.sds, drawn)
            self.values[:, batch] = np.where(problems.free, adjusted, self.values[:, batch])

        moved = {}
        for variable, place in enumerate(self.places):
            is_moved = (self.values[variable] != before[variable]) & ~np.isnan(before[variable])
            if is_moved.any():
                self._filled[place] = self.cells[variable].with_values(
                    np.flatnonzero(is_moved), self.values[variable, is_moved]
                )
                moved[place] = is_moved
        return moved

    def _needs_adjusting(self) -> np.ndarray:
        """Return a mask of the rows whose fills break a constraint or come close, or put a formula out of bounds."""
        needs = np.zeros(self.values.shape[1], dtype=bool)
        for source, relation in zip(self.system.relations, self.relations, strict=True):
            if source.text:
                may_move = self.free[relation.variables].any(axis=0) & self._concerns(source, self.is_hole)
                needs |= relation.is_unsafe(self.values) & may_move
            elif source.result is not None:
                variable = self.places.index(source.result)
                domain = self.tiers[-1][variable]
                results = self.values[variable]
                needs |= self.free[variable] & ((results < domain.low) | (results > domain.high))
                if source.result in self.schema.numeric and self.schema.numeric[source.result].family != "numbers":
                    # `derived` solves for a part only in a formula of numbers.
                    needs |= relation.is_broken(self.values) & ~self.free[variable]
        return needs

    def _settle_time_invariant(self, timeline: Timeline) -> None:
        """Fix each column that is constant within a group at a value that suits all the group's rows."""
        structure = self.schema.structure
        groups = timeline.groups[timeline.positions]
        for variable, place in enumerate(self.places):
            if structure is None or self.schema.column_of.get(place) not in structure.time_invariant:
                continue
            is_known = timeline.nearest_observed(~self.is_hole[variable]) != np.arange(len(groups))
            self.free[variable] &= ~is_known
            rows = np.flatnonzero(self.free[variable])
            pending = np.ones(len(rows), dtype=bool)
            for domains in self.tiers:
                ranges = self._ranges(rows, domains)
                low, high = shared_ranges(ranges.low[variable], ranges.high[variable], groups[rows])
                fills = self.values[variable, rows]
                is_outside = pending & (low <= high) & ((fills < low) | (fills > high))
                self.values[variable, rows[is_outside]] = domains[variable].nearest(fills, low, high)[is_outside]
                pending &= low > high
            self.free[variable] = False

    # Intervals.

    def cut(self, ends: RuleFrame) -> None:
        """Move each end of an interval, in place, into the range that its row's observed cells allow."""
        rows = np.flatnonzero(self.free.any(axis=0))
        before = self.read(ends)[:, rows]
        after = before.copy()
        pending = np.arange(len(rows))
        for domains in self.tiers:
            # A range that is only preferred holds the row's other cells, and gives way where its fills had to pass it.
            ranges = self._ranges(rows[pending], domains)
            limits = np.array([(domain.low, domain.high) for domain in domains])
            fills = self.values[:, rows[pending]]
            is_passed = self.free[:, rows[pending]] & ((fills < limits[:, :1]) | (fills > limits[:, 1:]))
            fits = ranges.feasible & ~is_passed.any(axis=0)
            for variable, domain in enumerate(domains):
                chosen = fits & self.free[variable, rows[pending]] & ~np.isnan(before[variable, pending])
                values = before[variable, pending[chosen]]
                low = ranges.low[variable, chosen]
                high = ranges.high[variable, chosen]
                inside = (low <= values) & (values <= high)
                after[variable, pending[chosen]] = np.where(inside, values, domain.nearest(values, low, high))
            pending = pending[~fits]
        for variable, place in enumerate(self.places):
            is_moved = (after[variable] != before[variable]) & ~np.isnan(before[variable])
            if is_moved.any():
                cells = _cells_of(self.schema, place, ends[place])
                ends[place] = cells.with_values(rows[is_moved], after[variable, is_moved])

    def _ranges(self, rows: np.ndarray, domains: list[Domain]) -> AllowedRanges:
        return allowed_ranges(self.problems(self.values[:, rows], self.free[:, rows], self.is_hole[:, rows]), domains)

    def _compiled(self, relation: LinearRelation) -> Relation:
        variables = np.array([self.places.index(place) for place in relation.coefficients])
        coefficients = np.array(list(relation.coefficients.values()))
        cells = [self.cells[variable] for variable in variables]
        epsilons = {column.epsilon for column in cells}
        is_plain = len(epsilons) == 1 and (np.abs(coefficients) == 1).all() and len(cells) <= 2
        is_exact = is_plain and (relation.bound == 0 if len(cells) == 2 else cells[0].holds_exactly(relation.bound))
        is_exact = is_exact and all(column.is_read_exactly for column in cells)
        typical_size = float(np.abs(coefficients) @ [column.scale for column in cells])
        return Relation(
            variables, coefficients, relation.sense, relation.bound, max(epsilons), typical_size, bool(is_exact)
        )


def shared_ranges(low: np.ndarray, high: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return for each row the part of its range that all rows of its group have."""
    shared_low = pd.Series(low).groupby(groups).transform("max").to_numpy()
    shared_high = pd.Series(high).groupby(groups).transform("min").to_numpy()
    return shared_low, shared_high


def _cells_of(schema: Schema, place: int, series: pd.Series) -> ColumnCells:
    if place in schema.numeric:
        return NumericCells(series, schema.numeric[place])
    if place in schema.modelled:
        return LevelCells(series, schema.modelled[place])
    return ColumnCells(series)


def _within(domain: Domain, low: float, high: float) -> Domain:
    """Return the part of a domain from `low` to `high`, with its ends on its steps."""
    ends = np.array([max(domain.low, low), min(domain.high, high)])
    if domain.step:
        leniency = 1e-9 * domain.step  # 0.3 / 0.1 is just under 3
        on_steps = np.array([domain.round_up(ends[0] - leniency), domain.round_down(ends[1] + leniency)])
        ends = np.where(np.isclose(on_steps, ends, rtol=0, atol=leniency), ends, on_steps)
    return replace(domain, low=float(ends[0]), high=float(ends[1]))
