"""Convert between a clock that counts leap seconds, as Stata's %tC does, and the calendar's, which does not.

All times are microseconds since 1970.
"""

import numpy as np

_SECOND = 10**6
# The years whose 30 June or 31 December ended with a leap second (IERS Bulletin C). No library of ours lists them.
_JUNES = (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)
_DECEMBERS = (*range(1972, 1980), 1987, 1989, 1990, 1995, 1998, 2005, 2008, 2016)
_DAYS_AFTER = sorted([f"{year}-07-01" for year in _JUNES] + [f"{year + 1}-01-01" for year in _DECEMBERS])
_MIDNIGHTS = np.array(_DAYS_AFTER, "datetime64[us]").astype(np.int64)


def removed(counted: np.ndarray) -> np.ndarray | None:
    """Return the calendar's times, or None if one is within a leap second, which the calendar does not have."""
    starts = _MIDNIGHTS + np.arange(len(_MIDNIGHTS)) * _SECOND
    n_begun = np.searchsorted(starts, counted, side="right")
    n_ended = np.searchsorted(starts + _SECOND, counted, side="right")
    return counted - n_ended * _SECOND if (n_begun == n_ended).all() else None


def added(times: np.ndarray) -> np.ndarray:
    """Return the calendar's times as a clock with leap seconds counts them."""
    return times + np.searchsorted(_MIDNIGHTS, times, side="right") * _SECOND
