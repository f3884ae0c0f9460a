"""What `fit` learns about a frame, and the frame's conversion to and from the working matrix."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..numerics.matrix import Matrix
from ..state import saved
from . import dtypes, plain, quantities  # noqa: F401 - a schema is saved by the rules in `plain`
from .column_rules import ColumnRules
from .columns import Column, NominalColumn, NumericColumn, OrdinalColumn, UnusedColumn, learn_column
from .frames import Labels, as_frame, is_labelled
from .kinds import refined
from .structure import PanelStructure

T = TypeVar("T")


@saved("schema")
@dataclass
class Schema:
    """The columns at `fit`. Those that are not `UnusedColumn` make up the matrix, in the same order."""

    labels: list[Any]
    labelled: bool  # False where the labels are only an array's positions
    columns: list[Column]
    dtypes: list[dict[str, Any]]
    empty_value: Any = None
    markers: dict[int, list[Any]] = field(default_factory=dict)  # by column, the values that stand for a hole
    rules: ColumnRules = field(default_factory=ColumnRules)
    indicated: list[int] = field(default_factory=list)  # the columns whose holes `add_indicator` shows
    # By column of the matrix: a category, and its levels at which that column was always missing.
    deciders: dict[int, tuple[int, list[int]]] = field(default_factory=dict)
    structure: PanelStructure | None = None

    @classmethod
    def learn(
        cls,
        frame: pd.DataFrame,
        labelled: bool = True,
        *,
        categorical: Any = None,
        class_threshold: int = 5,
        exclude: Any = None,
        bounds: Any = "auto",
        empty_value: Any = None,
        precision: str | None = None,
        to_fill: bool = False,
        structure: PanelStructure | None = None,
    ) -> "Schema":
        """`to_fill` also learns what each column's fills should look like."""
        if len(frame) == 0:
            raise ValueError("X has 0 rows, so there is nothing to learn from. Pass at least one row.")
        labels = Labels(frame.columns.tolist())
        nominal, excluded = set(labels.many(categorical, "categorical")), set(labels.many(exclude, "exclude"))
        columns: list[Column] = []
        for place, (label, (_, series)) in enumerate(zip(labels.labels, frame.items(), strict=True)):
            if place in excluded or (structure and place in structure.groups):
                columns.append(UnusedColumn("excluded" if place in excluded else "in groups"))
                continue
            series = dtypes.dense(series)
            column = learn_column(series, label, nominal=place in nominal, class_threshold=class_threshold)
            if to_fill and place not in nominal:
                column = refined(column, series, class_threshold, precision)
            if bounds is None and isinstance(column, NumericColumn):
                column = replace(column, low=-np.inf, high=np.inf)
            columns.append(column)
        for label, pair in bounds.items() if isinstance(bounds, Mapping) else ():
            place = labels.one(label, "bounds")
            columns[place] = _bounded(columns[place], label, pair)
        described = [dtypes.describe(dtype) for dtype in frame.dtypes]
        schema = cls(labels.labels, labelled, columns, described, empty_value, structure=structure)
        if structure:
            index = {place: index for index, place in enumerate(schema.modelled)}
            structure.column = index.get(structure.time, -1) if isinstance(structure.time, int) else -1
            bounded = labels.many(list(bounds), "bounds") if isinstance(bounds, Mapping) else []
            numbers = [
                place for place, own in schema.modelled.items() if type(own) is NumericColumn and place not in bounded
            ]
            structure.open = [index[place] for place in numbers if bounds != "observed"]
        return schema

    @cached_property
    def modelled(self) -> dict[int, NumericColumn | NominalColumn]:
        """The matrix's columns, by their place in the frame at `fit`."""
        return {place: column for place, column in enumerate(self.columns) if not isinstance(column, UnusedColumn)}

    @cached_property
    def names(self) -> list[Any]:
        """The label of each column of the matrix."""
        return [self.labels[place] for place in self.modelled]

    def by_index(self, by_place: Mapping[int, T]) -> dict[int, T]:
        """Values of the frame's columns as those of the matrix's."""
        return {index: by_place[place] for index, place in enumerate(self.modelled) if place in by_place}

    def levels(self) -> np.ndarray:
        return np.array(
            [len(c.levels) if isinstance(c, NominalColumn) else 0 for c in self.modelled.values()], dtype=int
        )

    def limits(self) -> np.ndarray:
        """The least and greatest standardised fill of each column of the matrix."""
        pairs = [c.limits() if isinstance(c, NumericColumn) else (-np.inf, np.inf) for c in self.modelled.values()]
        return np.array(pairs, dtype=float).reshape(-1, 2)

    def unit(self, index: int) -> float:
        """What 1 in a column of the matrix stands for: so much of a number, or so many seconds."""
        column = list(self.modelled.values())[index]
        if isinstance(column, NominalColumn):
            return 1.0
        return column.scale if column.family == "numbers" else column.scale / 1e9

    def step(self, index: int) -> float:
        """The standardised distance between two neighbouring fills, or 0 where they are not rounded."""
        column = list(self.modelled.values())[index]
        if isinstance(column, NominalColumn) or (column.form in ("float", "decimal") and column.places is None):
            return 0.0
        return (column.step * 10.0 ** -(column.places or 0) if column.zone is None else quantities.DAY) / column.scale

    def switches(self) -> dict[int, int]:
        """The columns of the matrix that hold 0 and 1, or False and True, and each one's code for 1."""
        levels = {index: c.levels for index, c in enumerate(self.modelled.values()) if isinstance(c, NominalColumn)}
        return {index: own.index(1) for index, own in levels.items() if len(own) == 2 and set(own) == {0, 1}}

    def integers(self) -> tuple[int, ...]:
        """The columns of the matrix whose type is one of whole numbers."""
        return tuple(
            i for i, own in enumerate(self.modelled.values()) if type(own) is NumericColumn and own.form == "integer"
        )

    def predictor_sets(self, predictors: Mapping[Any, Any] | None) -> dict[int, np.ndarray]:
        """The `predictors` argument in columns of the matrix."""
        labels, position = Labels(self.labels), {place: index for index, place in enumerate(self.modelled)}
        sets = {}
        for label, sources in (predictors or {}).items():
            target, places = labels.one(label, "predictors"), labels.many(sources, "predictors")
            if target in places:
                raise ValueError(f"predictors lists {label!r} as its own predictor. Take it out of that list.")
            for place in places:
                if isinstance(column := self.columns[place], UnusedColumn):
                    raise ValueError(
                        f"predictors lists {self.labels[place]!r} for {label!r}, but that column is {column.reason} "
                        "and takes no part. Take it out of that list."
                    )
            if target in position:
                sets[position[target]] = np.array(sorted(position[place] for place in places), dtype=int)
        return sets

    def align(self, X: Any, owner: str) -> tuple[pd.DataFrame, list[int]]:
        """New data as a frame, and where each column at `fit` is in it: by label if both have labels."""
        frame = as_frame(X)
        if self.labelled and is_labelled(X):
            return frame, Labels(self.labels).locate_in(Labels(frame.columns.tolist()))
        if frame.shape[1] != len(self.labels):
            raise ValueError(
                f"X has {frame.shape[1]} features, but {owner} is expecting {len(self.labels)} features as input. "
                "Pass the columns that fit was given."
            )
        return frame, list(range(len(self.labels)))

    def encode(self, frame: pd.DataFrame, places: list[int]) -> np.ndarray:
        """The matrix, with NaN in the holes. `places` says where each column at `fit` is in this frame."""
        values = np.empty((len(frame), len(self.modelled)), order="F")
        for index, (place, column) in enumerate(self.modelled.items()):
            column.encode(dtypes.dense(frame.iloc[:, places[place]]), self.labels[place], values[:, index])
        return values

    def matrix(self, frame: pd.DataFrame, places: list[int]) -> Matrix:
        table = Matrix.of(self.encode(frame, places), self.levels())
        table.timeline = self.structure.timeline(frame, places) if self.structure else None
        return table

    def decode(self, frame: pd.DataFrame, places: list[int], table: Matrix) -> pd.DataFrame:
        """A copy of `frame` with the matrix's values in its holes."""
        position = {place: index for index, place in enumerate(self.modelled)}
        at_fit = {now: place for place, now in enumerate(places)}
        pieces = []
        for now, (_, given) in enumerate(frame.items()):
            place = at_fit[now]
            column, series = self.columns[place], dtypes.dense(given)
            was_dense = series is given
            if isinstance(column, UnusedColumn):
                rows = np.flatnonzero(series.isna()) if self.fills_in(column) else np.array([])
            else:
                rows = np.flatnonzero(table.holes[:, position[place]])
            if not len(rows):
                pieces.append(given.copy())
                continue
            if isinstance(column, UnusedColumn):
                fills = np.full(len(rows), self.empty_value, dtype=object)
            else:
                if len(rows) == len(series):
                    series = dtypes.typed_as_at_fit(series, self.dtypes[place])
                fills = _widened(column, table, position[place]).decode(table.values[:, position[place]][rows], series)
            series = dtypes.filled(series, rows, fills)
            if self.structure and table.timeline and position.get(place) in self.structure.time_invariant:
                nearest_observed = np.arange(len(series))  # the very cell, which a trip through the matrix might round
                nearest_observed[rows] = table.timeline.nearest_observed(table.observed(position[place]))[rows]
                series = series.iloc[nearest_observed]
            pieces.append(series if was_dense else dtypes.undense(series, given.dtype))
        return _assemble(pieces, frame)

    def fills_in(self, column: UnusedColumn) -> bool:
        """Whether a column that takes no part has its holes filled all the same."""
        return column.reason == "empty" and self.empty_value is not None


