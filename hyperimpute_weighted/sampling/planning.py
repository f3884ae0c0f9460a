"""The plan of a Gibbs sweep: the order of the columns, their predictors, and their conditional models.

The first two are mice's `visitSequence` and `predictorMatrix`, and the third is its `method`.

1. `order_steps` puts columns that go missing together side by side, and gives each its predictors and training rows.
   Within such a block it follows the monotone scheme of Rubin and Schafer (1990).
2. `set_up_smc_fcs` prepares the analysis model, if there is a formula.
3. `plan_steps` fits each step's propensity and chooses its regression, on the table of a pilot chain. For a plugin with
   flexible learners, tree donors then compete with that regression.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from ..fitting.panel_imputation import copy_within_groups
from ..numerics.matrix import Matrix
from ..numerics.threads import parallel_map
from ..panel.lookup import put_looked_up
from ..weights.split import usable_rows
from .chain import Chain
from .conditional.base import ConditionalModel, Parameters, RegressionData
from .conditional.censored import CensoredModel
from .conditional.choosing import choose_model, has_few_values
from .conditional.clusters import Clusters, Grouping
from .conditional.fixed import fixed_model
from .conditional.trees import trees_if_better
from .nesting import outermost_constant
from .predictor_screening import PredictorScreen
from .problem import GibbsProblem
from .result import ColumnRecord
from .smc_fcs import SMCFCS
from .steps import FEW_LEVELS, GibbsStep, StepFeatures
from .truncation import Truncation, split_at_equalities
from .visit_steps import steps_by_visit, suits_visits

# When two columns belong to one block. These are heuristics.
_CO_MISSING_SHARE = 0.5  # of the rows that lack either column, the share that must lack both
_NEAR_COPY_CORRELATION = 0.9
_MIN_CORRELATION_ROWS = 5

# Sample sizes, which bound the time that planning takes.
_BLOCKING_ROWS = 20_000  # to find the blocks
_PILOT_ROWS = 1500  # to choose a model for the pilot chain
_CHOOSING_ROWS = 30_000  # to choose a model for the other chains


@dataclass(frozen=True)
class PlannedStep:
    """A Gibbs step with its conditional model."""

    step: GibbsStep
    features: StepFeatures
    model: ConditionalModel
    n_versions: int  # of the model. Each version has its terms drawn from their posterior
    trees: ConditionalModel | None = None  # tree donors, if they are the better model. They make the final sweeps
    tilts: np.ndarray | None = None  # from `delta`, for the last sweep: the table's rows x levels

    def draw_parameters(self, chain: Chain, so_far: Matrix, truncation: Truncation | None) -> Parameters:
        """Draw the model's parameters, given the chain's present table."""
        step, model = self.step, self.model
        data = step.regression_data(chain, self.features)
        version = (chain.number + chain.n_sweeps) % self.n_versions  # a chain that kept one would look stuck
        if step.column in chain.table.ranges:  # it is censored
            ranges = chain.table.ranges[step.column][step.rows_to_impute].T
            data.ranges = truncation.within(ranges) if truncation else ranges
        if self.tilts is not None:
            _, first_of_unit = np.unique(step.units(), return_index=True)
            tilts = self.tilts[step.rows_to_impute[first_of_unit]]
            data.level_likelihoods = tilts if data.level_likelihoods is None else tilts * data.level_likelihoods
        return model.draw_parameters(data, version, chain.rng)

    def record(self, problem: GibbsProblem) -> ColumnRecord:
        """Return the step's model and all that it is given."""
        step, table = self.step, problem.table
        term_names = problem.formula.term_names if problem.formula else []
        feature_names = step.feature_names(self.features, table, problem.names, term_names)
        record = self.model.record(feature_names)
        if record.models == ("constant",):
            return record
        large = [problem.names[column] for column in step.predictors if table.layout.levels[column] > FEW_LEVELS]
        notes = {
            "a separate model for each visit": step.view is not None,
            "one value for each group": step.time_invariant,
            "the outcome's likelihood": step.is_covariate,
        }
        further_terms = (*record.further_terms, *(note for note, applies in notes.items() if applies))
        return replace(record, predictors=(*feature_names, *large), further_terms=further_terms)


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


def set_up_smc_fcs(problem: GibbsProblem) -> SMCFCS | None:
    """Return the sampler of the formula's covariates, or None if there is no formula or nothing to impute.

    The auxiliary variables are the columns that the formula does not name and that may predict its outcome.
    """
    if not problem.formula or not problem.learners:
        return None
    layout = problem.table.layout
    excluded = [*problem.outcomes, *problem.covariates, *problem.identifiers]
    auxiliaries = np.setdiff1d(np.arange(len(layout.levels)), excluded)
    if problem.outcomes:
        auxiliaries = np.intersect1d(auxiliaries, problem.settings.predictors_of(problem.outcomes[0]))
    for column in problem.censored.keys() & problem.outcomes:
        auxiliaries = np.intersect1d(auxiliaries, problem.censored[column].predictors)
    features = layout.features(auxiliaries)
    return SMCFCS.of(
        problem.formula,
        problem.table,
        features,
        problem.row_weights,
        problem.weight_features,
        problem.clusters,
        problem.slope_terms,
    )


