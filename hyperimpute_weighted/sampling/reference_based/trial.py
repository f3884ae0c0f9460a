"""A trial's arms and assumptions, and the design of the model for its outcome.

The mean has an effect for each arm at each visit, and then the terms of the formula. Without a formula it has the
baseline predictors, with effects for each visit if the rows allow. A category of many levels, such as the site, has one
effect for all visits.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..conditional.screening import informative
from ..nesting import outermost_constant
from ..problem import GibbsProblem
from ..steps import FEW_LEVELS
from ..visits import Visits

MISSING_AT_RANDOM, JUMP_TO_REFERENCE, COPY_REFERENCE, COPY_INCREMENTS = ASSUMPTIONS = (
    "missing_at_random",
    "jump_to_reference",
    "copy_reference",
    "copy_increments",
)

_ROWS_PER_TERM = 3  # at each visit, for the baseline predictors to have effects of their own there. A heuristic


@dataclass(frozen=True)
class Trial:
    """What is assumed of the subjects who leave a trial."""

    visits: Visits
    outcomes: list[int]  # columns
    arm: int  # the column
    reference: dict[int, float]  # the reference arm's value in that column, and in any other that only restates the arm
    assumptions: np.ndarray  # for each subject, one of `ASSUMPTIONS`


class Designs(NamedTuple):
    """Subjects x visits x terms, with 0 where a subject has no row."""

    assigned: np.ndarray  # in each subject's arm
    as_reference: np.ndarray  # had the subject been in the reference arm
    arms: np.ndarray  # by subject: the value of the arm's column


@dataclass
class TrialDesign:
    """The terms of the model for one outcome. They are chosen on the table with its point fills."""

    problem: GibbsProblem
    trial: Trial
    outcome: int

    @cached_property
    def is_observed(self) -> np.ndarray:
        """Subjects x visits: whether the outcome is there to learn from."""
        return self.trial.visits.wide(self.problem.table.observed(self.outcome) & (self.problem.row_weights > 0))

    @cached_property
    def predictors(self) -> np.ndarray:
        """The columns that the design reads, beside the arm."""
        problem, table = self.problem, self.problem.table
        if problem.formula:
            columns = problem.covariates
        else:
            columns = [
                column
                for column in np.setdiff1d(problem.settings.predictors_of(self.outcome), problem.identifiers).tolist()
                if table.layout.levels[column] <= max(FEW_LEVELS, len(self.is_observed) / _ROWS_PER_TERM)
                and (problem.clusters is None or outermost_constant(table, column, problem.clusters))
            ]
        return np.setdiff1d(columns, [self.trial.arm]).astype(int)

    @property
    def n_terms(self) -> int:
        return len(self._kept[0])

    def designs(self, values: np.ndarray) -> Designs:
        """Return the designs for a table's values, in which the arm and the predictors have no holes."""
        kept, means, sds = self._kept
        as_reference = values.copy(order="F")
        as_reference[:, list(self.trial.reference)] = list(self.trial.reference.values())
        visits = self.trial.visits
        assigned, as_reference = (
            visits.wide(np.nan_to_num((self._all_terms(table)[:, kept] - means) / sds))
            for table in (values, as_reference)
        )
        return Designs(assigned, as_reference, values[visits.rows.max(axis=1), self.trial.arm])

    @cached_property
    def _kept(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The terms that the observed rows can tell apart, with their means and SDs. The first is the ones."""
        terms = np.nan_to_num(self._all_terms(self.problem.table.values)[self.trial.visits.rows[self.is_observed]])
        kept = np.flatnonzero(informative(terms))
        return np.append(0, kept), np.append(0, terms[:, kept].mean(axis=0)), np.append(1, terms[:, kept].std(axis=0))

    def _all_terms(self, values: np.ndarray) -> np.ndarray:
        """Return rows x terms. The arm's come first, so that a column which repeats the arm is the one left out."""
        problem, visits = self.problem, self.trial.visits
        at_visit = np.zeros((len(values), visits.count))
        at_visit[visits.rows[visits.has_row], visits.has_row.nonzero()[1]] = 1

        def for_each_visit(features: np.ndarray) -> np.ndarray:
            return (features[:, :, None] * at_visit[:, None]).reshape(len(values), -1)

        arms = np.unique(problem.table.values[:, self.trial.arm])
        terms = [np.ones((len(values), 1)), for_each_visit(np.isclose(values[:, [self.trial.arm]], arms))]
        if problem.formula:
            terms.append(problem.formula.terms(values, np.arange(len(values))))
        else:
            table = problem.table
            is_large = table.layout.levels[self.predictors] > FEW_LEVELS
            baseline, sites = (
                replace(table, values=values).design(features=table.layout.features(columns))
                for columns in (self.predictors[~is_large], self.predictors[is_large])
            )
            has_rows = self.is_observed.sum(axis=0).min() >= _ROWS_PER_TERM * (baseline.shape[1] + visits.count)
            terms += [for_each_visit(baseline) if has_rows else baseline, sites]
        return np.hstack([*terms, for_each_visit(problem.weight_features)])
