"""The range that linear relations allow each free cell of a row, by bound propagation (Savelsbergh, 1994).

A relation sum_j a_j x_j <= b, in which each x_j lies in a range, gives a_k x_k <= b - sum_{j != k} min(a_j x_j). That
is repeated until no range shrinks. The result is exact for one relation, and for a chain or a tree of them. Otherwise
it may be too wide, but never too narrow. The arrays are variables x rows, so all rows are done at once.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

# Allowances for floating-point error. Guards, not tuned.
_EPSILONS = 2  # a relation's tolerance, in machine epsilons of the size of its terms
_LENIENCY = 3  # the tolerances by which a value on a step may pass a limit, or the two ends of a range may cross
_STRICT_GAP = 8  # the tolerances by which a strict inequality stays off its boundary
_EXTRA_PASSES = 3  # beyond one for each relation

# From values and their least and greatest allowed, to the nearest values that a column likes to hold.
Rounding = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Domain:
    """The values that one variable may take: those from `low` to `high` that are `anchor` plus a multiple of `step`."""

    low: float = -np.inf
    high: float = np.inf
    step: float = 0.0  # 0 for a continuous variable
    anchor: float = 0.0
    rounding: Rounding | None = None  # for steps that are uneven, as local midnights are

    def round_down(self, values: np.ndarray) -> np.ndarray:
        return self.anchor + self.step * np.floor((values - self.anchor) / self.step)

    def round_up(self, values: np.ndarray) -> np.ndarray:
        return self.anchor + self.step * np.ceil((values - self.anchor) / self.step)

    def nearest(self, values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return the nearest values within ranges from `allowed_ranges`, whose ends may cross by a rounding error."""
        if self.step:
            values = self.round_down(values + self.step / 2)
        values = np.clip(values, low, high)
        if self.rounding:
            values = self.rounding(values, low, high)
        return np.clip(values, self.low, self.high)


class Relation(NamedTuple):
    """The relation `coefficients @ x[variables] sense bound`."""

    variables: np.ndarray
    coefficients: np.ndarray
    sense: str  # "<", "<=" or "=="
    bound: float
    epsilon: float  # of the least precise type among its variables
    typical_size: float  # of its terms. It keeps the tolerance positive in a row of zeros
    is_exact: bool  # it compares a cell with one other value, which takes no arithmetic

    def slack(self, values: np.ndarray) -> np.ndarray:
        """Return the bound less the sum, in each row."""
        return self.bound - self.coefficients @ values[self.variables]

    def tolerance(self, values: np.ndarray) -> np.ndarray:
        """Return the rounding error that the sum may have in each row."""
        sizes = np.abs(self.coefficients) @ np.abs(values[self.variables])
        return _EPSILONS * self.epsilon * (sizes + abs(self.bound) + self.typical_size)

    def gap(self, tolerance: np.ndarray) -> np.ndarray | float:
        """Return the slack to aim for, so that an inequality holds in whichever order its terms are added."""
        if self.sense == "<":
            return _STRICT_GAP * tolerance
        return 0.0 if self.is_exact or self.sense == "==" else tolerance

    def is_broken(self, values: np.ndarray) -> np.ndarray:
        """Return a mask of the rows that break the relation by more than rounding. A row with a NaN does not."""
        slack = self.slack(values)
        tolerance = self.tolerance(values)
        if self.sense == "<":
            return slack <= tolerance
        excess = np.abs(slack) if self.sense == "==" else -slack
        return excess > 2 * _LENIENCY * tolerance

    def is_unsafe(self, values: np.ndarray) -> np.ndarray:
        """Return a mask of the rows that break the relation, or might if its terms were added in another order."""
        slack = self.slack(values)
        if self.sense == "==":
            return np.abs(slack) > 0
        return slack < self.gap(self.tolerance(values))


