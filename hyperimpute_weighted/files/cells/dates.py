"""Read dates as a column spells them, and spell its fills alike."""

import datetime
import re
import warnings
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

_DATELIKE = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}\b|\d{4}-\d\d-\d\dT|.{0,12}[A-Za-z]{3}.{0,12}[-, ]\d{2,4}\b"
    r"|\d\d?[A-Za-z]{3}\d\d|\d{4}-\d\d$|\d\d?/\d{4}$"
)
_ZONE = re.compile(r"(?<=\d\d:\d\d)(?:[:.\d]*)(?: [AP]M)?( ?(?:Z|UTC|GMT[-+\d:]*|[-+]\d\d:?\d\d))$")
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d?:\d\d(?::[0-5]\d(?:\.\d{1,9})?)?)?")
# pandas guesses no format with a two-digit year, nor those of SAS and Stata.
_SHORT_YEARS = [f"{first}{mark}{second}{mark}%y" for mark in "/.-" for first, second in (("%d", "%m"), ("%m", "%d"))]
_EXTRA_FORMATS = [date + time for time in ("", " %H:%M", " %H:%M:%S") for date in _SHORT_YEARS]
_EXTRA_FORMATS += ["%d-%b-%y", "%d %b %y", "%d%b%Y", "%d%b%y", "%d%b%Y:%H:%M:%S", "%d%b%Y %H:%M:%S", "%d%b%y:%H:%M:%S"]
_EXTRA_FORMATS += ["%Y/%m/%d %I:%M:%S %p"]
_COMPACT = {6: "%Y%m", 8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}  # by their digits
_COMPACT_YEARS = range(1800, 2200)
_YEARS_AHEAD = 20  # that a two-digit year may lie
_MOST_FORMS = 4  # in one column


@dataclass
class DateSpelling:
    """How a column writes its dates. Calling it spells one."""

    format: str
    suffix: str  # a time zone that every cell shares
    padded: bool = True
    fraction: int = 6  # digits of a second
    case: str = ""  # "upper" or "lower", of a month's name

    def parse(self, texts: pd.Series) -> pd.Series:
        bare = texts.str.removesuffix(self.suffix) if self.suffix else texts
        times = pd.to_datetime(bare, format=self.format, errors="coerce", utc=True).dt.tz_localize(None)
        times = times.mask(bare.isin(["now", "today"]))  # which pandas reads in any format
        return _in_one_century(times) if "%y" in self.format and times.count() else times

    def __call__(self, time: pd.Timestamp) -> str:
        parts = {"%f": f"{time.microsecond:06d}{time.nanosecond:03d}"[: self.fraction], "%z": "+00:00"}
        if not self.padded:
            parts |= {"%d": str(time.day), "%m": str(time.month), "%I": str(int(f"{time:%I}"))}
        text = time.strftime(re.sub("%.", lambda code: parts.get(code[0], code[0]), self.format))
        return (getattr(text, self.case)() if self.case else text) + self.suffix

    def keeps(self, texts: Collection[str]) -> bool:
        """Return whether naive timestamps hold all that these texts say, and assume no century or day."""
        if self.suffix or re.search("%[zZy]", self.format) or "%d" not in self.format:
            return False
        full, times = DateSpelling(self.format, "", fraction=9), self.parse(pd.Series(list(texts), dtype=object))
        pairs = zip(texts, times, strict=True)
        return all(time is not pd.NaT and _figures(text) == _figures(full(time)) for text, time in pairs)


def _in_one_century(times: pd.Series) -> pd.Series:
    """Move two-digit years as close together as they can be, and not far into the future."""
    years = np.unique(times.dropna().dt.year % 100).astype(int)
    last = years[np.diff(years, append=years[0] + 100).argmax()]
    last += (datetime.date.today().year + _YEARS_AHEAD - last) // 100 * 100
    moves = last - (last - times.dt.year) % 100 - times.dt.year
    for move in moves.dropna().unique():
        times = times.mask(moves == move, times + pd.DateOffset(years=int(move)))
    return times


def _figures(text: str) -> list[str]:
    return re.findall(r"[1-9](?:\d*[1-9])?", text)


