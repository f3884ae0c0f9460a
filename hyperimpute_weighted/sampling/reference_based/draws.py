"""Draws of a trial's outcome under an assumption about those who leave (Carpenter, Roger and Kenward, 2013).

The model is fitted under missing at random. Let a be a subject's mean at each visit in their arm, b the same in the
reference arm, and d their last attended visit. An assumption gives them a new mean:

                         up to d     after d
    missing at random    a           a
    jump to reference    a           b
    copy reference       b           b
    copy increments      a           a_d + (b - b_d)

Their values after d are drawn given those up to d, from the normal distribution with that mean and the model's
covariance. A gap before d stays missing at random. All tables come from one chain, with some iterations between them.
"""

from dataclasses import replace

import numpy as np

from ...numerics.matrix import Matrix
from ...numerics.progress import counted
from ..mixing import r_hat, trace_statistics
from ..problem import GibbsProblem
from ..result import ColumnRecord, SamplerResult
from ..visits import through_last
from .baseline import DeterminedBaseline
from .repeated_measures import RepeatedMeasuresChain, Subjects
from .scales import NumberScale, OutcomeScale, ProbitScale
from .trial import COPY_INCREMENTS, COPY_REFERENCE, JUMP_TO_REFERENCE, Designs, Trial, TrialDesign

# The length of the chain. These are heuristics.
_BURN_IN = 200  # iterations
_MEASURED_ITERATIONS = 200  # from which the autocorrelation is estimated
_TABLE_AUTOCORRELATION = 0.02  # that may be left between successive tables
_SPACING_RANGE = (3, 200)  # of the iterations between two tables
_MIN_SPACING_FOR_NEW_DESIGN = 10  # where each table has other draws of the predictors
_SPACINGS_OF_BURN_IN = 10  # a slow chain has this further burn-in
_MAX_R_HAT = 1.2
_R_HAT_PIECES = 4
_MAX_TRACED_ITERATIONS = 20_000  # it bounds the memory

_MAX_PROBIT_VALUES = 7  # of a number. A heuristic
_REFERENCE_STREAM = 3  # these draws have a random stream apart from the chained equations'


def with_reference_draws(problem: GibbsProblem, trial: Trial, result: SamplerResult) -> SamplerResult:
    """Draw the trial's outcomes anew in each of the result's tables, in place, given the other columns there."""
    records, traces, unmixed = dict(result.records), dict(result.traces), set(result.unmixed_columns)
    rng = np.random.default_rng([problem.settings.seed, _REFERENCE_STREAM])
    for outcome in counted(trial.outcomes, share=1.0):
        design = TrialDesign(problem, trial, outcome)
        if baseline := DeterminedBaseline.of(design):
            baseline.fill(result.tables)
            design = baseline.later_design
        records[outcome] = _OutcomeDraws(design, rng).draw_into(result.tables)
        holes = problem.table.holes[:, outcome]
        statistics = [trace_statistics(problem.table, outcome, table.values[holes, outcome]) for table in result.tables]
        traces[outcome] = np.array(statistics)[:, None]  # one chain
        unmixed.discard(outcome)
        if records[outcome].r_hat > _MAX_R_HAT:
            unmixed.add(outcome)
    return replace(result, records=records, traces=traces, unmixed_columns=frozenset(unmixed))


