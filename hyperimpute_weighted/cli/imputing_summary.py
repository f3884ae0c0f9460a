"""The lines that the command `impute` prints about the fills: their expected error, and what was filled or left.

`counts` is always a frame with a row for each column's label: the holes that it "had", and those that are "left".
"""

from typing import Any

import pandas as pd

from ..diagnostics.findings import Findings
from ..table.frames import listing
from ..table.schema import Schema

_MAX_QUALITY_LINES = 15  # unless more columns than this are no better than their baseline

# Why a column keeps its holes, by its `unused_reason`.
_WHY_UNFILLED = {
    "empty": "it has no value",
    "text": "it is free text; see --categorical",
    "excluded": "it is excluded",
    "compound": "it holds lists, records or the like",
    "periodic": "it does not apply there",
    "in groups": "a row's group is not guessed",
}


def quality_lines(findings: Findings, counts: pd.DataFrame, from_saved_model: bool) -> list[str]:
    """Return a heading and the expected error of each column that was filled, or of the worst if there are many."""
    incomplete = set(counts.index[counts["had"] > 0])
    qualities = [quality for quality in findings.qualities() if quality.label in incomplete]
    if not qualities:
        return []
    qualities.sort(key=lambda quality: -quality.summary.error / (quality.summary.baseline_error or 1))
    n_shown = max(_MAX_QUALITY_LINES, sum(quality.no_better for quality in qualities))

    caveat = ", as on the table that the model was fitted to" if from_saved_model else ""
    lines = [f"Expected error of the fills{caveat}, worst first:"]
    for quality in qualities[:n_shown]:
        lines.append(f"  {quality.label}: {quality.shown(quality.summary.error)}, {quality.verdict}")
    if len(qualities) > n_shown:
        lines.append(f"  and {len(qualities) - n_shown} better; see --report")
    return lines


def outcome_lines(findings: Findings, counts: pd.DataFrame, method: str) -> list[str]:
    """Return what was filled, what was left and why, and notes on fills that the user may not have meant."""
    schema = findings.schema
    n_filled = counts["had"] - counts["left"]
    filled = list(n_filled.index[n_filled > 0])
    lines = [f"Filled {n_filled.sum():,} holes with {method}, in {listing(filled)}." if filled else "Filled nothing."]

    reasons = _reasons_for_leaving_holes(schema)
    for label, n_left in counts["left"][counts["left"] > 0].items():
        lines.append(f"Left {n_left:,} holes in {label!r}: {reasons[label]}.")

    kinds = zip(schema.names, schema.modelled.values(), strict=True)
    constant = [label for label, kind in kinds if label in filled and kind.is_constant]
    if constant:
        lines.append(
            f"Note on {listing(constant)}: one value fills every hole. If an empty cell means no, use --exclude."
        )
    for label, pattern in findings.skip_patterns().items():
        if label in filled:
            lines.append(f"Note on {label!r}: {pattern.note('--where')}.")
    return lines


def _reasons_for_leaving_holes(schema: Schema) -> dict[Any, str]:
    """Return, by label, why a column may keep holes. Where several reasons hold, the last one here is given."""
    reasons = {schema.labels[place]: "it does not apply there" for place in schema.rules.where}
    for label, kind in zip(schema.labels, schema.columns, strict=True):
        if kind.unused_reason:
            reasons[label] = _WHY_UNFILLED[kind.unused_reason]
    for place in schema.rules.derived:
        reasons[schema.labels[place]] = "its formula has no value there"
    return reasons