def plan_pilot_steps(problem: GibbsProblem, steps: list[GibbsStep], pilot: Chain) -> list[PlannedStep]:
    """Return a cheap plan for the pilot chain: no propensities, and one version of a model chosen on few rows.

    A formula's covariate trains on its holes too, but here its model is chosen on the observed rows. The holes still
    have their point fills, whose lack of noise would shape the variance function and the residual distribution. The
    pilot's draws would hand that shape on to the final models.
    """

    def plan(step: GibbsStep, rng: np.random.Generator) -> PlannedStep:
        features = step.features(pilot)
        data = step.regression_data(pilot, features)
        if step.column in problem.censored:
            return _plan_censored(problem, step, features, data, 1, rng)
        if step.is_covariate or step.trains_on_its_draws:
            data = data.restricted_to(data.known)
        model = choose_on_sample(problem, step.column, data, n_versions=1, rng=rng, max_rows=_PILOT_ROWS)
        return PlannedStep(step, features, model, n_versions=1)

    return _plan_each(problem, steps, pilot, plan)


def plan_steps(problem: GibbsProblem, steps: list[GibbsStep], pilot: Chain, n_chains: int) -> list[PlannedStep]:
    """Return the steps with their propensities and their models, which have a version for each chain."""

    def plan(step: GibbsStep, rng: np.random.Generator) -> PlannedStep:
        if problem.models.get(step.column) in (None, "trees"):  # the other fixed models make no use of one
            step = step.with_propensity(pilot.table, problem.settings.weighting_settings, seed=int(rng.integers(2**31)))
        features = step.features(pilot)
        data = step.regression_data(pilot, features)
        if step.column in problem.censored:
            return _plan_censored(problem, step, features, data, n_chains, rng)
        model = choose_on_sample(problem, step.column, data, n_versions=n_chains, rng=rng)
        if _may_use_trees(problem, step, data):
            trees = trees_if_better(
                data.sample(_CHOOSING_ROWS, rng), model, problem.observed_values.get(step.column), rng
            )
            return PlannedStep(step, features, model, n_versions=n_chains, trees=trees)
        return PlannedStep(step, features, model, n_versions=n_chains)

    return _plan_each(problem, steps, pilot, plan)


def choose_on_sample(
    problem: GibbsProblem,
    column: int,
    data: RegressionData,
    *,
    n_versions: int,
    rng: np.random.Generator,
    max_rows: int = _CHOOSING_ROWS,
) -> ConditionalModel:
    """Return the conditional model that is fixed, or else that best explains a sample of the training rows."""
    values, ranks = problem.observed_values.get(column), problem.level_ranks.get(column)
    if column in problem.models:
        return fixed_model(problem.models[column], data.sample(max_rows, rng), values, n_versions, rng, ranks)
    return choose_model(data.sample(max_rows, rng), values, n_versions, rng, ranks)


def _may_use_trees(problem: GibbsProblem, step: GibbsStep, data: RegressionData) -> bool:
    """Return whether the plugin is flexible, and the step needs nothing that only a regression can give."""
    needs_probabilities = data.level_likelihoods is not None or step.column in problem.tilts
    needs_regression = step.is_covariate or step.is_outcome or step.clusters is not None or needs_probabilities
    return not (problem.learners[step.column].tuning.is_linear or needs_regression or step.column in problem.models)


def _plan_censored(
    problem: GibbsProblem,
    step: GibbsStep,
    features: StepFeatures,
    data: RegressionData,
    n_versions: int,
    rng: np.random.Generator,
) -> PlannedStep:
    """Return a censored column's step with its Tobit regression."""
    task, table = problem.censored[step.column], problem.table
    columns = table.layout.column_of_feature[features.base]
    model = CensoredModel.of(
        data.sample(_CHOOSING_ROWS, rng),
        task.response,
        task.response.intervals(table),
        zeros=task.zeros[columns],
        is_censored=np.isin(columns, list(problem.censored)),
        is_covariate=step.is_covariate,
        n_versions=n_versions,
        rng=rng,
    )
    return PlannedStep(step, features, model, n_versions)


def _plan_each(
    problem: GibbsProblem,
    steps: list[GibbsStep],
    pilot: Chain,
    plan: Callable[[GibbsStep, np.random.Generator], PlannedStep],
) -> list[PlannedStep]:
    """Plan each step with a separate random stream, so that the number of threads cannot change the result."""
    rngs = pilot.rng.spawn(len(steps))
    return parallel_map(
        lambda index: plan(steps[index], rngs[index]), range(len(steps)), worthwhile=problem.is_worth_threads, share=1.0
    )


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
