"""The delta adjustment (van Buuren, Boshuizen and Knook, 1999), for values that are missing not at random.

It says how the missing values differ from the observed ones in like rows: a number by delta, and a column of two levels
by delta in the log odds of the later level. A number's draws are shifted after the chains have run, and the odds of two
levels are tilted in their last sweep. Each row may have its own delta.
"""

import ast
import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..numerics.matrix import Matrix
from ..rules import is_number
from ..table import quantities
from ..table.codec import TableCodec
from ..table.columns import ModelledColumn
from ..table.constraints.draws import DrawRanges
from ..table.expressions import Expression
from ..table.frames import Labels, listing
from .as_fitted.support import DrawSupport
from .conditional.support import ObservedValues

# Numerical guards, not tuned.
_CLIPPED_TOLERANCE = 1e-9  # in SDs: a shifted draw that is clipped by more was held back by a limit
_MAX_LOG_ODDS_SHIFT = 50


@dataclass
class Delta:
    """The argument `delta` for one table. Both mappings are by column of the matrix."""

    shifts: dict[int, np.ndarray] = field(default_factory=dict)  # by row, in SDs of the column
    tilts: dict[int, np.ndarray] = field(default_factory=dict)  # rows x two levels: a factor on each one's probability
    time_invariant: list[int] = field(default_factory=list)  # the columns that have one value in each group
    descriptions: list[str] = field(default_factory=list)  # of each column's adjustment, in words

    @classmethod
    def read(cls, delta: Mapping[Any, Any] | None, codec: TableCodec, table: Matrix) -> "Delta":
        """Check the argument `delta`, and convert it from the user's labels and units."""
        schema = codec.schema
        adjustment = cls(time_invariant=schema.structure.time_invariant if schema.structure else [])
        for label, given in (delta or {}).items():
            place = Labels(schema.labels).one(label, "delta")
            reason = "derived" if place in schema.rules.derived else schema.columns[place].unused_reason
            if reason == "periodic":
                raise ValueError(
                    f"delta names {label!r}, which is periodic and cannot be shifted. Take it out of delta."
                )
            if place in schema.censored:
                raise ValueError(f"delta names {label!r}, whose range censored already gives. Take it out of delta.")
            if reason:
                raise ValueError(f"delta names {label!r}, which is {reason} and gets no draws. Take it out of delta.")
            kind = schema.modelled[place]
            column = schema.column_of[place]
            shifts = _read_shifts(given, label, kind, codec)
            adjustment._require_usable(shifts, label, table, column)
            shifts = np.where(table.missing(column), shifts, 0.0)
            if kind.is_nominal:
                later_code = _later_code(label, kind.nominal_levels, codec.frame.iloc[:, codec.places[place]])
                log_odds = np.clip(shifts, -_MAX_LOG_ODDS_SHIFT, _MAX_LOG_ODDS_SHIFT)
                adjustment.tilts[column] = np.exp(log_odds[:, None] * (np.arange(2) == later_code))
                shifted = f"log odds of {label} being {kind.nominal_levels[later_code]}"
            else:
                adjustment.shifts[column] = shifts / kind.scale
                shifted = f"imputed values of {label}"
            if shifts.any():
                adjustment.descriptions.append(f"the {shifted} were shifted by {_in_words(given)}")
        return adjustment

    def _require_usable(self, shifts: np.ndarray, label: Any, table: Matrix, column: int) -> None:
        """Raise unless each hole has a shift, and in a time-invariant column the same one as its group's others."""
        rows = np.flatnonzero(table.missing(column))
        if n_unknown := np.count_nonzero(~np.isfinite(shifts[rows])):
            raise ValueError(
                f"delta for {label!r} has no value in {n_unknown} row(s) where that column is missing. Give each a "
                "shift, or 0. An expression has none where one of its columns is missing."
            )
        if table.timeline and column in self.time_invariant:
            groups = table.timeline.groups[table.timeline.positions[rows]]
            if (pd.Series(shifts[rows]).groupby(groups).nunique() > 1).any():
                raise ValueError(
                    f"delta for {label!r} differs within a group, where that column has one value. Give each group "
                    "one shift."
                )

    def shift(
        self,
        table: Matrix,
        values: Mapping[int, ObservedValues | DrawSupport],
        draw_ranges: DrawRanges | None,
        rng: np.random.Generator,
    ) -> set[int]:
        """Add the shifts to the draws, in place. Return the columns in which a limit or a constraint held some back.

        A column with a step moves by step * floor(shift / step + U), with U uniform on [0, 1). That keeps its draws on
        the step, and has the shift as its mean.
        """
        held_back = set()
        for column in sorted(self.shifts.keys() & values.keys()):
            rows = np.flatnonzero(table.holes[:, column])
            support = values[column]
            moves = self.shifts[column][rows]
            if support.step:
                moves = support.step * np.floor(moves / support.step + self._uniforms(table, column, rows, rng))
            shifted = table.values[rows, column] + moves
            low, high = support.shift_limits()
            moved = np.clip(shifted, low, high)
            if draw_ranges and draw_ranges.binds(column):
                moved = np.clip(moved, *_allowed_range(draw_ranges, table, column, rows))
            table.values[rows, column] = moved
            if (np.abs(table.values[rows, column] - shifted) > _CLIPPED_TOLERANCE).any():
                held_back.add(column)
        return held_back

    def _uniforms(self, table: Matrix, column: int, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return U for each of these rows. In a time-invariant column, a group shares one."""
        timeline = table.timeline
        if timeline is None or column not in self.time_invariant:
            return rng.random(len(rows))
        return rng.random(len(timeline.group_at_fit))[timeline.groups[timeline.positions[rows]]]


def _allowed_range(draw_ranges: DrawRanges, table: Matrix, column: int, rows: np.ndarray) -> np.ndarray:
    """Return 2 x rows: the range that the constraints leave a column's holes, given the rest of their rows."""
    holes = np.zeros_like(table.holes)
    holes[rows, column] = True
    ends = draw_ranges.ranges(replace(table, holes=holes), column, rows, np.arange(len(rows)), {})
    return draw_ranges.to_scores(column, np.array(ends))


def _read_shifts(given: Any, label: Any, kind: ModelledColumn, codec: TableCodec) -> np.ndarray:
    """Return one column's delta in each row, with NaN where it has none: in nanoseconds for times and durations."""
    needs_duration = kind.family in ("times", "durations")
    if needs_duration and isinstance(given, datetime.timedelta | np.timedelta64):
        return np.full(len(codec.frame), quantities.to_column_units(given, "duration"), dtype=float)
    if not needs_duration and is_number(given) and np.isfinite(given):
        return np.full(len(codec.frame), float(given))

    cells = None
    if isinstance(given, str):
        cells = _evaluated(given, label, codec)
    elif types.is_list_like(given) and not isinstance(given, Mapping | set) and np.ndim(given) == 1:
        cells = _by_row(given, label, codec.frame.index).infer_objects()
    if cells is not None and needs_duration and cells.dtype.kind == "m":
        return (cells / pd.Timedelta(1, "ns")).to_numpy(dtype=float, na_value=np.nan)
    if cells is not None and not needs_duration and types.is_numeric_dtype(cells):
        return cells.to_numpy(dtype=float, na_value=np.nan)
    shown = repr(given) if np.ndim(given) == 0 else f"a {type(given).__name__} of another type or shape"
    needed = "a Timedelta" if needs_duration else "a number"
    raise ValueError(f"delta for {label!r} is {shown}. Give {needed}, a Series of them by row, or an expression.")


def _evaluated(text: str, label: Any, codec: TableCodec) -> pd.Series:
    """Return an expression's value in each row. A time-invariant column has its group's value in its holes too."""
    expression = Expression(text, f"The delta for {label!r}")
    schema, index = codec.schema, codec.frame.index
    labels = Labels(schema.labels)
    cells = {}
    for name in expression.names:
        if name not in labels and name in index.names:
            cells[name] = pd.Series(index.get_level_values(name))
            continue
        place = labels.one(name, f"The delta for {label!r}")
        series = codec.series(place)
        if schema.structure and schema.column_of.get(place) in schema.structure.time_invariant:
            timeline = schema.structure.timeline(codec.frame, codec.places)
            series = series.iloc[timeline.nearest_observed(series.notna().to_numpy())]
        cells[name] = series.reset_index(drop=True)
    texts = {
        node.value
        for node in ast.walk(expression.tree)
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    }
    if all(series.dtype.kind not in "mM" for series in cells.values()):
        for text in sorted(texts):
            if not any(series.astype(object).isin([text]).any() for series in cells.values()):
                raise ValueError(f"{expression.what} names the level {text!r}, which no row has. Check its spelling.")
    return expression(cells)


def _by_row(given: Any, label: Any, index: pd.Index) -> pd.Series:
    """Return a Series in the order of the rows' labels, and any other sequence as it is."""
    if not isinstance(given, pd.Series) or given.index.equals(index):
        if len(given) != len(index):
            raise ValueError(
                f"delta for {label!r} has {len(given)} values, but X has {len(index)} rows. Give one a row."
            )
        return pd.Series(given if isinstance(given, pd.Series) else np.asarray(given))
    if not (given.index.is_unique and index.is_unique and given.index.isin(index).any()):
        raise ValueError(
            f"delta for {label!r} is a Series whose labels, such as {listing(given.index[:3].tolist(), 3)}, cannot be "
            "matched to X's rows. Give it X's index, or pass its values as an array in the rows' order."
        )
    return given.reindex(index)


def _in_words(given: Any) -> str:
    if isinstance(given, str) or np.ndim(given) == 0:
        return str(given)
    cells = pd.Series(np.asarray(given)).dropna()
    return f"{cells.min()} to {cells.max()}, by row"


def _later_code(label: Any, levels: list[Any], series: pd.Series) -> int:
    """Return the code of the later of two levels: in a categorical's order, or else sorted, as 1, True or "yes" is."""
    if len(levels) != 2:
        raise ValueError(
            f"delta names {label!r}, a category of {len(levels)} level(s). It shifts a number, or the log "
            "odds of two levels. To have few codes read as a number, lower class_threshold."
        )
    first, second = levels
    if isinstance(series.dtype, pd.CategoricalDtype):
        order = series.cat.categories.tolist()
        if set(levels) <= set(order):
            return int(order.index(second) > order.index(first))
    try:
        return int(second > first)
    except TypeError:
        return int(str(second) > str(first))
