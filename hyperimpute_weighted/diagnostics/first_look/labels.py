"""What a column's label suggests. The numbers alone cannot tell an age from a year, or a subject from a category."""

import re
from typing import Any


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_IDS = _set("id pid uid subject subj subjid usubjid patient participant respondent")
_TIMES = _set("time t timestamp date day week month quarter year visit wave period instance")
_PLACES = _set(
    "site centre center clinic hospital study cohort batch station country region lab laboratory device "
    "source dataset sensor"
)
_FOLLOW_UP = _set(
    "completed completer completers complete completion withdrawn withdrew withdrawal dropout dropped discontinued "
    "lost followup attended missed missing observed responded respondent response measured valid ok offline"
)
_LOW_ENDS = _set("start begin first from entry min minimum low lower")
_HIGH_ENDS = _set("end stop last to exit max maximum high upper")


def names_an_id(label: Any) -> bool:
    return bool(_IDS.intersection(_words(label)[-1:])) or _words(label) in (["record"], ["person"])


def names_a_time(label: Any) -> bool:
    words = _words(label)
    return bool(words) and words[-1].removesuffix("s") in _TIMES and "per" not in words


def names_an_age(label: Any) -> bool:
    return "age" in _words(label)


def says_why_unmeasured(text: Any) -> bool:
    """Return whether a label or a level says where or when a row was collected, or whether it was measured at all."""
    words = _words(text)
    is_when_or_who = len(words) <= 2 and (names_an_id(text) or names_a_time(text))
    return is_when_or_who or (len(words) <= 4 and bool((_PLACES | _FOLLOW_UP).intersection(words)))


def name_ends(low: Any, high: Any) -> bool:
    """Return whether two labels name the ends of a range."""
    return bool(_LOW_ENDS.intersection(_words(low)) and _HIGH_ENDS.intersection(_words(high)))


def _words(label: Any) -> list[str]:
    return [word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", str(label))]
