"""SAS data sets and transport files. Their codes' labels are in a catalogue beside them, which is not read."""

from functools import partial
from typing import IO

import pyarrow as pa
import pyreadstat
from pandas.io.sas.sas_constants import sas_date_formats, sas_datetime_formats

from .labelled import Clock, Labelled, Package
from .options import Reading

# Patterns for the names of SAS's own formats: those in pandas' tables, and the rest of SAS's "Formats by Category" and
# of its guide to national languages. Any other name is a user's format, such as TIMEPT for the codes of time points.
_LANGUAGE = "(EUR|AFR|CAT|CRO|CSY|DAN|DES|DEU|ENG|ESP|FIN|FRA|FRS|HUN|ITA|MAC|NLD|NOR|POL|PTG|RUS|SLO|SVE)"
_DATES = (
    *sas_date_formats,
    "(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]",
    "(YY)?WEEK[UVW]|YYQZ|PDJUL[GI]|IS8601DA|ND8601DA|HDATE|HEBDATE|JNENGO",
    "JDATE(MD|MDW|MON|QRW|QTR|SEM|SMW|WK|YDW|YM|YMD|YMW|YT|YTW)",
    "NLDATE(L|M|S|MD[LMS]?|MN|W|WN|YM[LMS]?|YQ[LMS]?|YR|YW)?",
    f"{_LANGUAGE}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)",
)
_DATETIMES = (
    *(name for name in sas_datetime_formats if name != "TOD"),
    "DTYYQC|DTWEEKV|(IS|ND)8601D[NTZ]",
    "NLDATM(L|M|S|AP|DT|MD[LMS]?|MN|TM|TZ|W|WN|WZ|YM[LMS]?|YQ[LMS]?|YR|YW|Z)?",
    f"{_LANGUAGE}DFDT",
)
_TIMES = ("TIME|HHMM|HOUR|MMSS|([BE]|IS|ND)8601(T[MXZ]|LZ)|JTIME(H|HM|HMS|HW|MW|SW)",)
_TIMES_OF_DAY = ("TOD|TIMEAMPM|NLTIME|NLTIMAP",)  # they show a time, or the time of day of a datetime
_YEAR = 365 * 86_400  # seconds. A larger number under such a format is taken for a datetime: a heuristic


def _formats(*names: str) -> str:
    """Return a pattern for the formats with these whole names, and any width and decimals."""
    return rf"(?i)({'|'.join(names)})\d*(\.\d*)?"


_CLOCKS = (
    Clock(_formats(*_DATETIMES), "", pa.timestamp("us"), "1960-01-01", 10**6),
    Clock(_formats(*_TIMES_OF_DAY), "", pa.timestamp("us"), "1960-01-01", 10**6, least=_YEAR),
    Clock(_formats(*_DATES), "", pa.date32(), "1960-01-01", 86_400 * 10**6),
    Clock(_formats(*_TIMES, *_TIMES_OF_DAY), "", pa.duration("us"), "1970-01-01", 10**6),
)


class Sas(Labelled):
    format = "sas"


def read(file: IO[bytes], reading: Reading) -> Sas:
    reader = (
        pyreadstat.read_xport if file.read(6) == b"HEADER" else partial(pyreadstat.read_sas7bdat, user_missing=True)
    )
    file.seek(0)
    return Sas(Package("SAS", reader, _CLOCKS), file, reading)
