"""A workbook's cell as the text that it shows, and a value as a cell that holds it exactly."""

import datetime
import math
import re
from decimal import Decimal
from typing import Any, NamedTuple

from openpyxl.cell.rich_text import CellRichText

from .dates import duration_text
from .xlsx_parts import RETURN

_EXACT_DIGITS = 15
_MOST_LETTERS = 32_767
_MOST_DAYS = 2_958_465  # to the end of the year 9999
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_IN_ESCAPE = re.compile(r"(?<=_)(?=x[0-9A-Fa-f]{4}_)")
_FORMAT_PIECE = re.compile(r'"([^"]*)"|\\(.)|\[[^]]*]|[_*].|([-+()/ ])|(.)')


class Cell(NamedTuple):
    value: Any
    format: str = "General"


def plain_text(value: Any) -> str:
    """The text from which the imputer's value is parsed. A duration is its seconds."""
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    return "" if value is None else f"{value:.15g}" if isinstance(value, float) else str(value).strip()


def shown_texts(column: list[Cell]) -> list[str]:
    """With the zeros that number formats add, but nothing rounded away. A column spells its times in one way."""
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

    return [shown(*cell) for cell in column]


def _shown_number(number: float, form: str) -> str:
    text = _digits(number)
    if form == "General" or "e" in text:
        return text
    pieces = _FORMAT_PIECE.findall(form.split(";")[0])
    mask, (whole, _, fraction) = "".join(piece[-1] for piece in pieces), text.lstrip("-").partition(".")
    if re.fullmatch("00+", mask) and text.isdigit():  # a code, perhaps with dashes or letters among its digits
        digits = iter([whole.zfill(len(mask))[: 1 - len(mask)], *whole.zfill(len(mask))[1 - len(mask) :]])
        return "".join(next(digits) if piece[-1] else "".join(piece) for piece in pieces)
    if zeros := re.fullmatch(r"[#,]*(0+)(?:\.(0+))?", mask):
        fraction = fraction.ljust(len(zeros[2] or ""), "0")
        return "-" * (number < 0) + whole.zfill(len(zeros[1])) + (f".{fraction}" if fraction else "")
    return text


def _digits(number: float) -> str:
    return repr(number).removesuffix(".0")


def fits(value: Any) -> bool:
    """Whether Excel has a type that holds the value. It keeps 15 digits of what is typed in, and milliseconds."""
    match value:
        case str() | float():
            return True
        case int():
            return abs(value) < 10**_EXACT_DIGITS
        case Decimal():
            return max(len(f"{value:f}".replace(".", "").strip("-0")), value.adjusted() + 1) <= _EXACT_DIGITS
        case datetime.timedelta():
            return 0 <= value.days < _MOST_DAYS and not (value.microseconds % 1000 or getattr(value, "nanoseconds", 0))
        case datetime.datetime() | datetime.time():
            lost = value.tzinfo or value.microsecond % 1000 or getattr(value, "nanosecond", 0)
            return not lost and 1900 <= getattr(value, "year", 1900) <= 9999
    return isinstance(value, datetime.date) and value.year >= 1900


def dressed(value: Any, text: str) -> Cell:
    """With a format that shows the milliseconds, or the last zeros, of `text`."""
    if isinstance(value, datetime.datetime | datetime.time) and value.microsecond:
        return Cell(value, "yyyy-mm-dd " * isinstance(value, datetime.datetime) + "h:mm:ss.000")
    if isinstance(value, datetime.timedelta) and value.microseconds:
        return Cell(value, "[hh]:mm:ss.000")
    if isinstance(value, int | float | Decimal) and (found := re.fullmatch(r"-?\d+[.,](\d*0)", text)):
        is_fraction = float(text.replace(",", ".")) == float(value)
        return Cell(value, "0." + "0" * len(found[1]) if is_fraction else "General")
    return Cell(value)


def put(place: Any, cell: Cell) -> None:
    value = float(cell.value) if isinstance(cell.value, Decimal) else cell.value
    if isinstance(value, str) or (isinstance(value, float) and not math.isfinite(value)):
        _put_text(place, str(value))
    elif type(value) in (int, float):
        put_number(place, value)
    else:
        place.value = value
    if cell.format != "General":
        place.number_format = cell.format


def put_number(place: Any, number: float) -> None:
    place.value = _digits(number)  # openpyxl would write 16 digits of a number, and a float needs up to 17
    place.data_type = "n"


def _put_text(place: Any, text: str) -> None:
    text = text.replace("\r", RETURN)
    if len(text.encode("utf-16-le")) > 2 * _MOST_LETTERS:
        raise ValueError(f"Cell {place.coordinate} is longer than a workbook allows. Write CSV or Parquet.")
    if _NOT_XML.search(text):
        raise ValueError(f"Cell {place.coordinate} has a control character. Write CSV or Parquet.")
    runs = _IN_ESCAPE.split(text)  # in one run, Excel would read _x0041_ as A
    place.value = CellRichText(runs) if len(runs) > 1 else text
    place.data_type = "s"  # or "=..." would become a formula
