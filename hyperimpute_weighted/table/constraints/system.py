"""The linear relations of a fitted imputer, as plain data, and how they are read from its arguments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ...state import saved
from .. import dtypes
from ..column_rules import ColumnRules
from ..columns import ColumnKind, numeric_kinds
from ..expressions import Expression
from ..frames import Labels, listing
from .cells import family_of, shared_zone
from .parsing import LinearReader, NotLinearError, ParsedRelation

_MAX_IMPLIED = 40  # relations that are added to narrow the ranges. A guard on the time, not tuned
_CANCELLED = 1e-12  # a coefficient that has fallen to this share of what it was is 0


@saved("linear-relation")
@dataclass
class LinearRelation:
    """The relation `sum(coefficient * (cell - origin)) sense bound`."""

    coefficients: dict[int, float]  # by place
    sense: str  # "<", "<=" or "=="
    bound: float
    text: str | None = None  # the constraint that it comes from, if it does
    result: int | None = None  # the place of the derived column whose formula it is, if it is one
    premises: list[int] = field(default_factory=list)  # the numbers of the two relations that imply it, if any do
    where_missing: int | None = None  # for an end of `censored`: the place of the column whose holes alone it binds


@saved("constraint-system")
@dataclass
class ConstraintSystem:
    """The user's constraints, and the ends of `censored` and the linear formulas of `derived`, which must hold too."""

    relations: list[LinearRelation]
    origins: dict[int, int]  # by place, for each column in a relation
    bounded: list[int]  # the places whose bounds the user gave, so that no relation overrides them
    relative_errors: dict[int, float] = field(default_factory=dict)  # by place: a fill's expected error, in SDs

    @classmethod
    def read(
        cls,
        texts: Sequence[str],
        censoring: list[LinearRelation],
        frame: pd.DataFrame,
        kinds: list[ColumnKind],
        rules: ColumnRules,
        bounded: list[int],
    ) -> "ConstraintSystem | None":
        """Check the constraints against the frame at `fit`. Return None if there are none, nor bounds on a formula."""
        if not texts and not censoring and not rules.derived.keys() & bounded:
            return None
        reader = _RelationReader(frame, kinds)
        formulas = {}
        for place, formula in rules.formulas.items():
            try:
                formulas[place] = reader.formula(formula, place)
            except ValueError:
                continue
        relations = [*formulas.values(), *censoring]
        for text in texts:
            relations += reader.constraint(text)

        # A formula matters only if it shares a column, directly or not, with a constraint or is bounded itself.
        places = {place for relation in relations if relation.text for place in relation.coefficients}
        places |= formulas.keys() & bounded
        for _ in formulas:
            places = places.union(*(one.coefficients for one in formulas.values() if places & one.coefficients.keys()))
        relations = [relation for relation in relations if places >= relation.coefficients.keys()]
        for place in rules.derived.keys() - formulas.keys():
            for relation in relations:
                if relation.text and place in relation.coefficients:
                    raise NotLinearError(
                        f"The constraint {relation.text!r} is not linear, since the formula for "
                        f"{rules.labels[place]!r} is not. To keep that column in a range, give it bounds."
                    )
        origins = {place: reader.origin(place) for place in sorted(places)}
        return cls(relations + _implied(relations), origins, bounded)

    @property
    def texts(self) -> list[str]:
        """The user's constraints."""
        return list(dict.fromkeys(relation.text for relation in self.relations if relation.text))


