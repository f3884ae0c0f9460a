"""`derived`: a hole is computed from its parts, and a filled part is made to agree with an observed result."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from . import dtypes, quantities
from .column_rules import RuleFrame, operand
from .columns import Column, NominalColumn, NumericColumn, OrdinalColumn

_MOSTLY = 0.9
_ROUNDING = 0.2  # standard deviations by which an observed result may miss its formula
_STEPS = 25
_NUDGE = 1e-6


def compute(sheet: RuleFrame, place: int, wanted: np.ndarray, dtype: dict[str, Any] | None) -> None:
    """Write the formula's value in the wanted rows where it has one. `dtype` describes the column at `fit`."""
    if not len(rows := np.flatnonzero(wanted)):
        return
    formula, series, kind = sheet.rules.formulas[place], sheet[place], sheet.kinds[place]
    values = formula(sheet.rows(formula, rows))
    if not len(rows := rows[values.notna()]):
        return
    values = values.dropna()
    if series.isna().all():
        series = dtypes.typed_as_at_fit(series, dtype or dtypes.describe(values.dtype))
    if isinstance(kind, NumericColumn):
        kind = replace(kind, low=-np.inf, high=np.inf)
    sheet[place] = dtypes.filled(series, rows, _as_fills(values, series, kind))


def misfits(sheet: RuleFrame) -> list[int]:
    """The derived columns whose observed values miss their formula by more than rounding."""
    return [place for place in sheet.rules.derived if not _fits(sheet, place)]


def _fits(sheet: RuleFrame, place: int) -> bool:
    values, seen = sheet.rules.formulas[place](sheet.cells), operand(sheet[place], sheet.kinds[place])
    if not (both := values.notna() & seen.notna()).any():
        return True
    values, seen = values[both], seen[both]
    if values.dtype.kind == seen.dtype.kind == "f":
        slack = _ROUNDING * seen.std(ddof=0) + 1e-6 * seen.abs()
        return bool((((values - seen).abs() <= slack) | (values.round() == seen)).mean() >= _MOSTLY)
    return bool((values.astype(object) == seen.astype(object)).mean() >= _MOSTLY)


def reconcile(sheet: RuleFrame, filled: dict[int, np.ndarray]) -> None:
    """Move filled numbers until they give the results that are observed. `filled` are each column's fills."""
    rules, free = sheet.rules, dict(filled)
    for place in reversed(rules.labels):
        if place not in rules.derived or place in rules.misfits:
            continue
        goals, parts = operand(sheet[place], sheet.kinds[place]), rules.places(rules.formulas[place])
        if goals.dtype.kind != "f":
            continue
        fixed = goals.notna().to_numpy() & ~free[place]
        alone = np.sum([free[part] for part in parts.values()], axis=0) == 1
        for name, part in parts.items():
            kind = sheet.kinds[part]
            if sheet.cells[name].dtype.kind == "f" and not isinstance(kind, OrdinalColumn):
                # A sole fill is no estimate but follows from the formula, so the observed range does not hold it.
                wider = _widened(kind) if isinstance(kind, NumericColumn) and part not in rules.bounded else kind
                for chosen, limited in ((alone, wider), (~alone, kind)):
                    if len(rows := np.flatnonzero(fixed & free[part] & chosen)):
                        _move(sheet, place, name, rows, goals.to_numpy(dtype=float)[rows], limited)
            free[part] = free[part] & ~fixed


def _widened(kind: NumericColumn) -> NumericColumn:
    """By its own width, but not across 0."""
    width = kind.high - kind.low
    low, high = kind.low - width, kind.high + width
    return replace(kind, low=max(low, 0) if kind.low >= 0 else low, high=min(high, 0) if kind.high <= 0 else high)


def _move(sheet: RuleFrame, place: int, name: str, rows: np.ndarray, goals: np.ndarray, kind: Column) -> None:
    formula = sheet.rules.formulas[place]
    cells, part = sheet.rows(formula, rows), sheet.rules.places(formula)[name]

    def miss(values: np.ndarray) -> np.ndarray:
        return formula(cells | {name: pd.Series(values)}).to_numpy(dtype=float, na_value=np.nan) - goals

    start, series = cells[name].to_numpy(dtype=float), sheet[part]
    if isinstance(kind, NumericColumn):
        fills = _as_fills(pd.Series(_root(miss, start, kind.scale)), series, kind)
    elif isinstance(kind, NominalColumn):
        codes = np.flatnonzero([kind.low <= level <= kind.high for level in kind.levels])
        misses = np.abs([miss(np.full(len(rows), float(kind.levels[code]))) for code in codes])
        better = np.nan_to_num(misses, nan=np.inf).min(axis=0) < np.abs(miss(start))
        rows, fills = rows[better], kind.decode(codes[np.nan_to_num(misses, nan=np.inf).argmin(axis=0)][better], series)
    else:
        return
    if len(rows):
        sheet[part] = dtypes.filled(series, rows, fills)


def _root(miss: Callable[[np.ndarray], np.ndarray], start: np.ndarray, scale: float) -> np.ndarray:
    """Newton's method in every row at once, halving the steps that overshoot. A row with no root keeps its start."""
    values, misses, reach = start, miss(start), np.ones(len(start))
    first = np.abs(misses)
    with np.errstate(all="ignore"):
        for _ in range(_STEPS):
            nudge = _NUDGE * np.maximum(scale, _NUDGE * np.abs(values))
            tried = values - reach * misses * nudge / (miss(values + nudge) - misses)
            found = miss(tried)
            better = np.abs(found) < np.abs(misses)
            values, misses = np.where(better, tried, values), np.where(better, found, misses)
            reach = np.where(better, 1.0, reach / 2)
            if not (np.abs(misses) > 1e-12 * first).any():
                break
    return np.where(np.abs(misses) <= 1e-3 * first, values, start)


def _as_fills(values: pd.Series, like: pd.Series, kind: Column) -> np.ndarray:
    """In the column's own kind of value."""
    numeric = types.is_numeric_dtype(like.dtype) and not types.is_bool_dtype(like.dtype)
    numeric |= isinstance(kind, NumericColumn) and not isinstance(kind, OrdinalColumn) and kind.family == "numbers"
    if values.dtype.kind == "b" and numeric:
        values = values.astype(float)
    if isinstance(kind, NumericColumn) and not isinstance(kind, OrdinalColumn) and values.dtype.kind in "fmM":
        form = quantities.form_of(values)
        if form and quantities.FAMILIES[form] == kind.family:
            roomy = pd.Series([], dtype="Int64") if types.is_integer_dtype(like.dtype) else like  # so as not to clip
            return kind.write(quantities.to_floats(values, form, kind.origin), roomy)
    if values.dtype.kind == "f" and types.is_integer_dtype(like.dtype):
        return values.round().to_numpy(dtype=np.int64)
    return values.to_numpy(dtype=float if values.dtype.kind == "f" else object)
