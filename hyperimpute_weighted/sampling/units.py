"""Draws in the user's own terms: what a number column allows, how its draws are written, and `delta`."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from ..numerics.matrix import Matrix
from ..rules import is_number
from ..table import dtypes, quantities
from ..table.codec import TableCodec
from ..table.columns import NominalColumn, NumericColumn, OrdinalColumn, UnusedColumn
from ..table.frames import Labels
from ..table.schema import Schema
from .conditional.discrete import nearest
from .conditional.support import NumericScale, ObservedValues


def measures(schema: Schema, bounds: Any, columns: list[int]) -> dict[int, NumericScale]:
    """For the numbers among these columns of the matrix."""
    named = Labels(schema.labels).many(list(bounds), "bounds") if isinstance(bounds, Mapping) else []
    found = {}
    for index, (place, kind) in enumerate(schema.modelled.items()):
        if index in columns and isinstance(kind, NumericColumn):
            graded = isinstance(kind, OrdinalColumn)
            zero = np.nan if kind.origin or kind.family == "times" else -(kind.centre / kind.scale)
            open_ = not graded and place not in named and (bounds == "auto" or isinstance(bounds, Mapping))
            found[index] = NumericScale(zero, 1 / kind.scale, schema.step(index), kind.limits(), open_, graded)
    return found


@dataclass
class _Drawn(NumericColumn):
    """A draw of a value that was observed is that very value, which a trip through the matrix might round."""

    seen: np.ndarray = field(default_factory=lambda: np.empty(0))

    def decode(self, values: np.ndarray, like: pd.Series) -> Any:
        offsets = (values + self.centre / self.scale) * self.scale
        near = self.seen[nearest(self.seen, offsets)]
        return self.write(np.where(np.abs(offsets - near) < 1e-12 * (self.scale + np.abs(near)), near, offsets), like)


def drawn_schema(codec: TableCodec, values: dict[int, ObservedValues]) -> Schema:
    """One that writes draws as they are, beyond the observed range too."""
    schema, columns = codec.schema, list(codec.schema.columns)
    for index, (place, kind) in enumerate(schema.modelled.items()):
        if index not in values or isinstance(kind, OrdinalColumn | NominalColumn):
            continue
        series, own = dtypes.dense(codec.frame.iloc[:, codec.places[place]]).dropna(), values[index]
        form = quantities.form_of(series)
        seen = np.unique(quantities.to_floats(series, form, kind.origin)) if form else np.zeros(1)
        kind = _Drawn(**{part.name: getattr(kind, part.name) for part in fields(NumericColumn)}, seen=seen)
        if own.measure.open:
            kind.low, kind.high = -np.inf, np.inf
            if kind.family == "numbers" and not kind.origin:  # for `derived`, which may move a draw
                kind.low, kind.high = (0 if seen[0] >= 0 else -np.inf), (0 if seen[-1] <= 0 else np.inf)
        if own.whole and kind.places is None and kind.family == "numbers" and _holds_a_whole(kind):
            kind.places = 0
        columns[place] = kind
    return replace(schema, columns=columns)


def _holds_a_whole(kind: NumericColumn) -> bool:
    return bool(np.ceil(kind.low) <= np.floor(kind.high))


@dataclass
class Delta:
    """How the missing values differ from observed ones in like rows. Columns are the matrix's."""

    shifts: dict[int, float] = field(default_factory=dict)
    tilts: dict[int, np.ndarray] = field(default_factory=dict)  # for two levels, a factor on the chance of each

    @classmethod
    def read(cls, delta: Mapping[Any, Any] | None, codec: TableCodec) -> "Delta":
        schema, found = codec.schema, cls()
        for label, shift in (delta or {}).items():
            place = Labels(schema.labels).one(label, "delta")
            if isinstance(kind := schema.columns[place], UnusedColumn) or place in schema.rules.derived:
                reason = (
                    "derived" if place in schema.rules.derived or not isinstance(kind, UnusedColumn) else kind.reason
                )
                raise ValueError(f"delta names {label!r}, which is {reason} and gets no draws. Take it out of delta.")
            index, timed = (
                list(schema.modelled).index(place),
                isinstance(kind, NumericColumn) and kind.family != "numbers",
            )
            if timed and isinstance(shift, datetime.timedelta | np.timedelta64):
                shift = quantities.to_quantity(shift, "duration")
            elif timed or not is_number(shift) or not np.isfinite(shift):
                raise ValueError(f"delta for {label!r} is {shift!r}. Give {'a Timedelta' if timed else 'a number'}.")
            if isinstance(kind, NumericColumn):
                found.shifts[index] = shift / kind.scale
            elif len(kind.levels) == 2:
                second = _second(kind.levels, codec.frame.iloc[:, codec.places[place]])
                found.tilts[index] = np.exp(np.clip(shift, -50, 50) * (np.arange(2) == second))
            else:
                raise ValueError(
                    f"delta names {label!r}, a category of {len(kind.levels)} level(s). It shifts a number, or the log "
                    "odds of two levels. To have few codes read as a number, lower class_threshold."
                )
        return found

    def shift(self, table: Matrix, values: dict[int, ObservedValues], rng: np.random.Generator) -> set[int]:
        """Move the numbers' draws in place. Returns the columns in which a limit held some back."""
        held = set()
        for column in sorted(self.shifts.keys() & values.keys()):
            rows, own, shift = np.flatnonzero(table.holes[:, column]), values[column], self.shifts[column]
            moves = own.step * np.floor(shift / own.step + rng.random(len(rows))) if own.step else shift  # on average
            moved = table.values[rows, column] + moves
            table.values[rows, column] = np.clip(moved, *own.limits())
            if (np.abs(table.values[rows, column] - moved) > 1e-9).any():
                held.add(column)
        return held


def _second(levels: list[Any], series: pd.Series) -> int:
    """The code of the later level: in a categorical's own order, or else sorted, as 1, True and "yes" are."""
    if isinstance(series.dtype, pd.CategoricalDtype) and set(levels) <= set(order := series.cat.categories.tolist()):
        return int(order.index(levels[1]) > order.index(levels[0]))
    try:
        return int(levels[1] > levels[0])
    except TypeError:
        return int(str(levels[1]) > str(levels[0]))
