"""Derived columns: passive imputation (van Buuren, 2018), and its converse.

A hole in a derived column is computed from the parts that its formula names. Where the result is observed and a part
was filled, that fill is moved until the formula gives the result.
"""

from typing import Any

import numpy as np
import pandas as pd

from . import dtypes
from .rule_frame import RuleFrame

# Heuristics for whether observed results follow their formula, though they may have been rounded.
_MIN_AGREEING_SHARE = 0.9  # of the rows
_TOLERANCE_IN_SDS = 0.2  # of the observed results
_RELATIVE_TOLERANCE = 1e-6


def compute(rule_frame: RuleFrame, place: int, to_compute: np.ndarray, dtype: dict[str, Any] | None) -> None:
    """Write the formula's value into the rows of the mask `to_compute`, where it has one. Bounds do not hold it here.

    A column without any value takes the `dtype` that is described, or else that of the formula's values.
    """
    rows = np.flatnonzero(to_compute)
    if not len(rows):
        return
    formula = rule_frame.rules.formulas[place]
    values = formula(rule_frame.cells_in_rows(formula, rows))
    rows = rows[values.notna()]
    if not len(rows):
        return
    values = values.dropna()
    series = rule_frame[place]
    if series.isna().all():
        series = dtypes.typed_as_at_fit(series, dtype or dtypes.describe(values.dtype))
    fills = rule_frame.kinds[place].without_bounds().from_formula(values, series)
    rule_frame[place] = dtypes.filled(series, rows, fills)


def misfits(rule_frame: RuleFrame) -> list[int]:
    """Return the derived columns whose observed values differ from their formula by more than rounding."""
    return [place for place in rule_frame.rules.derived if not _follows_formula(rule_frame, place)]


def _follows_formula(rule_frame: RuleFrame, place: int) -> bool:
    computed = rule_frame.rules.formulas[place](rule_frame.cells)
    observed = rule_frame.operand(place)
    comparable = computed.notna() & observed.notna()
    if not comparable.any():
        return True
    computed = computed[comparable]
    observed = observed[comparable]
    if computed.dtype.kind == observed.dtype.kind == "f":
        tolerance = _TOLERANCE_IN_SDS * observed.std(ddof=0) + _RELATIVE_TOLERANCE * observed.abs()
        agrees = ((computed - observed).abs() <= tolerance) | (computed.round() == observed)
    else:
        agrees = computed.astype(object) == observed.astype(object)
    return bool(agrees.mean() >= _MIN_AGREEING_SHARE)


def reconcile(rule_frame: RuleFrame, filled: dict[int, np.ndarray]) -> None:
    """Move filled parts until they give the results that are observed.

    `filled` has, by place, a mask of the fills that may move. Formulas are taken from the last to the first. So a
    derived part that has been moved counts as observed when its own formula's turn comes.
    """
    rules = rule_frame.rules
    movable = dict(filled)
    for place in reversed(rules.labels):
        if place in rules.derived and place not in rules.misfits:
            _reconcile_formula(rule_frame, place, movable)


def _reconcile_formula(rule_frame: RuleFrame, place: int, movable: dict[int, np.ndarray]) -> None:
    """Move the parts of one formula in turn, and take the fills that this settles out of `movable`."""
    rules = rule_frame.rules
    results = rule_frame.operand(place)
    if results.dtype.kind != "f":
        return
    parts = rules.places(rules.formulas[place])
    has_result = results.notna().to_numpy() & ~movable[place]
    one_unknown = np.sum([movable[part] for part in parts.values()], axis=0) == 1
    for name, part in parts.items():
        if rule_frame.cells[name].dtype.kind == "f":
            to_move = has_result & movable[part]
            # A sole fill is no estimate but follows from the formula, so the observed range does not hold it.
            _move_part(rule_frame, place, name, to_move & one_unknown, results, beyond_range=part not in rules.bounded)
            _move_part(rule_frame, place, name, to_move & ~one_unknown, results, beyond_range=False)
        movable[part] = movable[part] & ~has_result


def _move_part(
    rule_frame: RuleFrame, place: int, name: str, to_move: np.ndarray, results: pd.Series, beyond_range: bool
) -> None:
    """Solve the formula of `place` for its part `name`, in the rows of the mask `to_move`."""
    rows = np.flatnonzero(to_move)
    if not len(rows):
        return
    formula = rule_frame.rules.formulas[place]
    cells = rule_frame.cells_in_rows(formula, rows)
    targets = results.to_numpy(dtype=float)[rows]

    def residuals_at(values: np.ndarray) -> np.ndarray:
        computed = formula(cells | {name: pd.Series(values)})
        return computed.to_numpy(dtype=float, na_value=np.nan) - targets

    part = rule_frame.rules.places(formula)[name]
    series = rule_frame[part]
    adjusted = rule_frame.kinds[part].solve(residuals_at, cells[name].to_numpy(dtype=float), series, beyond_range)
    if adjusted.changed.any():
        rule_frame[part] = dtypes.filled(series, rows[adjusted.changed], adjusted.fills)
