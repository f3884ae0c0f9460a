"""Between the sampler's z-scores and the user's units.

Before sampling, `numeric_scales` tells the sampler what each numeric or ordinal column allows. After it, `Delta` shifts
the draws for a sensitivity analysis, and `drawn_schema` says how they are written into the user's frame.
"""

import datetime
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..numerics.matrix import Matrix
from ..rules import is_number
from ..table import quantities
from ..table.codec import TableCodec
from ..table.columns import ModelledColumn, NumericColumn
from ..table.frames import Labels
from ..table.schema import Schema
from .as_fitted.support import DrawSupport
from .conditional.discrete import nearest
from .conditional.support import NumericScale, ObservedValues

# Numerical guards, not tuned.
_SAME_VALUE_TOLERANCE = 1e-12  # relative: a draw this close to an observed value is that value
_CLIPPED_TOLERANCE = 1e-9  # in SDs: a shifted draw that is clipped by more was held back by a limit
_MAX_LOG_ODDS_SHIFT = 50
_SPIKE_DIGITS = 12  # kept below the leading digit of the SD, so that a spike at 40 is exactly 40 again


def numeric_scales(schema: Schema, bounds: Any, columns: list[int]) -> dict[int, NumericScale]:
    """Return the scale of each numeric or ordinal one among these columns of the matrix.

    A numeric column's draws may pass the limits of its point fills, unless the argument `bounds` set those limits.
    """
    bounded = {*schema.strictly_bounded(bounds), *schema.censored}  # nor does the observed sign bind a censored column
    scales = {}
    for column in sorted(columns):
        place, kind = schema.place_of[column], schema.kind_of(column)
        if kind.is_nominal:
            continue
        may_pass_limits = bounds is not None and place not in bounded and not kind.is_ordinal
        unit = 1 / kind.scale
        scales[column] = NumericScale(
            kind.zero(), unit, kind.fill_step(), kind.limits(), may_pass_limits, kind.is_ordinal
        )
    return scales


@dataclass
class _DrawnColumn(NumericColumn):
    """Decodes a draw of an observed value as exactly that value, which a trip through the matrix might round."""

    observed: np.ndarray = field(default_factory=lambda: np.empty(0))  # the distinct values less the origin, sorted

    def decode(self, values: np.ndarray, like: pd.Series) -> Any:
        offsets = self._to_offsets(values)
        closest = self.observed[nearest(self.observed, offsets)]
        is_observed = np.abs(offsets - closest) < _SAME_VALUE_TOLERANCE * (self.scale + np.abs(closest))
        return self._to_fills(np.where(is_observed, closest, offsets), like)


def drawn_schema(codec: TableCodec, values: dict[int, ObservedValues]) -> Schema:
    """Return a schema that writes draws as they are, beyond the observed range too. `values` is by matrix column."""
    schema = codec.schema
    kinds = list(schema.columns)
    for place, kind in schema.numeric.items():
        column = schema.column_of[place]
        if column in values:
            cells, support = codec.series(place).dropna(), values[column]
            form = quantities.form_of(cells)
            observed = np.unique(quantities.to_floats(cells, form, kind.origin)) if form else np.zeros(1)
            kinds[place] = _kind_for_draws(kind, observed, support.measure.open, support.whole)
    return replace(schema, columns=kinds)


def schema_as_fitted(schema: Schema, supports: dict[int, DrawSupport]) -> Schema:
    """Do as `drawn_schema` does, from what `fit` kept of the observed values: their extremes and their spikes."""
    kinds = list(schema.columns)
    for place, kind in schema.numeric.items():
        support = supports[schema.column_of[place]]
        offsets = (np.append(support.extremes, support.spikes) + kind.centre / kind.scale) * kind.scale
        decimals = _SPIKE_DIGITS - int(np.log10(kind.scale))
        observed = np.unique([round(offset, decimals) for offset in offsets.tolist()])
        kinds[place] = _kind_for_draws(kind, observed, support.is_open, support.is_whole)
    return replace(schema, columns=kinds)


def observed_offsets(codec: TableCodec, column: int, rows: np.ndarray) -> np.ndarray:
    """Return the distinct values, less the origin, that a numeric column of the matrix has in some observed rows."""
    place = codec.schema.place_of[column]
    cells = codec.series(place).iloc[rows]
    form = quantities.form_of(cells)
    return np.unique(quantities.to_floats(cells, form, codec.schema.numeric[place].origin)) if form else np.zeros(1)


def exact_schema(schema: Schema, offsets: dict[int, np.ndarray]) -> Schema:
    """Return a schema that writes these values exactly, and keeps a column whole if they all are."""
    kinds = list(schema.columns)
    for column, observed in offsets.items():
        place = schema.place_of[column]
        kind = _DrawnColumn(**asdict(schema.numeric[place]), observed=observed)
        is_whole = kind.family == "numbers" and (observed == np.rint(observed)).all()
        if is_whole and kind.decimals is None and _allows_a_whole_number(kind):
            kind.decimals = 0
        kinds[place] = kind
    return replace(schema, columns=kinds)


