"""Write the values of a filled working matrix into the holes of the user's frame.

Observed cells never pass through the matrix, so they come back exactly as they were given.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from ..numerics.matrix import Matrix
from . import dtypes
from .columns import ModelledColumn
from .schema import FEW_ROWS, Schema

_MAX_SEPARATE_BLOCKS = 100  # pandas warns of a frame that has more
_FLOATS = pd.Series([], dtype=float)


@dataclass
class MatchedMatrix(Matrix):
    """A matrix whose fills are values of observed rows. Their cells are copied, since decoding might round them."""

    donor_rows: dict[int, np.ndarray]  # by column, for each of its holes: a row that has its value, or -1

    @classmethod
    def of_donors(cls, table: Matrix, donor_rows: dict[int, np.ndarray]) -> "MatchedMatrix":
        """Return the table with its donors. No array is copied."""
        return cls(**{part.name: getattr(table, part.name) for part in fields(Matrix)}, donor_rows=donor_rows)


def decode_frame(
    schema: Schema, frame: pd.DataFrame, places: list[int], table: Matrix, shared: Mapping[int, pd.Series] | None = None
) -> pd.DataFrame:
    """Return a copy of `frame` with the matrix's values in its holes. `places` is as `Schema.align` gives it.

    `shared` may have some columns that are filled already, from `shared_columns`.
    """
    if len(frame) <= FEW_ROWS and _are_plain_floats(schema, frame, table):
        return _decoded_floats(schema, frame, places, table)
    place_at_fit = {place_now: place for place, place_now in enumerate(places)}
    pieces = []
    for place_now, (_, given) in enumerate(frame.items()):
        place = place_at_fit[place_now]
        pieces.append(
            shared[place].copy() if shared and place in shared else _filled_column(schema, place, given, table)
        )
    return _assemble(pieces, frame)


def _are_plain_floats(schema: Schema, frame: pd.DataFrame, table: Matrix) -> bool:
    """Return whether every column is of NumPy's floats, and each hole's fill comes from its own value in the matrix."""
    is_plain = len(schema.numeric) == len(schema.columns) and not schema.structure and type(table) is Matrix
    return (
        is_plain
        and all(kind.family == "numbers" for kind in schema.numeric.values())
        and all(isinstance(dtype, np.dtype) and dtype == np.float64 for dtype in frame.dtypes.tolist())
    )


def _decoded_floats(schema: Schema, frame: pd.DataFrame, places: list[int], table: Matrix) -> pd.DataFrame:
    """Do as `decode_frame` does in one array, without pandas' cost for each column."""
    cells = frame.to_numpy(copy=True)
    for column in np.flatnonzero(table.holes.any(axis=0)).tolist():
        rows = np.flatnonzero(table.holes[:, column] & np.isnan(cells[:, places[column]]))  # and so no outliers
        cells[rows, places[column]] = schema.numeric[column].decode(table.values[rows, column], _FLOATS)
    filled = pd.DataFrame(cells, frame.index.copy(), frame.columns.copy(), copy=False)
    filled.attrs = dict(frame.attrs)
    return filled


def shared_columns(
    schema: Schema, frame: pd.DataFrame, places: list[int], tables: list[Matrix]
) -> dict[int, pd.Series]:
    """Return by place the filled columns that are the same in all these tables, so that they are decoded only once."""
    first, shared = tables[0], {}
    for column in np.flatnonzero(first.holes.any(axis=0)).tolist() if len(tables) > 1 else []:
        if all((table.values[:, column] == first.values[:, column]).all() for table in tables[1:]):
            place = schema.place_of[column]
            shared[place] = _filled_column(schema, place, frame.iloc[:, places[place]], first)
    return shared


def _filled_column(schema: Schema, place: int, given: pd.Series, table: Matrix) -> pd.Series:
    """Return a filled copy of one column, in the storage (sparse, say) in which it was given."""
    series = dtypes.dense(given)
    if place in schema.modelled:
        rows = np.flatnonzero(table.holes[:, schema.column_of[place]])
        if place in schema.outlier_rules and len(rows):  # an outlier is a hole in the matrix alone
            rows = rows[dtypes.holes(series)[rows]]
    elif schema.gets_empty_value(place):
        rows = np.flatnonzero(series.isna())
    else:
        return given.copy()
    if not len(rows):
        return given.copy()

    if place in schema.modelled:
        filled = _with_model_fills(schema, place, series, rows, table)
    else:
        filled = dtypes.filled(series, rows, np.full(len(rows), schema.empty_value, dtype=object))
    return filled if series is given else dtypes.undense(filled, given.dtype)


def _with_model_fills(schema: Schema, place: int, series: pd.Series, rows: np.ndarray, table: Matrix) -> pd.Series:
    """Return a copy of a modelled column with the matrix's values in `rows`, which are its holes."""
    column = schema.column_of[place]
    if len(rows) == len(series):
        series = dtypes.typed_as_at_fit(series, schema.dtypes[place])
    kind = _without_passed_bounds(schema.modelled[place], table, column, rows)
    series = dtypes.filled(series, rows, kind.decode(table.values[:, column][rows], series))
    if isinstance(table, MatchedMatrix) and place in schema.numeric and column in table.donor_rows:
        donor_rows = table.donor_rows[column][np.searchsorted(np.flatnonzero(table.holes[:, column]), rows)]
        source_rows = np.arange(len(series))
        source_rows[rows] = np.where(donor_rows < 0, rows, donor_rows)
        series = series.iloc[source_rows]
    if schema.structure and table.timeline and column in schema.structure.time_invariant:
        # Copy the group's observed cell itself, which a trip through the matrix might round.
        source_rows = np.arange(len(series))
        source_rows[rows] = table.timeline.nearest_observed(table.observed(column))[rows]
        series = series.iloc[source_rows]
    return series


def _without_passed_bounds(kind: ModelledColumn, table: Matrix, column: int, rows: np.ndarray) -> ModelledColumn:
    """Return the kind without any bound from `fit` that a time series in this table has passed.

    The imputation model has already kept the fills within the range of that series.
    """
    if table.timeline is None:
        return kind
    at_fit = np.array(kind.limits())
    low, high = table.limits(column, rows, at_fit)
    return kind.without_bounds(low=np.min(low) < at_fit[0], high=np.max(high) > at_fit[1])


def _assemble(pieces: list[pd.Series], like: pd.DataFrame) -> pd.DataFrame:
    """Return the series side by side, with the index, labels and attributes of `like`."""
    row_numbers = pd.RangeIndex(len(like))
    for piece in pieces:
        piece.index = row_numbers  # so that repeated index labels need no aligning
    frame = pd.DataFrame(dict(enumerate(pieces)), copy=len(pieces) > _MAX_SEPARATE_BLOCKS)
    frame.index = like.index.copy()
    frame.columns = like.columns.copy()
    frame.attrs = dict(like.attrs)
    return frame
