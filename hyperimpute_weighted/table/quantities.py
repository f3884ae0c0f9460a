"""Convert numeric columns of any dtype, which hold numbers, times or durations, to floats and back.

Times and durations count in nanoseconds. They and integers are measured from an origin, which is subtracted in integer
arithmetic, so values beyond 2**53 keep their differences. A tick is one unit of such a column as it is stored.
"""

import datetime
from decimal import Decimal
from math import gcd, lcm
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types

from .dtypes import is_compound

_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
DAY = 86_400 * 10**9
_STEPS = (DAY, 10**9, 10**6, 10**3, 1)  # the round steps of a time, coarsest first
_EXACT = 2**53  # up to which a float holds every integer
_FLOAT_PLACES = 15  # the most decimal places to which a float is rounded

# A form is the type of a column's values, here by pandas' name for it. Forms of one family can replace one another.
_FORMS = {
    "floating": "float",
    "mixed-integer-float": "float",
    "integer": "integer",
    "integer-na": "integer",
    "decimal": "decimal",
    "datetime": "datetime",
    "datetime64": "datetime",
    "date": "date",
    "period": "period",
    "timedelta": "duration",
    "timedelta64": "duration",
}
FAMILIES = {
    **dict.fromkeys(("float", "integer", "decimal"), "numbers"),
    **dict.fromkeys(("datetime", "date", "period"), "times"),
    "duration": "durations",
}


def form_of(series: pd.Series) -> str | None:
    """Return the form of a numeric series, which is a key of `FAMILIES`, or None if it holds something else."""
    dtype = series.dtype
    if dtype.kind == "f":
        return "float"
    if isinstance(dtype, pd.CategoricalDtype) or is_compound(dtype) or types.is_bool_dtype(dtype):
        return None
    if types.is_integer_dtype(dtype):
        return "integer"
    if types.is_object_dtype(dtype):
        return _FORMS.get(types.infer_dtype(series.dropna()))
    if isinstance(dtype, pd.ArrowDtype):
        return _FORMS.get(types.infer_dtype(series.dropna().head(1).astype(object)))
    return _FORMS.get(types.infer_dtype(series))


def ticks_of(series: pd.Series, form: str) -> tuple[np.ndarray, int]:
    """Return the ticks of a series without holes, and the size of one: in nanoseconds, or 1 for integers."""
    if form == "integer":
        return series.to_numpy(dtype=getattr(series.dtype, "numpy_dtype", series.dtype)), 1
    if form == "duration":
        index = pd.TimedeltaIndex(pd.to_timedelta(series.astype(object) if series.dtype.kind != "m" else series))
    else:
        index = as_times(series, form)
    return index.asi8, _NANOSECONDS[index.unit]


def as_times(series: pd.Series, form: str) -> pd.DatetimeIndex:
    """Return datetimes and dates as times in UTC, and periods as the times at which they start."""
    if form == "period":
        return pd.PeriodIndex(series).to_timestamp()
    if isinstance(series.dtype, pd.ArrowDtype) and form == "datetime":
        series = pa.array(series).to_pandas()  # pandas 2 would go through nanoseconds, which end in 2262
    return pd.DatetimeIndex(pd.to_datetime(series, utc=True))


def midnights(times: pd.DatetimeIndex, zone: Any, days: Any = 0) -> pd.DatetimeIndex:
    """Return each time's nearest midnight in the zone, or that of `days` later. A clock change can make it 01:00."""
    dates = times.tz_convert(zone).tz_localize(None).round("D") + np.asarray(days).astype("m8[D]").astype("m8[s]")
    first = np.ones(len(dates), dtype=bool)
    return dates.tz_localize(zone, ambiguous=first, nonexistent="shift_forward").tz_convert(times.tz)


def midnights_within(times: pd.DatetimeIndex, zone: Any, low: float, high: float) -> pd.DatetimeIndex:
    """Return the nearest midnights, each moved a day inwards if it is outside the limits, which are in nanoseconds."""
    ticks = midnights(times, zone).asi8
    size = _NANOSECONDS[times.unit]
    days_later = np.where(ticks < low / size, 1, 0)
    days_earlier = np.where(ticks > high / size, 1, 0)
    return midnights(times, zone, days_later - days_earlier)


