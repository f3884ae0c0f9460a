"""What `where` says of a table that is not yet filled: which cells do not apply, and what an answer gives away."""

from collections.abc import Callable
from copy import copy

import numpy as np
import pandas as pd

from ..numerics.matrix import MAX_CLASSES, Matrix
from . import dtypes
from .column_rules import RuleFrame, operand
from .columns import NominalColumn, UnusedColumn

_RARE = 1e-12  # not 0, so that hints that contradict each other still leave a level
_SURE = 0.98


def applying(sheet: RuleFrame, place: int, coming: dict[int, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Where a column surely applies, and where it surely does not. `coming` are the holes that will be filled."""
    n_rows, condition = len(sheet.frame), sheet.rules.conditions.get(place)
    if condition is None:
        return np.ones(n_rows, dtype=bool), np.zeros(n_rows, dtype=bool)
    true, false = condition.truth(sheet.cells)
    pending = np.any(
        [np.zeros(n_rows, dtype=bool), *(coming[p] for p in sheet.rules.places(condition).values())], axis=0
    )
    return true, false | (~true & ~pending)


def answer_rates(
    sheet: RuleFrame, structurally_missing: dict[int, np.ndarray]
) -> dict[str, tuple[float, float, float]]:
    """`ColumnRules.answered`. The last share is near 0 where follow-ups are skipped along with their question."""
    rates = {}
    for text, (place, answered) in _answers(sheet).items():
        true, false = sheet.rules.conditions[place].truth(sheet.cells)
        unknown, known = ~true & ~structurally_missing[place], true | false
        left = answered[unknown].sum() / max(unknown.sum() * answered[known].sum() / max(known.sum(), 1), 1)
        shares = (answered[rows].sum() / max(rows.sum(), 1) for rows in (true, false))
        rates[text] = (float(next(shares)), float(next(shares)), float(min(left, 1)))
    return rates


def level_likelihoods(sheet: RuleFrame) -> dict[int, np.ndarray]:
    """For each category in a condition, rows x levels: the chance of the follow-ups being answered as they are.

    Whoever gave a number of packs is a smoker. Whoever gave none is less likely to be one.
    """
    rules, found = sheet.rules, dict[int, np.ndarray]()
    for text, (ruled, answered) in _answers(sheet).items():
        condition, (if_true, if_false, left) = rules.conditions[ruled], rules.answered[text]
        for name, place in rules.places(condition).items():
            kind, rows = sheet.kinds[place], np.flatnonzero(sheet.holes(place))
            if not isinstance(kind, NominalColumn) or not len(rows):
                continue
            levels, cells = operand(pd.Series(kind.levels[:MAX_CLASSES]), kind), sheet.rows(condition, rows)
            chances = found.setdefault(place, np.ones((len(answered), len(levels)), dtype=np.float32))
            for code in range(len(levels)):
                cells[name] = levels.iloc[np.full(len(rows), code)].reset_index(drop=True)
                rate = np.where(condition.truth(cells)[1], if_false, if_true)
                chances[rows, code] *= np.where(answered[rows], rate + _RARE, 1 - np.minimum(left * rate, _SURE))
            chances[rows] /= chances[rows].max(axis=1, keepdims=True)
    return found


def structural_missingness(
    start: RuleFrame, structurally_missing: dict[int, np.ndarray]
) -> Callable[[Matrix], dict[int, np.ndarray]] | None:
    """For draws: from a partly drawn matrix, the rows where each condition fails. None if no draw can change that."""
    rules = start.rules
    kinds = {place: kind for place, kind in enumerate(start.kinds) if not isinstance(kind, UnusedColumn)}
    index = {place: position for position, place in enumerate(kinds)}
    holes = {
        p: start.holes(p) & ~structurally_missing.get(p, np.False_)
        for p in rules.named(rules.conditions) & kinds.keys()
    }
    holes = {place: rows for place, rows in holes.items() if rows.any()}

    def structural_missingness(table: Matrix) -> dict[int, np.ndarray]:
        sheet, failing = copy(start), dict[int, np.ndarray]()
        for place, open_ in holes.items():
            if len(rows := np.flatnonzero(open_ & ~table.holes[:, index[place]])):
                drawn = kinds[place].decode(table.values[rows, index[place]], series := sheet[place])
                sheet[place] = dtypes.filled(series, rows, drawn)
        for place in (place for place in rules.labels if place in rules.where):
            gone = [failing[part] & holes[part] for part in rules.parents(place) if part in failing and part in holes]
            true, false = rules.conditions[place].truth(sheet.cells)
            failing[place] = false | (~true & np.any(gone, axis=0))
            if place in holes:
                sheet[place] = dtypes.blanked(sheet[place], failing[place] & holes[place])
        return {index[place]: rows for place, rows in failing.items() if place in index}

    return structural_missingness if holes else None


def _answers(sheet: RuleFrame) -> dict[str, tuple[int, np.ndarray]]:
    """For each distinct condition: one of its columns, and the rows in which any of them is observed."""
    found: dict[str, tuple[int, np.ndarray]] = {}
    for place, text in sheet.rules.where.items():
        if place not in sheet.rules.derived:
            found[text] = place, ~sheet.holes(place) | (text in found and found[text][1])
    return found