def _widened(column: NumericColumn | NominalColumn, table: Matrix, index: int) -> NumericColumn | NominalColumn:
    """Without a limit that the table's own series have passed. The chain keeps their fills within what they reach."""
    if isinstance(column, NominalColumn) or table.timeline is None:
        return column
    usual = np.array(column.limits())
    low, high = table.limits(index, np.flatnonzero(table.holes[:, index]), usual)
    column = replace(column, low=-np.inf) if np.min(low) < usual[0] else column
    return replace(column, high=np.inf) if np.max(high) > usual[1] else column


def _assemble(pieces: list[pd.Series], like: pd.DataFrame) -> pd.DataFrame:
    positions = pd.RangeIndex(len(like))
    for piece in pieces:
        piece.index = positions  # so that repeated index labels need no aligning
    frame = pd.DataFrame(dict(enumerate(pieces)), copy=len(pieces) > 100)  # pandas warns of many separate blocks
    frame.index, frame.columns, frame.attrs = like.index.copy(), like.columns.copy(), dict(like.attrs)
    return frame


def _bounded(column: Column, label: Any, pair: Any) -> Column:
    if isinstance(column, UnusedColumn):
        return column
    if isinstance(column, OrdinalColumn):
        return _between_grades(column, label, pair)
    if isinstance(column, NominalColumn) and not all(isinstance(level, int | float) for level in column.levels):
        raise ValueError(f"bounds names {label!r}, a category that has no order. Take it out of bounds.")
    form = column.form if isinstance(column, NumericColumn) else "float"
    try:
        low, high = (
            side if limit is None else quantities.to_quantity(limit, form)
            for limit, side in zip(pair, (-np.inf, np.inf), strict=True)
        )
    except (TypeError, ValueError) as error:
        raise ValueError(f"bounds for {label!r} is {pair!r}. Give (low, high) in the column's own type.") from error
    if not low <= high or low == np.inf or high == -np.inf:
        raise ValueError(f"bounds for {label!r} is {pair!r}. Give (low, high) with low at most high.")
    if isinstance(column, NominalColumn) and not any(low <= level <= high for level in column.levels):
        raise ValueError(f"bounds for {label!r} is {pair!r}, which holds none of its values. Widen the bounds.")
    return replace(column, low=low, high=high)


def _between_grades(column: OrdinalColumn, label: Any, pair: Any) -> OrdinalColumn:
    grades = column.grades
    if all(isinstance(grade, int | float) for grade in grades):
        limited = _bounded(NominalColumn(grades), label, pair)
        assert isinstance(limited, NominalColumn)
        inside = [code for code, grade in enumerate(grades) if limited.low <= grade <= limited.high]
        return replace(column, low=inside[0], high=inside[-1])
    try:
        low, high = (
            end if own is None else grades.index(own) for own, end in zip(pair, (0, len(grades) - 1), strict=True)
        )
    except (TypeError, ValueError) as error:
        raise ValueError(f"bounds for {label!r} is {pair!r}. Give (low, high), each one of its grades.") from error
    if low > high:
        raise ValueError(f"bounds for {label!r} is {pair!r}. Give (low, high) with low at most high.")
    return replace(column, low=low, high=high)
