"""The `where` and `derived` arguments, checked against a table's columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
import pandas as pd

from ..state import saved
from . import dtypes, quantities
from .columns import Column, NominalColumn, NumericColumn, OrdinalColumn
from .expressions import Expression
from .frames import Labels, listing


@saved("column-rules")
@dataclass
class ColumnRules:
    """Columns are numbered by their place at `fit`."""

    labels: dict[int, Any] = field(default_factory=dict)  # of the ruled columns, each after those that it depends on
    where: dict[int, str] = field(default_factory=dict)
    derived: dict[int, str] = field(default_factory=dict)
    sources: dict[str, int | None] = field(default_factory=dict)  # each name's column, or None for an index level
    # By condition, the share of rows with an observed cell: where it holds, where it fails, and how much
    # of those shares is left in rows that lack the cells to tell.
    answered: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    misfits: list[int] = field(default_factory=list)  # derived columns whose observed values break their formula
    bounded: list[int] = field(default_factory=list)  # columns whose bounds even a formula may not pass
    shares: dict[int, float] = field(default_factory=dict)  # missing at `fit`, in derived columns

    @classmethod
    def read(cls, frame: pd.DataFrame, where: Mapping | None, derived: Mapping | None) -> "ColumnRules":
        if not where and not derived:
            return cls()
        labels = Labels(frame.columns.tolist())
        conditions, formulas = (
            {labels.one(label, argument): text for label, text in (given or {}).items()}
            for argument, given in (("where", where), ("derived", derived))
        )
        rules = cls({}, conditions, formulas)
        rules.labels = {place: labels.labels[place] for place in (*rules.where, *rules.derived)}
        names = Labels(map(str, labels.labels))
        for expression in (*rules.conditions.values(), *rules.formulas.values()):
            for name in expression.names:
                if name not in names and name not in frame.index.names:
                    raise ValueError(
                        f"{expression.what} names {name!r}, which is not a column. "
                        f"Choose from {listing(names.labels)}, or put text in quotes."
                    )
                rules.sources[name] = names.one(name, expression.what) if name in names else None
        try:
            order = list(TopologicalSorter({place: rules.parents(place) for place in rules.labels}).static_order())
        except CycleError as error:
            circle = " -> ".join(repr(labels.labels[place]) for place in error.args[1])
            raise ValueError(f"where and derived form a cycle: {circle}. Take one of those rules out.") from error
        rules.labels = {place: rules.labels[place] for place in order if place in rules.labels}
        return rules

    def __bool__(self) -> bool:
        return bool(self.labels)

    def __getstate__(self) -> dict[str, Any]:
        """Dask sends this to its workers, which compile the expressions again."""
        return {name: value for name, value in vars(self).items() if name not in ("conditions", "formulas")}

    @cached_property
    def conditions(self) -> dict[int, Expression]:
        return {p: Expression(text, f"The condition for {self.labels[p]!r}") for p, text in self.where.items()}

    @cached_property
    def formulas(self) -> dict[int, Expression]:
        return {p: Expression(text, f"The formula for {self.labels[p]!r}") for p, text in self.derived.items()}

    def places(self, expression: Expression) -> dict[str, int]:
        """The columns that an expression names, without the index levels."""
        return {name: place for name in expression.names if (place := self.sources[name]) is not None}

    def named(self, expressions: dict[int, Expression]) -> set[int]:
        return {place for expression in expressions.values() for place in self.places(expression).values()}

    def parents(self, place: int) -> list[int]:
        own = [found[place] for found in (self.conditions, self.formulas) if place in found]
        return [parent for expression in own for parent in self.places(expression).values()]

    def followers(self, place: int) -> set[int]:
        """The ruled columns that depend on this one, directly or not."""
        found = {place}
        for ruled in self.labels:
            if found.intersection(self.parents(ruled)):
                found.add(ruled)
        return found - {place}


class RuleFrame:
    """A copy of a frame to apply rules to, with its columns by their place at `fit`."""

    def __init__(self, frame: pd.DataFrame, places: list[int], rules: ColumnRules, kinds: list[Column]) -> None:
        self.frame, self.rules, self.kinds, self._places = frame.copy(deep=False), rules, kinds, places
        self._names = {place: name for name, place in rules.sources.items()}
        self.cells = {name: self._operand(name, place) for name, place in rules.sources.items()}

    def __copy__(self) -> "RuleFrame":
        twin = object.__new__(RuleFrame)
        vars(twin).update(vars(self), frame=self.frame.copy(deep=False), cells=dict(self.cells))
        return twin

    def __getitem__(self, place: int) -> pd.Series:
        return dtypes.dense(self.frame.iloc[:, self._places[place]])

    def __setitem__(self, place: int, series: pd.Series) -> None:
        given = self.frame.iloc[:, self._places[place]]
        series = series if dtypes.dense(given) is given else dtypes.undense(series, given.dtype)
        dtypes.put(self.frame, self._places[place], series)
        if place in self._names:
            self.cells[self._names[place]] = operand(series, self.kinds[place])

    def holes(self, place: int) -> np.ndarray:
        return dtypes.holes(self[place])

    def rows(self, expression: Expression, rows: np.ndarray) -> dict[str, pd.Series]:
        """The cells that an expression needs in some rows."""
        return {name: self.cells[name].iloc[rows].reset_index(drop=True) for name in expression.names}

    def _operand(self, name: str, place: int | None) -> pd.Series:
        if place is not None:
            return operand(self[place], self.kinds[place])
        if name not in self.frame.index.names:
            raise ValueError(f"where or derived names the index level {name!r}, which X lacks. Index X as at fit.")
        return operand(pd.Series(self.frame.index.get_level_values(name)), None)


def operand(series: pd.Series, kind: Column | None) -> pd.Series:
    """The series as an expression sees it: in a plain and roomy type, with its levels spelled as at `fit`."""
    series = dtypes.dense(series).reset_index(drop=True)
    if isinstance(kind, NominalColumn | OrdinalColumn):
        series = kind.respelled(series)
    if isinstance(series.dtype, pd.CategoricalDtype):
        if series.dtype.ordered and not pd.api.types.is_numeric_dtype(series.dtype.categories):
            return series
        series = series.astype(object)
    form = quantities.form_of(series) if series.notna().any() or not isinstance(kind, NumericColumn) else kind.form
    if (
        form == "integer"
        and series.notna().any()
        and quantities.needs_origin(*quantities.extent(series.dropna(), form)[:2])
    ):
        return series.convert_dtypes()
    if form is None or form == "period" or series.dtype == np.float32:
        return series.astype(object) if isinstance(series.dtype, pd.ArrowDtype) else series
    if quantities.FAMILIES[form] == "numbers":
        return pd.Series(quantities.to_floats(series, "float"))
    if series.dtype.kind in "mM" and not isinstance(series.dtype, pd.ArrowDtype):
        return series
    series = series.astype(object).where(series.notna(), None)
    return pd.to_timedelta(series) if form == "duration" else pd.to_datetime(series)
