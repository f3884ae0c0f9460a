"""Numbers, times and durations of any dtype, to and from floats.

Times and durations count in nanoseconds. Whole quantities are measured from an origin, which is subtracted in integer
arithmetic, so values beyond 2**53 keep their differences.
"""

import datetime
from decimal import Decimal
from math import gcd
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types

from .dtypes import is_compound

_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
DAY = 86_400 * 10**9
_STEPS = (DAY, 10**9, 10**6, 10**3, 1)
_EXACT = 2**53
_FLOAT_PLACES = 15

# A form is a way of writing a quantity. Columns whose forms share a family can stand in for one another.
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
    """How the series writes its quantities, or None if it holds something else."""
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype) or is_compound(dtype) or types.is_bool_dtype(dtype):
        return None
    if types.is_float_dtype(dtype):
        return "float"
    if types.is_integer_dtype(dtype):
        return "integer"
    if types.is_object_dtype(dtype):
        return _FORMS.get(types.infer_dtype(series.dropna()))
    if isinstance(dtype, pd.ArrowDtype):
        return _FORMS.get(types.infer_dtype(series.dropna().head(1).astype(object)))
    return _FORMS.get(types.infer_dtype(series))


def ticks_of(series: pd.Series, form: str) -> tuple[np.ndarray, int]:
    """The integers of a series without holes, and the size of one of them."""
    if form == "integer":
        return series.to_numpy(dtype=getattr(series.dtype, "numpy_dtype", series.dtype)), 1
    if form == "duration":
        index = pd.TimedeltaIndex(pd.to_timedelta(series.astype(object) if series.dtype.kind != "m" else series))
    else:
        index = as_times(series, form)
    return index.asi8, _NANOSECONDS[index.unit]


def as_times(series: pd.Series, form: str) -> pd.DatetimeIndex:
    if form == "period":
        return pd.PeriodIndex(series).to_timestamp()
    if isinstance(series.dtype, pd.ArrowDtype) and form == "datetime":
        series = pa.array(series).to_pandas()  # pandas 2 would go through nanoseconds, which end in 2262
    return pd.DatetimeIndex(pd.to_datetime(series, utc=True))


def midnights(times: pd.DatetimeIndex, zone: Any, days: Any = 0) -> pd.DatetimeIndex:
    """The nearest start of a day in the zone, or that of so many days later. A clock change can make it 01:00."""
    dates = times.tz_convert(zone).tz_localize(None).round("D") + np.asarray(days).astype("m8[D]").astype("m8[s]")
    first = np.ones(len(dates), dtype=bool)
    return dates.tz_localize(zone, ambiguous=first, nonexistent="shift_forward").tz_convert(times.tz)


def midnights_within(times: pd.DatetimeIndex, zone: Any, low: float, high: float) -> pd.DatetimeIndex:
    ticks, size = midnights(times, zone).asi8, _NANOSECONDS[times.unit]
    return midnights(times, zone, (ticks < low / size).astype(int) - (ticks > high / size))