def _kind_for_draws(kind: NumericColumn, observed: np.ndarray, is_open: bool, is_whole: bool) -> _DrawnColumn:
    """Return the kind with the bounds and the rounding that the sampler kept to. `observed` is as in that kind."""
    drawn = _DrawnColumn(**asdict(kind), observed=observed)
    if is_open:
        drawn = drawn.without_bounds()
        if kind.family == "numbers" and not kind.origin:
            # The sampler keeps to the observed sign. So must `derived`, which may move a draw afterwards.
            drawn.low = 0 if observed[0] >= 0 else -np.inf
            drawn.high = 0 if observed[-1] <= 0 else np.inf
    if is_whole and kind.decimals is None and kind.family == "numbers" and _allows_a_whole_number(drawn):
        drawn.decimals = 0
    return drawn


def _allows_a_whole_number(kind: NumericColumn) -> bool:
    return bool(np.ceil(kind.low) <= np.floor(kind.high))


@dataclass
class Delta:
    """The delta adjustment (van Buuren, Boshuizen and Knook, 1999), for values that are missing not at random.

    It says how the missing values differ from the observed ones in like rows: a number by delta, and a column of two
    levels by delta in the log odds of the later level. Both mappings are by column of the matrix.
    """

    shifts: dict[int, float] = field(default_factory=dict)  # in SDs of the column
    tilts: dict[int, np.ndarray] = field(default_factory=dict)  # a factor on the probability of each of two levels
    time_invariant: list[int] = field(default_factory=list)  # the columns that have one value in each group

    @classmethod
    def read(cls, delta: Mapping[Any, Any] | None, codec: TableCodec) -> "Delta":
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
            shift = _read_shift(given, label, kind)
            if kind.is_nominal:
                series = codec.frame.iloc[:, codec.places[place]]
                adjustment.tilts[column] = _tilts(shift, label, kind.nominal_levels, series)
            else:
                adjustment.shifts[column] = shift / kind.scale
        return adjustment

    def shift(
        self, table: Matrix, values: Mapping[int, ObservedValues | DrawSupport], rng: np.random.Generator
    ) -> set[int]:
        """Add the shifts to the draws, in place. Return the columns in which a limit held some back.

        A column with a step moves by step * floor(shift / step + U), with U uniform on [0, 1). That keeps its draws on
        the step, and has the shift as its mean.
        """
        held_back = set()
        for column in sorted(self.shifts.keys() & values.keys()):
            rows = np.flatnonzero(table.holes[:, column])
            support = values[column]
            shift = self.shifts[column]
            moves: float | np.ndarray = shift
            if support.step:
                moves = support.step * np.floor(shift / support.step + self._uniforms(table, column, rows, rng))
            shifted = table.values[rows, column] + moves
            low, high = support.shift_limits()
            table.values[rows, column] = np.clip(shifted, low, high)
            if (np.abs(table.values[rows, column] - shifted) > _CLIPPED_TOLERANCE).any():
                held_back.add(column)
        return held_back

    def _uniforms(self, table: Matrix, column: int, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return U for each of these rows. In a time-invariant column, a group shares one."""
        timeline = table.timeline
        if timeline is None or column not in self.time_invariant:
            return rng.random(len(rows))
        return rng.random(len(timeline.group_at_fit))[timeline.groups[timeline.positions[rows]]]


def _read_shift(given: Any, label: Any, kind: ModelledColumn) -> float:
    """Return one column's delta as a number: in nanoseconds for times and durations."""
    if kind.family in ("times", "durations"):
        if not isinstance(given, datetime.timedelta | np.timedelta64):
            raise ValueError(f"delta for {label!r} is {given!r}. Give a Timedelta.")
        return quantities.to_column_units(given, "duration")
    if not is_number(given) or not np.isfinite(given):
        raise ValueError(f"delta for {label!r} is {given!r}. Give a number.")
    return given


def _tilts(shift: float, label: Any, levels: list[Any], series: pd.Series) -> np.ndarray:
    """Return the factors on the probabilities of two levels: exp(shift) for the later one, and 1 for the other."""
    if len(levels) != 2:
        raise ValueError(
            f"delta names {label!r}, a category of {len(levels)} level(s). It shifts a number, or the log "
            "odds of two levels. To have few codes read as a number, lower class_threshold."
        )
    is_later = np.arange(2) == _later_code(levels, series)
    return np.exp(np.clip(shift, -_MAX_LOG_ODDS_SHIFT, _MAX_LOG_ODDS_SHIFT) * is_later)


def _later_code(levels: list[Any], series: pd.Series) -> int:
    """Return the code of the later of two levels: in a categorical's order, or else sorted, as 1, True or "yes" is."""
    first, second = levels
    if isinstance(series.dtype, pd.CategoricalDtype):
        order = series.cat.categories.tolist()
        if set(levels) <= set(order):
            return int(order.index(second) > order.index(first))
    try:
        return int(second > first)
    except TypeError:
        return int(str(second) > str(first))
