"""Multiple imputation by chained equations (MICE, or fully conditional specification), with `method="auto"`.

The method is that of van Buuren, Brand, Groothuis-Oudshoorn and Rubin (2006). Each of m chains starts from the point
fills, makes the sweeps of `sweep.py`, and ends as one imputed table. A run has four parts:

1. Order the steps of a sweep (`ordering.py`), and choose each one's conditional model on a pilot chain (`planning.py`).
2. Start the chains, and sweep once to replace the point fills by draws.
3. Burn in: sweep until the traces show that the chains have mixed (`mixing.py`), or as often as `sweeps` says.
4. Make the final sweep, whose draws are the imputations. Where tree donors are a column's better model, they take the
   regression's place, for a few sweeps. They mix slowly, and so start from chains that the regressions have mixed.

A conditional model comes in several versions. Each is a posterior draw of what is too slow to draw at every step, such
as its choice of terms. The chains pass the versions round, and take another in each sweep.
"""

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from ..numerics.matrix import Matrix
from ..numerics.progress import part
from ..numerics.subsampling import slices
from ..numerics.threads import parallel_map
from .chain import Chain, stacked_traces
from .mixing import margin_for, settled_r_hat, unmixed
from .ordering import order_steps
from .planning import PlannedStep, plan_pilot_steps, plan_steps, set_up_smc_fcs
from .problem import GibbsProblem
from .result import ColumnRecord, SamplerResult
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


class GibbsSampler:
    """The chained-equations sampler of one incomplete table."""

    def __init__(self, problem: GibbsProblem) -> None:
        self._problem = problem
        self._steps = order_steps(problem)
        self._smc_fcs = set_up_smc_fcs(problem)
        self._is_flexible = not all(learner.tuning.is_linear for learner in problem.learners.values())
        self._n_sweeps: Counter[int] = Counter()  # that each column has been drawn in

    def run(self, m: int) -> SamplerResult:
        """Return m imputed tables, one from each chain."""
        problem = self._problem
        if not problem.learners:
            return SamplerResult([problem.table] * m)

        # A column with very few holes barely moves an estimate, so it takes no part in a burn-in of unfixed length.
        major_steps = [step for step in self._steps if problem.is_major(step)]
        needs_burn_in = _need_iterating(major_steps, problem.table)
        n_chains = max(m, _MIN_CHAINS) if needs_burn_in else m
        n_expected = problem.sweeps - 1 if problem.sweeps else _CHECKPOINTS[0] * needs_burn_in  # before the last sweep
        pilot_seed, *seeds = np.random.SeedSequence(problem.settings.seed).spawn(1 + n_chains)

        # 1. Choose the models. They are judged on the table of a pilot chain, which gives no imputation.
        pilot = self._start_chain(_PILOT_NUMBER, pilot_seed)
        with part(_PLANNING_COST / (_PLANNING_COST + n_chains * self._cost_left(0, n_expected))):
            if needs_burn_in or len(major_steps) > 1:
                with part(0.25):
                    self._run_pilot(pilot, major_steps)
            plan = plan_steps(problem, self._steps, pilot, n_chains)
        n_final_sweeps = _TREE_SWEEPS if any(planned.trees for planned in plan) and len(major_steps) > 1 else 1

        # 2 and 3. Start the chains, and burn in.
        chains = [self._start_chain(number, seed) for number, seed in enumerate(seeds)]
        if problem.sweeps:
            n_final_sweeps = min(n_final_sweeps, problem.sweeps)
            self._sweep_to(problem.sweeps - n_final_sweeps, chains, plan)
            can_judge = needs_burn_in and chains[0].n_sweeps >= _CHECKPOINTS[0]
            unmixed_columns = (
                _unmixed_columns(chains, {step.column for step in major_steps}, _LAST_MARGIN) if can_judge else []
            )
        else:
            if _need_iterating(self._steps, problem.table):
                self._sweep_all(chains, plan, share=1 / self._cost_left(0, max(n_expected, 1)))
            major_plan = [planned for planned in plan if problem.is_major(planned.step)]
            unmixed_columns = self._burn_in(chains, major_plan) if needs_burn_in else []
        r_hats = {column: settled_r_hat(traces) for column, traces in stacked_traces(chains).items()}

        # 4. Draw the imputations. Any further chains served only to judge the mixing.
        chains = chains[:m]
        plan = [replace(planned, model=planned.trees or planned.model) for planned in plan]
        for n_left in range(n_final_sweeps, 1, -1):
            self._sweep_all(chains, plan, share=1 / n_left)
        plan = [replace(planned, tilts=problem.tilts.get(planned.step.column)) for planned in plan]
        self._sweep_all(chains, plan, share=1.0)

        return SamplerResult(
            tables=[chain.table for chain in chains],
            records=self._records(plan, r_hats),
            traces=stacked_traces(chains),
            unmixed_columns=frozenset(unmixed_columns),
            poor_overlap_columns=frozenset(planned.step.column for planned in plan if planned.step.poor_overlap),
        )

    def _records(self, plan: list[PlannedStep], r_hats: dict[int, float]) -> dict[int, ColumnRecord]:
        by_column: dict[int, list[ColumnRecord]] = {}
        for planned in plan:
            by_column.setdefault(planned.step.column, []).append(planned.record(self._problem))
        return {
            column: replace(
                ColumnRecord.merged(records), sweeps=self._n_sweeps[column], r_hat=r_hats.get(column, np.nan)
            )
            for column, records in by_column.items()
        }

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
        for checkpoint in _CHECKPOINTS:
            self._sweep_to(checkpoint, chains, plan)
            margin = _LAST_MARGIN if checkpoint == _CHECKPOINTS[-1] else 1.0
            if not (unmixed_columns := _unmixed_columns(chains, {planned.step.column for planned in plan}, margin)):
                break
        return unmixed_columns

    def _sweep_to(self, n_sweeps: int, chains: list[Chain], plan: list[PlannedStep]) -> None:
        while chains[0].n_sweeps < n_sweeps:
            self._sweep_all(chains, plan, share=1 / self._cost_left(chains[0].n_sweeps, n_sweeps))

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
        self._n_sweeps.update({planned.step.column for planned in plan})


def _unmixed_columns(chains: list[Chain], columns: set[int], least_margin: float) -> list[int]:
    traces, margin = stacked_traces(chains), max(least_margin, margin_for(len(columns)))
    return [column for column in sorted(columns) if unmixed(traces[column], margin)]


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
