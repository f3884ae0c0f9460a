"""The constraints among the other rules: how they are learned, and the order in which all are applied to the fills.

`where` and `derived` come first, since they decide which cells have a value. A fill that the constraints then move may
change a condition or a formula, so the two take turns, and the constraints have the last word.
"""

from collections.abc import Mapping
from copy import copy
from typing import Any

import numpy as np

from ...numerics.timeline import Timeline
from .. import dtypes, rule_application
from ..periodic import refuse_in_expressions
from ..rule_frame import RuleFrame
from ..schema import Schema
from .enforcement import ConstrainedFrame
from .system import ConstraintSystem

_MAX_TURNS = 3  # a guard against rules that undo each other, not tuned


def learn_constraints(schema: Schema, frame: RuleFrame, arguments: Mapping[str, Any]) -> None:
    """Give the schema the constraints among these arguments, after a check that they can be met."""
    given = arguments["constraints"]
    texts = [given] if isinstance(given, str) else list(given or [])
    if arguments["as_published"] and not texts:
        return
    bounded = schema.strictly_bounded(arguments["bounds"])
    censoring = [relation for one in schema.censored.values() for relation in one.relations(frame, schema.labels)]
    schema.constraints = ConstraintSystem.read(texts, censoring, frame.frame, schema.columns, schema.rules, bounded)
    if schema.constraints and (texts or censoring):
        refuse_in_expressions(schema.periodic, set(schema.constraints.origins), schema.labels)
        ConstrainedFrame(schema, frame, frame).refuse_contradiction()


def record_errors(schema: Schema, errors: Mapping[int, float]) -> None:
    """Keep the fills' expected errors, which `errors` has by column as `diagnostics` reports them, as the metric."""
    if schema.constraints:
        schema.constraints.relative_errors = {
            place: float(errors[schema.column_of[place]] / kind.error_unit())
            for place, kind in schema.numeric.items()
            if place in schema.constraints.origins and errors.get(schema.column_of[place], np.nan) >= 0
        }


def apply_rules_and_constraints(
    schema: Schema, unfilled: RuleFrame, decoded: RuleFrame, timeline: Timeline | None, drawn: bool
) -> RuleFrame:
    """Return the frame with the models' fills, `decoded`, once it obeys all rules and constraints."""
    assert schema.constraints is not None
    rules = schema.rules
    named = rules.named(rules.conditions) | rules.named(rules.formulas)
    pinned: dict[int, np.ndarray] = {}  # the cells that the constraints have moved, which no formula may move back
    for _ in range(_MAX_TURNS):
        filled = copy(decoded)
        if rules:
            rule_application.apply_after_filling(schema, unfilled, filled, pinned)
            _bound_curved_formulas(schema, unfilled, filled, pinned)
        if not schema.constraints.relations:
            break
        moved = ConstrainedFrame(schema, unfilled, filled).enforce(timeline, drawn)
        if not moved.keys() & named:
            break
        decoded = copy(decoded)
        for place in {*moved, *named} & schema.modelled.keys():
            rows = np.flatnonzero(unfilled.holes(place) & ~filled.holes(place))
            if len(rows):
                decoded[place] = dtypes.filled(decoded[place], rows, filled[place].iloc[rows].to_numpy(dtype=object))
        for place, is_moved in moved.items():
            pinned[place] = is_moved | pinned.get(place, False)
    return filled


def _bound_curved_formulas(
    schema: Schema, unfilled: RuleFrame, filled: RuleFrame, pinned: dict[int, np.ndarray]
) -> None:
    """Hold each derived column whose formula is not linear to the user's bounds, in place.

    A result beyond a bound is put on it and treated as observed, so that the filled parts move to give it.
    """
    system = schema.constraints
    assert system is not None
    linear = {relation.result for relation in system.relations}
    for place in schema.rules.labels:
        if place not in schema.rules.derived or place not in system.bounded or place in linear:
            continue
        if place not in schema.numeric:
            continue
        rows = np.flatnonzero(unfilled.holes(place) & ~filled.holes(place))
        if not len(rows):
            continue
        kind = schema.numeric[place]
        results = filled.operand(place).iloc[rows]
        clipped = kind.from_formula(results, filled[place])
        is_outside = np.asarray(clipped != kind.without_bounds().from_formula(results, filled[place]))
        if is_outside.any():
            unfilled = copy(unfilled)
            unfilled[place] = dtypes.filled(unfilled[place], rows[is_outside], clipped[is_outside])
            filled[place] = dtypes.filled(filled[place], rows[is_outside], clipped[is_outside])
            rule_application.apply_after_filling(schema, unfilled, filled, pinned)
