"""Times of day and durations, such as 08:15, 7:30 PM and 26:03:10."""

import datetime
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

_CLOCK = (
    r"^(?P<sign>-?)(?P<hours>[0-9]{1,6}):(?P<minutes>[0-5][0-9])"
    r"(?::(?P<seconds>[0-5][0-9])(?:\.(?P<fraction>[0-9]{1,9}))?)?(?P<half> ?[AaPp][Mm])?$"
)
_DAY = pd.Timedelta(days=1)


@dataclass
class ClockSpelling:
    """How a column writes its times of day or durations. Calling it spells one."""

    hour_digits: int
    seconds: bool
    fraction: int  # digits of a second
    half: str  # a cell's AM or PM, with the space before it
    daily: bool  # it starts again at midnight

    def __call__(self, span: pd.Timedelta) -> str:
        span = span.round(pd.Timedelta(10 ** (9 - self.fraction) if self.seconds else 60 * 10**9))
        seconds, nanoseconds = divmod((span % _DAY if self.daily else abs(span)).value, 10**9)
        hours = seconds // 3600
        half = self.half
        if half:
            letter = "p" if hours >= 12 else "a"
            half = half[:-2] + (letter if half.islower() else letter.upper()) + half[-1]
            hours = (hours - 1) % 12 + 1
        sign = "-" if span.days < 0 and not self.daily else ""
        text = f"{sign}{hours:0{self.hour_digits}}:{seconds // 60 % 60:02}"
        if self.seconds:
            text += f":{seconds % 60:02}"
        if self.fraction:
            text += "." + f"{nanoseconds:09}"[: self.fraction]
        return text + half


def read_clocks(texts: pd.Series, centre: pd.Timedelta | None) -> tuple[pd.Series, ClockSpelling] | None:
    """Read distinct texts as durations, and return them with their spelling, or None if they are no times.

    Times of day that gather around midnight run on past 24 hours. `centre` is where a saved imputer had them.
    """
    if not texts.head(20).str.match(_CLOCK).any():
        return None
    parts = texts.str.extract(_CLOCK).dropna(subset="hours").fillna("")
    hours, half = parts["hours"].astype(int), parts["half"].str.strip().str.lower()
    hours = hours.where(half == "", hours % 12 + 12 * (half == "pm"))
    seconds = 3600 * hours + 60 * parts["minutes"].astype(int) + parts["seconds"].str.zfill(1).astype(int)
    spans = pd.to_timedelta(seconds * 10**9 + parts["fraction"].str.ljust(9, "0").astype(int))
    spans = spans.mask(parts["sign"] == "-", -spans)
    if daily := bool(spans.max() < _DAY and parts["hours"].str.len().max() <= 2 and not any(parts["sign"])):
        ordered = np.sort(spans.to_numpy())
        gaps = np.diff(ordered, prepend=ordered[0])
        if centre is not None:
            spans = spans.mask(spans < centre - _DAY / 2, spans + _DAY) if centre < 1.5 * _DAY else spans
        elif len(spans) >= 5 and gaps.max() > _DAY / 2:
            spans = spans.mask(spans < ordered[gaps.argmax()], spans + _DAY)
    spelling = ClockSpelling(
        hour_digits=min(parts["hours"].str.len().min(), 2),
        seconds=bool((parts["seconds"] != "").any()),
        fraction=int(parts["fraction"].str.len().max()),
        half=parts["half"].mode()[0],
        daily=daily and (centre is None or centre < 1.5 * _DAY),
    )
    return spans.reindex(texts.index), spelling


def duration_text(span: datetime.timedelta, hour_digits: int = 1) -> str:
    """Spell a duration in hours, however many, as a workbook shows it."""
    size = abs(span)
    nanoseconds = f"{size.microseconds:06d}{getattr(size, 'nanoseconds', 0):03d}"
    fraction = re.sub("(000)+$", "", nanoseconds)
    hours = str(24 * size.days + size.seconds // 3600).zfill(hour_digits)
    clock = f"{'-' * (span.days < 0)}{hours}:{size.seconds // 60 % 60:02d}:{size.seconds % 60:02d}"
    return f"{clock}.{fraction}" if fraction else clock
