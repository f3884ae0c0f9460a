"""`method="residual"` and `"pmm"` for a table with censored columns.

No observed value can be the donor of a censored one. So each table takes its censored cells from a chain of the Gibbs
sampler, and the donors then fill its other holes given those: p(censored | observed) p(others | censored, observed).
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from ..fitting.censored.model import as_observed
from ..numerics.progress import counted
from .donor_sampler import DonorSampler
from .result import SamplerResult


def donors_beside_censored(sampler: DonorSampler, chains: SamplerResult, columns: list[int]) -> SamplerResult:
    """Do as `DonorSampler.run` does, with one table for each of the chains'. Those give the draws of `columns`."""
    problem = sampler.problem
    learners = {column: learner for column, learner in problem.learners.items() if column not in columns}
    seeds = np.random.default_rng(problem.settings.seed).integers(2**31, size=len(chains.tables))
    results = []
    for chain, seed in counted(list(zip(chains.tables, seeds.tolist(), strict=True)), share=1.0):
        table = as_observed(chain, {column: chain.values[chain.holes[:, column], column] for column in columns})
        table.values[table.holes] = np.nan
        problem.fitted.transform(table)
        given_censored = replace(problem, table=table, learners=learners, settings=replace(problem.settings, seed=seed))
        results.append(replace(sampler, problem=given_censored).run(1))

    pairs = zip(chains.tables, results, strict=True)
    n_tempered = Counter(column for result in results for column in result.tempered_columns)
    traces = {column: np.hstack([result.traces[column] for result in results]) for column in results[0].traces}
    return SamplerResult(
        tables=[replace(chain, values=result.tables[0].values) for chain, result in pairs],
        records=chains.records | results[0].records,
        traces=chains.traces | traces,
        unmixed_columns=chains.unmixed_columns.intersection(columns),
        tempered_columns=frozenset(column for column, count in n_tempered.items() if count > len(results) / 2),
    )
