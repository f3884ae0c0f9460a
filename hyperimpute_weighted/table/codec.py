"""The table codec: the one way from a user's table to the working matrix, and the one way back.

The way in (`learn` or `of`, then `matrix`):

1. Any container becomes a pandas frame.
2. The markers of `missing_values` become holes.
3. Derived cells whose parts are known are computed, and structurally missing cells are set aside.
4. The modelled columns become z-scores and level codes, with holes for their outliers.

The way out (`filled`, then `result`):

5. The matrix's values are written into the holes.
6. The rules `where` and `derived`, and the `constraints`, are applied to the fills.
7. The frame gets back its dtypes, any indicators of its holes, and its container.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..numerics.matrix import Matrix
from . import conditions, dtypes, formulas, markers, periodic, polars_frames, rule_application
from .censoring import censored_places, read_censoring
from .column_rules import ColumnRules
from .constraints.application import apply_rules_and_constraints, learn_constraints
from .constraints.draws import DrawRanges
from .constraints.enforcement import ConstrainedFrame
from .decoding import decode_frame
from .frames import Labels, as_frame, is_labelled
from .marker_holes import holed_as_at_fit, holed_at_fit
from .missing_indicators import indicator_labels, with_indicators
from .outliers import Outliers, OutlierSearch, near_fences
from .rule_frame import RuleFrame
from .schema import Schema
from .structure import PanelStructure

_IF_ABSENT = (
    " Pass one that is unknown as NaN. Do so too with the outcome of rows that validate a prediction model: its true "
    "values would leak into the fills, and flatter the model."
)


class TableCodec:
    """Takes one table to the working matrix and back. `places[place]` is where a column at `fit` is in its frames."""

    def __init__(self, schema: Schema, X: Any, given: pd.DataFrame, holed: pd.DataFrame, places: list[int]) -> None:
        self.schema = schema
        self.places = places
        self.given = given  # X as a pandas frame
        self.holed = holed  # the same, with holes for its markers, and with the components of periodic columns
        self.frame = holed  # the same, with the derived cells that need no fill
        # By place at `fit`, the rows in which a column is to get no fill.
        self.structurally_missing: dict[int, np.ndarray] = {}
        # The derived columns whose formula has no value in some row that has all its parts.
        self.undefined: list[int] = []
        # By place at `fit`, the rows whose values no model is to see. `matrix` finds them.
        self.outliers: Outliers = {}
        self._polars = X if polars_frames.is_polars(X) else None
        if schema.rules:
            settled = rule_application.apply_before_filling(schema, self.rule_frame(holed))
            self.frame = settled.frame
            self.structurally_missing = settled.structurally_missing
            self.undefined = settled.undefined

    # The way in.

    @classmethod
    def learn(cls, X: Any, arguments: Mapping[str, Any]) -> "TableCodec":
        """Return the codec, with a new schema, for the table that an imputer with these arguments is fitted on."""
        given = _as_pandas(X)
        labels = Labels(given.columns.tolist())
        places = list(range(given.shape[1]))
        excluded = labels.many(arguments["exclude"], "exclude")
        nominal = labels.many(arguments["categorical"], "categorical")

        all_markers = markers.by_column(arguments["missing_values"], given)
        used_markers = {place: values for place, values in all_markers.items() if place not in excluded}
        holed = holed_at_fit(given, used_markers, nominal, arguments["class_threshold"])

        circles = periodic.learn_circles(holed, arguments)
        holed = periodic.with_components(holed, places, circles, labels.labels)
        places = list(range(holed.shape[1]))

        where = periodic.with_component_conditions(arguments["where"], arguments["periodic"])
        rules = ColumnRules.read(holed, where, arguments["derived"])
        if both := [labels.labels[place] for place in excluded if place in rules.derived]:
            raise ValueError(f"{both[0]!r} is both excluded and derived. Take it out of exclude to have it computed.")
        periodic.refuse_in_expressions(
            circles, rules.named(rules.conditions) | rules.named(rules.formulas), labels.labels
        )

        schema = _learn_schema(holed, is_labelled(X), rules, circles, arguments)
        schema.markers = used_markers
        if rules.derived:
            rules.misfits = formulas.misfits(RuleFrame(holed, places, rules, schema.columns))
        if arguments["add_indicator"]:
            schema.indicated = [place for place in range(given.shape[1]) if dtypes.holes(holed.iloc[:, place]).any()]

        codec = cls(schema, X, given, holed, places)
        if arguments["censored"]:
            schema.censored = read_censoring(arguments["censored"], labels, codec.rule_frame(codec.frame))
        if arguments["outliers"] == "auto" and not arguments["as_published"]:
            codec = codec._with_outlier_rules(X, arguments)
            schema = codec.schema
        if rules:
            rules.bounded = schema.strictly_bounded(arguments["bounds"])
            rule_application.learn_rule_statistics(
                schema, codec.rule_frame(holed), codec.rule_frame(codec.frame), codec.structurally_missing
            )
        learn_constraints(schema, codec.rule_frame(codec.frame), arguments)
        indicator_labels(given, schema.indicated)  # a label that is taken should fail now, not after the fit
        return codec

    @classmethod
    def of(cls, schema: Schema, X: Any, owner: str = "the imputer") -> "TableCodec":
        """Return the codec for a table that a fitted imputer is given. `owner` names the imputer in an error."""
        given, places = schema.align(_as_pandas(X) if polars_frames.is_polars(X) else X, owner, _IF_ABSENT)
        holed = periodic.with_components(holed_as_at_fit(schema, given, places), places, schema.periodic, schema.labels)
        return cls(schema, X, given, holed, [*places, *range(len(places), holed.shape[1])])

    def take(self, rows: np.ndarray) -> "TableCodec":
        """Return the codec for some rows, as a table by themselves."""
        return TableCodec(self.schema, None, self.given.iloc[rows], self.holed.iloc[rows], self.places)

    def _with_outlier_rules(self, X: Any, arguments: Mapping[str, Any]) -> "TableCodec":
        """Return the codec for the table at `fit`, whose schema has outlier rules and ignores the outliers."""
        search = OutlierSearch(self.schema, self.frame, self.places)
        self.schema.outlier_rules, outliers = search.learn()
        if not outliers:
            return self
        codec = TableCodec(search.without(outliers, arguments), X, self.given, self.holed, self.places)
        codec.outliers = outliers
        codec.schema.outliers_at_fit = codec.described_outliers()
        return codec

    def described_outliers(self) -> dict[int, str]:
        """Return by place the first few outliers in words. Those that `derived` computed are not the user's."""
        search = OutlierSearch(self.schema, self.holed, self.places)
        described = {}
        for place, rows in self.outliers.items():
            given_rows = rows[~dtypes.holes(self.holed.iloc[rows, self.places[place]])]
            if len(given_rows):
                described[place] = search.describe(place, given_rows)
        return described

    def matrix(self) -> Matrix:
        """Return a new working matrix, with NaN in the holes that are to be filled and in the outliers."""
        schema = self.schema
        table = schema.matrix(self.frame, self.places)
        search = OutlierSearch(schema, self.frame, self.places)
        self.outliers = search.find(schema.outlier_rules, near_fences(schema, table.values))
        for column, rows in schema.by_column(self.outliers).items():
            table.values[rows, column] = np.nan
            table.holes[rows, column] = True
            table.outliers[column] = rows
        if schema.censored:
            frame, to_be_filled = self.rule_frame(self.frame), self.to_be_filled()
            table.ranges = schema.by_column({p: one.ranges(frame, to_be_filled) for p, one in schema.censored.items()})
        if not schema.rules:
            return table
        for column, rows in schema.by_column(self.structurally_missing).items():
            if rows.any():
                table.values[rows, column] = table.placeholder(column)
                table.holes[rows, column] = False
                table.structurally_missing[column] = rows
        table.level_likelihoods = schema.by_column(conditions.level_likelihoods(self.rule_frame(self.frame)))
        return table

    def series(self, place: int) -> pd.Series:
        """Return the unfilled cells of the column that had this place at `fit`."""
        return dtypes.dense(self.frame.iloc[:, self.places[place]])

    def groupings(self) -> dict[str, np.ndarray]:
        """Return each row's group under the name of each grouping that `groups` may stand for, the innermost first."""
        return self.schema.structure.groupings(self.frame, self.places) if self.schema.structure else {}

    def to_be_filled(self) -> dict[int, np.ndarray]:
        """Return by place a mask of each modelled column's holes, less those that are structurally missing."""
        return {
            place: dtypes.holes(self.series(place)) & ~self.structurally_missing.get(place, np.False_)
            for place in self.schema.modelled
        }

    def structural_missingness(self) -> Callable[[Matrix], dict[int, np.ndarray]] | None:
        """Return a function that says where columns do not apply under a draw, or None if draws cannot change that."""
        if not self.schema.rules.where:
            return None
        return conditions.structural_missingness(self.rule_frame(self.frame), self.structurally_missing)

    def conflicting_rows(self) -> dict[str, np.ndarray]:
        """Return, by its text, the numbers of the rows whose observed cells keep each constraint from being met."""
        constrained = self.constrained(self.rule_frame(self.frame)) if self.schema.constraints else None
        return constrained.conflicting_rows(self.structurally_missing) if constrained else {}

    def draw_ranges(self) -> DrawRanges | None:
        """Return what says in which range a sampler must draw each cell, or None without constraints."""
        constrained = self.constrained(self.rule_frame(self.frame))
        return DrawRanges(constrained) if constrained else None

    def predictors(self, given: Mapping[Any, Any] | None, chained: bool) -> dict[int, np.ndarray]:
        """Return the argument `predictors` in columns of the matrix, less those that would feed back into a target.

        An incomplete nominal column in a condition is not predicted from the columns that depend on it, since a
        follow-up's fill looks like an answer. Where models see each other's fills (`chained`), neither is an incomplete
        part of a formula, since the derived column's fill would hold it back.
        """
        schema = self.schema
        rules = schema.rules
        sets = schema.predictor_sets(given)
        in_conditions = rules.named(rules.conditions)
        in_formulas = rules.named(rules.formulas) if chained else set()
        for column, (place, kind) in enumerate(schema.modelled.items()):
            risks_feedback = place in in_formulas or (place in in_conditions and kind.is_nominal)
            if risks_feedback and dtypes.holes(self.series(place)).any():
                descendants = [schema.column_of[ruled] for ruled in rules.descendants(place) & schema.modelled.keys()]
                allowed = sets.get(column, np.arange(len(schema.modelled)))
                sets[column] = np.setdiff1d(allowed, [column, *descendants])
        return sets

    def unfilled_shares(self) -> dict[int, float]:
        """Return, by place, the share of holes in each incomplete column that no model or formula fills.

        Excluded columns and structurally missing cells do not count.
        """
        shares = {}
        for place, kind in enumerate(self.schema.columns):
            if kind.unused_reason in (None, "excluded", "periodic") or place in self.schema.rules.derived:
                continue
            holes = dtypes.holes(self.series(place)) & ~self.structurally_missing.get(place, np.False_)
            if holes.any():
                shares[place] = float(holes.mean())
        return shares

    # The way out.

    def filled(self, table: Matrix, drawn: bool = False, shared: Mapping[int, pd.Series] | None = None) -> pd.DataFrame:
        """Return a frame with the matrix's values in its holes, as the rules have them. Pass it on to `result`.

        A value that breaks a constraint is moved onto its boundary or, if the values were `drawn`, inside it. `shared`
        is as in `decode_frame`.
        """
        frame = decode_frame(self.schema, self.frame, self.places, table, shared)
        if self.schema.constraints:
            unfilled = self.rule_frame(self.frame)
            frame = apply_rules_and_constraints(
                self.schema, unfilled, self.rule_frame(frame), table.timeline, drawn
            ).frame
        elif self.schema.rules:
            filled = self.rule_frame(frame)
            rule_application.apply_after_filling(self.schema, self.rule_frame(self.frame), filled)
            frame = filled.frame
        for place, circle in self.schema.periodic.items():
            self.write_angles(frame, place, periodic.angles_of(periodic.points_in(frame, circle), drawn))
        return frame

    def result(self, filled: pd.DataFrame, shown: list[int] | None = None, indicators: bool = False) -> Any:
        """Return a filled frame in the dtypes and the container that were given.

        `shown` picks or orders its columns, by their positions. `indicators` appends those of `add_indicator`.
        """
        if self.schema.periodic:
            n_columns = self.given.shape[1]
            filled = filled.iloc[:, :n_columns].set_axis(self.given.columns, axis=1)
            shown = None if shown is None else [position for position in shown if position < n_columns]
        for place in self.schema.markers:
            place_now = self.places[place]
            given = self.given.iloc[:, place_now]
            holed = self.holed.iloc[:, place_now]
            if holed.dtype != given.dtype:
                dtypes.put(filled, place_now, markers.restored(given, holed, filled.iloc[:, place_now]))
        if shown is not None:
            filled = filled.iloc[:, shown]
        if indicators and self.schema.indicated:
            filled = with_indicators(filled, self.holed, [self.places[place] for place in self.schema.indicated])
        return filled if self._polars is None else polars_frames.with_fills(self._polars, filled, self.holed)

    def beside_rows(self, figures: np.ndarray, labels: list[Any]) -> Any:
        """Return some figures for each row as a table in the user's container. Polars gets the labels as text."""
        frame = pd.DataFrame(figures, index=self.frame.index, columns=pd.Index(labels, tupleize_cols=False))
        if self._polars is None:
            return frame
        return polars_frames.with_fills(self._polars, frame.rename(columns=str), pd.DataFrame())

    def by_cell(self, values: dict[int, np.ndarray], table: Matrix) -> Any:
        """Return a figure for each row in some columns of the matrix, as a table with the user's labels.

        A structurally missing cell gets NaN.
        """
        figures = {
            column: np.where(table.structurally_missing.get(column, False), np.nan, values[column])
            for column in self.schema.shown(values)
        }
        labels = self.frame.columns[[self.places[self.schema.input_place_of[column]] for column in figures]]
        frame = pd.DataFrame(figures, index=self.frame.index).set_axis(labels, axis=1)
        return frame if self._polars is None else polars_frames.with_fills(self._polars, frame, pd.DataFrame())

    def write_angles(self, frame: pd.DataFrame, place: int, angles: np.ndarray) -> None:
        """Fill the holes of a periodic column in the frame, in place, in the rows that have an angle."""
        series = self.series(place)
        holes = dtypes.holes(series)
        rows = np.flatnonzero(holes & ~np.isnan(angles))
        if not len(rows):
            return
        if holes.all():
            series = dtypes.typed_as_at_fit(series, self.schema.dtypes[place])
        series = self.schema.periodic[place].written(series, rows, angles[rows])
        given = self.frame.iloc[:, self.places[place]]
        dtypes.put(
            frame, self.places[place], series if dtypes.dense(given) is given else dtypes.undense(series, given.dtype)
        )

    def constrained(self, filled: RuleFrame) -> ConstrainedFrame | None:
        """Return a filled frame beside the linear constraints on its fills, or None if there are none."""
        if not (self.schema.constraints and self.schema.constraints.relations):
            return None
        return ConstrainedFrame(self.schema, self.rule_frame(self.frame), filled)

    def rule_frame(self, frame: pd.DataFrame) -> RuleFrame:
        """Return one of this table's frames as the rules read it."""
        return RuleFrame(frame, self.places, self.schema.rules, self.schema.columns)


def _as_pandas(X: Any) -> pd.DataFrame:
    return as_frame(polars_frames.to_pandas(X) if polars_frames.is_polars(X) else X)


def _learn_schema(
    holed: pd.DataFrame,
    labelled: bool,
    rules: ColumnRules,
    circles: dict[int, periodic.Circle],
    arguments: Mapping[str, Any],
) -> Schema:
    schema = Schema.learn(
        rule_application.with_empty_columns_derived(holed, rules),
        labelled,
        categorical=arguments["categorical"],
        class_threshold=arguments["class_threshold"],
        exclude=arguments["exclude"],
        bounds=arguments["bounds"],
        empty_value=arguments["empty_value"],
        precision="observed" if arguments["strategy"] == "median" else arguments["precision"],
        to_fill=True,
        periodic=circles,
        censored=censored_places(arguments["censored"], Labels(holed.columns.tolist())),
        structure=PanelStructure.learn(holed, arguments["time"], arguments["groups"], arguments["lookahead"]),
    )
    schema.rules = rules
    return schema
