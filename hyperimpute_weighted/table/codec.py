"""The one way from a user's table to the working matrix, and the one way back.

In: any container to a frame, markers to holes, formulas whose parts are known, the matrix, cells that do not apply.
Out: fills, formulas and conditions on the filled parts, the types given, indicators, the container given.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from ..numerics.matrix import Matrix
from . import conditions, dtypes, formulas, markers, polars_frames
from .column_rules import ColumnRules, RuleFrame
from .columns import Column, NumericColumn, OrdinalColumn, UnusedColumn, learn_column
from .frames import Labels, as_frame, is_labelled
from .schema import Schema
from .structure import PanelStructure

INDICATOR = "missingindicator_{}"


class TableCodec:
    """One table's trip. `places` says where each column at `fit` is in its frames."""

    def __init__(self, schema: Schema, X: Any, given: pd.DataFrame, holed: pd.DataFrame, places: list[int]) -> None:
        self.schema, self.places = schema, places
        self.given = given
        self.holed = holed  # with holes for its markers
        self.frame = holed  # and with the derived cells that need no fill
        self.structurally_missing: dict[
            int, np.ndarray
        ] = {}  # by place at `fit`, the rows in which a column is to get no fill
        self.undefined: list[int] = []  # the derived columns whose formula has no value in some whole row
        self._polars = X if polars_frames.is_polars(X) else None
        if schema.rules:
            self._settle()

    @classmethod
    def learn(cls, X: Any, arguments: Mapping[str, Any]) -> "TableCodec":
        """For the table that an imputer with these arguments is fitted on."""
        given = _as_frame(X)
        labels, places = Labels(given.columns.tolist()), list(range(given.shape[1]))
        excluded, nominal = (labels.many(arguments[name], name) for name in ("exclude", "categorical"))
        rules = ColumnRules.read(given, arguments["where"], arguments["derived"])
        if both := [labels.labels[place] for place in excluded if place in rules.derived]:
            raise ValueError(f"{both[0]!r} is both excluded and derived. Take it out of exclude to have it computed.")
        known = markers.by_column(arguments["missing_values"], given)
        known = {place: own for place, own in known.items() if place not in excluded}
        holed = given.copy(deep=False) if known else given
        for place, own in known.items():
            if (series := markers.marked(before := given.iloc[:, place], own)) is not before:
                numbers = markers.as_numbers(series) if place not in nominal and markers.is_text(series) else None
                measured = numbers is not None and _is_quantity(numbers, arguments["class_threshold"])
                dtypes.put(holed, place, numbers if measured else series)
        shared = ("categorical", "class_threshold", "exclude", "bounds", "empty_value", "precision")
        schema = Schema.learn(
            _with_empty_columns_derived(holed, rules),
            is_labelled(X),
            **{name: arguments[name] for name in shared},
            to_fill=True,
            structure=PanelStructure.learn(holed, *(arguments[name] for name in ("time", "groups", "lookahead"))),
        )
        schema.markers, schema.rules = known, rules
        if rules.derived:
            rules.misfits = formulas.misfits(RuleFrame(holed, places, rules, schema.columns))
        if arguments["add_indicator"]:
            schema.indicated = [place for place in places if dtypes.holes(holed.iloc[:, place]).any()]
        codec = cls(schema, X, given, holed, places)
        if rules:
            codec._learn_rules(arguments["bounds"])
        codec._indicator_labels()
        return codec

    @classmethod
    def of(cls, schema: Schema, X: Any, owner: str = "the imputer") -> "TableCodec":
        """For a table that a fitted imputer is given."""
        given, places = schema.align(_as_frame(X) if polars_frames.is_polars(X) else X, owner)
        holed = given.copy(deep=False) if schema.markers else given
        for place, own in schema.markers.items():
            series, column = markers.marked(before := given.iloc[:, places[place]], own), schema.columns[place]
            if (
                isinstance(column, NumericColumn)
                and not isinstance(column, OrdinalColumn)
                and column.family == "numbers"
            ):
                numbers = markers.as_numbers(dtypes.dense(series)) if markers.is_text(dtypes.dense(before)) else None
                if numbers is not None:  # a batch that happens to spell only whole numbers must not round its fills
                    series = numbers if column.form == "integer" else numbers.astype("Float64")
            if series is not before:
                dtypes.put(holed, places[place], series)
        return cls(schema, X, given, holed, places)

    def matrix(self) -> Matrix:
        """A new one, with NaN in the holes that are to be filled."""
        schema, table = self.schema, self.schema.matrix(self.frame, self.places)
        if schema.rules:
            for index, rows in schema.by_index(
                {p: rows for p, rows in self.structurally_missing.items() if rows.any()}
            ).items():
                table.values[rows, index] = table.placeholder(index)
                table.holes[rows, index], table.structurally_missing[index] = False, rows
            table.level_likelihoods = schema.by_index(conditions.level_likelihoods(self._sheet(self.frame)))
        return table

    def structural_missingness(self) -> Callable[[Matrix], dict[int, np.ndarray]] | None:
        return (
            conditions.structural_missingness(self._sheet(self.frame), self.structurally_missing)
            if self.schema.rules.where
            else None
        )

    @contextmanager
    def learning(self, table: Matrix) -> Iterator[None]:
        """Opens one cell in each column that lacks values only where it does not apply, while it is learned.

        Without a hole, it would get no model of its own, and later holes a fill learned from all rows.
        """
        cells = {c: int(rows.argmax()) for c, rows in table.structurally_missing.items() if not table.holes[:, c].any()}
        kept = {column: table.values[row, column] for column, row in cells.items()}
        for column, row in cells.items():
            table.holes[row, column] = True
        yield
        for column, row in cells.items():
            table.values[row, column], table.holes[row, column] = kept[column], False

    def predictors(self, given: Mapping[Any, Any] | None, chained: bool) -> dict[int, np.ndarray]:
        """The `predictors` argument in columns of the matrix, less the columns that would only echo their source.

        A follow-up's fill looks like an answer. Where fills are `chained`, a derived column's holds its parts back.
        """
        schema, rules = self.schema, self.schema.rules
        sets, levels = schema.predictor_sets(given), schema.levels()
        gates, parts = rules.named(rules.conditions), rules.named(rules.formulas if chained else {})
        for index, place in schema.by_index({place: place for place in gates | parts}).items():
            if (place in parts or levels[index]) and dtypes.holes(self.frame.iloc[:, self.places[place]]).any():
                echoes = [index, *schema.by_index(dict.fromkeys(rules.followers(place)))]
                sets[index] = np.setdiff1d(sets.get(index, np.arange(len(levels))), echoes)
        return sets

    def left_open(self) -> dict[int, float]:
        """The share missing in each column that takes no part and was not excluded, where it applies."""
        shares = {
            place: float(
                (
                    dtypes.holes(self.frame.iloc[:, self.places[place]])
                    & ~self.structurally_missing.get(place, np.False_)
                ).mean()
            )
            for place, column in enumerate(self.schema.columns)
            if isinstance(column, UnusedColumn) and column.reason != "excluded" and len(self.frame)
        }
        return {place: share for place, share in shares.items() if share > 0 and place not in self.schema.rules.derived}

    def filled(self, table: Matrix) -> pd.DataFrame:
        """A frame with the matrix's values in its holes, as the rules have them. `result` takes it on from there."""
        rules, frame = self.schema.rules, self.schema.decode(self.frame, self.places, table)
        if not rules:
            return frame
        before, sheet = self._sheet(self.frame), self._sheet(frame)
        named = {*rules.labels, *rules.named(rules.formulas)}
        time_invariant = (
            [list(self.schema.modelled)[i] for i in self.schema.structure.time_invariant]
            if self.schema.structure
            else []
        )
        formulas.reconcile(sheet, {p: before.holes(p) & ~sheet.holes(p) & (p not in time_invariant) for p in named})
        for place in rules.labels:
            holes = before.holes(place)
            applies = rules.conditions[place].truth(sheet.cells)[0] if place in rules.where else np.True_
            if (undone := holes & ~sheet.holes(place) & (~applies | (place in rules.derived))).any():
                sheet[place] = dtypes.blanked(sheet[place], undone)
            if place in rules.derived:
                formulas.compute(sheet, place, holes & applies, self._dtype(place))
        return sheet.frame

    def ends(self, low: Matrix, high: Matrix, fills: Matrix | None) -> tuple[Any, Any]:
        """The intervals of the numbers and times. Rules need the `fills` too, which each interval must hold."""
        schema, ends = self.schema, []
        shown = [
            place
            for place, own in schema.modelled.items()
            if isinstance(own, NumericColumn) and not isinstance(own, OrdinalColumn)
        ]
        final = None if fills is None else self._sheet(self.filled(fills))
        for table, passes in ((low, np.less), (high, np.greater)):
            frame = schema.decode(self.frame, self.places, table)
            if final is not None:
                sheet = self._sheet(frame)
                for place in shown:
                    sheet[place] = _outermost(sheet[place], final[place], passes)
                frame = sheet.frame
            ends.append(self.result(frame, sorted(self.places[place] for place in shown)))
        return ends[0], ends[1]

    def by_cell(self, values: dict[int, np.ndarray], table: Matrix) -> Any:
        """A figure for each observed cell in some columns of the matrix, under the table's labels."""
        at_fit = list(self.schema.modelled)
        values = {
            index: np.where(table.structurally_missing.get(index, False), np.nan, own) for index, own in values.items()
        }
        labels = self.frame.columns[[self.places[at_fit[index]] for index in values]]
        frame = pd.DataFrame(values, index=self.frame.index).set_axis(labels, axis=1)
        return frame if self._polars is None else polars_frames.with_fills(self._polars, frame, pd.DataFrame())

    def result(self, filled: pd.DataFrame, shown: list[int] | None = None, indicators: bool = False) -> Any:
        """A filled frame in the types and the container that were given. `shown` picks or orders its columns."""
        for place in self.schema.markers:
            given, holed, series = (frame.iloc[:, self.places[place]] for frame in (self.given, self.holed, filled))
            if holed.dtype != given.dtype:
                dtypes.put(filled, self.places[place], markers.restored(given, holed, series))
        if shown is not None:
            filled = filled.iloc[:, shown]
        if indicators and (places := self.schema.indicated):
            flags = np.array([dtypes.holes(self.holed.iloc[:, self.places[place]]) for place in places], dtype=float).T
            flags = pd.DataFrame(flags, index=filled.index, columns=self._indicator_labels())
            attrs, filled = filled.attrs, pd.concat([filled, flags], axis=1)
            filled.attrs = attrs
        return filled if self._polars is None else polars_frames.with_fills(self._polars, filled, self.holed)

    def _indicator_labels(self) -> list[Any]:
        """scikit-learn's. Numbered columns are numbered on, since it refuses labels that mix numbers and strings."""
        labels, indicated = self.given.columns.tolist(), self.schema.indicated
        if indicated and all(isinstance(label, int) for label in labels):
            return [max(labels) + 1 + count for count in range(len(indicated))]
        names = [INDICATOR.format(labels[self.places[place]]) for place in indicated]
        if taken := [name for name in names if name in labels]:
            raise ValueError(f"add_indicator would add {taken[0]!r}, which is a column already. Rename that column.")
        return names

    def _sheet(self, frame: pd.DataFrame) -> RuleFrame:
        return RuleFrame(frame, self.places, self.schema.rules, self.schema.columns)

    def _dtype(self, place: int) -> dict[str, Any] | None:
        column = self.schema.columns[place]
        return None if isinstance(column, UnusedColumn) and column.reason == "empty" else self.schema.dtypes[place]

    def _settle(self) -> None:
        """Apply the rules as far as the known cells allow."""
        schema, rules, sheet = self.schema, self.schema.rules, self._sheet(self.holed)

        def coming(place: int) -> np.ndarray:
            column = schema.columns[place]
            fillable = not isinstance(column, UnusedColumn) or schema.fills_in(column) or place in rules.derived
            return sheet.holes(place) & fillable & ~self.structurally_missing.get(place, np.False_)

        for place in rules.labels:
            applies, structurally_missing = conditions.applying(
                sheet, place, {part: coming(part) for part in rules.parents(place)}
            )
            if place in rules.derived and place not in rules.misfits:  # whose values would mislead the models
                formulas.compute(sheet, place, sheet.holes(place) & applies, self._dtype(place))
                parts, left = rules.places(rules.formulas[place]).values(), sheet.holes(place)
                undefined = left & applies & ~np.any([np.zeros_like(left), *map(sheet.holes, parts)], axis=0)
                structurally_missing |= undefined | (
                    left & np.any([sheet.holes(part) & ~coming(part) for part in parts], axis=0)
                )
                self.undefined += [place] * bool(undefined.any())
            if place in rules.where or structurally_missing.any():
                self.structurally_missing[place] = structurally_missing
        self.frame = sheet.frame

    def _learn_rules(self, bounds: Any) -> None:
        schema, rules, sheet = self.schema, self.schema.rules, self._sheet(self.holed)
        for place, condition in rules.conditions.items():
            if (
                place in schema.modelled
                and not (~dtypes.holes(self.frame.iloc[:, place]) & ~self.structurally_missing[place]).any()
            ):
                raise ValueError(
                    f"{condition.what} holds in no row where that column is observed, so nothing can be learned. "
                    "Check its spelling, or exclude the column."
                )
        rules.answered = conditions.answer_rates(self._sheet(self.frame), self.structurally_missing)
        named = Labels(schema.labels).many(list(bounds), "bounds") if isinstance(bounds, Mapping) else []
        rules.bounded = list(schema.modelled) if bounds == "observed" else named
        shares = {
            p: float((sheet.holes(p) & ~self.structurally_missing.get(p, np.False_)).mean()) for p in rules.derived
        }
        rules.shares = {place: share for place, share in shares.items() if share}


