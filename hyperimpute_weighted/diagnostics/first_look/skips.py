"""Blanks that mean "does not apply": a follow-up is blank wherever its filter has certain values.

The filter may be a category ("do you smoke?"), an amount that is 0 (a pool's area), or a number beyond a threshold
(age).

1. One matrix product counts each column's holes at each level, zero and tail of the others, in a sample of the rows.
2. Each filter that this leaves is examined on all rows. It must account for many of the follow-up's holes, and for too
   many for chance: if k holes fall among n rows at random, the number in the filter's rows is hypergeometric. That
   probability is multiplied by the number of rules that could have been tried.
3. Of several filters, the one that leaves the fewest holes unexplained wins.

Values that are missing at random can look the same, as when one site did not measure something, or patients withdrew.
So a rule is not sure if its filter says where, when or whether a row was measured, or is a threshold in anything but a
whole age.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...numerics.matrix import Matrix
from ...numerics.occupancy import log_choose
from ...table.frames import listing
from ...table.schema import Schema
from . import labels
from .finding import DOES_NOT_APPLY, Finding, can_be_named, plain, quoted
from .skip_screening import BLANK_SHARE, MAX_LEVELS, ROUNDING, SIGNIFICANCE, screened_filters

_MAX_CONTRADICTORY_SHARE = 0.1  # of the observed values
_MIN_EXPLAINED_SHARE = 0.2  # of a column's holes
_LEVEL_SIGNIFICANCE = 0.01  # below which a level's being all blank is no accident
_MIN_ROWS = 3
# For a rule to be sure, the holes must stop abruptly: these are their greatest shares at a level where it applies.
_MAX_HOLE_SHARE = 0.75
_MAX_HOLE_SHARE_IF_CONTRADICTED = 0.4
_MIN_LEVEL_ROWS = 10

_MAX_NUMBERED_LEVELS = 12


@dataclass
class _Partition:
    """The rows, divided by a filter's values."""

    codes: np.ndarray  # each row's part, or -1 where the filter is unknown
    values: list[Any]  # what each part stands for. None is a blank that is no missing value


@dataclass
class _Rule:
    """A condition under which a column applies."""

    filter_column: int
    condition: str
    otherwise: str  # in words, what the filter is in the other rows
    n_rows: int  # in which the column does not apply
    n_blank: int  # of those
    n_other_holes: int
    unexplained_share: float  # of the holes in the rows where the filter is known
    is_sure: bool


def skip_findings(schema: Schema, table: Matrix, targets: list[int], left_blank: Collection[int]) -> dict[int, Finding]:
    """Return the findings for some columns of the matrix. The blanks of those in `left_blank` will get no fill."""
    candidates = screened_filters(schema, table, targets, left_blank)
    n_tests = len(targets) * table.values.shape[1]
    rules: dict[int, _Rule] = {}
    for target, filters in candidates.items():
        usable = [column for column in filters if not _depends_on(column, target, rules, schema)]
        tried = [rule for column in usable for rule in _rules(schema, table, target, column, left_blank, n_tests)]
        if tried:
            rules[target] = min(tried, key=lambda rule: (not rule.is_sure, rule.unexplained_share, -rule.n_blank))
    return {target: _finding(schema, target, rule) for target, rule in rules.items()}


def _finding(schema: Schema, target: int, rule: _Rule) -> Finding:
    label = schema.names[target]
    how_often = "always" if rule.n_blank == rule.n_rows else "nearly always"
    evidence = (
        f"is {how_often} missing where {schema.names[rule.filter_column]!r} is {rule.otherwise} "
        f"({rule.n_blank:,} of {rule.n_rows:,} rows), and in {rule.n_other_holes or 'none'} of the others"
    )
    return Finding(DOES_NOT_APPLY, label, evidence, {"where": {label: rule.condition}}, rule.is_sure)


def _depends_on(column: int, target: int, rules: dict[int, _Rule], schema: Schema) -> bool:
    """Return whether a column's filters, or the user's rules, lead back to the target. A rule would close a cycle."""
    while column in rules and column != target:
        column = rules[column].filter_column
    return column == target or schema.place_of[column] in schema.rules.descendants(schema.place_of[target])


def _rules(
    schema: Schema, table: Matrix, target: int, column: int, left_blank: Collection[int], n_tests: int
) -> list[_Rule]:
    """Return the rules by which one column may be the target's filter."""
    place, kind = schema.place_of[column], schema.kind_of(column)
    is_named = can_be_named(schema, column) and place < len(schema.input_labels)
    if not is_named or kind.family not in ("numbers", "levels"):
        return []
    is_blank = table.missing(target)
    counts = is_blank | table.observed(target)
    is_known = table.observed(column) & counts
    rules = []
    for partition in _partitions(schema, table, column, is_known, is_known & ~is_blank):
        if column in left_blank:
            partition.codes[table.holes[:, column] & counts] = len(partition.values)
            partition.values.append(None)
        rules.append(_rule(schema, column, partition, is_blank, n_tests))
    return [rule for rule in rules if rule]


@dataclass
class _Range:
    """The numbers on one side of a threshold."""

    comparison: str
    threshold: float
    words: str

    def __post_init__(self) -> None:
        self.threshold = plain(self.threshold)


