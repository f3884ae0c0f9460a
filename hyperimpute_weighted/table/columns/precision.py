"""Find the grid that a numeric column's observed values lie on, so that its fills can be rounded to it.

The grid is the midnights of a time zone, or the multiples of the values' greatest common divisor. Every function takes
the observed cells alone.
"""

from math import gcd
from typing import NamedTuple

import numpy as np
import pandas as pd

from .. import quantities
from ..plain import zone_name

# Guards against floating-point error, not tuned.
_MAX_DECIMALS = 15
_LARGEST_EXACT_INTEGER = 2**53
_MAX_TOLERANCE = 0.05  # of the last decimal place. With more, any value would pass for a rounded one
_TOLERANCE_FLOOR = 1 / 16  # a small value gets the tolerance of one that is this share of the largest

# This affects only speed: so many cells settle most questions before the whole column is read.
_PREVIEW_CELLS = 200


class DecimalStep(NamedTuple):
    """The distance `step * 10**-decimals`."""

    decimals: int
    step: int


def zone_of_midnights(observed: pd.Series) -> str | None:
    """Return the name of the times' zone if all are midnights there, "" if it has no name, and otherwise None.

    Midnights in UTC need no zone, since they are whole days apart as it is.
    """
    first = observed.iloc[0]
    zone = getattr(first, "tzinfo", None)
    if zone is None or str(zone) == "UTC":
        return None
    for cells in (observed.head(_PREVIEW_CELLS), observed):
        times = quantities.as_times(cells, "datetime")
        if not (quantities.midnights(times, zone) == times).all():
            return None
    return zone_name(first) or ""


def shared_whole_step(observed: pd.Series, form: str) -> int:
    """Return the greatest common divisor of integers, or of times or durations in nanoseconds.

    It is 0 for integers or durations that are all 0.
    """
    ticks, tick_size = quantities.ticks_of(observed, form)
    divisor = gcd(*ticks.tolist()) if ticks.dtype == object else abs(int(np.gcd.reduce(ticks)))
    step = divisor * tick_size
    if quantities.FAMILIES[form] == "times":
        # Times share a step of several days only by accident, since they are counted from an arbitrary day.
        return gcd(step, quantities.DAY)
    return step


def shared_decimal_step(observed: pd.Series, form: str) -> DecimalStep | None:
    """Return the greatest common divisor of floats or decimals, or None if they do not seem to be rounded."""
    storage = getattr(observed.dtype, "numpy_dtype", observed.dtype)
    tolerance = 2 * float(np.finfo(storage if storage.kind == "f" else float).eps)
    sizes = np.unique(np.abs(quantities.to_floats(observed, form)))
    largest = sizes[-1]
    if largest > _LARGEST_EXACT_INTEGER:
        return None
    preview = sizes[:: 1 + len(sizes) // _PREVIEW_CELLS]
    for decimals in range(_MAX_DECIMALS + 1):
        factor = 10.0**decimals
        if decimals and largest * tolerance > _MAX_TOLERANCE / factor:
            return None
        if _are_whole(preview * factor, tolerance) and _are_whole(sizes * factor, tolerance):
            step = int(np.gcd.reduce(np.rint(sizes * factor).astype(np.int64)))
            return DecimalStep(decimals, step or 1)
    return None


def _are_whole(sizes: np.ndarray, tolerance: float) -> bool:
    """Return whether sorted, non-negative numbers are all integers, to within a relative tolerance."""
    allowed = tolerance * np.maximum(sizes, sizes[-1] * _TOLERANCE_FLOOR)
    return bool((np.abs(sizes - np.rint(sizes)) <= allowed).all())