def _as_frame(X: Any) -> pd.DataFrame:
    return as_frame(polars_frames.to_pandas(X) if polars_frames.is_polars(X) else X)


def _is_quantity(series: pd.Series, class_threshold: int) -> bool:
    return isinstance(learn_column(series, None, nominal=False, class_threshold=class_threshold), NumericColumn)


def _with_empty_columns_derived(frame: pd.DataFrame, rules: ColumnRules) -> pd.DataFrame:
    """A derived column with no value of its own takes its kind from its formula's."""
    if not (empty := [p for p in rules.labels if p in rules.derived and frame.iloc[:, p].isna().all()]):
        return frame
    kinds: list[Column] = [UnusedColumn("empty")] * frame.shape[1]
    sheet = RuleFrame(frame, list(range(frame.shape[1])), rules, kinds)
    for place in empty:
        formulas.compute(sheet, place, sheet.holes(place), None)
    return sheet.frame


def _outermost(end: pd.Series, fills: pd.Series, passes: np.ufunc) -> pd.Series:
    """One end of the intervals, moved out to the fills that pass it, and with a hole where there is no fill."""
    both = end.notna().to_numpy() & fills.notna().to_numpy()
    taken = ~both
    taken[both] = passes(fills[both].to_numpy(), end[both].to_numpy())
    if len(rows := np.flatnonzero(taken & fills.notna().to_numpy())):
        end = dtypes.filled(end, rows, fills.iloc[rows].to_numpy(dtype=object))
    return dtypes.blanked(end, fills.isna().to_numpy())