def _partitions(
    schema: Schema, table: Matrix, column: int, is_known: np.ndarray, is_answered: np.ndarray
) -> list[_Partition]:
    """Return the ways to divide the rows: by the filter's levels, at its 0, and at each end of the answered rows."""
    kind = schema.kind_of(column)
    values = kind.to_units(table.values[is_known, column])

    def partition(codes: np.ndarray, parts: list[Any]) -> _Partition:
        all_codes = np.full(len(table), -1)
        all_codes[is_known] = codes
        return _Partition(all_codes, parts)

    if levels := list(map(plain, kind.coded_levels)):
        is_usable = len(levels) <= MAX_LEVELS and all(type(level) in (str, int, float, bool) for level in levels)
        is_usable &= len({isinstance(level, str) for level in levels}) == 1
        return [partition(np.rint(values), list(levels))] if is_usable else []
    if not is_answered.any():
        return []

    values = np.round(values, -int(np.floor(np.log10(kind.scale * ROUNDING))) - 1) + 0.0
    partitions = []
    if values.min() == 0:
        partitions.append(partition(values > 0, [_Range("==", 0, "0"), _Range(">", 0, "above 0")]))
    least, greatest = float(values[is_answered[is_known]].min()), float(values[is_answered[is_known]].max())
    distinct, codes = np.unique(values, return_inverse=True)
    if len(distinct) <= _MAX_NUMBERED_LEVELS and not (distinct % 1).any():
        return [*partitions, partition(codes, distinct.astype(int).tolist())]
    if (values[values < least] != 0).any():
        partitions.append(partition(values < least, [_Range(">=", least, ""), _Range("<", least, f"below {least:g}")]))
    above = _Range(">", greatest, f"above {greatest:g}")
    return [*partitions, partition(values > greatest, [_Range("<=", greatest, ""), above])]


def _rule(schema: Schema, column: int, partition: _Partition, is_blank: np.ndarray, n_tests: int) -> _Rule | None:
    """Return the rule that the target does not apply in some parts, if the evidence for it is strong."""
    is_known = partition.codes >= 0
    sizes = np.bincount(partition.codes[is_known], minlength=len(partition.values))
    blanks = np.bincount(partition.codes[is_known & is_blank], minlength=len(partition.values))
    applies = blanks < BLANK_SHARE * sizes
    hole_share = (blanks[applies].sum() + 1) / (sizes[applies].sum() + 2)
    is_skipped = ~applies & (sizes * np.log(hole_share) < np.log(_LEVEL_SIGNIFICANCE))
    lists_applying = applies.sum() <= is_skipped.sum() or None in partition.values
    if lists_applying:  # then a level too rare to tell by itself goes with the majority
        is_skipped = ~applies & (sizes > 0)

    n_rows, n_blank = int(sizes[is_skipped].sum()), int(blanks[is_skipped].sum())
    n_known, n_holes = int(sizes.sum()), int(blanks.sum())
    n_contradictory = n_rows - n_blank
    if not applies.any() or n_blank < max(_MIN_ROWS, _MIN_EXPLAINED_SHARE * n_holes):
        return None
    is_merely_rare = n_contradictory > 0 and hole_share > _MAX_HOLE_SHARE
    if is_merely_rare or n_contradictory > _MAX_CONTRADICTORY_SHARE * (n_known - n_holes):
        return None
    log_probability = (
        log_choose(n_holes, n_blank) + log_choose(n_known - n_holes, n_contradictory) - log_choose(n_known, n_rows)
    )
    n_sets = log_choose(np.count_nonzero(sizes), is_skipped.sum()) + np.log(len(sizes) * (n_contradictory + 1))
    if log_probability + n_sets + np.log(n_tests) > np.log(SIGNIFICANCE):
        return None

    applying, skipped = ([partition.values[part] for part in np.flatnonzero(mask)] for mask in (applies, is_skipped))
    if None in applying:  # no condition can ask for a blank
        return None
    is_judged = applies & (sizes >= _MIN_LEVEL_ROWS)
    worst_share = np.max(blanks[is_judged] / sizes[is_judged], initial=hole_share)
    is_sure = worst_share <= (_MAX_HOLE_SHARE_IF_CONTRADICTED if n_contradictory else _MAX_HOLE_SHARE)
    label = schema.names[column]
    is_sure &= not any(labels.says_why_unmeasured(text) for text in (label, *skipped) if isinstance(text, str))
    if isinstance(applying[0], _Range):
        condition = f"{quoted(label)} {applying[0].comparison} {applying[0].threshold!r}"
        is_whole_age = labels.names_an_age(label) and isinstance(applying[0].threshold, int)
        is_sure &= applying[0].comparison in ("==", ">") or is_whole_age
    else:
        condition = _condition_on_levels(quoted(label), applying, skipped, lists_applying)
    n_other_holes = int(is_blank.sum()) - n_blank
    return _Rule(
        column, condition, _words(skipped), n_rows, n_blank, n_other_holes, 1 - n_blank / n_holes, bool(is_sure)
    )


def _condition_on_levels(name: str, applying: list[Any], skipped: list[Any], lists_applying: bool) -> str:
    if skipped == [0] and not isinstance(skipped[0], bool) and min(applying) > 0:
        return f"{name} > 0"
    listed = sorted(applying if lists_applying else skipped)
    if len(listed) == 1:
        return f"{name} {'==' if lists_applying else '!='} {listed[0]!r}"
    return f"{name} {'in' if lists_applying else 'not in'} {listed!r}"


def _words(skipped: list[Any]) -> str:
    if len(skipped) > 4:
        return f"one of {listing(skipped, 4)}"
    words = [
        value.words if isinstance(value, _Range) else "blank" if value is None else repr(value) for value in skipped
    ]
    return " or ".join(words)
