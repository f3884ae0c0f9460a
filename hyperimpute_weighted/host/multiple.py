"""Run the chains of a multiple imputation, with the models that `fit` chose."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..chain.draws import draw_chain
from ..chain.groups import usable_rows
from ..chain.settings import Settings
from ..models.base import Learner
from ..models.linear import Logistic, Ridge
from ..numerics.matrix import Matrix
from ..numerics.threads import parallel_map
from ..table.frames import listing
from .fit import Fit


def draw_tables(
    fit: Fit,
    table: Matrix,
    row_weights: np.ndarray | None,
    settings: Settings,
    m: int,
    method: str,
    finish: Callable[[Matrix], pd.DataFrame],
) -> list[pd.DataFrame]:
    """Every chain starts from the point fills, and has a seed stream of its own."""
    columns = np.flatnonzero(table.holes.any(axis=0)).tolist()
    for column in columns:
        if not usable_rows(table, column, row_weights).any():
            raise ValueError(
                f"Column {fit.schema.names[column]!r} has no observed value to learn from in X. "
                "Draws refit each model on X, so pass the whole table."
            )
    fit.chain.replay(table)
    gammas = None
    if settings.gammas is not None:
        gammas = {c: fit.summaries[c].gamma if c in fit.summaries else min(settings.gammas) for c in columns}

    def learner(column: int) -> Learner:
        if column in fit.choices:
            return fit.choices[column].learner().for_draws()
        return Logistic() if table.layout.levels[column] else Ridge()

    def run(seed: np.random.SeedSequence) -> tuple[pd.DataFrame, set[int]]:
        own, learners = replace(table, values=table.values.copy(order="F")), {c: learner(c) for c in columns}
        guarded = draw_chain(own, row_weights, settings, learners, gammas, method, np.random.default_rng(seed))
        return finish(own), guarded

    together = all(learner(column).thread_safe for column in columns)
    runs = parallel_map(run, np.random.SeedSequence(settings.seed).spawn(m), worthwhile=together)
    if guarded := [fit.schema.names[c] for c in columns if sum(c in found for _, found in runs) > m / 2]:
        warnings.warn(
            f"Full weights would leave too few effective rows in {listing(guarded)}, so they were tempered. "
            "Intervals that involve these columns rest more on the model being right.",
            stacklevel=3,
        )
    return [frame for frame, _ in runs]
