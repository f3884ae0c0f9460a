"""Turn a spreadsheet's cell into the text that it shows."""

import datetime
import re
from typing import Any, NamedTuple

from .clocks import duration_text

_FORMAT_PIECE = re.compile(r'"([^"]*)"|\\(.)|\[[^]]*]|[_*].|([-+()/ ])|(.)')


class Cell(NamedTuple):
    value: Any
    format: str = "General"
    style: int = 0  # its place among the workbook's


def plain_text(value: Any) -> str:
    """Return the text from which a value is parsed. Three digits of hours tell a duration from a time of day."""
    if isinstance(value, datetime.timedelta):
        return duration_text(value, 3)
    return "" if value is None else f"{value:.15g}" if isinstance(value, float) else str(value).strip()


def shown_texts(column: list[Cell]) -> list[str]:
    """Return a column's texts, with the zeros that number formats add, nothing rounded, and times spelled one way."""
    times = [cell for cell in column if isinstance(cell.value, datetime.datetime | datetime.time)]
    detail = "milliseconds" if any(cell.value.microsecond for cell in times) else "seconds"
    days_only = all(str(cell.value).endswith(" 00:00:00") and "h:" not in cell.format.lower() for cell in times)

    def shown(value: Any, form: str) -> str:
        match value:
            case datetime.datetime():
                return value.date().isoformat() if days_only else value.isoformat(" ", detail)
            case datetime.time():
                return value.isoformat(detail)
            case datetime.timedelta():
                return duration_text(value, 2 if "hh" in form.lower() else 1)
            case int() | float() if not isinstance(value, bool):
                return _shown_number(value, form)
        return "" if value is None else str(value)

    return [shown(cell.value, cell.format) for cell in column]


def _shown_number(number: float, form: str) -> str:
    text = digits(number)
    if form == "General" or "e" in text:
        return text
    pieces = _FORMAT_PIECE.findall(form.split(";")[0])
    mask, (whole, _, fraction) = "".join(piece[-1] for piece in pieces), text.lstrip("-").partition(".")
    if re.fullmatch("00+", mask) and text.isdigit():  # a code, perhaps with dashes or letters among its digits
        figures = iter([whole.zfill(len(mask))[: 1 - len(mask)], *whole.zfill(len(mask))[1 - len(mask) :]])
        return "".join(next(figures) if piece[-1] else "".join(piece) for piece in pieces)
    if zeros := re.fullmatch(r"[#,]*(0+)(?:\.(0+))?", mask):
        fraction = fraction.ljust(len(zeros[2] or ""), "0")
        return "-" * (number < 0) + whole.zfill(len(zeros[1])) + (f".{fraction}" if fraction else "")
    return text


def digits(number: float) -> str:
    return repr(number).removesuffix(".0")
