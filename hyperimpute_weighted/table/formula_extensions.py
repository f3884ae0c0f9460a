"""The parts of a formula that formulaic does not know: lme4's random effects, and survival's `strata()`.

>>> split_extensions("y ~ x + (1 + x | a/b) + strata(site, sex)", ["a", "b"])
FormulaParts(fixed='y ~ x + (1 + x)', slopes={('a',): '1 + x', ('a', 'b'): '1 + x'}, strata=['site', 'sex'])
"""

import re
from collections.abc import Container
from typing import NamedTuple

from .formula_syntax import split_outside_brackets

_AS_FACTOR = re.compile(r"(?:C|factor|as\.factor)\((.*)\)", re.DOTALL)
_QUOTED = re.compile(r"""`([^`]+)`|Q\(\s*["'](.*)["']\s*\)""")


class FormulaParts(NamedTuple):
    """A formula, taken apart."""

    fixed: str  # a formula that formulaic reads. It has the terms of the random slopes too
    slopes: dict[tuple[str, ...], str]  # for the names of each grouping, the terms left of its bar
    strata: list[str]  # each is a name or an expression


def split_extensions(text: str, columns: Container[str]) -> FormulaParts:
    """Take the random effects and the strata out of a formula. `columns` has the names that groups may have."""
    left, *right = split_outside_brackets(text, "~")
    if len(right) != 1:
        return FormulaParts(text, {}, [])  # which the parser refuses
    fixed = []
    slopes: dict[tuple[str, ...], str] = {}
    strata = []
    for term in split_outside_brackets(right[0], "+"):
        if len(split_outside_brackets(term, "|")) > 1:
            raise ValueError(f"formula has {term!r}, which is not supported. Write a random effect as (1 + x | site).")
        if (arguments := _inside(term, "strata")) is not None:
            strata += [_bare(argument) for argument in split_outside_brackets(arguments, ",")]
        elif len(sides := [side for side in split_outside_brackets(_inside(term, "") or "", "|") if side]) == 2:
            effects = _without_intercept_terms(sides[0])
            for grouping in _groupings(sides[1], term, columns):
                slopes[grouping] = f"{slopes[grouping]} + {effects}" if grouping in slopes else effects
            fixed.append(f"({effects})")
        else:
            fixed.append(term)
    if not slopes and not strata:
        return FormulaParts(text, {}, [])
    return FormulaParts(f"{left} ~ {' + '.join(fixed or ['1'])}", slopes, strata)


def _inside(term: str, function: str) -> str | None:
    """Return what the brackets hold, if the term is `function(...)` and no more."""
    if not (term.startswith(f"{function}(") and term.endswith(")")):
        return None
    is_one_bracket = all(len(split_outside_brackets(term, operator)) == 1 for operator in "*:/-")
    return term[len(function) + 1 : -1] if is_one_bracket else None


def _without_intercept_terms(effects: str) -> str:
    """Return the terms left of a bar, with an intercept. A model that has one includes the model that has none."""
    terms = [re.sub(r"\s*-\s*1$", "", term) for term in split_outside_brackets(effects, "+")]
    return " + ".join(["1", *(term for term in terms if term not in ("", "0", "1"))])


def _groupings(text: str, term: str, columns: Container[str]) -> list[tuple[str, ...]]:
    """Return the groupings right of a bar. As in lme4, a/b stands for a and a:b."""
    groupings: list[tuple[str, ...]] = []
    names: tuple[str, ...] = ()
    for part in split_outside_brackets(text, "/"):
        names += tuple(_bare(name) for name in split_outside_brackets(part, ":"))
        groupings.append(names)
    for name in names:
        if name not in columns:
            raise ValueError(
                f"formula has {term}, but {name!r} is not a column. Groups other than columns, a:b and a/b are not "
                "supported."
            )
    return groupings


def _bare(text: str) -> str:
    """Return a name without quotes, and without a call that only makes it a category."""
    if match := _AS_FACTOR.fullmatch(text):
        text = match[1].strip()
    match = _QUOTED.fullmatch(text)
    return match[1] or match[2] if match else text
