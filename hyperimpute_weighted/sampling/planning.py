"""The plan of a Gibbs sweep: a conditional model for each of the steps of `ordering.py`. That is mice's `method`.

1. `set_up_smc_fcs` prepares the analysis model, if there is a formula.
2. `plan_steps` fits each step's propensity and chooses its regression, on the table of a pilot chain. For a plugin with
   flexible learners, tree donors then compete with that regression.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..numerics.matrix import Matrix
from ..numerics.threads import parallel_map
from .chain import Chain
from .conditional.base import ConditionalModel, Parameters, RegressionData
from .conditional.censored import CensoredModel
from .conditional.choosing import choose_model
from .conditional.fixed import fixed_model
from .conditional.trees import trees_if_better
from .problem import GibbsProblem
from .result import ColumnRecord
from .smc_fcs import SMCFCS
from .steps import FEW_LEVELS, GibbsStep, StepFeatures
from .truncation import Truncation

# Sample sizes, which bound the time that planning takes.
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
        predictors = tuple(name for name in (*feature_names, *large) if name != "1")  # which is a formula's intercept
        notes = {
            "a separate model for each visit": step.view is not None,
            "one value for each group": step.time_invariant,
            "the outcome's likelihood": step.is_covariate,
        }
        further_terms = (*record.further_terms, *(note for note, applies in notes.items() if applies))
        return replace(record, predictors=predictors, further_terms=further_terms)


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