def extent(series: pd.Series, form: str) -> tuple[int, int, int]:
    """Of a whole quantity without holes: its least and greatest value, and the coarsest round step it moves in."""
    ticks, size = ticks_of(series, form)
    step = 1 if form == "integer" else next(s for s in _STEPS if s <= size or not (ticks % (s // size)).any())
    return int(ticks.min()) * size, int(ticks.max()) * size, step


def to_floats(series: pd.Series, form: str, origin: int = 0) -> np.ndarray:
    """The series less `origin`, with NaN in the holes. The result may share the series' memory."""
    if FAMILIES[form] == "numbers" and (form != "integer" or origin == 0):
        if isinstance(series.dtype, np.dtype) and series.dtype != object:
            floats = series.to_numpy(dtype=float)
        else:
            floats = np.full(len(series), np.nan)
            floats[series.notna().to_numpy()] = series.dropna().to_numpy(dtype=float)
        return floats - float(origin) if origin else floats
    ticks, size = ticks_of(series.dropna(), form)
    base, rest = divmod(origin, size)
    high, low = (ticks >> 32).astype(float) - (base >> 32), (ticks & 0xFFFFFFFF).astype(float) - (base & 0xFFFFFFFF)
    floats = np.full(len(series), np.nan)
    floats[series.notna().to_numpy()] = (high * 2.0**32 + low) * size - rest
    return floats


def to_quantity(value: Any, form: str) -> float:
    """One value, such as a bound, on the scale of a column of this form."""
    if FAMILIES[form] == "numbers":
        return int(value) if types.is_integer(value) else float(value)
    if isinstance(value, int | float):
        raise TypeError("a bare number has no unit of time")
    if isinstance(value, pd.Period):
        value = value.to_timestamp()
    value = pd.Timedelta(value) if form == "duration" else pd.Timestamp(value)
    return int(value.asm8.view("i8")) * _NANOSECONDS[value.unit]


def from_floats(
    offsets: np.ndarray, like: pd.Series, form: str, origin: int, step: int, low: float, high: float, places: int | None
) -> np.ndarray | pd.Index:
    """`origin + offsets` within the limits, as values that the series `like` can hold."""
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
        step = step if _has_multiple(step, low, high) else 1
        return _wholes(offsets, origin, step, low, high) * step
    seen = like.dropna().head(1)
    size = ticks_of(seen, form)[1] if like.dtype.kind in "mM" else _NANOSECONDS["us"]
    step = step * size // gcd(step, size)
    limit = (2**63 - 1) * size
    ticks = (_wholes(offsets, origin, step, max(low, -limit), min(high, limit)) * (step // size)).astype(np.int64)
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


def _wholes(offsets: np.ndarray, origin: int, step: int, low: float, high: float) -> np.ndarray:
    """`origin + offsets` as a count of steps, rounded and kept within the limits."""
    base, rest = divmod(origin, step)
    counts = np.rint((offsets + rest) / step)
    least = low if np.isinf(float(low)) else int(-(-low // step))
    most = high if np.isinf(float(high)) else int(high // step)
    if (abs(base) + np.abs(counts).max()) * step < _EXACT:
        return np.clip(counts + base, float(least), float(most)).astype(np.int64)
    return np.array([min(max(base + int(count), least), most) for count in counts], dtype=object)


def decimal_places(series: pd.Series) -> int | None:
    """The most that a series of decimals has, or None if it has no value to tell by."""
    if isinstance(series.dtype, pd.ArrowDtype):
        return max(series.dtype.pyarrow_dtype.scale, 0)
    return max((max(-value.as_tuple().exponent, 0) for value in series.dropna()), default=None)


def _has_multiple(step: int, low: float, high: float) -> bool:
    return high - low >= step or high // step * step >= low


def _rounded(floats: np.ndarray, places: int, step: int, low: float, high: float) -> np.ndarray:
    """To the nearest value within the limits that has so many places, and is a multiple of `step` in the last."""
    if places > _FLOAT_PLACES:
        return floats
    least, most = np.ceil(np.round(low * 10.0**places, 3)), np.floor(np.round(high * 10.0**places, 3))
    step = step if _has_multiple(step, least, most) else 1
    counts = np.clip(np.rint(floats * 10.0**places / step), np.ceil(least / step), np.floor(most / step))
    return counts * step / 10.0**places + 0.0  # the sum turns -0 into 0


def _decimals(floats: np.ndarray, like: pd.Series, places: int | None) -> np.ndarray:
    if places is None or isinstance(like.dtype, pd.ArrowDtype):
        places = decimal_places(like.dropna().head(1000))
    return np.array([Decimal(str(x) if places is None else f"{x:.{places}f}") for x in floats], dtype=object)


def needs_origin(low: int, high: int) -> bool:
    """Whether a float would drop digits of these integers."""
    return max(abs(low), abs(high)) > _EXACT
