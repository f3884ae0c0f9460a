"""pandas' own values in the saved format. They turn up as labels, levels and arguments.

Their pickles name pandas' inner modules and pytz, which the next version of pandas may not have.
"""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from ..state import save_as


def zone_name(moment: datetime.datetime) -> str | None:
    """Return the name of a moment's time zone, from zoneinfo or pytz, or None if it has no name."""
    return getattr(moment.tzinfo, "key", None) or getattr(moment.tzinfo, "zone", None)


def _zone(moment: datetime.datetime) -> Any:
    """Return the name of a moment's time zone, or else its offset from UTC, or None if it has neither."""
    offset = moment.utcoffset()
    return zone_name(moment) or (None if offset is None else datetime.timezone(offset))


def _timestamp(utc: np.datetime64, zone: Any) -> pd.Timestamp:
    return pd.Timestamp(utc) if zone is None else pd.Timestamp(utc).tz_localize("UTC").tz_convert(zone)


def _objects(items: list[Any]) -> np.ndarray:
    return np.fromiter(items, dtype=object, count=len(items))


def _index(items: list[Any], name: Any) -> pd.Index:
    return pd.Index(_objects(items), name=name, tupleize_cols=False).infer_objects()


save_as("timestamp", pd.Timestamp, lambda value: {"utc": value.asm8, "zone": _zone(value)}, _timestamp)
save_as(
    "datetime",
    datetime.datetime,
    lambda value: {"moment": pd.Timestamp(value)} if value.tzinfo else None,
    lambda moment: moment.to_pydatetime(),
)
save_as("timedelta", pd.Timedelta, lambda value: {"value": value.asm8}, pd.Timedelta)
save_as("period", pd.Period, lambda value: {"ordinal": value.ordinal, "freq": value.freqstr}, pd.Period)
save_as(
    "interval",
    pd.Interval,
    lambda value: {"left": value.left, "right": value.right, "closed": value.closed},
    pd.Interval,
)
save_as("NA", type(pd.NA), lambda _: {}, lambda: pd.NA)
save_as("NaT", type(pd.NaT), lambda _: {}, lambda: pd.NaT)
save_as("set", set, lambda value: {"items": list(value)}, lambda items: set(items))
save_as(
    "objects",
    np.ndarray,
    lambda value: {"items": list(value)} if value.dtype == object and value.ndim == 1 else None,
    _objects,
)
for _kind in (pd.Index, pd.DatetimeIndex):
    save_as("index", _kind, lambda value: {"items": value.tolist(), "name": value.name}, _index)
