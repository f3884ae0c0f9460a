"""One sweep of chained equations: the loop behind every `method` of `impute_multiple`.

A sweep takes the incomplete columns y_j in turn, and draws

    theta_j     ~ p(theta_j | y_j observed, the other columns as now imputed)
    y_j missing ~ p(y_j | the other columns as now imputed, theta_j)

The first draw is the step's own, and is all that differs between the methods. The second keeps to the user's
constraints (`truncation.py`) and to the rest of its row (`consistency.py`). Given the formula of the user's analysis,
a covariate's is also conditioned on that analysis's outcome (`smc_fcs.py`).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from ..numerics.matrix import Matrix
from .chain import Chain
from .conditional.base import Parameters
from .consistency import agree_with_indicators, blank_structurally_missing
from .mixing import trace_statistics
from .problem import GibbsProblem
from .smc_fcs import SMCFCS
from .steps import GibbsStep
from .truncation import TruncatedParameters, Truncation


class ModelledStep(Protocol):
    """A step of a sweep, with the conditional model that draws it."""

    @property
    def step(self) -> GibbsStep:
        """The column, and those of its holes that are drawn."""

    def draw_parameters(self, chain: Chain, so_far: Matrix, truncation: Truncation | None) -> Parameters:
        """Draw the parameters of the step's units. The holes of `so_far` are the chain's cells yet to draw."""


def sweep(
    problem: GibbsProblem, chains: list[Chain], plan: Sequence[ModelledStep], smc_fcs: SMCFCS | None = None
) -> None:
    """Make one sweep in each of these chains. A chain's draws do not depend on which others are with it."""
    last_steps = {modelled.step.column: modelled for modelled in plan}
    is_drawn = np.isin(np.arange(problem.table.holes.shape[1]), list(last_steps))
    tables_so_far = [replace(chain.table, holes=np.asfortranarray(chain.table.holes & is_drawn)) for chain in chains]

    for modelled in plan:
        step = modelled.step
        column = step.column
        rows = step.rows_to_impute
        units = step.units()  # each row's index in a draw. A time-invariant column has one value for each group

        # 1. The parameters.
        parameters = []
        for chain, so_far in zip(chains, tables_so_far, strict=True):
            truncation = Truncation.of(problem.draw_ranges, so_far, column, rows, units, chain.structurally_missing)
            untruncated = modelled.draw_parameters(chain, so_far, truncation)
            parameters.append(TruncatedParameters(untruncated, truncation) if truncation else untruncated)

        # 2. The missing values, given those.
        if smc_fcs and step.is_covariate:
            draws = smc_fcs.draw(chains, parameters, column, rows, units)
        else:
            draws = [theta.draw(1, chain.rng)[0, units] for chain, theta in zip(chains, parameters, strict=True)]

        # 3. The rest of the row. Of the 0/1 columns that code one category, only one may be drawn as 1.
        for chain, so_far, drawn in zip(chains, tables_so_far, draws, strict=True):
            chain.store(column, rows, agree_with_indicators(problem.fitted, so_far, column, rows, drawn))
            so_far.holes[slice(None) if modelled is last_steps[column] else rows, column] = False
            _update_structurally_missing(problem, chain, so_far)

    for chain in chains:
        statistics = [trace_statistics(problem.table, column, drawn) for column, drawn in chain.draws.items()]
        chain.traces.append(np.array(statistics))


def _update_structurally_missing(problem: GibbsProblem, chain: Chain, so_far: Matrix) -> None:
    """Find which of the chain's cells do not apply. Draws decide that, and the point fills of a first sweep do not."""
    if problem.structural_missingness:
        decided = replace(so_far, holes=np.zeros_like(so_far.holes)) if chain.n_sweeps else so_far
        chain.structurally_missing = blank_structurally_missing(
            chain.table, decided, chain.draws, problem.structural_missingness
        )
