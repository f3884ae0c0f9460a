"""Between the sampler's z-scores and the user's units.

Before sampling, `numeric_scales` tells the sampler what each numeric or ordinal column allows. After it,
`drawn_schema` says how the draws are written into the user's frame.
"""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..table import quantities
from ..table.codec import TableCodec
from ..table.columns import NumericColumn
from ..table.schema import Schema
from .as_fitted.support import DrawSupport
from .conditional.discrete import nearest
from .conditional.support import NumericScale, ObservedValues

# Numerical guards, not tuned.
_SAME_VALUE_TOLERANCE = 1e-12  # relative: a draw this close to an observed value is that value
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