class _OutcomeDraws:
    """The chain of one outcome, and the way from its parameters to the imputed values."""

    def __init__(self, design: TrialDesign, rng: np.random.Generator) -> None:
        problem, visits, outcome = design.problem, design.trial.visits, design.outcome
        table = problem.table
        self._design = design
        self._rng = rng
        self._is_hole = visits.wide(table.holes[:, outcome])
        # An outlier is a hole to the model, but its subject did attend.
        self._in_study = through_last(
            visits.wide(table.observed(outcome) | (table.holes[:, outcome] & ~table.missing(outcome)))
        )
        self._tilts = visits.wide(problem.tilts[outcome]) if outcome in problem.tilts else None
        self._scale = _scale_of(problem, outcome, visits.count)

        weights = visits.wide(problem.row_weights).sum(axis=1) / visits.has_row.sum(axis=1)
        weights *= weights.sum() / (weights @ weights)
        subjects = Subjects(visits.wide(table.values[:, outcome]), design.is_observed, self._in_study, weights)
        self._chain = RepeatedMeasuresChain(subjects, self._scale, design.n_terms, rng)
        self._trace: list[np.ndarray] = []

    def draw_into(self, tables: list[Matrix]) -> ColumnRecord:
        """Write a draw of the outcome's holes into each table, and return the record of it."""
        design, problem = self._design, self._design.problem
        read = [design.trial.arm, *design.predictors]
        first_values = tables[0].values[:, read]
        designs_differ = any((table.values[:, read] != first_values).any() for table in tables[1:])
        designs = design.designs(tables[0].values)

        spacing = self._burn_in(designs.assigned)
        spacing = problem.sweeps or max(spacing, _MIN_SPACING_FOR_NEW_DESIGN * designs_differ)
        rows = design.trial.visits.rows[self._is_hole]
        for table in counted(tables, share=1.0):
            designs = design.designs(table.values) if designs_differ else designs
            self._advance(designs.assigned, spacing)
            table.values[rows, design.outcome] = self._scale.values(self._draw_scores(designs))[self._is_hole]

        trace = np.array(self._trace[len(self._trace) % _R_HAT_PIECES :])
        pieces = trace.reshape(_R_HAT_PIECES, -1, trace.shape[1]).swapaxes(0, 1)
        n_visits = design.trial.visits.count
        further_terms = (f"an effect of each arm at each of {n_visits} visits", "an unstructured covariance")
        return ColumnRecord(
            models=(self._scale.name,),
            scales=() if self._scale.is_latent else ("identity",),
            predictors=tuple(problem.names[column] for column in read),
            further_terms=further_terms if n_visits > 1 else (),
            sweeps=spacing,
            r_hat=r_hat(pieces),
        )

    def _burn_in(self, design: np.ndarray) -> int:
        """Run the chain in, and return the iterations after which its slowest parameter has forgotten its value."""
        self._advance(design, _BURN_IN + _MEASURED_ITERATIONS)
        trace = np.array(self._trace[_BURN_IN:])
        deviations = (trace - trace.mean(axis=0))[:, trace.std(axis=0) > 0]
        autocorrelation = ((deviations[1:] * deviations[:-1]).sum(axis=0) / (deviations**2).sum(axis=0)).max()
        needed = np.log(_TABLE_AUTOCORRELATION) / np.log(max(autocorrelation, _TABLE_AUTOCORRELATION))
        spacing = int(np.clip(np.ceil(needed), *_SPACING_RANGE))
        self._advance(design, _SPACINGS_OF_BURN_IN * spacing)
        del self._trace[: len(self._trace) // 2]
        return spacing

    def _advance(self, design: np.ndarray, n_iterations: int) -> None:
        chain = self._chain
        for _ in range(n_iterations):
            chain.iterate(design)
            if len(self._trace) < _MAX_TRACED_ITERATIONS:
                self._trace.append(np.concatenate([chain.coef, chain.sigmas, chain.phi.sum(axis=1)]))

    def _draw_scores(self, designs: Designs) -> np.ndarray:
        """Return all subjects' scores at all visits, with those after dropout drawn one visit after another."""
        chain, rng = self._chain, self._rng
        assigned_means = designs.assigned @ chain.coef
        means = self._assumed_means(assigned_means, designs)
        scores = chain.scores.copy()
        for visit, has_left in enumerate(~self._in_study.T):
            gaps = self._is_hole[:, visit] & ~has_left
            if self._tilts is not None:
                moments = chain.conditional(assigned_means, gaps, visit)
                scores[gaps, visit] = self._scale.draw_missing(*moments, self._tilts[gaps, visit], rng)
            earlier_residuals = (scores - means)[has_left, :visit]
            centres = means[has_left, visit] + earlier_residuals @ chain.phi[visit, :visit]
            tilts = None
            if self._tilts is not None:
                tilts = np.where(self._is_hole[has_left, visit, None], self._tilts[has_left, visit], 1)
            scores[has_left, visit] = self._scale.draw_missing(centres, chain.sigmas[visit], tilts, rng)
        return scores

    def _assumed_means(self, assigned_means: np.ndarray, designs: Designs) -> np.ndarray:
        """Return each subject's mean under their assumption, as the table in the module's docstring has it."""
        trial, in_study = self._design.trial, self._in_study
        differences = designs.as_reference @ self._chain.coef - assigned_means  # b - a
        has_row = trial.visits.has_row
        if not has_row.all():  # a visit without a row takes the mean difference of its arm
            for arm in np.unique(designs.arms):
                in_arm = (designs.arms == arm)[:, None]
                arm_means = (differences * in_arm).sum(axis=0) / np.maximum((has_row & in_arm).sum(axis=0), 1)
                differences = np.where(in_arm & ~has_row, arm_means, differences)

        # A latent score has no unit, so its difference at the last visit is carried on in SDs.
        sds = np.ones(trial.visits.count)
        if self._scale.is_latent:
            sds = np.linalg.norm(np.linalg.inv(self._chain.whitening), axis=1)
        is_last = in_study & ~np.pad(in_study[:, 1:], ((0, 0), (0, 1)))
        kept_differences = (differences / sds * is_last).sum(axis=1, keepdims=True) * sds

        assumptions = trial.assumptions[:, None]
        return assigned_means + np.select(
            [assumptions == COPY_REFERENCE, assumptions == JUMP_TO_REFERENCE, assumptions == COPY_INCREMENTS],
            [differences, differences * ~in_study, (differences - kept_differences) * ~in_study],
        )


def _scale_of(problem: GibbsProblem, outcome: int, n_visits: int) -> OutcomeScale:
    """Return a probit for a category, an ordinal column or a number with very few values, unless `models` says not."""
    values = problem.observed_values.get(outcome)
    if values is None:
        codes = np.unique(problem.table.values[problem.table.observed(outcome), outcome])
        ranks = problem.level_ranks.get(outcome)
        return ProbitScale(codes if ranks is None else codes[np.argsort(ranks[codes.astype(np.intp)])], n_visits)
    is_ordered_few = values.measure.is_ordinal or len(values.distinct) <= _MAX_PROBIT_VALUES
    return (
        ProbitScale(values.distinct, n_visits)
        if is_ordered_few and outcome not in problem.models
        else NumberScale(values)
    )