class _RelationReader:
    """Turns expressions over a frame's column names into relations over places."""

    def __init__(self, frame: pd.DataFrame, kinds: list[ColumnKind]) -> None:
        self._frame = frame
        self._kinds = kinds
        self._numeric = numeric_kinds(kinds)
        self._names = Labels(map(str, frame.columns.tolist()))

    def origin(self, place: int) -> int:
        return self._numeric[place].origin if place in self._numeric else 0

    def constraint(self, text: str) -> list[LinearRelation]:
        expression = Expression(text, "The constraint")
        places = self._places(expression)
        parsed = self._linear_reader(expression, places).relations()
        return [self._by_place(relation, places, text=text) for relation in parsed]

    def formula(self, expression: Expression, place: int) -> LinearRelation:
        name = self._names.labels[place]
        places = self._places(expression) | {name: place}
        return self._by_place(self._linear_reader(expression, places).equation_for(name), places, result=place)

    def _places(self, expression: Expression) -> dict[str, int]:
        for name in expression.names:
            if name not in self._names:
                raise ValueError(
                    f"{expression.what} names {name!r}, which is not a column. "
                    f"Choose from {listing(self._names.labels)}, and put a date or a duration in quotes."
                )
        return {name: self._names.one(name, expression.what) for name in expression.names}

    def _linear_reader(self, expression: Expression, places: Mapping[str, int]) -> LinearReader:
        families = {}
        times = {}
        for name, place in places.items():
            series = dtypes.dense(self._frame.iloc[:, place])
            family = family_of(self._kinds[place], series)
            if family is None:
                raise ValueError(
                    f"{expression.what} names {name!r}, which does not hold numbers, dates, times or durations. "
                    "Convert that column, or take the constraint out."
                )
            families[name] = family
            if family == "times":
                times[name] = series
        return LinearReader(expression, families, shared_zone(times, expression.what))

    def _by_place(self, parsed: ParsedRelation, places: Mapping[str, int], **source: Any) -> LinearRelation:
        exact = {places[name]: value for name, value in parsed.form.coefficients.items()}
        at_origins = sum((value * self.origin(place) for place, value in exact.items()), Fraction(0))
        coefficients = {place: float(value) for place, value in exact.items()}
        return LinearRelation(coefficients, parsed.sense, float(-parsed.form.constant - at_origins), **source)


def _implied(relations: list[LinearRelation]) -> list[LinearRelation]:
    """Return what follows from eliminating a column between two relations that share several (Fourier-Motzkin).

    Propagation takes one relation at a time, so it cannot see by itself that a <= b and a + b == 10 give a <= 5.
    """
    implied: list[LinearRelation] = []
    for (first_number, first), (second_number, second) in combinations(enumerate(relations), 2):
        shared = sorted(first.coefficients.keys() & second.coefficients.keys())
        for place in shared if len(shared) > 1 else []:
            relation = _eliminated(first, second, place)
            if relation and not any(_is_multiple(relation, earlier) for earlier in implied):
                relation.premises = [first_number, second_number]
                implied.append(relation)
    return implied[:_MAX_IMPLIED]


def _eliminated(first: LinearRelation, second: LinearRelation, place: int) -> LinearRelation | None:
    """Return the sum of one relation and a multiple of the other that lacks this column, if that is a relation."""
    if first.sense == "==":
        first, second = second, first
    factor = -first.coefficients[place] / second.coefficients[place]
    if factor < 0 and second.sense != "==":
        return None
    coefficients = {}
    for other in first.coefficients | second.coefficients:
        before = first.coefficients.get(other, 0.0)
        after = before + factor * second.coefficients.get(other, 0.0)
        if abs(after) > _CANCELLED * abs(before):
            coefficients[other] = after
    sense = "<" if second.sense == "<" else first.sense
    return LinearRelation(coefficients, sense, first.bound + factor * second.bound) if coefficients else None


def _is_multiple(first: LinearRelation, second: LinearRelation) -> bool:
    """Return whether one relation is the other times a positive number."""
    if first.coefficients.keys() != second.coefficients.keys() or first.sense != second.sense:
        return False
    ratios = np.array([value / second.coefficients[place] for place, value in first.coefficients.items()])
    return bool(ratios[0] > 0 and (ratios == ratios[0]).all() and first.bound == ratios[0] * second.bound)