@dataclass
class RowProblems:
    """The cells of some rows, and the relations that bind them."""

    relations: list[Relation]
    values: np.ndarray  # variables x rows, with the present value in a free cell, and no NaN
    free: np.ndarray  # variables x rows: the cells that may move
    applies: np.ndarray  # relations x rows

    def __len__(self) -> int:
        return self.values.shape[1]

    def take(self, rows: np.ndarray) -> "RowProblems":
        """Return a copy of the rows that a mask or their numbers pick."""
        return replace(self, values=self.values[:, rows], free=self.free[:, rows], applies=self.applies[:, rows])

    def are_met(self) -> np.ndarray:
        """Return a mask of the rows that meet all their relations."""
        broken = np.array([relation.is_broken(self.values) for relation in self.relations])
        return ~(broken & self.applies).any(axis=0)


class AllowedRanges(NamedTuple):
    """What propagation has found."""

    low: np.ndarray  # variables x rows. Both ends of a cell that is not free are its value
    high: np.ndarray
    feasible: np.ndarray  # by row. False proves that the row cannot meet its relations


def allowed_ranges(problems: RowProblems, domains: list[Domain]) -> AllowedRanges:
    """Return the range that each cell is allowed, given the cells of its row that are not free."""
    ends = np.array([(domain.low, domain.high) for domain in domains])
    low = np.where(problems.free, ends[:, :1], problems.values)
    high = np.where(problems.free, ends[:, 1:], problems.values)
    feasible = np.ones(len(problems), dtype=bool)
    unsettled = np.ones(len(problems), dtype=bool)
    for _ in range(len(problems.relations) + _EXTRA_PASSES):
        shrunk = np.zeros(len(problems), dtype=bool)
        for relation, applies in zip(problems.relations, problems.applies, strict=True):
            rows = np.flatnonzero(applies & unsettled & feasible)
            tolerance = relation.tolerance(problems.values[:, rows])
            for sign in (1, -1) if relation.sense == "==" else (1,):
                ranges = AllowedRanges(low, high, feasible)
                shrunk[rows] |= _tighten(relation, sign, rows, tolerance, problems.free, domains, ranges)
        unsettled = shrunk
        if not unsettled.any():
            break
    return AllowedRanges(low, high, feasible)


def _tighten(
    relation: Relation,
    sign: int,
    rows: np.ndarray,
    tolerance: np.ndarray,
    free: np.ndarray,
    domains: list[Domain],
    ranges: AllowedRanges,
) -> np.ndarray:
    """Shrink the ranges in these rows, in place, by `sign * sum <= sign * bound`. Return which rows changed."""
    low, high, feasible = ranges
    coefficients = sign * relation.coefficients
    bound = sign * relation.bound - relation.gap(tolerance)
    terms = list(zip(relation.variables, coefficients, strict=True))
    least = np.array([factor * (low if factor > 0 else high)[variable, rows] for variable, factor in terms])
    # The other terms are summed afresh for each variable, since taking one from the total would lose digits.
    after = np.zeros_like(least)
    after[:-1] = np.cumsum(least[:0:-1], axis=0)[::-1]
    before = np.zeros(len(rows))
    feasible[rows] &= least[0] + after[0] <= bound + _LENIENCY * tolerance

    shrunk = np.zeros(len(rows), dtype=bool)
    for index, (variable, factor) in enumerate(terms):
        limit = (bound - before - after[index]) / factor
        before = before + least[index]
        domain = domains[variable]
        error = tolerance / abs(factor)
        if domain.step:
            leniency = _LENIENCY * error
            limit = domain.round_down(limit + leniency) if factor > 0 else domain.round_up(limit - leniency)
        ends = high if factor > 0 else low
        direction = np.sign(factor)
        present = ends[variable, rows]
        is_free = free[variable, rows]
        ends[variable, rows] = np.where(is_free & (direction * limit < direction * present), limit, present)
        shrunk |= is_free & (direction * limit + 2 * _LENIENCY * error < direction * present)
        if domain.step:
            feasible[rows] &= low[variable, rows] < high[variable, rows] + domain.step / 2
    return shrunk
