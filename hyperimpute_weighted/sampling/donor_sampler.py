"""Multiple imputation by chained equations with donors: the loop of `impute_multiple(method="residual")` and `"pmm"`.

Each of m chains starts from the point fills, and makes a fixed number of sweeps over the incomplete columns. A step:

1. Multiply the row weights by Exp(1) draws: the Bayesian bootstrap (Rubin, 1981), in place of a draw of parameters.
2. Refit the column's propensity under those weights, and take importance weights from it.
3. Refit the column's learner, and draw each hole from its prediction and an observed donor (`donor_draws.py`).

With several incomplete columns, the first sweep draws each from what is observed or drawn so far, and from no point
fill (`donor_training.py`). Later sweeps draw it from all the other columns. Under the paper's algorithm, every sweep
is of the later kind, unless rows inform each other.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ..fitting.base import ImputationModel
from ..fitting.panel_imputation import copy_within_groups
from ..fitting.pattern_matching import co_missing
from ..fitting.published_trainer import published_split
from ..fitting.settings import Settings
from ..models.base import Learner, Task
from ..numerics.matrix import Matrix
from ..numerics.threads import parallel_map
from ..panel.lookup import put_looked_up
from ..table.constraints.draws import DrawRanges
from ..table.decoding import MatchedMatrix
from ..weights.balance import effective_size
from ..weights.odds import PROPENSITY_ROWS, Odds, estimate_odds
from ..weights.weighting import tempered
from .consistency import StructuralMissingness, agree_with_indicators, blank_structurally_missing
from .donor_draws import donor_parameters, donor_rows
from .donor_training import DonorTask, DonorTrainingSets
from .truncation import Truncation

T = TypeVar("T")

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
    """The chained-equations sampler that draws residuals or values from donors."""

    fitted: ImputationModel
    row_weights: np.ndarray | None
    settings: Settings
    learners: dict[int, Learner]  # one for each incomplete column
    gammas: dict[int, float] | None  # each column's power of the importance weights. None asks for 1, if rows allow
    method: str  # "residual" or "pmm"
    structural_missingness: StructuralMissingness | None = None
    draw_ranges: DrawRanges | None = None  # from `constraints`

    def tables(self, holed: Matrix, m: int, finish: Callable[[Matrix], T]) -> tuple[list[T], list[int]]:
        """Return `finish` of each of m imputed tables, and the columns whose weights most chains had to temper.

        The holes of `holed` are given their point fills in place.
        """
        self.fitted.transform(holed)
        training_sets = None
        if self.fitted.featuriser or (not self.fitted.is_published and len(self.learners) > 1):
            training_sets = DonorTrainingSets(self.fitted, holed, self.row_weights, self.settings, list(self.learners))

        def run(seed: np.random.SeedSequence) -> tuple[T, set[int]]:
            table = replace(holed, values=holed.values.copy(order="F"))
            tempered_columns = self._run_chain(table, training_sets, np.random.default_rng(seed))
            if self.method == "pmm":
                numeric = [column for column in self.learners if not table.layout.levels[column]]
                table = MatchedMatrix.of_donors(table, {column: donor_rows(table, column) for column in numeric})
            return finish(table), tempered_columns

        runs = parallel_map(run, np.random.SeedSequence(self.settings.seed).spawn(m), share=1.0)
        n_tempered = {column: sum(column in columns for _, columns in runs) for column in self.learners}
        return [table for table, _ in runs], [column for column, count in n_tempered.items() if count > m / 2]

    def _run_chain(self, table: Matrix, training_sets: DonorTrainingSets | None, rng: np.random.Generator) -> set[int]:
        """Replace the table's point fills by draws, in place. Return the columns whose weights had to be tempered."""
        learners = {column: replace(learner) for column, learner in self.learners.items()}  # chains share no state
        row_weights = np.ones(len(table)) if self.row_weights is None else self.row_weights
        odds = self._start_chain(table, row_weights, seed=int(rng.integers(2**31)))
        columns = list(odds)
        drawn_once = self._columns_drawn_once(table, columns) if training_sets else set()

        so_far = replace(table, holes=table.holes.copy(order="F"))  # its holes are the cells not yet drawn
        draws: dict[int, np.ndarray] = {}
        structurally_missing: dict[int, np.ndarray] = {}
        tempered_columns = set()
        for sweep in range(self._n_sweeps(columns)):
            for column in columns:
                if sweep > 0 and column in drawn_once:
                    continue
                rows = np.flatnonzero(table.holes[:, column])

                # 1. The Bayesian bootstrap. The propensity, the learner and the donors all see these row weights.
                last_odds = odds[column]
                split = replace(last_odds.split, row_weights=row_weights * rng.exponential(size=len(table)))

                # 2. The propensity, and the power of its weights.
                if training_sets and sweep == 0:
                    donor_task = training_sets.task(replace(split, table=so_far), last_odds.weighting_settings, rows)
                    learner = replace(learners[column])
                else:
                    odds[column] = estimate_odds(replace(last_odds, split=split), last_odds.shift)
                    task = Task(table, column, split.predictors, split.seed)
                    donor_task = DonorTask(task, odds[column], table.take(rows))
                    learner = learners[column]
                gamma = donor_task.odds.least_gamma
                if self.gammas is None and donor_task.odds.tunable:
                    gamma = _largest_safe_gamma(donor_task.task, donor_task.odds)
                    if gamma < 1:
                        tempered_columns.add(column)

                # 3. The draw.
                truncation = self._truncation(table, columns[columns.index(column) :], rows, structurally_missing)
                drawn = self._draw(table, column, rows, donor_task, learner, gamma, rng, truncation)
                table.values[rows, column] = agree_with_indicators(self.fitted, so_far, column, rows, drawn)
                if self.fitted.featuriser:
                    put_looked_up(self.fitted.featuriser.lookups.get(column, []), table, column, rows)
                if donor_task.column_featuriser and donor_task.column_featuriser.time_invariant:
                    copy_within_groups(table, donor_task.column_featuriser, rows)
                so_far.holes[:, column] = False
                if self.structural_missingness:
                    draws[column] = table.values[rows, column]
                    structurally_missing = blank_structurally_missing(table, so_far, draws, self.structural_missingness)
        return tempered_columns

    def _start_chain(self, table: Matrix, row_weights: np.ndarray, seed: int) -> dict[int, Odds]:
        """Fill each column whose observed values are all the same. Return equal odds for each column left to draw."""
        settings = replace(self.settings, seed=seed)
        odds = {}
        for column in self.learners:
            split = published_split(table, column, row_weights, settings)
            if split.constant is not None:
                table.values[table.holes[:, column], column] = split.constant
                continue
            weighting_settings = replace(
                settings.weighting_settings,
                gammas=None if self.gammas is None else (self.gammas[column],),
                adaptive_test=not self.fitted.is_published,
            )
            odds[column] = Odds(split, weighting_settings)
        return odds

    def _n_sweeps(self, columns: list[int]) -> int:
        """Return the number of sweeps. A lone column depends on no other draws, so it needs only one."""
        if len(columns) == 1:
            return 1
        if all(learner.tuning.is_linear for learner in self.learners.values()):
            return _LINEAR_SWEEPS
        return _FLEXIBLE_SWEEPS

    def _columns_drawn_once(self, table: Matrix, columns: list[int]) -> set[int]:
        """Return the columns that keep their draws from a first sweep that used no point fills.

        Co-missing columns do: drawn again from each other, they would only drift. So do all the columns of a table
        whose rows inform each other, where a draw would come back through its neighbours.
        """
        if self.fitted.featuriser:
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

    def _truncation(
        self, table: Matrix, undrawn: list[int], rows: np.ndarray, structurally_missing: dict[int, np.ndarray]
    ) -> Truncation | None:
        """Return the ranges for the first of the columns that this sweep has yet to draw, if it has constraints."""
        if self.draw_ranges is None:
            return None
        so_far = replace(table, holes=table.holes & np.isin(np.arange(table.holes.shape[1]), undrawn))
        return Truncation.of(self.draw_ranges, so_far, undrawn[0], rows, np.arange(len(rows)), structurally_missing)

    def _draw(
        self,
        table: Matrix,
        column: int,
        rows: np.ndarray,
        donor_task: DonorTask,
        learner: Learner,
        gamma: float,
        rng: np.random.Generator,
        truncation: Truncation | None,
    ) -> np.ndarray:
        """Return a draw for each of these rows, under the table's level likelihoods and the widest of their limits."""
        donor_task.inputs.level_likelihoods = {}
        if column in table.level_likelihoods:
            donor_task.inputs.level_likelihoods[column] = table.level_likelihoods[column][rows]
        lows, highs = table.limits(column, rows, self.settings.limits[column])
        limits = np.array([lows.min(initial=np.inf), highs.max(initial=-np.inf)])
        parameters = donor_parameters(donor_task, learner, donor_task.odds.weights(gamma), limits, self.method, rng)
        return (truncation.draw(parameters, 1, rng) if truncation else parameters.draw(1, rng))[0]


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
