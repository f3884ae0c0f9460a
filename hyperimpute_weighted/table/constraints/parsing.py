"""Read a comparison of linear expressions as coefficients. The syntax is that of `expressions.py`.

Times and durations count in nanoseconds, and their constants are written in quotes. All arithmetic is in fractions, so
a date loses no digit.

>>> families = {"x": "numbers", "y": "numbers"}
>>> [relation] = LinearReader(Expression("2 * x - y < 5"), families).relations()
>>> [int(value) for value in relation.form.coefficients.values()], int(relation.form.constant), relation.sense
([2, -1], -5, '<')
"""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import pandas as pd

from .. import quantities
from ..expressions import Expression

# Each comparison as `sign * (left - right) sense 0`.
_SENSES = {ast.Lt: (1, "<"), ast.LtE: (1, "<="), ast.Gt: (-1, "<"), ast.GtE: (-1, "<="), ast.Eq: (1, "==")}
_STARTS_WITH_YEAR = re.compile(r"\s*\d{4}([-/]|\s*$)")


class NotLinearError(ValueError):
    """An expression is not a sum of columns times constants, in units that agree."""


@dataclass(frozen=True)
class LinearForm:
    """The sum of a constant and of each named column times its coefficient."""

    coefficients: dict[str, Fraction]
    constant: Fraction = Fraction(0)
    time_power: int = 0  # 0 for a number, and 1 for a time or a duration
    n_times: Fraction = Fraction(0)  # the sum of the coefficients of points in time: 1 in a time, 0 in a duration

    @property
    def is_zero(self) -> bool:
        return not self.coefficients and not self.constant and not self.n_times

    def scaled(self, factor: Fraction | int, time_power: int = 0) -> "LinearForm":
        """Return the form times a constant, whose unit has this power of time."""
        coefficients = {name: factor * value for name, value in self.coefficients.items() if factor}
        return LinearForm(coefficients, factor * self.constant, self.time_power + time_power, factor * self.n_times)


class ParsedRelation(NamedTuple):
    """The relation `form sense 0`."""

    form: LinearForm
    sense: str  # "<", "<=" or "=="


@dataclass
class LinearReader:
    """Reads one expression as linear in its columns."""

    expression: Expression
    families: Mapping[str, str]  # of each name: "numbers", "times" or "durations"
    zone: Any = None  # the time zone of a date that is written without one

    def relations(self) -> list[ParsedRelation]:
        """Return a relation for each comparison in the expression. They may be chained, or joined by `and`."""
        return self._relations(self.expression.tree)

    def equation_for(self, name: str) -> ParsedRelation:
        """Return the relation that the named column equals the expression."""
        return self._relation(self._column(name), ast.Eq(), self._form(self.expression.tree))

    def _relations(self, node: ast.expr) -> list[ParsedRelation]:
        match node:
            case ast.BoolOp(ast.And(), parts):
                return [relation for part in parts for relation in self._relations(part)]
            case ast.Compare(left, operators, rights) if all(type(operator) in _SENSES for operator in operators):
                forms = [self._form(side) for side in (left, *rights)]
                return [self._relation(*link) for link in zip(forms, operators, forms[1:], strict=False)]
        raise self._error("is not a linear relation. Compare two sums with <, <=, ==, >= or >, as in a + b <= c.")

    def _relation(self, left: LinearForm, operator: ast.cmpop, right: LinearForm) -> ParsedRelation:
        sign, sense = _SENSES[type(operator)]
        difference = self._sum(left, right.scaled(-1))
        if difference.n_times:
            raise self._error("compares a time with a duration. Subtract another time, or write a date in quotes.")
        if not difference.coefficients:
            raise self._error("has a comparison that depends on no column. Take that out.")
        return ParsedRelation(difference.scaled(sign), sense)

    def _form(self, node: ast.expr) -> LinearForm:
        match node:
            case ast.Name(identifier):
                return self._column(self.expression.name_of(identifier))
            case ast.Constant(str(text)):
                return self._time_constant(text)
            case ast.Constant(int(number) | float(number)) if abs(number) < float("inf"):
                return LinearForm({}, Fraction(str(number + 0)))  # the sum turns True into 1
            case ast.UnaryOp(ast.UAdd(), operand):
                return self._form(operand)
            case ast.UnaryOp(ast.USub(), operand):
                return self._form(operand).scaled(-1)
            case ast.BinOp(left, ast.Add(), right):
                return self._sum(self._form(left), self._form(right))
            case ast.BinOp(left, ast.Sub(), right):
                return self._sum(self._form(left), self._form(right).scaled(-1))
            case ast.BinOp(left, ast.Mult(), right):
                factor, form = sorted([self._form(left), self._form(right)], key=lambda side: len(side.coefficients))
                if not factor.coefficients:
                    return form.scaled(factor.constant, factor.time_power)
            case ast.BinOp(left, ast.Div(), right):
                divisor = self._form(right)
                if not divisor.coefficients and divisor.constant:
                    return self._form(left).scaled(1 / divisor.constant, -divisor.time_power)
        raise self._error("is not linear. Columns may only be added, subtracted, and multiplied by constants.")

    def _column(self, name: str) -> LinearForm:
        family = self.families[name]
        return LinearForm({name: Fraction(1)}, Fraction(0), int(family != "numbers"), Fraction(family == "times"))

    def _time_constant(self, text: str) -> LinearForm:
        """Return a date or a duration that was written in quotes."""
        try:
            if not _STARTS_WITH_YEAR.match(text):
                duration = pd.Timedelta(text)
                if duration is not pd.NaT and not text.strip().isdigit():
                    return LinearForm({}, Fraction(quantities.to_column_units(duration, "duration")), 1)
            else:
                moment = quantities.to_column_units(text, "datetime", self.zone)
                return LinearForm({}, Fraction(moment), 1, Fraction(1))
        except ValueError:
            pass
        raise self._error(f"holds {text!r}, which is no date such as '2020-01-31' or duration such as '30 days'.")

    def _sum(self, left: LinearForm, right: LinearForm) -> LinearForm:
        if left.is_zero or right.is_zero:  # 0 suits any unit
            return right if left.is_zero else left
        if left.time_power != right.time_power:
            raise self._error("mixes numbers with times. Write a duration as '30 days', and a date as '2020-01-31'.")
        names = left.coefficients | right.coefficients
        sums = {name: left.coefficients.get(name, Fraction(0)) + right.coefficients.get(name, 0) for name in names}
        return replace(
            left,
            coefficients={name: value for name, value in sums.items() if value},
            constant=left.constant + right.constant,
            n_times=left.n_times + right.n_times,
        )

    def _error(self, problem: str) -> NotLinearError:
        return NotLinearError(f"{self.expression.what} {problem}")
