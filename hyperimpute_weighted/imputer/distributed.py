"""Dask frames: a bounded sample to fit on, Gram matrices summed over all partitions, and lazy fills."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..fitting import all_rows
from ..fitting.joint_imputation import JointImputationModel
from ..fitting.panel_imputation import PanelImputationModel
from ..fitting.published_imputation import PublishedImputationModel
from ..fitting.settings import Settings
from ..models.base import Learner, Task
from ..models.linear import Ridge
from ..numerics.matrix import MAX_CLASSES, Matrix
from ..numerics.subsampling import slices
from ..numerics.threads import cores
from ..table import dtypes, markers, quantities
from ..table.codec import TableCodec
from ..table.partitions import as_declared, unstringed
from ..table.schema import Schema
from ..weights.split import usable_rows
from .fit import Fit

SAMPLE_ROWS = 200_000
_SAMPLE_CELLS = 20_000_000
_FAN_IN = 8


@dataclass
class Filler:
    """Fills one partition."""

    schema: Schema
    chain: JointImputationModel | PanelImputationModel | PublishedImputationModel

    def __call__(self, frame: pd.DataFrame) -> pd.DataFrame:
        codec = TableCodec.of(self.schema, frame)
        with cores(1):  # the cluster decides how many partitions run at once
            self.chain.transform(table := codec.matrix())
        return codec.result(codec.filled(table), indicators=True)

    def lazily(self, X: Any) -> Any:
        refuse_markers(bool(self.schema.markers))
        declared = list(X.dtypes)
        meta = self._partition(_meta(X), declared)
        return X.map_partitions(partial(self._partition, declared=declared), meta=meta, enforce_metadata=False)

    def _partition(self, frame: pd.DataFrame, declared: list[Any]) -> pd.DataFrame:
        frame, places = self.schema.align(frame, "the imputer")
        return as_declared(self.schema, self(unstringed(self.schema, frame, places)), places, declared)

    def grams(self, frame: pd.DataFrame, weighed: dict[int, all_rows.Weighed]) -> np.ndarray:
        """For each of these columns, the partition's weighted Gram matrix as that column's last model would see it."""
        table = TableCodec.of(self.schema, frame).matrix()
        if isinstance(self.chain, JointImputationModel):
            with cores(1):
                return all_rows.grams(self.chain, table, None, weighed)
        assert isinstance(self.chain, PublishedImputationModel)
        grams = {column: np.zeros((table.layout.width + 1,) * 2) for column in weighed}

        def accumulate(column: int) -> None:
            if column in weighed and len(table):
                weighting, usable = weighed[column].weighting, usable_rows(table, column, None)
                grams[column] = table.gram(usable * (weighting.weights(table) if weighting else 1.0))

        with cores(1):
            self.chain.transform(table, accumulate)
        return np.array(list(grams.values()))


def refuse_markers(any_markers: bool) -> None:
    if any_markers:
        raise ValueError(
            "missing_values cannot be used with a Dask frame. Leave it out, and turn those values into holes first: "
            "with na_values when reading, or with X.mask(X == value)."
        )


def refuse_structure(given: bool) -> None:
    if given:
        raise ValueError(
            "time and groups cannot be used with a Dask frame or a folder, since a series may span partitions. "
            "Pass a table that fits in memory. If each partition holds whole groups, fit on one and transform each."
        )


def draw_sample(X: Any, seed: int, arguments: dict[str, Any]) -> tuple[pd.DataFrame, np.ndarray | None, int]:
    """Rows from every partition, their row weights, and the length of X.

    The sample also holds the rows that settle the schema. Each of those stands for itself alone, so it weighs little.
    """
    import dask

    refuse_markers(bool(markers.by_column(arguments["missing_values"], _meta(X))))
    refuse_structure(arguments["time"] is not None or arguments["groups"] is not None)
    parts = X.to_delayed()
    total = sum(dask.compute(*(dask.delayed(len)(part) for part in parts)))
    share = min(1.0, min(SAMPLE_ROWS, _SAMPLE_CELLS // max(1, len(X.columns))) / max(1, total))
    found = dask.compute(*(dask.delayed(_from_part)(part, share, [seed, index]) for index, part in enumerate(parts)))
    sample, witnesses = (_joined([pair[side] for pair in found], _meta(X)) for side in (0, 1))
    if share == 1:
        return sample, None, total
    witnesses = _witnesses(witnesses)
    return _joined([sample, witnesses], _meta(X)), np.repeat([1.0, share], [len(sample), len(witnesses)]), total


def refit_on_all_rows(X: Any, fit: Fit, learners: dict[int, Learner], settings: Settings) -> None:
    """Replace the last sweep's ridge models with those of the whole table. Those beside a key keep to the sample."""
    ridges = {column: found for column, found in learners.items() if isinstance(found, Ridge)}
    weighed = {column: all_rows.Weighed(fit.summaries[column].weighting) for column in ridges}
    if isinstance(fit.chain, JointImputationModel):
        for portion in all_rows.in_portions(fit.chain, weighed):
            all_rows.refit(fit.chain, portion, _summed_grams(X, fit, portion))
    elif ridges and isinstance(fit.chain, PublishedImputationModel):
        grams, levels = dict(zip(ridges, _summed_grams(X, fit, weighed), strict=True)), fit.schema.levels()
        for step in (step for step in fit.chain.sweeps[-1] if step.column in ridges):
            task = Task(Matrix.of(np.empty((0, len(levels))), levels), step.column, settings.predictors_of(step.column))
            step.model = ridges[step.column].solve(task, grams[step.column])


