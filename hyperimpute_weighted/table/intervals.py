"""Intervals and quantiles on their way out of the working matrix: within what the rules and constraints allow."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..numerics.matrix import Matrix
from . import dtypes, periodic
from .codec import TableCodec
from .decoding import decode_frame
from .rule_frame import RuleFrame
from .schema import Schema


def interval_tables(
    codec: TableCodec, low: Matrix, high: Matrix, fills: Matrix | None, level: float
) -> tuple[Any, Any]:
    """Return the numeric columns' intervals at a level as two tables, from matrices with their ends in the holes.

    Where `schema.ends_need_fills`, pass the `fills` too. Rules may move a fill or take it out, so each interval is
    then cut to what its row allows, and holds its fill. That of a periodic column is an arc about its fill.
    """
    schema = codec.schema
    final = None if fills is None else codec.rule_frame(codec.filled(fills))
    lows = _interval_end(codec, low, final, np.less)
    highs = _interval_end(codec, high, final, np.greater)
    for place, circle in schema.periodic.items():
        assert final is not None
        means = periodic.points_in(final.frame, circle)
        arcs = periodic.half_arcs(periodic.points_in(lows, circle), periodic.points_in(highs, circle), means, level)
        arcs = np.maximum(arcs - circle.inward(), 0)
        codec.write_angles(lows, place, np.angle(means) - arcs)
        codec.write_angles(highs, place, np.angle(means) + arcs)
    shown = sorted(codec.places[place] for place in (*schema.numeric, *schema.periodic))
    return codec.result(lows, shown), codec.result(highs, shown)


def quantile_tables(codec: TableCodec, tables: list[Matrix], fills: Matrix | None) -> list[Any]:
    """Return the numeric columns of matrices with quantiles in their holes. `fills` is as for intervals."""
    final = None if fills is None else codec.rule_frame(codec.filled(fills))
    shown = sorted(codec.places[place] for place in codec.schema.numeric)
    return [codec.result(_interval_end(codec, table, final, None), shown) for table in tables]


def _interval_end(
    codec: TableCodec, table: Matrix, fills: RuleFrame | None, is_beyond: np.ufunc | None
) -> pd.DataFrame:
    frame = decode_frame(_with_whole_ends(codec.schema), codec.frame, codec.places, table)
    if fills is not None:
        ends = codec.rule_frame(frame)
        if constrained := codec.constrained(fills):
            constrained.cut(ends)
        for place in codec.schema.numeric:
            ends[place] = _extended_to_fills(ends[place], fills[place], is_beyond)
        frame = ends.frame
    return frame


def _with_whole_ends(schema: Schema) -> Schema:
    """Return a schema that writes the quantiles of censored whole numbers exactly, even in a column of floats."""
    kinds = list(schema.columns)
    for place, censoring in schema.censored.items():
        if censoring.is_whole and schema.numeric[place].decimals is None:
            kinds[place] = replace(schema.numeric[place], decimals=0)
    return replace(schema, columns=kinds)


def _extended_to_fills(end: pd.Series, fills: pd.Series, is_beyond: np.ufunc | None) -> pd.Series:
    """Return one end of the intervals, moved out to the fills that lie beyond it, and missing where the fill is.

    Without `is_beyond`, only a missing end takes the fill.
    """
    has_fill = fills.notna().to_numpy()
    comparable = has_fill & end.notna().to_numpy()
    takes_fill = has_fill & ~comparable
    if is_beyond:
        takes_fill[comparable] = is_beyond(fills[comparable].to_numpy(), end[comparable].to_numpy())
    rows = np.flatnonzero(takes_fill)
    if len(rows):
        end = dtypes.filled(end, rows, fills.iloc[rows].to_numpy(dtype=object))
    return dtypes.blanked(end, ~has_fill)
