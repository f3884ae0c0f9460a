"""Multiple imputation by chained equations (MICE, or fully conditional specification): the Gibbs sampler's loop.

The method is that of van Buuren, Brand, Groothuis-Oudshoorn and Rubin (2006). Each of m chains starts from the point
fills and ends as one imputed table. A sweep takes the incomplete columns y_j in turn, and draws

    theta_j     ~ p(theta_j | y_j observed, the other columns as now imputed)
    y_j missing ~ p(y_j | the other columns as now imputed, theta_j)

Given the formula of the user's analysis, the second draw of a covariate is also conditioned on that analysis's outcome
(`smc_fcs.py`). A run has four parts:

1. Order the steps of a sweep, and choose each one's conditional model on a pilot chain (`planning.py`).
2. Start the chains, and sweep once to replace the point fills by draws.
3. Burn in: sweep until the traces show that the chains have mixed (`mixing.py`).
4. Make the final sweep or two, whose draws are the imputations. If the plugin's learners are flexible (not linear),
   their predictions are further predictors in these sweeps. So these models are not the ones that were seen to mix.

A conditional model comes in several versions. Each is a posterior draw of what is too slow to draw at every step, such
as its choice of terms. The chains pass the versions round, and take another in each sweep.

This is `impute_multiple(method="auto")`. The other methods have their loop in `donor_sampler.py`.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..numerics.matrix import Matrix
from ..numerics.progress import part
from ..numerics.subsampling import slices
from ..numerics.threads import parallel_map
from .chain import Chain
from .conditional.base import Parameters
from .consistency import agree_with_indicators, blank_structurally_missing
from .mixing import N_STATISTICS, margin_for, trace_statistics, unmixed
from .planning import PlannedStep, choose_on_sample, order_steps, plan_pilot_steps, plan_steps, set_up_smc_fcs
from .problem import GibbsProblem
from .steps import GibbsStep
from .truncation import TruncatedParameters, Truncation

# The length of a run. These are heuristics.
_PILOT_SWEEPS = 3
_CHECKPOINTS = (6, 9, 15, 24, 39, 60)  # the numbers of sweeps after which the burn-in may stop
_LAST_MARGIN = 2.0  # a failure at the last checkpoint becomes a warning, so it takes clearer evidence
_MIN_CHAINS = 4  # the fewest that can show whether they have mixed
_FLEXIBLE_SWEEPS = 2  # the final sweeps in which flexible learners take part

# For the progress bar, in plain sweeps of one chain.
_PLANNING_COST = 70
_FLEXIBLE_COST = 150

_PILOT_NUMBER = -1  # the other chains count from 0


@dataclass(frozen=True)
class GibbsResult:
    """The imputed tables, and what shows how far to trust them."""

    tables: list[Matrix]
    traces: np.ndarray  # sweeps x tables x incomplete columns x statistics (see `trace_statistics`)
    unmixed_columns: list[int]  # their chains had not mixed by the last checkpoint
    poor_overlap_columns: list[int]  # few of their observed rows resemble their rows to impute


class GibbsSampler:
    """The chained-equations sampler of one incomplete table."""

    def __init__(self, problem: GibbsProblem) -> None:
        self._problem = problem
        self._steps = order_steps(problem)
        self._smc_fcs = set_up_smc_fcs(problem)
        self._is_flexible = not all(learner.tuning.is_linear for learner in problem.learners.values())

    def run(self, m: int) -> GibbsResult:
        """Return m imputed tables, one from each chain."""
        problem = self._problem
        if not problem.learners:
            return GibbsResult([problem.table] * m, np.empty((0, 0, 0, N_STATISTICS)), [], [])

        # A column with very few holes barely moves an estimate, so it takes no part in the burn-in.
        major_steps = [step for step in self._steps if problem.is_major(step.column)]
        needs_burn_in = _depend_on_draws(major_steps)
        n_chains = max(m, _MIN_CHAINS) if needs_burn_in else m
        pilot_seed, *seeds = np.random.SeedSequence(problem.settings.seed).spawn(1 + n_chains)

        # 1. Choose the models. They are judged on the table of a pilot chain, which gives no imputation.
        pilot = self._start_chain(_PILOT_NUMBER, pilot_seed)
        with part(_PLANNING_COST / (_PLANNING_COST + n_chains * self._cost_left(0, _CHECKPOINTS[0] * needs_burn_in))):
            if needs_burn_in:
                with part(0.25):
                    self._run_pilot(pilot, major_steps)
            plan = plan_steps(problem, self._steps, pilot, n_chains)

        # 2. Start the chains.
        chains = [self._start_chain(number, seed) for number, seed in enumerate(seeds)]
        if _depend_on_draws(self._steps):
            self._sweep_all(chains, plan, share=1 / self._cost_left(0, _CHECKPOINTS[0] if needs_burn_in else 1))

        # 3. Burn in.
        unmixed_columns: list[int] = []
        if needs_burn_in:
            major_plan = [planned for planned in plan if problem.is_major(planned.step.column)]
            unmixed_columns = self._burn_in(chains, major_plan)

        # 4. Draw the imputations. Any further chains served only to judge the mixing.
        chains = chains[:m]
        flexible = self._is_flexible
        n_final_sweeps = _FLEXIBLE_SWEEPS if flexible and len(major_steps) > 1 else 1
        for n_left in range(n_final_sweeps, 0, -1):
            self._sweep_all(chains, plan, flexible=flexible, last=n_left == 1, share=1 / n_left)

        return GibbsResult(
            tables=[chain.table for chain in chains],
            traces=_traces(chains),
            unmixed_columns=unmixed_columns,
            poor_overlap_columns=sorted({planned.step.column for planned in plan if planned.step.poor_overlap}),
        )

    def _cost_left(self, n_sweeps: int, n_before_final: int) -> float:
        """Return the work that a chain has left after so many sweeps, in plain sweeps."""
        return n_before_final - n_sweeps + (_FLEXIBLE_COST if self._is_flexible else 1)

    def _start_chain(self, number: int, seed: np.random.SeedSequence) -> Chain:
        """Return a chain at the point fills. They are rounded, so that counts start as whole numbers."""
        problem = self._problem
        table = replace(problem.table, values=problem.table.values.copy(order="F"))
        for column, observed_values in problem.observed_values.items():
            holes = table.holes[:, column]
            table.values[holes, column] = observed_values.rounded(table.values[holes, column])
        draws = {column: table.values[table.holes[:, column], column] for column in problem.learners}
        terms = self._smc_fcs.starting_terms(table) if self._smc_fcs else None
        return Chain(number, table, np.random.default_rng(seed), draws, terms)

    def _run_pilot(self, pilot: Chain, steps: list[GibbsStep]) -> None:
        """Replace the pilot's point fills, which are too regular to choose models by, with draws from cheap models."""
        plan = plan_pilot_steps(self._problem, steps, pilot)
        for _ in range(_PILOT_SWEEPS):
            self._sweep([pilot], plan)

    def _burn_in(self, chains: list[Chain], plan: list[PlannedStep]) -> list[int]:
        """Sweep to the first checkpoint at which the plan's columns have mixed. Return those that never did."""
        drawn_columns = {planned.step.column for planned in plan}
        for checkpoint in _CHECKPOINTS:
            while chains[0].n_sweeps < checkpoint:
                self._sweep_all(chains, plan, share=1 / self._cost_left(chains[0].n_sweeps, checkpoint))
            traces = _traces(chains)
            margin = max(_LAST_MARGIN if checkpoint == _CHECKPOINTS[-1] else 1.0, margin_for(len(drawn_columns)))
            unmixed_columns = [
                column
                for index, column in enumerate(self._problem.learners)
                if column in drawn_columns and unmixed(traces[:, :, index], margin)
            ]
            if not unmixed_columns:
                break
        return unmixed_columns

    def _sweep_all(
        self,
        chains: list[Chain],
        plan: list[PlannedStep],
        *,
        flexible: bool = False,
        last: bool = False,
        share: float,
    ) -> None:
        """Advance every chain by one sweep, on threads or in batches, whichever is faster.

        No chain may run a sweep ahead of another, since they pass the versions of each model round among them. `share`
        is this sweep's part of the work that is left.
        """
        threaded = flexible or self._problem.is_worth_threads
        batch_size = 1
        if self._smc_fcs and not threaded:
            most_holes = max((len(planned.step.rows_to_impute) for planned in plan), default=1)
            batch_size = self._smc_fcs.chains_per_batch(most_holes)
        batches = [chains[piece] for piece in slices(len(chains), batch_size)]
        parallel_map(
            partial(self._sweep, plan=plan, flexible=flexible, last=last), batches, worthwhile=threaded, share=share
        )

    def _sweep(
        self, chains: list[Chain], plan: list[PlannedStep], *, flexible: bool = False, last: bool = False
    ) -> None:
        """Make one Gibbs sweep in each of these chains. A chain's draws do not depend on which others are with it."""
        problem = self._problem
        # Each chain's table, with holes only in the cells that this sweep has yet to draw.
        tables_so_far = [replace(chain.table, holes=chain.table.holes.copy(order="F")) for chain in chains]

        for planned in plan:
            step = planned.step
            column = step.column
            rows = step.rows_to_impute
            units = step.units()  # each row's index in a draw. A time-invariant column has one value for each group

            # Draw the parameters, and then the missing values given those.
            parameters = []
            for chain, so_far in zip(chains, tables_so_far, strict=True):
                truncation = Truncation.of(problem.draw_ranges, so_far, column, rows, units, chain.structurally_missing)
                own = self._draw_parameters(chain, planned, truncation, flexible, last)
                parameters.append(TruncatedParameters(own, truncation) if truncation else own)
            if self._smc_fcs and step.is_covariate:
                draws = self._smc_fcs.draw(chains, parameters, column, rows, units)
            else:
                draws = [own.draw(1, chain.rng)[0, units] for chain, own in zip(chains, parameters, strict=True)]

            # Of the 0/1 columns that code one category, only one may be drawn as 1.
            for chain, so_far, drawn in zip(chains, tables_so_far, draws, strict=True):
                self._store(chain, column, rows, agree_with_indicators(problem.fitted, so_far, column, rows, drawn))
                so_far.holes[rows, column] = False

        for chain in chains:
            statistics = [trace_statistics(problem.table, column, drawn) for column, drawn in chain.draws.items()]
            chain.traces.append(np.array(statistics))

    def _draw_parameters(
        self, chain: Chain, planned: PlannedStep, truncation: Truncation | None, flexible: bool, last: bool
    ) -> Parameters:
        """Draw the conditional model's parameters.

        In a `flexible` sweep, the predictions of the column's flexible learner are further features, and the model is
        chosen anew with them. In the `last` sweep, the user's `delta` for a sensitivity analysis under MNAR shifts
        the log odds of a category's levels.
        """
        problem = self._problem
        step = planned.step
        learner = problem.learners[step.column]
        is_censored = step.column in problem.censored
        if flexible and not (learner.tuning.is_linear or step.time_invariant or step.is_covariate or is_censored):
            step, predictions = step.with_learner_predictions(chain.table, replace(learner), chain.rng)
            data = step.regression_data(chain, planned.features, predictions)
            model = choose_on_sample(problem, step.column, data, n_versions=1, rng=chain.rng)
            version = 0
        else:
            data = step.regression_data(chain, planned.features)
            model = planned.model
            version = (chain.number + chain.n_sweeps) % planned.n_versions  # a chain that kept one would look stuck

        if is_censored:
            ranges = chain.table.ranges[step.column][step.rows_to_impute].T
            data.ranges = truncation.within(ranges) if truncation else ranges
        if last and step.column in problem.tilts:
            tilts = np.tile(problem.tilts[step.column], (len(data.rows_to_impute), 1))
            data.level_likelihoods = tilts if data.level_likelihoods is None else tilts * data.level_likelihoods
        return model.draw_parameters(data, version, chain.rng)

    def _store(self, chain: Chain, column: int, rows: np.ndarray, drawn: np.ndarray) -> None:
        """Write a step's draws into the chain, and update which of its cells are structurally missing."""
        table = chain.table
        table.values[rows, column] = drawn
        missing_rows = np.flatnonzero(table.holes[:, column])
        chain.draws[column][np.searchsorted(missing_rows, rows)] = drawn
        if self._problem.structural_missingness:
            completed = replace(table, holes=np.zeros_like(table.holes))
            chain.structurally_missing = blank_structurally_missing(
                table, completed, chain.draws, self._problem.structural_missingness
            )


def _depend_on_draws(steps: list[GibbsStep]) -> bool:
    """Return whether these steps may use each other's draws, or a lone step trains on its earlier ones.

    If not, there is nothing to iterate.
    """
    return len(steps) > 1 or any(step.trains_on_its_draws for step in steps)


def _traces(chains: list[Chain]) -> np.ndarray:
    """Return the chains' traces as sweeps x chains x incomplete columns x statistics."""
    return np.array([chain.traces for chain in chains]).swapaxes(0, 1)
