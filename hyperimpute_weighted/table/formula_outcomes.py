"""The left side of a formula: what each family of analysis takes for its outcome."""

import ast
from typing import Any

import numpy as np
from pandas.api import types

from .formula_syntax import FactorCode

ENTRY, TIME, STRATUM, EVENT = range(4)  # the columns of a survival outcome

_MAX_ORDINAL_LEVELS = 100  # it bounds the time


def survival(time: Any, time2: Any = None, event: Any = None, **others: Any) -> np.ndarray:
    """Return `Surv(time, event)` or `Surv(start, stop, event)` as rows x 4, with all rows in one stratum."""
    if others:
        raise ValueError(f"{next(iter(others))} is not supported in Surv, which takes only right-censored times")
    given = [cells for cells in (time, time2, event) if cells is not None]
    if len(given) < 2 or not all(types.is_numeric_dtype(cells) for cells in given):
        raise ValueError('Surv takes a number and an event of 0 or 1, as in Surv(days, status == "dead")')
    *entry, stop, events = (np.asarray(cells, dtype=float) for cells in given)
    before_all = np.full(len(stop), np.nanmin(stop) - np.abs(np.nanmin(stop)) - 1)
    return np.column_stack([entry[0] if entry else before_all, stop, np.zeros(len(stop)), events])


def entry_variables(left_side: Any) -> list[str]:
    """Return the variables of the start in `Surv(start, stop, event)`, and none for any other outcome."""
    factor = left_side[0].factors[0]
    if not factor.expr.startswith("Surv("):
        return []
    code = FactorCode(factor.expr)
    if not isinstance(call := code.tree, ast.Call) or len(call.args) + len(call.keywords) != 3:
        return []
    starts = [*call.args, *(keyword.value for keyword in call.keywords if keyword.arg == "time")]
    return code.names(starts[0]) if starts else []


def coded_responses(responses: np.ndarray, known: np.ndarray, family: str, left_side: Any) -> np.ndarray:
    """Return formulaic's matrix of the left side as the family's model takes it, or raise if it does not suit.

    Only the rows of the mask `known` are checked. An ordinal outcome becomes each level's rank among those rows'.
    """
    known = known & np.isfinite(responses).all(axis=1)
    is_one_factor = len(left_side) == 1
    if family == "binomial" and responses.shape[1] == 2 and is_one_factor:
        responses = responses[:, 1:]  # of the indicators of two levels, the second is the event
    if family == "cox" and set(responses[known, EVENT]) == {1, 2}:
        responses[:, EVENT] -= 1  # R allows events that are coded 1 and 2
    if family == "ordinal" and is_one_factor:
        values = responses @ np.arange(1, responses.shape[1] + 1)  # a number, or the position of a level's indicator
        ranks = np.searchsorted(np.unique(values[known]), values)
        responses = np.where(np.isnan(values), np.nan, ranks)[:, None]
    if needed := _unmet_requirement(responses[known], family):
        raise ValueError(f"family={family!r} needs an outcome with {needed}, which {left_side} is not.")
    return responses


def _unmet_requirement(responses: np.ndarray, family: str) -> str | None:
    """Return in words what the family needs and these observed responses lack, if anything."""
    last = responses[:, -1]
    if responses.shape[1] != (4 if family == "cox" else 1):
        return "two levels" if family == "binomial" else "one number in each row"
    if family in ("binomial", "cox") and not (np.isin(last, (0, 1)).all() and last.any()):
        others = " (competing risks are not supported)" if family == "cox" else ""
        return f"events coded 0 and 1{others}, and at least one 1"
    if family == "cox" and (responses[:, ENTRY] >= responses[:, TIME]).any():
        return "each start before its stop"
    if family == "poisson" and (last < 0).any():
        return "counts of 0 or more"
    if family == "ordinal" and not 0 < last.max(initial=0) < _MAX_ORDINAL_LEVELS:
        return f"2 to {_MAX_ORDINAL_LEVELS} levels"
    return None
