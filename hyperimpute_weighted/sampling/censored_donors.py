"""`method="residual"` and `"pmm"` for a table with censored columns.

No observed value can be the donor of a censored one. So each table takes its censored cells from a chain of the Gibbs
sampler, and the donors then fill its other holes given those: p(censored | observed) p(others | censored, observed).
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..fitting.censored.model import as_observed
from ..numerics.matrix import Matrix
from ..numerics.progress import counted
from .donor_sampler import DonorSampler

T = TypeVar("T")


def donors_beside_censored(
    sampler: DonorSampler, chains: list[Matrix], columns: list[int], finish: Callable[[Matrix], T]
) -> tuple[list[T], list[int]]:
    """Do as `DonorSampler.tables` does, with one table for each chain's. That gives the draws of `columns`."""
    problem = sampler.problem
    learners = {column: learner for column, learner in problem.learners.items() if column not in columns}
    seeds = np.random.default_rng(problem.settings.seed).integers(2**31, size=len(chains))
    results: list[T] = []
    tempered: list[int] = []
    for chain, seed in counted(list(zip(chains, seeds.tolist(), strict=True)), share=1.0):
        table = as_observed(chain, {column: chain.values[chain.holes[:, column], column] for column in columns})
        table.values[table.holes] = np.nan
        problem.fitted.transform(table)
        given_censored = replace(problem, table=table, learners=learners, settings=replace(problem.settings, seed=seed))
        (drawn,), tempered_columns = replace(sampler, problem=given_censored).tables(1, lambda drawn: drawn)
        results.append(finish(replace(drawn, holes=chain.holes, outliers=chain.outliers)))
        tempered += tempered_columns
    return results, [column for column in learners if tempered.count(column) > len(chains) / 2]
