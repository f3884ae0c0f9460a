"""Excel's number formats: the built-in ones, and which of them make a date, a time or a duration of a number."""

import contextlib
import datetime
import re
from functools import cache
from typing import Any

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.utils.datetime import from_excel
from xlrd.formatting import FDT, std_format_code_types

# A file gives a built-in format by its id alone. Some ids exist only in East Asia or Thailand (ECMA-376, part 1,
# 18.8.30), and openpyxl lacks them. xlrd knows which are dates; those that are not plain dates have Western twins.
_WESTERN_TWINS = {32: 20, 33: 21, 59: 1, 60: 2, 61: 3, 62: 4, 67: 9, 68: 10, 69: 12, 70: 13}
_WESTERN_TWINS |= {75: 20, 76: 21, 77: 22, 78: 45, 79: 46, 80: 47}
BUILT_IN: dict[int, str] = {
    **{key: "yyyy-mm-dd" for key, kind in std_format_code_types.items() if kind == FDT},
    **{key: BUILTIN_FORMATS[twin] for key, twin in _WESTERN_TWINS.items()},
    **BUILTIN_FORMATS,
}
_LITERAL = re.compile(r'"[^"]*"|\[[^]]*]|[\\_*].')
# The year of an era, the Buddhist year, the weekday, and the Thai letters for a month and a year.
_LOCAL_DATE_PART = re.compile(r"(?i)\b(g+e+|bb|bbbb|aaaa?)\b|ดด|ปป")


def number_as(form: str, number: float, epoch: datetime.datetime) -> Any:
    """Return the date, time or duration that the format makes of a number, or else the number."""
    if kind := kind_of(form):
        with contextlib.suppress(OverflowError, ValueError):  # a number may be too large for its format
            return from_excel(number, epoch, timedelta=kind == "duration")
    return number


@cache
def kind_of(form: str) -> str:
    """Return what a number with that format is: "date", "duration", or "" for just a number."""
    if is_date_format(form):
        return "duration" if is_timedelta_format(form) else "date"
    return "date" if _LOCAL_DATE_PART.search(_LITERAL.sub(" ", form).partition(";")[0]) else ""
