"""The steps of a Gibbs sweep: the order of the columns, and each one's predictors and training rows.

These are mice's `visitSequence` and `predictorMatrix`. Columns that go missing together come side by side, and within
such a block the steps follow the monotone scheme of Rubin and Schafer (1990). Columns that get a regression for each
of a trial's visits come last (`visit_steps.py`).
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from ..fitting.panel_imputation import copy_within_groups
from ..numerics.matrix import Matrix
from ..panel.lookup import put_looked_up
from ..weights.split import usable_rows
from .conditional.choosing import has_few_values
from .conditional.clusters import Clusters, Grouping
from .nesting import outermost_constant
from .predictor_screening import PredictorScreen
from .problem import GibbsProblem
from .steps import GibbsStep
from .truncation import split_at_equalities
from .visit_steps import steps_by_visit, suits_visits

# When two columns belong to one block. These are heuristics.
_CO_MISSING_SHARE = 0.5  # of the rows that lack either column, the share that must lack both
_NEAR_COPY_CORRELATION = 0.9
_MIN_CORRELATION_ROWS = 5

_BLOCKING_ROWS = 20_000  # in which the blocks are found. It bounds the time


def order_steps(problem: GibbsProblem) -> list[GibbsStep]:
    """Return the steps of a sweep, in order. A column may have several, each for some of its holes."""
    steps: list[GibbsStep] = []
    for_each_visit: list[GibbsStep] = []
    screen = PredictorScreen(problem)
    for block in _ordered_blocks(problem):
        block_steps: list[GibbsStep] = []
        for step in (_column_step(problem, column, screen) for column in block):
            if len(step.rows_to_impute):
                (for_each_visit if suits_visits(problem, step) else block_steps).append(step)
        for index, step in enumerate(block_steps):
            later_columns = [] if step.is_covariate else [later.column for later in block_steps[index + 1 :]]
            steps += _monotone_steps(problem, _with_dropouts(problem, step), later_columns)
    # After a dropout, the analysis's columns are drawn first, so that they rest least on the other columns' models.
    for_each_visit.sort(key=lambda step: (not step.is_covariate, not step.is_outcome))
    steps += steps_by_visit(problem, for_each_visit)
    return split_at_equalities(steps, problem.table, problem.draw_ranges, problem.row_weights)


def column_steps(problem: GibbsProblem) -> list[GibbsStep]:
    """Return one step for each column that has holes to draw, in the table's order."""
    screen = PredictorScreen(problem)
    steps = [_column_step(problem, column, screen) for column in problem.learners]
    return [step for step in steps if len(step.rows_to_impute)]


def _ordered_blocks(problem: GibbsProblem) -> list[list[int]]:
    """Return the incomplete columns in blocks. A formula's covariates follow the rest, and its outcome is last."""
    incomplete = problem.learners
    outcomes = [column for column in problem.outcomes if column in incomplete]
    covariates = [column for column in problem.covariates if column in incomplete]
    others = [column for column in incomplete if column not in outcomes and column not in covariates]
    blocks = []
    for columns in (others, covariates):
        # A censored column is a block by itself: its holes say something, so no other model may leave it out.
        blocks += [[column] for column in columns if column in problem.censored]
        blocks += _co_missing_blocks(problem.table, [column for column in columns if column not in problem.censored])
    return [*blocks, outcomes]


