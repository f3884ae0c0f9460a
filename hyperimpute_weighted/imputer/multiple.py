"""`impute_multiple` under `method="auto"`: from the user's arguments to the chains, and from those to frames."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ..diagnostics.summary import DrawSummary
from ..fitting.settings import Settings
from ..models.base import Learner
from ..numerics.matrix import Matrix
from ..numerics.threads import parallel_map
from ..sampling.gibbs import GibbsSampler
from ..sampling.units import Delta, drawn_schema, measures
from ..table.codec import TableCodec
from . import notices
from .fit import Fit


def draw_posterior(
    fit: Fit,
    codec: TableCodec,
    table: Matrix,
    m: int,
    row_weights: np.ndarray | None,
    settings: Settings,
    learners: dict[int, Learner],
    arguments: Mapping[str, Any],
    on_step: Callable[[], object],
) -> list[Any]:
    """`arguments` are the imputer's and the call's."""
    schema, delta, formula = fit.schema, Delta.read(arguments["delta"], codec), None
    if arguments["formula"] is not None:
        from ..table.regression_formula import RegressionFormula  # formulaic is slow to import

        formula = RegressionFormula(arguments["formula"], arguments["family"], codec)
    fit.chain.transform(table)
    if formula:
        formula.bind(table)
    settings = replace(settings, predictors=codec.predictors(arguments["predictors"], chained=True))
    numbers = measures(schema, arguments["bounds"], list(learners))
    gibbs = GibbsSampler(
        fit.chain, table, row_weights, settings, learners, numbers, formula, delta.tilts, codec.structural_missingness()
    )
    tables, rng = gibbs.run(m, on_step), np.random.default_rng([settings.seed, 1])
    held = set().union(*(delta.shift(drawn, gibbs.values, rng) for drawn in tables))
    fit.draws = {
        column: DrawSummary.of(tables, column, gibbs.traces[:, :, place]) for place, column in enumerate(learners)
    }
    apart = {visit.column for visit in gibbs.visits if visit.finding in ("poor overlap", "no overlap")}
    notices.warn_of_draws(*([schema.names[c] for c in sorted(own)] for own in (gibbs.unmixed, apart, held)))
    way_out = copy(codec)
    way_out.schema = drawn_schema(codec, gibbs.values)
    return parallel_map(lambda drawn: way_out.result(way_out.filled(drawn)), tables, worthwhile=len(table) > 10_000)
