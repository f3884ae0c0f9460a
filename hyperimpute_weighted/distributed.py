"""Dask frames: a bounded sample to fit on, Gram matrices summed over all partitions, and lazy fills.

What is sent to the workers names nothing in `host`, so they are spared the import of HyperImpute.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .chain.fitted import FittedChain
from .chain.groups import usable_rows
from .models.base import MAX_CLASSES, Task
from .models.linear import Ridge
from .numerics.matrix import Layout, Matrix
from .numerics.sampling import slices
from .numerics.threads import cores
from .table.schema import Schema
from .weights.weighting import Weighting

SAMPLE_ROWS = 200_000
_SAMPLE_CELLS = 20_000_000
_FAN_IN = 8


@dataclass
class Filler:
    """Fills one partition."""

    schema: Schema
    chain: FittedChain

    def __call__(self, frame: pd.DataFrame) -> pd.DataFrame:
        frame, places = self.schema.align(frame, "the imputer")
        with cores(1):  # the cluster decides how many partitions run at once
            self.chain.replay(table := self._matrix(frame, places))
        return self.schema.decode(frame, places, table.values, table.holes)

    def lazily(self, X: Any) -> Any:
        self.schema.align(X._meta, "the imputer")
        return X.map_partitions(self, meta=X._meta, enforce_metadata=False)

    def grams(self, frame: pd.DataFrame, weightings: dict[int, Weighting | None]) -> np.ndarray:
        """For each of these columns, the partition's weighted Gram matrix just before that column's last fill."""
        table = self._matrix(frame, list(range(frame.shape[1])))
        grams = {column: np.zeros((table.layout.width + 1,) * 2) for column in weightings}

        def accumulate(column: int) -> None:
            if column in weightings and len(table):
                weighting, usable = weightings[column], usable_rows(table, column, None)
                grams[column] = table.gram(usable * (weighting.weights(table) if weighting else 1.0))

        with cores(1):
            self.chain.replay(table, accumulate)
        return np.array(list(grams.values()))

    def _matrix(self, frame: pd.DataFrame, places: list[int]) -> Matrix:
        return Matrix.of(self.schema.encode(frame, places), self.schema.levels())


def draw_sample(X: Any, seed: int) -> tuple[pd.DataFrame, np.ndarray | None, int]:
    """Rows from every partition, their row weights, and the length of X.

    The sample also holds the rows that settle the schema. Each of those stands for itself alone, so it weighs little.
    """
    import dask

    parts = X.to_delayed()
    total = sum(dask.compute(*(dask.delayed(len)(part) for part in parts)))
    share = min(1.0, min(SAMPLE_ROWS, _SAMPLE_CELLS // max(1, len(X.columns))) / max(1, total))
    found = dask.compute(*(dask.delayed(_from_part)(part, share, [seed, index]) for index, part in enumerate(parts)))
    sample, witnesses = (_joined([pair[side] for pair in found], X._meta) for side in (0, 1))
    if share == 1:
        return sample, None, total
    witnesses = _witnesses(witnesses)
    return _joined([sample, witnesses], X._meta), np.repeat([1.0, share], [len(sample), len(witnesses)]), total


def refit_on_all_rows(
    X: Any, filler: Filler, ridges: dict[int, tuple[Ridge, np.ndarray]], weightings: dict[int, Weighting | None]
) -> None:
    """Replace the last sweep's model of each column in `ridges`, which gives its learner and its predictors."""
    import dask

    if not ridges:
        return
    shared = dask.delayed(filler, traverse=False), dask.delayed({c: weightings[c] for c in ridges}, traverse=False)
    sums = [dask.delayed(Filler.grams)(shared[0], part, shared[1]) for part in X.to_delayed()]
    while len(sums) > 1:  # in a fixed order, so that the rounding does not depend on which worker ran what
        sums = [dask.delayed(sum)(sums[piece]) for piece in slices(len(sums), _FAN_IN)]
    grams, layout = dict(zip(ridges, sums[0].compute(), strict=True)), Layout(filler.schema.levels())
    for step in filler.chain.sweeps[-1]:
        if step.column in ridges:
            (ridge, predictors), empty = ridges[step.column], np.empty((0, len(layout.levels)))
            step.model = ridge.solve(Task(Matrix.of(empty, layout.levels), step.column, predictors), grams[step.column])


def _from_part(frame: pd.DataFrame, share: float, seed: list[int]) -> tuple[pd.DataFrame, pd.DataFrame]:
    return frame[np.random.default_rng(seed).random(len(frame)) < share], _witnesses(frame)


def _witnesses(frame: pd.DataFrame) -> pd.DataFrame:
    """For each column: a hole, and its least and greatest values or one row of each of its commonest levels."""
    rows: list[int] = []
    for _, series in frame.items():
        holes = series.isna().to_numpy()
        rows += np.flatnonzero(holes)[:1].tolist()
        if holes.all():
            continue
        if series.dtype.kind in "iufmM":
            rows += [series.argmin(), series.argmax()]
        else:
            codes = pd.factorize(series.map(repr) if series.dtype == object else series)[0]
            _, first, counts = np.unique(codes, return_index=True, return_counts=True)
            rows += first[np.argsort(-counts, kind="stable")[:MAX_CLASSES]].tolist()
    return frame.iloc[sorted(set(rows))]


def _joined(frames: list[pd.DataFrame], meta: pd.DataFrame) -> pd.DataFrame:
    joined = pd.concat([frame for frame in frames if len(frame)] or frames, ignore_index=True)
    declared = [label for label, dtype in meta.dtypes.items() if isinstance(dtype, pd.CategoricalDtype)]
    return joined.astype(dict.fromkeys(declared, "category"))  # partitions may each know only some levels
