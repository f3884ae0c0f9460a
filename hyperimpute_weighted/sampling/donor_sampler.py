"""Multiple imputation by chained equations with donors: `method="residual"` and `"pmm"`.

Each of m chains starts from the point fills, and makes a fixed number of the sweeps of `sweep.py`. A step's model is:

1. Multiply the row weights by Exp(1) draws: the Bayesian bootstrap (Rubin, 1981), in place of a draw of parameters.
2. Refit the column's propensity under those weights, and take importance weights from it.
3. Refit the column's learner, and draw each hole from its prediction and an observed donor (`donor_draws.py`).

With several incomplete columns, the first sweep draws each from what is observed or drawn so far, and from no point
fill (`donor_training.py`). Later sweeps draw it from all the other columns. Under the paper's algorithm, every sweep
is of the later kind, unless rows inform each other.
"""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from ..fitting.pattern_matching import co_missing
from ..fitting.published_trainer import published_split
from ..models.base import Learner, Task
from ..numerics.matrix import Matrix
from ..numerics.threads import parallel_map
from ..weights.balance import effective_size
from ..weights.odds import PROPENSITY_ROWS, Odds, estimate_odds
from ..weights.weighting import tempered
from .chain import Chain, stacked_traces
from .conditional.base import Parameters
from .conditional.choosing import ConstantParameters
from .donor_draws import donor_parameters
from .donor_training import DonorTask, DonorTrainingSets
from .mixing import settled_r_hat
from .ordering import column_steps
from .problem import GibbsProblem
from .result import ColumnRecord, SamplerResult
from .steps import GibbsStep
from .sweep import sweep
from .truncation import Truncation

# The number of sweeps. These are heuristics.
_LINEAR_SWEEPS = 5
_FLEXIBLE_SWEEPS = 3

# The effective sample size that the importance weights must leave. These are guards, not tuned.
_MIN_EFFECTIVE_ROWS = 20
_OBSERVED_PER_EFFECTIVE_ROW = 50  # that is, 2% of the observed rows
_EFFECTIVE_ROWS_PER_FEATURE = 3
_GAMMAS = tuple(tenths / 10 for tenths in range(10, -1, -1))  # tried in turn: 1, 0.9, ..., 0


