"""Excel's workbooks from before 2007."""

import io
from typing import IO

from . import limits
from .calamine import spreadsheet
from .options import Reading
from .sheets import Spreadsheet


def read(file: IO[bytes], reading: Reading) -> Spreadsheet:
    limits.check_size(file.seek(0, io.SEEK_END), limits.MOST_TEXT_BYTES)
    file.seek(0)
    return spreadsheet(file, reading, "xls", {})
