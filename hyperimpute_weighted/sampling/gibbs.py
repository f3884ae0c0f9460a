"""Multiple imputation by chained equations (MICE, or fully conditional specification), with `method="auto"`.

The method is that of van Buuren, Brand, Groothuis-Oudshoorn and Rubin (2006). Each of m chains starts from the point
fills, makes the sweeps of `sweep.py`, and ends as one imputed table. A run has four parts:

1. Order the steps of a sweep, and choose each one's conditional model on a pilot chain (`planning.py`).
2. Start the chains, and sweep once to replace the point fills by draws.
3. Burn in: sweep until the traces show that the chains have mixed (`mixing.py`).
4. Make the final sweep, whose draws are the imputations. Where tree donors are a column's better model, they take the
   regression's place, for a few sweeps. They mix slowly, and so start from chains that the regressions have mixed.

A conditional model comes in several versions. Each is a posterior draw of what is too slow to draw at every step, such
as its choice of terms. The chains pass the versions round, and take another in each sweep.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..numerics.matrix import Matrix
from ..numerics.progress import part
from ..numerics.subsampling import slices
from ..numerics.threads import parallel_map
from .chain import Chain
from .mixing import N_STATISTICS, margin_for, unmixed
from .planning import PlannedStep, order_steps, plan_pilot_steps, plan_steps, set_up_smc_fcs
from .problem import GibbsProblem
from .steps import GibbsStep
from .sweep import sweep

# The length of a run. These are heuristics.
_PILOT_SWEEPS = 3
_CHECKPOINTS = (6, 9, 15, 24, 39, 60)  # the numbers of sweeps after which the burn-in may stop
_LAST_MARGIN = 2.0  # a failure at the last checkpoint becomes a warning, so it takes clearer evidence
_MIN_CHAINS = 4  # the fewest that can show whether they have mixed
_TREE_SWEEPS = 3  # the final sweeps, if tree donors take part

# For the progress bar, in plain sweeps of one chain.
_PLANNING_COST = 70
_TREE_COST = 6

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
        major_steps = [step for step in self._steps if problem.is_major(step)]
        needs_burn_in = _need_iterating(major_steps, problem.table)
        n_chains = max(m, _MIN_CHAINS) if needs_burn_in else m
        pilot_seed, *seeds = np.random.SeedSequence(problem.settings.seed).spawn(1 + n_chains)

        # 1. Choose the models. They are judged on the table of a pilot chain, which gives no imputation.
        pilot = self._start_chain(_PILOT_NUMBER, pilot_seed)
        with part(_PLANNING_COST / (_PLANNING_COST + n_chains * self._cost_left(0, _CHECKPOINTS[0] * needs_burn_in))):
            if needs_burn_in or len(major_steps) > 1:
                with part(0.25):
                    self._run_pilot(pilot, major_steps)
            plan = plan_steps(problem, self._steps, pilot, n_chains)

        # 2. Start the chains.
        chains = [self._start_chain(number, seed) for number, seed in enumerate(seeds)]
        if _need_iterating(self._steps, problem.table):
            self._sweep_all(chains, plan, share=1 / self._cost_left(0, _CHECKPOINTS[0] if needs_burn_in else 1))

        # 3. Burn in.
        unmixed_columns: list[int] = []
        if needs_burn_in:
            major_plan = [planned for planned in plan if problem.is_major(planned.step)]
            unmixed_columns = self._burn_in(chains, major_plan)

        # 4. Draw the imputations. Any further chains served only to judge the mixing.
        chains = chains[:m]
        has_trees = any(planned.trees for planned in plan)
        n_final_sweeps = _TREE_SWEEPS if has_trees and len(major_steps) > 1 else 1
        plan = [replace(planned, model=planned.trees or planned.model) for planned in plan]
        for n_left in range(n_final_sweeps, 1, -1):
            self._sweep_all(chains, plan, share=1 / n_left)
        plan = [replace(planned, tilts=problem.tilts.get(planned.step.column)) for planned in plan]
        self._sweep_all(chains, plan, share=1.0)

        return GibbsResult(
            tables=[chain.table for chain in chains],
            traces=_traces(chains),
            unmixed_columns=unmixed_columns,
            poor_overlap_columns=sorted({planned.step.column for planned in plan if planned.step.poor_overlap}),
        )

    def _cost_left(self, n_sweeps: int, n_before_final: int) -> float:
        """Return the work that a chain has left after so many sweeps, in plain sweeps."""
        return n_before_final - n_sweeps + (_TREE_COST if self._is_flexible else 1)

    def _start_chain(self, number: int, seed: np.random.SeedSequence) -> Chain:
        chain = self._problem.start_chain(number, seed)
        if self._smc_fcs:
            chain.terms = self._smc_fcs.starting_terms(chain.table)
        return chain

    def _run_pilot(self, pilot: Chain, steps: list[GibbsStep]) -> None:
        """Replace the pilot's point fills, which are too regular to choose models by, with draws from cheap models."""
        plan = plan_pilot_steps(self._problem, steps, pilot)
        for _ in range(_PILOT_SWEEPS):
            sweep(self._problem, [pilot], plan, self._smc_fcs)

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

    def _sweep_all(self, chains: list[Chain], plan: list[PlannedStep], *, share: float) -> None:
        """Advance every chain by one sweep, on threads or in batches, whichever is faster.

        No chain may run a sweep ahead of another, since they pass the versions of each model round among them. `share`
        is this sweep's part of the work that is left.
        """
        threaded = self._problem.is_worth_threads
        batch_size = 1
        if self._smc_fcs and not threaded:
            most_holes = max((len(planned.step.rows_to_impute) for planned in plan), default=1)
            batch_size = self._smc_fcs.chains_per_batch(most_holes)
        batches = [chains[piece] for piece in slices(len(chains), batch_size)]
        sweep_batch = partial(sweep, self._problem, plan=plan, smc_fcs=self._smc_fcs)
        parallel_map(sweep_batch, batches, worthwhile=threaded, share=share)


def _need_iterating(steps: list[GibbsStep], table: Matrix) -> bool:
    """Return whether any of these steps may use its own earlier draws, or those of a later step.

    If not, one sweep is an exact draw. That holds for a lone column, and for the visits of subjects who only drop out.
    """
    if any(step.trains_on_its_draws for step in steps):
        return True
    if not all(step.view for step in steps):
        return len(steps) > 1
    drawn_later = np.zeros_like(table.holes)
    for step in reversed(steps):
        if step.reads(drawn_later):
            return True
        drawn_later[step.rows_to_impute, step.column] = True
    return False


def _traces(chains: list[Chain]) -> np.ndarray:
    """Return the chains' traces as sweeps x chains x incomplete columns x statistics."""
    return np.array([chain.traces for chain in chains]).swapaxes(0, 1)