def _summed_grams(X: Any, fit: Fit, weighed: dict[int, all_rows.Weighed]) -> np.ndarray:
    import dask

    shared = [dask.delayed(part, traverse=False) for part in (Filler(fit.schema, fit.chain), weighed)]
    sums = [dask.delayed(Filler.grams)(shared[0], part, shared[1]) for part in X.to_delayed()]
    while len(sums) > 1:  # in a fixed order, so that the rounding does not depend on which worker ran what
        sums = [dask.delayed(sum)(sums[piece]) for piece in slices(len(sums), _FAN_IN)]
    return sums[0].compute()


def _meta(X: Any) -> pd.DataFrame:
    from dask.dataframe.utils import make_meta

    return make_meta(X)


def _from_part(frame: pd.DataFrame, share: float, seed: list[int]) -> tuple[pd.DataFrame, pd.DataFrame]:
    frame = frame.copy(deep=False)
    for place, dtype in enumerate(frame.dtypes):
        if "_view" in str(dtype):  # Arrow cannot pick rows from a view
            frame.isetitem(place, dtypes.dense(frame.iloc[:, place]))
    return frame[np.random.default_rng(seed).random(len(frame)) < share], _witnesses(frame)


def _witnesses(frame: pd.DataFrame) -> pd.DataFrame:
    """For each column: a hole, and its least and greatest values or one row of each of its commonest levels."""
    rows: list[int] = []
    for _, series in frame.items():
        holes = series.isna().to_numpy()
        rows += np.flatnonzero(holes)[:1].tolist()
        if holes.all() or dtypes.is_compound(series.dtype):
            continue
        if form := quantities.form_of(series := dtypes.dense(series)):
            floats = quantities.to_floats(series, form)
            rows += [int(np.nanargmin(floats)), int(np.nanargmax(floats))]
        else:
            codes = pd.factorize(series.map(repr) if series.dtype == object else series)[0]
            _, first, counts = np.unique(codes, return_index=True, return_counts=True)
            rows += first[np.argsort(-counts, kind="stable")[:MAX_CLASSES]].tolist()
    return frame.iloc[sorted(set(rows))]


def _joined(frames: list[pd.DataFrame], meta: pd.DataFrame) -> pd.DataFrame:
    joined = pd.concat([frame for frame in frames if len(frame)] or frames)
    declared = [label for label, dtype in meta.dtypes.items() if isinstance(dtype, pd.CategoricalDtype)]
    return joined.astype(dict.fromkeys(declared, "category"))  # partitions may each know only some levels