def _co_missing_blocks(table: Matrix, columns: list[int]) -> list[list[int]]:
    """Return the columns in blocks that go missing together. The most complete columns and blocks come first.

    Two columns are linked if they are usually missing together, or if they sometimes are and one is nearly a copy of
    the other. A block is a connected component of those links. This rule is our own heuristic.
    """
    if not columns:
        return []
    sample = slice(None, None, 1 + len(table) // _BLOCKING_ROWS)
    holes = table.holes[sample][:, columns].astype(float)
    n_lack_both = holes.T @ holes  # columns x columns
    n_holes = np.diag(n_lack_both)
    n_lack_either = np.maximum(n_holes[:, None] + n_holes - n_lack_both, 1)
    co_missing = n_lack_both > _CO_MISSING_SHARE * n_lack_either

    observed = np.column_stack([table.observed(column)[sample] for column in columns])
    values = pd.DataFrame(table.values[sample][:, columns]).where(observed)
    near_copies = values.corr(min_periods=_MIN_CORRELATION_ROWS).abs().to_numpy() > _NEAR_COPY_CORRELATION

    _, labels = connected_components(co_missing | (near_copies & (n_lack_both > 0)))
    blocks: dict[int, list[int]] = {}
    for index in np.argsort(n_holes, kind="stable"):
        blocks.setdefault(labels[index], []).append(columns[index])
    return list(blocks.values())


def _column_step(problem: GibbsProblem, column: int, screen: PredictorScreen) -> GibbsStep:
    """Return one step for all the column's holes.

    A time-invariant column first has each group's known value copied to the group's holes in `problem.table`. Those
    rows are not drawn, nor are those whose level is looked up.
    """
    table = problem.table
    featuriser = problem.fitted.featuriser
    column_featuriser = featuriser.featurisers.get(column) if featuriser else None

    clusters = problem.clusters
    if clusters is None and column_featuriser and column_featuriser.keys:
        key = column_featuriser.keys[0].key
        key_is_unknown = ~table.observed(key) | (table.values[:, key] == -1)  # -1 is a level that `fit` never saw
        clusters = Clusters.of_key("a key", table.values[:, key], key_is_unknown)
    if clusters is None and problem.design.strata is not None and problem.design.has_many_strata:
        clusters = Clusters.of([Grouping("the strata", problem.design.strata)])

    rows_to_impute = np.flatnonzero(table.holes[:, column])
    if featuriser and column in featuriser.lookups:
        rows_to_impute = rows_to_impute[~put_looked_up(featuriser.lookups[column], table, column, rows_to_impute)]
    censored = problem.censored.get(column)
    constant_clusters, rows_to_impute = (
        (None, rows_to_impute) if censored else _copy_constants(problem, column, rows_to_impute)
    )

    predictors = screen.kept(column, np.setdiff1d(problem.settings.predictors_of(column), problem.identifiers))
    is_training_row = usable_rows(table, column, None)
    if censored:  # its holes are training rows too
        predictors = np.intersect1d(predictors, censored.predictors)
        is_training_row = censored.weights > 0
    is_covariate = column in problem.covariates
    if is_covariate:
        # In SMC-FCS a covariate's model leaves out the outcome. The outcome may decide the holes, so that model is
        # right only on all the rows, the imputed ones included.
        predictors = np.setdiff1d(predictors, problem.outcomes)
        is_training_row = is_training_row | table.holes[:, column]

    return GibbsStep(
        column=column,
        predictors=predictors,
        rows_to_impute=rows_to_impute,
        weights=problem.row_weights * is_training_row,
        design_features=problem.design_features,
        clusters=constant_clusters or clusters,
        slope_terms=problem.slope_terms,
        time_invariant=constant_clusters is not None,
        is_covariate=is_covariate,
        is_outcome=column in problem.outcomes,
    )


def _with_dropouts(problem: GibbsProblem, step: GibbsStep) -> GibbsStep:
    """Let a column with few values in a short panel train on its draws too.

    Its regression gives marginal probabilities, and those who stayed in a study would give the wrong ones.
    """
    table, values = problem.table, problem.observed_values.get(step.column)
    if step.clusters is None or not step.clusters.is_short_panel or (values and not has_few_values(values)):
        return step
    return replace(step, weights=np.where(table.holes[:, step.column], problem.row_weights, step.weights))


def _copy_constants(problem: GibbsProblem, column: int, rows: np.ndarray) -> tuple[Clusters | None, np.ndarray]:
    """If the column is constant within some groups, copy each group's known value to these holes in `problem.table`.

    Return the clusters whose innermost groups those are, or None, and the rows that are still to be drawn.
    """
    table, featuriser = problem.table, problem.fitted.featuriser
    if problem.clusters is None:
        return None, rows
    clusters = None
    column_featuriser = featuriser.featurisers.get(column) if featuriser else None
    if column_featuriser and column_featuriser.time_invariant and table.timeline:  # `fit` may know further groups
        rows = rows[~copy_within_groups(table, column_featuriser, rows)]
        clusters = Clusters.of([Grouping("the groups", table.timeline.groups[table.timeline.positions])])
    constant = outermost_constant(table, column, problem.clusters)
    if constant and (clusters is None or len(constant[0].sizes) <= len(clusters.sizes)):
        clusters, timeline = constant
        sources = timeline.nearest_observed(table.observed(column))[rows]
        table.values[rows, column] = table.values[sources, column]
        rows = rows[sources == rows]
    return clusters, rows


def _monotone_steps(problem: GibbsProblem, step: GibbsStep, later_columns: list[int]) -> list[GibbsStep]:
    """Split a column's step by how many of the block's next columns each row also lacks (Rubin and Schafer, 1990).

    Columns that were drawn only from each other would hardly move. So a row that lacks the next k columns too gets
    this one from a model without them. That model also trains on the draws of the rows that lack fewer, since the
    columns that it leaves out may have decided their holes.
    """
    later_predictors = [column for column in later_columns if column in step.predictors]
    n_left_out = _count_leading_holes(problem.table, step, later_columns)
    steps = []
    for count in np.unique(n_left_out):
        rows = step.rows_to_impute[n_left_out == count]
        predictors = step.predictors[~np.isin(step.predictors, later_predictors[:count])]
        weights = step.weights.copy()
        if count > 0 and not step.time_invariant and not step.trains_on_its_draws:
            drawn_earlier = step.rows_to_impute[n_left_out < count]
            weights[drawn_earlier] = problem.row_weights[drawn_earlier]
            weights[rows] = 0
        steps.append(replace(step, predictors=predictors, rows_to_impute=rows, weights=weights))
    return steps


def _count_leading_holes(table: Matrix, step: GibbsStep, later_columns: list[int]) -> np.ndarray:
    """Count, for each row to impute, the step's predictors among the `later_columns` before the first that it has."""
    counts = np.zeros(len(step.rows_to_impute), dtype=int)
    lacks_all_so_far = np.ones(len(step.rows_to_impute), dtype=bool)
    for column in later_columns:
        lacks_all_so_far &= table.holes[step.rows_to_impute, column]
        if column in step.predictors:
            counts[lacks_all_so_far] += 1
    return counts
