"""Decide from its cells what kind a column is, and pick out the columns of one kind.

Numbers, times and durations are numeric, unless they are a few repeated whole numbers, which are taken for codes.
Anything else is nominal, unless it is empty, free text, or made of lists or records. An ordinal column starts as a
nominal one: see `NominalColumn.refined`.
"""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from .. import dtypes, quantities
from .base import ColumnKind, ModelledColumn
from .checks import refuse_infinity, unhashable_cells_error
from .levels import factorize
from .nominal import NominalColumn
from .numeric import NumericColumn
from .unused import UnusedColumn

# A heuristic: a column is free text if over this share of its cells occur once, given enough rows and cells to tell.
_TEXT_SINGLETON_SHARE = 0.5
_TEXT_MIN_ROWS = 50
_TEXT_MIN_CELLS = 10

# Heuristics for a sparse table of ratings.
_MIN_RATED_COLUMNS = 10
_MAX_RATING_RANGE = 10
_MIN_UNRATED_SHARE = 0.75

# This affects only speed: so many cells show most numeric columns to have too many values for codes.
_PREVIEW_CELLS = 256


def learn_column(series: pd.Series, label: Any, *, nominal: bool, class_threshold: int) -> ColumnKind:
    """Return the column's kind. `nominal` makes it a category whatever it holds.

    Whole numbers are taken for codes if they have fewer than `class_threshold` distinct values, and some repeat.
    """
    if series.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: split column {label!r} into its real and imaginary parts.")
    if dtypes.is_compound(series.dtype):
        if nominal:
            raise unhashable_cells_error(label)
        return UnusedColumn("compound")
    form = quantities.form_of(series)
    if form is None or nominal:
        return _from_levels(series, label, may_be_text=not nominal)
    return _from_numbers(series, label, form, class_threshold)


def learn_numeric(series: pd.Series, label: Any, class_threshold: int = 0) -> NumericColumn | None:
    """Return the kind of a column that is of use only if it is numeric, or None if it is not."""
    kind = learn_column(series, label, nominal=False, class_threshold=class_threshold)
    return kind if isinstance(kind, NumericColumn) else None


def learn_nominal(series: pd.Series, label: Any) -> NominalColumn | None:
    """Return the kind of a column whose every distinct value is a level, or None if it has no value."""
    kind = learn_column(series, label, nominal=True, class_threshold=0)
    return kind if isinstance(kind, NominalColumn) else None


def sparse_ratings(kinds: list[ColumnKind], frame: pd.DataFrame) -> list[int]:
    """Return the places of columns that were taken for codes only because so few of their cells are observed.

    Such a column's numbers lie on a short scale that many of the table's numeric columns span, such as 1 to 5 stars.
    """
    ranges = Counter((kind.low, kind.high) for kind in numeric_kinds(kinds).values() if kind.family == "numbers")
    (low, high), n_on_scale = ranges.most_common(1)[0] if ranges else ((0, 0), 0)
    if n_on_scale < _MIN_RATED_COLUMNS or not 0 < high - low <= _MAX_RATING_RANGE:
        return []

    def is_rating(kind: ColumnKind, series: pd.Series) -> bool:
        if not isinstance(kind, NominalColumn) or quantities.form_of(series) not in ("float", "integer"):
            return False
        return series.isna().mean() > _MIN_UNRATED_SHARE and all(low <= level <= high for level in kind.nominal_levels)

    return [place for place, (_, series) in enumerate(frame.items()) if is_rating(kinds[place], dtypes.dense(series))]


def modelled_kinds(kinds: list[ColumnKind]) -> dict[int, ModelledColumn]:
    """Return the kinds that make up the working matrix, in its order, by their index in the list."""
    return {place: kind for place, kind in enumerate(kinds) if isinstance(kind, ModelledColumn)}


def numeric_kinds(kinds: list[ColumnKind]) -> dict[int, NumericColumn]:
    """Return the kinds of numbers, times and durations, by their index in the list."""
    return {place: kind for place, kind in enumerate(kinds) if isinstance(kind, NumericColumn)}


def _from_numbers(series: pd.Series, label: Any, form: str, class_threshold: int) -> ColumnKind:
    """Return the kind of a series of numbers, times or durations."""
    floats = quantities.to_floats(series, form)
    refuse_infinity(floats, series, label)
    holes = np.isnan(floats)
    if holes.all():
        return UnusedColumn("empty")

    offsets = floats[~holes] if holes.any() else floats  # the observed values, less the origin
    origin = 0
    step = 1
    low, high = float(offsets.min()), float(offsets.max())
    if form not in ("float", "decimal"):
        low, high, step = quantities.extent(series.dropna(), form)
        if quantities.needs_origin(low, high):
            origin = low
            offsets = quantities.to_floats(series.dropna(), form, origin)
    if quantities.FAMILIES[form] == "numbers" and _look_like_codes(offsets, class_threshold):
        return _from_levels(series, label, may_be_text=False)

    if low == high:
        centre, scale = float(offsets[0]), 1.0
    else:
        centre, scale = _mean_and_sd(offsets, largest=float(max(abs(low - origin), abs(high - origin))))
    return NumericColumn(form, origin, step, centre, scale, low, high, _decimals(series, form))


def _mean_and_sd(values: np.ndarray, largest: float) -> tuple[float, float]:
    """Return the mean and the SD (divisor n). Dividing by the largest size keeps squares from over- or underflowing."""
    scaled = values / largest
    mean = float(scaled.mean())
    scaled -= mean
    sd = float(np.sqrt(scaled @ scaled / len(scaled)))
    return mean * largest, sd * largest


def _decimals(series: pd.Series, form: str) -> int | None:
    """Return the decimal places to which the column's type confines it, if it does."""
    if form == "decimal":
        return quantities.decimal_places(series)
    return 0 if form == "integer" else None


def _look_like_codes(numbers: np.ndarray, class_threshold: int) -> bool:
    if len(np.unique(numbers[:_PREVIEW_CELLS])) >= class_threshold:
        return False
    distinct = pd.unique(numbers)
    return len(distinct) < min(class_threshold, len(numbers)) and bool((distinct == np.rint(distinct)).all())


def _from_levels(series: pd.Series, label: Any, may_be_text: bool) -> ColumnKind:
    """Return a nominal kind, unless the series is empty or, where that is allowed, no category at all."""
    try:
        codes, distinct = factorize(series)
    except TypeError as error:
        if may_be_text:
            return UnusedColumn("compound")
        raise unhashable_cells_error(label) from error
    counts = np.bincount(codes[codes >= 0], minlength=len(distinct))
    if not counts.any():
        return UnusedColumn("empty")
    is_categorical = isinstance(series.dtype, pd.CategoricalDtype)
    if may_be_text and not is_categorical and _is_free_text(counts, len(series)):
        return UnusedColumn("text")
    levels = [distinct[code] for code in np.argsort(-counts, kind="stable") if counts[code]]
    order = series.cat.categories.tolist() if is_categorical and series.dtype.ordered else []
    return NominalColumn(levels, order=order)


def _is_free_text(counts: np.ndarray, n_rows: int) -> bool:
    n_observed = counts.sum()
    if n_rows < _TEXT_MIN_ROWS or n_observed < _TEXT_MIN_CELLS:
        return False
    return bool((counts == 1).sum() > _TEXT_SINGLETON_SHARE * n_observed)
