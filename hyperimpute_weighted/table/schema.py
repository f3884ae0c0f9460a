"""The schema: what `fit` learns about a frame's columns, and how they map to the working matrix.

A `place` is a column's position in the frame at `fit`. A `column` is an index into the matrix, which holds only the
modelled columns, in the same order. A later frame may order its columns differently, so it comes with `places`:
`places[place]` is where that column is now.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..numerics.matrix import Matrix
from ..state import saved
from . import dtypes, plain, quantities  # noqa: F401 - a schema is saved by the rules in `plain`
from .censoring import Censoring
from .column_rules import ColumnRules
from .columns import (
    ColumnKind,
    ModelledColumn,
    NumericColumn,
    UnusedColumn,
    learn_column,
    modelled_kinds,
    numeric_kinds,
    sparse_ratings,
)
from .constraints.system import ConstraintSystem
from .drift import DriftReference, no_reference
from .frames import Labels, as_frame, is_labelled
from .outlier_rule import OutlierRule
from .periodic import Circle
from .structure import PanelStructure

T = TypeVar("T")

_MAX_RANKED_LEVELS = 12  # more numbers in a category are names, and no scale. A heuristic
FEW_ROWS = 1000  # for which pandas' cost for each column matters. It affects only the speed


@saved("schema")
@dataclass
class Schema:
    """The labels, kinds and dtypes of the columns at `fit`, and what the arguments say of them."""

    labels: list[Any]
    labelled: bool  # False where the labels are only an array's positions
    columns: list[ColumnKind]  # by place
    dtypes: list[dict[str, Any]]  # by place, as `dtypes.describe` gives them
    empty_value: Any = None  # the fill for a column without any observed value, or None to leave it empty
    markers: dict[int, list[Any]] = field(default_factory=dict)  # by place, the values that stand for a hole
    rules: ColumnRules = field(default_factory=ColumnRules)
    indicated: list[int] = field(default_factory=list)  # the places whose holes `add_indicator` shows
    deciders: dict[int, Any] = field(default_factory=dict)  # unused, but the saved format 4 has it
    structure: PanelStructure | None = None  # the `time` and `groups`
    outlier_rules: dict[int, OutlierRule] = field(default_factory=dict)  # by place; none under `outliers="keep"`
    outliers_at_fit: dict[int, str] = field(default_factory=dict)  # by place, the first few in words
    constraints: ConstraintSystem | None = None  # also set by the bounds of a derived column
    # By place. Each adds two components to the end of `labels`, `columns` and `dtypes`, which the user's tables lack.
    periodic: dict[int, Circle] = field(default_factory=dict)
    censored: dict[int, Censoring] = field(default_factory=dict)  # by place
    drift_reference: DriftReference = field(default_factory=no_reference)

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
        periodic: dict[int, Circle] | None = None,
        censored: Collection[int] = (),
    ) -> "Schema":
        """Learn each column's kind. Most keywords are the imputer's arguments of the same names.

        `to_fill` also learns what each column's fills should look like: see `ColumnKind.refined`. A `structure` is
        told, in place, which columns of the matrix it concerns. `censored` has the places of those columns.
        """
        if len(frame) == 0:
            raise ValueError("X has 0 rows, so there is nothing to learn from. Pass at least one row.")
        labels = Labels(frame.columns.tolist())
        nominal = set(labels.many(categorical, "categorical"))
        excluded = set(labels.many(exclude, "exclude"))
        circles = periodic or {}

        def learn_kind(place: int, series: pd.Series, class_threshold: int) -> ColumnKind:
            if place in excluded:
                return UnusedColumn("excluded")
            if place in circles:
                return UnusedColumn("periodic")
            if place >= frame.shape[1] - 2 * len(circles):  # a component is neither a category nor on a step
                return learn_column(series, labels.labels[place], nominal=False, class_threshold=0)
            if structure and place in structure.groups:
                return UnusedColumn("in groups")
            series = dtypes.dense(series)
            threshold = 0 if place in censored else class_threshold  # its few observed values are not all that it has
            kind = learn_column(series, labels.labels[place], nominal=place in nominal, class_threshold=threshold)
            if to_fill and place not in nominal:
                kind = kind.refined(series, class_threshold, precision)
            return kind.without_bounds() if bounds is None or (place in censored and bounds != "observed") else kind

        kinds = [learn_kind(place, series, class_threshold) for place, (_, series) in enumerate(frame.items())]
        for place in set(sparse_ratings(kinds, frame)) - nominal:
            kinds[place] = learn_kind(place, frame.iloc[:, place], class_threshold=0)
        if isinstance(bounds, Mapping):
            for label, pair in bounds.items():
                place = labels.one(label, "bounds")
                kinds[place] = kinds[place].with_bounds(pair, label, quantities.zone_of(frame.iloc[:, place]))
        described = [dtypes.describe(dtype) for dtype in frame.dtypes]
        schema = cls(labels.labels, labelled, kinds, described, empty_value, structure=structure, periodic=circles)
        if structure:
            structure.column = schema.column_of.get(structure.time, -1) if isinstance(structure.time, int) else -1
            bounded = set(schema.strictly_bounded(bounds))
            structure.unbounded_columns = [schema.column_of[place] for place in schema.numeric if place not in bounded]
        return schema

    # Finding columns.

    @cached_property
    def input_labels(self) -> list[Any]:
        """The labels of the user's columns, which the components of periodic columns are not."""
        return self.labels[: len(self.labels) - 2 * len(self.periodic)]

    @cached_property
    def label_counts(self) -> Counter[str]:
        """How many of the user's columns have each label, as text."""
        return Counter(map(str, self.input_labels))

    def modelled_places(self, place: int) -> list[int]:
        """Return the places of the columns that the models see of this one: its components, or else itself."""
        return self.periodic[place].components if place in self.periodic else [place]

    @cached_property
    def modelled(self) -> dict[int, ModelledColumn]:
        """The kinds of the matrix's columns, in its order, by place."""
        return modelled_kinds(self.columns)

    @cached_property
    def numeric(self) -> dict[int, NumericColumn]:
        """The kinds of the columns of numbers, times and durations, by place."""
        return numeric_kinds(self.columns)

    @cached_property
    def column_of(self) -> dict[int, int]:
        """The column of the matrix for each modelled place."""
        return {place: column for column, place in enumerate(self.modelled)}

    @cached_property
    def place_of(self) -> list[int]:
        """The place of each column of the matrix."""
        return list(self.modelled)

    @cached_property
    def names(self) -> list[Any]:
        """The label of each column of the matrix. A component has that of its periodic column."""
        return [self.labels[place] for place in self.input_place_of]

    @cached_property
    def input_place_of(self) -> list[int]:
        """For each column of the matrix, the place of the user's column: its own, or its periodic column's."""
        periodic_of = {component: place for place, circle in self.periodic.items() for component in circle.components}
        return [periodic_of.get(place, place) for place in self.modelled]

    def shown(self, columns: Iterable[int]) -> dict[int, Any]:
        """Return the labels of some columns of the matrix, in the table's order. A periodic column comes once."""
        first_of_place = {self.input_place_of[column]: column for column in sorted(columns, reverse=True)}
        return {column: self.labels[place] for place, column in sorted(first_of_place.items())}

    def kind_of(self, column: int) -> ModelledColumn:
        """Return the kind of a column of the matrix."""
        return self.modelled[self.place_of[column]]

    def by_column(self, by_place: Mapping[int, T]) -> dict[int, T]:
        """Return a mapping by place as one by column of the matrix, in its order and without the unused columns."""
        return {column: by_place[place] for place, column in self.column_of.items() if place in by_place}

    def strictly_bounded(self, bounds: Any) -> list[int]:
        """Return the places whose bounds the user asked for in the argument `bounds`, so that nothing may pass them."""
        if isinstance(bounds, Mapping):
            return Labels(self.labels).many(list(bounds), "bounds")
        return list(self.modelled) if bounds == "observed" else []

    @property
    def ends_need_fills(self) -> bool:
        """Whether the table codec needs the fills to give intervals."""
        return bool(self.rules or self.constraints or self.periodic)

    def gets_empty_value(self, place: int) -> bool:
        """Return whether the column had no observed value at `fit`, and is filled with `empty_value`."""
        return self.columns[place].unused_reason == "empty" and self.empty_value is not None

    # What the models need to know of the matrix's columns.

    def levels(self) -> np.ndarray:
        """Return each column's number of levels, or 0 if it is modelled as a number."""
        return np.array([kind.n_levels for kind in self.modelled.values()], dtype=int)

    def limits(self) -> np.ndarray:
        """Return each column's least and greatest standardised fill, as columns x 2."""
        return np.array([kind.limits() for kind in self.modelled.values()], dtype=float).reshape(-1, 2)

    def unit(self, column: int) -> float:
        """Return what 1 in the column stands for: so much of a number, or so many seconds."""
        return self.kind_of(column).error_unit()

    def step(self, column: int) -> float:
        """Return the standardised distance between neighbouring fills, or 0 if they are not rounded."""
        return self.kind_of(column).fill_step()

    def switches(self) -> dict[int, int]:
        """Return the nominal columns that hold 0 and 1, or False and True, each with its code for 1."""
        return {
            column: kind.nominal_levels.index(1)
            for column, kind in enumerate(self.modelled.values())
            if kind.n_levels == 2 and set(kind.nominal_levels) == {0, 1}
        }

    def level_ranks(self) -> dict[int, np.ndarray]:
        """Return the nominal columns whose few levels are numbers or are ordered, each with the rank of every code."""
        ranks = {}
        for column, (place, kind) in enumerate(self.modelled.items()):
            if not 0 < kind.n_levels <= _MAX_RANKED_LEVELS:
                continue
            levels, dtype = kind.nominal_levels, self.dtypes[place]
            if dtype.get("ordered") and set(levels) <= set(dtype["categories"]):
                levels = [dtype["categories"].index(level) for level in levels]
            if all(isinstance(level, Real) for level in levels):
                ranks[column] = np.argsort(np.argsort(levels))
        return ranks

    def integers(self) -> tuple[int, ...]:
        """Return the numeric columns that have an integer type."""
        return tuple(self.column_of[place] for place, kind in self.numeric.items() if kind.form == "integer")

    def predictor_sets(self, predictors: Mapping[Any, Any] | None) -> dict[int, np.ndarray]:
        """Return the argument `predictors` in columns of the matrix: for each target, its sorted predictors."""
        labels = Labels(self.labels)
        sets = {}
        for label, predictor_labels in (predictors or {}).items():
            target = labels.one(label, "predictors")
            places = labels.many(predictor_labels, "predictors")
            if target in places:
                raise ValueError(f"predictors lists {label!r} as its own predictor. Take it out of that list.")
            places = [modelled for place in places for modelled in self.modelled_places(place)]
            for place in places:
                if reason := self.columns[place].unused_reason:
                    raise ValueError(
                        f"predictors lists {self.labels[place]!r} for {label!r}, but that column is {reason} "
                        "and takes no part. Take it out of that list."
                    )
            targets = set(self.modelled_places(target)) & self.column_of.keys()
            for place in targets:
                columns = sorted(self.column_of[other] for other in {*places, *targets} - {place})
                sets[self.column_of[place]] = np.array(columns, dtype=int)
        return sets

    # From a frame to the matrix. The way back is in `decoding.py`.

    def align(self, X: Any, owner: str, if_absent: str = "") -> tuple[pd.DataFrame, list[int]]:
        """Return new data as a frame, and its `places`. `owner` names the estimator in an error.

        Columns are matched by label if both tables have labels, and otherwise by position. If X lacks some, the error
        ends with the advice `if_absent`.
        """
        frame = as_frame(X)
        if self.labelled and is_labelled(X):
            return frame, Labels(self.input_labels).locate_in(Labels(frame.columns.tolist()), if_absent)
        if frame.shape[1] != len(self.input_labels):
            raise ValueError(
                f"X has {frame.shape[1]} features, but {owner} is expecting {len(self.input_labels)} features as "
                f"input. Pass the columns that fit was given.{if_absent * (frame.shape[1] < len(self.input_labels))}"
            )
        return frame, list(range(len(self.input_labels)))

    def encode(self, frame: pd.DataFrame, places: list[int]) -> np.ndarray:
        """Return the frame's z-scores and level codes, as rows x modelled columns, with NaN in the holes."""
        values = np.empty((len(frame), len(self.modelled)), order="F")
        if len(frame) <= FEW_ROWS and self._encode_plain_numbers(frame, places, values):
            return values
        all_series = [series for _, series in frame.items()]  # several times as fast as `iloc` for each
        for column, (place, kind) in enumerate(self.modelled.items()):
            kind.encode(dtypes.dense(all_series[places[place]]), self.labels[place], values[:, column])
        return values

    def _encode_plain_numbers(self, frame: pd.DataFrame, places: list[int], out: np.ndarray) -> bool:
        """Encode a frame of finite NumPy numbers at once, as its kinds would in turn. Return whether it is one."""
        if self._centres_and_scales is None:
            return False
        if not all(isinstance(dtype, np.dtype) and dtype.kind in "fi" for dtype in frame.dtypes.tolist()):
            return False
        numbers = frame.to_numpy(dtype=float)[:, places]
        centres, scales = self._centres_and_scales
        out[:] = numbers / scales - centres / scales
        return not np.isinf(numbers).any()

    @cached_property
    def _centres_and_scales(self) -> np.ndarray | None:
        """Those of each column, as 2 x columns, if all columns are numbers without an origin."""
        kinds = [kind for kind in self.numeric.values() if kind.family == "numbers" and not kind.origin]
        return np.array([(kind.centre, kind.scale) for kind in kinds]).T if len(kinds) == len(self.columns) else None

    def matrix(self, frame: pd.DataFrame, places: list[int]) -> Matrix:
        """Return the frame as a working matrix, with a timeline if there is a `time` or `groups`."""
        table = Matrix.of(self.encode(frame, places), self.levels())
        table.timeline = self.structure.timeline(frame, places) if self.structure else None
        return table
