"""Dates as a column spells them."""

import datetime
import re
import warnings
from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd
from pandas.tseries.api import guess_datetime_format

_DATELIKE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}\b|\d{4}-\d\d-\d\dT|.{0,12}[A-Za-z]{3}.{0,12}[-, ]\d{2,4}\b")
_ZONE = re.compile(r"(?<=\d\d:\d\d)(?:[:.\d]*)( ?(?:Z|UTC|[-+]\d\d:?\d\d))$")
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d?:\d\d(?::[0-5]\d(?:\.\d{1,9})?)?)?")
# pandas guesses no format with a two-digit year.
_SHORT_YEARS = [f"{first}{mark}{second}{mark}%y" for mark in "/.-" for first, second in (("%d", "%m"), ("%m", "%d"))]
_SHORT_YEARS += ["%d-%b-%y", *(f"{date} %H:%M" for date in _SHORT_YEARS)]


@dataclass
class DateSpelling:
    format: str
    suffix: str  # a time zone that every cell shares
    padded: bool = True
    fraction: int = 6  # digits of a second

    def parse(self, texts: pd.Series) -> pd.Series:
        bare = texts.str.removesuffix(self.suffix) if self.suffix else texts
        return pd.to_datetime(bare, format=self.format, errors="coerce", utc=True).dt.tz_localize(None)

    def __call__(self, time: pd.Timestamp) -> str:
        parts = {"%f": f"{time.microsecond:06d}{time.nanosecond:03d}"[: self.fraction], "%z": "+00:00"}
        if not self.padded:
            parts |= {"%d": str(time.day), "%m": str(time.month), "%I": str(int(f"{time:%I}"))}
        return time.strftime(re.sub("%.", lambda code: parts.get(code[0], code[0]), self.format)) + self.suffix

    def keeps(self, texts: Collection[str]) -> bool:
        """Whether naive timestamps hold all that these texts say, and add no guess of a century or a day."""
        if self.suffix or re.search("%[zZy]", self.format) or "%d" not in self.format:
            return False
        full, times = DateSpelling(self.format, "", fraction=9), self.parse(pd.Series(list(texts), dtype=object))
        pairs = zip(texts, times, strict=True)
        return all(time is not pd.NaT and _figures(text) == _figures(full(time)) for text, time in pairs)


def _figures(text: str) -> list[str]:
    return re.findall(r"[1-9](?:\d*[1-9])?", text)


def duration_text(span: datetime.timedelta, hour_digits: int = 1) -> str:
    """In hours, however many, as a workbook shows it."""
    size = abs(span)
    nanoseconds = f"{size.microseconds:06d}{getattr(size, 'nanoseconds', 0):03d}"
    fraction = re.sub("(000)+$", "", nanoseconds)
    hours = str(24 * size.days + size.seconds // 3600).zfill(hour_digits)
    clock = f"{'-' * (span.days < 0)}{hours}:{size.seconds // 60 % 60:02d}:{size.seconds % 60:02d}"
    return f"{clock}.{fraction}" if fraction else clock


def date_spelling(texts: pd.Series, label: str, day_first: bool | None) -> DateSpelling | None:
    """The spelling that reads the most of these distinct texts, if it reads over half."""
    samples = [text for text in texts.iloc[:: max(1, len(texts) // 8)] if len(text) < 60 and _DATELIKE.match(text)]
    if not samples:
        return None
    zones = {found[1] if (found := _ZONE.search(text)) else "" for text in texts}
    suffix = zones.pop() if len(zones) == 1 else ""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # pandas remarks on each guess that goes against `dayfirst`
        guesses = [
            guess_datetime_format(text.removesuffix(suffix), first) for text in samples for first in (False, True)
        ]
    formats = [form for form in dict.fromkeys([*guesses, *_SHORT_YEARS]) if form and not re.match("%Y.?%d", form)]
    if any(form.startswith("%Y-%m-%d") for form in formats):
        formats.append("ISO8601")  # with and without times, in one column
    parsed = {form: DateSpelling(form, suffix).parse(texts) for form in formats}
    most = max(times.count() for times in parsed.values())
    if most <= len(texts) / 2:
        return None
    best = [form for form in formats if parsed[form].count() == most]
    days, months = ([form for form in best if re.match(order, form)] for order in ("%d.%m", "%m.%d"))
    if days and months:
        differ = parsed[days[0]].notna() & (parsed[days[0]] != parsed[months[0]])
        if day_first is None and "." not in days[0] and differ.any():
            example = texts[differ].iloc[0]
            raise ValueError(f"Column {label!r} has dates such as {example}. Pass --day-first or --month-first.")
        best = months if day_first is False else days
    return _as_written(best[0], suffix, texts[parsed[best[0]].notna()], formats)


def _as_written(form: str, suffix: str, texts: pd.Series, guessed: list[str]) -> DateSpelling:
    digits = max((len(found[1]) for text in texts[:100] if (found := re.search(r":\d\d\.(\d+)", text))), default=6)
    spelling = DateSpelling(form, suffix, fraction=digits)
    if form == "ISO8601":
        return _IsoSpelling(max((other for other in guessed if other.startswith("%Y-%m-%d")), key=len), suffix)
    pairs = list(zip(texts[:100], spelling.parse(texts[:100]), strict=True))
    choices = [spelling, DateSpelling(form, suffix, False, digits)]
    return max(choices, key=lambda choice: sum(choice(time) == text for text, time in pairs))


class _IsoSpelling(DateSpelling):
    """Reads any ISO 8601 form, and writes the longest one seen."""

    def parse(self, texts: pd.Series) -> pd.Series:
        return DateSpelling("ISO8601", self.suffix).parse(texts)

    def keeps(self, texts: Collection[str]) -> bool:
        return all(map(_ISO_TIME.fullmatch, texts))
