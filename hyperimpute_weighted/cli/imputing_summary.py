"""The lines that the command `impute` prints about the fills: their expected error, and what was filled or left.

`counts` is always a frame with a row for each column's label: the holes that it "had", and those that are "left".
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from ..diagnostics.findings import Findings
from ..diagnostics.first_look.finding import BLANKS, REPEATED_ID, SERIES, TICKED_BOX, Finding
from ..table.frames import listing
from ..table.schema import Schema

# So the summary fits one screen.
_SCREEN_LINES = 22
_MAX_NAMED = 6  # columns in a line

# Why a column keeps its holes, by its `unused_reason`.
_WHY_UNFILLED = {
    "empty": "it has no value",
    "text": "it is free text; see --categorical",
    "excluded": "it is excluded",
    "compound": "it holds lists, records or the like",
    "periodic": "it does not apply there",
    "in groups": "a row's group is not guessed",
}


class Section(NamedTuple):
    """Lines that may be cut short, the most important first."""

    lines: list[str]
    rest: Callable[[int], str]  # from the number of lines that are shown, to the line that stands for the others


def one_screen(parts: list[str | Section]) -> list[str]:
    """Return the lines, with the longest sections cut short as far as that is needed."""

    def cut(part: str | Section, limit: int) -> list[str]:
        if isinstance(part, str):
            return [part]
        return part.lines if len(part.lines) <= limit else [*part.lines[: limit - 1], part.rest(limit - 1)]

    for limit in range(_SCREEN_LINES, 1, -1):
        lines = [line for part in parts for line in cut(part, limit)]
        if len(lines) <= _SCREEN_LINES:
            break
    return lines


def quality_lines(findings: Findings, counts: pd.DataFrame, from_saved_model: bool) -> list[str | Section]:
    """Return a heading and the expected error of each column that was filled, the worst first."""
    incomplete = set(counts.index[counts["had"] > counts["left"]])
    qualities = [quality for quality in findings.qualities() if quality.label in incomplete]
    if not qualities:
        return []
    qualities.sort(key=lambda quality: -quality.summary.error / (quality.summary.baseline_error or 1))

    caveat = ", as on the table that the model was fitted to" if from_saved_model else ""
    lines = [f"  {quality.label}: {quality.shown(quality.summary.error)}, {quality.verdict}" for quality in qualities]

    def rest(n_shown: int) -> str:
        n_poor = sum(quality.no_better for quality in qualities[n_shown:])
        poor = f", of which {n_poor:,} no better than the mean or mode" * (n_poor > 0)
        return f"  and {len(lines) - n_shown:,} more{poor}; see --report"

    return [f"Expected error of the fills{caveat}, worst first:", Section(lines, rest)]


def remark_lines(remarks: list[str]) -> Section:
    """Return the notes on how the file was read and written."""
    return _section([f"Note: {remark}." for remark in remarks], "notes")


def outcome_lines(findings: Findings, counts: pd.DataFrame, method: str) -> list[str | Section]:
    """Return what was filled, what was left and why, and notes on fills that the user may not have meant."""
    n_filled = counts["had"] - counts["left"]
    filled = list(n_filled.index[n_filled > 0])
    summary = f"Filled {n_filled.sum():,} holes with {method}, in {listing(filled, _MAX_NAMED)}."
    return [summary if filled else "Filled nothing.", *_left_lines(findings, counts), _hint_lines(findings, filled)]


def _left_lines(findings: Findings, counts: pd.DataFrame) -> list[str | Section]:
    """Return a line for each reason why holes were left."""
    reasons = _reasons_for_leaving_holes(findings.schema)
    applied = {finding.column: finding for finding in findings.first_look if finding.is_applied}
    labels_by_reason: dict[str, list[Any]] = {}
    n_left = counts["left"][counts["left"] > 0]
    for label in n_left.index:
        reason = _why_blank(applied[label]) if label in applied else reasons[label]
        labels_by_reason.setdefault(reason, []).append(label)

    lines = [
        f"Left {n_left[labels].sum():,} holes in {listing(labels, _MAX_NAMED)}: {reason}."
        for reason, labels in labels_by_reason.items()
    ]
    section = _section(lines, "reasons for leaving holes")
    if any(label in applied for label in n_left.index):
        return [section, "Those rules were found in the file. --fill-all fills such blanks too."]
    return [section]


def _why_blank(finding: Finding) -> str:
    if "where" in finding.arguments:
        return f"it applies only where {finding.arguments['where'][finding.column]}"
    return "it is a ticked box, so a blank means no" if finding.kind == TICKED_BOX else f"it {finding.evidence}"


def _hint_lines(findings: Findings, filled: list[Any]) -> Section:
    """Return notes on the filled blanks that may be no missing values, and on rows that belong together."""
    schema, was_filled = findings.schema, set(filled)
    lines = [
        f"Note on {finding.column!r}: it {finding.evidence}. To use that, pass {finding.as_options()}"
        for finding in findings.first_look
        if finding.kind in (REPEATED_ID, SERIES)
    ]
    kinds = zip(schema.names, schema.modelled.values(), strict=True)
    if constant := [label for label, kind in kinds if label in was_filled and kind.is_constant]:
        named = listing(constant, _MAX_NAMED)
        lines.append(f"Note on {named}: one value fills every hole. If an empty cell means no, use --exclude.")
    lines += [
        f"Note on {finding.column!r}: it {finding.evidence}. To leave those blanks, pass {finding.as_options()}"
        for finding in findings.first_look
        if finding.kind in BLANKS and not finding.is_applied and finding.column in was_filled - set(constant)
    ]
    return _section(lines, "notes")


def _section(lines: list[str], noun: str) -> Section:
    return Section(lines, lambda n_shown: f"There are {len(lines) - n_shown:,} more {noun}; see --report.")


def _reasons_for_leaving_holes(schema: Schema) -> dict[Any, str]:
    """Return, by label, why a column may keep holes. Where several reasons hold, the last one here is given."""
    reasons = {schema.labels[place]: "it does not apply there" for place in schema.rules.where}
    for label, kind in zip(schema.labels, schema.columns, strict=True):
        if kind.unused_reason:
            reasons[label] = _WHY_UNFILLED[kind.unused_reason]
    for place in schema.rules.derived:
        reasons[schema.labels[place]] = "its formula has no value there"
    return reasons
