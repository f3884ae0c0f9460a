"""What a column's fills should look like, beyond its type: grades, local dates, a shared step, or none at all."""

from dataclasses import replace
from math import gcd

import numpy as np
import pandas as pd

from . import quantities
from .columns import Column, NominalColumn, NumericColumn, OrdinalColumn, UnusedColumn
from .plain import zone_name

_FEWEST_CELLS = 5
_UNIQUE = 0.8  # share of the cells that occur once, from which even a short column is free text
_MOST_PLACES = 15
_GLANCE = 200  # cells, which settle most questions before the whole column is read


def refined(column: Column, series: pd.Series, class_threshold: int, precision: str | None) -> Column:
    """For a column that is to be filled, and that `categorical` does not name."""
    if isinstance(column, NominalColumn):
        return _of_levels(column, series, class_threshold)
    if isinstance(column, UnusedColumn):
        return column
    if column.form == "datetime" and (zone := _zone_of_midnights(series.dropna())) is not None:
        return replace(column, zone=zone)
    return _on_shared_step(column, series.dropna()) if precision == "observed" else column


def _of_levels(column: NominalColumn, series: pd.Series, class_threshold: int) -> Column:
    if isinstance(series.dtype, pd.CategoricalDtype):
        codes = series.cat.codes.to_numpy()[series.notna().to_numpy()]
        if not series.dtype.ordered or len(column.levels) < max(class_threshold, 3):
            return column
        spread = float(codes.mean()), float(codes.std())
        return OrdinalColumn(
            "integer", 0, 1, *spread, int(codes.min()), int(codes.max()), 0, grades=series.cat.categories.tolist()
        )
    count = series.count()
    if count >= _FEWEST_CELLS and len(column.levels) > _UNIQUE * count and isinstance(column.levels[0], str):
        return UnusedColumn("text") if (series.value_counts() == 1).sum() > _UNIQUE * count else column
    return column


def _zone_of_midnights(seen: pd.Series) -> str | None:
    """`NumericColumn.zone`, if all the times are dates in a zone. Those in UTC move in whole days as it is."""
    zone = getattr(first := seen.iloc[0], "tzinfo", None)
    if zone is None or str(zone) == "UTC":
        return None
    for part in (seen.head(_GLANCE), seen):
        times = quantities.as_times(part, "datetime")
        if not (quantities.midnights(times, zone) == times).all():
            return None
    return zone_name(first) or ""


def _on_shared_step(column: NumericColumn, seen: pd.Series) -> NumericColumn:
    if column.form not in ("float", "decimal"):
        ticks, size = quantities.ticks_of(seen, column.form)
        step = (gcd(*ticks.tolist()) if ticks.dtype == object else abs(int(np.gcd.reduce(ticks)))) * size
        # Times share a step of several days only by chance, since they are counted from an arbitrary one.
        return replace(column, step=gcd(step, quantities.DAY) if column.family == "times" else step or column.step)
    storage = getattr(seen.dtype, "numpy_dtype", seen.dtype)
    slack = 2 * float(np.finfo(storage if storage.kind == "f" else float).eps)
    values = np.unique(np.abs(quantities.to_floats(seen, column.form)))
    for places in range(_MOST_PLACES + 1):
        if (places and values[-1] * slack > 0.05 / 10.0**places) or values[-1] > 2**53:  # any value would pass
            break
        scaled = (part * 10.0**places for part in (values[:: 1 + len(values) // _GLANCE], values))
        if all((np.abs(part - np.rint(part)) <= slack * np.maximum(part, part[-1] / 16)).all() for part in scaled):
            step = int(np.gcd.reduce(np.rint(values * 10.0**places).astype(np.int64)))
            return replace(column, places=places, step=step or 1)
    return column
