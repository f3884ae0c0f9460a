"""Ticked boxes: a column that holds one mark or nothing. Its blanks mean "no", and any model would fill in the mark."""

import re

from ...numerics.matrix import Matrix
from ...table.schema import Schema
from .finding import TICKED_BOX, Finding, plain

_MARK = re.compile(r"[+*\u2713\u2714\u2611\u2705\u2717\u00d7\u2022]|x|checked|ticked|selected")
_YES = re.compile(r"y|yes|t|true|on|1|1\.0")
# Anything else may be a constant that has gone missing, unless so many cells are blank.
_MIN_BLANK_SHARE_OF_YES = 0.25
_MIN_BLANK_SHARE_OF_TEXT = 0.5
_MIN_ROWS = 20


def tick_findings(schema: Schema, table: Matrix) -> dict[int, Finding]:
    """Return the findings by column of the matrix."""
    findings = {}
    for column, kind in enumerate(schema.modelled.values()):
        if kind.is_ordinal or not (kind.is_constant and table.n_missing(column)):  # an ordinal has several levels
            continue
        value = kind.nominal_levels[0] if kind.is_nominal else schema.numeric[schema.place_of[column]].low
        text, n_ticked = str(value).strip().lower(), int(table.observed(column).sum())
        blank_share = table.n_missing(column) / (n_ticked + table.n_missing(column))
        if _MARK.fullmatch(text):
            is_sure = True
        elif _YES.fullmatch(text) or isinstance(value, str):
            if blank_share < _MIN_BLANK_SHARE_OF_YES:
                continue
            is_sure = len(table) >= _MIN_ROWS and (
                bool(_YES.fullmatch(text)) or blank_share >= _MIN_BLANK_SHARE_OF_TEXT
            )
        else:
            continue
        label = schema.names[column]
        evidence = f"holds only {plain(value)!r}, in {n_ticked:,} of {len(table):,} rows, so a blank means no"
        findings[column] = Finding(TICKED_BOX, label, evidence, {"exclude": [label]}, is_sure)
    return findings
