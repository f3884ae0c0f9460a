"""The rules between columns: the arguments `where` and `derived`, checked against a table.

A condition in `where` says in which rows a column applies, as a questionnaire's skip pattern does. A formula in
`derived` computes a column from others, its parts. A column with either is a ruled column. Rules may build on each
other, so they are kept in topological order. `rule_application.py` applies them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

import pandas as pd

from ..state import saved
from .expressions import Expression
from .frames import Labels, listing


@saved("column-rules", answer_rates="answered", missing_shares="shares")
@dataclass
class ColumnRules:
    """The rules, and what `fit` learned about them. Columns are numbered by their place at `fit`."""

    labels: dict[int, Any] = field(default_factory=dict)  # of the ruled columns, each after those that it depends on
    where: dict[int, str] = field(default_factory=dict)  # the text of each condition
    derived: dict[int, str] = field(default_factory=dict)  # the text of each formula
    sources: dict[str, int | None] = field(default_factory=dict)  # each name's place, or None for an index level
    # By the text of a condition: see `conditions.answer_rates`.
    answer_rates: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    misfits: list[int] = field(default_factory=list)  # derived columns whose observed values break their formula
    bounded: list[int] = field(default_factory=list)  # columns whose bounds even a formula may not pass
    missing_shares: dict[int, float] = field(default_factory=dict)  # at `fit`, of the incomplete derived columns

    @classmethod
    def read(cls, frame: pd.DataFrame, where: Mapping | None, derived: Mapping | None) -> "ColumnRules":
        """Check that the arguments name only columns or index levels of the frame, and form no cycle."""
        if not where and not derived:
            return cls()
        labels = Labels(frame.columns.tolist())
        rules = cls(
            where={labels.one(label, "where"): text for label, text in (where or {}).items()},
            derived={labels.one(label, "derived"): text for label, text in (derived or {}).items()},
        )
        rules.labels = {place: labels.labels[place] for place in (*rules.where, *rules.derived)}
        rules.sources = _locate_names([*rules.conditions.values(), *rules.formulas.values()], frame)
        order = _topological_order({place: rules.parents(place) for place in rules.labels}, labels.labels)
        rules.labels = {place: rules.labels[place] for place in order if place in rules.labels}
        return rules

    def __bool__(self) -> bool:
        return bool(self.labels)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the compiled expressions. Dask sends this state to its workers, which compile them again."""
        return {name: value for name, value in vars(self).items() if name not in ("conditions", "formulas")}

    @cached_property
    def conditions(self) -> dict[int, Expression]:
        """The compiled expressions of `where`."""
        return self._compiled(self.where, "condition")

    @cached_property
    def formulas(self) -> dict[int, Expression]:
        """The compiled expressions of `derived`."""
        return self._compiled(self.derived, "formula")

    def places(self, expression: Expression) -> dict[str, int]:
        """Return the place of each column that an expression names. Index levels are left out."""
        sources = {name: self.sources[name] for name in expression.names}
        return {name: place for name, place in sources.items() if place is not None}

    def named(self, expressions: dict[int, Expression]) -> set[int]:
        """Return the columns that any of the expressions names."""
        return {place for expression in expressions.values() for place in self.places(expression).values()}

    def parents(self, place: int) -> list[int]:
        """Return the columns that this column's condition and formula name."""
        expressions = [by_place[place] for by_place in (self.conditions, self.formulas) if place in by_place]
        return [parent for expression in expressions for parent in self.places(expression).values()]

    def descendants(self, place: int) -> set[int]:
        """Return the ruled columns that depend on this one, directly or not."""
        lineage = {place}
        for ruled in self.labels:
            if lineage.intersection(self.parents(ruled)):
                lineage.add(ruled)
        return lineage - {place}

    def _compiled(self, texts: dict[int, str], noun: str) -> dict[int, Expression]:
        return {place: Expression(text, f"The {noun} for {self.labels[place]!r}") for place, text in texts.items()}


def _locate_names(expressions: list[Expression], frame: pd.DataFrame) -> dict[str, int | None]:
    """Return the place of each name in the expressions, or None for the name of an index level."""
    column_names = Labels(map(str, frame.columns.tolist()))
    sources: dict[str, int | None] = {}
    for expression in expressions:
        for name in expression.names:
            if name in column_names:
                sources[name] = column_names.one(name, expression.what)
            elif name in frame.index.names:
                sources[name] = None
            else:
                raise ValueError(
                    f"{expression.what} names {name!r}, which is not a column. "
                    f"Choose from {listing(column_names.labels)}, or put text in quotes."
                )
    return sources


def _topological_order(parents: dict[int, list[int]], labels: list[Any]) -> list[int]:
    try:
        return list(TopologicalSorter(parents).static_order())
    except CycleError as error:
        cycle = " -> ".join(repr(labels[place]) for place in error.args[1])
        raise ValueError(f"where and derived form a cycle: {cycle}. Take one of those rules out.") from error
