"""Structurally missing cells: what the conditions in `where` say of a table that is not yet filled.

A condition is a questionnaire's skip pattern. It names filter questions ("do you smoke?"), and governs follow-ups
("how many packs?"). It is true, false, or unknown where a filter question has a hole. This module finds:

1. the rows in which a follow-up does not apply, and so gets no fill;
2. what an answered or unanswered follow-up says about a missing filter question, as a likelihood for Bayes' rule;
3. the rows in which a follow-up does not apply under one draw of the filter questions.
"""

from collections.abc import Callable
from copy import copy
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..numerics.matrix import MAX_CLASSES, Matrix
from . import dtypes
from .columns import modelled_kinds
from .rule_frame import RuleFrame

# Guards, not tuned. They keep every likelihood above 0, so that contradictory answers still leave a level.
_ANSWER_RATE_FLOOR = 1e-12
_ANSWER_RATE_CAP = 0.98

RowMasks = dict[int, np.ndarray]


class Applicability(NamedTuple):
    """Masks of the rows. A row is in neither if that depends on a fill that is still to come."""

    applies: np.ndarray
    does_not_apply: np.ndarray


class FollowUps(NamedTuple):
    """The columns that share one condition."""

    place: int  # of one of them
    answered: np.ndarray  # a mask of the rows in which any of them is observed


def applicability(rule_frame: RuleFrame, place: int, to_be_filled: RowMasks) -> Applicability:
    """Return where a column surely applies, and where it surely does not.

    `to_be_filled` has, by place, the holes that will get a fill. A condition that is unknown, and that no fill will
    settle, counts as false.
    """
    n_rows = len(rule_frame.frame)
    condition = rule_frame.rules.conditions.get(place)
    if condition is None:
        return Applicability(np.ones(n_rows, dtype=bool), np.zeros(n_rows, dtype=bool))
    true, false = condition.truth(rule_frame.cells)
    pending = np.zeros(n_rows, dtype=bool)
    for parent in rule_frame.rules.places(condition).values():
        pending |= to_be_filled[parent]
    return Applicability(true, false | (~true & ~pending))


def answer_rates(rule_frame: RuleFrame, structurally_missing: RowMasks) -> dict[str, tuple[float, float, float]]:
    """Return three figures for each distinct condition, by its text.

    The first two are the shares of rows with an answered follow-up where the condition is true, and where it is false.
    The third is the retention: the share where it is unknown, over the share where it is known, and at most 1. That is
    near 0 if follow-ups tend to be skipped along with their filter question.
    """
    rates = {}
    for text, (place, answered) in _follow_ups(rule_frame).items():
        true, false = rule_frame.rules.conditions[place].truth(rule_frame.cells)
        rate_if_true = answered[true].sum() / max(true.sum(), 1)
        rate_if_false = answered[false].sum() / max(false.sum(), 1)
        known = true | false
        unknown = ~true & ~structurally_missing[place]
        expected_answers = unknown.sum() * answered[known].sum() / max(known.sum(), 1)
        retention = answered[unknown].sum() / max(expected_answers, 1)
        rates[text] = (float(rate_if_true), float(rate_if_false), float(min(retention, 1)))
    return rates


