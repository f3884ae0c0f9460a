"""Apply the rules `where` and `derived` to a table, once before its holes are filled and once after.

Before, every derived cell whose parts are known is computed, and the structurally missing cells are set aside. After,
filled parts are made to agree with observed results, fills are taken out where a condition turned out not to hold, and
the other derived cells are computed. Both passes take the ruled columns in topological order. Columns are numbered by
their place at `fit`.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from . import conditions, dtypes, formulas
from .column_rules import ColumnRules
from .columns import ColumnKind, UnusedColumn
from .conditions import RowMasks
from .rule_frame import RuleFrame
from .schema import Schema


class SettledFrame(NamedTuple):
    """What the rules settle without any model."""

    frame: pd.DataFrame  # with the derived cells whose parts are known
    structurally_missing: RowMasks  # by place, the rows in which a column is to get no fill
    undefined: list[int]  # the derived columns whose formula has no value in some row that has all its parts


def with_empty_columns_derived(frame: pd.DataFrame, rules: ColumnRules) -> pd.DataFrame:
    """Return the frame with each wholly missing derived column computed, so that its kind can be learned."""
    empty = [place for place in rules.labels if place in rules.derived and frame.iloc[:, place].isna().all()]
    if not empty:
        return frame
    unknown_kinds: list[ColumnKind] = [UnusedColumn("empty")] * frame.shape[1]
    rule_frame = RuleFrame(frame, list(range(frame.shape[1])), rules, unknown_kinds)
    for place in empty:
        formulas.compute(rule_frame, place, rule_frame.holes(place), None)
    return rule_frame.frame


def apply_before_filling(schema: Schema, rule_frame: RuleFrame) -> SettledFrame:
    """Apply the rules to `rule_frame`, in place, as far as its known cells allow."""
    rules = schema.rules
    structurally_missing: RowMasks = {}
    undefined = []
    for place in rules.labels:
        to_be_filled = {
            parent: _holes_to_be_filled(schema, rule_frame, parent, structurally_missing)
            for parent in rules.parents(place)
        }
        applies, gets_no_fill = conditions.applicability(rule_frame, place, to_be_filled)
        # The values of a formula that does not fit the observed ones would mislead the models.
        if place in rules.derived and place not in rules.misfits:
            formulas.compute(rule_frame, place, rule_frame.holes(place) & applies, _dtype_at_fit(schema, place))
            holes = rule_frame.holes(place)
            has_no_value = holes & applies  # although, after the loop, all parts are known
            for part in rules.places(rules.formulas[place]).values():
                part_holes = rule_frame.holes(part)
                has_no_value &= ~part_holes
                gets_no_fill |= holes & part_holes & ~to_be_filled[part]
            gets_no_fill |= has_no_value
            if has_no_value.any():
                undefined.append(place)
        if place in rules.where or gets_no_fill.any():
            structurally_missing[place] = gets_no_fill
    return SettledFrame(rule_frame.frame, structurally_missing, undefined)


def learn_rule_statistics(schema: Schema, given: RuleFrame, settled: RuleFrame, structurally_missing: RowMasks) -> None:
    """Record in the schema's rules the answer rates, and the share of each derived column that was missing.

    `given` is the table at `fit` before `apply_before_filling`, and `settled` is the same after it.
    """
    rules = schema.rules
    for place, condition in rules.conditions.items():
        if place in schema.modelled and (settled.holes(place) | structurally_missing[place]).all():
            raise ValueError(
                f"{condition.what} holds in no row where that column is observed, so nothing can be learned. "
                "Check its spelling, or exclude the column."
            )
    rules.answer_rates = conditions.answer_rates(settled, structurally_missing)
    for place in rules.derived:
        holes = given.holes(place) & ~structurally_missing.get(place, np.False_)
        if holes.any():
            rules.missing_shares[place] = float(holes.mean())


def apply_after_filling(schema: Schema, unfilled: RuleFrame, filled: RuleFrame, pinned: RowMasks | None = None) -> None:
    """Make the fills in `filled` obey the rules, in place. `unfilled` is the frame that they were written into.

    The `pinned` fills of a formula's parts stay as they are.
    """
    rules = schema.rules
    movable = _movable_fills(schema, unfilled, filled)
    for place, is_pinned in (pinned or {}).items():
        if place in movable and place not in rules.derived:
            movable[place] &= ~is_pinned
    formulas.reconcile(filled, movable)
    for place in rules.labels:
        holes = unfilled.holes(place)
        applies = np.ones(len(holes), dtype=bool)
        if place in rules.where:
            applies, _ = rules.conditions[place].truth(filled.cells)
        discarded = holes & ~filled.holes(place)  # a derived column keeps none of its model's fills
        if place not in rules.derived:
            discarded &= ~applies
        if discarded.any():
            filled[place] = dtypes.blanked(filled[place], discarded)
        if place in rules.derived:
            formulas.compute(filled, place, holes & applies, _dtype_at_fit(schema, place))


def _holes_to_be_filled(
    schema: Schema, rule_frame: RuleFrame, place: int, structurally_missing: RowMasks
) -> np.ndarray:
    """Return a mask of the column's holes that a model, a formula or `empty_value` is going to fill."""
    holes = rule_frame.holes(place)
    if place in schema.modelled or schema.gets_empty_value(place) or place in schema.rules.derived:
        return holes & ~structurally_missing.get(place, np.False_)
    return np.zeros_like(holes)


def _movable_fills(schema: Schema, unfilled: RuleFrame, filled: RuleFrame) -> RowMasks:
    """Return the fills of the ruled columns and of formulas' parts. Those of a time-invariant column may not move."""
    rules = schema.rules
    time_invariant = schema.structure.time_invariant if schema.structure else []
    movable = {}
    for place in {*rules.labels, *rules.named(rules.formulas)}:
        if schema.column_of.get(place) in time_invariant:
            movable[place] = np.zeros(len(filled.frame), dtype=bool)
        else:
            movable[place] = unfilled.holes(place) & ~filled.holes(place)
    return movable


def _dtype_at_fit(schema: Schema, place: int) -> dict[str, Any] | None:
    """Return the description of the column's dtype at `fit`, or None if it had no value to give it one."""
    return None if schema.columns[place].unused_reason == "empty" else schema.dtypes[place]
