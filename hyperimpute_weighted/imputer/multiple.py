"""Multiple imputation that refits on the table: from the user's arguments to a sampler, and from it to frames.

1. Read the arguments that name columns, and give the holes their point fills, from which the chains start.
2. Run the sampler on the table, or with `by` on each level's rows.
3. Shift the draws by `delta`.
4. Record what was done, and write the draws into frames.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..diagnostics.circles import with_periodic_values
from ..diagnostics.summary import DrawSummary
from ..fitting.settings import Settings
from ..models.base import Learner
from ..numerics.matrix import Matrix
from ..numerics.progress import counted, part
from ..numerics.threads import parallel_map
from ..sampling.censored_donors import donors_beside_censored
from ..sampling.conditional.support import ObservedValues
from ..sampling.delta import Delta
from ..sampling.donor_draws import donor_rows
from ..sampling.donor_sampler import DonorSampler
from ..sampling.level_shifts import run_without_jumps
from ..sampling.ordering import column_steps
from ..sampling.problem import GibbsProblem, observed_values_of
from ..sampling.reference_based.draws import with_reference_draws
from ..sampling.result import SamplerResult
from ..sampling.smc_fcs import Formula
from ..sampling.units import drawn_schema, numeric_scales
from ..table.codec import TableCodec
from ..table.decoding import MatchedMatrix, shared_columns
from ..weights.split import usable_rows
from . import by_level, censored, draw_notices, notices
from .draw_plan import DrawPlan
from .fit import Fit
from .fixed_models import read_models
from .imputed_tables import ImputedTables
from .recording import record_refitted
from .reference import Reference

# These have random streams apart from the chains'.
_DELTA_STREAM = 1  # the rounding of shifted draws
_LEVEL_STREAM = 4  # the seeds of the levels of `by`

_MIN_ROWS_FOR_THREADS = 10_000  # affects only the speed


@dataclass
class MultipleImputation:
    """One call of `impute_multiple`. `bounds` and `predictors` are the imputer's arguments."""

    fit: Fit
    plan: DrawPlan
    m: int
    learner_of: Callable[[int], Learner]  # gives a column a new one
    bounds: Any
    predictors: Any

    def run(
        self, codec: TableCodec, table: Matrix, row_weights: np.ndarray | None, settings: Settings
    ) -> ImputedTables[Any]:
        """Return the tables, and keep what the plots and the report need in the fit. `table` is filled in place."""
        fit, plan = self.fit, self.plan
        delta = Delta.read(plan.delta, codec, table)
        self._models = read_models(plan.models, codec, table, list(delta.tilts))
        self._reference = Reference.read(plan.reference, plan.assumption, codec, table) if plan.reference else None
        if self._reference and plan.by is not None and plan.by == self._reference.label:
            raise ValueError(f"by={plan.by!r} would keep each arm from the reference arm. Leave by out.")
        self._start(
            table,
            row_weights,
            "X",
            "Draws refit each model on X, so pass the whole table. For prediction, pass refit=False.",
        )
        draw_notices.warn_if_not_the_fitted_table(fit, table)
        notices.warn_of_absent_visits(codec, table)

        if plan.by is None:
            result = self._draw(codec, table, row_weights, settings, delta.tilts)
        else:
            result = self._draw_by_level(codec, table, row_weights, settings, delta.tilts)

        observed_values = self._observed_values(table, row_weights, self._columns_past_donors(table))
        rng = np.random.default_rng([settings.seed, _DELTA_STREAM])
        draw_codec = _draw_codec(codec, observed_values)
        draw_ranges = draw_codec.draw_ranges() if delta.shifts else None
        held_back = {
            column for imputed in result.tables for column in delta.shift(imputed, observed_values, draw_ranges, rng)
        }

        draw_notices.warn_of_draws(fit.schema, result)
        draw_notices.warn_of_held_back(fit.schema, held_back)
        shown = [
            with_periodic_values(fit.schema, imputed, drawn=True) for imputed in result.tables[: DrawSummary.MAX_TABLES]
        ]
        fit.draws = {column: DrawSummary.of(shown, column, traces) for column, traces in result.traces.items()}
        fit.draw_record = record_refitted(codec, table, result, plan, delta, self._reference, row_weights is not None)
        return ImputedTables(self._as_frames(draw_codec, result.tables), fit.draw_record)

    def _start(self, table: Matrix, row_weights: np.ndarray | None, where: str, remedy: str) -> None:
        """Give the table its point fills, or raise if it has a column that no model can learn."""
        for column in np.flatnonzero(table.holes.any(axis=0)).tolist():
            if column not in self._unmodelled_columns and not usable_rows(table, column, row_weights).any():
                raise ValueError(
                    f"Column {self.fit.schema.names[column]!r} has no observed value to learn from in {where}. {remedy}"
                )
        self.fit.model.transform(table)
        table.holes[:, self._unmodelled_columns] = False

    @property
    def _unmodelled_columns(self) -> list[int]:
        """The column that names the subjects' assumptions. It predicts nothing, and its blanks stay."""
        place = self._reference.assumption_place if self._reference else None
        return [self.fit.schema.column_of[place]] if place in self.fit.schema.column_of else []

    def _draw_by_level(
        self,
        codec: TableCodec,
        table: Matrix,
        row_weights: np.ndarray | None,
        settings: Settings,
        tilts: dict[int, np.ndarray],
    ) -> SamplerResult:
        levels = by_level.rows_by_level(self.plan.by, codec, table)
        seeds = np.random.default_rng([settings.seed, _LEVEL_STREAM]).integers(2**31, size=len(levels)).tolist()
        parts = []
        for (level, rows), seed in counted(list(zip(levels.items(), seeds, strict=True)), share=1.0):
            its_codec = codec.take(rows)
            its_table, its_weights = its_codec.matrix(), None if row_weights is None else row_weights[rows]
            where = f"the rows where {self.plan.by!r} is {level!r}"
            if its_weights is not None and not its_weights.any():
                raise ValueError(f"sample_weight is zero in all {where}. Drop them, or leave by out.")
            self._start(its_table, its_weights, where, "Join that level to another, or leave by out.")
            its_tilts = {column: by_row[rows] for column, by_row in tilts.items()}
            parts.append((rows, self._draw(its_codec, its_table, its_weights, replace(settings, seed=seed), its_tilts)))
        return by_level.joined(table, parts)

    def _draw(
        self,
        codec: TableCodec,
        table: Matrix,
        row_weights: np.ndarray | None,
        settings: Settings,
        tilts: dict[int, np.ndarray],
    ) -> SamplerResult:
        """Return the sampler's result for a table with point fills."""
        learners = {column: self.learner_of(column) for column in np.flatnonzero(table.holes.any(axis=0)).tolist()}
        problem = GibbsProblem(
            fitted=self.fit.model,
            table=table,
            names=[str(label) for label in codec.schema.names],
            row_weights=np.ones(len(table)) if row_weights is None else row_weights,
            settings=settings,
            learners=learners,
            groups=codec.groupings(),
            structural_missingness=codec.structural_missingness(),
            sweeps=self.plan.sweeps,
        )
        if self.plan.method != "auto":
            draw_notices.warn_of_informative_weights(problem, self.plan.method)
            return self._draw_donors(codec, problem, row_weights)

        problem = replace(
            self._for_bayesian_models(codec, problem, row_weights), formula=self._formula(codec, table), tilts=tilts
        )
        if self._reference is None:
            draw_notices.warn_of_varying_slopes(problem)
            draw_notices.warn_of_trees_in_groups(problem)
            return self._run_chains(codec, problem)

        steps = column_steps(problem)  # which copies each subject's known constants
        trial = self._reference.trial(problem, codec)
        if all(step.column in trial.outcomes for step in steps):
            result = SamplerResult([replace(table, values=table.values.copy(order="F")) for _ in range(self.m)])
        else:
            with part(0.7):
                result = self._run_chains(codec, problem)
        return with_reference_draws(problem, trial, result)

    def _formula(self, codec: TableCodec, table: Matrix) -> Formula | None:
        if self.plan.formula is None:
            return None
        from ..table.regression_formula import RegressionFormula  # formulaic is slow to import

        formula = RegressionFormula(self.plan.formula, self.plan.family, codec)
        censored.refuse_outcome(formula.outcomes, formula.family, codec.schema, table)
        formula.bind(table, counterfactual=self._reference.values if self._reference else ())
        return formula

    def _for_bayesian_models(
        self, codec: TableCodec, problem: GibbsProblem, row_weights: np.ndarray | None
    ) -> GibbsProblem:
        """Return the problem with what the models of `method="auto"` need beyond the donors'."""
        table = problem.table
        observed_values = self._observed_values(table, row_weights, list(problem.learners))
        return replace(
            problem,
            settings=replace(problem.settings, predictors=codec.predictors(self.predictors, chained=True)),
            observed_values=observed_values,
            draw_ranges=_draw_codec(codec, observed_values).draw_ranges(),
            level_ranks=codec.schema.level_ranks(),
            censored=censored.censored_tasks(codec, table, row_weights, self.predictors),
            models=self._models,
            unused_columns=self._unmodelled_columns,
        )

    def _run_chains(self, codec: TableCodec, problem: GibbsProblem) -> SamplerResult:
        schema = codec.schema
        constrained = schema.constraints.origins if schema.constraints else {}
        read_in_units = schema.by_column(dict.fromkeys([*schema.rules.named(schema.rules.conditions), *constrained]))
        return run_without_jumps(problem, self.m, read_in_units)

    def _draw_donors(self, codec: TableCodec, problem: GibbsProblem, row_weights: np.ndarray | None) -> SamplerResult:
        """Return the result of `"residual"` or `"pmm"`. Censored cells have no donors, and are drawn first."""
        given, summaries = problem.settings.weighting_settings.gammas, self.fit.summaries
        gammas = {c: summaries[c].gamma if c in summaries else min(given) for c in problem.learners} if given else None
        sampler = DonorSampler(replace(problem, draw_ranges=codec.draw_ranges()), gammas, self.plan.method)
        if not (columns := self._columns_past_donors(problem.table)):
            return sampler.run(self.m)
        with part(0.5):
            chains = self._run_chains(codec, self._for_bayesian_models(codec, problem, row_weights))
        return donors_beside_censored(sampler, chains, columns)

    def _columns_past_donors(self, table: Matrix) -> list[int]:
        """Return the incomplete columns whose draws come from Bayesian models, and so may pass the observed range.

        Beside donors, those are the censored columns, and those that say where a censored one applies.
        """
        schema, incomplete = self.fit.schema, np.flatnonzero(table.holes.any(axis=0)).tolist()
        if self.plan.method == "auto":
            return incomplete
        if not table.ranges.keys() & incomplete:
            return []
        places = [*schema.censored, *(parent for place in schema.censored for parent in schema.rules.parents(place))]
        return [column for column in schema.by_column(dict.fromkeys(places)) if column in incomplete]

    def _observed_values(
        self, table: Matrix, row_weights: np.ndarray | None, columns: list[int]
    ) -> dict[int, ObservedValues]:
        return observed_values_of(table, row_weights, numeric_scales(self.fit.schema, self.bounds, columns))

    def _as_frames(self, draw_codec: TableCodec, tables: list[Matrix]) -> list[Any]:
        """Return the tables as frames, and empty the list on the way, so that not all are in memory twice."""
        is_long = len(tables[0]) > _MIN_ROWS_FOR_THREADS
        matched = self._matched_columns(tables[0])
        shared = {} if matched else shared_columns(draw_codec.schema, draw_codec.frame, draw_codec.places, tables)
        left = dict(enumerate(tables))
        tables.clear()

        def as_frame(index: int) -> Any:
            table = left.pop(index)
            if matched:
                table = MatchedMatrix.of_donors(table, {column: donor_rows(table, column) for column in matched})
            return draw_codec.result(draw_codec.filled(table, drawn=True, shared=shared))

        return parallel_map(as_frame, range(len(left)), worthwhile=is_long)

    def _matched_columns(self, table: Matrix) -> list[int]:
        """Return the numeric columns whose draws are copies of observed cells."""
        columns = [column for column in table.layout.numbers.tolist() if column not in table.ranges]
        matched = [column for column in columns if self._models.get(column, self.plan.method) == "pmm"]
        return [column for column in matched if table.holes[:, column].any()]


def _draw_codec(codec: TableCodec, observed_values: dict[int, ObservedValues]) -> TableCodec:
    """Return the codec that writes these columns' draws, which unlike point fills may pass the observed range."""
    if not observed_values:
        return codec
    draw_codec = copy(codec)
    draw_codec.schema = drawn_schema(codec, observed_values)
    return draw_codec
