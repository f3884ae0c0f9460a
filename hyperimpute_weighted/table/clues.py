"""Signs that a table means something other than what it says. They lead to warnings and notes, and change no fill.

There are three: numbers that were read as text, categories that match no level at `fit`, and bounds that look like a
detection limit. All thresholds are heuristics.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..numerics.matrix import Matrix
from . import dtypes, markers
from .frames import Labels
from .schema import Schema

# Numbers that were read as text.
_MIN_NUMERAL_SHARE = 0.5  # of the distinct values
_MIN_DISTINCT_NUMERALS = 5
_MAX_STRAY_WORDS = 5
_MIN_NUMERALS_BESIDE_SIGNS = 12  # fewer may be the levels of a scale

# The fewest observed cells from which anything is concluded about a column or a level.
_MIN_CELLS = 3

_MAX_SHARE_WITHIN_BOUNDS = 0.1  # of the observed values, for bounds to look like a detection limit

_PREVIEW_CELLS = 200  # it bounds the time


def outside_their_bounds(schema: Schema, table: Matrix, bounds: Any) -> list[Any]:
    """Return the keys of `bounds` whose columns have holes, and hardly any observed value within them."""
    if not isinstance(bounds, Mapping):
        return []
    labels = []
    for label in bounds:
        place = Labels(schema.labels).one(label, "bounds")
        if place in schema.numeric and place not in schema.censored and table.n_missing(schema.column_of[place]):
            column = schema.column_of[place]
            low, high = schema.numeric[place].limits()
            values = table.values[table.observed(column), column]
            if np.mean((low <= values) & (values <= high)) <= _MAX_SHARE_WITHIN_BOUNDS:
                labels.append(label)
    return labels


def numbers_as_text(schema: Schema, frame: pd.DataFrame, declared: list[int]) -> dict[Any, list[str]]:
    """Return, by label, the columns of numbers that were taken for text or levels, each with its stray words.

    `frame` is the table at `fit`, and `declared` are the places that the user listed in `categorical`.
    """
    suspects = {}
    for place, kind in enumerate(schema.columns):
        is_free_text = kind.unused_reason == "text"
        has_text_levels = any(isinstance(level, str) for level in kind.nominal_levels)
        if place in declared or not (is_free_text or has_text_levels):
            continue
        words = _words_among_numbers(dtypes.dense(frame.iloc[:, place]).dropna(), is_free_text)
        if words is not None:
            suspects[schema.labels[place]] = words
    return suspects


def signs_among_numbers(series: pd.Series) -> list[str]:
    """Return the few signs, such as ":", in a column of text that otherwise spells many numbers."""
    if not markers.is_text(series) or series.nunique() < _MIN_NUMERALS_BESIDE_SIGNS:
        return []
    words = _words_among_numbers(series.dropna(), is_free_text=False) or []
    return words if all(map(is_sign, words)) else []


def is_sign(word: str) -> bool:
    """Return whether a word has neither letters nor digits, and is no comparison."""
    return not any(character.isalnum() or character in "<>+" for character in word)


def _words_among_numbers(observed: pd.Series, is_free_text: bool) -> list[str] | None:
    """Return the few words, perhaps none, in a column that otherwise spells numbers. Return None for any other."""
    if isinstance(observed.dtype, pd.CategoricalDtype):
        return None
    preview = observed.iloc[:: 1 + len(observed) // _PREVIEW_CELLS].astype(str)
    if markers.numerals(preview.drop_duplicates()).mean() < _MIN_NUMERAL_SHARE:
        return None
    texts = pd.Series(observed.astype(str).unique())
    is_numeral = markers.numerals(texts)
    if is_numeral.sum() < _MIN_DISTINCT_NUMERALS:
        return None
    words = list(texts[~is_numeral])
    if not words:
        has_fractions = preview.str.contains(".", regex=False).any()  # whole numbers may be identifiers
        return [] if is_free_text and has_fractions else None
    has_digits = any(character.isdigit() for word in words for character in word)
    return None if has_digits or len(words) > _MAX_STRAY_WORDS else words


def with_new_levels(schema: Schema, frame: pd.DataFrame, places: list[int], table: Matrix) -> dict[Any, pd.Series]:
    """Return, by label, the cells whose level `fit` did not see, in the categories that have too many of them."""
    by_label = {}
    for column, (place, kind) in enumerate(schema.modelled.items() if len(table) >= _MIN_CELLS else ()):
        if place in schema.numeric:
            continue
        series, observed = dtypes.dense(frame.iloc[:, places[place]]), table.observed(column)
        is_new = observed & kind.unknown_levels(series, schema.labels[place], table.values[:, column])
        if schema.drift_reference.has_new_levels(column, int(is_new.sum()), int(observed.sum())):
            by_label[schema.labels[place]] = series[is_new]
    return by_label
