"""The Gibbs steps for subjects who share a few visits: a regression for each column at each visit.

That is how chained equations treat the wide form. Each visit has its own coefficients and its own variance, and the
subject's other visits are predictors, so the mean and the covariance over the visits are both unstructured.

The visits are drawn in their order. As in the monotone scheme of Rubin and Schafer (1990), a hole is not conditioned on
the holes that are drawn after it, where all of those are holes. So a column's holes at a visit fall in up to three
steps:

    the subject has                                   the predictors leave out
    a value of a later column at this visit           nothing
    none, but some value at a later visit             the later columns at this visit
    neither, as after dropping out                    those, and the incomplete columns at the later visits
"""

from dataclasses import replace

import numpy as np

from .conditional.clusters import Clusters
from .nesting import outermost_constant
from .problem import GibbsProblem
from .steps import FEW_LEVELS, GibbsStep
from .visits import MAX_MODELLED_VISITS, Visits, WideView, through_last

# What a regression for each visit needs. These are heuristics.
_MIN_OBSERVED = 15  # at each visit that has holes
_ROWS_PER_FEATURE = 3  # for the row's predictors and the column's other visits, and then for other columns' next visits
_ROWS_PER_FURTHER_FEATURE = 8  # for all the other columns' visits


def suits_visits(problem: GibbsProblem, step: GibbsStep) -> bool:
    """Return whether a step for all of a column's holes should give way to steps for each visit."""
    visits, table = problem.visits, problem.table
    if visits is None or visits.count > MAX_MODELLED_VISITS or step.time_invariant or step.column in problem.censored:
        return False
    assert problem.clusters is not None
    slope_terms = step.slope_terms.get(problem.clusters.groupings[0].name)
    if step.is_outcome and slope_terms is not None:
        assert problem.formula is not None
        terms = problem.formula.terms(table.values, np.arange(len(table)))
        if not visits.is_function_of_visit(terms[:, slope_terms]):  # no covariance over the visits holds such slopes
            return False
    varying = [column for column in step.predictors if not visits.is_function_of_visit(table.values[:, column])]
    n_features = _n_features(problem, varying) + (visits.count - 1) * _n_features(problem, [step.column])
    return _fewest_observed(problem, step, visits) >= max(_MIN_OBSERVED, _ROWS_PER_FEATURE * n_features)


def steps_by_visit(problem: GibbsProblem, column_steps: list[GibbsStep]) -> list[GibbsStep]:
    """Return the steps that replace those of some columns, by visit and then in the columns' order."""
    visits, table, clusters = problem.visits, problem.table, problem.clusters
    if not column_steps:
        return []
    assert visits is not None and clusters is not None
    columns = [step.column for step in column_steps]
    is_observed = np.array([visits.wide(table.observed(column)) for column in columns])  # columns x subjects x visits
    returns_later = np.pad(through_last(is_observed.sum(axis=0) > 0)[:, 1:], ((0, 0), (0, 1)))
    time_varying = _time_varying_columns(problem, visits, clusters)

    steps = []
    for visit in range(visits.count):
        for index, step in enumerate(column_steps):
            subjects = np.flatnonzero(np.isin(visits.rows[:, visit], step.rows_to_impute))
            has_later_column = is_observed[index + 1 :, subjects, visit].any(axis=0)
            cases = np.where(has_later_column, 0, np.where(returns_later[subjects, visit], 1, 2))
            weights = step.weights * np.isin(np.arange(len(table)), visits.rows[:, visit])
            for case in np.unique(cases):
                others = _other_visits(problem, step, visits, visit, time_varying, uses_later=case < 2)
                view = WideView.of(table, visits, visit, others)
                rows = np.sort(visits.rows[subjects[cases == case], visit])
                steps.append(
                    replace(
                        step,
                        predictors=np.setdiff1d(step.predictors, columns[index + 1 :] if case else []).astype(int),
                        rows_to_impute=rows,
                        weights=weights.copy(),
                        clusters=clusters.outer_clusters(view.rows),
                        view=view,
                    )
                )
                weights[rows] = problem.row_weights[rows]  # what the next model leaves out may have decided these holes
    return steps


def _time_varying_columns(problem: GibbsProblem, visits: Visits, clusters: Clusters) -> set[int]:
    """Return the columns that say something new at each visit, but for categories of many levels."""
    table = problem.table
    return {
        column
        for column in np.flatnonzero(table.layout.levels <= FEW_LEVELS).tolist()
        if not visits.is_function_of_visit(table.values[:, column]) and not outermost_constant(table, column, clusters)
    }


def _other_visits(
    problem: GibbsProblem, step: GibbsStep, visits: Visits, visit: int, time_varying: set[int], *, uses_later: bool
) -> dict[int, list[int]]:
    """Return by column the other visits that predict this one. Without `uses_later`, only complete columns' do.

    The column's own visits all count. Those of other columns do as far as the rows allow: all, the adjacent or none.
    """

    def listed(column: int, greatest_distance: int) -> list[int]:
        last = visits.count if uses_later or column not in problem.learners else visit
        return [other for other in range(last) if 0 < abs(other - visit) <= greatest_distance]

    n_rows = _fewest_observed(problem, step, visits)
    others = [column for column in step.predictors.tolist() if column in time_varying]
    its_visits = {step.column: listed(step.column, visits.count)}
    for distance, rows_per_feature in ((visits.count, _ROWS_PER_FURTHER_FEATURE), (1, _ROWS_PER_FEATURE)):
        by_column = its_visits | {column: listed(column, distance) for column in others}
        further = [column for column, its_others in by_column.items() for _ in its_others]
        if rows_per_feature * _n_features(problem, [*step.predictors, *further]) <= n_rows:
            return by_column
    return its_visits


def _fewest_observed(problem: GibbsProblem, step: GibbsStep, visits: Visits) -> int:
    """Return the least number of observed training rows at a visit that has holes to draw."""
    n_observed = visits.wide(problem.table.observed(step.column) & (step.weights > 0)).sum(axis=0)
    return int(n_observed[np.isin(visits.rows, step.rows_to_impute).any(axis=0)].min())


def _n_features(problem: GibbsProblem, columns: list[int]) -> int:
    """Return the free coefficients that these predictors take. Those of a category of many levels are shrunk."""
    levels = problem.table.layout.levels[columns]
    return int(np.where(levels > FEW_LEVELS, 0, np.maximum(levels - 1, 1)).sum())