def read_dates(texts: pd.Series, label: str, day_first: bool | None) -> tuple[pd.Series, list[DateSpelling]]:
    """Read distinct texts as times, and return those with the spellings that they have, the commonest first."""
    parts: list[pd.Series] = []
    spellings, rest = list[DateSpelling](), texts
    while len(rest) and len(spellings) < _MOST_FORMS and (spelling := _spelling(rest, label, day_first)):
        parts.append(spelling.parse(rest).dropna())
        spellings.append(spelling)
        rest = rest.drop(parts[-1].index)
    order = np.argsort([-len(part) for part in parts], kind="stable")
    times = pd.concat(parts) if parts else pd.Series(dtype="M8[ns]")
    return times.reindex(texts.index), [spellings[place] for place in order]


def compact_spelling(numbers: np.ndarray, share: float) -> DateSpelling | None:
    """Return the spelling of whole numbers if that `share` of them look like 20240115. A few may do so by accident."""
    form = _COMPACT.get(digits := len(str(numbers.max())))
    if not form or not all(int(end) // 10 ** (digits - 4) in _COMPACT_YEARS for end in (numbers.min(), numbers.max())):
        return None
    distinct = pd.Series(np.unique(numbers).astype(str), dtype=object)
    spelling = DateSpelling(form, "")
    times = spelling.parse(distinct)
    enough = len(distinct) >= (5 if digits == 6 else 2) and times.notna().mean() >= (1 if digits == 6 else share)
    return spelling if enough else None


def _spelling(texts: pd.Series, label: str, day_first: bool | None) -> DateSpelling | None:
    """Return the spelling that reads the most of the texts, or None if none reads any."""
    samples = [text for text in texts.iloc[:: max(1, len(texts) // 8)] if len(text) < 60 and _DATELIKE.match(text)]
    if not samples or all(map(_is_fiscal_year, samples)):
        return None
    zones = {zone[1] if (zone := _ZONE.search(text)) else "" for text in texts}
    suffix = zones.pop() if len(zones) == 1 else ""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # pandas remarks on each guess that goes against `dayfirst`
        inferred = [
            guess_datetime_format(text.removesuffix(suffix), first) for text in samples for first in (False, True)
        ]
    formats = [form for form in dict.fromkeys([*inferred, *_EXTRA_FORMATS]) if form and not re.match("%Y.?%d", form)]
    if any(form.startswith("%Y-%m-%d") for form in formats):
        formats.append("ISO8601")  # with and without times, in one column
    tried = pd.Series(samples, dtype=object)
    formats = [form for form in formats if DateSpelling(form, suffix).parse(tried).count()]
    if not formats:
        return None
    parsed = {form: DateSpelling(form, suffix).parse(texts) for form in formats}
    most = max(times.count() for times in parsed.values())
    best = [form for form in formats if parsed[form].count() == most]
    days, months = ([form for form in best if re.match(order, form)] for order in ("%d.%m", "%m.%d"))
    if days and months:
        differ = parsed[days[0]].notna() & (parsed[days[0]] != parsed[months[0]])
        if day_first is None and "." not in days[0] and differ.any():
            example = texts[differ].iloc[0]
            raise ValueError(f"Column {label!r} has dates such as {example}. Pass --day-first or --month-first.")
        best = months if day_first is False else days
    return _as_written(best[0], suffix, texts[parsed[best[0]].notna()], formats)


def _is_fiscal_year(text: str) -> bool:
    years = re.fullmatch(r"\d\d(\d\d)-(\d\d)", text)
    return bool(years and (int(years[1]) + 1) % 100 == int(years[2]))


def _as_written(form: str, suffix: str, texts: pd.Series, candidates: list[str]) -> DateSpelling:
    """Return the spelling with the padding, letter case and decimals that reproduce the most texts."""
    digits = max(
        (len(decimals[1]) for text in texts.head(100) if (decimals := re.search(r":\d\d\.(\d+)", text))), default=6
    )
    spelling = DateSpelling(form, suffix, fraction=digits)
    if form == "ISO8601":
        return _IsoSpelling(max((other for other in candidates if other.startswith("%Y-%m-%d")), key=len), suffix)
    pairs = list(zip(texts.head(100), spelling.parse(texts.head(100)), strict=True))
    choices = [
        replace(spelling, padded=padded, case=case) for case, padded in product(("", "upper", "lower"), (True, False))
    ]
    return max(choices, key=lambda choice: sum(choice(time) == text for text, time in pairs))


class _IsoSpelling(DateSpelling):
    """A spelling that reads any ISO 8601 form, and writes the longest one seen."""

    def parse(self, texts: pd.Series) -> pd.Series:
        return DateSpelling("ISO8601", self.suffix).parse(texts)

    def keeps(self, texts: Collection[str]) -> bool:
        return all(map(_ISO_TIME.fullmatch, texts))
