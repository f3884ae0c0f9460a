"""Dask frames: a bounded sample to fit on, Gram matrices summed over all partitions, and lazy fills."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..fitting.settings import Settings
from ..models.base import Learner, Task
from ..numerics.matrix import MAX_CLASSES, Matrix
from ..numerics.subsampling import slices
from ..numerics.threads import cores
from ..table import dtypes, markers, quantities
from ..table.codec import TableCodec
from ..table.partitions import as_declared, unstringed
from ..table.schema import Schema
from .fit import Fit
from .notices import warn_of_outliers

SAMPLE_ROWS = 200_000
_SAMPLE_CELLS = 20_000_000
_FAN_IN = 8


@dataclass
class Filler:
    """Fills one partition."""

    fit: Fit

    @property
    def schema(self) -> Schema:
        return self.fit.schema

    def __call__(self, frame: pd.DataFrame) -> pd.DataFrame:
        codec = TableCodec.of(self.schema, frame)
        table = codec.matrix()
        warn_of_outliers(codec, at_fit=False)
        with cores(1):  # the cluster decides how many partitions run at once
            self.fit.transform(table)
        return codec.result(codec.filled(table), indicators=True)

    def places_in(self, X: Any) -> list[int]:
        """Return the place in a Dask frame of each column at `fit`."""
        _, places = self.schema.align(_meta(X), "the imputer")
        return places

    def lazily(self, X: Any) -> Any:
        """Return a Dask frame whose partitions are filled when they are computed."""
        refuse_markers(bool(self.schema.markers))
        declared = list(X.dtypes)
        meta = self._partition(_meta(X), declared)
        return X.map_partitions(partial(self._partition, declared=declared), meta=meta, enforce_metadata=False)

    def _partition(self, frame: pd.DataFrame, declared: list[Any]) -> pd.DataFrame:
        frame, places = self.schema.align(frame, "the imputer")
        return as_declared(self.schema, self(unstringed(self.schema, frame, places)), places, declared)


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


def refuse_periodic(given: bool) -> None:
    if given:
        raise ValueError("periodic cannot be used with a Dask frame or a folder. Pass a table that fits in memory.")


def draw_sample(X: Any, seed: int, arguments: dict[str, Any]) -> tuple[pd.DataFrame, np.ndarray | None, int]:
    """Return a random sample of X, its row weights, and the length of X. A sample of all rows has no weights.

    The sample also holds the rows that settle the schema. Each of those stands for itself alone, so it weighs little.
    """
    import dask

    refuse_markers(bool(markers.by_column(arguments["missing_values"], _meta(X))))
    refuse_structure(arguments["time"] is not None or arguments["groups"] is not None)
    refuse_periodic(bool(arguments["periodic"]))
    parts = X.to_delayed()
    total = sum(dask.compute(*(dask.delayed(len)(part) for part in parts)))
    share = min(1.0, min(SAMPLE_ROWS, _SAMPLE_CELLS // max(1, len(X.columns))) / max(1, total))
    pairs = dask.compute(*(dask.delayed(_from_part)(part, share, [seed, index]) for index, part in enumerate(parts)))
    sample = _joined([sampled for sampled, _ in pairs], _meta(X))
    witnesses = _joined([witnessing for _, witnessing in pairs], _meta(X))
    if share == 1:
        return sample, None, total
    witnesses = _witnesses(witnesses)
    return _joined([sample, witnesses], _meta(X)), np.repeat([1.0, share], [len(sample), len(witnesses)]), total


def refit_on_all_rows(X: Any, fit: Fit, learners: dict[int, Learner], settings: Settings) -> None:
    """Replace the sample's ridge regressions with those of the whole table, where the imputation model can."""
    no_rows = Matrix.of(np.empty((0, settings.n_columns)), fit.schema.levels())
    tasks = {column: Task(no_rows, column, settings.predictors_of(column)) for column in learners}
    weightings = {column: fit.summaries[column].weighting if column in fit.summaries else None for column in learners}
    fit.model.refit_on_all_rows(learners, weightings, tasks, partial(_sum_over_partitions, X, fit.schema))


def _sum_over_partitions(X: Any, schema: Schema, function: Callable[[Matrix], np.ndarray]) -> np.ndarray:
    import dask

    shared = [dask.delayed(argument, traverse=False) for argument in (schema, function)]
    sums = [dask.delayed(_of_partition)(*shared, partition) for partition in X.to_delayed()]
    while len(sums) > 1:  # in a fixed order, so that the rounding does not depend on which worker ran what
        sums = [dask.delayed(sum)(sums[piece]) for piece in slices(len(sums), _FAN_IN)]
    return sums[0].compute()


def _of_partition(schema: Schema, function: Callable[[Matrix], np.ndarray], frame: pd.DataFrame) -> np.ndarray:
    with cores(1):
        return function(TableCodec.of(schema, frame).matrix())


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
    """Return the rows that settle the schema: for each column a hole, and its extremes or its commonest levels."""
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
