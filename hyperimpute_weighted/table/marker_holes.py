"""Turn the markers of `missing_values`, such as -999 or "n/a", into holes throughout a frame.

A word as a marker makes a reader take a whole column of numbers for text. Such a column becomes numbers again here.
"""

from typing import Any

import pandas as pd

from . import dtypes, markers
from .columns import learn_numeric
from .schema import Schema


def holed_at_fit(
    given: pd.DataFrame, markers_by_place: dict[int, list[Any]], nominal: list[int], class_threshold: int
) -> pd.DataFrame:
    """Return the frame at `fit` with holes for its markers. The columns in `nominal` are never read as numbers."""
    holed = given.copy(deep=False) if markers_by_place else given
    for place, column_markers in markers_by_place.items():
        original = given.iloc[:, place]
        series = markers.marked(original, column_markers)
        if series is original:
            continue
        if place not in nominal and markers.is_text(series):
            numbers = markers.as_numbers(series)
            if numbers is not None and learn_numeric(numbers, None, class_threshold) is not None:
                series = numbers
        dtypes.put(holed, place, series)
    return holed


def holed_as_at_fit(schema: Schema, given: pd.DataFrame, places: list[int]) -> pd.DataFrame:
    """Return a later frame with holes for its markers, and with numbers where `fit` had them."""
    holed = given.copy(deep=False) if schema.markers else given
    for place, column_markers in schema.markers.items():
        original = given.iloc[:, places[place]]
        series = markers.marked(original, column_markers)
        kind = schema.numeric.get(place)
        if kind is not None and kind.family == "numbers" and markers.is_text(dtypes.dense(original)):
            numbers = markers.as_numbers(dtypes.dense(series))
            if numbers is not None:
                # A batch that happens to spell only whole numbers must not round its fills.
                series = numbers if kind.form == "integer" else numbers.astype("Float64")
        if series is not original:
            dtypes.put(holed, places[place], series)
    return holed