def level_likelihoods(rule_frame: RuleFrame) -> dict[int, np.ndarray]:
    """Return, by the place of each incomplete nominal filter question, the likelihood of its levels as rows x levels.

    Whoever gave a number of packs is a smoker, and whoever gave none is less likely to be one. With `rate` the answer
    rate under the truth value that a level gives the condition, and up to a factor for each row,

        P(answered | level) = rate,    P(not answered | level) = 1 - retention * rate.

    Distinct conditions are taken to be independent. Each row is scaled to a maximum of 1. This is our own heuristic.
    """
    rules = rule_frame.rules
    by_place: dict[int, np.ndarray] = {}
    for text, (follow_up, answered) in _follow_ups(rule_frame).items():
        condition = rules.conditions[follow_up]
        rate_if_true, rate_if_false, retention = rules.answer_rates[text]
        for name, place in rules.places(condition).items():
            kind = rule_frame.kinds[place]
            rows = np.flatnonzero(rule_frame.holes(place))
            if not kind.nominal_levels or not len(rows):
                continue
            levels = kind.as_operand(pd.Series(kind.nominal_levels[:MAX_CLASSES]))
            cells = rule_frame.cells_in_rows(condition, rows)
            if levels.dtype.kind == cells[name].dtype.kind == "f":
                levels = levels.astype(cells[name].dtype)  # the precision in which the column is compared
            likelihoods = by_place.setdefault(place, np.ones((len(answered), len(levels)), dtype=np.float32))
            for code in range(len(levels)):
                cells[name] = levels.iloc[np.full(len(rows), code)].reset_index(drop=True)
                _, false = condition.truth(cells)
                rate = np.where(false, rate_if_false, rate_if_true)
                if_unanswered = 1 - np.minimum(retention * rate, _ANSWER_RATE_CAP)
                likelihoods[rows, code] *= np.where(answered[rows], rate + _ANSWER_RATE_FLOOR, if_unanswered)
            likelihoods[rows] /= likelihoods[rows].max(axis=1, keepdims=True)
    return by_place


def structural_missingness(unfilled: RuleFrame, structurally_missing: RowMasks) -> Callable[[Matrix], RowMasks] | None:
    """Return a function from a partly drawn matrix to the rows in which each of its columns does not apply.

    Return None if no filter question has a hole to draw, so that no draw can change those rows.
    """
    rules = unfilled.rules
    kinds = modelled_kinds(unfilled.kinds)
    column_of = {place: column for column, place in enumerate(kinds)}
    filter_holes = {}
    for place in rules.named(rules.conditions) & kinds.keys():
        holes = unfilled.holes(place) & ~structurally_missing.get(place, np.False_)
        if holes.any():
            filter_holes[place] = holes
    if not filter_holes:
        return None

    def under_draws(table: Matrix) -> RowMasks:
        drawn = copy(unfilled)
        for place, holes in filter_holes.items():
            column = column_of[place]
            rows = np.flatnonzero(holes & ~table.holes[:, column])
            if len(rows):
                series = drawn[place]
                drawn[place] = dtypes.filled(series, rows, kinds[place].decode(table.values[rows, column], series))
        failing = _apply_conditions_in_order(drawn, filter_holes)
        return {column_of[place]: rows for place, rows in failing.items() if place in column_of}

    return under_draws


def _apply_conditions_in_order(drawn: RuleFrame, filter_holes: RowMasks) -> RowMasks:
    """Return, by place, the rows in which each column's condition fails.

    A filter question may itself be a follow-up. Where it does not apply, its draw is taken out of `drawn` again, and a
    later condition that this leaves unknown fails too.
    """
    rules = drawn.rules
    failing: RowMasks = {}
    withdrawn: RowMasks = {}
    for place in rules.labels:
        if place not in rules.where:
            continue
        parent_withdrawn = np.any([withdrawn[parent] for parent in rules.parents(place) if parent in withdrawn], axis=0)
        true, false = rules.conditions[place].truth(drawn.cells)
        failing[place] = false | (~true & parent_withdrawn)
        if place in filter_holes:
            withdrawn[place] = failing[place] & filter_holes[place]
            drawn[place] = dtypes.blanked(drawn[place], withdrawn[place])
    return failing


def _follow_ups(rule_frame: RuleFrame) -> dict[str, FollowUps]:
    """Return the follow-ups of each distinct condition, by its text. A derived column is not an answer."""
    by_text: dict[str, FollowUps] = {}
    for place, text in rule_frame.rules.where.items():
        if place in rule_frame.rules.derived:
            continue
        answered = ~rule_frame.holes(place)
        if text in by_text:
            answered |= by_text[text].answered
        by_text[text] = FollowUps(place, answered)
    return by_text