@dataclass
class DonorSampler:
    """The chains whose conditional models draw residuals or values from donors."""

    problem: GibbsProblem
    gammas: dict[int, float] | None  # each column's power of the importance weights. None asks for 1, if rows allow
    method: str  # "residual" or "pmm"

    def run(self, m: int) -> SamplerResult:
        """Return m imputed tables, one from each chain."""
        problem, fitted = self.problem, self.problem.fitted
        steps = column_steps(problem)
        columns = [step.column for step in steps]
        training_sets = None
        if columns and (fitted.featuriser or (not fitted.is_published and len(columns) > 1)):
            training_sets = DonorTrainingSets(fitted, problem.table, problem.row_weights, problem.settings, columns)

        chains = [problem.start_chain(0, seed) for seed in np.random.SeedSequence(problem.settings.seed).spawn(m)]
        runs = parallel_map(lambda chain: self._run_chain(chain, steps, training_sets), chains, share=1.0)
        traces = stacked_traces(chains)
        n_tempered = Counter(column for _, tempered_columns in runs for column in tempered_columns)
        n_sweeps, _ = runs[0]
        return SamplerResult(
            tables=[chain.table for chain in chains],
            records={step.column: self._record(step, n_sweeps[step.column], traces[step.column]) for step in steps},
            traces=traces,
            tempered_columns=frozenset(column for column, count in n_tempered.items() if count > m / 2),
        )

    def _record(self, step: GibbsStep, n_sweeps: int, traces: np.ndarray) -> ColumnRecord:
        problem = self.problem
        is_category = problem.table.layout.levels[step.column] > 0
        predictors = np.setdiff1d(problem.settings.predictors_of(step.column), problem.identifiers)
        return ColumnRecord(
            models=("probabilities" if is_category else self.method,),
            scales=() if is_category else ("identity",),
            predictors=tuple(problem.names[column] for column in predictors),
            further_terms=("what related rows say",) * bool(problem.fitted.featuriser),
            sweeps=n_sweeps,
            r_hat=settled_r_hat(traces),
        )

    def _run_chain(
        self, chain: Chain, steps: list[GibbsStep], training_sets: DonorTrainingSets | None
    ) -> tuple[dict[int, int], set[int]]:
        """Make all the sweeps of one chain. Return each column's number of them, and those with tempered weights."""
        problem = self.problem
        settings = replace(problem.settings, seed=int(chain.rng.integers(2**31)))
        plan = []
        for step in steps:
            weighting_settings = replace(
                settings.weighting_settings,
                gammas=None if self.gammas is None else (self.gammas[step.column],),
                adaptive_test=not problem.fitted.is_published,
            )
            odds = Odds(published_split(chain.table, step.column, problem.row_weights, settings), weighting_settings)
            learner = replace(problem.learners[step.column])  # chains share no state
            plan.append(DonorStep(step, problem, self.method, learner, odds, training_sets))
        sweep(problem, [chain], plan)

        varying = [donor_step.step.column for donor_step in plan if donor_step.odds.split.constant is None]
        drawn_once = self._columns_drawn_once(chain.table, varying) if training_sets else set()
        later_plan = [donor_step for donor_step in plan if donor_step.step.column in set(varying) - drawn_once]
        for _ in range((problem.sweeps or self._n_sweeps(varying)) - 1):
            sweep(problem, [chain], later_plan)
        n_sweeps = {step.column: 1 for step in steps} | {later.step.column: chain.n_sweeps for later in later_plan}
        return n_sweeps, {donor_step.step.column for donor_step in plan if donor_step.was_tempered}

    def _n_sweeps(self, columns: list[int]) -> int:
        """Return the number of sweeps. A lone column depends on no other draws, so it needs only one."""
        if len(columns) == 1:
            return 1
        if all(learner.tuning.is_linear for learner in self.problem.learners.values()):
            return _LINEAR_SWEEPS
        return _FLEXIBLE_SWEEPS

    def _columns_drawn_once(self, table: Matrix, columns: list[int]) -> set[int]:
        """Return the columns that keep their draws from a first sweep that used no point fills.

        Co-missing columns do: drawn again from each other, they would only drift. So do all the columns of a table
        whose rows inform each other, where a draw would come back through its neighbours.
        """
        if self.problem.fitted.featuriser:
            return set(columns)
        holes = table.holes[:: 1 + len(table) // PROPENSITY_ROWS][:, columns]
        drawn_once: set[int] = set()
        for is_missing in holes.T:
            if is_missing.all():
                continue
            is_co_missing = co_missing(holes[~is_missing], holes[is_missing])
            if is_co_missing.sum() > 1:  # a column goes missing with itself
                drawn_once.update(np.compress(is_co_missing, columns).tolist())
        return drawn_once


@dataclass
class DonorStep:
    """One column's conditional model in one chain, whose learner and propensity each start from their last fit."""

    step: GibbsStep
    problem: GibbsProblem
    method: str
    learner: Learner
    odds: Odds
    training_sets: DonorTrainingSets | None  # for the first sweep
    was_tempered: bool = False

    def draw_parameters(self, chain: Chain, so_far: Matrix, truncation: Truncation | None) -> Parameters:
        """Make the three steps of the module's docstring, up to the draw of the holes."""
        table, column = chain.table, self.step.column
        _, first_of_unit = np.unique(self.step.units(), return_index=True)
        rows = self.step.rows_to_impute[first_of_unit]
        if self.odds.split.constant is not None:
            return ConstantParameters(np.full(len(rows), self.odds.split.constant))

        # 1. The Bayesian bootstrap. The propensity, the learner and the donors all see these row weights.
        split = replace(self.odds.split, row_weights=self.problem.row_weights * chain.rng.exponential(size=len(table)))

        # 2. The propensity, and the power of its weights.
        if self.training_sets and chain.n_sweeps == 0:
            donor_task = self.training_sets.task(replace(split, table=so_far), self.odds.weighting_settings, rows)
            learner = replace(self.learner)
        else:
            self.odds = estimate_odds(replace(self.odds, split=split), self.odds.shift)
            donor_task = DonorTask(Task(table, column, split.predictors, split.seed), self.odds, table.take(rows))
            learner = self.learner
        gamma = donor_task.odds.least_gamma
        if self.odds.weighting_settings.gammas is None and donor_task.odds.tunable:
            gamma = _largest_safe_gamma(donor_task.task, donor_task.odds)
            self.was_tempered |= gamma < 1

        # 3. The learner and the donors, under the table's level likelihoods and the widest of the rows' limits.
        donor_task.inputs.level_likelihoods = {}
        if column in table.level_likelihoods:
            donor_task.inputs.level_likelihoods[column] = table.level_likelihoods[column][rows]
        lows, highs = table.limits(column, rows, self.problem.settings.limits[column])
        limits = np.array([lows.min(initial=np.inf), highs.max(initial=-np.inf)])
        return donor_parameters(donor_task, learner, donor_task.odds.weights(gamma), limits, self.method, chain.rng)


def _largest_safe_gamma(task: Task, odds: Odds) -> float:
    """Return the largest gamma whose weights, odds^gamma, leave enough effective rows to fit a model on.

    No more than half of the observed rows are ever asked for, so gamma = 0 always leaves enough.
    """
    log_odds = odds.clipped(odds.split.observed(PROPENSITY_ROWS))
    n_observed = len(log_odds)
    needed = max(
        _MIN_EFFECTIVE_ROWS,
        n_observed / _OBSERVED_PER_EFFECTIVE_ROW,
        _EFFECTIVE_ROWS_PER_FEATURE * len(task.features),
    )
    needed = min(needed, n_observed / 2)
    return next(gamma for gamma in _GAMMAS if effective_size(tempered(log_odds, gamma)) >= needed)
