"""What a column's label suggests. The numbers alone cannot tell an age from a year, or a subject from a category."""

import re
from typing import Any

_IDS = frozenset(["id", "pid", "uid", "subject", "subj", "subjid", "usubjid", "patient", "participant", "respondent"])
_TIMES = frozenset(
    ["time", "t", "timestamp", "date", "day", "week", "month", "quarter", "year", "visit", "wave", "period", "instance"]
)
_PLACES = frozenset(
    ["site", "centre", "center", "clinic", "hospital", "school", "study", "cohort", "batch", "station", "country"]
)
_LOW_ENDS = frozenset(["start", "begin", "first", "from", "entry", "min", "minimum", "low", "lower"])
_HIGH_ENDS = frozenset(["end", "stop", "last", "to", "exit", "max", "maximum", "high", "upper"])


def names_an_id(label: Any) -> bool:
    return bool(_IDS.intersection(_words(label)[-1:])) or _words(label) in (["record"], ["person"])


def names_a_time(label: Any) -> bool:
    return bool(_TIMES.intersection(word.removesuffix("s") for word in _words(label)[-1:]))


def names_an_age(label: Any) -> bool:
    return "age" in _words(label)


def names_a_source(label: Any) -> bool:
    """Return whether the column says where or when a row was collected."""
    words = _words(label)
    return len(words) <= 2 and (names_an_id(label) or names_a_time(label) or bool(_PLACES.intersection(words)))


def name_ends(low: Any, high: Any) -> bool:
    """Return whether two labels name the ends of a range."""
    return bool(_LOW_ENDS.intersection(_words(low)) and _HIGH_ENDS.intersection(_words(high)))


def _words(label: Any) -> list[str]:
    return [word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", str(label))]
