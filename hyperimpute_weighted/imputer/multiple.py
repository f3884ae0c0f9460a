"""Multiple imputation that refits on the table: from the user's arguments to a sampler, and from it to frames.

`delta` is the delta adjustment of a sensitivity analysis for data missing not at random (Rubin, 1987). It shifts a
numeric column's draws after the chains have run, and tilts a binary column's odds in their last sweep.
"""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..diagnostics.circles import with_periodic_values
from ..diagnostics.summary import DrawSummary
from ..fitting.settings import Settings
from ..models.base import Learner
from ..numerics.matrix import Matrix
from ..numerics.progress import part
from ..numerics.threads import parallel_map
from ..sampling.censored_donors import donors_beside_censored
from ..sampling.donor_sampler import DonorSampler
from ..sampling.gibbs import GibbsResult
from ..sampling.level_shifts import run_without_jumps
from ..sampling.problem import GibbsProblem
from ..sampling.units import Delta, drawn_schema, numeric_scales
from ..table.codec import TableCodec
from . import censored, notices
from .fit import Fit

_DELTA_STREAM = 1  # the rounding of shifted draws has a random stream apart from the chains'
_MIN_ROWS_FOR_THREADS = 10_000  # affects only the speed


def draw_posterior(
    fit: Fit,
    codec: TableCodec,
    table: Matrix,
    m: int,
    row_weights: np.ndarray | None,
    settings: Settings,
    learners: dict[int, Learner],
    arguments: Mapping[str, Any],
) -> list[Any]:
    """Return m tables from the Gibbs sampler, and keep a summary of the draws in `fit.draws` for the plots.

    `learners` has one for each incomplete column, and `arguments` holds both the imputer's and the call's. The holes of
    `table` are given their point fills in place.
    """
    delta = Delta.read(arguments["delta"], codec)
    formula = None
    if arguments["formula"] is not None:
        from ..table.regression_formula import RegressionFormula  # formulaic is slow to import

        formula = RegressionFormula(arguments["formula"], arguments["family"], codec)
        censored.refuse_outcome(formula.outcomes, formula.family, fit.schema, table)
    fit.model.transform(table)
    if formula:
        formula.bind(table)

    problem = _gibbs_problem(fit, codec, table, row_weights, settings, learners, arguments)
    problem = replace(problem, formula=formula, tilts=delta.tilts)
    draw_codec, result = _run_chains(problem, codec, m)

    rng = np.random.default_rng([settings.seed, _DELTA_STREAM])
    clipped_columns: set[int] = set()  # those in which a limit held back a shifted draw
    for imputed in result.tables:
        clipped_columns |= delta.shift(imputed, problem.observed_values, rng)

    shown = [with_periodic_values(fit.schema, imputed, drawn=True) for imputed in result.tables]
    fit.draws = {
        column: DrawSummary.of(shown, column, result.traces[:, :, index]) for index, column in enumerate(learners)
    }
    names = fit.schema.names
    notices.warn_of_draws(
        [names[column] for column in sorted(result.unmixed_columns)],
        [names[column] for column in result.poor_overlap_columns],
        [names[column] for column in sorted(clipped_columns)],
    )
    return parallel_map(
        lambda imputed: draw_codec.result(draw_codec.filled(imputed, drawn=True)),
        result.tables,
        worthwhile=len(table) > _MIN_ROWS_FOR_THREADS,
    )


def draw_donors(
    fit: Fit,
    codec: TableCodec,
    table: Matrix,
    m: int,
    row_weights: np.ndarray | None,
    settings: Settings,
    learners: dict[int, Learner],
    arguments: Mapping[str, Any],
) -> list[Any]:
    """Return m tables drawn by `"residual"` or `"pmm"`. The arguments are those of `draw_posterior`."""
    given = settings.weighting_settings.gammas
    gammas = {c: fit.summaries[c].gamma if c in fit.summaries else min(given) for c in learners} if given else None
    fit.model.transform(table)
    problem = GibbsProblem.of(
        fit.model,
        table,
        row_weights=row_weights,
        settings=settings,
        learners=learners,
        scales={},  # donors need no model of a number's support
        groups=codec.groupings(),
        structural_missingness=codec.structural_missingness(),
    )
    sampler = DonorSampler(replace(problem, draw_ranges=codec.draw_ranges()), gammas, arguments["method"])
    if table.ranges.keys() & learners.keys():
        censored_problem = _gibbs_problem(fit, codec, table, row_weights, settings, learners, arguments)
        frames, tempered = _draw_censored_then_donors(codec, censored_problem, m, sampler)
    else:
        frames, tempered = sampler.tables(m, partial(_as_frame, codec))
    notices.warn_of_tempered_draws([fit.schema.names[column] for column in tempered])
    return frames


def _as_frame(codec: TableCodec, drawn: Matrix) -> Any:
    return codec.result(codec.filled(drawn, drawn=True))


def _draw_censored_then_donors(
    codec: TableCodec, problem: GibbsProblem, m: int, sampler: DonorSampler
) -> tuple[list[Any], list[int]]:
    """Return what `sampler.tables` would, as frames, for a table with censored cells. `problem` draws those first."""
    schema = codec.schema
    with part(0.5):
        _, result = _run_chains(problem, codec, m)
    # Whether a censored column applies in a row must be as its chain has it.
    places = [*schema.censored, *(parent for place in schema.censored for parent in schema.rules.parents(place))]
    columns = [column for column in schema.by_column(dict.fromkeys(places)) if column in problem.learners]
    notices.warn_of_draws([schema.names[column] for column in columns if column in result.unmixed_columns], [], [])

    draw_codec = copy(codec)
    draw_codec.schema = drawn_schema(
        codec, {c: values for c, values in problem.observed_values.items() if c in columns}
    )
    return donors_beside_censored(sampler, result.tables, columns, partial(_as_frame, draw_codec))


def _gibbs_problem(
    fit: Fit,
    codec: TableCodec,
    table: Matrix,
    row_weights: np.ndarray | None,
    settings: Settings,
    learners: dict[int, Learner],
    arguments: Mapping[str, Any],
) -> GibbsProblem:
    """Return the problem for a table with point fills, as yet without a formula or a delta."""
    problem = GibbsProblem.of(
        fit.model,
        table,
        row_weights=row_weights,
        settings=replace(settings, predictors=codec.predictors(arguments["predictors"], chained=True)),
        learners=learners,
        scales=numeric_scales(fit.schema, arguments["bounds"], list(learners)),
        groups=codec.groupings(),
        structural_missingness=codec.structural_missingness(),
    )
    return replace(
        problem,
        level_ranks=fit.schema.level_ranks(),
        censored=censored.censored_tasks(codec, table, row_weights, arguments["predictors"]),
    )


def _run_chains(problem: GibbsProblem, codec: TableCodec, m: int) -> tuple[TableCodec, GibbsResult]:
    """Return the codec that writes draws, which unlike point fills may pass the observed range, and the draws."""
    schema = codec.schema
    draw_codec = copy(codec)
    draw_codec.schema = drawn_schema(codec, problem.observed_values)
    problem = replace(problem, draw_ranges=draw_codec.draw_ranges())
    constrained = schema.constraints.origins if schema.constraints else {}
    read_in_units = schema.by_column(dict.fromkeys([*schema.rules.named(schema.rules.conditions), *constrained]))
    return draw_codec, run_without_jumps(problem, m, read_in_units)