def extent(series: pd.Series, form: str) -> tuple[int, int, int]:
    """Return the least and the greatest value, and the coarsest round step that divides all the values.

    The series holds integers, times or durations, and no holes. The step of integers is always 1.
    """
    ticks, size = ticks_of(series, form)
    low, high = int(ticks.min()) * size, int(ticks.max()) * size
    if form == "integer":
        return low, high, 1
    dividing = (step for step in _STEPS if step <= size or not (ticks % (step // size)).any())
    return low, high, next(dividing)


def to_floats(series: pd.Series, form: str, origin: int = 0) -> np.ndarray:
    """Return the series less `origin`, with NaN in the holes. The result may share the series' memory."""
    if FAMILIES[form] == "numbers" and (form != "integer" or origin == 0):
        if isinstance(series.dtype, np.dtype) and series.dtype != object:
            floats = series.to_numpy(dtype=float)
        else:
            floats = np.full(len(series), np.nan)
            floats[series.notna().to_numpy()] = series.dropna().to_numpy(dtype=float)
        return floats - float(origin) if origin else floats
    ticks, size = ticks_of(series.dropna(), form)
    origin_ticks, remainder = divmod(origin, size)
    # The upper and the lower 32 bits are subtracted apart, which is exact in floats and cannot overflow.
    upper = (ticks >> 32).astype(float) - (origin_ticks >> 32)
    lower = (ticks & 0xFFFFFFFF).astype(float) - (origin_ticks & 0xFFFFFFFF)
    floats = np.full(len(series), np.nan)
    floats[series.notna().to_numpy()] = (upper * 2.0**32 + lower) * size - remainder
    return floats


def to_column_units(value: Any, form: str, zone: Any = None) -> float:
    """Return one value, such as a bound, in the units of a column of this form: nanoseconds, unless it is numbers.

    A time that names no zone is local: it is read in the column's `zone`.
    """
    if FAMILIES[form] == "numbers":
        return int(value) if types.is_integer(value) else float(value)
    if isinstance(value, int | float):
        raise TypeError("a bare number has no unit of time")
    if isinstance(value, pd.Period):
        value = value.to_timestamp()
    value = pd.Timedelta(value) if form == "duration" else pd.Timestamp(value)
    if form == "datetime" and zone is not None and value.tzinfo is None:
        value = value.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    return int(value.asm8.view("i8")) * _NANOSECONDS[value.unit]


def zone_of(series: pd.Series) -> Any:
    """Return the time zone of the first observed cell, or None."""
    return getattr(next(iter(series.dropna().head(1)), None), "tzinfo", None)


def from_floats(
    offsets: np.ndarray, like: pd.Series, form: str, origin: int, step: int, low: float, high: float, places: int | None
) -> np.ndarray | pd.Index:
    """Return `origin + offsets`, rounded and within the limits, as values that the series `like` can hold.

    `step` is the distance between neighbouring values: in nanoseconds for times and durations, and in the last of the
    decimal `places` for numbers. Floats and decimals are not rounded to it if `places` is None.
    """
    if form in ("float", "decimal"):
        floats = np.clip(offsets + float(origin), float(low), float(high))
        if places is not None:
            floats = _rounded(floats, places, step, float(low), float(high))
        return floats if form == "float" else _decimals(floats, like, places)
    if form == "integer":
        storage = getattr(like.dtype, "numpy_dtype", like.dtype)
        if storage.kind in "iu":
            low, high = max(low, np.iinfo(storage).min), min(high, np.iinfo(storage).max)
        step //= gcd(step, 10 ** (places or 0))  # the least whole multiple of a step such as 2.5
        if not _has_multiple(step, low, high):
            step = 1
        return _step_counts(offsets, origin, step, low, high) * step
    return _times_from_floats(offsets, like, form, origin, step, low, high)


def _times_from_floats(
    offsets: np.ndarray, like: pd.Series, form: str, origin: int, step: int, low: float, high: float
) -> np.ndarray | pd.Index:
    """Return `origin + offsets` nanoseconds as times or durations, with the unit and the zone of the series `like`."""
    seen = like.dropna().head(1)
    size = ticks_of(seen, form)[1] if like.dtype.kind in "mM" else _NANOSECONDS["us"]
    step = lcm(step, size)  # a step must be a whole number of ticks
    limit = (2**63 - 1) * size
    counts = _step_counts(offsets, origin, step, max(low, -limit), min(high, limit))
    ticks = (counts * (step // size)).astype(np.int64)
    unit = next(unit for unit, length in _NANOSECONDS.items() if length == size)
    if form == "duration":
        return pd.TimedeltaIndex(ticks.view(f"m8[{unit}]"))
    times = pd.DatetimeIndex(ticks.view(f"M8[{unit}]"))
    if form == "date":
        return times.date
    if form == "period":
        return times.to_period(seen.iloc[0].freq if len(seen) else like.dt.freq)
    zone: datetime.tzinfo | None = getattr(seen.iloc[0], "tzinfo", None) if len(seen) else _zone(like)
    return times if zone is None else times.tz_localize("UTC").tz_convert(zone)


def _zone(like: pd.Series) -> datetime.tzinfo | None:
    return None if like.dtype == object else like.dt.tz


def _step_counts(offsets: np.ndarray, origin: int, step: int, low: float, high: float) -> np.ndarray:
    """Return `origin + offsets` as a count of steps, rounded and kept within the limits.

    Where a float would lose digits, the counts are Python's integers.
    """
    origin_count, remainder = divmod(origin, step)
    counts = np.rint((offsets + remainder) / step)
    least = low if np.isinf(float(low)) else int(-(-low // step))  # rounded up
    most = high if np.isinf(float(high)) else int(high // step)
    if (abs(origin_count) + np.abs(counts).max()) * step < _EXACT:
        return np.clip(counts + origin_count, float(least), float(most)).astype(np.int64)
    return np.array([min(max(origin_count + int(count), least), most) for count in counts], dtype=object)


def decimal_places(series: pd.Series) -> int | None:
    """Return the most decimal places that a series of decimals has, or None if it has no value to tell by."""
    if isinstance(series.dtype, pd.ArrowDtype):
        return max(series.dtype.pyarrow_dtype.scale, 0)
    return max((max(-value.as_tuple().exponent, 0) for value in series.dropna()), default=None)


def _has_multiple(step: int, low: float, high: float) -> bool:
    """Return whether some multiple of `step` lies within the limits."""
    return high - low >= step or high // step * step >= low


def _rounded(floats: np.ndarray, places: int, step: int, low: float, high: float) -> np.ndarray:
    """Round to the nearest multiple of `step / 10**places` within the limits, or of `1 / 10**places` if none is."""
    if places > _FLOAT_PLACES:
        return floats
    scale = 10.0**places
    # The limits, in the last place. Rounding them first keeps 0.07 * 100 = 7.000000000000001 from becoming 8.
    least = np.ceil(np.round(low * scale, 3))
    most = np.floor(np.round(high * scale, 3))
    if not _has_multiple(step, least, most):
        step = 1
    counts = np.clip(np.rint(floats * scale / step), np.ceil(least / step), np.floor(most / step))
    return counts * step / scale + 0.0  # the sum turns -0 into 0


def _decimals(floats: np.ndarray, like: pd.Series, places: int | None) -> np.ndarray:
    """Return floats as decimals with so many places. An Arrow type has its number of places fixed, and that wins."""
    if places is None or isinstance(like.dtype, pd.ArrowDtype):
        places = decimal_places(like.dropna().head(1000))
    return np.array([Decimal(str(x) if places is None else f"{x:.{places}f}") for x in floats], dtype=object)


def needs_origin(low: int, high: int) -> bool:
    """Return whether a float would drop digits of integers within these limits."""
    return max(abs(low), abs(high)) > _EXACT
