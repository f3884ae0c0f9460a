"""Run the Gibbs sampler on series without their jumps, and add the jumps to the draws again.

The sampler's process in time is stationary. One reset of a meter would set its variance, and so widen every draw. With
y = s + u as in `panel.jumps`, the chains draw u. A jump within a gap comes at a uniform random time in each table.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from .conditional.support import NumericScale, ObservedValues
from .gibbs import GibbsSampler
from .problem import GibbsProblem
from .result import SamplerResult

_JUMP_STREAM = 2  # the times of the jumps have a random stream apart from the chains'


def run_without_jumps(problem: GibbsProblem, m: int, read_by_rules: Collection[int]) -> SamplerResult:
    """Do as `GibbsSampler.run` does. The columns `read_by_rules`, and a formula's, must keep their values as given."""
    table, timeline, featuriser = problem.table, problem.table.timeline, problem.fitted.featuriser
    cells = featuriser.cells(table) if featuriser and featuriser.jump_rules else None
    as_given = {*read_by_rules, *problem.outcomes, *problem.covariates}
    steps = {column: s for column, s in cells.value_steps.items() if column not in as_given} if cells else {}
    if timeline is None or not steps:
        return GibbsSampler(problem).run(m)

    values = table.values.copy(order="F")
    observed_values = dict(problem.observed_values)
    moments = {}
    for column, column_steps in steps.items():
        remainder = values[:, column] - column_steps.values[timeline.positions]
        seen = remainder[table.observed(column)]
        mean, sd = moments[column] = seen.mean(), seen.std() or 1.0
        values[:, column] = (np.clip(remainder, seen.min(), seen.max()) - mean) / sd  # the fills only start the chains
        if column in observed_values:
            scale = NumericScale(zero=np.nan, unit=1.0, step=0.0, limits=(-np.inf, np.inf), open=False)
            observed_values[column] = ObservedValues(scale, (seen - mean) / sd)
    without_jumps = replace(problem, table=replace(table, values=values), observed_values=observed_values)
    result = GibbsSampler(without_jumps).run(m)

    rng = np.random.default_rng([problem.settings.seed, _JUMP_STREAM])
    for imputed in result.tables:
        for column, column_steps in steps.items():
            rows = np.flatnonzero(table.holes[:, column])
            mean, sd = moments[column]
            draws = mean + sd * imputed.values[rows, column] + column_steps.drawn(rng)[timeline.positions[rows]]
            imputed.values[:, column] = table.values[:, column]
            if len(rows):
                support = problem.observed_values[column]
                imputed.values[rows, column] = np.clip(support.rounded(draws), *support.limits())
    return result
