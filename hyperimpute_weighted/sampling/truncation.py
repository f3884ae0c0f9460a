"""Draws that meet `constraints`: each conditional distribution is truncated to the range that its row allows.

A draw outside its range is made again, so no mass piles up on the boundary. The last cell of an equality is the
remainder.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ..numerics.matrix import Matrix
from ..table.constraints.draws import DrawRanges
from .conditional.base import Parameters
from .steps import GibbsStep

_MAX_ATTEMPTS = 12  # at a draw within its range. A heuristic
_MAX_SDS = 30  # a range further than this from the rejected draws gets its nearer end. A guard, not tuned


@dataclass(frozen=True)
class Truncation:
    """The ranges of one Gibbs step's draws in one chain."""

    draw_ranges: DrawRanges
    column: int
    low: np.ndarray  # for each unit that is drawn, in the column's units
    high: np.ndarray

    @classmethod
    def of(
        cls,
        draw_ranges: DrawRanges | None,
        so_far: Matrix,
        column: int,
        rows: np.ndarray,
        units: np.ndarray,
        structurally_missing: Mapping[int, np.ndarray],
    ) -> "Truncation | None":
        """Return the step's truncation, or None if no constraint binds its column. See `DrawRanges.ranges`."""
        if draw_ranges is None or not draw_ranges.binds(column):
            return None
        return cls(draw_ranges, column, *draw_ranges.ranges(so_far, column, rows, units, structurally_missing))

    def within(self, ranges: np.ndarray) -> np.ndarray:
        """Return what these ranges share with 2 x units of others, in the matrix's units. If nothing, the others."""
        low, high = self.draw_ranges.to_scores(self.column, np.array([self.low, self.high]))
        shared = np.array([np.fmax(low, ranges[0]), np.fmin(high, ranges[1])])
        return np.where(shared[0] <= shared[1], shared, ranges)

    def draw(self, parameters: Parameters, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        """Return draws x units given the parameters, within the ranges, by rejection.

        Where every attempt fails, the draw is from a truncated normal with the mean and the SD of the attempts.
        """
        tolerance = self.draw_ranges.tolerance(self.column)
        has_width = self.high - self.low > tolerance
        draws = np.empty((n_draws, len(self.low)))
        pending = np.ones(draws.shape, dtype=bool)
        attempts: list[np.ndarray] = []
        while len(attempts) < _MAX_ATTEMPTS:
            proposals = parameters.draw(n_draws, rng)
            numbers = self.draw_ranges.to_numbers(self.column, proposals)
            attempts.append(numbers[0])
            draws[pending] = proposals[pending]
            pending &= (numbers < self.low - tolerance) | (numbers > self.high + tolerance)
            if not (pending & has_width).any():
                break

        _, units = np.nonzero(pending)
        if len(units):
            low = self.low[units]
            high = self.high[units]
            rejected = np.array(attempts)[:, units]
            numbers = _truncated_normal(rejected.mean(axis=0), rejected.std(axis=0), low, high, rng)
            draws[pending] = self.draw_ranges.to_matrix(self.column, numbers, low, high)
        return draws


@dataclass(frozen=True)
class TruncatedParameters:
    """A model's parameters, with the ranges that its draws must keep to."""

    parameters: Parameters
    truncation: Truncation

    def draw(self, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        """Return draws x units within the ranges."""
        return self.truncation.draw(self.parameters, n_draws, rng)


def _truncated_normal(
    means: np.ndarray, sds: np.ndarray, low: np.ndarray, high: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw from N(mean, sd^2) within each range. A range that is a point, or too far out, gives its nearest value."""
    draws = np.clip(means, low, high)
    usable = (np.abs(draws - means) < _MAX_SDS * sds) & (high - low > 1e-9 * sds)
    if usable.any():
        means = means[usable]
        sds = sds[usable]
        standard = scipy.stats.truncnorm.ppf(
            rng.random(len(sds)), (low[usable] - means) / sds, (high[usable] - means) / sds
        )
        draws[usable] = means + sds * standard
    return draws


def split_at_equalities(
    steps: list[GibbsStep], table: Matrix, draw_ranges: DrawRanges | None, row_weights: np.ndarray
) -> list[GibbsStep]:
    """Return the steps, split so that a cell of an equality is not predicted from the cell that takes the remainder.

    Given all the others, such a cell could never move. So it moves jointly with its row's last hole in the equality,
    which is left out of its model. The observed result of a formula takes that one's place among the predictors.
    """
    for equality in draw_ranges.equalities if draw_ranges else []:
        order = [column for column in dict.fromkeys(step.column for step in steps) if column in equality.columns]
        order = [column for column in order if column != equality.result]
        last_hole = np.full(len(table), -1)  # by row, the column that takes the remainder
        for column in order:
            last_hole[table.holes[:, column]] = column
        is_determined = table.holes[:, equality.columns].sum(axis=1) == 1
        if equality.result is not None:
            last_hole[~table.observed(equality.result)] = -1

        split = []
        for step in steps:
            if step.column not in order or step.time_invariant:
                split.append(step)
                continue
            left_out = last_hole[step.rows_to_impute]
            left_out[left_out == step.column] = -1
            for column in np.unique(left_out):
                part = replace(step, rows_to_impute=step.rows_to_impute[left_out == column])
                if column >= 0:
                    predictors = np.setdiff1d(step.predictors, [column])
                    if equality.result is not None:
                        predictors = np.union1d(predictors, [equality.result])
                    # A remainder is as good as observed, and the column that is left out may have decided its hole.
                    is_remainder = is_determined & table.holes[:, step.column]
                    part = replace(
                        part, predictors=predictors, weights=np.where(is_remainder, row_weights, step.weights)
                    )
                split.append(part)
        steps = split
    return steps
