"""SAS data sets and transport files. Their codes' labels are in a catalogue beside them, which is not read."""

from functools import partial
from typing import IO

import pyarrow as pa
import pyreadstat

from .labelled import Clock, Labelled, Package
from .options import Reading

_CLOCKS = (
    Clock("DATETIME|DATEAMPM|MDYAMPM|[BE]8601D[TNZ]|IS8601DT", "", pa.timestamp("us"), "1960-01-01", 10**6),
    Clock(
        "DATE|DDMMYY|MMDDYY|YYMM|MONYY|WEEKDAT|WORDDAT|[BE]8601DA|IS8601DA",
        "",
        pa.date32(),
        "1960-01-01",
        86_400 * 10**6,
    ),
    Clock("TIME|HHMM|TOD|[BE]8601TM|IS8601TM", "", pa.duration("us"), "1970-01-01", 10**6),
)


class Sas(Labelled):
    format = "sas"


def read(file: IO[bytes], reading: Reading) -> Sas:
    reader = (
        pyreadstat.read_xport if file.read(6) == b"HEADER" else partial(pyreadstat.read_sas7bdat, user_missing=True)
    )
    file.seek(0)
    return Sas(Package("SAS", reader, _CLOCKS), file, reading)
